"""Whether a recorded variable is one that the model holds at a value."""

import re
from collections.abc import Iterator
from typing import Any

from dspjax.posterior.arviz_compat import Fit, groups_of, is_gibbs
from dspjax.posterior.recipe import model_of
from dspjax.pytree import Frozen, fields


def may_be_fixed(fit: Fit, model: Any, name: str) -> bool:
    """A part fixes a parameter by an option of the same name, which is None if it is to be learnt.

    In doubt the answer is yes: a part of the user's own may call its option anything, and a loaded
    fit may lack its model.
    """
    if is_gibbs(fit):
        # All that is recorded is meant to move, but for the mu and phi of a prior's state, which
        # the default record holds beside its h even where the prior fixes them.
        h = re.sub(r"(^|_)(mu|phi)$", r"\1h", name)
        is_of_prior = h != name and any(h in group for group in groups_of(fit).values())
        return is_of_prior and bool(fit.attrs.get("records_all"))
    if model is None:
        try:
            model = model_of(fit)
        except ValueError:
            return True
    if name not in model.variables:  # from `with_variables`, which gives only starting values
        return False
    parts = list(_parts(model))
    options = [
        getattr(part, field.name)
        for part in parts
        for field in fields(part)
        if f"_{name}".endswith(f"_{field.name}")  # A component puts its own name first.
    ]
    if any(option is not None for option in options):
        return True
    is_foreign = not parts or any(not type(p).__module__.startswith("dspjax.") for p in parts)
    return is_foreign and not options


def _parts(node: Any) -> Iterator[Frozen]:
    if isinstance(node, Frozen):
        yield node
        node = [getattr(node, field.name) for field in fields(node)]
    if isinstance(node, tuple | list):
        for child in node:
            yield from _parts(child)

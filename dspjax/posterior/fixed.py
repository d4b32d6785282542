"""Tells a parameter that the user has fixed from one whose chain is stuck."""

import re

from dspjax.mcmc.protocol import Sampler
from dspjax.posterior.arviz_compat import Fit, groups_of, has_users_variables
from dspjax.posterior.fitted_model import model_of
from dspjax.pytree import fields, has_own_class, parts_of


def may_be_fixed(fit: Fit, model: Sampler | None, name: str) -> bool:
    """Say whether the model, by default the fit's own, may hold a recorded variable at one value.

    A prior, a noise or a term fixes a parameter by an option of the same name, which is None if it
    is to be learnt. In doubt the answer is yes: a class of the user's may call its option anything,
    and a loaded fit may lack its model.
    """
    if has_users_variables(fit):
        # All that is recorded is meant to move, but for the mean mu and the persistence phi of a
        # prior's log variances h. Recording the whole state includes them even if they are fixed.
        h = re.sub(r"(^|_)(mu|phi)$", r"\1h", name)
        is_of_prior = h != name and any(h in group for group in groups_of(fit).values())
        return is_of_prior and bool(fit.attrs["records_all"])
    if model is None:
        try:
            model = model_of(fit)
        except ValueError:
            return True
    if name not in model.variables:  # It is from `with_variables`, which fixes nothing.
        return False
    options = [
        getattr(part, field.name)
        for part in parts_of(model)
        for field in fields(part)
        if f"_{name}".endswith(f"_{field.name}")  # A term's name may be a prefix.
    ]
    return any(option is not None for option in options) if options else has_own_class(model)

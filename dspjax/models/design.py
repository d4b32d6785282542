"""What a model knows beside its arrays: the data in the user's units, their labels, and the call.

The call is that of the model's constructor. A `Design` is not a design matrix.
JAX never sees it, so other labels compile nothing anew, and a model that has passed through `jit`
or `vmap` has none.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self, TypeAlias, TypedDict

import pandas as pd

from dspjax.data import Series
from dspjax.observation.bounds import Bounds
from dspjax.terms.base import Term
from dspjax.terms.events import Events
from dspjax.variables import Numbers

Labels: TypeAlias = dict[str, Sequence[str] | pd.Index]
"""The labels of each axis, by the axis' name."""
Arguments: TypeAlias = dict[str, Any]
"""The keyword arguments of a model's constructor, whose types differ from one to the next."""
ConstantData: TypeAlias = dict[str, tuple[tuple[str, ...], Numbers]]
"""Arrays by name, each with the names of its axes."""


class AutoCall(TypedDict):
    """What is needed, beside a model's data, to repeat the call of `auto` that chose it."""

    holidays: str | None
    bounds: Bounds | None
    period: list[float | str] | None
    columns: list[str]
    """The order of one series' predictors in X, which its terms need not keep."""


def auto_call_for(arguments: Arguments, terms: Sequence[Term]) -> AutoCall | None:
    """Return the call by which `auto` could have chosen a model of these arguments and terms."""
    if arguments["headroom"] is None:  # `auto` always sets it.
        return None
    holidays = next((term.holidays for term in terms if isinstance(term, Events)), None)
    return AutoCall(holidays=holidays, bounds=arguments["bounds"], period=None, columns=[])


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """The part of a model that is made once from the user's input, and that no sampler reads."""

    series: Series
    """y on its grid of times, in the user's units."""
    labels: Labels
    """The labels of every axis but that of the observations."""
    arguments: Arguments
    """The constructor's arguments, with the data on the grid. They can be cut to other times."""
    terms: tuple[Term, ...] = ()
    """The terms of a model of one series, before `Term.place` set them up for the data."""
    constant_data: ConstantData = dataclasses.field(default_factory=dict)
    """The predictors and other inputs that a fit shows in its group `constant_data`."""
    attrs: dict[str, object] = dataclasses.field(default_factory=dict)
    """What a fit's attributes say of the model, beside what its arrays show."""
    is_calm: bool = False
    """Whether no difference of y stands out, so that the sampler needs no moves for outliers."""
    planned: pd.DataFrame | None = None
    """A panel's predictors at times after y. A forecast takes them unless it is given X."""
    auto_call: AutoCall | None = None
    """If `auto` chose the model, how it was called, so that it can choose again on other times."""
    assumed_bounds: Bounds | None = None
    """Bounds that the call does not state, but under which `auto` may have chosen the model."""
    notes: Sequence[str] = ()
    """Why `auto` chose as it did."""
    is_edited: bool = False
    """Whether `replace` has changed the model's arrays, so that its call does not describe it."""

    def with_call(self, arguments: Arguments, **changes: object) -> Self:
        """Return the design with more of the constructor's arguments, and other fields changed."""
        return dataclasses.replace(self, arguments=self.arguments | arguments, **changes)  # type: ignore[arg-type]

"""The side inputs of a model's parts, matched to the times of y or of a forecast.

A part is a term, a prior or a noise. A side input is a field of a part that has a value at each
time, such as a prior's covariates or the exposure of a count. The sampler needs it as an array on
the grid of y. A model's arguments keep it as a labelled table, which can be cut to other times.
"""

import dataclasses
from collections.abc import Sequence
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from dspjax.data import Series, align
from dspjax.data.arrays import is_tracer
from dspjax.models.base import FutureInputs
from dspjax.models.design import Labels
from dspjax.models.sweep.state import TermSum
from dspjax.noise.in_model import with_inputs_standardised
from dspjax.pytree import Frozen, map_along_time
from dspjax.variables import Numbers, array_library

Part = TypeVar("Part")
AnySum = TypeVar("AnySum", bound=TermSum)
Labelled: TypeAlias = pd.Series | pd.DataFrame

OWN_INPUTS = "response", "loadings", "chances", "is_zero", "is_gap"
"""The fields that run along time, but that a forecast works out and does not ask the user for."""


def on_grid(part: Part, series: Series) -> tuple[Part, Labels]:
    """Return a part with its side inputs as arrays on the grid of y, and its covariates' labels."""
    labels: Labels = {}

    def place(name: str, given: object, fill: float) -> Numbers:
        values = align(given, series, name=name)
        if name == "covariates":
            values = values.reshape(len(values), -1)
            frame = pd.DataFrame(given) if isinstance(given, pd.Series) else given
            numbered = [f"z{k}" for k in range(values.shape[1])]
            labels["covariate"] = [str(label) for label in getattr(frame, "columns", numbered)]
        xp = array_library(values)
        return xp.where(xp.isnan(values), fill, values)

    return map_along_time(place, part), labels


def stored(part: Part, series: Series) -> Part:
    """Return a part as the user gave it, but with its side inputs as tables on the grid of y."""
    placed, labels = on_grid(part, series)

    def label(name: str, values: Numbers, fill: float) -> Labelled:
        return labelled(values, series, labels["covariate"] if name == "covariates" else None)

    return map_along_time(label, placed)


def labelled(values: Numbers, series: Series, columns: Sequence[str] | None = None) -> Labelled:
    """Return values as a pandas object on the index of a series, unless they are being traced."""
    if is_tracer(values):
        return values
    if values.ndim == 1:
        return pd.Series(values, series.index, name=series.name)
    return pd.DataFrame(values, series.index, columns)


def times_observed(series: Series) -> Series:
    """Reduce a table to one series, which is missing only where all the columns are."""
    if series.values.ndim == 1:
        return series
    xp = array_library(series.values)
    values = xp.where(xp.isnan(series.values).all(axis=1), np.nan, 0.0)
    return dataclasses.replace(series, values=values)


def along_time_in(part: Frozen) -> list[tuple[str, Numbers]]:
    """List the name and the values of each field, at or below a part, that runs along time."""
    found: list[tuple[str, Numbers]] = []
    map_along_time(lambda name, values, _: found.append((name, values)), part)
    return found


def check_given(name: str, inputs: FutureInputs) -> None:
    """Refuse a forecast that lacks the future values of a side input."""
    if name not in inputs:
        raise ValueError(f"A forecast needs the future {name}. Pass {name}= with it.")


def with_future_inputs(model: AnySum, inputs: FutureInputs) -> AnySum:
    """Give each part that has a side input, such as an exposure, its values at future times."""

    def future(name: str, past: Numbers, fill: float) -> Numbers:
        if name in OWN_INPUTS:
            return past
        check_given(name, inputs)
        return np.reshape(inputs[name], (-1, *past.shape[1:]))

    model = map_along_time(future, model)
    return model.replace(noise=with_inputs_standardised(model.noise, model.scale))

"""The user's predictors and side inputs for future times, checked and put on a grid of times.

A side input is an array along time that a term, a prior or a noise needs, such as an exposure.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dspjax.data import as_future_predictors, as_numbers
from dspjax.data.labels import unwrap
from dspjax.models.base import FutureInputs, Model
from dspjax.models.inputs import OWN_INPUTS
from dspjax.models.sweep.state import TermSum
from dspjax.pytree import map_along_time


def place_inputs(
    model: Model, terms: TermSum, index: pd.Index, rows: np.ndarray, inputs: FutureInputs
) -> FutureInputs:
    """Check the inputs for the times `index[rows]`, and return them with a row for all of `index`.

    `terms` is the model itself or, if it has several series, the sum of terms of any one.
    """
    fills = _side_inputs(terms)
    if unknown := inputs.keys() - fills.keys() - {"X"}:
        known = f"It takes {', '.join(fills)}." if fills else "It has no side inputs."
        raise TypeError(f"A forecast of this model does not take {min(unknown)}=. {known}")
    placed = dict(inputs)
    columns = {"X": model.predictors, "covariates": model.labels.get("covariate")}
    for name, given in inputs.items():
        is_unwanted = name == "X" and not model.predictors
        is_by_measurement = terms.measurements is not None and name != "covariates"
        if is_unwanted or is_by_measurement:  # `Model.ahead` deals with both cases.
            continue
        values = _matched(name, given, columns.get(name), index[rows])
        placed[name] = np.full((len(index), values.shape[1]), fills.get(name, 0.0), float)
        placed[name][rows] = values
    return placed


def _side_inputs(terms: TermSum) -> dict[str, float]:
    """Return the name of each side input, with the value that it takes in a gap."""
    fills: dict[str, float] = {}
    pasts: dict[str, np.ndarray] = {}

    def collect(name: str, values: np.ndarray, fill: float) -> np.ndarray:
        if name in OWN_INPUTS:
            return values
        if not np.array_equal(pasts.setdefault(name, values), values, equal_nan=True):
            raise ValueError(
                f"Two parts of this model have different {name}, and a forecast takes one table of "
                "them. Put all their columns in one table, give it to both, and fit again."
            )
        fills[name] = fill
        return values

    map_along_time(collect, terms)
    return fills


def _matched(
    name: str, given: ArrayLike, columns: Sequence[str] | None, index: pd.Index
) -> np.ndarray:
    """Return an input as an array (time, column). One number stands for a constant side input."""
    if name != "X" and np.isscalar(given):
        given = np.full(len(index), given)
    if columns is None:
        data, labels = unwrap(given, name)
        given = as_numbers(data, name=name)
        if labels is not None:
            given = pd.DataFrame(given, labels)
    try:
        return as_future_predictors(given, columns or [name], index)
    except ValueError as error:
        raise ValueError(re.sub(r"\bX\b", name, str(error))) from None

"""What a model's constructor does to the series and the parts that the user passed."""

from collections.abc import Sequence
from typing import TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from dspjax.data import Series, align
from dspjax.data.arrays import is_tracer
from dspjax.noise.base import Noise
from dspjax.pytree import map_along_time
from dspjax.variables import Numbers, array_library, root_mean_square
from dspjax.wiring import transform

Part = TypeVar("Part")
Labels: TypeAlias = dict[str, Sequence[str]]
Labelled: TypeAlias = pd.Series | pd.DataFrame


def standardise(
    values: Numbers, noise: Noise, *, centred: bool, power: float | None = None
) -> tuple[Numbers, Numbers, Numbers]:
    """(response, centre, scale), so that the model does not depend on the units of y."""
    if not noise.standardises:
        return values, cast(Numbers, np.float64(0)), cast(Numbers, np.float64(1))
    xp = array_library(values)
    y = transform.forward(xp.asarray(values, float), power)
    centre = xp.nanmean(y) if centred else xp.zeros(())
    is_constant = (xp.nanmax(y) == xp.nanmin(y)) & centred
    scale = root_mean_square(xp.where(is_constant, y, y - centre))
    return (y - centre) / scale, centre, scale


def on_grid(part: Part, series: Series) -> tuple[Part, Labels]:
    """A part with its side inputs matched to y, and the labels of its covariates."""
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


def as_argument(part: Part, series: Series, labels: Labels) -> Part:
    """A part from `on_grid`, in a form that can be handed to a constructor again."""
    dim = "volatility_covariate" if isinstance(part, Noise) else "covariate"

    def label(name: str, values: Numbers, fill: float) -> Labelled:
        return labelled(values, series, labels[dim] if name == "covariates" else None)

    return map_along_time(label, part)


def stored(part: Part, series: Series) -> Part:
    """A prior or a term as the user gave it, in the form that a model keeps."""
    placed, labels = on_grid(part, series)
    return as_argument(placed, series, labels)


def labelled(values: Numbers, series: Series, columns: Sequence[str] | None = None) -> Labelled:
    if is_tracer(values):
        return values
    if values.ndim == 1:
        return pd.Series(values, series.index, name=series.name)
    return pd.DataFrame(values, series.index, columns)


def check_response(series: Series, noise: Noise, fewest: int, *, varies_about: bool | None) -> None:
    """y must vary about its mean (True) or about zero (False), or need not (None)."""
    observed = series.values[~np.isnan(series.values)]
    if len(observed) < fewest:
        raise ValueError(
            f"y has too few points: {len(observed)} observed, and this model needs at least "
            f"{fewest}. Pass a longer series, or lower the order."
        )
    noise.check(series.values, series.index)
    level = observed[0] if varies_about else 0
    if varies_about is not None and noise.standardises and np.all(observed == level):
        raise ValueError(
            f"y is constant (every value is {level:g}), so it has no changes and no noise to "
            "estimate. Check that this is the column you meant."
        )

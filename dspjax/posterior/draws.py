"""The draws of a fit or of a forecast, as the arrays and the summaries that its answers need."""

import math
import numbers

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.gaps import draws_on_whole_grid
from dspjax.posterior.labels import labels_of

INTERVAL = "median", "lower", "upper"
"""The names of the rows of `median_and_interval`."""


def draws_of(idata: Fit | xr.Dataset, var: str) -> xr.DataArray:
    """Return the draws of a variable of a fit or a forecast, with the axes chain and draw first."""
    groups = {"posterior": idata} if isinstance(idata, xr.Dataset) else groups_of(idata)
    drawn = {
        name: draws
        for group in ("posterior_predictive", "posterior")
        for name, draws in groups.get(group, xr.Dataset()).items()
        if "draw" in draws.dims
    }
    if var in drawn:
        lacks_gaps = var == "y" and "y" in groups.get("posterior_predictive", ())
        draws = draws_on_whole_grid(groups, "posterior_predictive") if lacks_gaps else drawn[var]
        draws = draws if "chain" in draws.dims else draws.expand_dims("chain")
        return draws.transpose("chain", "draw", ...)
    if "summary" in groups and var in ("y", *groups["summary"].data_vars):
        raise ValueError(
            f"This needs the draws of {var}, which a summary-only fit does not keep. "
            "Sample again without summary_only, with fewer draws if memory is short."
        )
    raise ValueError(
        f"This fit has no draws of {var!r}. It has {', '.join(sorted(map(str, drawn)))}. "
        "Choose one of those, or sample again and name it in keep=."
    )


def thinned(draws: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many rows of an array, evenly spaced."""
    return draws[:: math.ceil(len(draws) / most)]


def table_of_cells(draws: xr.DataArray, cells: np.ndarray, **columns: ArrayLike) -> pd.DataFrame:
    """Return a row for some cells of `flat(draws)`: the time, the columns and any other labels."""
    times, *places = np.unravel_index(cells, draws.shape[2:])
    table = pd.DataFrame({"time": labels_of(draws, str(draws.dims[2]))[times], **columns})
    for dim, own in zip(draws.dims[3:], places, strict=True):
        table[dim] = draws[dim].to_numpy()[own]
    return table


def median_and_interval(draws: np.ndarray, level: float = 0.95) -> np.ndarray:
    """Return the median over the first axis, and the two ends of an equal-tailed interval."""
    return np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)


def check_level(level: float) -> None:
    """Refuse a `level` that cannot be the probability of an interval."""
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, but it is {level!r}.")


def check_probability(min_probability: float) -> None:
    """Refuse a `min_probability` that is not a positive probability."""
    if not 0 < min_probability <= 1:
        raise ValueError(f"min_probability must lie in (0, 1], but it is {min_probability!r}.")

"""The observations that a fit has set aside as outliers."""

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.observation.transform import in_units_of, on_scale_of
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.draws import check_probability, draws_of, table_of_cells
from dspjax.posterior.gaps import whole_y
from dspjax.variables import flat

_BURST_SDS = 3
"""A shock to autocorrelated errors is an outlier if it is over this many of the errors' sds."""


def outliers(idata: Fit, *, min_probability: float = 0.5) -> pd.DataFrame:
    """Find the observations that are outliers with a probability of at least `min_probability`.

    A model may have autocorrelated errors with shocks (heavy-tailed innovations), in place of
    `Outliers` noise. Its outliers are then the starts of bursts: shocks of over three times the
    errors' sd.

    Args:
        idata: A fit.
        min_probability: The least posterior probability of an outlier that is listed.

    Returns:
        A row for each such `time`, with its `probability` and its `size`: how far y lies from where
        it would have been, in its own units.

    Examples:
        >>> y = dsp.datasets.nile()
        >>> y[1930] = 2000
        >>> dsp.outliers(dsp.sample(dsp.auto(y), draws=200), min_probability=0.9)["time"].tolist()
        [1930]
    """
    check_probability(min_probability)
    if (found := outlier_draws(idata)) is None:
        if "has_outliers" not in idata.attrs:
            raise ValueError("This model has no outliers. Fit it with noise=dspjax.Outliers().")
        found = draws_of(idata, "outlier")  # This raises, and says why the draws were not kept.
    draws = flat(found)
    probabilities = np.mean(draws != 0, axis=0)
    cells = np.flatnonzero(probabilities >= min_probability)
    sizes = np.array([np.median(column[column != 0]) for column in draws[:, cells].T])
    if "power" in idata.attrs:
        y = whole_y(idata).to_numpy().ravel()[cells]
        sizes = y - in_units_of(idata.attrs, on_scale_of(idata.attrs, y) - sizes)
    return table_of_cells(found, cells, probability=probabilities[cells], size=sizes)


def outlier_draws(idata: Fit) -> xr.DataArray | None:
    """Return the draws of each outlier's size, with 0 for no outlier; or None if none are kept."""
    posterior = groups_of(idata).get("posterior", xr.Dataset())
    if "outlier" in posterior:
        return posterior["outlier"]
    for name in posterior:
        if f"{name}_rho" in posterior and f"{name}_shock" in posterior:  # autocorrelated errors
            shocks = posterior[f"{name}_shock"]
            return shocks.where(abs(shocks) > _BURST_SDS * posterior[name].std("time"), 0)
    return None

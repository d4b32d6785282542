"""The observations that a fit has set aside as outliers."""

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.observation.transform import in_units_of, on_scale_of
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.bands import draws_of
from dspjax.posterior.gaps import whole_y
from dspjax.posterior.labels import labels_of
from dspjax.posterior.shocks import check_probability

_BURST_BAR = 3


def outliers(idata: Fit, *, min_probability: float = 0.5) -> pd.DataFrame:
    """Find the observations that are outliers with at least `min_probability`.

    In a model whose errors have shocks and whose noise has no outliers, these are the starts of
    bursts: shocks of over three times the errors' sd.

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
        if idata.attrs.get("noise") != "Outliers":
            raise ValueError("This model has no outliers. Fit it with noise=dspjax.Outliers().")
        found = draws_of(idata, "outlier")  # It says why they were not kept.
    draws = found.to_numpy().reshape(found.sizes["chain"] * found.sizes["draw"], -1)
    chances = np.mean(draws != 0, axis=0)
    times = np.flatnonzero(chances >= min_probability)
    sizes = np.array([np.median(column[column != 0]) for column in draws[:, times].T])
    if "power" in idata.attrs:
        y = whole_y(idata).to_numpy()[times]
        sizes = y - in_units_of(idata.attrs, on_scale_of(idata.attrs, y) - sizes)
    rows, *others = np.unravel_index(times, found.shape[2:])
    labels = labels_of(found, str(found.dims[2]))[rows]
    table = pd.DataFrame({"time": labels, "probability": chances[times], "size": sizes})
    axes = zip(map(str, found.dims[3:]), others, strict=True)  # a series, or a measurement
    return table.assign(**{dim: found[dim].to_numpy()[places] for dim, places in axes})


def outlier_draws(idata: Fit) -> xr.DataArray | None:
    """Each is 0 where there is no outlier. None if the fit holds no such draws."""
    posterior = groups_of(idata).get("posterior", xr.Dataset())
    if "outlier" in posterior:
        return posterior["outlier"]
    for name in posterior:
        if f"{name}_rho" in posterior and f"{name}_shock" in posterior:
            shocks = posterior[f"{name}_shock"]
            return shocks.where(abs(shocks) > _BURST_BAR * posterior[name].std("time"), 0)
    return None

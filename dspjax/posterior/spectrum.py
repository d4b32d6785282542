"""The spectrum that an autoregression would have if it kept the coefficients and noise of time t.

    S_t(f) = sigma_t^2 / |1 - sum_j b_jt exp(-2 pi i f j)|^2

Here b_jt is the coefficient of lag j, and sigma_t the noise's sd. The frequency f is in cycles per
time interval, and S_t integrates over (-1/2, 1/2) to the variance of y.
"""

import math
from numbers import Integral

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dspjax.checks import check_count
from dspjax.data import as_numbers
from dspjax.data.limits import MAX_CELLS
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.bands import check_level, draws_of


def spectrum(
    idata: Fit, *, frequencies: int | ArrayLike = 65, level: float = 0.95, draws: int = 1000
) -> xr.Dataset:
    """Return the spectral density of a `DynamicAutoregression` at each time.

    Args:
        idata: The fit of a `DynamicAutoregression`.
        frequencies: Their values, from 0 to 1/2; or their number, to space them evenly.
        level: The probability of the equal-tailed intervals.
        draws: The most draws to read.

    Returns:
        The `median`, `lower` and `upper` by `time` and `frequency`. `stationary` is the probability
        that the coefficients of a time are those of a stationary process, and so have a spectrum.

    Examples:
        >>> model = dsp.DynamicAutoregression(dsp.datasets.nile(), kernel="gibbs")
        >>> fit = dsp.sample(model, thin=1)
        >>> dsp.spectrum(fit, frequencies=9)["median"].shape
        (100, 9)
    """
    check_level(level)
    beta, frequencies = draws_of(idata, "beta"), _as_frequencies(frequencies)
    # The constant "series" is the one whose lags are the predictors.
    if "series" not in groups_of(idata).get("constant_data", xr.Dataset()).data_vars:
        model = idata.attrs.get("model")
        raise ValueError(f"spectrum needs the fit of a DynamicAutoregression, not of a {model}.")
    length, count = beta.sizes["time"], beta.sizes["chain"] * beta.sizes["draw"]
    if length * len(frequencies) > MAX_CELLS // 3:
        raise ValueError(f"{len(frequencies):,} frequencies at {length:,} times are too many.")
    kept = slice(None, None, math.ceil(count / check_count("draws", draws, least=1)))
    names = [str(name) for name in beta["coef"].to_numpy() if name != "intercept"]
    lags = np.array([int(name.removeprefix("lag_")) for name in names])
    coefficients = beta.to_numpy().reshape(count, length, -1)[kept, :, -len(lags) :]
    sigma = draws_of(idata, "sigma").to_numpy().reshape(count, -1)[kept]
    sigma = np.broadcast_to(sigma, coefficients.shape[:2])
    waves = np.exp(-2j * np.pi * frequencies[:, None] * lags)
    probabilities = 0.5, (1 - level) / 2, (1 + level) / 2
    quantiles, stationary = np.empty((3, length, len(frequencies))), np.empty(length)
    for t in range(length):
        gains = np.abs(1 - waves @ coefficients[:, t].T) / sigma[:, t]
        densities = np.maximum(gains, 1e-150) ** -2  # At a unit root it would be infinite.
        quantiles[:, t] = np.quantile(densities, probabilities, axis=1)
        stationary[t] = np.mean(is_stationary(coefficients[:, t], lags))
    dims, (median, lower, upper) = ("time", "frequency"), quantiles
    return xr.Dataset(
        {
            "median": (dims, median),
            "lower": (dims, lower),
            "upper": (dims, upper),
            "stationary": ("time", stationary),
        },
        {"time": beta["time"].variable, "frequency": frequencies},
        attrs={"level": level},
    )


def is_stationary(coefficients: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Mark each row of coefficients on these lags that makes a stationary autoregression.

    It does so if every partial autocorrelation lies in (-1, 1). The Levinson-Durbin recursion, run
    backward, finds them.
    """
    full, inside = np.zeros((len(coefficients), lags.max())), np.ones(len(coefficients), bool)
    full[:, lags - 1] = coefficients
    while full.shape[1]:
        inside &= np.abs(full[:, -1]) < 1
        last, rest = np.where(inside, full[:, -1], 0)[:, None], full[:, :-1]
        full = (rest + last * rest[:, ::-1]) / (1 - last**2)
    return inside


def _as_frequencies(given: int | ArrayLike) -> np.ndarray:
    if isinstance(given, Integral):
        return np.linspace(0, 0.5, check_count("The number of frequencies", given, least=2))
    values = np.atleast_1d(as_numbers(given, name="frequencies"))
    if values.ndim > 1 or values.size == 0 or not np.all((values >= 0) & (values <= 0.5)):
        raise ValueError(
            "frequencies are in cycles per step, from 0 to 0.5. For a 12-step cycle, pass 1 / 12."
        )
    return values

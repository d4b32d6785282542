"""The spectrum that an autoregression would have if it kept the coefficients and noise of time t.

    S_t(f) = sigma_t^2 / |1 - sum_j b_jt exp(-2 pi i f j)|^2

Here b_jt is the coefficient of lag j, and sigma_t the noise's sd. The frequency f is in cycles per
time interval, and S_t integrates over (-1/2, 1/2) to the variance of y.
"""

from numbers import Integral

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dspjax.checks import check_count
from dspjax.data import as_numbers
from dspjax.data.limits import check_shape
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.draws import INTERVAL, check_level, draws_of, median_and_interval, thinned
from dspjax.variables import flat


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
        raise ValueError("spectrum needs the fit of a DynamicAutoregression.")
    length, most = beta.sizes["time"], check_count("draws", draws, least=1)
    shape = length, len(INTERVAL), len(frequencies)
    check_shape(shape, f"The spectrum at {len(frequencies):,} frequencies")
    names = [str(name) for name in beta["coef"].to_numpy() if name != "intercept"]
    lags = np.array([int(name.removeprefix("lag_")) for name in names])
    sigma = thinned(flat(draws_of(idata, "sigma")), most)
    coefficients = thinned(flat(beta), most).reshape(len(sigma), length, -1)[..., -len(lags) :]
    sigma = np.broadcast_to(sigma, coefficients.shape[:2])
    waves = np.exp(-2j * np.pi * np.outer(lags, frequencies))
    quantiles, stationary = np.empty(shape), np.empty(length)
    for t in range(length):
        gains = np.abs(1 - coefficients[:, t] @ waves) / sigma[:, [t]]
        densities = np.maximum(gains, 1e-150) ** -2  # At a unit root it would be infinite.
        quantiles[t] = median_and_interval(densities, level)
        stationary[t] = np.mean(is_stationary(coefficients[:, t], lags))
    coords = {"time": beta["time"].variable, "statistic": list(INTERVAL), "frequency": frequencies}
    result = xr.DataArray(quantiles, coords, list(coords)).to_dataset("statistic")
    return result.assign(stationary=("time", stationary)).assign_attrs(level=level)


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
            "frequencies are in cycles per time interval, from 0 to 0.5. For a cycle of 12 "
            "intervals, pass 1 / 12."
        )
    return values

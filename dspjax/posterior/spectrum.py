"""The spectrum that an autoregression would have if it kept the coefficients and noise of time t.

    S_t(f) = sigma_t^2 / |1 - sum_j b_jt exp(-2 pi i f j)|^2

f is in cycles per step, and S_t integrates over (-1/2, 1/2) to the variance of y.
"""

from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from dspjax.data import as_numbers
from dspjax.data.limits import MAX_CELLS
from dspjax.mcmc.loop import check_count
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.bands import check_level, draws_of


def spectrum(
    idata: Fit, *, frequencies: Any = 65, level: float = 0.95, draws: int = 1000
) -> xr.Dataset:
    """The spectral density of a `DynamicAutoregression`, over time.

    `frequencies` is their number or their values, from 0 to 1/2. At most `draws` draws are read.
    `stationary` is the probability that the coefficients of a time have a spectrum at all.

    Returns:
        `median`, `lower` and `upper` by `time` and `frequency`, and `stationary` by `time`.

    Examples:
        >>> model = dsp.DynamicAutoregression(dsp.datasets.nile(), kernel="gibbs")
        >>> fit = dsp.sample(model, thin=1)
        >>> dsp.spectrum(fit, frequencies=9)["median"].shape
        (100, 9)
    """
    check_level(level)
    beta, frequencies = draws_of(idata, "beta"), _as_frequencies(frequencies)
    if (model := idata.attrs.get("model")) != "DynamicAutoregression":
        raise ValueError(f"spectrum needs the fit of a DynamicAutoregression, not of a {model}.")
    length, count = beta.sizes["time"], beta.sizes["chain"] * beta.sizes["draw"]
    if length * len(frequencies) > MAX_CELLS // 3:
        raise ValueError(f"{len(frequencies):,} frequencies at {length:,} times are too many.")
    kept = slice(None, None, -(-count // check_count("draws", draws, least=1)))
    names = [str(name) for name in beta["coef"].to_numpy() if name != "intercept"]
    lags = np.array([int(name.removeprefix("lag_")) for name in names])
    coefficients = beta.to_numpy().reshape(count, length, -1)[kept, :, -len(lags) :]
    sigma = draws_of(idata, "sigma").to_numpy().reshape(count, -1)[kept]
    sigma = np.broadcast_to(sigma, coefficients.shape[:2])
    waves = np.exp(-2j * np.pi * frequencies[:, None] * lags)
    shares = 0.5, (1 - level) / 2, (1 + level) / 2
    densities, stationary = np.empty((3, length, len(frequencies))), np.empty(length)
    for t in range(length):
        gains = np.abs(1 - waves @ coefficients[:, t].T) / sigma[:, t]
        densities[:, t] = np.quantile(np.maximum(gains, 1e-150) ** -2, shares, axis=1)
        stationary[t] = np.mean(is_stationary(coefficients[:, t], lags))
    rows = zip(("median", "lower", "upper"), densities, strict=True)
    arrays: dict[str, Any] = {name: (("time", "frequency"), row) for name, row in rows}
    coords = {"time": beta["time"].variable, "frequency": frequencies}
    return xr.Dataset(arrays | {"stationary": ("time", stationary)}, coords, {"level": level})


def is_stationary(coefficients: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """For each row, whether every partial autocorrelation is in (-1, 1) (Levinson)."""
    full, inside = np.zeros((len(coefficients), lags.max())), np.ones(len(coefficients), bool)
    full[:, lags - 1] = coefficients
    while full.shape[1]:
        inside &= np.abs(full[:, -1]) < 1
        last, rest = np.where(inside, full[:, -1], 0)[:, None], full[:, :-1]
        full = (rest + last * rest[:, ::-1]) / (1 - last**2)
    return inside


def _as_frequencies(given: Any) -> np.ndarray:
    if isinstance(given, Integral):
        return np.linspace(0, 0.5, check_count("The number of frequencies", given, least=2))
    values = np.atleast_1d(as_numbers(given, name="frequencies"))
    if values.ndim > 1 or values.size == 0 or not np.all((values >= 0) & (values <= 0.5)):
        raise ValueError(
            "frequencies are in cycles per step, from 0 to 0.5. For a 12-step cycle, pass 1 / 12."
        )
    return values

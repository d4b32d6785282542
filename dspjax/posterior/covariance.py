"""The covariance matrix of several series. In each draw and at each time it is R R' + diag(d).

A factor model takes its known factors as given, and so has no law for them. Their covariance is
estimated apart, with weights that fall exponentially to both sides of each time, at the half-life
that would have forecast it best.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.data.limits import check_shape
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.bands import draws_of
from dspjax.posterior.labels import labels_of

_HALF_LIVES = (np.inf, 256, 128, 64, 32, 16, 8, 4)
_TOWARD_THE_WHOLE = 0.05
"""The share of the whole sample's covariance, which keeps a local one well conditioned."""


def covariance(
    fit: Fit, *, time: Any = None, correlation: bool = False, given_X: bool = False
) -> xr.DataArray:
    """The covariance matrix of the series of a `FactorModel`, or of a VAR's one-step errors.

    Args:
        time: A label of the fit, such as "2008-10".
        correlation: Whether to give correlations.
        given_X: Whether to leave out the variance that comes from the known factors.

    Returns:
        At one `time`, its draws: (chain, draw, series, series_2). With none, the posterior mean at
        every time: (time, series, series_2).

    Examples:
        With `var` a fit of a `VectorAutoregression` of quarterly series:

        >>> dsp.covariance(var, time="1980Q1", correlation=True).dims
        ('chain', 'draw', 'series', 'series_2')
    """
    if fit.attrs.get("model") not in ("FactorModel", "VectorAutoregression"):
        raise ValueError(
            "A covariance matrix needs a fit of several series, by dspjax.FactorModel or "
            "dspjax.VectorAutoregression. For one series, read sigma."
        )
    beta, X = draws_of(fit, "beta"), groups_of(fit).get("constant_data", xr.Dataset()).get("X")
    known = None if X is None or given_X else roots_through_time(X.to_numpy())
    names, leading = beta["series"].to_numpy(), beta.shape[:2]
    coords: dict[str, Any] = {"series": names, "series_2": names}

    def parts(t: int) -> tuple[np.ndarray, np.ndarray]:
        roots, own = _parts(fit, t, None if known is None else known[t])
        totals = np.sum(roots**2, axis=-1) + own if correlation else np.ones_like(own)
        return roots / np.sqrt(totals)[..., None], own / totals

    if time is None:
        check_shape((beta.sizes["time"], len(names), len(names)), "The path of the covariance")
        path = np.empty((beta.sizes["time"], len(names), len(names)))
        for t in range(len(path)):
            roots, own = parts(t)
            side = np.moveaxis(roots, 2, 0).reshape(len(names), -1)
            path[t] = side @ side.T / np.prod(leading) + np.diag(own.mean(axis=(0, 1)))
        values, coords = path, {"time": beta["time"]} | coords
    else:
        check_shape((*leading, len(names), len(names)), "The draws of the covariance")
        roots, own = parts(position_of(beta, time))
        values = roots @ roots.swapaxes(2, 3)
        values[..., np.arange(len(names)), np.arange(len(names))] += own
        coords = {"chain": beta["chain"], "draw": beta["draw"]} | coords
    name = "correlation" if correlation else "covariance"
    return xr.DataArray(values, coords, list(coords), name=name)


def position_of(draws: xr.DataArray, time: Any) -> int:
    """Of the one label that `time` names."""
    labels = labels_of(draws)
    try:
        if isinstance(time, str) and isinstance(labels, pd.DatetimeIndex):
            time = pd.Period(time)
            labels = labels.tz_localize(None).to_period(time.freq)
        found = np.atleast_1d(np.arange(len(labels))[labels.get_loc(time)])
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        found = np.zeros(0, int)
    if len(found) != 1:
        raise ValueError(
            f"time={time} names {len(found) or 'none'} of the times of this fit, which run from "
            f"{labels_of(draws)[0]} to {labels_of(draws)[-1]}. Give one of them."
        )
    return int(found[0])


def sds_at(fit: Fit, t: int) -> np.ndarray:
    """Of each series' own noise, of shape (chain, draw, series)."""
    sds = draws_of(fit, "sigma").isel(time=t, missing_dims="ignore").to_numpy()
    if fit.attrs.get("noise") != "StudentT":
        return sds
    df = draws_of(fit, "df").to_numpy()
    if (df <= 2).any():
        raise ValueError(
            "In some draws the noise has 2 degrees of freedom or fewer, and so no variance. "
            "Fix them above 2, as by StudentT(df=4)."
        )
    return sds * np.sqrt(df / (df - 2))


def impact_matrix(fit: Fit, t: int) -> np.ndarray:
    """Of a VAR: the effect of a unit of each shock on each series, within the step."""
    within = draws_of(fit, "contemporaneous").isel(time=t).to_numpy()
    return np.tril(np.linalg.inv(np.eye(within.shape[-1]) - within))


def _parts(fit: Fit, t: int, known: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """R and d, after the axes chain and draw."""
    sds = sds_at(fit, t)
    if fit.attrs["model"] == "VectorAutoregression":
        return impact_matrix(fit, t) * sds[..., None, :], np.zeros_like(sds)
    beta, count = draws_of(fit, "beta").isel(time=t).to_numpy(), int(fit.attrs["factors"])
    _, on_known, on_latent = np.split(beta, [1, beta.shape[-1] - count], axis=-1)
    if count:
        on_latent = on_latent @ _root(draws_of(fit, "factor_covariance").isel(time=t).to_numpy())
    roots = on_latent if known is None else np.concatenate([on_known @ known, on_latent], axis=-1)
    return roots, sds**2


def roots_through_time(X: np.ndarray) -> np.ndarray:
    from scipy.signal import lfilter  # slow to import

    seen = ~np.isnan(X).any(axis=1)
    sds = X[seen].std(axis=0)
    scores = np.where(seen[:, None], (X - X[seen].mean(axis=0)) / sds, 0)
    products = scores[:, :, None] * scores[:, None]
    whole = products[seen].mean(axis=0) + 1e-9 * np.eye(len(sds))

    def earlier(values: np.ndarray, life: float) -> np.ndarray:
        keep = 0.5 ** (1 / life)
        return lfilter([0, keep], [1, -keep], values.astype(float), axis=0)

    def blended(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
        local = (sums + len(sds) * whole) / (weights[:, None, None] + len(sds))
        return (1 - _TOWARD_THE_WHOLE) * local + _TOWARD_THE_WHOLE * whole

    def misfit(life: float) -> float:
        guesses = blended(earlier(products, life), earlier(seen, life))[seen]
        squares = np.trace(np.linalg.solve(guesses, products[seen]), axis1=1, axis2=2)
        return float(np.sum(squares + np.linalg.slogdet(guesses)[1]))

    life = min(_HALF_LIVES, key=misfit)
    both_ways = (earlier(v, life) + v + earlier(v[::-1], life)[::-1] for v in (products, seen))
    return sds[:, None] * _root(blended(*both_ways))


def _root(matrices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(values.clip(0))[..., None, :]

"""The covariance matrix of several series, in each draw and at each time.

It is R R' + diag(d). In a factor model, R is the loadings times a square root of the factors'
covariance, and d is the variance of each series' noise. In a vector autoregression (VAR), R is the
impact matrix times the sds of the structural shocks, and d is zero.

A factor model takes its known factors, the predictors X, as given, and so has no distribution for
them. Their covariance is estimated separately, with weights that fall exponentially to both sides
of each time, at the half-life that would have forecast it best.
"""

import numpy as np
import xarray as xr

from dspjax.data.limits import check_shape
from dspjax.filters.discounting import discounted_sums
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.draws import draws_of
from dspjax.posterior.times import Time, position_of

_HALF_LIVES = np.inf, 256, 128, 64, 32, 16, 8, 4
_SHRINKAGE = 0.05
"""The weight of the whole sample's covariance in a local one, which keeps it well conditioned."""


def covariance(
    fit: Fit, *, time: Time | None = None, correlation: bool = False, given_X: bool = False
) -> xr.DataArray:
    """Return the covariance matrix of a `FactorModel`'s series, or of a VAR's forecast errors.

    For a `VectorAutoregression` these are the errors of a forecast of the next time.

    Args:
        fit: A fit of either model.
        time: One of the fit's times, such as "2008-10".
        correlation: Whether to give correlations.
        given_X: Whether to leave out the variance that comes from the known factors.

    Returns:
        At one `time`, the draws, with the axes (chain, draw, series, series_2). With no time, the
        posterior mean at every time, with the axes (time, series, series_2).

    Examples:
        With `var` a fit of a `VectorAutoregression` of quarterly series:

        >>> dsp.covariance(var, time="1980Q1", correlation=True).dims
        ('chain', 'draw', 'series', 'series_2')
    """
    if fit.attrs.get("beta_holds") not in ("loadings", "lag matrices"):
        raise ValueError(
            "A covariance matrix needs a fit of several series, by dspjax.FactorModel or "
            "dspjax.VectorAutoregression. For one series, read sigma."
        )
    beta, X = draws_of(fit, "beta"), groups_of(fit).get("constant_data", xr.Dataset()).get("X")
    known_roots = None if X is None or given_X else roots_through_time(X.to_numpy())
    names = beta["series"].to_numpy()
    count = len(names)

    def roots_and_diagonal(t: int) -> tuple[np.ndarray, np.ndarray]:
        roots, diagonal = _decomposition(fit, t, None if known_roots is None else known_roots[t])
        if not correlation:
            return roots, diagonal
        variances = np.sum(roots**2, axis=-1) + diagonal
        return roots / np.sqrt(variances)[..., None], diagonal / variances

    if time is None:
        check_shape(shape := (beta.sizes["time"], count, count), "The path of the covariance")
        values, leading = np.empty(shape), ["time"]
        for t in range(len(values)):
            roots, diagonal = roots_and_diagonal(t)
            # One matrix product sums over the draws, so that no draw's covariance is formed.
            total = np.einsum("cdik,cdjk->ij", roots, roots, optimize=True)
            values[t] = (total + np.diag(diagonal.sum(axis=(0, 1)))) / np.prod(beta.shape[:2])
    else:
        check_shape((*beta.shape[:2], count, count), "The draws of the covariance")
        roots, diagonal = roots_and_diagonal(position_of(beta, time))
        values, leading = roots @ roots.swapaxes(2, 3), ["chain", "draw"]
        values[..., np.arange(count), np.arange(count)] += diagonal
    coords = {**{dim: beta[dim] for dim in leading}, "series": names, "series_2": names}
    name = "correlation" if correlation else "covariance"
    return xr.DataArray(values, coords, list(coords), name=name)


def noise_sds(fit: Fit, t: int) -> np.ndarray:
    """Return the sd of each series' own noise at position t, of shape (chain, draw, series)."""
    sds = draws_of(fit, "sigma").isel(time=t, missing_dims="ignore").to_numpy()
    return sds * _sd_of_t(draws_of(fit, "df")) if "is_student_t" in fit.attrs else sds


def _sd_of_t(df: xr.DataArray) -> np.ndarray:
    """Return the sd of Student's t distribution, for each draw of its degrees of freedom."""
    if (df <= 2).any():
        raise ValueError(
            "In some draws the noise has 2 degrees of freedom or fewer, and so no variance. "
            "Fix them above 2, as by StudentT(df=4)."
        )
    return np.sqrt((df / (df - 2)).to_numpy())


def impact_matrix(fit: Fit, t: int) -> np.ndarray:
    """Return the effect of a VAR's unit shocks within time t, as (chain, draw, series, shock)."""
    within = draws_of(fit, "contemporaneous").isel(time=t).to_numpy()
    return np.tril(np.linalg.inv(np.eye(within.shape[-1]) - within))


def roots_through_time(X: np.ndarray) -> np.ndarray:
    """Return a square root (time, p, p) of the local covariance of known factors X (time, p)."""
    seen = ~np.isnan(X).any(axis=1)
    sds = X[seen].std(axis=0)
    scores = np.where(seen[:, None], (X - X[seen].mean(axis=0)) / sds, 0)
    products = scores[:, :, None] * scores[:, None]
    whole = products[seen].mean(axis=0) + 1e-9 * np.eye(len(sds))

    def estimate(half_life: float, *, is_forecast: bool) -> np.ndarray:
        """Estimate the covariance at each time, from the earlier times alone or from all."""
        discount = 0.5 ** (1 / half_life)

        def weighted(values: np.ndarray) -> np.ndarray:
            later = 0 if is_forecast else discounted_sums(values[::-1], discount)[::-1]
            return discounted_sums(values, discount) - values + later

        # The whole sample's covariance also counts as p observations.
        p = len(sds)
        local = (weighted(products) + p * whole) / (weighted(seen)[:, None, None] + p)
        return (1 - _SHRINKAGE) * local + _SHRINKAGE * whole

    def forecast_deviance(half_life: float) -> float:
        forecasts = estimate(half_life, is_forecast=True)[seen]
        squares = np.trace(np.linalg.solve(forecasts, products[seen]), axis1=1, axis2=2)
        return float(np.sum(squares + np.linalg.slogdet(forecasts)[1]))

    best = min(_HALF_LIVES, key=forecast_deviance)
    return sds[:, None] * _square_root(estimate(best, is_forecast=False))


def _decomposition(
    fit: Fit, t: int, known_root: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the draws of R (chain, draw, series, k) and of d (chain, draw, series) at time t."""
    sds = noise_sds(fit, t)
    if fit.attrs["beta_holds"] == "lag matrices":
        return impact_matrix(fit, t) * sds[..., None, :], np.zeros_like(sds)
    beta, latent_count = draws_of(fit, "beta").isel(time=t).to_numpy(), int(fit.attrs["factors"])
    # The columns of beta are the intercept, the known factors and the latent factors.
    _, on_known, roots = np.split(beta, [1, beta.shape[-1] - latent_count], axis=-1)
    if latent_count:
        if "has_student_t_factors" in fit.attrs:
            # Each factor has its own degrees of freedom before `turn` aligns them.
            ends = groups_of(fit).get("sample_stats", xr.Dataset())
            turn, df = draws_of(ends, "end_alignment").to_numpy(), draws_of(ends, "end_factor_df")
            roots = roots @ np.linalg.solve(turn, _sd_of_t(df)[..., None] * turn)
        roots = roots @ _square_root(draws_of(fit, "factor_covariance").isel(time=t).to_numpy())
    if known_root is not None:
        roots = np.concatenate([on_known @ known_root, roots], axis=-1)
    return roots, sds**2


def _square_root(matrices: np.ndarray) -> np.ndarray:
    """Return R with R R' equal to each matrix, which may be singular."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(values.clip(0))[..., None, :]

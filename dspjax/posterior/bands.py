"""Pointwise intervals, simultaneous credible bands, and the scores that invert the bands.

With m_t and s_t the mean and sd of the draws, let M = max_t |beta_t - m_t| / s_t in each draw. The
band is m_t +- c s_t, where c is the `level` quantile of M (Ruppert, Wand and Carroll, 2003). The
simultaneous band score (SimBaS) is Pr(M >= |m_t| / s_t), and the global Bayesian p-value (GBPV) is
its minimum over t (Meyer et al., 2015).
"""

import math

import numpy as np
import xarray as xr

from dspjax.posterior.arviz_compat import Fit, groups_of, is_fit
from dspjax.posterior.draws import check_level, draws_of

_BLOCK_SIZE = 2**20
"""The draws are copied in blocks of about this many numbers, so that memory stays small."""
_SUMMARIES = "mean", "lower", "upper", "band_lower", "band_upper", "simbas"


def bands(idata: Fit | xr.Dataset, var: str = "beta", *, level: float = 0.95) -> xr.Dataset:
    """Return the mean of a variable at each time, with pointwise intervals and a band.

    The band holds a whole path with probability `level`, for each coefficient by itself. A fit
    with `summary_only` has equal-tailed intervals and no band.

    Args:
        idata: A fit, or a forecast.
        var: The variable. "y" is the posterior predictive. For an `Additive` model, which has no
            beta, the default is its signal.
        level: The probability of the intervals and of the band.

    Returns:
        The `mean`, the highest posterior density (HPD) interval from `lower` to `upper`, and the
        band from `band_lower` to `band_upper`.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> trend = dsp.bands(fit, "trend", level=0.9)
        >>> bool(trend["upper"].sel(time=1920) < trend["lower"].sel(time=1880))
        True
    """
    check_level(level)
    var = _or_main_path(idata, var)
    summary = groups_of(idata).get("summary", xr.Dataset()) if is_fit(idata) else xr.Dataset()
    if var not in summary.data_vars:
        return bands_of(draws_of(idata, var), level)
    if not math.isclose(level, kept := summary.attrs["level"]):
        raise ValueError(
            f"This summary-only fit holds intervals of level {kept:g} alone. "
            f"Pass level={kept:g}, or sample again with level={level:g}."
        )
    rows = summary[var].to_dataset("statistic")[["mean", "lower", "upper"]]
    return rows.assign_attrs(level=level, interval="equal-tailed")


def simbas(idata: Fit | xr.Dataset, var: str = "beta") -> xr.DataArray:
    """Return at each time the smallest alpha at which the band of level 1 - alpha excludes zero.

    Args:
        idata: A fit, or a forecast.
        var: The variable, as in `bands`.

    Returns:
        The simultaneous band scores, from 0 to 1, with the axes of one draw of `var`.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> dsp.simbas(fit, "trend").shape
        (100,)
    """
    draws = draws_of(idata, _or_main_path(idata, var))
    return _summaries(draws, level=1)["simbas"]  # Any level would do, and this one is quickest.


def gbpv(idata: Fit | xr.Dataset, var: str = "beta") -> xr.DataArray:
    """Return each coefficient's global Bayesian p-value, which is small if it ever leaves zero.

    Args:
        idata: A fit, or a forecast.
        var: The variable, as in `bands`.

    Returns:
        The least of its `simbas` over time: one number for each coefficient, or one for a trend.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> float(dsp.gbpv(fit, "trend")) < 0.05
        True
    """
    scores = simbas(idata, var)
    return scores.min(_path_axes(scores)).rename("gbpv")


def bands_of(draws: xr.DataArray, level: float) -> xr.Dataset:
    """Return the result of `bands` for any array whose first axes are chain and draw."""
    return _summaries(draws, level).drop_vars("simbas").assign_attrs(level=level, interval="HPD")


def _summaries(draws: xr.DataArray, level: float) -> xr.Dataset:
    """Return the `_SUMMARIES` of the path of each coefficient or series, labelled as a draw is."""
    path = _path_axes(draws)
    rows = xr.apply_ufunc(
        lambda paths: _summaries_of_path(paths, level),
        draws,
        input_core_dims=[["chain", "draw", *path]],
        output_core_dims=[path] * len(_SUMMARIES),
        output_dtypes=[float] * len(_SUMMARIES),
        vectorize=True,
        keep_attrs=True,  # Those of the times hold their zone or their period.
    )
    return xr.Dataset(dict(zip(_SUMMARIES, rows, strict=True))).transpose(*draws.dims[2:])


def _summaries_of_path(paths: np.ndarray, level: float) -> tuple[np.ndarray, ...]:
    """Return the `_SUMMARIES` of draws (chain, draw, time), or of those of a scalar."""
    count = math.prod(paths.shape[:2])
    inside = max(1, math.ceil(level * count - 1e-9))
    by_time, pointwise, extremes = np.moveaxis(np.atleast_3d(paths), 2, 0), [], np.zeros(count)
    for times in np.array_split(by_time, paths.size // _BLOCK_SIZE + 1):
        block = np.array(times, float, order="C").reshape(-1, count)
        ends = _shortest_intervals(block, inside)
        pointwise.append([*ends, *_standardise(block)])
        extremes = np.maximum(extremes, np.abs(block).max(axis=0, initial=0))
    lower, upper, mean, sd = np.hstack(pointwise).reshape(4, *paths.shape[2:])
    extremes.sort()
    half_width = extremes[inside - 1] * sd
    distances = np.divide(np.abs(mean), sd, out=np.where(mean == 0, 0, np.inf), where=sd > 0)
    scores = 1 - np.searchsorted(extremes, distances) / count
    return mean, lower, upper, mean - half_width, mean + half_width, scores


def _shortest_intervals(block: np.ndarray, inside: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the shortest interval that holds `inside` values of each row."""
    if inside == block.shape[1]:
        return block.min(axis=1), block.max(axis=1)
    ordered = np.sort(block)
    lower, upper = ordered[:, : block.shape[1] - inside + 1], ordered[:, inside - 1 :]
    best = np.arange(len(block)), (upper - lower).argmin(axis=1)
    return lower[best], upper[best]


def _standardise(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standardise each row in place, and return the means and the sds that the rows had."""
    # Subtracting one draw gives a constant exactly no spread, and avoids cancellation.
    origin = block[:, 0].copy()
    block -= origin[:, None]
    centre = block.mean(axis=1)
    block -= centre[:, None]
    sd = np.sqrt(np.einsum("ts,ts->t", block, block) / max(block.shape[1] - 1, 1))
    # A point that moves only in its last digit must not widen the band at all the others.
    sd = np.where(sd > 0, np.maximum(sd, 4 * np.spacing(np.abs(origin))), 0)
    block /= np.where(sd > 0, sd, 1)[:, None]
    return origin + centre, sd


def _path_axes(array: xr.DataArray) -> list[str]:
    """Name the axis, if any, over which a band is simultaneous: time, or what stands for it."""
    if "time" in array.dims:
        return ["time"]
    unordered = "chain", "draw", "coef", "covariate", "kind", "series"
    return [dim for dim in map(str, array.dims) if not dim.endswith(unordered)][:1]


def _or_main_path(idata: Fit | xr.Dataset, var: str) -> str:
    """Replace the default "beta" by the path that a model without a beta names in its place."""
    return getattr(idata, "attrs", {}).get("main_path", var) if var == "beta" else var

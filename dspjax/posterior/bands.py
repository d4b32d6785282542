"""Pointwise intervals, simultaneous credible bands, and the scores that invert the bands.

With m_t and s_t the mean and sd of the draws, let M = max_t |beta_t - m_t| / s_t in each draw. The
band is m_t +- c s_t, where c is the `level` quantile of M (Ruppert, Wand and Carroll, 2003). The
simultaneous band score (SimBaS) is Pr(M >= |m_t| / s_t), and the global Bayesian p-value (GBPV) is
its minimum over t (Meyer et al., 2015).
"""

import itertools
import math
import numbers
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.contents import has_named_terms
from dspjax.posterior.gaps import draws_on_whole_grid

_BLOCK_SIZE = 2**20
"""The draws are copied in blocks of about this many numbers, so that memory stays small."""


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
    summary = _groups(idata).get("summary", xr.Dataset())
    var = _signal_for_beta(idata, var)
    if var not in summary.data_vars:
        return bands_of(draws_of(idata, var), level)
    if not math.isclose(level, kept := summary.attrs["level"]):
        raise ValueError(
            f"This summary-only fit holds intervals of level {kept:g} alone. "
            f"Pass level={kept:g}, or sample again with level={level:g}."
        )
    rows = {
        name: summary[var].sel(statistic=name, drop=True) for name in ("mean", "lower", "upper")
    }
    return xr.Dataset(rows, attrs={"level": level, "interval": "equal-tailed"})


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
    draws = draws_of(idata, _signal_for_beta(idata, var))
    scores = np.empty(draws.shape[2:])
    for where, paths in _each_path(draws):
        mean, sd, extremes = _spread(paths)
        distances = np.divide(np.abs(mean), sd, out=np.where(mean == 0, 0, np.inf), where=sd > 0)
        nearer = np.searchsorted(extremes, distances)
        scores[where] = (1 - nearer / len(extremes)).reshape(scores[where].shape)
    return _labelled_like_a_draw(draws, scores).rename("simbas")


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
    count = draws.sizes["chain"] * draws.sizes["draw"]
    inside = max(1, math.ceil(level * count - 1e-9))
    names = "mean", "lower", "upper", "band_lower", "band_upper"
    rows = np.empty((len(names), *draws.shape[2:]))
    for where, paths in _each_path(draws):
        mean, sd, extremes = _spread(paths)
        half_width, own = extremes[inside - 1] * sd, rows[:, *where]
        found = [mean, *_shortest_intervals(paths, inside), mean - half_width, mean + half_width]
        own[...] = np.reshape(found, own.shape)
    arrays = {n: _labelled_like_a_draw(draws, row) for n, row in zip(names, rows, strict=True)}
    return xr.Dataset(arrays, attrs={"level": level, "interval": "HPD"})


def draws_of(idata: Fit | xr.Dataset, var: str) -> xr.DataArray:
    """Return the draws of a variable of a fit or a forecast, with the axes chain and draw first."""
    groups = _groups(idata)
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


def check_level(level: float) -> None:
    """Refuse a `level` that cannot be the probability of an interval."""
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, but it is {level!r}.")


def check_probability(min_probability: float) -> None:
    """Refuse a `min_probability` that is not a positive probability."""
    if not 0 < min_probability <= 1:
        raise ValueError(f"min_probability must lie in (0, 1], but it is {min_probability!r}.")


class _Spread(NamedTuple):
    """The posterior mean and sd of a path at each time, and the sorted draws of the maximum M."""

    mean: np.ndarray
    sd: np.ndarray
    extremes: np.ndarray


def _spread(paths: np.ndarray) -> _Spread:
    mean, sd = np.empty((2, paths.shape[2]))
    extremes = np.zeros(paths.shape[0] * paths.shape[1])
    for times, block in _blocks(paths):
        # Subtracting one draw gives a constant exactly no spread, and avoids cancellation.
        origin = block[:, 0].copy()
        block -= origin[:, None]
        centre = block.mean(axis=1)
        block -= centre[:, None]
        mean[times] = origin + centre
        spread = np.sqrt(np.einsum("ts,ts->t", block, block) / max(block.shape[1] - 1, 1))
        # A point that moves only in its last digit must not widen the band at all the others.
        sd[times] = np.where(spread > 0, np.maximum(spread, 4 * np.spacing(np.abs(origin))), 0)
        block /= np.where(spread > 0, sd[times], 1)[:, None]
        np.maximum(extremes, np.abs(block).max(axis=0), out=extremes)
    return _Spread(mean, sd, np.sort(extremes))


def _shortest_intervals(paths: np.ndarray, inside: int) -> np.ndarray:
    """Return the ends (2, time) of the shortest interval that holds `inside` draws at each time."""
    ends = np.empty((2, paths.shape[2]))
    for times, block in _blocks(paths):
        block.sort(axis=1)
        lower, upper = block[:, : block.shape[1] - inside + 1], block[:, inside - 1 :]
        best = np.arange(len(block)), (upper - lower).argmin(axis=1)
        ends[:, times] = lower[best], upper[best]
    return ends


def _blocks(paths: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield a few times of an array (chain, draw, time) at once, as a copy (time, draw)."""
    count = paths.shape[0] * paths.shape[1]
    width = max(1, _BLOCK_SIZE // count)
    for begin in range(0, paths.shape[2], width):
        times = slice(begin, begin + width)
        block = np.array(np.moveaxis(paths[..., times], 2, 0), float, order="C")
        yield times, block.reshape(-1, count)


def _each_path(draws: xr.DataArray) -> Iterator[tuple[tuple, np.ndarray]]:
    """Yield each coefficient's index within a draw, and its draws as (chain, draw, time)."""
    values, path_axes = draws.to_numpy(), _path_axes(draws)
    choices = [
        [slice(None)] if dim in path_axes else [slice(i, i + 1) for i in range(draws.sizes[dim])]
        for dim in draws.dims[2:]
    ]
    for slices in itertools.product(*choices):
        where: tuple = (*slices, ...)  # With the ellipsis, even a scalar is indexed as a view.
        yield where, values[:, :, *where].reshape(*values.shape[:2], -1)


def _path_axes(array: xr.DataArray) -> list[str]:
    """Name the axis, if any, over which a band is simultaneous: time, or what stands for it."""
    if "time" in array.dims:
        return ["time"]
    unordered = "chain", "draw", "coef", "covariate", "kind", "series"
    return [dim for dim in map(str, array.dims) if not dim.endswith(unordered)][:1]


def _labelled_like_a_draw(draws: xr.DataArray, values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values, draws.isel(chain=0, draw=0, drop=True).coords, draws.dims[2:])


def _signal_for_beta(idata: Fit | xr.Dataset, var: str) -> str:
    """Replace the default "beta" by "signal" for an `Additive` fit, which has no beta."""
    return "signal" if var == "beta" and has_named_terms(getattr(idata, "attrs", {})) else var


def _groups(idata: Fit | xr.Dataset) -> dict[str, xr.Dataset]:
    return {"posterior": idata} if isinstance(idata, xr.Dataset) else groups_of(idata)

"""Pointwise intervals, simultaneous bands, and the scores that invert the bands.

With m_t and s_t the mean and sd of the draws, let M = max_t |beta_t - m_t| / s_t in each draw. The
band is m_t +- c s_t, where c is the `level` quantile of M (Ruppert, Wand and Carroll, 2003). SimBaS
is P_t = Pr(M >= |m_t| / s_t), and the GBPV is its minimum over t (Meyer et al., 2015).
"""

import math
import numbers
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.gaps import draws_on_whole_grid

_BLOCK = 2**20  # numbers copied at a time


def bands(idata: Fit, var: str = "beta", *, level: float = 0.95) -> xr.Dataset:
    """Summarise the draws of a variable at each time.

    The band holds a whole path with probability `level`, one coefficient at a time. "y" is the
    posterior predictive. A summary-only fit has equal-tailed intervals and no band.

    Returns:
        `mean`, the HPD interval `lower` to `upper`, and the band `band_lower` to `band_upper`.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> trend = dsp.bands(fit, "trend", level=0.9)
        >>> bool(trend["upper"].sel(time=1920) < trend["lower"].sel(time=1880))
        True
    """
    check_level(level)
    var = main_path(idata, var)
    summary = _groups(idata).get("summary", xr.Dataset())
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


def simbas(idata: Fit, var: str = "beta") -> xr.DataArray:
    """At each time, the smallest alpha at which the band of level 1 - alpha excludes zero.

    Returns:
        Scores from 0 to 1, with the axes of one draw of `var`.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> dsp.simbas(fit, "trend").shape
        (100,)
    """
    draws = draws_of(idata, main_path(idata, var))
    scores = np.empty(draws.shape[2:])
    for where, paths in _paths(draws):
        mean, sd, extremes = _spread(paths)
        distances = np.divide(np.abs(mean), sd, out=np.where(mean == 0, 0, np.inf), where=sd > 0)
        nearer = np.searchsorted(extremes, distances)
        scores[where] = (1 - nearer / len(extremes)).reshape(scores[where].shape)
    return _like(draws, scores).rename("simbas")


def gbpv(idata: Fit, var: str = "beta") -> xr.DataArray:
    """The global Bayesian p-value of each coefficient: small if it is not zero at some time.

    Returns:
        The least of its `simbas` over time: one number for each coefficient, or one for a trend.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> float(dsp.gbpv(fit, "trend")) < 0.05
        True
    """
    scores = simbas(idata, var)
    return scores.min(_along(scores)).rename("gbpv")


def bands_of(draws: xr.DataArray, level: float) -> xr.Dataset:
    """`bands` for any array that starts with the axes chain and draw."""
    count = draws.sizes["chain"] * draws.sizes["draw"]
    inside = max(1, math.ceil(level * count - 1e-9))
    rows = np.empty((5, *draws.shape[2:]))
    for where, paths in _paths(draws):
        mean, sd, extremes = _spread(paths)
        reach, own = extremes[inside - 1] * sd, rows[:, *where]
        found = [mean, *_shortest_intervals(paths, inside), mean - reach, mean + reach]
        own[...] = np.reshape(found, own.shape)
    names = "mean", "lower", "upper", "band_lower", "band_upper"
    arrays = {name: _like(draws, row) for name, row in zip(names, rows, strict=True)}
    return xr.Dataset(arrays, attrs={"level": level, "interval": "HPD"})


def draws_of(idata: Fit, var: str) -> xr.DataArray:
    """The draws of a variable of a fit or of a forecast, with chain and draw first."""
    groups = _groups(idata)
    drawn = {
        name: draws
        for group in ("posterior_predictive", "posterior")
        for name, draws in groups.get(group, xr.Dataset()).items()
        if "draw" in draws.dims
    }
    if var in drawn:
        is_split = var == "y" and "y" in groups.get("posterior_predictive", ())
        draws = draws_on_whole_grid(groups, "posterior_predictive") if is_split else drawn[var]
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


def main_path(idata: Fit, var: str) -> str:
    """An `Additive` model has no beta, and its signal stands in."""
    is_additive = getattr(idata, "attrs", {}).get("model") == "Additive"
    return "signal" if var == "beta" and is_additive else var


def check_level(level: Any) -> None:
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, but it is {level!r}.")


class _Spread(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray
    extremes: np.ndarray
    """M of every draw, sorted."""


def _spread(paths: np.ndarray) -> _Spread:
    mean, sd = np.empty((2, paths.shape[2]))
    extremes = np.zeros(paths.shape[0] * paths.shape[1])
    for part, block in _blocks(paths):
        # Measured from one draw, a constant has exactly no spread, and an offset costs no digits.
        origin = block[:, 0].copy()
        block -= origin[:, None]
        centre = block.mean(axis=1)
        block -= centre[:, None]
        mean[part] = origin + centre
        spread = np.sqrt(np.einsum("ts,ts->t", block, block) / max(block.shape[1] - 1, 1))
        # A point that moves only in its last digit must not widen the band at all the others.
        sd[part] = np.where(spread > 0, np.maximum(spread, 4 * np.spacing(np.abs(origin))), 0)
        block /= np.where(spread > 0, sd[part], 1)[:, None]
        np.maximum(extremes, np.abs(block).max(axis=0), out=extremes)
    return _Spread(mean, sd, np.sort(extremes))


def _shortest_intervals(paths: np.ndarray, inside: int) -> np.ndarray:
    ends = np.empty((2, paths.shape[2]))
    for part, block in _blocks(paths):
        block.sort(axis=1)
        lower, upper = block[:, : block.shape[1] - inside + 1], block[:, inside - 1 :]
        best = np.arange(len(block)), (upper - lower).argmin(axis=1)
        ends[:, part] = lower[best], upper[best]
    return ends


def _blocks(paths: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Copies of a few times each, of shape (time, draw)."""
    count = paths.shape[0] * paths.shape[1]
    width = max(1, _BLOCK // count)
    for begin in range(0, paths.shape[2], width):
        part = slice(begin, begin + width)
        yield (
            part,
            np.array(np.moveaxis(paths[..., part], 2, 0), float, order="C").reshape(-1, count),
        )


def _paths(draws: xr.DataArray) -> Iterator[tuple[tuple, np.ndarray]]:
    """For each coefficient, its index in one draw and its draws, of shape (chain, draw, time)."""
    values, along = draws.to_numpy(), _along(draws)
    choices = [
        [slice(None)] if dim in along else [slice(i, i + 1) for i in range(draws.sizes[dim])]
        for dim in draws.dims[2:]
    ]
    for picks in np.ndindex(*map(len, choices)):
        where = (*(choice[i] for choice, i in zip(choices, picks, strict=True)), ...)
        yield where, values[:, :, *where].reshape(*values.shape[:2], -1)


def _along(array: xr.DataArray) -> list[str]:
    """The axis over which a band is simultaneous, if there is one: time, or what stands for it."""
    dims = [str(dim) for dim in array.dims]
    others = [
        dim
        for dim in dims
        if not dim.endswith(("chain", "draw", "coef", "covariate", "kind", "series"))
    ]
    return ["time"] if "time" in dims else others[:1]


def _like(draws: xr.DataArray, values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values, draws.isel(chain=0, draw=0, drop=True).coords, draws.dims[2:])


def _groups(idata: Fit) -> dict[str, xr.Dataset]:
    return {"posterior": idata} if isinstance(idata, xr.Dataset) else groups_of(idata)

"""Change points, read from the draws of a path, so that any prior and any noise will do.

A shrinkage prior leaves no difference at exactly zero, and shares one shift among the times at
which it may have come. So differences are summed over windows of many widths. In one draw a window
shifts if its sum stands far out from the differences around it. Its probability is the share of
draws that shift one way less the share that shift the other, which cancels symmetric wandering.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import median_filter

from dspjax.posterior.arviz_compat import Fit, groups_of, is_gibbs
from dspjax.posterior.labels import labels_of
from dspjax.posterior.panel_changes import panel_changes
from dspjax.posterior.recipe import model_of
from dspjax.posterior.shocks import additive_changes, check_probability

_KINDS = ("level", "slope", "curvature")
_MOST_DRAWS = 2000
_WIDTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_WIDEST_JUMP = 8
"""Above order 1, a level that moves more slowly than this has two changes of slope."""
_CONTRAST = 6
"""How many times as large as the steps around it a single step must be."""
_COST_OF_DOUBLING = 0.02
"""The probability that a window twice as wide must add."""
_CLEAR = 0.9
"""A shift of this probability keeps its own row, however near another it lies."""
_FRINGE = 8
"""The steps to each side of a shift within which a doubtful one is a part of it."""


class Shift(NamedTuple):
    """In the differences from `start` to before `stop`, and most likely at `peak`."""

    start: int
    stop: int
    peak: int
    probability: float
    size: float


def changepoints(
    idata: Fit, var: str = "beta", *, min_probability: float = 0.5, model: Any = None
) -> pd.DataFrame:
    """Find the abrupt shifts that have at least `min_probability`.

    Coefficients add the column `coef`, and several series `series`. Above order 1, `kind` says
    whether `size` is a change of "level", "slope" or "curvature". A doubtful shift within 8 steps
    of a likelier one is a part of it. A model with parts of your own may be needed as `model`.
    Of a `Gibbs` sampler, `var` is any recorded path, and is read for shifts in its level.

    An `Additive` fit's changes are read from its shocks, and `var` may name one term. They have a
    `kind`, a `term`, and 95% intervals such as `time_lower` to `time_upper`. So have a
    `Panel`'s, whose `series` is "all" for a shared change. Their sizes are on the terms' scale.

    Returns:
        A row for each shift: the first `time` of the new regime, `probability` and `size`.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> dsp.changepoints(fit)["time"].tolist()
        [1899]
    """
    check_probability(min_probability)
    if idata.attrs.get("model") == "Panel":
        return panel_changes(idata, model_of(idata, model), min_probability)
    if idata.attrs.get("model") == "Additive":
        term = None if var == "beta" else var.removesuffix("_beta")
        return additive_changes(idata, model_of(idata, model), term, min_probability)
    paths = _paths(idata, var)
    order, times = max(_order(idata, var, model), 1), labels_of(paths, str(paths.dims[2]))
    axes = {
        "series" if dim == "series" else "coef": paths[dim].to_numpy() for dim in paths.dims[3:]
    }
    draws = paths.to_numpy().reshape(math.prod(paths.shape[:2]), len(times), -1)
    draws = draws[:: -(-len(draws) // _MOST_DRAWS)]
    rows = sorted(
        (shift.peak, j, shift.probability, shift.size, kind)
        for j in range(draws.shape[2])
        for kind, shift in _shifts_of_every_kind(draws[:, :, j], order, min_probability)
    )
    at, path, probability, size, kind = np.reshape(rows, (-1, 5)).T
    table = {"time": times[at.astype(int)], "probability": probability, "size": size}
    places = np.unravel_index(path.astype(int), paths.shape[3:] or 1)
    table |= {dim: names[place] for (dim, names), place in zip(axes.items(), places, strict=False)}
    if order > 1:
        table["kind"] = np.array(_KINDS)[kind.astype(int)]
    return pd.DataFrame(table)


def _paths(idata: Fit, var: str) -> xr.DataArray:
    posterior = groups_of(idata).get("posterior", xr.Dataset())
    paths = [str(name) for name in posterior.data_vars if str(name).endswith("beta")]
    if is_gibbs(idata):
        paths = [str(name) for name, draws in posterior.items() if draws.ndim in (3, 4)]
    if var not in paths:
        cure = f"Choose from {', '.join(paths)}." if paths else "Sample without summary_only, "
        raise ValueError(
            f"Change points need the draws of a path, and this fit has none named {var!r}. "
            + (cure if paths else cure + "and with 'beta' in keep.")
        )
    if posterior[var].dims[:2] != ("chain", "draw"):
        raise ValueError(f"{var} has lost its chain or draw axis. Pass the whole fit.")
    return posterior[var]


def _order(idata: Fit, var: str, model: Any) -> int:
    if is_gibbs(idata):
        return 1
    if var == "beta" and model is None and "order" in idata.attrs:
        return int(idata.attrs["order"])
    return next(c.order for c in model_of(idata, model).components if c.prefix + "beta" == var)


def _shifts_of_every_kind(
    draws: np.ndarray, order: int, least: float
) -> Iterator[tuple[int, Shift]]:
    """Jumps come first, since a jump is also two opposite changes of slope."""
    length = draws.shape[1]
    rounding = 64 * np.finfo(float).eps * np.median(np.abs(draws))
    free = np.ones(length, bool)
    for kind in range(order):
        # Entry t is the change that arrives at t.
        sparse = kind == order - 1
        steps = np.diff(draws, kind + 1)
        steps = np.pad(steps, ((0, 0), (kind + 1, 0)), "constant" if sparse else "edge")
        free[: kind + 1] = False
        for shift in _shifts(steps, free.copy(), least, rounding, sparse=sparse):
            margin = shift.stop - shift.start + 1
            free[max(shift.start - margin, 0) : shift.stop + margin] = False
            yield kind, shift


def _shifts(
    steps: np.ndarray, free: np.ndarray, least: float, rounding: float, *, sparse: bool
) -> list[Shift]:
    """The likeliest windows that lie within `free` and do not overlap.

    The shrunk differences are `sparse`. Lower ones have bends and plateaus, even at the ends.
    """
    totals = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
    mean = steps.mean(axis=0)
    widest = max(len(mean) // 6, 1) if sparse else _WIDEST_JUMP
    bends = 0 if sparse else median_filter(np.abs(np.gradient(mean)), 21, mode="mirror")
    candidates = []
    for width in (width for width in _WIDTHS if width <= min(widest, len(mean))):
        around, middle = 4 * width + 17, slice(width // 2, width // 2 + len(mean) - width + 1)
        drift = median_filter(mean, around, mode="mirror")
        ordinary = median_filter(np.abs(steps - drift).mean(axis=0), around, mode="mirror")
        # A smooth swing leaves its drift for a while, but at no more than its usual pace.
        pace = median_filter(np.abs(mean), around, mode="mirror")
        bar = _CONTRAST * width**0.25 * ordinary + 2 * (width - 1) * pace
        if not sparse:  # Near an end the drift is ambiguous: a plateau may be a new slope.
            bar += 2 * width * np.abs(drift - median_filter(mean, around, mode="nearest"))
        bar = (bar + width * (around / 2 * bends + rounding))[middle]
        sums = totals[:, width:] - totals[:, :-width] - np.convolve(drift, np.ones(width), "valid")
        balance = np.mean(sums > bar, axis=0) - np.mean(sums < -bar, axis=0)
        for start in np.flatnonzero(np.abs(balance) >= least).tolist():
            window, sign = slice(start, start + width), np.sign(balance[start])
            peak = start + int(np.argmax(sign * (mean[window] - drift[window])))
            size = np.median(sums[sign * sums[:, start] > bar[start], start])
            candidates.append(Shift(start, start + width, peak, abs(balance[start]), size))

    def merit(shift: Shift) -> tuple[float, float]:
        cost = _COST_OF_DOUBLING * np.log2(shift.stop - shift.start)
        return shift.probability - cost, abs(shift.size)

    chosen = []
    for shift in sorted(candidates, key=merit, reverse=True):
        if free[shift.start : shift.stop].all():
            free[shift.start : shift.stop] = False
            chosen.append(shift)
    drift = median_filter(mean, 21, mode="mirror")
    return _with_fringes(_joined(sorted(chosen), totals), steps - drift)


def _joined(shifts: list[Shift], totals: np.ndarray) -> list[Shift]:
    """A shift that takes a few steps in a row is one shift."""
    joined: list[Shift] = []
    for shift in shifts:
        last = joined[-1] if joined else None
        touches = last and (shift.peak == last.stop or last.peak == shift.start - 1)
        if last and touches and last.size * shift.size > 0:
            size = np.median(totals[:, shift.stop] - totals[:, last.start])
            peak = max(last, shift, key=lambda one: one.probability * abs(one.size)).peak
            probability = max(last.probability, shift.probability)
            joined[-1] = Shift(last.start, shift.stop, peak, probability, size)
        else:
            joined.append(shift)
    return joined


def _with_fringes(shifts: list[Shift], steps: np.ndarray) -> list[Shift]:
    """Shrinkage relaxes beside a jump, so the path may take it in two stages, or overshoot."""

    def is_one(main: Shift, other: Shift) -> bool:
        is_near = abs(main.peak - other.peak) <= _FRINGE
        is_return = other.size / main.size < -0.5  # the far side of a spike
        return is_near and other.probability < _CLEAR and not is_return

    while True:
        pairs = [
            sorted(pair, key=lambda one: (one.probability, abs(one.size)), reverse=True)
            for pair in itertools.pairwise(shifts)
        ]
        pairs = [pair for pair in pairs if is_one(*pair)]
        if not pairs:
            return shifts
        main, other = min(pairs, key=lambda pair: abs(pair[0].peak - pair[1].peak))
        start, stop = min(main.start, other.start), max(main.stop, other.stop)
        # The size is given that there is a shift, so it comes from the draws that shift most.
        sums = np.sign(main.size) * steps[:, start:stop].sum(axis=1)
        size = np.sign(main.size) * np.quantile(sums, 1 - main.probability / 2)
        whole = main._replace(start=start, stop=stop, size=size)
        shifts = [whole if one is main else one for one in shifts if one is not other]

"""The changes in a fit of one series that is a sum of named terms, read from each term's shocks.

Shocks are the innovations that a shrinkage prior governs. A change counts only if it can be seen in
y. So it must be at least half of the noise's sd, and at least a quarter of the typical change of y
(`Term.step`), however small the noise. That least size is called the floor.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dspjax.errors import Either, Message
from dspjax.models.changes.shocks import (
    MARGIN,
    SLOPE_TIMES,
    Change,
    Row,
    Shocks,
    as_row,
    as_table,
    find_changes,
    kinds_of,
    thinned_draws,
)
from dspjax.models.changes.windows import differences_of
from dspjax.models.one_series import OneSeries
from dspjax.observation.transform import in_units_of
from dspjax.terms import Regression, Term
from dspjax.variables import flat

if TYPE_CHECKING:
    import xarray as xr

_FEWEST_DRAWS, _MOST_DRAWS, _MOST_NUMBERS = 200, 2000, 10**7
"""The draws are thinned to about this many numbers in a path, within these counts of draws."""
_SHARE_OF_NOISE, _SHARE_OF_TYPICAL_CHANGE = 0.5, 0.25
_COUNT_NOISE_SD = 0.3
"""This stands for the noise's sd on the log or logit scale of counts, which have no sigma."""
_LEAST_LOG_SD_CHANGE = np.log(1.5)
_LASTING_SHARE = 0.25
"""A change of slope lasts if the path's move after the window is this share of that within it."""
_WIDEST_LEVEL_SHIFT = 11
"""Over a wider window, the slope from before it says nothing of where the path would have been."""
_ECHO_SHARE, _ECHO_TIMES = 0.05, 8
"""A change under this share of a level shift, and within this many points of it, is part of it."""
_COLUMNS = ["time", "probability", "size", "kind", "time_lower", "time_upper"]
_COLUMNS += ["size_lower", "size_upper", "term"]


def term_changes(
    groups: Mapping[str, xr.Dataset],
    times: pd.Index,
    model: OneSeries,
    term: str | None,
    min_probability: float,
) -> pd.DataFrame:
    """Return the table of `changepoints` for one term, for "sigma", or with None for all."""
    if term not in (None, "sigma", *model.contributions):
        raise ValueError(f"This fit has no term {term!r}. It has {', '.join(model.contributions)}.")
    try:
        posterior = groups["posterior"]
        most = np.clip(_MOST_NUMBERS // posterior.sizes["time"], _FEWEST_DRAWS, _MOST_DRAWS)
        posterior = thinned_draws(posterior, most)
        rows = [
            _row_in_units_of_y(change, posterior, model)
            for rivals in _rival_shocks(posterior, model, term)
            for change in _with_brief_slopes_as_levels(
                find_changes(rivals, min_probability), posterior
            )
        ]
    except KeyError as error:
        raise ValueError(
            Message(
                "Change points need draws that this fit does not keep. ",
                Either(
                    "Sample again without keep= and summary_only, and pass the whole fit.",
                    "Fit again without --summary-only.",
                ),
            )
        ) from error
    columns = [*_COLUMNS, "coef"] if model.predictors else _COLUMNS
    return as_table(_without_echoes(rows), columns, times)


def _rival_shocks(
    posterior: xr.Dataset, model: OneSeries, only: str | None
) -> Iterator[list[Shocks]]:
    """Yield the shocks of each term and of the noise, in groups that could explain one change."""
    names = ["sigma", *(f"{term.prefix}sd" for term in model.components if term.is_error)]
    if sds := [flat(posterior[name]) for name in names if name in posterior]:
        noise_sd = np.sqrt(sum(sd**2 for sd in sds))
        visible = _SHARE_OF_TYPICAL_CHANGE * model.components[0].step * model.scale
    else:
        noise_sd, visible = _COUNT_NOISE_SD, 0.0
    floor = np.maximum(_SHARE_OF_NOISE * noise_sd, visible)
    for term in model.components:
        if term.prior is not None and not term.is_error and only in (None, term.name):
            yield from _shocks_of_term(term, posterior, floor, float(model.scale))
    if only in (None, "sigma") and "sigma" in posterior and "time" in posterior["sigma"].dims:
        log_sds = np.log(np.hypot(flat(posterior["sigma"]), visible))
        yield [Shocks("variance", "sigma", differences_of(log_sds), _LEAST_LOG_SD_CHANGE)]


def _shocks_of_term(
    term: Term, posterior: xr.Dataset, floor: np.ndarray, scale: float
) -> Iterator[list[Shocks]]:
    """Yield one term's groups of shocks. `floor` is for a level, and `scale` standardises y."""

    def column(name: str, j: int) -> np.ndarray:
        draws = posterior[term.prefix + name]
        return flat(draws[..., j] if term.shock_shape or name == "beta" else draws)

    def background(j: int) -> np.ndarray | float:
        return column("background", j) if f"{term.prefix}background" in posterior else 0.0

    if isinstance(term, Regression):
        units = np.asarray(term.scale) / scale  # of each coefficient, for a unit of the signal
        for j in term.varying:
            own_floor = floor * units[j] / SLOPE_TIMES ** (term.order - 1)
            shocks = differences_of(column("beta", j), term.order)
            yield [Shocks("coefficient", term.name, shocks, own_floor, coef=term.names[j])]
    else:
        yield [
            Shocks(kind, term.name, column("shock", j), floor, background(j))
            for j, kind in enumerate(kinds_of(term))
        ]


def _with_brief_slopes_as_levels(changes: Iterable[Change], posterior: xr.Dataset) -> list[Change]:
    """List a change of slope as a level shift if the path soon resumes its earlier slope.

    A damped slope can make a level shift in this way. One that is listed already is not repeated.
    """
    distinct: dict[tuple[int, str], Change] = {}
    for change in changes:
        if change.shocks.kind == "slope":
            change = _as_level_shift(change, posterior) or change
        distinct.setdefault((change.start, change.shocks.kind), change)
    return list(distinct.values())


def _as_level_shift(change: Change, posterior: xr.Dataset) -> Change | None:
    """Return a change of slope as a level shift, or None if it lasts or that cannot be told."""
    if change.stop - change.start > _WIDEST_LEVEL_SHIFT:
        return None
    # Windows of several widths are about equally likely, so the verdict must not turn on which won.
    time = int(np.median(change.times_and_sizes()[0]))
    change = change._replace(stop=max(change.stop, time + SLOPE_TIMES - MARGIN))
    first, stop = change.start - MARGIN, change.stop + MARGIN
    if first <= 1 or stop + SLOPE_TIMES > change.shocks.draws.shape[1]:
        return None
    differences = differences_of(flat(posterior[change.shocks.term]))
    earlier_slope = differences[:, 1:first][:, -SLOPE_TIMES:].mean(axis=1, keepdims=True)
    excess = differences - earlier_slope
    during = np.median(excess[change.holds, first:stop].sum(axis=1))
    after = np.median(excess[change.holds, stop : stop + SLOPE_TIMES].sum(axis=1))
    if abs(after) >= _LASTING_SHARE * abs(during):
        return None
    return change._replace(shocks=change.shocks._replace(kind="level", draws=excess))


def _row_in_units_of_y(change: Change, posterior: xr.Dataset, model: OneSeries) -> Row:
    """Summarise a change. Under a transform, its size is taken at the level from before it."""
    kind, (times, sizes) = change.shocks.kind, change.times_and_sizes()
    if kind == "variance":  # It was found in log sigma, and is reported in sigma.
        differences = differences_of(flat(posterior["sigma"]))
        sizes = differences[change.holds, change.times_around].sum(axis=1)
    if model.power is not None and kind != "coefficient":
        # Beside predictors, the trend is the level at their zero, where y may never have been.
        trend_is_level = "trend" in posterior and not model.predictors
        before = times - 1
        if kind == "level" and trend_is_level:  # A gradual shift starts before its window.
            before = np.full_like(times, max(change.start - MARGIN - 1, 0))
        level = flat(posterior["trend" if trend_is_level else "signal"])[change.holds, before]
        sizes = in_units_of(posterior.attrs, level + sizes) - in_units_of(posterior.attrs, level)
    return as_row(change, times, sizes)


def _without_echoes(rows: list[Row]) -> list[Row]:
    """Drop each tiny change that lies beside a huge level shift, where shrinkage relaxes."""

    def is_echo(row: Row, jump: Row) -> bool:
        times_of_effect = {"level": 1, "slope": SLOPE_TIMES}.get(row.kind, np.inf)
        is_near = row.term == jump.term and abs(row.time - jump.time) <= _ECHO_TIMES
        return is_near and times_of_effect * abs(row.size) < _ECHO_SHARE * abs(jump.size)

    jumps = [row for row in rows if row.kind == "level"]
    return [row for row in rows if not any(is_echo(row, jump) for jump in jumps)]

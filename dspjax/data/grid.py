"""The grid on which an index lies: evenly spaced times, of which the index may skip some.

Each rule below proposes a time interval and the grid position of every row, or None. The first
that fits wins. Rows keep their own labels (index entries), and only skipped times get new ones.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dspjax.data import limits
from dspjax.data.intervals import MONTH_UNITS, advance, day_in_month, usual_weekday, write_interval
from dspjax.data.labels import JITTER
from dspjax.data.notes import note
from dspjax.errors import Either, Message

Placement = tuple[np.ndarray, str]
"""This pairs the position of each row on the grid with the time interval of that grid."""

ROUNDING = 0.05
"""A label may lie this share of the time interval away from its grid point."""

_LOGGER_SECONDS = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1, 2, 5, 10, 15, 20, 30, 90])
_EVENLY = "or pass --no-time to space the rows evenly. In Python, dspjax.Spline fits any times."


def place_on_grid(labels: pd.Index, name: str) -> tuple[pd.Index, np.ndarray, str]:
    """Return the grid's labels, the position on it of each given label, and its time interval."""
    if not labels.is_monotonic_increasing:
        order = time_order(labels, name)
        index, rows, interval = place_on_grid(labels[order], name)
        return index, rows[order.argsort()], interval
    placement = next(filter(None, _proposals(labels)), None)
    if placement is None:
        cure = Either(
            "Fit uneven times with dspjax.Spline(y, x), or resample to a fixed interval.",
            f"Resample the rows to a fixed interval, {_EVENLY}",
        )
        raise ValueError(
            Message(f"The index of {name} is not evenly spaced: {_describe_gaps(labels)}. ", cure)
        )
    rows, interval = placement
    length = int(rows[-1]) + 1
    allowed = min(limits.MAX_LENGTH, max(limits.SMALL_GRID, limits.MAX_EXPANSION * len(rows)))
    if length > allowed:
        raise ValueError(
            Message(
                f"At an interval of {interval}, the {len(rows):,} rows of {name} span {length:,} "
                f"points, over the limit of {allowed:,}: {_describe_gaps(labels)}. Remove any "
                "stray time, ",
                Either("or fit uneven times with dspjax.Spline(y, x).", _EVENLY),
            )
        )
    rows = rows.astype(np.int64)
    return _fill(labels, rows, interval), rows, interval


def time_order(labels: pd.Index, name: str) -> np.ndarray:
    """Return the positions that put distinct labels oldest first, with a note if any row moves."""
    if labels.is_monotonic_increasing:
        return np.arange(len(labels))
    i = np.argmax(labels[1:] < labels[:-1])
    disorder = f"{labels[i + 1]} comes after {labels[i]}"
    # An unnamed numeric index may be the row numbers of a frame that was sorted on purpose.
    if labels.dtype.kind in "iuf" and labels.name is None:
        raise ValueError(
            f"The index of {name} is not sorted: {disorder}. If it holds times, use "
            ".sort_index(). If the rows are in the right order, use .reset_index(drop=True)."
        )
    note(f"Sorted the rows of {name} by time, since {disorder}.")
    return labels.argsort()


def _describe_gaps(labels: pd.Index) -> str:
    gaps = np.diff(labels.asi8 if labels.dtype.kind in "MmO" else labels.to_numpy())
    i, j = gaps.argmin(), gaps.argmax()
    return (
        f"the shortest gap is from {labels[i]} to {labels[i + 1]}, "
        f"the longest from {labels[j]} to {labels[j + 1]}"
    )


def _fill(labels: pd.Index, rows: np.ndarray, interval: str) -> pd.Index:
    """Return the labels with new ones for the skipped times."""
    if rows[-1] + 1 == len(rows):
        return labels
    skipped = np.setdiff1d(np.arange(rows[-1]), rows, assume_unique=True)
    before = np.searchsorted(rows, skipped) - 1
    added = advance(labels, before, interval, skipped - rows[before])
    return labels.append(added)[np.argsort(np.concatenate([rows, skipped]), kind="stable")]


def _proposals(labels: pd.Index) -> Iterator[Placement | None]:
    if isinstance(labels, pd.PeriodIndex):
        yield _exact(labels.asi8, f"period {labels.freqstr}")
        yield labels.asi8 - labels.asi8[0], write_interval(1, f"period {labels.freqstr}")
    elif isinstance(labels, pd.DatetimeIndex):
        yield from _calendar_proposals(labels)
        yield from _elapsed_proposals(labels, "second")
        if labels.tz is not None:
            yield from _elapsed_proposals(labels.tz_localize(None), "clock second")
        if frequency := labels.freqstr or (len(labels) > 2 and pd.infer_freq(labels)):
            yield np.arange(len(labels)), write_interval(1, f"offset {frequency}")
    elif isinstance(labels, pd.TimedeltaIndex):
        yield from _elapsed_proposals(labels, "second")
    else:
        points = labels.to_numpy()
        if points.dtype.kind == "i" or len(points) == 1:
            yield _exact(points, "")
        yield _approximate(points.astype(np.float64) - points[0], "")


def _exact(points: np.ndarray, unit: str, ticks_per_unit: int = 1) -> Placement | None:
    """Place integers whose gaps are all multiples of the shortest."""
    gaps = np.diff(points)
    interval = int(gaps.min()) if gaps.size else ticks_per_unit
    if interval <= 0 or (gaps % interval).any():
        return None
    count = interval if ticks_per_unit == 1 else interval / ticks_per_unit
    return points // interval - points[0] // interval, write_interval(count, unit)


def _approximate(offsets: np.ndarray, unit: str) -> Placement | None:
    """Place points that lie within rounding of an even grid."""
    for guess in _likely_intervals(offsets):
        rows = _count_intervals(offsets, guess)
        if rows is not None:
            interval = offsets[-1] / rows[-1]
            if np.ptp(offsets - interval * rows) <= 2 * ROUNDING * interval:
                return rows, write_interval(interval, unit)
    return None


def _jittered(seconds: np.ndarray, unit: str) -> Placement | None:
    """Place the times of a logger with a round interval, whose gaps are off by a few seconds."""
    gaps = np.diff(seconds)
    for guess in _likely_intervals(seconds):
        options = np.append(_LOGGER_SECONDS, 60 * max(1, round(guess / 60)))
        interval = options[np.abs(np.log(options / guess)).argmin()]
        rows = _count_intervals(seconds, interval)
        if rows is not None and abs(seconds[-1] / rows[-1] - interval) <= ROUNDING * interval:
            error = np.abs(gaps - interval * np.diff(rows)).max()
            if error <= min(JITTER.total_seconds(), 0.4 * interval):
                return rows, write_interval(interval, unit)
    return None


def _likely_intervals(offsets: np.ndarray) -> list[float]:
    gaps = np.diff(offsets)
    typical = np.quantile(gaps, [0.5, 0.1, 0], method="lower")
    return [gaps[np.abs(gaps - gap) < gap / 2].mean() for gap in typical if gap > 0]


def _count_intervals(offsets: np.ndarray, interval: float) -> np.ndarray | None:
    # The counts stay floats, which cannot overflow before the length of the grid is checked.
    counts = np.round(np.diff(offsets) / interval)
    return np.append(0, np.cumsum(counts)) if counts.min() >= 1 else None


def _elapsed_proposals(times: pd.Index, unit: str) -> Iterator[Placement | None]:
    ticks = times.asi8
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[times.unit]
    yield _exact(ticks, unit, per_second)
    seconds = (ticks // per_second - ticks[0] // per_second) + ticks % per_second / per_second
    yield _jittered(seconds - seconds[0], unit)
    yield _approximate(seconds - seconds[0], unit)


def _calendar_proposals(times: pd.DatetimeIndex) -> Iterator[Placement | None]:
    """Try the calendar's grids, if there is at most a row a day, at about one time of day."""
    clock = times.tz_localize(None).to_numpy()
    dates = clock.astype("M8[D]")
    days = dates.astype(np.int64)
    if np.ptp(clock - dates) > np.timedelta64(1, "h") or (np.diff(days) < 1).any():
        return
    if len(days) == 1:
        yield _exact(days, "day")
    yield _monthly(dates, slack=0)
    if times.freqstr == "B" or (np.diff(days).min() == 1 and _skips_weekends(dates)):
        yield np.busday_count(dates[0], dates), write_interval(1, "business day")
    if (np.diff(days) % 7).any():
        yield _exact(days, "day")
    yield _weekly(dates)
    yield _monthly(dates, slack=4)


def _skips_weekends(dates: np.ndarray) -> bool:
    crosses_weekend = np.busday_count(dates[0], dates[-1]) < (dates[-1] - dates[0]).astype(int)
    return bool(crosses_weekend and np.is_busday(dates).all())


def _weekly(dates: np.ndarray) -> Placement | None:
    """Place dates on one weekday, from which a holiday may move a few rows by a day or two."""
    usual = usual_weekday(dates, dates)
    moved = np.abs(usual - dates).astype(np.int64)
    if moved.max() > 2 or np.mean(moved > 0) > 0.25:
        return None
    return _exact(usual.astype(np.int64) // 7, "week")


def _monthly(dates: np.ndarray, slack: int) -> Placement | None:
    """Place dates on one day of the month, from which a holiday may move a row by `slack` days."""
    months = dates.astype("M8[M]")
    moved = {
        unit: np.abs(day_in_month(dates, months, unit) - dates).astype(np.int64)
        for unit in MONTH_UNITS
    }
    unit = min(moved, key=lambda unit: moved[unit].sum())
    return _exact(months.astype(np.int64), unit) if moved[unit].max() <= slack else None

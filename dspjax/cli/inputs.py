"""From the file and the flags to the columns that are fitted. Nothing here imports JAX."""

import contextlib
import warnings
from argparse import Namespace
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.cli.arguments import SIDE_INPUTS
from dspjax.cli.messages import in_flags
from dspjax.data import as_series, find_column, index_by_time, read_table, room
from dspjax.data.arrays import known_numbers
from dspjax.data.limits import MAX_PREDICTORS
from dspjax.data.notes import counted, note
from dspjax.errors import Message, Option, OptionError

READING = (
    "sheet",
    "encoding",
    "delimiter",
    "header",
    "decimal",
    "date_order",
    "timezone",
    "missing",
    "frequency",
)
_FEWEST_PATHS = 4
"""Every fit keeps the draws of as many variables along time."""
_DATED = pd.DatetimeIndex, pd.PeriodIndex


class Inputs(NamedTuple):
    """The table, indexed by time, and the roles of its columns."""

    table: pd.DataFrame
    ys: list[str]
    xs: list[str]
    side: dict[str, str]
    """The column of each side input, such as the exposure."""
    static: list[str]

    @property
    def has_times(self) -> bool:
        return not isinstance(self.table.index, pd.RangeIndex) or self.table.index.name is not None

    def for_series(self, y: str) -> "Inputs":
        """Without the rows of other series, if all the times together have no grid."""
        table, others = self.table, [*self.xs, *self.side.values()]
        own = table[y].notna().to_numpy(copy=True)
        if own.all() or _has_grid(table.index):
            return self
        end = np.flatnonzero(own)[-1] + 1
        if others:  # Their future values are for a forecast.
            own[end:] = table[others].iloc[end:].notna().all(axis=1)
        if not own.all():
            note(
                f"Left out {counted(int(np.sum(~own)), 'row')} in which {y!r} is empty, since the "
                "times of all the rows together are not evenly spaced."
            )
        return self._replace(table=table[own])

    def until_last(self, y: str) -> pd.DataFrame:
        """The rows up to the last value of y. Those after it are the future."""
        return self.table.iloc[: np.flatnonzero(self.table[y].notna())[-1] + 1]

    def span(self, y: str) -> pd.DataFrame:
        """The rows from the first value of y to the last."""
        return self.until_last(y).iloc[np.flatnonzero(self.table[y].notna())[0] :]

    def y_and_X(self, y: str, rows: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame | None]:
        return rows[y], rows[self.xs] if self.xs else None


class _Reading(NamedTuple):
    table: pd.DataFrame
    every: pd.DataFrame
    """No rows, but every column, with those of the time."""
    notes: list[str]


def read_inputs(options: Namespace) -> Inputs:
    table, every, notes = _reading_for(options)

    def column(name: str) -> str:
        if (label := str(find_column(every, name))) not in table:
            raise ValueError(
                f"Column {label!r} was taken as the time. Pass --time with another, or --no-time."
            )
        return label

    def columns(given: list[str]) -> list[str]:
        return list(dict.fromkeys(map(column, names_in(given, every))))

    xs = columns(options.x)
    if len(xs) > MAX_PREDICTORS:
        raise ValueError(
            f"--x names {len(xs):,} columns, over the limit of {MAX_PREDICTORS:,}. "
            "Use fewer predictors."
        )
    side = {role: column(name) for role in SIDE_INPUTS if (name := getattr(options, role))}
    others = [*xs, *side.values()]
    ys = columns(options.y) or _series_in(table.drop(columns=others), every=options.all)
    if twice := [name for name in ys if name in others]:
        raise ValueError(f"Column {twice[0]!r} cannot explain itself. Name it with --y alone.")
    if len(ys) > 1 and not (options.checkpoint or options.summary_only):
        _check_room(table[ys], options)
    if options.holidays is not None and not isinstance(table.index, _DATED):
        raise OptionError(
            "Holidays need a column of dates, and none is taken as the time. Name one with ",
            Option("time"),
            ", or leave out ",
            Option("holidays"),
            ".",
        )
    # One bad series among several is reported later, and the others are fitted.
    for name in others + ys * (len(ys) == 1):
        check_numbers(table[name], notes)
    for text in notes:
        note(text)
    static = [_coefficient(name, table[xs]) for name in names_in(options.static or [], every)]
    return Inputs(table, ys, xs, side, static)


def _check_room(series: pd.DataFrame, options: Namespace) -> None:
    """Before a model is built for each of thousands of series."""
    values = int(series.notna().to_numpy().sum())
    if options.command != "impact":  # It fits only the times before its start.
        room.require(
            8 * _FEWEST_PATHS * options.chains * options.draws * values,
            f"The paths alone of {series.shape[1]:,} series",
            "Send the fits to disk with --checkpoint FOLDER, or fit fewer series.",
        )


def _reading_for(options: Namespace) -> _Reading:
    """A column that reshaping takes away can still be named, if it has a row for each time."""
    reading = _read(options, reshape=not options.no_reshape)
    if not (options.no_reshape or options.no_time or _has_series(reading.every, options)):
        with contextlib.suppress(ValueError):
            plain = _read(options, reshape=False)
            times = plain.table.index
            if times.name is not None and times.is_unique and _has_series(plain.table, options):
                return plain
    return reading


def _read(options: Namespace, *, reshape: bool) -> _Reading:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        settings = {name: getattr(options, name) for name in READING}
        every = read_table(options.file, reshape=reshape, **settings)
        table = index_by_time(every, False if options.no_time else options.time)
    notes = [in_flags(each.message) for each in caught if issubclass(each.category, UserWarning)]
    return _Reading(table, every.iloc[:0], notes)


def _has_series(table: pd.DataFrame, options: Namespace) -> bool:
    try:
        for name in names_in([*options.y, *options.x], table):
            find_column(table, name)
    except ValueError:
        return False
    return True


def check_numbers(column: pd.Series, notes: Iterable[str] = ()) -> None:
    """The reader's own note on a stray cell names its row and the cure."""
    if column.isna().all():
        raise ValueError(f"Column {column.name!r} is empty. Choose another.")
    if column.dtype.kind in "biuf":
        return
    if own := [text for text in notes if text.startswith(f"Column {column.name!r}, row")]:
        raise ValueError(own[0])
    cells = column.dropna()
    example = str(cells.iloc[_as_numbers(cells).isna().argmax()])
    cure = Message(", or pass ", Option("missing", example), " if it stands for a missing value")
    raise OptionError(
        f"Column {column.name!r} holds {example!r}, which is not a number. Choose another column",
        "" if any(map(str.isdigit, example)) else cure,  # One with a digit may be a true value.
        ".",
    )


def _series_in(table: pd.DataFrame, *, every: bool) -> list[str]:
    """A column with any number in it counts, or stray text would pass the choice to another."""
    usable = {str(k): v for k, v in table.items() if known_numbers(_as_numbers(v)).size}
    found = list(usable)
    idle = {name: why for name, column in usable.items() if (why := _why_no_series(column))}
    if idle and len(idle) < len(found):
        found = [name for name in found if name not in idle]
        passed = _first_few([f"{name!r} ({why})" for name, why in idle.items()])
        if len(found) == 1 or every:
            note(f"Took {quoted(found)} to fit, and passed over {passed}.")
    if len(found) > 1 and not every:
        # Where no column is taken as the time, the first may well be it.
        example = found[-1 if table.index.name is None else 0]
        raise OptionError(
            f"The columns {quoted(found)} all hold numbers. Choose what to fit, for example ",
            Option("y", example),
            ", or pass ",
            Option("all"),
            f" to fit all {len(found)}.",
        )
    if not found:
        for name in table.columns[:1]:
            check_numbers(table[name])
        raise ValueError("No column is left to fit. Check --time and --x, or try --delimiter.")
    return found


def _why_no_series(column: pd.Series) -> str | None:
    """Such as a station's number. Sorting the rows by time may have shuffled a counter."""
    if column.nunique() == 1:
        return "constant"
    numbers = _as_numbers(column).to_numpy(float, na_value=np.nan)
    runs_on = any((np.diff(numbers) == step).all() for step in (1, -1)) and numbers[0] % 1 == 0
    rows = np.arange(len(numbers))
    is_shuffled = any(np.array_equal(np.sort(numbers), first + rows) for first in (0, 1))
    return "it counts the rows" if len(numbers) > 2 and (runs_on or is_shuffled) else None


def _has_grid(times: pd.Index) -> bool:
    try:
        as_series(pd.Series(0.0, times))
    except ValueError:
        return False
    return True


def _as_numbers(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biuf":
        return column
    return pd.to_numeric(column.astype(str), errors="coerce")


def names_in(given: list[str], table: pd.DataFrame) -> list[str]:
    """Commas part names, unless the whole is the name of a column."""
    parts = (part for text in given for part in ([text] if text in table else text.split(",")))
    return [part.strip() for part in parts if part.strip()]


def _coefficient(name: str, predictors: pd.DataFrame) -> str:
    """The intercept and the seasons are no columns, and the model checks those names."""
    try:
        return str(find_column(predictors, name))
    except ValueError:
        return name.lower()


def quoted(names: list[str]) -> str:
    return _first_few(list(map(repr, names)))


def _first_few(items: list[str]) -> str:
    return ", ".join(items[:40]) + f" and {len(items) - 40} more" * (len(items) > 40)

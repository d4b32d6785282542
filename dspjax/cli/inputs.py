"""From the file and the flags to the series that are each fitted alone. It imports no JAX."""

import contextlib
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.cli.columns import check_numbers, find_columns, has_columns, names_in, series_in
from dspjax.cli.messages import held_notes
from dspjax.cli.options import Options
from dspjax.data import as_series, find_column, index_by_time, read_table, room
from dspjax.data.limits import MAX_PREDICTORS
from dspjax.data.notes import counted, note

_FEWEST_PATHS = 4
"""Every fit keeps the draws of at least this many variables that have a value at each time."""


class Inputs(NamedTuple):
    """The table, indexed by time, and the roles of its columns."""

    table: pd.DataFrame
    ys: list[str]
    """The series to fit."""
    xs: list[str]
    """The predictors, or an impact's controls."""
    side: dict[str, str]
    """The column of the noise's "exposure" or "trials", if it has one."""
    static: list[str]
    """The coefficients to hold constant."""

    @property
    def has_times(self) -> bool:
        """Whether a column was taken as the time. If not, the index counts the rows."""
        return not isinstance(self.table.index, pd.RangeIndex) or self.table.index.name is not None

    @property
    def explanatory(self) -> list[str]:
        """The columns whose future values a forecast needs: predictors, exposure or trials."""
        return list(dict.fromkeys([*self.xs, *self.side.values()]))

    def rows_for(self, y: str) -> pd.DataFrame:
        """Return the table: without the rows that lack y, if its times are not evenly spaced."""
        table, is_kept = self.table, self.table[y].notna().to_numpy(copy=True)
        if is_kept.all() or _has_grid(table.index):
            return table
        if self.explanatory:  # Their future values are kept for a forecast.
            end = len(until_last(table, y))
            is_kept[end:] = table[self.explanatory].iloc[end:].notna().all(axis=1)
        if dropped := int(np.sum(~is_kept)):
            note(
                f"Left out {counted(dropped, 'row')} in which {y!r} is empty, since the "
                "times of all the rows together are not evenly spaced."
            )
        return table[is_kept]

    def y_and_X(self, y: str, rows: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame | None]:
        """Return a series and its predictors, if it has any, in these rows."""
        return rows[y], rows[self.xs] if self.xs else None


class _Reading(NamedTuple):
    table: pd.DataFrame
    """The file's table, indexed by time."""
    header: pd.DataFrame
    """No rows, but every column, with those that were taken as the time."""
    notes: list[str]
    """The warnings of this reading, which are given only if it is the one that is used."""


def until_last(table: pd.DataFrame, y: str) -> pd.DataFrame:
    """Return the rows up to the last value of the column y."""
    return table.iloc[: np.flatnonzero(table[y].notna())[-1] + 1]


def read_file(options: Options, *, reshape: bool) -> pd.DataFrame:
    """Read the command's file as its flags say."""
    return read_table(
        options.file,
        sheet=options.sheet,
        encoding=options.encoding,
        delimiter=options.delimiter,
        header=options.header,
        decimal=options.decimal,
        date_order=options.date_order,
        timezone=options.timezone,
        missing=options.missing,
        frequency=options.frequency,
        reshape=reshape,
    )


def read_inputs(options: Options) -> Inputs:
    """Read the file, and find and check the columns that the flags name."""
    table, header, notes = _best_reading(options)
    xs, ys = find_columns(options.x, header), find_columns(options.y, header)
    side = {role: str(find_column(header, name)) for role, name in options.side_inputs.items()}
    others = [*xs, *side.values()]
    for name in others + ys:
        if name not in table:
            raise ValueError(
                f"Column {name!r} was taken as the time. Pass --time with another, or --no-time."
            )
    if len(xs) > MAX_PREDICTORS:
        raise ValueError(
            f"--x names {len(xs):,} columns, over the limit of {MAX_PREDICTORS:,}. "
            "Use fewer predictors."
        )
    if twice := [name for name in ys if name in others]:
        raise ValueError(f"Column {twice[0]!r} cannot explain itself. Name it with --y alone.")
    ys = ys or series_in(table.drop(columns=others), every=options.all or options.panel)
    is_dated = isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex)
    if options.holidays is not None and not is_dated:
        raise ValueError(
            "Holidays need a column of dates, and none is taken as the time. Name one with "
            "--time, or leave out --holidays."
        )
    # One bad series among several is reported later, and the others are fitted.
    for name in others + ys if len(ys) == 1 else others:
        check_numbers(table[name], notes)
    for text in notes:
        note(text)
    _check_memory(table[ys], options)
    static = [_coefficient(name, table[xs]) for name in names_in(options.static, header)]
    return Inputs(table, ys, xs, side, static)


def _check_memory(ys: pd.DataFrame, options: Options) -> None:
    """Refuse series whose draws cannot all be held, before a model is built for each."""
    keeps_less = options.checkpoint or options.summary_only or options.panel
    if ys.shape[1] > 1 and not keeps_less and options.command != "impact":
        room.require(
            8 * _FEWEST_PATHS * options.chains * options.draws * int(ys.count().sum()),
            f"The paths alone of {ys.shape[1]:,} series",
            "Send the fits to disk with --checkpoint FOLDER, or fit fewer series.",
        )


def _best_reading(options: Options) -> _Reading:
    """Reshape the file, unless that takes away a named column which has a row for each time.

    To reshape is to rearrange it into a row for each time and a column for each series.
    """
    reading, named = _read(options, reshape=not options.no_reshape), options.y + options.x
    if not has_columns(named, reading.header):
        with contextlib.suppress(ValueError):
            plain = _read(options, reshape=False)
            times = plain.table.index
            if times.name is not None and times.is_unique and has_columns(named, plain.table):
                return plain
    return reading


def _read(options: Options, *, reshape: bool) -> _Reading:
    with held_notes() as notes:
        whole = read_file(options, reshape=reshape)
        table = index_by_time(whole, False if options.no_time else options.time)
    return _Reading(table, whole.iloc[:0], notes)


def _has_grid(times: pd.Index) -> bool:
    try:
        as_series(pd.Series(0.0, times))
    except ValueError:
        return False
    return True


def _coefficient(name: str, predictors: pd.DataFrame) -> str:
    """Spell a name as its column does. The model checks any other, such as "intercept"."""
    try:
        return str(find_column(predictors, name))
    except ValueError:
        return name.lower()

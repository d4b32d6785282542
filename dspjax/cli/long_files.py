"""From a file to a panel: its series, its predictors, its planned values, and its groupings.

A panel is several series that are fitted together, and planned values are the future values of its
predictors. A long file has a row for each series and time. A wide one has a column for each series.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.cli.columns import MOST_NAMED, find_columns, has_columns, names_in, numbers_in
from dspjax.cli.inputs import read_file, read_inputs
from dspjax.cli.messages import held_notes
from dspjax.cli.options import Options
from dspjax.data.columns import index_rows_by_time, time_candidates
from dspjax.data.files.identifiers import identifiers, note_broken_groupings
from dspjax.data.files.naming import one_spelling
from dspjax.data.labels import SERIES_ID
from dspjax.data.notes import listed, note
from dspjax.errors import Option, OptionError
from dspjax.questions.prose import when

PANEL = "panel"
"""The name under which a panel's results are filed, in place of that of a series."""
KEYS = [SERIES_ID, "ds"]
"""The columns that hold each row's series and time."""


class PanelInputs(NamedTuple):
    """The data of a panel as a long table, whichever layout the file had."""

    rows: pd.DataFrame
    """The columns `KEYS`, `y` and the predictors. Rows after the last y hold planned values."""
    xs: list[str]
    """The predictors."""
    groups: pd.DataFrame | None
    """The labels of each series, if more than one column names it. Totals are grouped by them."""
    faults: dict[str, str]
    """The reason for each series that was left out through an error in the file."""
    measure: str | None = None
    """The name in a long file of the column that is fitted. A wide file has none."""

    @property
    def last(self) -> Hashable:
        """The last time at which any series has a value."""
        return self.rows["ds"][self.rows["y"].notna()].max()

    @property
    def Y(self) -> pd.DataFrame:
        """The long table of the series up to the last time."""
        return self.rows.loc[self.rows["ds"] <= self.last, [*KEYS, "y"]]

    @property
    def X(self) -> pd.DataFrame | None:
        """The long table of the predictors, past and planned, if there are any."""
        return self.rows[KEYS + self.xs] if self.xs else None

    def without(self, faults: dict[str, str]) -> "PanelInputs":
        """Leave out some series, each of which is given with its fault."""
        rows = self.rows[~self.rows[SERIES_ID].isin(faults)]
        if rows[SERIES_ID][rows["y"].notna()].nunique() < 2:
            first = next((f" {name}: {fault}" for name, fault in faults.items()), "")
            raise ValueError(
                f"A panel needs two series that have values, and fewer are left.{first}"
            )
        return self._replace(rows=rows, faults=self.faults | faults)


def read_panel(options: Options) -> PanelInputs | None:
    """Read a panel, given --panel, or --all and --x on a long file. Otherwise return None."""
    if not options.allows_panel:
        return None
    with held_notes() as notes:
        try:
            table = read_file(options, reshape=False)
        except ValueError:  # Its layout may need reshaping, which says what else is wrong.
            table = pd.DataFrame()
    times = [options.time] if options.time in table else time_candidates(table)
    is_long = not options.no_time and times and table[times[0]].dropna().duplicated().any()
    if not is_long:
        return _checked(_of_wide(options), options) if options.panel else None
    if not (options.panel or has_columns(names_in(options.x, table)[:1], table)):
        return None  # --x names one of its series, and not a column.
    for text in notes:
        note(text)
    return _checked(_of_long(index_rows_by_time(table, options.time), options), options)


def _of_wide(options: Options) -> PanelInputs:
    inputs = read_inputs(options)
    table = inputs.table.rename_axis("ds")
    _check_predictors(inputs.xs)
    each = {name: table[inputs.xs].assign(y=table[name]) for name in inputs.ys}
    return PanelInputs(pd.concat(each, names=[SERIES_ID]).reset_index(), inputs.xs, None, {})


def _of_long(table: pd.DataFrame, options: Options) -> PanelInputs:
    xs, ys, ids = (find_columns(given, table) for given in (options.x, options.y, options.by))
    _check_predictors(xs)
    rest = table.drop(columns=xs + ys)
    # A column that is often empty holds remarks, and names no series.
    found = list(map(str, identifiers(rest.loc[:, rest.notna().mean() > 0.9], table.index)))
    ids = ids or found
    numeric = _mostly_numbers(rest.drop(columns=ids + found, errors="ignore"))
    y = _only_measure(ys or (["y"] if "y" in numeric else numeric), table)
    labels = _labels(table, ids)
    names = labels[ids[0]].str.cat(labels[ids[1:]], sep="/") if len(ids) > 1 else labels[ids[0]]
    rows = table[xs].reset_index(drop=True).assign(ds=table.index, y=table[y].to_numpy())
    rows[SERIES_ID] = names
    if (twice := rows[rows.duplicated(KEYS)]).size:
        raise OptionError(
            f"The series {twice[SERIES_ID].iloc[0]!r} has duplicate rows at {twice['ds'].iloc[0]}. "
            "Keep one row for each series and time, or name the columns that tell them apart with ",
            Option("by"),
            ".",
        )
    if not options.by:
        note_broken_groupings(rest.drop(columns=[*ids, y], errors="ignore"), names.to_numpy())
    groups = labels.set_axis(pd.Index(names)).drop_duplicates() if len(ids) > 1 else None
    return PanelInputs(rows, xs, groups, {}, y)


def _check_predictors(xs: list[str]) -> None:
    """Refuse a predictor that a column of the panel's own long table would overwrite."""
    if taken := [name for name in xs if name in (*KEYS, "y")]:
        raise ValueError(f"A panel's predictor cannot be named {taken[0]!r}. Rename that column.")


def _mostly_numbers(table: pd.DataFrame) -> list[str]:
    return [str(name) for name, own in table.items() if numbers_in(own).count() > own.count() / 2]


def _only_measure(candidates: list[str], table: pd.DataFrame) -> str:
    """Return the only candidate for the column to forecast, or else ask which is meant."""
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        fault = f"The columns {listed(candidates, MOST_NAMED)} could each be forecast"
    else:
        fault = f"None of the columns {listed(table.columns, MOST_NAMED)} is left to forecast"
    example = Option("y", candidates[0] if candidates else "sales")
    raise OptionError(fault, ". Name the one to fit, as in ", Option("panel"), " ", example, ".")


def _labels(table: pd.DataFrame, ids: list[str]) -> pd.DataFrame:
    """Return the columns that name each row's series, as text with one spelling for each label."""
    if not ids:
        raise OptionError(
            "Times repeat in the file, and no column names each row's series. Name one with ",
            Option("by"),
            ", or keep one row for each time.",
        )
    if (lacking := table[ids].isna().any(axis=1)).any():
        raise ValueError(f"A row at {table.index[lacking][0]} lacks its {listed(ids)}. Fill it in.")
    labels = table[ids].convert_dtypes().astype(str).reset_index(drop=True)
    for name in ids:
        # Two spellings are two series only if each has a row that is otherwise the same.
        keys = labels.drop(columns=name).assign(ds=table.index)
        labels[name] = one_spelling(labels[name], keys.groupby(list(keys)).ngroup())
    return labels


def _checked(inputs: PanelInputs, options: Options) -> PanelInputs:
    """Convert text to numbers, and leave out each series that has a cell that cannot be used."""
    written, columns = inputs.rows, ["y", *inputs.xs]
    rows = written.assign(**{name: numbers_in(written[name]) for name in columns})
    faults: dict[str, str] = {}

    def blame(is_wrong: pd.Series, column: str, fault: str) -> None:
        for row in written[is_wrong].drop_duplicates(SERIES_ID).to_dict("records"):
            text = fault.format(time=when(row["ds"]), value=row[column], column=column)
            faults.setdefault(row[SERIES_ID], text)

    for column in columns:
        is_stray = written[column].notna() & ~np.isfinite(rows[column])
        blame(is_stray, column, "Its {column} at {time} is {value!r}, which is not a number.")
    if options.bounds:
        is_outside = rows["y"].notna() & ~rows["y"].between(*options.bounds)
        blame(is_outside, "y", "It is {value} at {time}, outside --bounds.")
    for column in inputs.xs:
        blame(rows["y"].notna() & rows[column].isna(), column, "It has no {column} at {time}.")
    checked = inputs._replace(rows=rows).without(faults)
    if unknown := sorted(set(checked.rows[SERIES_ID]) - set(checked.Y[SERIES_ID])):
        raise ValueError(
            f"The rows after the last y name the unknown series {listed(unknown, MOST_NAMED)}. "
            "Correct the name. A new series also needs a row at an earlier time, with y empty."
        )
    return checked

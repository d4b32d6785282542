"""From a file to a panel: its series, its predictors, its planned values, and its groupings.

A panel is several series that are fitted together, and planned values are the future values of its
predictors. A long file has a row for each series and time. A wide one has a column for each series.
"""

import dataclasses
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from dspjax.cli.columns import MOST_NAMED, find_columns, has_columns, names_in, numbers_in
from dspjax.cli.inputs import read_file, read_inputs
from dspjax.cli.messages import flag, held_notes
from dspjax.cli.options import Options
from dspjax.cli.report import Report
from dspjax.data.columns import index_rows_by_time, time_candidates
from dspjax.data.files.identifiers import identifiers, note_broken_groupings
from dspjax.data.files.naming import one_spelling
from dspjax.data.labels import SERIES_ID
from dspjax.data.notes import listed, note
from dspjax.questions.prose import when

KEYS = [SERIES_ID, "ds"]
"""The columns that hold each row's series and time."""


@dataclasses.dataclass
class PanelInputs:
    """The data of a panel as a long table, whichever layout the file had."""

    rows: pd.DataFrame
    """The columns `KEYS`, `y` and the predictors. Rows after the last y hold planned values."""
    xs: list[str]
    """The predictors."""
    report: Report
    groups: pd.DataFrame | None = None
    """The labels of each series, if more than one column names it. Totals are grouped by them."""
    measure: str | None = None
    """The name in a long file of the column that is fitted. A wide file has none."""

    ys = ("panel",)
    """The name under which the results are filed, in place of that of a series."""

    @property
    def last(self) -> Hashable:
        """The last time at which any series has a value."""
        return self.rows.dropna(subset="y")["ds"].max()

    def until(self, time: Hashable) -> pd.DataFrame:
        """Return the long table of the series, up to this time."""
        return self.rows.loc[self.rows["ds"] <= time, [*KEYS, "y"]]

    def drop(self, names: Collection[str]) -> None:
        """Leave out some series."""
        self.rows = self.rows[~self.rows[SERIES_ID].isin(names)]
        if self.rows.dropna(subset="y")[SERIES_ID].nunique() < 2:
            raise ValueError("A panel needs two series that have values, and fewer are left.")

    def reject(self, faults: dict[str, str]) -> None:
        """Leave out some series, and report the fault of each as an error."""
        for name, fault in faults.items():
            self.report.error(f"{name} is left out, of the totals too. {fault}")
        self.drop(faults)


def read_panel(options: Options, report: Report) -> PanelInputs | None:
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
    # Without --panel, --x may also name one of a long file's series, and not a column.
    if is_long and (options.panel or has_columns(names_in(options.x, table)[:1], table)):
        for text in notes:
            note(text)
        inputs = _of_long(index_rows_by_time(table, options.time), options, report)
    elif options.panel:
        wide = read_inputs(options)
        each = [_long_rows(wide.table, wide.xs, name, name) for name in wide.ys]
        inputs = PanelInputs(pd.concat(each, ignore_index=True), wide.xs, report)
    else:
        return None
    _check_cells(inputs, options)
    return inputs


def _long_rows(table: pd.DataFrame, xs: list[str], y: str, names: np.ndarray | str) -> pd.DataFrame:
    """Return the `rows` of `PanelInputs` from a table indexed by time, and each row's series."""
    own = {SERIES_ID: names, "ds": table.index, "y": table[y].to_numpy()}
    if taken := own.keys() & xs:
        raise ValueError(f"A panel's predictor cannot be named {min(taken)!r}. Rename that column.")
    return table[xs].reset_index(drop=True).assign(**own)


def _of_long(table: pd.DataFrame, options: Options, report: Report) -> PanelInputs:
    xs, ys, ids = (find_columns(given, table) for given in (options.x, options.y, options.by))
    rest = table.drop(columns=xs + ys)
    # A column that is often empty holds remarks, and names no series.
    found = list(map(str, identifiers(rest.loc[:, rest.notna().mean() > 0.9], table.index)))
    ids = ids or found
    y = _measure(ys, rest.drop(columns=ids + found, errors="ignore"))
    labels = _labels(table, ids)
    names = np.array(["/".join(row) for row in labels.to_numpy()], object)
    rows = _long_rows(table, xs, y, names)
    if (twice := rows[rows.duplicated(KEYS)]).size:
        raise ValueError(
            f"The series {twice[SERIES_ID].iloc[0]!r} has duplicate rows at {twice['ds'].iloc[0]}. "
            "Keep one row for each series and time, or name the columns that tell them apart with "
            "--by."
        )
    if not options.by:
        note_broken_groupings(rest.drop(columns=[*ids, y], errors="ignore"), names)
    groups = labels.set_axis(names).drop_duplicates() if len(ids) > 1 else None
    return PanelInputs(rows, xs, report, groups, y)


def _measure(named: list[str], rest: pd.DataFrame) -> str:
    """Return the column to forecast: the one that is `named`, or the only one of numbers left."""
    numeric = [str(name) for name, own in rest.items() if numbers_in(own).count() > own.count() / 2]
    candidates = named or (["y"] if "y" in numeric else numeric)
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise ValueError("No column of numbers is left to forecast. Name one with --panel and --y.")
    raise ValueError(
        f"The columns {listed(candidates, MOST_NAMED)} could each be forecast. Name the one to "
        f"fit, as in --panel {flag('y', candidates[0])}."
    )


def _labels(table: pd.DataFrame, ids: list[str]) -> pd.DataFrame:
    """Return the columns that name each row's series, as text with one spelling for each label."""
    if not ids:
        raise ValueError(
            "Times repeat in the file, and no column names each row's series. Name one with --by, "
            "or keep one row for each time."
        )
    if (lacking := table[ids].isna().any(axis=1)).any():
        raise ValueError(f"A row at {lacking.idxmax()} lacks its {listed(ids)}. Fill it in.")
    labels = table[ids].convert_dtypes().astype(str).reset_index(drop=True)
    for name in ids:
        # Two spellings are two series only if each has a row that is otherwise the same.
        keys = labels.drop(columns=name).assign(ds=table.index)
        labels[name] = one_spelling(labels[name], keys.groupby(list(keys)).ngroup())
    return labels


def _check_cells(inputs: PanelInputs, options: Options) -> None:
    """Convert text to numbers, and leave out each series that has a cell that cannot be used."""
    written, columns = inputs.rows, ["y", *inputs.xs]
    rows = inputs.rows = written.assign(**{name: numbers_in(written[name]) for name in columns})
    faults: dict[str, str] = {}

    def blame(is_wrong: pd.Series, column: str, fault: str) -> None:
        for row in written[is_wrong].drop_duplicates(SERIES_ID).to_dict("records"):
            text = fault.format(time=when(row["ds"]), value=row[column], column=column)
            faults.setdefault(row[SERIES_ID], text)

    has_y = rows["y"].notna()
    for column in columns:
        is_stray = written[column].notna() & ~np.isfinite(rows[column])
        blame(is_stray, column, "Its {column} at {time} is {value!r}, which is not a number.")
        blame(has_y & rows[column].isna(), column, "It has no {column} at {time}.")
    if options.bounds:
        is_outside = has_y & ~rows["y"].between(*options.bounds)
        blame(is_outside, "y", "It is {value} at {time}, outside --bounds.")
    inputs.reject(faults)
    if unknown := set(inputs.rows[SERIES_ID]) - set(inputs.until(inputs.last)[SERIES_ID]):
        raise ValueError(
            f"The rows after the last y name the unknown series {listed(sorted(unknown))}. "
            "Correct the name. A new series also needs a row at an earlier time, with y empty."
        )

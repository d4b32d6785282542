"""From a file to a panel: its series, its predictors, its planned values, and its groupings."""

import warnings
from argparse import Namespace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.cli.inputs import READING, names_in, quoted, read_inputs
from dspjax.cli.messages import in_flags
from dspjax.data import find_column, read_table
from dspjax.data.columns import index_rows_by_time, time_candidates
from dspjax.data.files.identifiers import identifiers, note_broken_groupings
from dspjax.data.files.naming import one_spelling
from dspjax.data.labels import SERIES_ID
from dspjax.data.notes import note
from dspjax.errors import Option, OptionError

PANEL = "panel"
"""What the results are filed under."""


class PanelInputs(NamedTuple):
    rows: pd.DataFrame
    """`unique_id`, `ds`, `y` and the predictors. Those after the last y are the future."""
    xs: list[str]
    groups: pd.DataFrame | None
    """The columns that name each series, if there are several."""
    faults: dict[str, str]
    """Why each series that was left out is."""
    measure: str | None = None
    """The column of a long file that is fitted."""

    @property
    def last(self) -> object:
        return self.rows["ds"][self.rows["y"].notna()].max()

    def without(self, faults: dict[str, str]) -> "PanelInputs":
        rows = self.rows[~self.rows[SERIES_ID].isin(faults)]
        if rows["y"].notna().groupby(rows[SERIES_ID]).any().sum() < 2:
            why = "".join(f" {name}: {fault}" for name, fault in list(faults.items())[:1])
            raise ValueError(f"A panel needs two series that have values, and fewer are left.{why}")
        return self._replace(rows=rows, faults=self.faults | faults)


def read_panel(options: Namespace) -> PanelInputs | None:
    """None unless --panel asks for one, or --all and --x do on a long file."""
    if not (options.panel or (options.all and options.x and options.command == "forecast")):
        return None
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            table = read_table(
                options.file, reshape=False, **{n: getattr(options, n) for n in READING}
            )
        except ValueError:  # Its layout may need reshaping, which says what else is wrong.
            table = pd.DataFrame()
    times = [options.time] if options.time in table else time_candidates(table)
    if options.no_time or not times or not table[times[0]].dropna().duplicated().any():
        return _checked(_of_wide(options), options) if options.panel else None
    if not (options.panel or _has_columns(table, options)):
        return None  # --x names one of its series.
    for each in caught:
        if issubclass(each.category, UserWarning):
            note(in_flags(each.message))
    return _checked(_of_long(index_rows_by_time(table, options.time), options), options)


def _has_columns(table: pd.DataFrame, options: Namespace) -> bool:
    try:
        return bool(find_column(table, names_in(options.x, table)[0]))
    except ValueError:
        return False


def _of_wide(options: Namespace) -> PanelInputs:
    inputs = read_inputs(Namespace(**vars(options) | {"all": not options.y, "summary_only": True}))
    table = inputs.table.rename_axis("ds")
    each = {name: table[inputs.xs].assign(y=table[name]) for name in inputs.ys}
    return PanelInputs(pd.concat(each, names=[SERIES_ID]).reset_index(), inputs.xs, None, {})


def _of_long(table: pd.DataFrame, options: Namespace) -> PanelInputs:
    def columns(given: list[str]) -> list[str]:
        return list(dict.fromkeys(str(find_column(table, name)) for name in names_in(given, table)))

    xs, ys, ids = columns(options.x), columns(options.y), columns(options.by)
    rest = table.drop(columns=list({*xs, *ys}))
    # A column that is mostly empty holds remarks.
    found = list(map(str, identifiers(rest.loc[:, rest.notna().mean() > 0.9], table.index)))
    ids = ids or found
    ys = ys or [
        str(name)
        for name, own in rest.items()
        if name not in (*ids, *found) and _numbers(own).notna().sum() > own.count() / 2
    ]
    if len(ys := ["y"] if "y" in ys else ys) != 1:
        raise OptionError(
            f"The columns {quoted(ys)} could each be forecast"
            if ys
            else f"None of the columns {quoted(list(map(str, table)))} is left to forecast",
            ". Name the one to fit, as in ",
            Option("panel", True),
            " ",
            Option("y", (ys or ["sales"])[0]),
            ".",
        )
    if not ids:
        raise OptionError(
            "Times repeat in the file, and no column names each row's series. Name one with ",
            Option("by"),
            ", or keep one row for each time.",
        )
    if (lacking := table[ids].isna().any(axis=1)).any():
        raise ValueError(f"A row at {table.index[lacking][0]} lacks its {quoted(ids)}. Fill it in.")
    labels = table[ids].convert_dtypes().astype(str).reset_index(drop=True)
    for name in ids:  # A spelling is another series only if both have a row that is else the same.
        keys = labels.drop(columns=name).assign(ds=table.index)
        labels[name] = one_spelling(labels[name], keys.groupby(list(keys)).ngroup())
    names = labels[ids[0]].str.cat(labels[ids[1:]], sep="/") if ids[1:] else labels[ids[0]]
    rows = table[xs].reset_index(drop=True).assign(ds=table.index, y=table[ys[0]].to_numpy())
    rows[SERIES_ID] = names
    if (twice := rows[rows.duplicated([SERIES_ID, "ds"])]).size:
        raise OptionError(
            f"The series {twice[SERIES_ID].iloc[0]!r} has duplicate rows at {twice['ds'].iloc[0]}. "
            "Keep one row for each series and time, or name the columns that tell them apart with ",
            Option("by"),
            ".",
        )
    if not options.by:
        note_broken_groupings(rest.drop(columns=[*ids, *ys], errors="ignore"), names.to_numpy())
    groups = labels.set_axis(pd.Index(names)).drop_duplicates() if ids[1:] else None
    return PanelInputs(rows, xs, groups, {}, ys[0])


def _checked(inputs: PanelInputs, options: Namespace) -> PanelInputs:
    """With numbers in place of text, and without the series that cannot be fitted."""
    rows, faults = inputs.rows.copy(), {}  # type: ignore[var-annotated]

    def blame(is_wrong: pd.Series, fault: str, column: str = "y") -> None:
        for row in inputs.rows[is_wrong].drop_duplicates(SERIES_ID).to_dict("records"):
            text = fault.format(time=row["ds"], value=row[column], column=column)
            faults.setdefault(row[SERIES_ID], text.replace(" 00:00:00", ""))

    for column in ("y", *inputs.xs):
        rows[column] = _numbers(inputs.rows[column])
        is_stray = inputs.rows[column].notna() & ~np.isfinite(rows[column])
        blame(is_stray, "Its {column} at {time} is {value!r}, which is not a number.", column)
    lowest, highest = options.bounds or (-np.inf, np.inf)
    blame(
        (rows["y"] < lowest) | (rows["y"] > highest), "It is {value} at {time}, outside --bounds."
    )
    for column in inputs.xs:
        blame(rows["y"].notna() & rows[column].isna(), "It has no {column} at {time}.", column)
    checked = inputs._replace(rows=rows).without(faults)
    known = checked.rows[SERIES_ID][checked.rows["ds"] <= checked.last]
    if unknown := sorted(set(checked.rows[SERIES_ID]) - set(known)):
        raise ValueError(
            f"The rows after the last y name the unknown series {quoted(unknown)}. Correct the "
            "name. A new series also needs a row at an earlier time, with y empty."
        )
    return checked


def _numbers(column: pd.Series) -> pd.Series:
    return pd.to_numeric(column, errors="coerce").astype(float)

"""Tables as CSV files and as JSON."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_table(table: pd.DataFrame, path: Path) -> None:
    names = [name for name, column in table.items() if pd.api.types.is_string_dtype(column)]
    safe = {name: table[name].map({c: as_text(c) for c in table[name].unique()}) for name in names}
    table.assign(**safe).to_csv(path, index=False, encoding="utf-8")  # type: ignore[arg-type]


def as_text(name: str) -> str:
    """An apostrophe stops a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.startswith(_FORMULA_STARTS) else name


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Its rows for JSON. Times are as in the CSV file, and a number that is not finite is None."""
    times = [name for name, column in table.items() if column.dtype.kind not in "biuf"]
    rows = table.astype(dict.fromkeys(times, str)).to_dict("records")
    return [{str(name): _finite(value) for name, value in row.items()} for row in rows]


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value

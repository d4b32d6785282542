"""Tables as CSV files and as JSON."""

import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from dspjax.questions.prose import printable

_MISREAD = re.compile(
    r"\s*[=+\-@].*"  # as a formula
    r"|\s*(0\d+|\d*\.\d*0|[\d.]+e[+-]?\d+)\s*"  # as a number that is spelled otherwise
    r"|\s*(#?n/?a|<na>|nan|null|none)\s*",  # as a missing value
    re.IGNORECASE | re.DOTALL,
)


def write_table(table: pd.DataFrame, path: Path) -> None:
    names = [name for name, column in table.items() if pd.api.types.is_string_dtype(column)]
    safe = {name: table[name].map({c: as_text(c) for c in table[name].unique()}) for name in names}
    table.assign(**safe).to_csv(path, index=False, encoding="utf-8")  # type: ignore[arg-type]


def as_text(name: str) -> str:
    """An apostrophe keeps a name from being read as anything else."""
    return f"'{printable(name)}" if _MISREAD.fullmatch(name) else printable(name)


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Its rows for JSON. Times are as in the CSV file, and a number that is not finite is None."""
    times = [name for name, column in table.items() if column.dtype.kind not in "biuf"]
    rows = table.astype(dict.fromkeys(times, str)).to_dict("records")
    return [{str(name): _finite(value) for name, value in row.items()} for row in rows]


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value

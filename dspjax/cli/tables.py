"""Tables as CSV files and as JSON."""

from pathlib import Path

import numpy as np
import pandas as pd

from dspjax.cli.report import Json

_STARTS_A_FORMULA = r"^([=+\-@\t\r])"


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a CSV file, with an apostrophe before text that a spreadsheet takes for a formula."""
    safe = {
        str(name): column.str.replace(_STARTS_A_FORMULA, r"'\1", regex=True)
        for name, column in table.items()
        if pd.api.types.is_string_dtype(column)
    }
    table.assign(**safe).to_csv(path, index=False, encoding="utf-8")


def records(table: pd.DataFrame) -> Json:
    """Return the rows for JSON, with times as in a CSV file and None for a number not finite."""
    texts = {name: str for name, column in table.items() if column.dtype.kind not in "biuf"}
    table = table.astype(texts).replace([np.inf, -np.inf], np.nan)
    return table.astype(object).where(table.notna(), None).to_dict("records")

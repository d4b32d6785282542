"""Matching a column of text against a long pattern, which pandas would parse on every call."""

import re

import numpy as np
import pandas as pd

_FEW_CELLS = 500  # for which Python's cached pattern beats compiling one in Arrow


def matches(text: pd.Series, pattern: str) -> np.ndarray:
    """Whether each cell is wholly of the pattern. A missing cell is not."""
    if len(text) <= _FEW_CELLS:
        cells = text.to_numpy(dtype=object)
        fits = [isinstance(c, str) and bool(re.fullmatch(pattern, c, re.ASCII)) for c in cells]
        return np.array(fits, dtype=bool)
    import pyarrow
    import pyarrow.compute

    found = pyarrow.compute.match_substring_regex(pyarrow.array(text), f"^(?:{pattern})$")
    return np.array(found.fill_null(False), dtype=bool)

"""Marks among numbers: flags after them, bounds such as <1, and signs that stand in for them."""

import pandas as pd

from dspjax.data.files.numbers import NUMBER
from dspjax.data.notes import counted, listed, note
from dspjax.data.patterns import matches

# No k, m or t, which may be multipliers.
_FLAG = (
    r"(?: ?[*#†‡¹²³]+| [bcdefinprsuvz]{1,4}| [ACDEFPRU]|[eprEPR]| \d\)"
    r"| ?[(\[][a-zA-Z]{1,3}(?:, ?[a-z])*[)\]]| ?\[note \d+\])"
)
_BOUND = "(?:[<>]=?|[≤≥]) ?"
_ANY_CASE = f"(?i:{NUMBER})"

MARKED = f"{_ANY_CASE}{_FLAG}|{_BOUND}{_ANY_CASE}"
"""A number with a flag or a bound."""
PLACEHOLDER = (
    "[-*._/:#…·\u2013\u2014]+"
    r"|x+|: ?[a-z@]{1,4}|\[[a-z]{1,3}\]|\((?:na|[-dlsxz])\)|-\(\w\)"
    r"|n[./] ?[acdpv]\.?|k\. ?a\.|no data|not available"
)
"""What stands in for a number, in lower case. Among words it may be a word."""


class Marks:
    """Takes the marks off the columns of one file, and then says what it did."""

    def __init__(self) -> None:
        self._blanked: list[pd.Series] = []
        self._flagged: list[pd.Series] = []
        self._bounded: list[pd.Series] = []

    def blank(self, cells: pd.Series) -> None:
        self._blanked.append(cells)

    def strip(self, marked: pd.Series) -> tuple[pd.Series, pd.Index]:
        """The bare numbers, and the places of those that are upper bounds."""
        is_bound = matches(marked, f"{_BOUND}.*")
        self._bounded.append(marked[is_bound])
        self._flagged.append(marked[~is_bound])
        bare = marked.str.replace(f"^{_BOUND}|{_FLAG}$", "", regex=True)
        return bare, marked.index[matches(marked, "[<≤].*")]

    def report(self) -> None:
        for found, done in (
            (self._blanked, "as missing"),
            (self._flagged, "without the flag after the number"),
            (self._bounded, "as numbers: <x as half of x, and >x as x"),
        ):
            if count := sum(map(len, found)):
                examples = listed(pd.concat(found).unique()[:3])
                note(f"Read {counted(count, 'cell')} such as {examples} {done}.")

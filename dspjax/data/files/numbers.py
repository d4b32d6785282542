"""Numbers as people write them: decimal commas, thousands separators, percent and currency."""

import numpy as np
import pandas as pd

from dspjax.data.files.batches import Batch
from dspjax.data.patterns import matches
from dspjax.errors import Option, OptionError

MISSING = frozenset(
    {"", ".", "..", "...", "-", "--", "\u2013", "\u2014", "?", ":", "\\n", "<na>", "(null)"}
    | {"na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "none", "nil", "missing", "nd"}
    | {"#n/a", "#na", "#n/a n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#null!"}
)

_UNIT = "(?:[%$€£¥₹₩₽₺₪¢]|(?:us|[racs]|hk|nz)\\$|usd|eur|gbp|chf|jpy|cad|aud|kr\\.?|zł|kč)"
_MINUS = "\u2212\u2013"
_GROUPING = " '\u2019"
_GROUPS = rf"(?:[{_GROUPING},.]\d\d)*(?:[{_GROUPING},.]\d\d\d)+"
_DIGITS = rf"(?:\d+(?:{_GROUPS})?(?:\.\d*|,\d+)?|[.,]\d+)(?:e[-+{_MINUS}]?\d+)?"
_SIGN = f"[-+{_MINUS}(]?"
NUMBER = rf"{_SIGN} ?(?:{_UNIT} ?{_SIGN})?(?:{_DIGITS}|inf|infinity)[-)]?(?: ?{_UNIT}\)?)?"
"""Anything shaped like a number, in lower case."""


def _grammar(decimal: str) -> str:
    group = f"[{_GROUPING}{',' if decimal == '.' else '.'}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return rf"[-+]?(?:(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|inf|infinity)"


class Digits:
    """The cells of a batch that are shaped like numbers, and the decimal marks that they allow."""

    def __init__(self, text: pd.Series, batch: Batch) -> None:
        self._text, self._batch = text, batch
        self._digits = digits = _bare(text.str.lower(), batch)
        self._fits = {mark: matches(digits, _grammar(mark)) for mark in ".,"}
        self._misfits = {mark: batch.count(digits, ~fits) for mark, fits in self._fits.items()}

    @property
    def settled(self) -> set[str]:
        """The marks that are the only possible one in some column."""
        point, comma = (self._misfits[mark] == 0 for mark in ".,")
        return {mark for mark, only in ((".", point > comma), (",", comma > point)) if only.any()}

    def choose_points(self, elsewhere: set[str], delimiter: str) -> np.ndarray:
        """Whether each column's mark is a point. For 1,234 or 1.234 the file must settle it."""
        batch, point, comma = self._batch, self._misfits["."], self._misfits[","]
        digits = self._digits[batch.among(self._digits, point + comma == 0)]
        marked = digits[digits.str.contains("[.,]")]
        is_open = batch.count(marked) > 0
        if len(elsewhere) == 1 or not is_open.any():
            return np.where(is_open, "." in elsewhere, point <= comma)

        def has(pattern: str, cells: pd.Series = digits) -> np.ndarray:
            return batch.count(cells, matches(cells, pattern)) > 0

        has_comma, has_hundreds = has(".*,.*"), has(r"-?\d{3}")  # as in 987 beside 1.012
        if delimiter == ",":
            is_point = ~has_comma | (has_hundreds & ~has(".*[.].*"))
        else:
            is_point = ~has_comma & ~has_hundreds & (delimiter != ";")
        is_point |= has("[-(]?[$£].*", self._text)
        if (unclear := marked.index[batch.among(marked, ~is_point)]).size:
            raise OptionError(
                f"{batch.place(unclear[0])}: the mark in {self._text[unclear[0]]!r} may be a "
                "decimal mark or separate thousands. Name the file's decimal mark: pass ",
                Option("decimal", "."),
                " or ",
                Option("decimal", ","),
                ".",
            )
        return point <= comma

    def parse(self, points: np.ndarray) -> tuple[pd.Series, pd.Series]:
        """The columns that are written wholly as integers, and the others, correctly rounded."""
        batch, digits = self._batch, self._digits
        has_point = batch.among(digits, points)
        if (wrong := ~np.where(has_point, self._fits["."], self._fits[","])).any():
            at, mark = digits.index[wrong.argmax()], "." if has_point[wrong.argmax()] else ","
            raise OptionError(
                f"{batch.place(at)}: {self._text[at]!r} is not a number with the decimal mark "
                f"{mark!r}. Write the column one way, or name the mark with ",
                Option("decimal"),
                ".",
            )
        if not has_point.all():
            swapped = digits.str.replace(".", "", regex=False).str.replace(",", ".", regex=False)
            digits = digits.where(has_point, swapped)
        plain = digits.str.replace(f"^[+]|[{_GROUPING},]", "", regex=True)
        is_whole = batch.among(plain, batch.count(plain, ~matches(plain, r"-?\d{1,18}")) == 0)
        return (
            plain[is_whole].astype("int64[pyarrow]").astype(np.int64),
            plain[~is_whole].astype("float64[pyarrow]").astype(np.float64),
        )


def _bare(text: pd.Series, batch: Batch) -> pd.Series:
    """The numbers without their unit and with a plain minus sign. 5% becomes 5."""
    if not text.str.contains(r"[^-+\d.,e]|-$").any():
        return text
    units = text.str.replace(f"^.*?({_UNIT}).*$|^.*$", r"\1", regex=True)
    # A bare amount among dollars is dollars, but 0.05 among percentages may be 5%.
    in_percent = batch.among(units, batch.count(units, units == "%") > 0)
    judged = units[(units != "") | (in_percent & text.str.contains("[1-9]"))]
    for j in np.flatnonzero(batch.distinct(judged) > 1).tolist():
        rows = batch.column(judged, j).drop_duplicates().index[:2]
        first, second = batch.column(text, j)[rows].items()
        raise ValueError(
            f"Column {batch.names[j]!r} mixes units: {first[1]!r} in row {first[0]} and "
            f"{second[1]!r} in row {second[0]}. Write the whole column in one unit."
        )
    text = text.str.replace(f" ?{_UNIT} ?", "", regex=True)
    text = text.str.replace(f"[{_MINUS}]", "-", regex=True)
    text = text.str.replace(r"^\((.*)\)$|^(.*)-$", r"-\1\2", regex=True)
    return text.str.replace(r"^([-+]?) ", r"\1", regex=True)

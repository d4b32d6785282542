"""Numbers as people write them: decimal commas, thousands separators, percent and currency."""

import numpy as np
import pandas as pd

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


def bare_digits(text: pd.Series, name: str) -> pd.Series:
    """The numbers without their unit and with a plain minus sign. 5% becomes 5."""
    if not text.str.contains(r"[^-+\d.,e]|-$").any():
        return text
    units = text.str.replace(f"^.*?({_UNIT}).*$|^.*$", r"\1", regex=True)
    # A bare amount among dollars is dollars, but 0.05 among percentages may be 5%.
    judged = (units != "") | ((units == "%").any() & text.str.contains("[1-9]"))
    if units[judged].nunique() > 1:
        first, second = text[units[judged].drop_duplicates().index[:2]].items()
        raise ValueError(
            f"{name} mixes units: {first[1]!r} in row {first[0]} and {second[1]!r} in row "
            f"{second[0]}. Write the whole column in one unit."
        )
    text = text.str.replace(f" ?{_UNIT} ?", "", regex=True)
    text = text.str.replace(f"[{_MINUS}]", "-", regex=True)
    text = text.str.replace(r"^\((.*)\)$|^(.*)-$", r"-\1\2", regex=True)
    return text.str.replace(r"^([-+]?) ", r"\1", regex=True)


def possible_decimals(digits: pd.Series) -> set[str]:
    """The decimal marks under which every cell is a number."""
    return {mark for mark in ".," if matches(digits, _grammar(mark)).all()}


def choose_decimal(
    digits: pd.Series, text: pd.Series, name: str, elsewhere: set[str], delimiter: str
) -> str:
    """The column's decimal mark. For 1,234 or 1.234 the rest of the file must settle it."""
    possible = possible_decimals(digits)
    marked = digits[digits.str.contains("[.,]")]
    if not possible:
        return max(".,", key=lambda mark: digits.str.fullmatch(_grammar(mark)).sum())
    if len(possible) == 1 or marked.empty:
        return max(possible)
    if len(elsewhere) == 1:
        return max(elsewhere)
    has_comma = marked.str.contains(",").any()
    has_hundreds = digits.str.fullmatch(r"-?\d{3}").any()  # as in 987 beside 1.012
    if delimiter == ",":
        is_point = not has_comma or (has_hundreds and not marked.str.contains("[.]").any())
    else:
        is_point = delimiter != ";" and not has_comma and not has_hundreds
    if is_point or text.str.match("[-(]?[$£]").any():
        return "."
    raise OptionError(
        f"{name}, row {marked.index[0]}: the mark in {text[marked.index[0]]!r} may be a decimal "
        "mark or separate thousands. Name the file's decimal mark: pass ",
        Option("decimal", "."),
        " or ",
        Option("decimal", ","),
        ".",
    )


def parse_numbers(digits: pd.Series, text: pd.Series, name: str, decimal: str) -> pd.Series:
    """Integers if all are written as integers, and otherwise correctly rounded floats."""
    wrong = ~matches(digits, _grammar(decimal))
    if wrong.any():
        row = digits.index[wrong.argmax()]
        raise OptionError(
            f"{name}, row {row}: {text[row]!r} is not a number with the decimal mark {decimal!r}. "
            "Write the column one way, or name the mark with ",
            Option("decimal"),
            ".",
        )
    separators = f"^[+]|[{_GROUPING}{',' if decimal == '.' else '.'}]"
    plain = digits.str.replace(separators, "", regex=True).str.replace(",", ".", regex=False)
    if plain.str.fullmatch(r"-?\d{1,18}").all():
        return plain.astype("int64[pyarrow]").astype(np.int64)
    return plain.astype("float64[pyarrow]").astype(np.float64)

"""Numbers as people write them: decimal commas, thousands separators, units, flags and bounds.

A unit is a currency or %, a flag is a footnote sign as in "12 p", and a bound is such as "<1".
"""

import re
from collections.abc import Collection, Iterator
from itertools import filterfalse

import numpy as np
import pandas as pd

from dspjax.data.times.dates import is_date
from dspjax.errors import Option, OptionError

MISSING = frozenset(
    {"", ".", "..", "...", "-", "--", "\u2013", "\u2014", "?", ":", "\\n", "<na>", "(null)"}
    | {"na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "none", "nil", "missing", "nd"}
    | {"#n/a", "#na", "#n/a n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#null!"}
)
"""These spellings, in lower case, are a missing value in any column."""
PLACEHOLDER = (
    "[-*._/:#…·\u2013\u2014]+"
    r"|x+|: ?[a-z@]{1,4}|\[[a-z]{1,3}\]|\((?:na|[-dlsxz])\)|-\(\w\)"
    r"|n[./] ?[acdpv]\.?|k\. ?a\.|no data|not available"
)
"""This matches, in lower case, what stands in for a number. Among words it may be a word."""

_UNIT = "(?:[%$€£¥₹₩₽₺₪¢]|(?:us|[racs]|hk|nz)\\$|usd|eur|gbp|chf|jpy|cad|aud|kr\\.?|zł|kč)"
_MINUS = "\u2212\u2013"
_GROUPING = " '\u2019"
_GROUPS = rf"(?:[{_GROUPING},.]\d\d)*(?:[{_GROUPING},.]\d\d\d)+"
_DIGITS = rf"(?:\d+(?:{_GROUPS})?(?:\.\d*|,\d+)?|[.,]\d+)(?:e[-+{_MINUS}]?\d+)?"
_SIGN = f"[-+{_MINUS}(]?"
_AMOUNT = rf"{_SIGN} ?(?:{_UNIT} ?{_SIGN})?(?:{_DIGITS}|inf|infinity)[-)]?(?: ?{_UNIT}\)?)?"
# There is no flag k, m or t, which may be a multiplier.
_FLAG = (
    r" ?[*#†‡¹²³]+| [bcdefinprsuvz]{1,4}| [ACDEFPRU]|[eprEPR]| \d\)"
    r"| ?[(\[][a-zA-Z]{1,3}(?:, ?[a-z])*[)\]]| ?\[note \d+\]"
)
NUMBER = re.compile(f"(?:(?P<bound>[<>]=?|[≤≥]) ?)?(?P<amount>(?i:{_AMOUNT}))(?P<flag>{_FLAG})?")
"""This matches anything shaped like a number, such as "-1.5", "($1,234)", "12 p" or "<1"."""
PLAIN = re.compile(r"-?\d+(?:[.,]\d+)?", re.ASCII)
"""This matches the commonest numbers, several times faster than `NUMBER` does."""


def _grammar(decimal: str) -> re.Pattern[str]:
    group = f"[{_GROUPING}{',' if decimal == '.' else '.'}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return re.compile(
        rf"[-+]?(?:(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|inf|infinity)"
    )


_GRAMMARS = {".": _grammar("."), ",": _grammar(",")}
"""This maps each decimal mark to the pattern of a number, grouped as 100,000 or as 1,00,000."""


def is_well_grouped(text: str) -> bool:
    """Return whether text is a single number under one of the two decimal marks."""
    if not (match := NUMBER.fullmatch(text)):
        return False
    return any(grammar.fullmatch(_bare(match["amount"])) for grammar in _GRAMMARS.values())


class Numbers:
    """The distinct cells of a column, sorted into numbers and others, and their decimal mark."""

    def __init__(self, column: pd.Series, cells: Collection[str]) -> None:
        """Take the column of text, indexed by row number, and its cells that are not missing."""
        self.column = column
        matches = {cell: NUMBER.fullmatch(cell) for cell in filterfalse(PLAIN.fullmatch, cells)}
        # "2020 dec" is no number with three flags.
        matches |= {cell: None for cell, m in matches.items() if m and m["flag"] and is_date(cell)}
        self.others = [cell for cell, match in matches.items() if not match]
        self.fancy = {cell: match for cell, match in matches.items() if match}
        """This maps each number that is not `PLAIN` to its match of `NUMBER`."""
        self.digits = {cell: cell for cell in cells if matches.get(cell, True)}
        """This maps each number to its sign, digits and marks."""
        self.digits |= {cell: _bare(match["amount"]) for cell, match in self.fancy.items()}
        self.marks = [mark for mark in ".," if all(self._fits(mark))]
        """These decimal marks fit every number."""

    def decimal_mark(self, elsewhere: Collection[str], delimiter: str) -> str:
        """Choose the decimal mark. For 1,234 or 1.234 the rest of the file must settle it.

        `elsewhere` holds each mark that is the only possible one in some column.
        """
        if len(self.marks) == 1:
            return self.marks[0]
        if not self.marks:  # `parse` will name a cell that does not fit the commoner mark.
            return max(".,", key=lambda mark: sum(self._fits(mark)))
        if len(elsewhere) == 1:
            return min(elsewhere)
        written = "\n".join(self.digits.values())
        # Beside 987, the mark in 1.012 is likely to separate thousands.
        has_hundreds = bool(re.search(r"(?m)^-?\d{3}$", written))
        if delimiter == ",":
            is_point = "," not in written or (has_hundreds and "." not in written)
        else:
            is_point = "," not in written and not has_hundreds and delimiter != ";"
        doubtful = next(filter(re.compile(r"[.,]\d").search, self.digits), None)
        if doubtful is None or is_point or any(re.match("[-(]?[$£]", cell) for cell in self.fancy):
            return "."
        raise OptionError(
            f"{self.place_of(doubtful)}: the mark in {doubtful!r} may be a decimal mark "
            "or separate thousands. Name the file's decimal mark: pass ",
            Option("decimal", "."),
            " or ",
            Option("decimal", ","),
            ".",
        )

    def parse(self, mark: str) -> dict[str, float]:
        """Map each cell to its value, an int if all are so written. A positive "<x" gives x / 2."""
        self._check_units()
        if mark not in self.marks:
            cell = list(self.digits)[list(self._fits(mark)).index(False)]
            raise OptionError(
                f"{self.place_of(cell)}: {cell!r} is not a number with the decimal mark "
                f"{mark!r}. Write the column one way, or name the mark with ",
                Option("decimal"),
                ".",
            )
        to_python = str.maketrans(mark, ".", _GROUPING + ".,".replace(mark, ""))
        plain = "\n".join(self.digits.values()).translate(to_python).split()
        try:
            numbers = np.array(plain, np.int64)
        except (ValueError, OverflowError):
            numbers = np.array(plain, float)
        values = dict(zip(self.digits, numbers.tolist(), strict=True))
        for cell in self.fancy:
            if cell.startswith(("<", "≤")) and values[cell] > 0:
                values[cell] /= 2
        return values

    def place_of(self, cell: str) -> str:
        """Name the column, and the row in which a cell first stands."""
        return f"Column {self.column.name!r}, row {(self.column == cell).idxmax()}"

    def _fits(self, mark: str) -> Iterator[bool]:
        return map(bool, map(_GRAMMARS[mark].fullmatch, self.digits.values()))

    def _check_units(self) -> None:
        found = {cell: re.search(_UNIT, own["amount"].lower()) for cell, own in self.fancy.items()}
        units = {cell: unit[0] for cell, unit in found.items() if unit}
        if "%" in units.values():  # A bare amount among dollars is dollars, but 0.05 may be 5%.
            units |= {cell: "" for cell in self.digits if re.fullmatch("[^%]*[1-9][^%]*", cell)}
        examples = {unit: cell for cell, unit in units.items()}
        if len(examples) > 1:
            first, *_, last = examples.values()
            raise ValueError(
                f"{self.place_of(last)} mixes units: it has {last!r}, and another row has "
                f"{first!r}. Write the whole column in one unit."
            )


def _bare(amount: str) -> str:
    """Return an amount without its unit and with a plain minus sign: "(5%)" becomes "-5"."""
    amount = re.sub(f"[{_MINUS}]", "-", re.sub(f" ?{_UNIT} ?", "", amount.lower()))
    amount = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", amount)
    return re.sub(r"^([-+]?) ", r"\1", amount)

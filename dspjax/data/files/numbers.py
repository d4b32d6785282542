"""Numbers as people write them: decimal commas, thousands separators, units, flags and bounds.

A unit is a currency or %, a flag is a footnote sign as in "12 p", and a bound is such as "<1".
"""

import re
from collections.abc import Collection
from itertools import filterfalse

import pandas as pd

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
    """The numbers of one column, which are read once their decimal mark is settled."""

    def __init__(self, column: pd.Series, cells: list[str]) -> None:
        """Take the column of text, indexed by row number, and its distinct numeric cells."""
        self._column, self._cells = column, cells
        self.fancy = {
            cell: match
            for cell in filterfalse(PLAIN.fullmatch, cells)
            if (match := NUMBER.fullmatch(cell))
        }
        """This maps each cell that is not `PLAIN` to its match of `NUMBER`."""
        bare = {cell: _bare(match["amount"]) for cell, match in self.fancy.items()}
        self._digits = list(map(bare.get, cells, cells))
        self._check_units()
        self.marks = [
            mark for mark, grammar in _GRAMMARS.items() if all(map(grammar.fullmatch, self._digits))
        ]
        """These decimal marks fit every cell."""

    def decimal_mark(self, elsewhere: Collection[str], delimiter: str) -> str:
        """Choose the decimal mark. For 1,234 or 1.234 the rest of the file must settle it.

        `elsewhere` holds each mark that is the only possible one in some column.
        """
        if len(self.marks) == 1:
            return self.marks[0]
        if not self.marks:  # `parse` will name a cell that does not fit the commoner mark.
            return max(
                ".,", key=lambda mark: len(list(filter(_GRAMMARS[mark].fullmatch, self._digits)))
            )
        if len(elsewhere) == 1:
            return min(elsewhere)
        written = "".join(self._digits)
        # Beside 987, the mark in 1.012 is likely to separate thousands.
        has_hundreds = any(re.fullmatch(r"-?\d{3}", own) for own in self._digits)
        if delimiter == ",":
            is_point = "," not in written or (has_hundreds and "." not in written)
        else:
            is_point = "," not in written and not has_hundreds and delimiter != ";"
        doubtful = next((cell for cell in self._cells if re.search(r"[.,]\d", cell)), None)
        if doubtful is None or is_point or any(re.match("[-(]?[$£]", cell) for cell in self.fancy):
            return "."
        raise OptionError(
            f"{place_of(doubtful, self._column)}: the mark in {doubtful!r} may be a decimal mark "
            "or separate thousands. Name the file's decimal mark: pass ",
            Option("decimal", "."),
            " or ",
            Option("decimal", ","),
            ".",
        )

    def parse(self, mark: str) -> dict[str, float]:
        """Map each cell to its value, an int if all are so written. A positive "<x" gives x / 2."""
        if mark not in self.marks:
            fits = list(map(_GRAMMARS[mark].fullmatch, self._digits))
            cell = self._cells[fits.index(None)]
            raise OptionError(
                f"{place_of(cell, self._column)}: {cell!r} is not a number with the decimal mark "
                f"{mark!r}. Write the column one way, or name the mark with ",
                Option("decimal"),
                ".",
            )
        to_python = str.maketrans(mark, ".", _GROUPING + ".,".replace(mark, ""))
        plain = "\n".join(self._digits).translate(to_python).split()
        is_whole = all(map(re.compile(r"[-+]?\d{1,18}").fullmatch, plain))
        values = dict(zip(self._cells, map(int if is_whole else float, plain), strict=True))
        for cell in self.fancy:
            if cell.startswith(("<", "≤")) and values[cell] > 0:
                values[cell] /= 2
        return values

    def _check_units(self) -> None:
        found = {
            cell: re.search(_UNIT, match["amount"].lower()) for cell, match in self.fancy.items()
        }
        units = {cell: unit[0] for cell, unit in found.items() if unit}
        # A bare amount among dollars is dollars, but 0.05 among percentages may be 5%.
        if "%" in units.values():
            units = {
                c: units.get(c, "") for c in self._cells if c in units or re.search("[1-9]", c)
            }
        first = next(iter(units), "")
        for other in units:
            if units[other] != units[first]:
                raise ValueError(
                    f"Column {self._column.name!r} mixes units: {first!r} in row "
                    f"{(self._column == first).idxmax()} and {other!r} in row "
                    f"{(self._column == other).idxmax()}. Write the whole column in one unit."
                )


def place_of(cell: str, column: pd.Series) -> str:
    """Name the column, and the row in which a cell first stands."""
    return f"Column {column.name!r}, row {(column == cell).idxmax()}"


def _bare(amount: str) -> str:
    """Return an amount without its unit and with a plain minus sign: "(5%)" becomes "-5"."""
    amount = re.sub(f"[{_MINUS}]", "-", re.sub(f" ?{_UNIT} ?", "", amount.lower()))
    amount = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", amount)
    return re.sub(r"^([-+]?) ", r"\1", amount)

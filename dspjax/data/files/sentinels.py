"""Missing-value codes such as -999, which a file's notes (the text around its data) may declare."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from dspjax.data.arrays import known_numbers
from dspjax.data.notes import counted, listed, note
from dspjax.errors import Option

_ABSENCE = re.compile(
    r"missing|no[ _-]?(?:data|value|measure|observ|record|reading)|fill[ _-]?value|unavailable"
    r"|not (?:available|measured|recorded|observed|reported)|without|absent|unknown|undef|invalid"
    r"|sentinel|suppress|\bn/?a\b|\bnan\b|\bnull\b|\bgaps?\b|\bbad\b|\bfehl|\bkeine?\b|manqu"
    r"|ontbre|mancant|faltant|ausen|sin dato",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"(?<![\w.,/-])-?\d+(?:[.,]\d+)?(?:e\+?\d+)?(?![\w/%]|[-.,]\d)", re.IGNORECASE)
_NINES = re.compile(r"-?9{2,}(?:\.[09]+)?|-9\.9+")
_REACH = 100  # characters between a code and the words that explain it


def is_declared(word: str, notes: str) -> bool:
    """Return whether a line of the notes speaks of this word and of missing values."""
    alone = re.compile(rf"(?<!\w){re.escape(word)}(?!\w)")
    return any(alone.search(line) and _ABSENCE.search(line) for line in notes.split("\n"))


def without_codes(table: pd.DataFrame, notes: str) -> pd.DataFrame:
    """Blank the codes that the file's notes declare, and warn of any that seem to be undeclared."""
    codes, table, found = _declared_codes(notes), table.copy(), []
    doubtful = defaultdict(list)
    for name, column in table.select_dtypes("number", exclude="timedelta").items():
        values = known_numbers(column)
        coded = np.isin(values, [code for code in codes if _is_code(code, values, codes)])
        if coded.any():
            table[name] = column.mask(column.isin(values[coded]))
            found += list(values[coded])
        for code in _likely_codes(values[~coded]):
            doubtful[code].append(name)
    if found:
        shown = " and ".join(f"{code:.10g}" for code in sorted(set(found)))
        note(f"Read {counted(len(found), 'cell')} of {shown} as missing, as the file declares.")
    for code, names in doubtful.items():
        note(
            f"{code:.10g} in {listed(names)} was kept as a number, but looks like a code for a "
            "missing value. If it is, pass ",
            Option("missing", int(code) if code.is_integer() else code),
            ".",
        )
    return table


def _declared_codes(notes: str) -> set[float]:
    """Find the numbers that the notes give for a missing value. "Missing: 3" is only a count."""
    codes, start = set(), 0
    text = notes.replace("\u2212", "-")
    for line in text.split("\n"):
        alone, tells_of_absence = line.strip("#% "), bool(_ABSENCE.search(line))
        for match in _NUMBER.finditer(text, start, start + len(line)):
            code = float(match[0].replace(",", "."))
            if _is_nines(code):
                near = text[max(0, match.start() - _REACH) : match.end() + _REACH]
                is_given = alone == match[0] or bool(_ABSENCE.search(near))
            else:
                is_given = (code < 0 or code > 8000) and tells_of_absence
            if is_given:
                codes.add(code)
        start += len(line) + 1
    return codes


def _is_nines(code: float) -> bool:
    return bool(_NINES.fullmatch(f"{code:.10g}"))


def _is_code(code: float, values: np.ndarray, codes: set[float]) -> bool:
    """Return whether a declared code means missing in a column, where -1 or 999 may be data."""
    others = values[~np.isin(values, list(codes))]
    if not others.size or (_is_nines(code) and code < 0):
        return True
    if _is_nines(code) and code > 100:
        return not (np.diff(values) > 0).all()  # A counter passes 999 on its way.
    return bool(others.min() >= 0 if code < 0 else others.max() < code)


def _likely_codes(values: np.ndarray) -> Iterator[float]:
    """Yield the extreme values such as -999 or -1 that lie far from all the others."""
    for code in map(float, (values.min(), values.max())) if values.size >= 5 else ():
        if not (code == -1 or (_is_nines(code) and code != 99)):
            continue
        others = values[values != code]
        if others.size < 3:
            continue
        if code == -1:  # It may well be data, so it must recur among much larger values.
            is_far = others.min() >= 0 and np.median(others) >= 10 and others.size < values.size - 1
        else:
            is_far = np.abs(others - code).min() > np.ptp(others) or code < 0 <= others.min()
        if is_far:
            yield code

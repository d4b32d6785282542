"""Guessing the delimiter of a file of text, by CleverCSV's measure of consistency.

For each delimiter, that measure multiplies a score for rows of equal length by a score for cells of
a known type (van den Burg, Nazabal and Sutton, 2019).
"""

import re
from collections.abc import Iterable
from itertools import islice

from dspjax.data.files.cells import is_value
from dspjax.data.files.comments import MARKER
from dspjax.data.files.numbers import is_well_grouped
from dspjax.data.times.dates import is_date
from dspjax.errors import Option, OptionError

_SAMPLED_LINES, _SAMPLED_CHARACTERS = 200, 100_000


def guess_delimiter(lines: Iterable[str], decimal: str | None) -> str:
    """Return the delimiter of a file's lines, or "" if it has a single column.

    `decimal` is the user's decimal mark, without which "1,5" may be one number or two.
    """
    plain = (line[:_SAMPLED_CHARACTERS].strip(" \n") for line in lines if not MARKER.match(line))
    sample = [re.sub(" +", " ", line) for line in islice(filter(None, plain), _SAMPLED_LINES)]
    delimiter = _most_consistent("\n".join(sample)[:_SAMPLED_CHARACTERS])
    if delimiter == "," and _has_one_name_over_commas(sample):
        if decimal is None:
            raise OptionError(
                "The file has one name above rows with commas, which may be part of the numbers. "
                "Pass ",
                Option("decimal", ","),
                " for decimal commas, ",
                Option("decimal", "."),
                " for thousands, or ",
                Option("delimiter", ","),
                " for columns.",
            )
        return ""
    return delimiter if _parts_values(sample, delimiter) else ""


def _most_consistent(text: str) -> str:
    import clevercsv  # slow to import
    from clevercsv.consistency import ConsistencyDetector
    from clevercsv.dialect import SimpleDialect

    class Detector(ConsistencyDetector):
        """For this detector, the known types are the values that `read_table` reads."""

        def compute_type_score(self, data: str, dialect: SimpleDialect, eps: float = 1e-9) -> float:
            rows = clevercsv.reader(data.split("\n"), dialect)
            cells = (cell for row in rows if len(row) > 1 for cell in row)
            share = sum(len(cell) + 1 for cell in cells if is_value(cell.strip())) / (len(data) + 1)
            # The other score rewards more columns. The exponent keeps "13 Jan 2020" in one piece.
            return max(eps, share) ** 8

    dialects = [SimpleDialect(delimiter, '"', "") for delimiter in "\t;|, "]
    scores = Detector(skip=False).compute_consistency_scores(text, dialects)
    return str(max(dialects, key=lambda dialect: scores[dialect].Q or 0).delimiter)


def _has_one_name_over_commas(lines: list[str]) -> bool:
    """Return whether a line of words without a comma stands above lines such as "1,5"."""
    with_commas = [line for line in lines if "," in line]
    upper = lines[: len(lines) // 2 + 1]
    named = any("," not in line and re.search(r"[^\W\d]", line) for line in upper)
    return named and all(map(is_well_grouped, with_commas))


def _parts_values(lines: list[str], delimiter: str) -> bool:
    """Return whether the delimiter stands beside some value, and not only in a name or a value."""
    split = [line for line in lines if delimiter in line]
    if delimiter == " ":  # as in "1 234,5" or "13 Jan 2020"
        split = [line for line in split if not (is_well_grouped(line) or is_date(line))]
    return any(is_value(cell.strip('" ')) for line in split for cell in line.split(delimiter))

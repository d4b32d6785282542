"""Text in columns of fixed widths whose cells hold spaces, such as "26 Dec 2019" or "New York".

Splitting such lines at their spaces would put values under the wrong names. So they are cut at the
gutters instead, which are the positions that are blank in the line of names and in every row.
"""

import re
from itertools import pairwise, takewhile

from dspjax.data.files.cells import is_value
from dspjax.data.times.dates import is_date

Span = tuple[int, int]
"""The first position of a column in a line, and the position after its last."""


def aligned_rows(lines: list[str]) -> list[list[str]] | None:
    """Cut a line of names and the rows below it into cells. Any later line is a single cell.

    Return None unless every column has a name, and some cell is a date or a label of several words.
    """
    names, *rest = lines
    body = [line for line in rest if any(map(is_value, line.split()))]
    spans = _joined(_filled_spans([names, *body]), names, body)
    head, *rows = ([line[start:stop].strip() for start, stop in spans] for line in [names, *body])
    phrases = {cell for row in rows for cell in row if " " in cell}
    if not (len(head) > 1 and all(head) and phrases and all(map(_is_one_cell, phrases))):
        return None
    cells = dict(zip(body, rows, strict=True))
    return [head, *(cells.get(line, [line.strip()]) for line in rest)]


def line_of_names(lines: list[str], first_row: int) -> int | None:
    """Return the index of the last line above the rows that has words and no value, if any."""
    worded = [i for i in reversed(range(first_row)) if re.search(r"\w", lines[i])]
    rows = list(takewhile(lambda i: any(map(is_value, lines[i].split())), worded))
    return worded[len(rows)] if len(rows) < len(worded) else None


def _filled_spans(lines: list[str]) -> list[Span]:
    """Return the stretches between the gutters."""
    filled = bytearray(max(map(len, lines)))
    for start, stop in {word.span() for line in lines for word in re.finditer(r"\S+", line)}:
        filled[start:stop] = b"x" * (stop - start)
    return [stretch.span() for stretch in re.finditer(b"x+", filled)]


def _joined(spans: list[Span], names: str, body: list[str]) -> list[Span]:
    """Join two stretches that are one space apart, unless each has both a name and values."""

    def is_whole(span: Span) -> bool:
        return bool(names[slice(*span)].strip()) and any(row[slice(*span)].strip() for row in body)

    joined = spans[:1]
    for before, span in pairwise(spans):
        if span[0] == before[1] + 1 and not (is_whole(joined[-1]) and is_whole(span)):
            joined[-1] = joined[-1][0], span[1]
        else:
            joined.append(span)
    return joined


def _is_one_cell(phrase: str) -> bool:
    """Tell a date or a label from two columns that have run together, or a value and its flag."""
    return is_date(phrase) or not is_value(phrase.split()[0])

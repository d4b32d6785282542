"""Text whose columns are separated by spaces, where a blank cell shows only in the alignment."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from dspjax.data.files.cells import is_value
from dspjax.data.files.comments import MARKER, NAME_AND_UNIT
from dspjax.data.notes import counted, listed, note

_TOKEN = re.compile(r'"(?:[^"]|"")*"(?!\S)|\S+')
_SAMPLED_LINES = 2_000


def spaced_rows(text: str, header: int | None) -> Iterator[list[str]]:
    """Yield the cells of each line. A comment or a sentence is one cell.

    `header` is the line of column names, counted from 1, if the user gave one.
    """
    lines = text.expandtabs().split("\n")
    columns = _Columns([line for line in lines[:_SAMPLED_LINES] if not _is_comment(line)])
    first = next((i for i, line in enumerate(lines) if columns.holds_data(line)), len(lines))
    yield from _rows_above(lines[:first], columns, header)
    remarks: Counter[str] = Counter()
    for line in lines[first:]:
        cells, width = _tokens(line), columns.width
        if _is_comment(line):
            cells = [line.strip()]
        elif len(cells) > width and is_value(cells[0]) and not any(map(is_value, cells[width:])):
            remarks[" ".join(cells[width:])] += 1
            cells = cells[:width]
        elif cells and len(cells) != width and not (columns.holds_data(line) or is_value(cells[0])):
            is_labelled_row = len(cells) < width and any(map(is_value, cells)) and "  " in line
            cells = cells if is_labelled_row else [line.strip()]
        elif 0 < len(cells) < width:
            placed = columns.place(line)
            if max(map(len, placed), default=0) == 1:
                cells = "\t".join(map("".join, placed)).rstrip().split("\t")
        yield cells
    if remarks:
        shown = listed(list(remarks)[:3])
        note(f"Ignored the remark, such as {shown}, that ends {counted(remarks.total(), 'row')}.")


class _Columns:
    """The number of a table's columns, and the characters that each spans if they line up."""

    def __init__(self, lines: list[str]) -> None:
        values_by_width: Counter[int] = Counter()
        for cells in map(_tokens, lines):
            values_by_width[len(cells)] += sum(map(is_value, cells))
        self.width = max(values_by_width, key=values_by_width.__getitem__, default=0)
        found = ([match.span() for match in _TOKEN.finditer(line)] for line in lines)
        full = [
            spans
            for spans, line in zip(found, lines, strict=True)
            if len(spans) == self.width > 0 and is_value(_tokens(line)[-1])
        ]
        self.starts = self.ends = np.zeros(0, int)
        if full:
            starts, ends = np.min(full, axis=0)[:, 0], np.max(full, axis=0)[:, 1]
            if (ends[:-1] <= starts[1:]).all():
                self.starts, self.ends = starts, ends

    def holds_data(self, line: str) -> bool:
        """Return whether a line has a value and the table's width, or is mostly values."""
        values = [] if _is_comment(line) else list(map(is_value, _tokens(line)))
        return any(values) and (len(values) == self.width or 2 * sum(values) > len(values))

    def overlaps(self, word: re.Match[str]) -> np.ndarray:
        """Return how many characters a word shares with each column, or minus its distance."""
        return np.minimum(word.end(), self.ends) - np.maximum(word.start(), self.starts)

    def place(self, line: str) -> list[list[str]]:
        """Return the words of a line by their nearest column, or [] if columns do not line up."""
        placed: list[list[str]] = [[] for _ in self.starts]
        for word in re.finditer(r"[(\[][^)\]]*[)\]]|\S+", line) if placed else ():
            placed[self.overlaps(word).argmax()].append(word[0])
        return placed


def _rows_above(lines: list[str], columns: _Columns, header: int | None) -> list[list[str]]:
    """Split the lines above the data that may hold names, and keep each other one as one cell."""
    rows = [[line.strip()] for line in lines]
    worded = [i for i, line in enumerate(lines) if re.search(r"\w", line)]
    for i in worded:
        is_sentence = len(_tokens(lines[i])) > columns.width and "  " not in lines[i].strip()
        may_name = i == worded[-1] or i + 1 == header or (i in worded[-3:] and not is_sentence)
        if may_name and not _is_comment(lines[i]):
            rows[i] = _names(lines[i], columns)
    if worded and (names := _aligned_comments(lines[: worded[-1] + 1], columns)):
        rows[worded[-1]] = ["##" + names[0], *names[1:]]
    return rows


def _names(line: str, columns: _Columns) -> list[str]:
    """Split a line into a name for each column, though a name may have a space in it."""
    for names in (_tokens(line), NAME_AND_UNIT.findall(line), re.split(r"\s{2,}", line.strip())):
        if len(names) == columns.width:
            return names
    placed = columns.place(line) if "  " in line.rstrip() else []
    return list(map(" ".join, placed)) or _tokens(line)


def _aligned_comments(lines: list[str], columns: _Columns) -> list[str] | None:
    """Find names that stand over their columns in the last comments, on one line or several."""
    block: list[list[list[str]]] = []
    for line in reversed(lines[-3:]):
        bare = MARKER.sub(lambda marker: " " * len(marker[0]), line).rstrip()
        phrases = list(re.finditer(r"\S+(?: \S+)*", bare))
        is_prose = any((columns.overlaps(phrase) > 0).sum() > 2 for phrase in phrases)
        if is_prose or not (_is_comment(line) and "   " in bare and len(columns.ends)):
            break
        is_indented = phrases[0].start() >= columns.ends[0]
        if "," in bare or (len(bare.split()) == columns.width and not is_indented):
            return None  # It is a plain list of the names, which needs no alignment.
        block.insert(0, columns.place(bare))
    names = [
        " ".join(word for words in column for word in words if word[0] not in "([")
        for column in zip(*block, strict=True)
    ]
    return names if names and names[-1] and 2 * sum(map(bool, names)) >= len(names) - 1 else None


def _is_comment(line: str) -> bool:
    return bool(MARKER.match(line.lstrip())) and not line.lstrip().upper().startswith("#N/A")


def _tokens(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [re.sub(r'^"(.*)"$', r"\1", cell).replace('""', '"') for cell in _TOKEN.findall(line)]

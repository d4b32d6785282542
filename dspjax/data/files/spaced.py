"""Text whose columns are separated by spaces, where a blank cell shows only in the alignment."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from dspjax.data.files.aligned import aligned_rows, line_of_names
from dspjax.data.files.cells import is_value
from dspjax.data.files.comments import MARKER, NAME_AND_UNIT
from dspjax.data.notes import counted, listed, note

_TOKEN = re.compile(r'"(?:[^"]|"")*"(?!\S)|\S+')
_COMMENT = re.compile(r"\s*(?:#(?!N/A)|%|//)", re.IGNORECASE)
_SENTENCE = re.compile(r"\S(?: \S+){4}")
"""This matches five words with single spaces between them, which are no aligned names."""
_SAMPLED_LINES = 2_000


def spaced_rows(text: str, header: int | None) -> Iterator[list[str]]:
    """Yield the cells of each line. A comment or a sentence is one cell.

    `header` is the line of column names, counted from 1, if the user gave one.
    """
    lines = text.expandtabs().split("\n")
    columns = _Columns([line for line in lines[:_SAMPLED_LINES] if not _COMMENT.match(line)])
    first = next((i for i, line in enumerate(lines) if columns.opens_table(line)), len(lines))
    top = header - 1 if header else line_of_names(lines, first)
    if top is not None and (rows := _with_spaces_in_cells(lines[top:])):
        yield from ([line.strip()] for line in lines[:top])
        yield from rows
        return
    yield from _rows_above(lines[:first], columns, header)
    remarks: Counter[str] = Counter()
    for line in lines[first:]:
        cells = _tokens(line)
        if len(cells) == columns.width and not _COMMENT.match(line):
            yield cells
        elif not columns.holds_data(line):
            yield [line.strip()]
        elif len(cells) < columns.width:
            yield columns.with_blanks(line) or cells
        elif not is_value(cells[0]) or any(map(is_value, cells[columns.width :])):
            yield cells
        else:
            remarks[" ".join(cells[columns.width :])] += 1
            yield cells[: columns.width]
    if remarks:
        shown = listed(list(remarks)[:3])
        note(f"Ignored the remark, such as {shown}, that ends {counted(remarks.total(), 'row')}.")


def _with_spaces_in_cells(lines: list[str]) -> list[list[str]] | None:
    """Return the rows of a table of fixed widths, unless comments or quotes say how to split it."""
    sample = lines[:_SAMPLED_LINES]
    if not sample or any('"' in line or _COMMENT.match(line) for line in sample):
        return None
    return aligned_rows(sample) and aligned_rows(lines)


class _Columns:
    """The number of a table's columns, and the characters that each spans if they line up."""

    def __init__(self, lines: list[str]) -> None:
        rows = [(line, _tokens(line)) for line in lines]
        widths = Counter(len(cells) for _, cells in rows for cell in cells if is_value(cell))
        self.width = max(widths, key=widths.__getitem__, default=0)
        spans = [
            [match.span() for match in _TOKEN.finditer(line)]
            for line, cells in rows
            if len(cells) == self.width > 0 and is_value(cells[-1])
        ]
        self.starts = self.ends = np.zeros(0, int)
        if spans:
            starts, ends = np.min(spans, axis=0)[:, 0], np.max(spans, axis=0)[:, 1]
            if (ends[:-1] <= starts[1:]).all():
                self.starts, self.ends = starts, ends

    def opens_table(self, line: str) -> bool:
        """Return whether a line has a value and the table's width, or is mostly values."""
        values = [] if _COMMENT.match(line) else list(map(is_value, _tokens(line)))
        return any(values) and (len(values) == self.width or 2 * sum(values) > len(values))

    def holds_data(self, line: str) -> bool:
        """Return whether a line within the table is a row of it, though short or with a remark."""
        cells = _tokens(line)
        is_aligned = len(cells) < self.width and "  " in line and not _COMMENT.match(line)
        return self.opens_table(line) or any(map(is_value, cells if is_aligned else cells[:1]))

    def with_blanks(self, line: str) -> list[str]:
        """Return a short line's cells by their columns, or [] unless each has one to itself."""
        placed = self.place(line)
        is_clear = max(map(len, placed), default=0) == 1
        return "\t".join(map("".join, placed)).rstrip().split("\t") if is_clear else []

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
        if may_name and not _COMMENT.match(lines[i]):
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


def _aligned_comments(lines: list[str], columns: _Columns) -> list[str]:
    """Find names that stand over their columns in the last comments, on one line or several."""
    block: list[list[list[str]]] = []
    for line in reversed(lines[-3:]):
        bare = MARKER.sub(lambda marker: " " * len(marker[0]), line).rstrip()
        if not (_COMMENT.match(line) and "   " in bare and len(columns.ends)):
            break
        spanned = [(columns.overlaps(own) > 0).sum() for own in re.finditer(r"\S+(?: \S+)*", bare)]
        if _SENTENCE.search(bare) or max(spanned) > 2:
            break  # It is prose.
        is_indented = bare[: columns.ends[0]].isspace()
        if "," in bare or (len(bare.split()) == columns.width and not is_indented):
            return []  # It is a plain list of the names, which needs no alignment.
        block.insert(0, columns.place(bare))
    names = [
        " ".join(word for words in column for word in words if word[0] not in "([")
        for column in zip(*block, strict=True)
    ]
    return names if names and names[-1] and 2 * sum(map(bool, names)) >= len(names) - 1 else []


def _tokens(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [re.sub(r'^"(.*)"$', r"\1", cell).replace('""', '"') for cell in _TOKEN.findall(line)]

"""Text whose columns are parted by spaces, where a blank cell shows only in the alignment."""

import bisect
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise

from dspjax.data.files.comments import MARKER
from dspjax.data.notes import counted, listed, note

_TOKEN = re.compile(r'"(?:[^"]|"")*"(?!\S)|\S+')
_SAMPLE, _FEWEST_SAMPLED, _SAMPLE_CHARACTERS = 2_000, 20, 1_000_000

Span = tuple[int, int]


def spaced_rows(
    text: str, is_value: Callable[[str], object], header: int | None
) -> list[list[str]]:
    """The cells of each line. A comment or a sentence is one cell."""
    lines = text.expandtabs().split("\n")
    sample = [line for line in lines[:_SAMPLE] if not _is_comment(line)]
    fitting = bisect.bisect(list(accumulate(map(len, sample))), _SAMPLE_CHARACTERS)
    sample = sample[: max(fitting, _FEWEST_SAMPLED)]
    values_by_width: Counter[int] = Counter()
    for cells in map(_tokens, sample):
        values_by_width[len(cells)] += sum(bool(is_value(cell)) for cell in cells)
    if not values_by_width.total():
        return [_tokens(line) for line in lines]
    width = values_by_width.most_common(1)[0][0]

    def is_data(line: str) -> bool:
        cells = [] if _is_comment(line) else _tokens(line)
        values = [bool(is_value(cell)) for cell in cells]
        return any(values) and (len(cells) == width or 2 * sum(values) > len(values))

    full = [line for line in sample if is_data(line) and is_value(_tokens(line)[-1])]
    spans = _column_spans([line for line in full if len(_tokens(line)) == width])
    first = next(i for i, line in enumerate(lines) if is_data(line))
    above = [i for i in range(first) if re.search(r"\w", lines[i])]
    rows = [[line.strip()] if line.strip() else [] for line in lines[:first]]
    for i in [*above[-3:], *([header - 1] if header and header <= first else [])]:
        is_sentence = len(_tokens(lines[i])) > width and i not in (above[-1], (header or 0) - 1)
        if not (_is_comment(lines[i]) or (is_sentence and "  " not in lines[i].strip())):
            rows[i] = _heading(lines[i], width, spans)
    if above and spans and (names := _aligned_comments(lines[: above[-1] + 1], spans)):
        rows[above[-1]] = ["##" + names[0], *names[1:]]
    return [*rows, *_body(lines[first:], width, spans, is_value, is_data)]


def _body(
    lines: list[str], width: int, spans: list[Span], is_value: Callable, is_data: Callable
) -> Iterator[list[str]]:
    remarks = []
    for line in lines:
        cells = _tokens(line)
        if _is_comment(line):
            cells = [line.strip()]
        elif len(cells) > width and is_value(cells[0]) and not any(map(is_value, cells[width:])):
            if is_data(" ".join(cells[:width])):
                remarks.append(" ".join(cells[width:]))
                cells = cells[:width]
        elif cells and len(cells) != width and not (is_data(line) or is_value(cells[0])):
            is_table = len(cells) < width and any(map(is_value, cells)) and "  " in line
            cells = cells if is_table else [line.strip()]
        elif 0 < len(cells) < width and spans:
            cells = _aligned_values(line, spans) or cells
        yield cells
    if remarks:
        shown = listed(list(dict.fromkeys(remarks))[:3])
        note(f"Ignored the remark, such as {shown}, that ends {counted(len(remarks), 'row')}.")


def _is_comment(line: str) -> bool:
    return bool(MARKER.match(line.lstrip())) and not line.lstrip().upper().startswith("#N/A")


def _tokens(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [re.sub(r'^"(.*)"$', r"\1", cell).replace('""', '"') for cell in _TOKEN.findall(line)]


def _column_spans(lines: list[str]) -> list[Span]:
    """Where each column lies, or nothing if the columns do not line up."""
    found = [[match.span() for match in _TOKEN.finditer(line)] for line in lines]
    spans = [
        (min(start for start, _ in column), max(end for _, end in column))
        for column in zip(*found, strict=False)
    ]
    return spans if all(a[1] <= b[0] for a, b in pairwise(spans)) else []


def _overlap(a: Span, b: Span) -> int:
    """Negative for a distance."""
    return min(a[1], b[1]) - max(a[0], b[0])


def _near(word: Span, spans: list[Span]) -> range:
    """The columns that a word touches, and the next on each side."""
    first = bisect.bisect_left(spans, word[0], key=lambda span: span[1])
    stop = bisect.bisect_right(spans, word[1], key=lambda span: span[0])
    return range(max(first - 1, 0), min(stop + 1, len(spans)))


def _place(line: str, spans: list[Span]) -> list[list[str]]:
    """The words over or in each column."""
    columns: list[list[str]] = [[] for _ in spans]
    for word in re.finditer(r"[(\[][^)\]]*[)\]]|\S+", line):
        j = max(_near(word.span(), spans), key=lambda j: _overlap(word.span(), spans[j]))
        columns[j].append(word[0])
    return columns


def _aligned_values(line: str, spans: list[Span]) -> list[str] | None:
    columns = _place(line, spans)
    if any(len(words) > 1 for words in columns):
        return None
    while not columns[-1]:
        columns.pop()
    return ["".join(words) for words in columns]


def _heading(line: str, width: int, spans: list[Span]) -> list[str]:
    cells = _tokens(line)
    with_units = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line)
    for names in (cells, with_units, re.split(r"\s{2,}", line.strip())):
        if len(names) == width:
            return names
    if spans and "  " in line.rstrip():
        return [" ".join(words) for words in _place(line, spans)]
    return cells


def _aligned_comments(lines: list[str], spans: list[Span]) -> list[str] | None:
    """Names that stand over their columns in the last comments, on one line or several."""
    block: list[list[list[str]]] = []
    for line in reversed(lines[-3:]):
        bare = MARKER.sub(lambda marker: " " * len(marker[0]), line).rstrip()
        phrases = [match.span() for match in re.finditer(r"\S+(?: \S+)*", bare)]
        covered = [
            sum(_overlap(phrase, spans[j]) > 0 for j in _near(phrase, spans)) for phrase in phrases
        ]
        if not (_is_comment(line) and covered and max(covered) <= 2 and "   " in bare):
            break
        is_indented = phrases[0][0] >= spans[0][1]
        if "," in bare or (len(bare.split()) == len(spans) and not is_indented):
            return None  # a plain list of the names
        block.insert(0, _place(bare, spans))
    names = [
        " ".join(word for words in column for word in words if word[0] not in "([")
        for column in zip(*block, strict=True)
    ]
    return names if names and names[-1] and 2 * sum(map(bool, names)) >= len(spans) - 1 else None

"""Column names that are written in comments."""

import re
from collections import Counter

from dspjax.data.names import are_units, names_time

MARKER = re.compile(r"^(?:#+|%+|//)")
"""This matches the sign that starts a comment."""
NAME_AND_UNIT = re.compile(r"\S+(?: [(\[][^)\]]*[)\]])?")
"""This matches one word, with any unit in brackets after it: "depth (cm)"."""
_INTRODUCTION = re.compile(r"^(?:columns?|fields?|format|header|names|variables)\s*[:=]\s*", re.I)
_NUMBERED = re.compile(r"(?:col(?:umn)?\.?\s*)?\(?(\d+)\s*(?:[-:=.)]\s*|\s)(\S.*)", re.I)
_PROSE = re.compile(r"\b(?:the|of|each|is|are|for|from|by|and|at|with|on)\b|\w{3}\.$|: ", re.I)


def commented_names(comments: list[list[str]], width: int, delimiter: str) -> list[str]:
    """Find the names of `width` columns in the cells of the comments above the data.

    The names are a numbered list, or else the last of the final three comments that has `width`
    of them. The list is empty if there are none.
    """
    rows = [cells for row in comments if (cells := _uncommented(row))]
    lines = [(delimiter or " ").join(cells) for cells in rows]
    numbered = [match for line in lines if (match := _NUMBERED.fullmatch(line))]
    if width > 1 and [int(match[1]) for match in numbered] == list(range(1, width + 1)):
        return _numbered_if_repeated([re.split(r"\s{2,}|[,;:] | - ", m[2])[0] for m in numbered])
    found = []
    for cells, line in zip(rows[-3:], lines[-3:], strict=True):
        found += [names for names in _splits(cells, line, delimiter) if _are_names(names, width)][
            :1
        ]
    best = max(found[::-1], key=lambda names: (not are_units(names), len(set(names))), default=[])
    return _numbered_if_repeated(best)


def _uncommented(cells: list[str]) -> list[str]:
    first, *others = cells
    if not (
        re.match(r"# of\b", first) or (first == "#" and others and all(others))
    ):  # Those are names.
        first = _INTRODUCTION.sub("", MARKER.sub("", first).strip())
    names = [first, *others]
    while names and not names[-1]:
        names.pop()
    return names if re.search(r"\w", "".join(names)) else []


def _splits(cells: list[str], line: str, delimiter: str) -> list[list[str]]:
    """Return the ways to split a comment into names, the likeliest first."""
    splits = [cells, re.split(r"\s*[,;|\t]\s*", line), re.split(r"\s{2,}", line)]
    words = NAME_AND_UNIT.findall(line)
    may_be_words = not _PROSE.search(line) and (delimiter == " " or names_time(words[0]))
    return [*splits, words] if may_be_words else splits


def _are_names(names: list[str], width: int) -> bool:
    numbers = [name for name in names if re.fullmatch(r"[-+\d.,:/ ]+", name)]
    return len(names) == width and 2 * len(numbers) < width


def _numbered_if_repeated(names: list[str]) -> list[str]:
    counts: Counter[str] = Counter()
    distinct = []
    for name in names:
        counts[name] += 1
        distinct.append(f"{name} {counts[name]}" if name and counts[name] > 1 else name)
    return distinct

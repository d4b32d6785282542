"""Column names that are written in comments."""

import re
from collections import Counter
from collections.abc import Iterator

from dspjax.data.files.units import is_units
from dspjax.data.names import names_time

MARKER = re.compile(r"^(?:#+|%+|//)")
_INTRODUCTION = re.compile(r"^(?:columns?|fields?|format|header|names|variables)\s*[:=]\s*", re.I)
_NUMBERED = re.compile(r"(?:col(?:umn)?\.?\s*)?\(?(\d+)\s*(?:[-:=.)]\s*|\s)(\S.*)", re.I)
_PROSE = re.compile(r"\b(?:the|of|each|is|are|for|from|by|and|at|with|on)\b|\w{3}\.$|: ", re.I)
_BRACKETS = r"(?:\s+[(\[][^)\]]*[)\]])?"


def commented_names(comments: list[list[str]], width: int, delimiter: str) -> list[str] | None:
    """The names of `width` columns, from the cells of the comments above the data."""
    rows = [cells for row in comments if (cells := _uncommented(row))]
    lines = [(delimiter or " ").join(cells) for cells in rows]
    found = []
    for cells, line in list(zip(rows, lines, strict=True))[:-4:-1]:
        fitting = (names for names in _splits(cells, line, delimiter) if len(names) == width)
        found += [names for names in fitting if _are_names(names)][:1]
    named = [names for names in found if not is_units(names)] or found
    if len(named) > 1 and len(set(named[0])) < width:
        named = named[1:]
    return _numbered(lines, width) or (_distinct(named[0]) if named else None)


def _uncommented(cells: list[str]) -> list[str]:
    first, *others = cells
    is_name = re.match(r"# of\b", first) or (first == "#" and others and all(others))
    if not is_name:
        first = _INTRODUCTION.sub("", MARKER.sub("", first).strip())
    names = [first, *others]
    while names and not names[-1]:
        names.pop()
    return names if re.search(r"\w", "".join(names)) else []


def _splits(cells: list[str], line: str, delimiter: str) -> Iterator[list[str]]:
    if len(cells) > 1 or not re.search(r"[,;|\t]|\s\s", line):
        yield cells
    for separator in (r"\s*[,;|\t]\s*", r"\s{2,}"):
        yield re.split(separator, line)
    words = re.findall(rf"\S+{_BRACKETS}", line)
    if not _PROSE.search(line) and (delimiter == " " or names_time(words[0])):
        yield words


def _are_names(names: list[str]) -> bool:
    return 2 * sum(bool(re.fullmatch(r"[-+\d.,:/ ]+", name)) for name in names) < len(names)


def _numbered(lines: list[str], width: int) -> list[str] | None:
    """A list with a line for each column, such as "Column 2: depth"."""
    found = [match for line in lines if (match := _NUMBERED.fullmatch(line))]
    if width < 2 or [int(match[1]) for match in found] != list(range(1, width + 1)):
        return None
    return _distinct([re.split(r"\s{2,}|[,;:] | - ", match[2])[0] for match in found])


def _distinct(names: list[str]) -> list[str]:
    counts: Counter[str] = Counter()
    distinct = []
    for name in names:
        counts[name] += 1
        distinct.append(f"{name} {counts[name]}" if name and counts[name] > 1 else name)
    return distinct

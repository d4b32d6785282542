"""Numbers and times as words, and text that is safe for a terminal or a notebook."""

import html
import re
import textwrap
from collections.abc import Hashable, Iterable
from typing import Self

ITEM = "  "
"""A line that starts with this is an item of a list."""

# Control characters, marks that reorder text, and lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class Summary(str):
    """Text that shows itself without quotes, and in a notebook as paragraphs and lists."""

    lines: tuple[str, ...]
    """Each paragraph or item, before it was wrapped."""

    def __new__(cls, lines: Iterable[str]) -> Self:
        lines = tuple(lines)
        summary = super().__new__(cls, "\n".join(map(wrapped, lines)))
        summary.lines = lines
        return summary

    def __getnewargs__(self) -> tuple:
        return (self.lines,)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        def element(line: str) -> str:
            text = html.escape(printable(line.strip()))
            return f"<ul><li>{text}</li></ul>" if line.startswith(ITEM) else f"<p>{text}</p>"

        body = "".join(map(element, self.lines)).replace("</ul><ul>", "")
        # These classes keep MathJax from reading dollar signs as formulas.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def printable(text: str) -> str:
    """Write as escapes the characters that a terminal would obey."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def wrapped(line: str) -> str:
    """Make a paragraph or an item printable, and wrap it at 100 columns."""
    indent = 2 * ITEM if line.startswith(ITEM) else ""
    return textwrap.fill(
        printable(line),
        100,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def when(label: Hashable) -> str:
    """Write the label of a time, without the clock if that is midnight."""
    return re.sub(r"(?<=\d) 00:00:00([+-]\d\d:\d\d)?$", "", str(label))


def number(value: float, digits: int = 4) -> str:
    """Write a number to this many significant digits, or as an integer if that has more."""
    is_whole = 10 ** (digits - 1) <= abs(value) < 1e15
    return f"{value:,.0f}" if is_whole else f"{value:.{digits}g}"


def percent(share: float) -> str:
    """Write a share as a percentage."""
    return f"{100 * share:g}%"


def with_interval(middle: float, lower: float, upper: float) -> str:
    """Write an estimate and its interval, as "3.2 (1.5 to 4.8)"."""
    return f"{number(middle)} ({number(lower)} to {number(upper)})"

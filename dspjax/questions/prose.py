"""Lines of text, made safe for a terminal or a notebook. This imports nothing heavy."""

import html
import re
import textwrap
from collections.abc import Iterable
from typing import Any, Self

ITEM = "  "
"""What an item of a list starts with."""

# Control characters, marks that reorder text, and halves of a character.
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

    def __getnewargs__(self) -> tuple[Any, ...]:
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
    """With the characters that a terminal would obey written as escapes."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def wrapped(line: str) -> str:
    indent = 2 * ITEM if line.startswith(ITEM) else ""
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(printable(line), 100, subsequent_indent=indent, **options)


def when(label: Any) -> str:
    """A time, without the clock if that is midnight."""
    return re.sub(r"(?<=\d) 00:00:00([+-]\d\d:\d\d)?$", "", str(label))


def number(value: float, digits: int = 4) -> str:
    is_whole = 10 ** (digits - 1) <= abs(value) < 1e15
    return f"{value:,.0f}" if is_whole else f"{value:.{digits}g}"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def listed(items: Iterable[Any], most: int = 8) -> str:
    """As "a, b and c", or "a, b and 5 more"."""
    words = [str(item) for item in items]
    if len(words) > most + 1:
        words[most:] = [f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))

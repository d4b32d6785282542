"""Month names in the languages of Europe."""

import functools
from collections.abc import Iterable

from dspjax.data.names import folded

_ENGLISH = "january february march april may june july august september october november december"
# Croatian is last, since it shares names with Czech and Polish but gives them to other months.
_LANGUAGES = "de fr es it pt nl pl sv da nb fi cs sk hu ro ca el tr ru uk bg sl et lv lt de_AT hr"
_TYPED_GERMAN = {"mrz": 3, "maerz": 3}


def month_numbers(words: Iterable[str]) -> dict[str, int]:
    """The number of each word that is a month in the language that knows the most of them."""
    keys = {word: folded(word) for word in words}
    english = _names("en")
    tables = [english]
    if not all(word in english for word in keys.values()):
        tables += map(_names, _LANGUAGES.split())
    # A spreadsheet may have rewritten some of the names in English.
    foreign = set(keys.values()) - set(english)
    best = max(tables, key=lambda t: (len(foreign & t.keys()), len(keys.values() & t.keys())))
    known = english | best
    return {word: known[key] for word, key in keys.items() if key in known}


@functools.cache
def _names(language: str) -> dict[str, int]:
    """Whole and short names, and every beginning of three letters or more that is unique."""
    english = {name: number for number, name in enumerate(_ENGLISH.split(), start=1)}
    names = english if language == "en" else _from_babel(language)
    beginnings: dict[str, set[int]] = {}
    for name, number in names.items():
        for length in range(3, len(name)):
            beginnings.setdefault(name[:length], set()).add(number)
    return {start: min(found) for start, found in beginnings.items() if len(found) == 1} | names


def _from_babel(language: str) -> dict[str, int]:
    from babel import Locale  # slow to import

    months = Locale.parse(language).months
    names = {
        folded(name).removeprefix("de ").strip("."): number
        for context in ("format", "stand-alone")
        for width in ("wide", "abbreviated")
        for number, name in months[context][width].items()
    }
    typed = _TYPED_GERMAN if language.startswith("de") else {}
    return {name: number for name, number in names.items() if name.isalpha()} | typed

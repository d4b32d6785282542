"""The names of months and weekdays in the languages of Europe, from Babel."""

import functools
from collections.abc import Iterable, Mapping

from babel import Locale

from dspjax.data.names import folded

# Croatian is last, since it shares names with Czech and Polish but gives them to other months.
_LANGUAGES = (
    "en de fr es it pt nl pl sv da nb fi cs sk hu ro ca el tr ru uk bg sl et lv lt de_AT hr"
)
_TYPED_GERMAN = {"mrz": 3, "maerz": 3}


def month_numbers(words: Iterable[str]) -> dict[str, int]:
    """Return the number, from 1 to 12, of each word that is the name of a month.

    The words are read in one language, which is the one that knows the most of them. English names
    count too, since a spreadsheet may have translated some of the cells.
    """
    keys = {word: folded(word) for word in words}
    known = _months("en")
    if foreign := set(keys.values()) - set(known):
        known = known | max(
            map(_months, _LANGUAGES.split()),
            key=lambda names: (len(foreign & names.keys()), len(keys.values() & names.keys())),
        )
    return {word: known[key] for word, key in keys.items() if key in known}


@functools.lru_cache(1024)
def is_weekday(word: str) -> bool:
    """Return whether a word is the name of a weekday, or the beginning of one."""
    key = folded(word)
    days = (Locale.parse(language).days for language in _LANGUAGES.split())
    return any(name.startswith(key) for names in days for name in _spellings(names))


@functools.cache
def _months(language: str) -> dict[str, int]:
    """Return the months' names, and each beginning of three letters or more that fits only one."""
    names = _spellings(Locale.parse(language).months)
    if language.startswith("de"):
        names |= _TYPED_GERMAN
    beginnings: dict[str, set[int]] = {}
    for name, number in names.items():
        for length in range(3, len(name)):
            beginnings.setdefault(name[:length], set()).add(number)
    return {start: min(found) for start, found in beginnings.items() if len(found) == 1} | names


def _spellings(names: Mapping[str, Mapping[str, Mapping[int, str]]]) -> dict[str, int]:
    """Map the full and the short names in one of Babel's tables to their month or weekday."""
    return {
        folded(name).removeprefix("de ").strip("."): number
        for context in ("format", "stand-alone")
        for width in ("wide", "abbreviated")
        for number, name in names[context][width].items()
    }

"""Labels for a year, and for a part of a year that is not named: March, Q1, M03, week 9."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from dspjax.data.months import month_numbers
from dspjax.data.patterns import matches

FREQUENCIES = ("day", "week", "month", "quarter", "half-year", "year")
"""From the finest to the coarsest."""

_OF_THE_YEAR = " ?[r\u0433][.]"  # Polish and Russian
MARK = rf"(?: ?\*+| ?[(\[][a-z]{{1,4}}\.?[)\]]| [pre]|{_OF_THE_YEAR})?"
"""What follows a provisional or revised period."""
WORD = "[a-zà-öø-ɏ\u0390-\u045f]{3,}"
ORDINAL = r"(?:\.|st|nd|rd|th|er|re|[eè]me|de|[e°ºª])?"
QUARTER = r"(?:[qtk]|qtr|kv|(?:quart|trim|kwart|kvart)[a-zł]*)\.?"
QUARTER_NUMBER = "[1-4]|i{1,3}|iv"
WEEK = r"(?:w|wk|kw|week|woche|semaine|semana|settimana)\.?"
HALF = r"(?:[hs]|half|halbjahr|semest[a-z]+)"
TOTAL = (
    r"(?:(?:grand |sub-?|gesamt)?(?:total(?:s|es?|t)?|totaal|sum|summe|suma|somme)|(?:ins)?gesamt"
    r"|mean|average|avg|(?:jahres)?durchschnitt|mittel(?:wert)?|moyenne|promedio|gemiddelde?)"
)
WHOLE_YEAR = r"(?:ann(?:ual|uel|uo|ée|o)?|anual|year(?:ly)?|jahr|jaar|año|jj00|a01|m13|q05|s03)"

_YEAR = r"(?:1\d|2[01])\d\d"
YEAR = rf"(?:(?:yr?|[fc]y|x) ?)?{_YEAR}(?:\.0+|[apre]| \[yr\d+\]|[-_ ]?{WHOLE_YEAR})?{MARK}"
UNTIL = " ?[-/\u2013] ?"
_SEASON = rf"(?:fy ?)?{_YEAR}{UNTIL}(?:\d\d)?\d\d{MARK}"
_THREE_MONTHS = {"djfmamjjasondj"[i : i + 3]: i + 1 for i in range(12)}
"""Running means, each by its middle month."""
_PARTS = (
    ("year", rf"(?:{WHOLE_YEAR}|{TOTAL})\b.*()"),
    ("month", r"(?:mm?|month|monat) ?(0?[1-9]|1[0-2])"),
    ("quarter", rf"{QUARTER} ?0?({QUARTER_NUMBER})"),
    ("quarter", rf"({QUARTER_NUMBER}){ORDINAL} ?{QUARTER}"),
    ("quarter", r"(i{1,3}|iv)\.?"),
    ("half-year", rf"{HALF} ?0?([12])"),
    ("half-year", rf"([12]){ORDINAL} ?{HALF}"),
    ("week", rf"{WEEK} ?([0-5]?\d)"),
    ("week", rf"([0-5]?\d){ORDINAL} ?{WEEK}"),
)


class Period(NamedTuple):
    frequency: str
    number: int
    """Counted from 1 within the year."""


def as_number(numeral: str) -> int:
    return {"": 1, "i": 1, "ii": 2, "iii": 3, "iv": 4}.get(numeral) or int(numeral)


def parts_of_year(labels: Iterable[str]) -> dict[str, Period]:
    """The period that each label names, for those that name one."""
    found, words = {}, {}
    for label in labels:
        lower = label.strip().lower()
        for frequency, pattern in _PARTS:
            if match := re.fullmatch(pattern + MARK, lower):
                found[label] = Period(frequency, as_number(match[1]))
                break
        else:
            if match := re.fullmatch(rf"(?:\d\d?[-. ]+)?({WORD})\.?{MARK}", lower):
                words[label] = match[1]
    months = month_numbers(words.values())
    if set(words.values()) == set(_THREE_MONTHS):
        months = _THREE_MONTHS
    return found | {k: Period("month", months[word]) for k, word in words.items() if word in months}


def years_of(lower: pd.Series) -> pd.Series:
    """The year that each label names, as text, or NA. A season such as 2019/20 gives its first."""
    named = matches(lower, YEAR)
    seasons = matches(lower, _SEASON)
    # 2011-12 is a season only among other seasons, and otherwise a month.
    distinct = lower[seasons].unique()
    if len(distinct) > 1 and all(map(_ends_next_year, distinct)):
        named |= seasons
    return lower[named].str.replace(rf"^\D*({_YEAR}).*$", r"\1", regex=True).reindex(lower.index)


def _ends_next_year(season: str) -> bool:
    first, second = re.findall(r"\d+", season)
    return int(second) % 100 == (int(first) + 1) % 100

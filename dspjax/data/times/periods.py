"""Years, and the numbered parts of a year: March, Q1, M03, week 9.

A frequency is the length of such a period, by its name in `FREQUENCIES`. The patterns here match
text in lower case.
"""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.data.notes import counted, note
from dspjax.data.times.months import month_numbers
from dspjax.data.times.weeks import week_starts
from dspjax.errors import Option, OptionError

FREQUENCIES = ("day", "week", "month", "quarter", "half-year", "year")
"""The frequencies run from the finest to the coarsest."""
IN_A_YEAR = {"week": 52, "month": 12, "quarter": 4, "half-year": 2, "year": 1}

_OF_THE_YEAR = "(?<=[0-9]) ?[r\u0433][.]"  # Polish and Russian write this after a year.
MARK = rf"(?: ?\*+| ?[(\[][a-z]{{1,4}}\.?[)\]]| [pre]|{_OF_THE_YEAR})?"
"""This mark may follow a provisional or revised period, as in "2020*" or "2020 (p)"."""
WORD = "[a-zà-öø-ɏ\u0390-\u045f]{3,}"
"""This matches a word that may be a month's name, in Latin, Greek or Cyrillic letters."""
TOTAL = (
    r"(?:(?:grand |sub-?|gesamt)?(?:total(?:s|es?|t)?|totaal|sum|summe|suma|somme)|(?:ins)?gesamt"
    r"|mean|average|avg|(?:jahres)?durchschnitt|mittel(?:wert)?|moyenne|promedio|gemiddelde?)"
)
"""This matches a word for a sum or a mean."""

_ORDINAL = r"(?:\.|st|nd|rd|th|er|re|[eè]me|de|[e°ºª])?"
_QUARTER = r"(?:[qtk]|qtr|kv|(?:quart|trim|kwart|kvart)[a-zł]*)\.?"
_WEEK = r"(?:w|wk|kw|week|woche|semaine|semana|settimana)\.?"
_HALF = r"(?:[hs]|half|halbjahr|semest[a-z]+)"
_WHOLE_YEAR = r"(?:ann(?:ual|uel|uo|ée|o)?|anual|year(?:ly)?|jahr|jaar|año|jj00|a01|m13|q05|s03)"
_NUMBERED_PARTS = {
    "month": r"(?:mm?|month|monat) ?(0?[1-9]|1[0-2])",
    "quarter": rf"{_QUARTER} ?0?([1-4]|i{{1,3}}|iv)|([1-4]|i{{1,3}}|iv){_ORDINAL} ?{_QUARTER}",
    "half-year": rf"{_HALF} ?0?([12])|([12]){_ORDINAL} ?{_HALF}",
    "week": rf"{_WEEK} ?([0-5]?\d)|([0-5]?\d){_ORDINAL} ?{_WEEK}",
}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_THREE_MONTHS = {"djfmamjjasondj"[i : i + 3]: i + 1 for i in range(12)}
"""A three-month mean such as DJF (December to February) is dated by its middle month."""

_YEAR = r"(?:1\d|2[01])\d\d"
YEAR = rf"(?:(?:yr?|[fc]y|x) ?)?{_YEAR}(?:\.0+|[apre]| \[yr\d+\]|[-_ ]?{_WHOLE_YEAR})?{MARK}"
"""This matches a label for one whole year, such as "2020", "FY2020" or "2020 [YR2020]"."""
UNTIL = " ?[-/\u2013] ?"
_SEASON = rf"(?:fy ?)?({_YEAR}){UNTIL}(?:\d\d)?(\d\d){MARK}"


class Period(NamedTuple):
    """A part of a year, whose `number` counts from 1 within that year."""

    frequency: str
    number: int

    def in_year(self, year: str) -> str:
        """Write this period of a year as a date, such as "2020 q3"."""
        return year if self.frequency == "year" else f"{year} {self.frequency[0]}{self.number}"


def numbered_part(lower: str) -> Period | None:
    """Return the period that a label such as "q1", "m03" or "9th week" names, if any."""
    for frequency, pattern in _NUMBERED_PARTS.items():
        if match := re.fullmatch(pattern, lower):
            numeral = match[1] or match[2]
            return Period(frequency, _ROMAN.get(numeral) or int(numeral))
    return None


def parts_of_year(labels: Iterable[str]) -> dict[str, Period]:
    """Return the period of each label that names a part of a year, or a whole one ("Annual")."""
    found, words = {}, {}
    for label in labels:
        lower = re.sub(f"{MARK}$", "", label.strip().lower())
        if re.match(rf"(?:{_WHOLE_YEAR}|{TOTAL})\b", lower):
            found[label] = Period("year", 1)
        elif period := numbered_part(re.sub(r"^([iv]+)\.?$", r"q\1", lower)):  # II is a quarter.
            found[label] = period
        elif match := re.fullmatch(rf"(?:\d\d?[-. ]+)?({WORD})\.?", lower):
            words[label] = match[1]
    months = month_numbers(words.values())
    if set(words.values()) == set(_THREE_MONTHS):
        months = _THREE_MONTHS
    return found | {
        label: Period("month", months[word]) for label, word in words.items() if word in months
    }


def named_years(labels: Collection[str]) -> dict[str, str]:
    """Return the four digits of each label that names a year. The season 2019/20 gives 2019."""
    years = [label for label in labels if re.fullmatch(YEAR, label.lower())]
    seasons = {label: match for label in labels if (match := re.fullmatch(_SEASON, label.lower()))}
    # 2011-12 is a season only among other seasons, and otherwise a month.
    if len(seasons) > 1 and all((int(s[1]) + 1) % 100 == int(s[2]) for s in seasons.values()):
        years += seasons
    return {label: re.findall(_YEAR, label)[0] for label in years}


def period_starts(
    years: np.ndarray, numbers: np.ndarray, frequency: str, *, sunday: bool = False
) -> np.ndarray:
    """Return the first instant of each numbered period, or NaT if its year has no such period.

    The years and numbers are integers. `sunday` prefers epidemiological weeks to ISO weeks.
    """
    if frequency == "week":
        return week_starts(years, numbers, sunday=sunday).astype("M8[us]")
    months = 12 * (years - 1970) + (numbers - 1) * (12 // IN_A_YEAR[frequency])
    starts = months.astype("M8[M]").astype("M8[us]")
    starts[(numbers < 1) | (numbers > IN_A_YEAR[frequency])] = np.datetime64("NaT", "us")
    return starts


def choose_frequency(present: Collection[str], wanted: str | None) -> str:
    """Return the wanted one of the frequencies that a table has, or else the finest."""
    finest = min(present, key=FREQUENCIES.index)
    if wanted and wanted not in present:
        raise OptionError(
            f"The table has no {wanted}s. Pass ", Option("frequency", finest), ", or none."
        )
    return wanted or finest


def kept_periods(frequencies: pd.Series, wanted: str | None) -> pd.Series:
    """Flag the rows of the wanted or else the finest frequency, and those whose own is NaN."""
    counts, others = dict(frequencies.value_counts()), []
    # A month among days means its first day, and a lone date among years is an entry error.
    is_spelling = set(counts) == {"day", "month"} or counts.get("day") == 1
    if counts and (wanted or not is_spelling):
        chosen = choose_frequency(counts, wanted)
        others = sorted(set(counts) - {chosen}, key=FREQUENCIES.index)
    if others:
        left_out = " and ".join(counted(counts[frequency], frequency) for frequency in others)
        note(
            f"The table mixes frequencies: kept {counted(counts[chosen], chosen)}, and left out "
            f"{left_out}. For the {others[0]}s, pass ",
            Option("frequency", others[0]),
            ".",
        )
    return ~frequencies.isin(others)

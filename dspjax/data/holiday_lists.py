"""A country's public holidays, from the `holidays` package, under names that hold in every year."""

import datetime
import functools
import re
import warnings
from collections import Counter, defaultdict
from typing import TYPE_CHECKING

import numpy as np
from dateutil.easter import easter

if TYPE_CHECKING:
    from holidays import HolidayBase

Days = dict[str, np.ndarray]
"""This maps the name of each event to its sorted days."""

_LAST_YEAR = 2100
_KNOWN_LAWS = range(2025, 2030)
"""Laws are known this far ahead, so a holiday that stops later has only run out of listed dates."""
_OF_ONE_YEAR = re.compile(r" \(estimated\)|, estimated(?=\))|(?<=\(substituted) from [^)]*")


def holidays_of(code: str, years: range, *, regional: bool = True) -> tuple[Days, list[int]]:
    """Return each holiday's days from the start of `years` on, and the years listed in full.

    `code` is such as "US" or "DE-BY". With `regional`, a whole country also has the days that most
    of its regions observe. Easter is added if `years` have Christmas but no Easter or Good Friday.
    """
    calendar, whole = country_list(code), []
    every = range(max(years.start, 1), min(max(years.stop, _LAST_YEAR + 1), datetime.MAXYEAR))
    for year in sorted({*every, *range(_KNOWN_LAWS.start, _LAST_YEAR + 1)}):
        # The package warns of a year for which it lacks the lunar feasts, in some countries.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            calendar.get(datetime.date(year, 1, 1))
        if not any(each.category is UserWarning for each in caught):
            whole.append(year)
    names = {day: calendar.get_list(day) for day in calendar}
    # The far years of every region are slow to list, and matter only if the near ones add a day.
    if regional and "-" not in code and _of_most_regions(code, years).keys() - names.keys():
        names = _of_most_regions(code, every) | names
    last = _end_of_tables(names)
    days: dict[str, list[datetime.date]] = {}
    for day in sorted(day for day in names if day.year in every):
        for name in names[day]:
            days.setdefault(name, []).append(day)
    kept = [name for name, own in days.items() if own[0].year in years]
    if "Christmas Day" in kept and not any("Easter" in n or "Good Friday" in n for n in kept):
        days["Easter Sunday"] = [easter(year) for year in every]
    listed = {name: np.array(days[name], "M8[D]") for name in sorted(days)}
    known = {day.year for day in calendar if every.start <= day.year <= last}
    return listed, sorted(known.intersection(whole))


@functools.lru_cache(16)
def _of_most_regions(code: str, years: range) -> dict[datetime.date, list[str]]:
    """Find the days that more than half of a country's regions observe, with their usual names."""
    regions, votes = country_list(code).subdivisions, defaultdict(list)
    for region in regions:
        calendar = country_list(f"{code}-{region}")
        with warnings.catch_warnings(action="ignore"):
            for year in years:
                calendar.get(datetime.date(year, 1, 1))
        for day in calendar:
            votes[day].append(tuple(calendar.get_list(day)))
    return {
        day: list(Counter(names).most_common(1)[0][0])
        for day, names in votes.items()
        if 2 * len(names) > len(regions)
    }


def _end_of_tables(names: dict[datetime.date, list[str]]) -> int:
    """Find the last year before a yearly holiday, such as Diwali, leaves the list for good."""
    years, run, ends = defaultdict(set), len(_KNOWN_LAWS), [datetime.MAXYEAR]
    for day, own in names.items():
        for name in own:
            years[lasting_name(name)].add(day.year)
    for kept in years.values():
        last = max(kept)
        if _KNOWN_LAWS.stop <= last < _LAST_YEAR - run and kept >= {*range(last - run, last)}:
            ends.append(last)
    return min(ends)


def country_list(code: str) -> "HolidayBase":
    """Return the calendar of a code such as "US" or "de-by". It fills in years as it is asked."""
    import holidays  # slow to import

    country, _, region = str(code).partition("-")
    try:
        plain = holidays.country_holidays(country.upper())
        regions = {
            own.casefold(): own for own in (*plain.subdivisions_aliases, *plain.subdivisions)
        }
        # Asked for a language that it lacks, the package takes the machine's.
        language = "en_US" if "en_US" in plain.supported_languages else plain.default_language
        region = regions.get(region.casefold(), region.upper())
        return holidays.country_holidays(country.upper(), region or None, language=language)
    except NotImplementedError as error:
        raise ValueError(
            f"There are no holidays for {code!r}. Pass a country's ISO code, such as 'US', or one "
            "with a region, such as 'DE-BY'."
        ) from error


def lasting_name(name: str) -> str:
    """Return a holiday's name without what holds in one year only, such as "(estimated)"."""
    return _OF_ONE_YEAR.sub("", name)


def by_lasting_name(listed: Days) -> Days:
    """Merge the holidays that share a `lasting_name`. A day off in lieu stays apart."""
    merged: Days = {}
    for name, days in listed.items():
        merged[lasting_name(name)] = np.union1d(merged.get(lasting_name(name), days), days)
    return dict(sorted(merged.items()))

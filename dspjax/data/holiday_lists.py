"""A country's public holidays, from the `holidays` package, under names that hold in every year."""

import datetime
import re
import warnings
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from holidays import HolidayBase

Days = dict[str, np.ndarray]
"""The sorted days of each event, by its name."""

_LAST_YEAR = 2100
_OF_ONE_YEAR = re.compile(r" \(estimated\)|, estimated(?=\))|(?<=\(substituted) from [^)]*")


def holidays_of(code: str, years: range) -> tuple[Days, list[int]]:
    """The holidays from these years on, as the package names them, and the years it has in full.

    Easter is added if these years keep Christmas and not Easter.
    """
    from dateutil.easter import easter

    calendar, whole = country_list(code), []
    every = range(max(years.start, 1), min(max(years.stop, _LAST_YEAR + 1), datetime.MAXYEAR))
    for year in every:
        # The package warns of a year for which it lacks the lunar feasts.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            calendar.get(datetime.date(year, 1, 1))
        whole += [year] * (not any(each.category is UserWarning for each in caught))
    days: dict[str, list[datetime.date]] = {}
    for day in sorted(calendar):
        for name in calendar.get_list(day):
            days.setdefault(name, []).append(day)
    kept = [name for name, own in days.items() if own[0].year in years]
    if "Christmas Day" in kept and not any("Easter" in n or "Good Friday" in n for n in kept):
        days["Easter Sunday"] = [easter(year) for year in every]
    listed = {name: np.array(days[name], "M8[D]") for name in sorted(days)}
    return listed, sorted({day.year for day in calendar}.intersection(whole))


def country_list(code: str) -> "HolidayBase":
    """It fills in each year that it is asked about. The code may be in any case."""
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
    """Without what is said of one year only. A day off in lieu stays apart from the feast."""
    return _OF_ONE_YEAR.sub("", name)


def by_lasting_name(listed: Days) -> Days:
    merged: Days = {}
    for name, days in listed.items():
        merged[lasting_name(name)] = np.union1d(merged.get(lasting_name(name), days), days)
    return dict(sorted(merged.items()))

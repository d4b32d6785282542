"""Public holidays, and the days that each step of a grid covers."""

import numpy as np
import pandas as pd

from dspjax.data.steps import future_index

_DAY = np.timedelta64(1, "D")


def holidays_of(code: str, years: range) -> dict[str, np.ndarray]:
    """The days of each holiday, by its English name. Easter is added where Christmas is kept."""
    import holidays  # slow to import
    from dateutil.easter import easter

    country, _, region = str(code).upper().partition("-")
    try:
        calendar = holidays.country_holidays(country, region or None, years, language="en_US")
    except NotImplementedError as error:
        raise ValueError(
            f"There are no holidays for {code!r}. Pass a country's ISO code, such as 'US', or one "
            "with a region, such as 'DE-BY'."
        ) from error
    days: dict[str, list] = {}
    for day in sorted(calendar):
        for name in calendar.get_list(day):
            days.setdefault(name, []).append(day)
    if "Christmas Day" in days and not any("Easter" in n or "Good Friday" in n for n in days):
        days["Easter Sunday"] = [easter(year) for year in years]
    return {name: np.array(days[name], "M8[D]") for name in sorted(days)}


def spans_of(index: pd.Index, step: str, weeks: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The first day of each step on the local clock, and the day after its last."""
    if isinstance(index, pd.PeriodIndex):
        return _days(index.start_time), _days(index.end_time) + _DAY
    if not isinstance(index, pd.DatetimeIndex):
        raise ValueError("Events need dates. Give y as a pandas Series with a DatetimeIndex.")
    days, following = _days(index), _days(future_index(index, step, 1))
    if "month" in step:
        months, count = days.astype("M8[M]"), np.timedelta64(int(step.split()[0]), "M")
        is_end = "month end" in step
        first = months + np.timedelta64(1, "M") - count if is_end else months
        return first.astype("M8[D]"), (first + count).astype("M8[D]")
    width = _DAY if "business" in step else max(following[0] - days[-1], _DAY)
    is_weekly = width % (7 * _DAY) == 0 * _DAY
    if is_weekly and (weeks or ("start" if index[0].weekday() == 0 else "end")) == "end":
        return days + _DAY - width, days + _DAY
    return days, days + width


def days_in_steps(days: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """How many of the sorted `days` each step covers."""
    return np.searchsorted(days, stops) - np.searchsorted(days, starts)


def _days(times: pd.Index) -> np.ndarray:
    return times.tz_localize(None).to_numpy().astype("M8[D]")

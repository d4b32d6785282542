"""A forecast, an impact and a backtest in plain words."""

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.posterior.labels import labels_of
from dspjax.questions.frames import to_frame
from dspjax.questions.prose import ITEM, count, listed, number, percent, when
from dspjax.questions.scores import NAIVE

_MOST_SERIES = 8


def describe_forecast(future: xr.Dataset, level: float) -> list[str]:
    """Give a forecast at its first and last times, or for several series at the last alone."""
    times = labels_of(future)
    heading = f"Forecast {count(len(times), 'step')} ahead, with {percent(level)} intervals"
    if "series" in future["y"].dims:
        table = to_frame(future[["y"]].isel(time=[-1]), level=level)
        heading, labels = f"{heading}, for {when(times[-1])}", table["series"]
    else:
        table = to_frame(future[["y"]].isel(time=sorted({0, len(times) - 1})), level=level)
        labels = table["time"].map(when)
    items = [
        f"{ITEM}{label}: {number(row['median'])} ({number(row['lower'])} to {number(row['upper'])})"
        for label, row in zip(labels, table.to_dict("records"), strict=True)
    ]
    return [f"{heading}:", *_first_few(items)]


def impact_estimates(result: xr.Dataset, level: float) -> dict[str, dict[str, float]]:
    """Return the median and the interval of an impact's mean, total and relative effects."""
    draws = {"mean_effect": result["mean_effect"], "total_effect": result["cumulative"][..., -1]}
    # The relative effect means nothing, and is left out, if the counterfactual could be zero.
    totals = result["counterfactual"].isel(time=result["y"].notnull().to_numpy()).sum("time")
    if min(float((totals > 0).mean()), float((totals < 0).mean())) < 0.001:
        draws["relative_effect"] = result["relative_effect"]
    return {name: to_frame(own, level=level).iloc[0].to_dict() for name, own in draws.items()}


def with_summary(result: xr.Dataset) -> xr.Dataset:
    """Return an impact with its sentences, at the level 0.95, as the attribute "summary"."""
    return result.assign_attrs(summary=" ".join(map(str.strip, describe_impact(result, 0.95))))


def describe_impact(result: xr.Dataset, level: float) -> list[str]:
    """Give an impact's effects, whether they can be told from none, and what that assumes."""
    if "overall_effect" in result:
        return _describe_treated(result, level)
    times, name = labels_of(result), result["y"].attrs["long_name"]
    seen, estimates = result["y"].notnull().to_numpy(), impact_estimates(result, level)
    expected = float(result["counterfactual"].isel(time=seen).mean("time").median())

    def shown(key: str, part: str) -> str:
        value = estimates[key][part]
        return f"{number(100 * value, 3)}%" if key == "relative_effect" else number(value)

    def estimate(key: str) -> str:
        median, lower, upper = (shown(key, part) for part in estimates[key])
        return f"{median} ({percent(level)} interval {lower} to {upper})"

    def limit(part: str) -> str:
        share = f" ({shown('relative_effect', part)})" if "relative_effect" in estimates else ""
        return shown("mean_effect", part) + share

    share = f", or {estimate('relative_effect')}" if "relative_effect" in estimates else ""
    if estimates["mean_effect"]["lower"] <= 0 <= estimates["mean_effect"]["upper"]:
        verdict = (
            f"includes zero. It rules out a mean effect below {limit('lower')} or above "
            f"{limit('upper')}, but the data cannot tell one in between from none. The"
        )
    else:
        verdict = "excludes zero; the"
    if controls := result.attrs["controls"]:
        assumption = (
            f"the controls ({listed(controls.split(', '), 4)}) were not affected by the "
            f"intervention, and that their relation to {name} would have stayed as it was"
        )
    else:
        assumption = "nothing else changed at that time: there are no control series to show it"
    return [
        f"From {when(times[0])} to {when(times[-1])}, {name} averaged "
        f"{number(float(result['y'].mean()))}, where {number(expected)} was to be expected without "
        "the intervention.",
        f"The mean effect is {estimate('mean_effect')}{share}. "
        f"In all it comes to {estimate('total_effect')}.",
        f"The {percent(level)} interval {verdict} chance of a difference this large in this "
        f"direction with no effect is {float(result['tail_probability']):.2g}.",
        *(_describe_placebos(result) if "rank" in result else ()),
        f"This assumes that {assumption}.",
    ]


def _describe_placebos(result: xr.Dataset) -> list[str]:
    """Count the false alarms in untreated controls, and in y at starts before the real one."""

    def alarms(name: str) -> str:
        lower, upper = (result[name].sel(statistic=end) for end in ("lower", "upper"))
        return f"the 95% interval excludes zero for {int(((lower > 0) | (upper < 0)).sum())}"

    controls, starts, lines = result.sizes["placebo"], result.sizes["backdated"], []
    if controls:
        lines.append(
            f"Of {count(controls, 'control')}, each tried as if it were treated, "
            f"{alarms('placebo_mean_effect')}. For its uncertainty, the real effect ranks "
            f"{int(result['rank'])} of {controls + 1}."
        )
    if starts:
        lines.append(f"Of {count(starts, 'earlier start')}, {alarms('backdated_mean_effect')}.")
    return lines


def _describe_treated(result: xr.Dataset, level: float) -> list[str]:
    """Give the overall effect on several treated series, and then the effect on each."""

    def estimate(draws: xr.DataArray) -> str:
        median, lower, upper = to_frame(draws, level=level).iloc[0]
        return f"{number(median)} ({number(lower)} to {number(upper)})"

    starts = labels_of(result.swap_dims(series="start"), "start")
    items = [
        f"{ITEM}{name}, from {when(start)}: {estimate(result['mean_effect'].sel(series=name))}"
        for name, start in zip(result["series"].to_numpy(), starts, strict=True)
    ]
    return [
        f"Over {len(items)} treated series the mean effect is "
        f"{estimate(result['overall_effect'])}, with a {percent(level)} interval. In each it is:",
        *_first_few(items),
        "This assumes that no control was affected, and that nothing else changed at the starts.",
    ]


def _first_few(items: list[str]) -> list[str]:
    if len(items) <= _MOST_SERIES:
        return items
    return [*items[:_MOST_SERIES], f"{ITEM}and {len(items) - _MOST_SERIES} more"]


def describe_backtest(table: pd.DataFrame) -> list[str]:
    """Give each model's mean scores, and compare the best with the naive forecast."""
    heading = f"Backtest up to {count(table['horizon'].max(), 'step')} ahead"
    if origins := table.attrs.get("origins"):
        span = " to ".join(map(when, dict.fromkeys([origins[0], origins[-1]])))
        heading += f", from {count(len(origins), 'origin')} ({span})"
    means = table.groupby("model", sort=False)[["mase", "crps", "coverage"]].mean()
    intervals = f"{percent(table.attrs['level'])} intervals" if table.attrs else "intervals"
    lines = [f"{heading}:"]
    for name, (mase, crps, coverage) in means.iterrows():
        scores = f"CRPS {number(crps, 3)}"
        if np.isfinite(mase):
            scores = f"MASE {mase:.2f}, {scores}"
        lines.append(f"{ITEM}{name}: {scores}; its {intervals} held {coverage:.0%} of the values")
    others = means["crps"].drop(NAIVE, errors="ignore").dropna()
    if len(others) and (naive := means["crps"].get(NAIVE, 0)) > 0:
        best = str(others.idxmin())
        if len(others) > 1:
            best += " did best of the models, and"
        gain = 1 - others.min() / naive
        way = "better" if gain > 0 else "worse"
        lines.append(f"By CRPS, {best} was {abs(gain):.0%} {way} than the {NAIVE} forecast.")
    return lines

"""A forecast, an impact and a backtest in plain words.

An impact is the estimated effect of an intervention: y less its forecast from before the
intervention's date, which is called the start.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.data.notes import counted
from dspjax.models.words import listed
from dspjax.posterior.labels import labels_of
from dspjax.questions.frames import to_frame
from dspjax.questions.prose import ITEM, number, percent, when, with_interval
from dspjax.questions.scores import NAIVE

_MOST_SERIES = 8


def describe_forecast(future: xr.Dataset, level: float) -> list[str]:
    """Give a forecast at its first and last times, or for several series at the last alone."""
    y, times = future["y"], labels_of(future)
    heading = f"Forecast {counted(len(times), 'time point')} ahead, with {percent(level)} intervals"
    if "series" in y.dims:
        heading += f", for {when(times[-1])}"
        return [f"{heading}:", *_estimates(y.isel(time=-1), y["series"].to_numpy(), level)]
    ends = sorted({0, len(times) - 1})
    labels = np.repeat([when(time) for time in times[ends]], y.sizes.get("measurement", 1))
    return [f"{heading}:", *_estimates(y.isel(time=ends), labels, level)]


def _estimates(draws: xr.DataArray, labels: Iterable[str], level: float) -> list[str]:
    """List the median and the interval of the first few entries of a vector, under their labels."""
    rows = to_frame(draws, level=level)[["median", "lower", "upper"]].to_numpy()
    items = [f"{label}: {with_interval(*row)}" for label, row in zip(labels, rows, strict=True)]
    if len(items) > _MOST_SERIES:
        items[_MOST_SERIES:] = [f"and {len(items) - _MOST_SERIES} more"]
    return [ITEM + item for item in items]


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
    y, times, estimates = result["y"], labels_of(result), impact_estimates(result, level)
    name, interval = y.attrs["long_name"], f"{percent(level)} interval"
    expected = result["counterfactual"].isel(time=y.notnull().to_numpy()).mean("time").median()
    mean, lower, upper = map(number, estimates["mean_effect"].values())
    total, least, most = map(number, estimates["total_effect"].values())
    effect = f"{mean} ({interval} {lower} to {upper})"
    if relative := estimates.get("relative_effect"):
        share, low, high = (f"{number(100 * value, 3)}%" for value in relative.values())
        effect += f", or {share} ({interval} {low} to {high})"
        lower, upper = f"{lower} ({low})", f"{upper} ({high})"
    verdict = "excludes zero; the"
    if estimates["mean_effect"]["lower"] <= 0 <= estimates["mean_effect"]["upper"]:
        verdict = (
            f"includes zero. It rules out a mean effect below {lower} or above {upper}, but the "
            "data cannot tell one in between from none. The"
        )
    if controls := result.attrs["controls"]:
        assumption = (
            f"the controls ({listed(controls.split(', '), 4)}) were not affected by the "
            f"intervention, and that their relation to {name} would have stayed as it was"
        )
    else:
        assumption = "nothing else changed at that time: there are no control series to check that"
    return [
        f"From {when(times[0])} to {when(times[-1])}, {name} averaged {number(y.mean().item())}, "
        f"where {number(expected.item())} was to be expected without the intervention.",
        f"The mean effect is {effect}. In all it comes to {total} ({interval} {least} to {most}).",
        f"The {interval} {verdict} chance of a difference this large in this direction with no "
        f"effect is {result['tail_probability'].item():.2g}.",
        *(_describe_placebos(result) if "rank" in result else ()),
        f"This assumes that {assumption}.",
    ]


def _describe_placebos(result: xr.Dataset) -> list[str]:
    """Count the false alarms in untreated controls, and in y with a pretended earlier start."""

    def alarms(name: str) -> str:
        lower, upper = (result[name].sel(statistic=end) for end in ("lower", "upper"))
        return f"the 95% interval excludes zero for {int(((lower > 0) | (upper < 0)).sum())}"

    controls, starts, lines = result.sizes["placebo"], result.sizes["backdated"], []
    if controls:
        lines.append(
            f"Of {counted(controls, 'control')}, each tried as if it were treated, "
            f"{alarms('placebo_mean_effect')}. Over the width of its interval, the real effect "
            f"ranks {int(result['rank'])} of {controls + 1}, largest first."
        )
    if starts:
        lines.append(f"Of {counted(starts, 'earlier start')}, {alarms('backdated_mean_effect')}.")
    return lines


def _describe_treated(result: xr.Dataset, level: float) -> list[str]:
    """Give the overall effect on several treated series, and then the effect on each."""
    overall = with_interval(*to_frame(result["overall_effect"], level=level).iloc[0])
    starts = labels_of(result.swap_dims(series="start"), "start")
    pairs = zip(result["series"].to_numpy(), starts, strict=True)
    labels = [f"{name}, from {when(start)}" for name, start in pairs]
    return [
        f"Over {len(labels)} treated series the mean effect is {overall}, with a {percent(level)} "
        "interval. In each it is:",
        *_estimates(result["mean_effect"], labels, level),
        "This assumes that no control was affected, and that nothing else changed at the starts.",
    ]


def describe_backtest(table: pd.DataFrame) -> list[str]:
    """Give each model's mean scores, and compare the best with the naive forecast."""
    heading = f"Backtest up to {counted(table['horizon'].max(), 'time point')} ahead"
    if origins := table.attrs.get("origins"):
        span = " to ".join(map(when, dict.fromkeys([origins[0], origins[-1]])))
        heading += f", from {counted(len(origins), 'origin')} ({span})"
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

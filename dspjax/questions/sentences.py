"""Results in plain words."""

from typing import Any

import numpy as np
import xarray as xr

from dspjax.posterior.labels import labels_of


def describe_impact(result: xr.Dataset) -> str:
    times, name = labels_of(result), result["y"].attrs["long_name"]
    seen, chance = result["y"].notnull().to_numpy(), float(result["tail_probability"])
    expected = float(result["counterfactual"].isel(time=seen).mean("time").median())
    lower, upper = np.quantile(result["mean_effect"], [0.025, 0.975])
    verdict = (
        "includes zero, so the data show no clear effect"
        if lower <= 0 <= upper
        else "excludes zero"
    )
    # A share of a total that could be zero means nothing.
    totals = result["counterfactual"].isel(time=seen).sum("time")
    has_sign = min(float((totals > 0).mean()), float((totals < 0).mean())) < 0.001
    share = f", or {_estimate(100 * result['relative_effect'], '%')}" if has_sign else ""
    if controls := result.attrs["controls"]:
        assumption = (
            f"the controls ({_some(controls.split(', '))}) were not affected by the intervention, "
            f"and that their relation to {name} would have stayed as it was"
        )
    else:
        assumption = "nothing else changed at that time: there are no control series to show it"
    return (
        f"From {_date(times[0])} to {_date(times[-1])}, {name} averaged "
        f"{float(result['y'].mean()):.4g}, where {expected:.4g} was to be expected without the "
        f"intervention. The mean effect is {_estimate(result['mean_effect'])}{share}. "
        f"In all it comes to {_estimate(result['cumulative'].isel(time=-1))}. "
        f"The 95% interval {verdict}; the chance of a difference this large in this direction with "
        f"no effect is {chance:.2g}. This assumes that {assumption}."
    )


def _estimate(draws: Any, unit: str = "") -> str:
    lower, median, upper = (f"{x:.4g}{unit}" for x in np.quantile(draws, [0.025, 0.5, 0.975]))
    return f"{median} (95% interval {lower} to {upper})"


def _date(label: Any) -> str:
    return str(label).removesuffix(" 00:00:00")


def _some(names: list[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")

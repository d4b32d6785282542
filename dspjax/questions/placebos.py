"""Placebo tests: `impact` where nothing happened, in each control and at earlier starts."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.choosing.seasons import Periods
from dspjax.data.notes import listed, note
from dspjax.errors import message_of
from dspjax.models.additive import FEWEST
from dspjax.observation.bounds import Bounds, limits_of
from dspjax.posterior.draws import INTERVAL, median_and_interval
from dspjax.posterior.labels import as_coordinate
from dspjax.questions.effects import Intervention, builder_of
from dspjax.questions.subject import Builder, Modelled, is_modelled, subject_of

Placebo: TypeAlias = str | int
"""The name of a control that is tried as if treated, or the position of an earlier start."""

_MOST_BACKDATED = 5


def placebos_of(
    real: Intervention,
    model: Builder | Modelled | None,
    *,
    has_data: bool,
    bounds: Bounds | None = None,
    period: Periods | None = None,
) -> dict[Placebo, Intervention]:
    """Return the placebos of an intervention. One that cannot be built is left out with a warning.

    A control, an untreated series in X, is forecast from the other controls. A built model of y
    says nothing of how to model a control. So controls are tried only if y was passed as plain data
    (`has_data`), and `model` is None or a function.
    """
    subject, first, X = real.subject, real.first, real.subject.X
    length = max(min(len(subject.series.index) - first, first // 3), 1)  # of a backdated test

    def in_control(name: str) -> Intervention:
        others = X.drop(columns=name) if X.shape[1] > 1 else None
        # A control of another kind than y, such as a temperature, need not share its bounds.
        is_alike = bounds is not None and X[name].dropna().between(*limits_of(bounds)).all()
        own = subject_of(X[name], others, builder_of(model, bounds if is_alike else None, period))
        return Intervention.at(own, first, learns_drift=real.learns_drift)

    def backdated(start: int) -> Intervention:
        return Intervention.at(subject.until(start + length), start, learns_drift=real.learns_drift)

    controls = list(X) if has_data and not is_modelled(model) else []
    starts = np.linspace(max(first // 2, FEWEST), first - length, _MOST_BACKDATED).astype(int)
    found, faults = {}, {}
    for placebo in controls + np.unique(starts[starts + length <= first]).tolist():
        try:
            found[placebo] = in_control(placebo) if placebo in controls else backdated(placebo)
        except ValueError as error:
            faults[placebo] = message_of(error)
    if faults:
        note(f"Left out the placebos {listed(faults)}. ", next(iter(faults.values())))
    return found


def with_placebos(
    real: xr.Dataset, results: Mapping[Placebo, xr.Dataset], index: pd.Index
) -> xr.Dataset:
    """Add the results of the placebos to that of the real intervention, whose times are `index`.

    `rank` orders the real mean effect among the controls', by its size over the width of its
    interval. The largest has the rank 1.
    """
    controls = {name: own for name, own in results.items() if isinstance(name, str)}
    backdated = {start: own for start, own in results.items() if isinstance(start, int)}
    after = [own["effect"].median(("chain", "draw")) for own in controls.values()]
    before = [own["y_before"] - own.get("fitted", np.nan) for own in controls.values()]
    mean_effects = _mean_effects([real, *controls.values()])
    median, lower, upper = mean_effects.T
    clarity = np.abs(median) / np.maximum(upper - lower, np.finfo(float).tiny)

    def by_control(rows: list[xr.DataArray], dim: str) -> xr.Variable:
        return xr.Variable(("placebo", dim), np.reshape(rows, (-1, real.sizes[dim])))

    return real.assign(
        placebo_effect=by_control(after, "time"),
        placebo_before=by_control(before, "time_before"),
        placebo_mean_effect=(("placebo", "statistic"), mean_effects[1:]),
        backdated_mean_effect=(("backdated", "statistic"), _mean_effects(backdated.values())),
        rank=1 + np.sum(clarity[1:] >= clarity[0]),
    ).assign_coords(
        placebo=np.array(list(controls), str),
        backdated=as_coordinate(index[list(backdated)], "backdated"),
        statistic=list(INTERVAL),
    )


def _mean_effects(results: Iterable[xr.Dataset]) -> np.ndarray:
    """Return the median and the 95% interval of the mean effect, with a row for each result."""
    rows = [median_and_interval(np.ravel(own["mean_effect"])) for own in results]
    return np.reshape(rows, (-1, len(INTERVAL)))

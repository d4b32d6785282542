"""`impact` where nothing happened: in each control, and before the start."""

from collections.abc import Callable, Hashable
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.choosing.seasons import Periods
from dspjax.data.notes import listed, note
from dspjax.errors import message_of
from dspjax.models.additive import FEWEST
from dspjax.observation.bounds import Bounds, limits_of
from dspjax.posterior.labels import as_coordinate
from dspjax.questions.effects import Intervention, builder_of
from dspjax.questions.subject import subject_of

Name = TypeVar("Name", str, int)
_MOST_BACKDATED = 5
_ENDS = {"median": 0.5, "lower": 0.025, "upper": 0.975}


def placebos_of(
    real: Intervention,
    model: Callable | None,
    *,
    has_data: bool,
    bounds: Bounds | None = None,
    period: Periods | None = None,
) -> dict[Hashable, Intervention]:
    """Each control, by its name, with the others as its own; and y at earlier starts, by theirs.

    A model of y alone says nothing of a control's, so then there are only those in time.
    """
    subject, first = real.subject, real.first
    X, found, faults = subject.inputs(slice(None)).get("X", pd.DataFrame()), {}, {}  # type: ignore[var-annotated]

    def of_control(name: str) -> Intervention:
        others = X.drop(columns=name) if X.shape[1] > 1 else None
        # A control of another kind than y, such as a temperature, need not share its bounds.
        is_alike = bounds is not None and X[name].dropna().between(*limits_of(bounds)).all()
        builder = builder_of(model, bounds if is_alike else None, period)
        own = subject_of(X[name], others, builder)
        return Intervention(own, first, own.before(first), real.learns_drift)

    def backdated(start: int) -> Intervention:
        own = subject.until(start + length)
        return Intervention(own, start, own.before(start), real.learns_drift)

    def add(name: Name, make: Callable[[Name], Intervention]) -> None:
        try:
            found[name] = make(name)
        except ValueError as error:
            faults[name] = message_of(error)

    for name in X if has_data and (model is None or callable(model)) else ():
        add(name, of_control)
    length = max(min(len(subject.series.index) - first, first // 3), 1)
    starts = np.linspace(max(first // 2, FEWEST), first - length, _MOST_BACKDATED).astype(int)
    for start in np.unique(starts[starts + length <= first]).tolist():
        add(start, backdated)
    if faults:
        note(f"Left out the placebos {listed(faults)}. ", next(iter(faults.values())))
    return found


def with_placebos(
    real: xr.Dataset, results: dict[Hashable, xr.Dataset], index: pd.Index
) -> xr.Dataset:
    """The rank is that of the mean effect's size, in its own sds, with 1 for the largest."""
    in_space = {name: own for name, own in results.items() if isinstance(name, str)}
    in_time = {name: own for name, own in results.items() if not isinstance(name, str)}

    def intervals(each: dict[Hashable, xr.Dataset]) -> np.ndarray:
        ends = [np.quantile(own["mean_effect"], list(_ENDS.values())) for own in each.values()]
        return np.reshape(ends, (-1, len(_ENDS)))

    gaps = [own["effect"].median(("chain", "draw")) for own in in_space.values()]
    before = [own["y_before"] - own.get("fitted", np.nan) for own in in_space.values()]
    rank = 1 + sum(_score(own) >= _score(real) for own in in_space.values())
    found = {
        "placebo_effect": (("placebo", "time"), np.reshape(gaps, (-1, real.sizes["time"]))),
        "placebo_before": (
            ("placebo", "time_before"),
            np.reshape(before, (-1, real.sizes["time_before"])),
        ),
        "placebo_mean_effect": (("placebo", "statistic"), intervals(in_space)),  # type: ignore[arg-type]
        "backdated_mean_effect": (("backdated", "statistic"), intervals(in_time)),
        "rank": rank,
    }
    starts = as_coordinate(index[list(in_time)], "backdated")  # type: ignore[index]
    return real.assign(found).assign_coords(
        placebo=np.array(list(in_space), str), backdated=starts, statistic=list(_ENDS)
    )


def _score(result: xr.Dataset) -> float:
    median, lower, upper = np.quantile(result["mean_effect"], list(_ENDS.values()))
    return float(abs(median) / max(upper - lower, np.finfo(float).tiny))

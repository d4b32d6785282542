"""`impact` where nothing happened: in each control, and before the start."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.choosing.model import counterfactual_model
from dspjax.data.notes import listed, note
from dspjax.errors import message_of
from dspjax.models.additive import FEWEST
from dspjax.posterior.labels import as_coordinate
from dspjax.questions.effects import Intervention
from dspjax.questions.subject import Subject, subject_of

_MOST_BACKDATED = 5
_ENDS = {"median": 0.5, "lower": 0.025, "upper": 0.975}


def placebos_of(
    real: Intervention, model: object, *, has_data: bool
) -> dict[Hashable, Intervention]:
    """Each control, by its name, with the others as its own; and y at earlier starts, by theirs.

    A model of y alone says nothing of a control's, so then there are only those in time.
    """
    subject, first = real.subject, real.first
    X, found, faults = subject.inputs(slice(None)).get("X", pd.DataFrame()), {}, {}  # type: ignore[var-annotated]

    def add(name: Hashable, make: Callable[[], Subject], start: int) -> None:
        try:
            found[name] = Intervention(own := make(), start, own.before(start), real.learns_drift)
        except ValueError as error:
            faults[name] = message_of(error)

    model = counterfactual_model if model is None else model
    for name in X if has_data and callable(model) else ():
        others = X.drop(columns=name) if X.shape[1] > 1 else None
        add(name, lambda name=name, others=others: subject_of(X[name], others, model), first)  # type: ignore[misc]
    length = max(min(len(subject.series.index) - first, first // 3), 1)
    starts = np.linspace(max(first // 2, FEWEST), first - length, _MOST_BACKDATED).astype(int)
    for start in np.unique(starts[starts + length <= first]).tolist():
        add(start, lambda start=start: subject.until(start + length), start)  # type: ignore[misc]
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

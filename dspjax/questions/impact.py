"""The effect of an intervention: the data after it, less a forecast made from before it."""

from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.choosing.model import counterfactual_model
from dspjax.data import Series, future_index
from dspjax.data.calendars import days_of, spans_of, weeks_in
from dspjax.data.notes import note
from dspjax.documentation import with_options_of
from dspjax.errors import Option, OptionError
from dspjax.models.additive import FEWEST
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.forecast import forecast
from dspjax.posterior.labels import as_coordinate
from dspjax.questions.prose import when
from dspjax.questions.sentences import describe_impact
from dspjax.questions.subject import Subject, subject_of
from dspjax.sampling import sample
from dspjax.sampling.options import SampleOptions
from dspjax.wiring.model import Model

Label: TypeAlias = float | Integral | pd.Timestamp | pd.Period | pd.Timedelta


class Intervention(NamedTuple):
    subject: Subject
    first: int
    """The position of the first affected time."""
    before: Model
    """The model of the times before it."""


@with_options_of(sample)
def impact(
    y: Any, X: Any = None, *, start: Any, model: Any = None, **options: Unpack[SampleOptions]
) -> xr.Dataset:
    """What y gained from `start` on, over what would have been.

    Args:
        y: The whole series; or a model or a fit of it, of which the earlier part is fitted anew.
        X: Control series, which the intervention did not touch, over the whole of y.
        start: The first affected time, or its position in an array. The whole step that holds
            it counts as affected.
        model: In place of `auto`, a function that builds a model from (y) or (y, X), or a model.
        **options: Those of `sample`.

    Returns:
        Draws of `counterfactual`, `effect`, `cumulative`, `mean_effect` and `relative_effect`, the
        `tail_probability`, and the sentences of `summary` as the attribute "summary".

    Examples:
        >>> result = dsp.impact(dsp.datasets.nile(), start=1899)
        >>> bool(result["mean_effect"].median() < -150)
        True
    """
    intervention = intervention_at(start, y, X, counterfactual_model if model is None else model)
    fit = sample(intervention.before, **options)
    return effect_of(intervention, fit, seed=options.get("seed", 0))


def intervention_at(start: Any, y: Any, X: Any, model: Any) -> Intervention:
    """All that can be checked before the fit."""
    subject = subject_of(y, X, model)
    first = _position(start, subject.series)
    return Intervention(subject, first, subject.before(first))


def effect_of(intervention: Intervention, fit: Fit, *, seed: int) -> xr.Dataset:
    """The result of `impact`, given a fit of the earlier times."""
    subject, first, before = intervention
    series, inputs = subject.series, subject.inputs(slice(first, None))
    observed = series.values[first:]
    seen = ~np.isnan(observed)
    # Where y is missing X may be too, and nothing is counted there.
    inputs = {
        name: given.mask(given.isna(), given.ffill().bfill()) for name, given in inputs.items()
    }
    future = forecast(fit, horizon=len(observed), seed=seed, model=before, **inputs)
    counterfactual = future["y"].assign_coords(time=as_coordinate(series.index[first:], "time"))
    effect = observed - counterfactual
    mean_effect = effect.isel(time=seen).mean("time")
    shares = float((mean_effect <= 0).mean()), float((mean_effect >= 0).mean())
    result = xr.Dataset(
        {
            "y": ("time", observed, {"long_name": series.name}),
            "counterfactual": counterfactual,
            "effect": effect,
            "cumulative": effect.fillna(0).cumsum("time"),
            "mean_effect": mean_effect,
            "relative_effect": mean_effect / abs(counterfactual.isel(time=seen).mean("time")),
            "tail_probability": (min(shares) * mean_effect.size + 1) / (mean_effect.size + 1),
            "y_before": ("time_before", series.values[:first]),
        },
        {"time_before": as_coordinate(series.index[:first], "time_before")},
        {"controls": ", ".join(before.predictors)},
    )
    if "posterior_predictive" in groups_of(fit):
        fitted = groups_of(fit)["posterior_predictive"]["y"].median(("chain", "draw"))
        result["fitted"] = "time_before", fitted.to_numpy()
    return result.assign_attrs(summary=" ".join(describe_impact(result, 0.95)))


def _position(start: Any, series: Series) -> int:
    index, seen = series.index, ~np.isnan(series.values)
    if len(times := index[seen]) <= FEWEST:
        raise ValueError(f"y has {len(times)} observations, and an impact needs {FEWEST + 1}.")
    try:
        label = _as_label(start, index)
        first = _steps_before(label, series, "start")
    except (TypeError, ValueError):
        example = _as_option(times[max(len(times) // 2, FEWEST)])
        raise OptionError(
            f"The start must be a time of y, not {start!r}. Write it as in ", example, "."
        ) from None
    if seen[:first].sum() < FEWEST or not seen[first:].any():
        raise OptionError(
            f"A start at {when(start)} leaves {seen[:first].sum()} observations before it and "
            f"{seen[first:].sum()} from it on. It needs {FEWEST} before it and one after, so "
            "choose from ",
            _as_option(times[FEWEST]),
            " to ",
            _as_option(times[-1]),
            ".",
        )
    if first < (later := _steps_before(label, series, "end")) < len(index):
        note(
            f"Each date of y was taken as the start of its week, so {when(index[first])} counts as "
            "affected. If it is the end, as after pandas' resample, pass ",
            _as_option(index[later]),
            ".",
        )
    return first


def _as_label(start: object, index: pd.Index) -> Label:
    if index.dtype.kind in "iuf":
        if isinstance(start, bool) or not isinstance(start, Integral | float):
            raise TypeError
        return start
    if isinstance(start, Real):
        raise TypeError
    start = start.start_time if isinstance(start, pd.Period) else start
    if isinstance(index, pd.PeriodIndex):
        return pd.Period(start, index.freq)
    if not isinstance(index, pd.DatetimeIndex):
        return pd.Timedelta(start)
    if (time := pd.Timestamp(start)).tz is None:  # Of an hour that comes twice, the first.
        return time.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")
    if index.tz is None:
        raise TypeError
    return time.tz_convert(index.tz)


def _steps_before(label: Label, series: Series, weeks: str) -> int:
    """How many steps are over by then. The one that holds it must not be fitted."""
    index, step = series.index, series.step
    if isinstance(index, pd.DatetimeIndex):
        starts, stops = spans_of(index, step, weeks)
        if ("second" not in step or weeks_in(step)) and (starts[1:] > starts[:-1]).all():
            return int(np.sum(stops <= days_of(pd.DatetimeIndex([label]))))
    ends = index[1:].append(future_index(index, step, 1))
    if index.dtype.kind == "f":  # so that 0.1 + 0.2 is over by 0.3
        ends -= 1e-6 * float(step)
    return int(np.sum(ends <= label))


def _as_option(time: Any) -> Option:
    return Option("start", np.asarray(time).item() if isinstance(time, Real) else when(time))

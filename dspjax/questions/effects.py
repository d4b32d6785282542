"""The effect of an intervention: the data after it, less a forecast made from before it."""

import functools
import warnings
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.choosing.model import counterfactual_model
from dspjax.choosing.seasons import Periods
from dspjax.data import Series, future_index
from dspjax.data.calendars import days_of, spans_of, weeks_in
from dspjax.data.notes import note
from dspjax.errors import Option, OptionError
from dspjax.models.additive import FEWEST
from dspjax.models.base import Model
from dspjax.models.one_series import OneSeries
from dspjax.noise.binomial import Binomial
from dspjax.observation.bounds import Bounds, as_bounds, check_within, limits_of
from dspjax.posterior.advice import CROSSES_ZERO
from dspjax.posterior.arviz_compat import Fit, groups_of, is_fit
from dspjax.posterior.bands import draws_of
from dspjax.posterior.forecast import forecast
from dspjax.posterior.labels import as_coordinate
from dspjax.posterior.seeds import simulation_words
from dspjax.questions import drift
from dspjax.questions.prose import when
from dspjax.questions.sentences import with_summary
from dspjax.questions.subject import Subject, is_auto, subject_of
from dspjax.terms import Season

Label: TypeAlias = float | Integral | pd.Timestamp | pd.Period | pd.Timedelta


class Intervention(NamedTuple):
    subject: Subject
    first: int
    """The position of the first affected time."""
    before: OneSeries
    """The model of the times before it."""
    learns_drift: bool = False
    """Whether the counterfactual also drifts as the controls do from each other."""

    def steps(self) -> tuple[np.ndarray, int]:
        """See `drift.steps_of`."""
        series = self.subject.series
        X = self.subject.inputs(slice(None)).get("X", pd.DataFrame(index=series.index))
        seasons = [term for term in getattr(self.before, "terms", ()) if isinstance(term, Season)]
        return drift.steps_of(series, X.to_numpy(), self.first, seasons)


def intervention_at(
    start: Any,
    y: Any,
    X: Any,
    model: Any,
    bounds: Bounds | None = None,
    period: Periods | None = None,
) -> Intervention:
    """All that can be checked before the fit. With no `model`, it is the default."""
    is_modelled = isinstance(y, Model) or is_fit(y)
    is_chosen = not is_modelled and (model is None or is_auto(model))
    if not (is_chosen or (bounds is None and period is None)):
        raise TypeError(
            "bounds= and period= guide the choice of a model, and you have passed your own. Build "
            "that model with them, or pass the series alone."
        )
    subject = subject_of(y, X, builder_of(model, bounds, period))
    if subject.series.values.ndim > 1:
        raise ValueError(
            "impact fits each treated series alone. Pass the table in place of a Panel."
        )
    check_within(subject.series, limits_of(as_bounds(bounds) or (None, None)))
    first = _position(start, subject.series)
    return Intervention(subject, first, subject.before(first), model is None and not is_modelled)


def builder_of(model: Callable | None, bounds: Bounds | None, period: Periods | None) -> Callable:
    """The function that builds the earlier times' model, told what the user has stated."""
    builder: Callable = counterfactual_model if model is None else model
    stated = {name: x for name, x in (("bounds", bounds), ("period", period)) if x is not None}
    return functools.partial(builder, **stated) if stated else builder


def effect_of(intervention: Intervention, fit: Fit, *, seed: int) -> xr.Dataset:
    """The result of `impact`, given a fit of the earlier times."""
    subject, first, before, learns_drift = intervention
    series, inputs = subject.series, subject.inputs(slice(first, None))
    observed = series.values[first:]
    seen = ~np.isnan(observed)
    # Where y is missing X may be too, and nothing is counted there.
    inputs = {
        name: given.mask(given.isna(), given.ffill().bfill()) for name, given in inputs.items()
    }
    with warnings.catch_warnings():
        if (observed < 0).any():  # Then it is plain that y has no floor.
            warnings.filterwarnings("ignore", CROSSES_ZERO)
        future = forecast(fit, horizon=len(observed), seed=seed, model=before, **inputs)
    counterfactual = future["y"].assign_coords(time=as_coordinate(series.index[first:], "time"))
    if learns_drift and (sd := drift.drift_sd(*intervention.steps())):
        rng = np.random.default_rng(simulation_words(seed, fit, before.series.values))
        counterfactual = counterfactual.copy(
            data=_drifting(counterfactual.to_numpy(), sd, seen, before, rng)
        )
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
        fitted = draws_of(fit, "y").median(("chain", "draw"))
        result["fitted"] = "time_before", fitted.to_numpy()
    return with_summary(result)


def _drifting(
    draws: np.ndarray, sd: float, seen: np.ndarray, model: OneSeries, rng: np.random.Generator
) -> np.ndarray:
    """What is positive drifts in proportion, and a count stays a count."""
    means = draws[..., seen].mean(axis=-1)
    paths, is_count = drift.drifts(means, sd, seen, rng), not model.noise.standardises
    if (is_count or model.power is not None) and (size := np.median(means)) > 0:
        draws = draws * np.exp(np.arcsinh(paths / size))
    else:
        draws = draws + paths
    if is_count:
        draws = np.clip(
            np.floor(draws + rng.random(draws.shape)),
            0,
            1 if isinstance(model.noise, Binomial) else None,
        )
    return draws if model.observation.limits is None else np.clip(draws, *model.observation.limits)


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

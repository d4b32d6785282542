"""The effect of an intervention on one series: the data after it, less a counterfactual.

The counterfactual is the forecast of a model that has seen only the times before the intervention.
Controls are predictors that the intervention did not touch.
"""

import functools
import warnings
from typing import NamedTuple, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dspjax.choosing.model import counterfactual_model
from dspjax.choosing.seasons import Periods
from dspjax.models.one_series import OneSeries
from dspjax.noise.binomial import Binomial
from dspjax.observation.bounds import Bounds, as_bounds, check_within, limits_of
from dspjax.posterior.advice import CROSSES_ZERO
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.draws import draws_of
from dspjax.posterior.forecast import forecast
from dspjax.posterior.labels import as_coordinate
from dspjax.posterior.seeds import simulation_words
from dspjax.posterior.times import Time
from dspjax.questions import drift
from dspjax.questions.sentences import with_summary
from dspjax.questions.starts import first_affected
from dspjax.questions.subject import Builder, Modelled, Subject, is_auto, is_modelled, subject_of
from dspjax.terms import Season


class Intervention(NamedTuple):
    """An intervention in one series, with the model that is to be fitted to the times before it."""

    subject: Subject
    """The whole series, its inputs, and a way to model any first part of it."""
    first: int
    """The position of the first affected time."""
    before: OneSeries
    """The model of the times before `first`."""
    learns_drift: bool = False
    """Whether the counterfactual also drifts as far as the controls do from each other."""

    @classmethod
    def at(cls, subject: Subject, first: int, *, learns_drift: bool) -> "Intervention":
        """Build the model of the times before position `first`, for a subject of one series."""
        return cls(subject, first, cast(OneSeries, subject.before(first)), learns_drift)

    def differences(self) -> tuple[np.ndarray, int]:
        """Return y's and the controls' deseasonalised differences, and the count before `first`."""
        seasons = [term for term in self.before.terms if isinstance(term, Season)]
        X = self.subject.X.to_numpy()
        return drift.differences_of(self.subject.series, X, self.first, seasons)


def intervention_at(
    start: Time,
    y: ArrayLike | Modelled,
    X: ArrayLike | None,
    model: Builder | Modelled | None,
    bounds: Bounds | None = None,
    period: Periods | None = None,
) -> Intervention:
    """Read the arguments of `impact` for one series, and make the checks that need no fit."""
    is_chosen = not is_modelled(y) and (model is None or is_auto(model))
    if not is_chosen and (bounds is not None or period is not None):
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
    first = first_affected(start, subject.series)
    return Intervention.at(subject, first, learns_drift=is_chosen and model is None)


def builder_of(
    model: Builder | Modelled | None, bounds: Bounds | None, period: Periods | None
) -> Builder | Modelled:
    """Return the user's `model`, or the default builder, told of any stated bounds and period."""
    builder = counterfactual_model if model is None else model
    if bounds is not None:
        builder = functools.partial(cast(Builder, builder), bounds=bounds)
    if period is not None:
        builder = functools.partial(cast(Builder, builder), period=period)
    return builder


def effect_of(intervention: Intervention, fit: Fit, *, seed: int) -> xr.Dataset:
    """Return the result of `impact`, given a fit of the times before the intervention."""
    series, first = intervention.subject.series, intervention.first
    observed = series.values[first:]
    seen = ~np.isnan(observed)
    counterfactual = _counterfactual(intervention, fit, seed)
    effect = observed - counterfactual
    mean_effect = effect.isel(time=seen).mean("time")
    smaller_tail = min(float((mean_effect <= 0).mean()), float((mean_effect >= 0).mean()))
    result = xr.Dataset(
        {
            "y": ("time", observed, {"long_name": series.name}),
            "counterfactual": counterfactual,
            "effect": effect,
            "cumulative": effect.fillna(0).cumsum("time"),
            "mean_effect": mean_effect,
            "relative_effect": mean_effect / abs(counterfactual.isel(time=seen).mean("time")),
            # As in any Monte Carlo test, the data count as one more draw, so this is never zero.
            "tail_probability": (smaller_tail * mean_effect.size + 1) / (mean_effect.size + 1),
            "y_before": ("time_before", series.values[:first]),
        },
        {"time_before": as_coordinate(series.index[:first], "time_before")},
        {"controls": ", ".join(intervention.before.predictors)},
    )
    if "posterior_predictive" in groups_of(fit):
        result["fitted"] = "time_before", draws_of(fit, "y").median(("chain", "draw")).to_numpy()
    return with_summary(result)


def _counterfactual(intervention: Intervention, fit: Fit, seed: int) -> xr.DataArray:
    """Draw what y would have been from the first affected time on, as (chain, draw, time)."""
    subject, first, model, learns_drift = intervention
    observed = subject.series.values[first:]
    inputs = subject.inputs_ahead(first, len(observed))
    with warnings.catch_warnings():
        if (observed < 0).any():  # Then it is plain that y has no floor.
            warnings.filterwarnings("ignore", CROSSES_ZERO)
        draws = forecast(fit, horizon=len(observed), seed=seed, model=model, **inputs)["y"]
    if learns_drift and (sd := drift.drift_sd(*intervention.differences())):
        rng = np.random.default_rng(simulation_words(seed, fit, model.series.values))
        draws = draws.copy(data=_with_drift(draws.to_numpy(), sd, ~np.isnan(observed), model, rng))
    return draws.assign_coords(time=as_coordinate(subject.series.index[first:], "time"))


def _with_drift(
    draws: np.ndarray, sd: float, seen: np.ndarray, model: OneSeries, rng: np.random.Generator
) -> np.ndarray:
    """Add a drift to draws of y. A positive y drifts in proportion, and a count stays a count."""
    means = draws[..., seen].mean(axis=-1)
    paths = drift.drifts(means, sd, seen, rng)
    if (model.is_count or model.power is not None) and (size := np.median(means)) > 0:
        draws = draws * np.exp(np.arcsinh(paths / size))
    else:
        draws = draws + paths
    if model.is_count:  # Rounding at random keeps the mean.
        most = 1 if isinstance(model.noise, Binomial) else None
        draws = np.clip(np.floor(draws + rng.random(draws.shape)), 0, most)
    return draws if model.observation.limits is None else np.clip(draws, *model.observation.limits)

"""`update`: the fit of a longer series, from that of the shorter one.

A few unsurprising points only reweight the draws. Otherwise, and whenever enough such points have
gathered, the chains resume from their last states. They target the posterior of the whole longer
series, so no error builds up over many updates.
"""

import dataclasses
import warnings
from collections.abc import Iterable
from types import EllipsisType
from typing import Any, cast

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from dspjax.checks import check_count
from dspjax.devices import platform
from dspjax.models.base import BaseState, Model
from dspjax.models.one_series import OneSeries
from dspjax.posterior.arviz_compat import Fit, as_fit, groups_of, has_users_variables, is_fit
from dspjax.posterior.convergence import ConvergenceWarning, convergence_problem
from dspjax.posterior.fitted_model import model_of
from dspjax.posterior.future import given_inputs
from dspjax.programs import RetracingJit
from dspjax.questions.extension import with_more_points, with_more_times
from dspjax.questions.reweighting import carried_over
from dspjax.sampling.batching import padded_unasked
from dspjax.sampling.job import Job
from dspjax.sampling.settings import Settings
from dspjax.sampling.single import allocated, run_job

_SURPRISING = 0.01
"""A new value is surprising if its tail probability is under this."""
_FEW = 0.05
"""The new points are few if they number at most this share of the old ones."""
_WARMUP_DIVISOR = 5
"""After a few unsurprising points, the warm-up is that of a fresh fit divided by this."""


def update(
    fit: Fit,
    new_y: ArrayLike,
    X: ArrayLike | None = None,
    *,
    model: Model | None = None,
    draws: int | None = None,
    seed: int | EllipsisType = ...,
    chains: int | EllipsisType = ...,
    warmup: int | EllipsisType | None = ...,
    thin: int | EllipsisType | None = ...,
    keep: Iterable[str] | EllipsisType | None = ...,
    summary_only: bool | EllipsisType = ...,
    level: float | EllipsisType = ...,
    dtype: str | EllipsisType = ...,
    progress: bool | None = None,
    vectorize: bool | None = None,
    exposure: ArrayLike | None = None,
    trials: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    **side_inputs: ArrayLike,
) -> Fit:
    """Return a fit of the old points and of those that follow them. The old fit is left as it is.

    If the model's scale cannot hold a new value, such as a zero under a log, the model is changed
    to one that can, with a warning.

    Args:
        fit: The fit so far.
        new_y: The points that follow it. Without an index they are at the next times.
        X: The predictors at the new times; for a `Spline`, the new x.
        model: The model of the fit, if it has parts of your own.
        draws: The number that each chain keeps, by default the old fit's.
        seed: As in `sample`. This and the next seven options by default follow the old fit.
        chains: As in `sample`.
        warmup: As in `sample`, but by default shorter after a few unsurprising points.
        thin: As in `sample`.
        keep: As in `sample`.
        summary_only: As in `sample`.
        level: As in `sample`.
        dtype: As in `sample`.
        progress: Whether to show a bar, as in `sample`.
        vectorize: Whether to vmap the chains, as in `sample`.
        exposure: For `NegativeBinomial` noise that has one: a number, or one for each new point.
        trials: For `Binomial` noise: a number, or one for each new point.
        covariates: For a prior that has them: a row for each new point.
        **side_inputs: Any other arrays along time that a part of your own needs, by their names.

    Returns:
        A fit of the longer series. Its group `surprise` has each new point's `tail_probability`
        under the old fit's forecast.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> longer = dsp.update(fit, [850.0, 790.0], draws=200)
        >>> longer.surprise["time"].values.tolist()
        [1971, 1972]
    """
    has_no_series = is_fit(fit) and has_users_variables(fit)
    if has_no_series or "measurement" in (old := model_of(fit, model)).labels:
        raise ValueError("update cannot extend this model. Build it on all the data, and sample.")
    if old.design.is_edited:
        raise ValueError("This model was changed after it was built, so it cannot be built again.")
    options: dict[str, object] = {"seed": seed, "chains": chains, "warmup": warmup, "thin": thin}
    options |= {"keep": keep, "summary_only": summary_only, "level": level, "dtype": dtype}
    asked = {name: value for name, value in options.items() if value is not ...}
    inputs = given_inputs(exposure=exposure, trials=trials, covariates=covariates, **side_inputs)
    extend = with_more_times if old.observation_dim == "time" else with_more_points
    new, surprise, is_changed, ahead = extend(fit, old, new_y, X, inputs)
    draws = check_count("draws", int(fit.attrs["draws"]) if draws is None else draws, least=1)
    vectorize = platform() != "cpu" if vectorize is None else vectorize

    added, few = len(new.response) - len(old.response), max(_FEW * len(old.response), 1)
    reweighted = int(fit.attrs.get("reweighted", 0)) + added  # since the chains last ran
    least = _SURPRISING / np.prod(new.response.shape[1:])  # Among several series one is often odd.
    is_surprising = surprise is None or (surprise["tail_probability"] < least).any()
    is_mild = added <= few and not (is_changed or is_surprising)
    job = allocated(Job(new, _settings(fit, new, draws, asked, is_mild=is_mild), draws), vectorize)
    if not is_changed:
        _start(job, Job(old, Settings.from_attrs(fit.attrs), 1).states_of(fit), len(old.response))
    may_reweight = asked.keys() <= {"seed"} and draws == fit.attrs["draws"] and reweighted <= few
    result = None
    if ahead is not None and is_mild and may_reweight and "has_inexact_priors" not in fit.attrs:
        result = _reweighted(job, fit, cast(OneSeries, old), cast(OneSeries, ahead))
    attrs = {} if result is None else {"reweighted": reweighted}
    if result is None:
        result = run_job(job, None, progress, vectorize)
        if problem := job.checked(convergence_problem, result):
            warnings.warn(problem, ConvergenceWarning, stacklevel=2)
    extra = {} if surprise is None else {"surprise": surprise}
    return as_fit(groups_of(result) | extra, result.attrs | attrs)


def _settings(fit: Fit, new: Model, draws: int, asked: dict, *, is_mild: bool) -> Settings:
    """Return the old fit's settings, with a seed and a warm-up for the new model, or as asked."""
    was = Settings.from_attrs(fit.attrs)
    own: dict[str, Any] = {"series_key": f"update {len(new.response)}", "adaptive": False}
    own |= {"padded_length": padded_unasked(new), "warmup": None}
    own |= {"thin": None} if was.adaptive else {}
    settings = dataclasses.replace(was, **own | asked).for_model(new, draws)
    if is_mild and "warmup" not in asked:
        return dataclasses.replace(
            settings, warmup=settings.schedule(draws).warmup // _WARMUP_DIVISOR
        )
    return settings


def _reweighted(job: Job, fit: Fit, old: OneSeries, ahead: OneSeries) -> Fit | None:
    """Finish the job with the old fit's draws, reweighted by the new points.

    Unless the draws pass the checks of convergence, this returns None and leaves the job as it was.
    """
    if job.states is None or job.settings.keep or job.settings.summary_only:
        return None
    seed = int(job.settings.chain_seeds()[0][0])
    if (draws := carried_over(fit, old, ahead, seed)) is None:
        return None
    job.recorder.restore_draws(draws, job.schedule.draws)
    job.sweeps = job.schedule.sweeps
    if convergence_problem(result := job.fit(job.states), job.model) is None:
        return result
    job.recorder.count = job.sweeps = 0
    return None


def _start(job: Job, states: list[BaseState], seen: int) -> None:
    """Start the job's chains from the old ones' last states, whose first `seen` times are data.

    If a new holiday or the like has changed the structure of the state, the chains start afresh.
    """
    model = cast(Model, job.sampled)
    with job.settings.precision():
        starts = [model.stretched(state, seen) for state in states]
        steps = model.custom_steps  # The new points may call for other moves.
        starts = [own.replace(model=own.model.replace(custom_steps=steps)) for own in starts]
        if model.has_form_of(starts[0].model):
            job.states = [
                jax.device_get(_adopt(model, starts[i % len(starts)], seed))
                for i, seed in enumerate(job.settings.chain_seeds())
            ]


@RetracingJit
def _adopt(model: Model, state: BaseState, seed: Array) -> BaseState:
    """Give an old state the new model's data, and convert it to that model's standardised scale."""
    return model.adopt(state, seed)

"""`impact`: what an intervention did to one series or to several, and what a test could detect."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.checks import check_flag
from dspjax.choosing.seasons import Periods
from dspjax.data import as_series
from dspjax.data.notes import listed, note
from dspjax.data.panels import holds_several
from dspjax.mcmc.loop import check_count
from dspjax.models.additive import FEWEST
from dspjax.models.base import Model
from dspjax.observation.bounds import Bounds
from dspjax.posterior.advice import CROSSES_ZERO
from dspjax.posterior.arviz_compat import is_fit
from dspjax.posterior.bands import check_level
from dspjax.posterior.convergence import ConvergenceWarning
from dspjax.questions import treated
from dspjax.questions.effects import Intervention, effect_of, intervention_at
from dspjax.questions.placebos import placebos_of, with_placebos
from dspjax.questions.sentences import with_summary
from dspjax.sampling import sample, sample_many
from dspjax.sampling.options import RunOptions, SampleOptions

_AT_ONCE = 50
"""The fits that are held in memory."""


def impact(
    y: Any,
    X: Any = None,
    *,
    start: Any,
    model: Any = None,
    placebos: bool = False,
    bounds: Bounds | None = None,
    period: Periods | None = None,
    **options: Unpack[SampleOptions],
) -> xr.Dataset:
    """What y gained from `start` on, over what would have been.

    Args:
        y: The whole series; or a model or a fit of it, of which the earlier part is fitted anew.
            A model from `auto` is also chosen anew on that part. Or a table of several series.
        X: Control series, which the intervention did not touch, over the whole of y.
        start: The first affected time, or its position in an array. The whole step that holds
            it counts as affected. For a table it may be a dict of each treated series' start,
            and the table's other series are then controls.
        model: In place of `auto`, a function that builds a model from (y) or (y, X), or a model.
        placebos: Whether also to try each control as if it were treated, and earlier starts.
        bounds: The lowest y that can be and the highest, as in `auto`.
        period: The seasons, in place of those that would be found, as in `auto`.
        **options: Those of `sample`.

    Returns:
        Draws of `counterfactual`, `effect`, `cumulative`, `mean_effect` and `relative_effect`, the
        `tail_probability`, and the sentences of `summary` as the attribute "summary". Several
        series add the axis `series`, and the mean of their mean effects as `overall_effect`.
        Placebos add `placebo_effect`, `placebo_mean_effect`, `backdated_mean_effect` and `rank`.

    Examples:
        >>> result = dsp.impact(dsp.datasets.nile(), start=1899)
        >>> bool(result["mean_effect"].median() < -150)
        True
    """
    is_modelled = isinstance(y, Model) or is_fit(y)
    if not is_modelled and (holds_several(y) or isinstance(start, Mapping | pd.Series)):
        if check_flag("placebos", placebos) or options.get("checkpoint"):
            raise ValueError("placebos and checkpoint are for one treated series. Leave them out.")
        each = treated.interventions(y, X, start, model, bounds, period)
        results = _effects_of(each, options, is_strict=True)
        return with_summary(treated.combined(each, results, options.get("seed", 0)))
    intervention = intervention_at(start, y, X, model, bounds, period)
    others = (
        placebos_of(intervention, model, has_data=not is_modelled, bounds=bounds, period=period)
        if check_flag("placebos", placebos)
        else None
    )
    fit = sample(intervention.before, **options)
    result = effect_of(intervention, fit, seed=options.get("seed", 0))
    if others is None:
        return result
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", CROSSES_ZERO)  # That advice is about y alone.
        results = _effects_of(others, options, is_strict=False)
    return with_summary(with_placebos(result, results, intervention.subject.series.index))


def detectable_effect(
    y: Any,
    X: Any = None,
    *,
    horizon: int,
    power: float = 0.8,
    model: Any = None,
    bounds: Bounds | None = None,
    period: Periods | None = None,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """The least steady effect that `impact` would detect, in a test that starts after y.

    It rehearses the test on the last `horizon` steps. So it has less to learn from than the test
    will, and errs on the large side.

    Args:
        y: The series so far.
        X: The controls, over the same times.
        horizon: The number of steps that the test will last.
        power: The chance that the effect's interval should exclude zero.
        model: As in `impact`: a function that builds a model from (y) or (y, X).
        bounds: The lowest y that can be and the highest, as in `auto`.
        period: The seasons, in place of those that would be found, as in `auto`.
        **options: Those of `sample`, but for checkpoints. `level` is that of the interval.

    Returns:
        A row for each `length` of test up to the horizon: the `effect` at each step, in the units
        of y, and the `relative_effect`.

    Examples:
        >>> table = dsp.detectable_effect(dsp.datasets.nile().loc[1900:], horizon=10)
        >>> bool(table["effect"].iloc[-1] < table["effect"].iloc[0])
        True
    """
    series, level = as_series(y), options.get("level", 0.95)
    check_level(level)
    if not 0.5 <= power < 1:
        raise ValueError(f"power must be at least 0.5 and under 1, but it is {power!r}.")
    times = series.index[~np.isnan(series.values)]
    if check_count("horizon", horizon, least=1) > (most := len(times) - FEWEST):
        raise ValueError(
            f"A test of {horizon} steps cannot be rehearsed on {len(times)} values of y. Pass a "
            f"longer past, or a horizon of at most {max(most, 0)}."
        )
    result = impact(
        y, X, start=times[-horizon], model=model, bounds=bounds, period=period, **options
    )
    draws = np.concatenate(result["counterfactual"].to_numpy())[:, result["y"].notnull()]
    lengths = np.arange(1, horizon + 1)
    shares = [(1 - level) / 2, 1 - power, 0.5, power, (1 + level) / 2]
    lowest, low, median, high, highest = np.quantile(draws.cumsum(axis=1) / lengths, shares, axis=0)
    effect = np.maximum(highest - low, high - lowest)  # a rise, or a fall
    relative = effect / np.where(median != 0, np.abs(median), np.nan)
    return pd.DataFrame({"length": lengths, "effect": effect, "relative_effect": relative})


def _effects_of(
    each: Mapping[Hashable, Intervention], options: SampleOptions, *, is_strict: bool
) -> dict[Hashable, xr.Dataset]:
    """As a batch. Unless it `is_strict`, one that fails is left out."""
    settings: dict[str, Any] = {n: x for n, x in options.items() if not n.startswith("checkpoint")}
    names, results, problems = list(each), {}, {}  # type: ignore[var-annotated]
    for begin in range(0, len(names), _AT_ONCE):
        chunk = {repr(name): name for name in names[begin : begin + _AT_ONCE]}
        with warnings.catch_warnings(action="ignore"):
            fits = sample_many({key: each[name].before for key, name in chunk.items()}, **settings)
        for key, reason in fits.failures.items():
            if reason == "Interrupted.":
                raise KeyboardInterrupt(reason)
            if is_strict:
                raise ValueError(f"The series {key} could not be fitted. {reason}")
            note(f"Left out the placebo {key}. ", reason)
        problems |= {chunk[key]: problem for key, problem in fits.unconverged.items()}
        for key, fit in fits.items():
            results[chunk[key]] = effect_of(each[chunk[key]], fit, seed=options.get("seed", 0))
    if problems:
        message = f"For {listed(problems)}: {next(iter(problems.values()))}"
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    return {name: results[name] for name in names if name in results}

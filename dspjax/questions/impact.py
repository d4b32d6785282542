"""`impact`: what an intervention did to one series or to several, and what a test could detect."""

import warnings
from collections.abc import Hashable, Mapping
from typing import TypeVar, Unpack, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dspjax.checks import check_count, check_flag
from dspjax.choosing.seasons import Periods
from dspjax.data import as_series
from dspjax.data.notes import listed, note
from dspjax.data.panels import holds_several
from dspjax.models.additive import FEWEST
from dspjax.observation.bounds import Bounds
from dspjax.posterior.advice import CROSSES_ZERO
from dspjax.posterior.convergence import ConvergenceWarning
from dspjax.posterior.draws import check_level
from dspjax.posterior.times import Time
from dspjax.questions import treated
from dspjax.questions.effects import Intervention, effect_of, intervention_at
from dspjax.questions.placebos import placebos_of, with_placebos
from dspjax.questions.sentences import with_summary
from dspjax.questions.subject import Builder, Modelled, is_modelled
from dspjax.sampling import sample, sample_many
from dspjax.sampling.options import RunOptions, SampleOptions

Name = TypeVar("Name", bound=Hashable)

_FITS_AT_ONCE = 50
"""At most this many fits are held in memory."""


def impact(
    y: ArrayLike | Modelled,
    X: ArrayLike | None = None,
    *,
    start: Time | Mapping[str, Time],
    model: Builder | Modelled | None = None,
    placebos: bool = False,
    bounds: Bounds | None = None,
    period: Periods | None = None,
    **options: Unpack[SampleOptions],
) -> xr.Dataset:
    """Estimate the effect of an intervention: y from `start` on, less what it would have been.

    A model is fitted to the earlier times alone, and its forecast is the counterfactual.

    Args:
        y: The whole series; or a model or a fit of it, of which the earlier part is fitted anew.
            A model from `auto` is also chosen anew on that part. Or a table of several series.
        X: Control series, which the intervention did not touch, over the whole of y.
        start: The first affected time, or its position in an array. The whole time interval that
            holds it counts as affected. For a table it may be a dict of each treated series'
            start, and the table's other series are then controls.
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
    seed, placebos = options.get("seed", 0), check_flag("placebos", placebos)
    if not is_modelled(y) and (holds_several(y) or isinstance(start, Mapping | pd.Series)):
        if placebos or options.get("checkpoint"):
            raise ValueError("placebos and checkpoint are for one treated series. Leave them out.")
        each = treated.interventions(cast(ArrayLike, y), X, start, model, bounds, period)
        results = _effects_in_batches(each, options, are_placebos=False)
        return with_summary(treated.combined(each, results, seed))
    real = intervention_at(start, y, X, model, bounds, period)
    fakes = {}
    if placebos:  # They are built first, so that any fault shows before the wait for a fit.
        fakes = placebos_of(real, model, has_data=not is_modelled(y), bounds=bounds, period=period)
    result = effect_of(real, sample(real.before, **options), seed=seed)
    if not placebos:
        return result
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", CROSSES_ZERO)  # That advice is about y alone.
        fake_results = _effects_in_batches(fakes, options, are_placebos=True)
    return with_summary(with_placebos(result, fake_results, real.subject.series.index))


def detectable_effect(
    y: ArrayLike,
    X: ArrayLike | None = None,
    *,
    horizon: int,
    power: float = 0.8,
    model: Builder | None = None,
    bounds: Bounds | None = None,
    period: Periods | None = None,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """Estimate the least constant effect that `impact` would detect in an experiment after y ends.

    This is a power analysis. It rehearses the experiment, or "test", on the last `horizon` times of
    y. So it has less to learn from than the test will have, and errs on the large side.

    Args:
        y: The series so far.
        X: The controls, over the same times.
        horizon: The number of times that the test will last.
        power: The chance that the effect's interval should exclude zero.
        model: As in `impact`: a function that builds a model from (y) or (y, X).
        bounds: The lowest y that can be and the highest, as in `auto`.
        period: The seasons, in place of those that would be found, as in `auto`.
        **options: Those of `sample`, but for checkpoints. `level` is that of the interval.

    Returns:
        A row for each `length` of test up to the horizon: the `effect` at each time, in the units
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
            f"A test of {horizon} time points cannot be rehearsed on {len(times)} values of y. "
            f"Pass a longer past, or a horizon of at most {max(most, 0)}."
        )
    result = impact(
        y, X, start=times[-horizon], model=model, bounds=bounds, period=period, **options
    )
    draws = np.concatenate(result["counterfactual"].to_numpy())[:, result["y"].notnull()]
    lengths = np.arange(1, horizon + 1)
    shares = [(1 - level) / 2, 1 - power, 0.5, power, (1 + level) / 2]
    lowest, low, median, high, highest = np.quantile(draws.cumsum(axis=1) / lengths, shares, axis=0)
    # A rise has this power if it lifts the low quantile past the interval's top, and so for a fall.
    effect = np.maximum(highest - low, high - lowest)
    relative = effect / np.where(median != 0, np.abs(median), np.nan)
    return pd.DataFrame({"length": lengths, "effect": effect, "relative_effect": relative})


def _effects_in_batches(
    each: Mapping[Name, Intervention], options: SampleOptions, *, are_placebos: bool
) -> dict[Name, xr.Dataset]:
    """Fit several interventions and return their effects. A placebo whose fit fails is left out."""
    kept = {name: value for name, value in options.items() if not name.startswith("checkpoint")}
    settings = cast(RunOptions, kept)
    names, seed = list(each), options.get("seed", 0)
    results: dict[Name, xr.Dataset] = {}
    problems: dict[Name, str] = {}
    for begin in range(0, len(names), _FITS_AT_ONCE):
        batch = {repr(name): name for name in names[begin : begin + _FITS_AT_ONCE]}
        with warnings.catch_warnings(action="ignore"):
            fits = sample_many({key: each[name].before for key, name in batch.items()}, **settings)
        for key, reason in fits.failures.items():
            if reason == "Interrupted.":
                raise KeyboardInterrupt(reason)
            if not are_placebos:
                raise ValueError(f"The series {key} could not be fitted. {reason}")
            note(f"Left out the placebo {key}. ", reason)
        problems |= {batch[key]: problem for key, problem in fits.unconverged.items()}
        for key, fit in fits.items():
            results[batch[key]] = effect_of(each[batch[key]], fit, seed=seed)
    if problems:
        message = f"For {listed(problems)}: {next(iter(problems.values()))}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return {name: results[name] for name in names if name in results}

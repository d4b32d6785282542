"""Forecasts from rolling origins, scored beside the seasonal naive forecast."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
import scoringrules
from scipy.special import ndtri

from dspjax.choosing import auto
from dspjax.data import Series
from dspjax.data.notes import note
from dspjax.devices import platform
from dspjax.errors import Message, Option, OptionError
from dspjax.mcmc.loop import check_count
from dspjax.models.additive import FEWEST
from dspjax.models.base import Model
from dspjax.models.one_series import OneSeries
from dspjax.models.panel.model import Panel
from dspjax.models.rebuilding import rebuilt
from dspjax.posterior.convergence import ConvergenceWarning, convergence_problem
from dspjax.posterior.forecast import forecast
from dspjax.posterior.seeds import data_key
from dspjax.questions.prose import listed
from dspjax.questions.sentences import NAIVE
from dspjax.questions.subject import Subject, subject_of
from dspjax.sampling.batching import batches, bucket, finished
from dspjax.sampling.console import progress_bar
from dspjax.sampling.job import Job
from dspjax.sampling.options import RunOptions
from dspjax.sampling.settings import Settings
from dspjax.terms import Term
from dspjax.terms.waves import calendar_periods

SCORES = "mase", "crps", "interval_score", "coverage"


def backtest(
    y: Any,
    X: Any = None,
    *,
    horizon: int = 12,
    origins: int = 10,
    spacing: int | None = None,
    model: Any = None,
    period: int | None = None,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """How well each model would have forecast y, from origins that end `horizon` before its end.

    Args:
        y: The series, or a model or a fit of it. A model from `auto` is chosen again on the data
            before the origins. For a panel, the scores are means over its series.
        X: Predictors, over the whole of y.
        horizon: The number of steps in each forecast.
        origins: The number of forecasts, each from a fit of its own.
        spacing: The steps between origins. By default they spread over up to half of y.
        model: In place of `auto`: a function that builds a model from (y) or (y, X), a model of
            the whole of y, or a mapping from names to several of these.
        period: That of the naive forecast, and of MASE. By default the dates' or the model's.
        **options: Those of `sample`, but for checkpoints. `level` is that of the scored intervals.

    Returns:
        A row for each `model` and `horizon`, with the means over the origins of `mase`, `crps`,
        `interval_score` and `coverage`. CRPS and the interval score are in the units of y.

    Examples:
        >>> table = dsp.backtest(dsp.datasets.nile(), horizon=2, origins=2, draws=200)
        >>> table["model"].tolist()
        ['auto', 'auto', 'seasonal naive', 'seasonal naive']
    """
    horizon, origins = (
        check_count("horizon", horizon, least=1),
        check_count("origins", origins, least=1),
    )
    named = _named(y, model)
    subjects = {name: subject_of(y, X, own) for name, own in named.items()}
    series = next(iter(subjects.values())).series
    stops = origins_of(series, horizon, origins, spacing)
    table = series.values.reshape(len(series.index), -1)
    # A series of a panel is scored once it has enough values for a naive forecast.
    cases = [
        (i, j)
        for i, stop in enumerate(stops)
        for j in np.flatnonzero(np.sum(~np.isnan(table[:stop]), axis=0) >= FEWEST).tolist()
    ]
    truth = {(i, j): table[stops[i] : stops[i] + horizon, j] for i, j in cases}
    models = {name: _models(subject, stops) for name, subject in subjects.items()}
    period = (
        _period(series, stops[0], models)
        if period is None
        else check_count("period", period, least=1)
    )
    if period >= stops[0]:
        raise OptionError(
            f"The period is {period}, and the first origin has {stops[0]} times. Pass at most ",
            Option("period", stops[0] - 1),
            ".",
        )
    level, tables = options.get("level", 0.95), {}
    for name, subject in subjects.items():
        rows = {
            (i, j): _score_draws(np.atleast_3d(draws)[..., j], truth[i, j], level)
            for i, draws in _forecasts(models[name], subject, horizon, name, **options)
            for j in range(table.shape[1])
            if (i, j) in truth
        }
        tables[name] = np.array([rows[case] for case in cases])
    pasts, later = [table[: stops[i], j] for i, j in cases], np.array(list(truth.values()))
    tables[NAIVE] = np.array(
        [_score_naive(*pair, period, level) for pair in zip(pasts, later, strict=True)]
    )
    units = np.array([_naive_error(past, period) for past in pasts])
    result = _averaged(tables, ~np.isnan(later), units)
    result.attrs = {
        "origins": [str(series.index[s - 1]) for s in stops],
        "period": period,
        "level": level,
    }
    return result


def _averaged(tables: dict[str, np.ndarray], seen: np.ndarray, units: np.ndarray) -> pd.DataFrame:
    """The means of scores (origin, score, step) where y was `seen`. A note explains any gap."""
    steps, frames = np.arange(1, seen.shape[1] + 1), []
    counted = np.stack([seen & (units > 0)[:, None], seen, seen, seen], axis=1)
    if not seen.any(axis=0).all():
        note(
            f"The scores at horizon {listed(steps[~seen.any(axis=0)])} are NaN, since y is missing "
            "there after every origin. Ask for more with ",
            Option("origins"),
            ".",
        )
    if lacking := np.sum(units == 0):
        note(
            f"MASE leaves out {lacking} of {len(units)} origins, and is NaN where none is left. "
            "Before them y repeats exactly, so it has no unit. Compare the models by CRPS."
        )
    for name, scores in tables.items():
        scores[:, 0] /= np.where(units > 0, units, 1)[:, None]
        if (broken := counted & ~np.isfinite(scores)).any():
            note(
                f"The {listed(np.array(SCORES)[broken.any(axis=(0, 2))])} of {name} overflowed at "
                f"{broken.any(axis=(1, 2)).sum()} of {len(units)} origins, so the table has values "
                "that are not finite. Rescale y, or shorten the horizon."
            )
        with np.errstate(invalid="ignore"):
            means = np.sum(scores, axis=0, where=counted) / counted.sum(axis=0)
        columns = dict(zip(SCORES, means, strict=True))
        frames.append(pd.DataFrame({"model": name, "horizon": steps, **columns}))
    return pd.concat(frames, ignore_index=True)


def _is_modelled(y: Any) -> bool:
    return isinstance(y, Model) or hasattr(y, "posterior")


def _named(y: Any, model: Any) -> dict[str, Any]:
    def name_of(own: Any) -> str:
        return str(getattr(own, "__name__", type(own).__name__)).replace("<lambda>", "model")

    if isinstance(model, list | tuple):
        names = list(map(name_of, model))
        numbered = (f"{n} {i + 1}" if names.count(n) > 1 else n for i, n in enumerate(names))
        model = dict(zip(numbered, model, strict=True))
    if not isinstance(model, Mapping):
        if _is_modelled(y):
            return {y.attrs["model"]: model}
        return {"auto": auto} if model is None else {name_of(model): model}
    if _is_modelled(y) or not model or NAIVE in model:
        raise ValueError(
            f"To compare models, pass the series as y, and name none of them {NAIVE!r}."
        )
    return dict(model)


def origins_of(series: Series, horizon: int, count: int, spacing: int | None) -> list[int]:
    """The number of times that each origin has seen."""
    last = len(series.index) - horizon
    if spacing is None:
        spacing = int(np.clip((last - len(series.index) // 2) // max(count - 1, 1), 1, horizon))
    first = last - (count - 1) * check_count("spacing", spacing, least=1)
    if first < 1 or np.sum(~np.isnan(series.values[:first])) < FEWEST:
        raise OptionError(
            f"y has {len(series.index)} times, too few for {count} origins and a horizon of "
            f"{horizon}. Ask for less with ",
            Option("origins"),
            " or ",
            Option("horizon"),
            ".",
        )
    return list(range(first, last + 1, spacing))


def _models(subject: Subject, stops: list[int]) -> list[OneSeries]:
    """`auto` chooses at the first origin, so that the rest share its compiled sweep."""
    models = [subject.before(stops[0])]
    for stop in stops[1:]:
        model, data = None, subject.inputs(slice(stop))
        if subject.is_auto and subject.series.values.ndim == 1:
            data["y"] = pd.Series(subject.series.values[:stop], subject.series.index[:stop])
            with contextlib.suppress(ValueError):  # as when a zero comes after a log was chosen
                model = rebuilt(models[-1], lambda name, _, data=data: data[name])  # type: ignore[misc]
        models.append(subject.before(stop) if model is None else model)
    return models


def _forecasts(
    models: list[OneSeries],
    subject: Subject,
    horizon: int,
    name: str,
    *,
    draws: int = 1000,
    progress: bool | None = None,
    vectorize: bool | None = None,
    **options: Any,
) -> Iterator[tuple[int, np.ndarray]]:
    """Each origin's draws of y. All are padded to one length, and no fit is kept."""
    settings, length = Settings(**options), bucket(len(models[-1].response), models[-1])
    try:
        models[0].padded(length)
    except NotImplementedError:
        length = 0
    jobs, draws = {}, check_count("draws", draws, least=1)
    for i, model in enumerate(models):
        own = dataclasses.replace(settings, series_key=f"origin {i}", padded_length=length or None)
        # The longest origin sets the length of every run, so that they go in step.
        own = own.for_model(models[-1], draws)
        own = dataclasses.replace(own, data_key=data_key(model.series.values))
        jobs[Job(model, own, draws)] = i
    vectorize = platform() != "cpu" if vectorize is None else vectorize
    problems: list[str] = []
    with progress_bar(progress, sum(job.schedule.sweeps for job in jobs)) as bar:
        for group, width in batches(list(jobs), bar, vectorize=vectorize, batch_size=None):
            for job in group:
                job.require_memory(vectorize=vectorize)
            for job, fit in finished(group, bar, vectorize=vectorize, width=width):
                if isinstance(fit, Exception):
                    raise fit
                problems += filter(None, [convergence_problem(fit, job.model)])
                stop = len(job.model.data_values)
                inputs = subject.inputs(slice(stop, stop + horizon))
                inputs = {key: given.ffill().bfill().fillna(1) for key, given in inputs.items()}
                with warnings.catch_warnings(action="ignore"):  # The scores will say as much.
                    future = forecast(
                        fit, horizon=horizon, seed=settings.seed, model=job.model, **inputs
                    )
                yield jobs.pop(job), future["y"].to_numpy().reshape(-1, *future["y"].shape[2:])
    if problems:
        message = Message(f"{name}, at {len(problems)} of {len(models)} origins: ", problems[0])
        warnings.warn(message, ConvergenceWarning, stacklevel=4)


def _score_draws(draws: np.ndarray, truth: np.ndarray, level: float) -> np.ndarray:
    quantiles = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    # This is the CRPS of the draws' empirical law. The default estimator varies between versions.
    crps = scoringrules.crps_ensemble(np.nan_to_num(truth), draws.T, estimator="qd")
    return _scores(quantiles, crps, truth, level)


def _score_naive(past: np.ndarray, truth: np.ndarray, period: int, level: float) -> np.ndarray:
    """The last value seen in each season, with the normal errors of a seasonal random walk."""
    latest = pd.Series(past).groupby(np.arange(len(past)) % period).ffill().ffill().bfill()
    cycles, places = np.divmod(np.arange(len(truth)), period)
    mean = latest.to_numpy()[-period:][places]
    sd = np.sqrt(np.mean(_naive_errors(past, period) ** 2) * (cycles + 1))
    quantiles = mean + ndtri((1 + level) / 2) * sd * np.array([[-1], [0], [1]])
    # A past that repeats exactly forecasts a point, whose CRPS is its absolute error.
    known = np.nan_to_num(truth)
    crps = scoringrules.crps_normal(known, mean, sd) if sd.all() else np.abs(known - mean)
    return _scores(quantiles, crps, truth, level)


def _scores(quantiles: np.ndarray, crps: Any, truth: np.ndarray, level: float) -> np.ndarray:
    lower, median, upper = quantiles
    interval = scoringrules.interval_score(np.nan_to_num(truth), lower, upper, 1 - level)
    scores = np.abs(truth - median), crps, interval, (lower <= truth) & (truth <= upper)
    return np.array(np.broadcast_arrays(*scores))  # scoringrules may drop an axis of length 1


def _naive_errors(past: np.ndarray, period: int) -> np.ndarray:
    errors = past[period:] - past[:-period]
    return np.diff(past[~np.isnan(past)]) if np.isnan(errors).all() else errors[~np.isnan(errors)]


def _naive_error(past: np.ndarray, period: int) -> float:
    """The unit of MASE, which is zero for a past that repeats exactly."""
    return float(np.mean(np.abs(_naive_errors(past, period))))


def _placed_terms(model: OneSeries | Panel) -> Sequence[Term]:
    return (
        [p.placed for p in model.parts if p.placed]
        if isinstance(model, Panel)
        else model.components
    )


def _period(series: Series, shortest: int, models: dict[str, list[OneSeries]]) -> int:
    terms = (term for own in models.values() for term in _placed_terms(own[0]))
    periods = calendar_periods(series) or sorted(
        t.waves.period for t in terms if hasattr(t, "waves")
    )
    return round(periods[0]) if periods and round(periods[0]) < shortest else 1

"""`backtest`: forecasts from rolling origins, scored beside the seasonal naive forecast.

An origin is a time from which a forecast is made. Its "stop" is the number of times seen by then.
"""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias, Unpack, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dspjax.checks import check_count
from dspjax.choosing import auto
from dspjax.data import Series
from dspjax.devices import platform
from dspjax.errors import Message, Option, OptionError
from dspjax.models.additive import FEWEST
from dspjax.models.base import Model
from dspjax.models.rebuilding import rebuilt
from dspjax.posterior.convergence import ConvergenceWarning, convergence_problem
from dspjax.posterior.forecast import forecast
from dspjax.posterior.seeds import data_key
from dspjax.questions.scores import NAIVE, mase_unit, mean_scores, score_draws, score_naive
from dspjax.questions.subject import Builder, Modelled, Subject, as_model, is_modelled, subject_of
from dspjax.sampling.batch import finished
from dspjax.sampling.batching import batches, bucket
from dspjax.sampling.console import progress_bar
from dspjax.sampling.job import Job
from dspjax.sampling.options import ChainOptions, RunOptions
from dspjax.sampling.settings import Settings
from dspjax.terms.waves import calendar_periods

Candidate: TypeAlias = Builder | Modelled


def backtest(
    y: ArrayLike | Modelled,
    X: ArrayLike | None = None,
    *,
    horizon: int = 12,
    origins: int = 10,
    spacing: int | None = None,
    model: Candidate | Sequence[Candidate] | Mapping[str, Candidate] | None = None,
    period: int | None = None,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """Score the forecasts that each model would have made from earlier times of y.

    This is cross-validation with a rolling origin. The last origin lies `horizon` times before the
    end of y.

    Args:
        y: The series, or a model or a fit of it. A model from `auto` is chosen again on the data
            before the origins. For a panel, the scores are means over its series.
        X: Predictors, over the whole of y.
        horizon: The number of times in each forecast.
        origins: The number of forecasts, each from a fit of its own.
        spacing: The number of times between origins. By default they spread over up to half of y.
        model: In place of `auto`: a function that builds a model from (y) or (y, X), a model of
            the whole of y, or a mapping from names to several of these.
        period: The length of the season in the naive forecast, and so in the mean absolute scaled
            error (MASE). By default it comes from the dates, or else from the model.
        **options: Those of `sample`, but for checkpoints. `level` is that of the scored intervals.

    Returns:
        A row for each `model` and `horizon`, with the means over the origins of `mase`, `crps`,
        `interval_score` and `coverage`. The continuous ranked probability score (CRPS) and the
        interval score are in the units of y.

    Examples:
        >>> table = dsp.backtest(dsp.datasets.nile(), horizon=2, origins=2, draws=200)
        >>> table["model"].tolist()
        ['auto', 'auto', 'seasonal naive', 'seasonal naive']
    """
    horizon = check_count("horizon", horizon, least=1)
    origins = check_count("origins", origins, least=1)
    subjects = {name: subject_of(y, X, own) for name, own in _by_name(y, model).items()}
    series = next(iter(subjects.values())).series
    stops = origins_of(series, horizon, origins, spacing)
    models = {name: _models_at_origins(subject, stops) for name, subject in subjects.items()}
    period = _naive_period(period, series, stops[0], [own[0] for own in models.values()])
    level = options.get("level", 0.95)

    # A case is an origin i and a series j that has enough values by then for a naive forecast.
    values, pasts, truths = series.values.reshape(len(series.index), -1), {}, {}
    for i, stop in enumerate(stops):
        for j in np.flatnonzero(np.sum(~np.isnan(values[:stop]), axis=0) >= FEWEST).tolist():
            pasts[i, j], truths[i, j] = values[:stop, j], values[stop : stop + horizon, j]
    scores = {}
    for name, subject in subjects.items():
        by_case = {
            (i, j): score_draws(np.atleast_3d(draws)[..., j], truths[i, j], level)
            for i, draws in _forecasts(models[name], stops, subject, horizon, name, **options)
            for j in range(values.shape[1])
            if (i, j) in truths
        }
        scores[name] = np.array([by_case[case] for case in truths])
    scores[NAIVE] = np.array([score_naive(pasts[c], truths[c], period, level) for c in truths])
    units = np.array([mase_unit(past, period) for past in pasts.values()])
    table = mean_scores(scores, ~np.isnan(list(truths.values())), units)
    last_seen = [str(series.index[stop - 1]) for stop in stops]
    table.attrs = {"origins": last_seen, "period": period, "level": level}
    return table


def origins_of(series: Series, horizon: int, count: int, spacing: int | None) -> list[int]:
    """Return, for each of `count` origins, the number of times that it has seen."""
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


def _by_name(
    y: ArrayLike | Modelled, model: Candidate | Sequence[Candidate] | Mapping[str, Candidate] | None
) -> dict[str, Candidate | None]:
    """Return the models to compare, each under the name that it has in the table."""

    def name_of(own: Candidate) -> str:
        return str(getattr(own, "__name__", type(own).__name__)).replace("<lambda>", "model")

    if isinstance(model, list | tuple):
        names = list(map(name_of, model))
        numbered = (f"{n} {i + 1}" if names.count(n) > 1 else n for i, n in enumerate(names))
        model = dict(zip(numbered, model, strict=True))
    if not isinstance(model, Mapping):
        one = cast(Candidate | None, model)
        if is_modelled(y):
            return {name_of(as_model(y, one)): one}
        return {"auto": auto} if one is None else {name_of(one): one}
    if is_modelled(y) or not model or NAIVE in model:
        raise ValueError(
            f"To compare models, pass the series as y, and name none of them {NAIVE!r}."
        )
    return dict(model)


def _naive_period(given: int | None, series: Series, shortest: int, models: Iterable[Model]) -> int:
    """Return the period of the naive forecast, which is under `shortest`, the first stop."""
    if given is None:
        periods = calendar_periods(series) or sorted(p for m in models for p in m.season_periods)
        period = round(periods[0]) if periods and round(periods[0]) < shortest else 1
    else:
        period = check_count("period", given, least=1)
    if period >= shortest:
        raise OptionError(
            f"The period is {period}, and the first origin has {shortest} times. Pass at most ",
            Option("period", shortest - 1),
            ".",
        )
    return period


def _models_at_origins(subject: Subject, stops: list[int]) -> list[Model]:
    """Build a model for each origin. `auto` chooses at the first, so that all compile once."""

    def carried_on(model: Model, stop: int) -> Model:
        if subject.is_auto and subject.series.values.ndim == 1:
            y = pd.Series(subject.series.values[:stop], subject.series.index[:stop])
            data = subject.inputs(slice(stop)) | {"y": y}
            with contextlib.suppress(ValueError):  # A zero may come after a log was chosen.
                return rebuilt(model, lambda name, _: data[name])
        return subject.before(stop)

    models = [subject.before(stops[0])]
    for stop in stops[1:]:
        models.append(carried_on(models[-1], stop))
    return models


def _forecasts(
    models: list[Model],
    stops: list[int],
    subject: Subject,
    horizon: int,
    name: str,
    *,
    draws: int = 1000,
    progress: bool | None = None,
    vectorize: bool | None = None,
    **options: Unpack[ChainOptions],
) -> Iterator[tuple[int, np.ndarray]]:
    """Fit each origin's model, and yield the origin's index and its forecast (draw, time, ...).

    The models are padded to one length, so that they share compiled code. No fit is kept.
    """
    draws = check_count("draws", draws, least=1)
    # The longest origin sets the length of every run, so that they can run as one batch.
    settings, jobs = Settings(**options).for_model(models[-1], draws), {}
    with contextlib.suppress(NotImplementedError):
        models[0].padded(length := bucket(len(models[-1].response), models[-1]))
        settings = dataclasses.replace(settings, padded_length=length)
    for i, model in enumerate(models):
        key = data_key(model.series.values)
        own = dataclasses.replace(settings, series_key=f"origin {i}", data_key=key)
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
                i = jobs.pop(job)
                inputs = subject.inputs_ahead(stops[i], horizon)
                with warnings.catch_warnings(action="ignore"):  # The scores will say as much.
                    future = forecast(
                        fit, horizon=horizon, seed=settings.seed, model=models[i], **inputs
                    )
                yield i, np.concatenate(future["y"].to_numpy())
    if problems:
        message = Message(f"{name}, at {len(problems)} of {len(models)} origins: ", problems[0])
        warnings.warn(message, ConvergenceWarning, stacklevel=4)

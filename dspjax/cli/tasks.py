"""What each command fits to one series, and what it makes of the fit.

Whatever can be refused is refused when the task is made, before any time is spent on sampling.
"""

import contextlib
import math
import re
from collections.abc import Callable
from typing import NamedTuple, cast

import pandas as pd
import xarray as xr

import dspjax
from dspjax.choosing.model import counterfactual_model
from dspjax.cli import folders, horizons
from dspjax.cli.inputs import Inputs
from dspjax.cli.models import auto_for, build_model
from dspjax.cli.options import Options
from dspjax.cli.output import Output
from dspjax.data import Series
from dspjax.data.notes import counted
from dspjax.errors import Option, OptionError
from dspjax.models.base import FutureInputs, Model
from dspjax.models.design import Arguments
from dspjax.models.one_series import OneSeries
from dspjax.observation.bounds import check_within
from dspjax.plots.answers import plot_changes, plot_forecast
from dspjax.posterior import recipe
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.conversion import data_groups, plain_attrs
from dspjax.posterior.labels import as_coordinate
from dspjax.posterior.outliers import outlier_draws
from dspjax.questions import findings
from dspjax.questions.effects import effect_of, intervention_at
from dspjax.questions.prose import when
from dspjax.questions.sentences import impact_estimates
from dspjax.sampling.options import RunOptions
from dspjax.terms import Events


class Task(NamedTuple):
    """A model to sample, with what to say before and what to do with its fit."""

    model: Model
    opening: list[str]
    """The lines that can be printed before the fit. The first says what was read."""
    answer: Callable[[Fit, Output], None]
    """The function that prints and writes the results."""


def fit_task(inputs: Inputs, y: str, options: Options) -> Task:
    """Make the task of `dspjax fit`: the user's choice of a model, and perhaps a forecast."""
    horizon, level = options.horizon, options.level
    model = build_model(inputs, y, inputs.until_last(y) if horizon else inputs.table, options)
    ahead = horizons.future_inputs(model, inputs, horizon, options) if horizon else {}

    def answer(fit: Fit, output: Output) -> None:
        write_summary(fit, output, level)
        future = _write_forecast(fit, horizon, ahead, output, options) if horizon else None
        output.picture("fit.png", dspjax.plot(fit, level=level, forecast=future))

    return Task(model, _opening(model, model.series), answer)


def forecast_task(inputs: Inputs, y: str, options: Options) -> Task:
    """Make the task of `dspjax forecast`, with a backtest if one is asked for."""
    model = build_model(inputs, y, rows := inputs.span(y), options)
    horizon = options.horizon or horizons.default_horizon(model.series, inputs)
    ahead = horizons.future_inputs(model, inputs, horizon, options)
    origins = horizons.origin_count(model.series, horizon) if options.backtest else 0

    def answer(fit: Fit, output: Output) -> None:
        write_summary(fit, output, options.level)
        future = _write_forecast(fit, horizon, ahead, output, options)
        output.picture("forecast.png", plot_forecast(fit, future, level=options.level))
        if origins and not was_interrupted(fit, options):
            write_backtest(*inputs.y_and_X(y, rows), horizon, origins, output, options)

    return Task(model, _opening(model, model.series), answer)


def changes_task(inputs: Inputs, y: str, options: Options) -> Task:
    """Make the task of `dspjax changes`: change points, and outliers if the model has them."""
    model = build_model(inputs, y, inputs.span(y), options)

    def answer(fit: Fit, output: Output) -> None:
        write_summary(fit, output, options.level)
        output.table(folders.CHANGES, changes := dspjax.changepoints(fit))
        if outlier_draws(fit) is not None:
            output.table(folders.OUTLIERS, dspjax.outliers(fit))
        output.picture("changes.png", plot_changes(fit, changes, level=options.level))

    return Task(model, _opening(model, model.series), answer)


def impact_task(inputs: Inputs, y: str, options: Options) -> Task:
    """Make the task of `dspjax impact`, whose model sees only the times before the start."""

    def build(y: pd.Series, X: pd.DataFrame | None = None) -> OneSeries:
        model = counterfactual_model(y, X, bounds=options.bounds, period=options.seasons)
        if options.holidays is None:
            return model
        more: Arguments = {"terms": (*model.terms, Events(holidays=options.holidays))}
        return dspjax.Additive(**model.arguments | more).with_design(notes=model.design.notes)

    start, level = _read_start(options.start, inputs.table.index), options.level
    intervention = intervention_at(start, *inputs.y_and_X(y, inputs.span(y)), build)
    series, first, model = intervention.subject.series, intervention.first, intervention.before
    check_within(series, options.bounds or (-math.inf, math.inf))

    def answer(fit: Fit, output: Output) -> None:
        later = pd.DataFrame({"time": series.index[first:], "y": series.values[first:]})
        table = pd.concat([dspjax.to_frame(fit, level=level), later.assign(coef="signal")])
        output.table(folders.SUMMARY, table)
        output.say(findings.describe_convergence(fit, model))
        # A run that resumes from a checkpoint keeps the model with which it began.
        fitted = cast(OneSeries, recipe.model_of(fit))
        as_fitted = intervention._replace(before=fitted, learns_drift=True)
        result = effect_of(as_fitted, fit, seed=options.seed)
        _write_result(result, folders.IMPACT, output, level)
        output.facts |= impact_estimates(result, level)
        output.facts["tail_probability"] = float(result["tail_probability"])
        output.picture("impact.png", dspjax.plot(result, level=level))

    sees = f"It is fitted to the {counted(first, 'time point')} before {when(series.index[first])}."
    return Task(model, [*_opening(model, series), sees], answer)


TASKS = {"fit": fit_task, "forecast": forecast_task, "changes": changes_task, "impact": impact_task}


def sampling_options(options: Options) -> RunOptions:
    """Return the arguments of `sample` that the flags set, apart from the checkpoint."""
    return RunOptions(
        seed=options.seed,
        chains=options.chains,
        draws=options.draws,
        warmup=options.warmup,
        thin=options.thin,
        progress=options.progress,
        summary_only=options.summary_only,
        level=options.level,
    )


def was_interrupted(fit: Fit, options: Options) -> bool:
    """Say whether a fit has fewer draws than were asked for, as it has after Ctrl-C."""
    return fit.attrs["draws"] < options.draws


def write_summary(fit: Fit, output: Output, level: float) -> None:
    """Write the table of a fit, and print its sentences."""
    _write_result(fit, folders.SUMMARY, output, level)


def write_backtest(
    y: pd.Series | pd.DataFrame,
    X: pd.DataFrame | None,
    horizon: int,
    origins: int,
    output: Output,
    options: Options,
) -> None:
    """Score the forecasts of `auto` from earlier origins, and write the table and its picture."""
    models, sampling = {"auto": auto_for(options)}, sampling_options(options)
    table = dspjax.backtest(y, X, horizon=horizon, origins=origins, model=models, **sampling)
    _write_result(table, folders.BACKTEST, output, options.level)
    output.picture("backtest.png", dspjax.plot(table))


def _write_forecast(
    fit: Fit, horizon: int, ahead: FutureInputs, output: Output, options: Options
) -> xr.Dataset:
    future = dspjax.forecast(fit, horizon=horizon, seed=options.seed, **ahead)
    _write_result(future, folders.FORECAST, output, options.level)
    return future


def _write_result(
    result: Fit | xr.Dataset | pd.DataFrame, name: str, output: Output, level: float
) -> None:
    output.table(name, dspjax.to_frame(result, level=level))
    output.say(*dspjax.summary(result, level=level).lines)


def _opening(model: OneSeries, series: Series) -> list[str]:
    times = {"time": as_coordinate(series.index, "time")}
    y = xr.DataArray(series.values, times, "time", attrs={"long_name": series.name})
    return [
        findings.describe_data(y, series.interval, findings.predictors_of(data_groups(model))),
        findings.describe_model(plain_attrs(model.attrs), model.variables),
    ]


def _read_start(text: str, times: pd.Index) -> str | float:
    """Read a number where the times are numbers, and refuse a date whose day and month may swap."""
    if times.dtype.kind in "iuf":
        with contextlib.suppress(ValueError):  # `impact` explains what is wrong with other text.
            return int(text) if text.lstrip("-").isdigit() else float(text)
    elif re.match(r"\s*\d{1,2}[./-]\d{1,2}\b", text):
        example = Option("start", when(times[len(times) // 2]))
        raise OptionError(f"Write the start {text!r} with its year first, as in ", example, ".")
    return text

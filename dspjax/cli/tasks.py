"""What each command fits to one series, and what it makes of the fit.

Whatever can be refused is refused when the task is made, before any time is spent on sampling.
"""

import contextlib
import math
import re
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

import dspjax
from dspjax.choosing.model import counterfactual_model
from dspjax.cli.columns import check_numbers
from dspjax.cli.forecasts import choose_horizon, origin_count, write_backtest
from dspjax.cli.inputs import Inputs, until_last
from dspjax.cli.messages import flag
from dspjax.cli.models import build_model
from dspjax.cli.options import Options
from dspjax.cli.output import Output
from dspjax.data.notes import counted
from dspjax.models.base import Model
from dspjax.models.design import Arguments
from dspjax.models.one_series import OneSeries
from dspjax.observation.bounds import check_within
from dspjax.plots.answers import plot_forecast
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.conversion import data_groups
from dspjax.posterior.fitted_model import model_of
from dspjax.posterior.forecast import check_size
from dspjax.posterior.future import model_ahead, next_times
from dspjax.posterior.gaps import whole_y
from dspjax.posterior.labels import as_coordinate
from dspjax.posterior.outliers import outlier_draws
from dspjax.questions import findings
from dspjax.questions.contents import Contents
from dspjax.questions.effects import effect_of, intervention_at
from dspjax.questions.prose import when
from dspjax.questions.sentences import impact_estimates
from dspjax.terms import Events


class Task(NamedTuple):
    """A model to sample, with what to say before and what to do with its fit."""

    model: Model
    opening: list[str]
    """The lines that can be printed before the fit. The first says what was read."""
    answer: Callable[[Fit, Output], None]
    """The function that prints and writes the results."""


def series_task(inputs: Inputs, y: str, options: Options) -> Task:
    """Make the command's task for the series in the column y."""
    check_numbers(inputs.table[y])
    table = inputs.rows_for(y)
    past, command = until_last(table, y), options.command
    future = table[inputs.explanatory].iloc[len(past) :]
    if command != "fit":  # That alone also estimates the times before the first value of y.
        past = past.iloc[past[y].notna().argmax() :]
    if command == "impact":
        return _impact_task(*inputs.y_and_X(y, past), options)
    if command == "forecast" or options.horizon:
        return _forecast_task(inputs, y, past, future, options)
    model = build_model(inputs, y, table if command == "fit" else past, options)

    def answer(fit: Fit, output: Output) -> None:
        output.result("summary.csv", fit)
        if command == "changes":
            output.table("changes.csv", dspjax.changepoints(fit))
            if outlier_draws(fit) is not None:
                output.table("outliers.csv", dspjax.outliers(fit))
        output.plot(f"{command}.png", fit)

    return Task(model, opening_of(model), answer)


def opening_of(model: Model, y: xr.DataArray | None = None) -> list[str]:
    """Say what was read, which by default is the model's own y, and what the model is."""
    constants = data_groups(model)["constant_data"]
    y = constants["y"] if y is None else y
    return [
        findings.describe_data(y, model.series.interval, constants),
        model.description,
    ]


def _forecast_task(
    inputs: Inputs, y: str, past: pd.DataFrame, future: pd.DataFrame, options: Options
) -> Task:
    """Make the task of `forecast`, or of `fit --horizon`. `future` is what follows the last y."""
    model = build_model(inputs, y, past, options)
    future = future[future.notna().all(axis=1).cummin()]
    reach = len(future) if inputs.explanatory else math.inf
    horizon = choose_horizon(model.series, inputs.explanatory, reach, options.horizon)
    check_size(model, options.chains * options.draws, horizon)
    ahead = {role: future[name] for role, name in inputs.side.items()}
    if inputs.xs:
        ahead["X"] = future[inputs.xs]
    model_ahead(model, next_times(model, horizon), np.arange(horizon), ahead)  # This checks them.
    origins = origin_count(model.series, horizon) if options.backtest else 0

    def answer(fit: Fit, output: Output) -> None:
        output.result("summary.csv", fit)
        forecast = dspjax.forecast(fit, horizon=horizon, seed=options.seed, **ahead)
        output.result("forecast.csv", forecast)
        if options.command == "fit":
            output.plot("fit.png", fit, forecast)
        else:
            output.picture("forecast.png", plot_forecast(whole_y(fit), forecast, options.level))
        write_backtest(*inputs.y_and_X(y, past), horizon, origins, output, options)

    return Task(model, opening_of(model), answer)


def _impact_task(y: pd.Series, X: pd.DataFrame | None, options: Options) -> Task:
    """Make the task of `impact`, whose model sees only the times before the start."""

    def build(y: pd.Series, X: pd.DataFrame | None = None) -> OneSeries:
        model = counterfactual_model(y, X, bounds=options.bounds, period=options.seasons)
        if options.holidays is None:
            return model
        more: Arguments = {"terms": (*model.terms, Events(holidays=options.holidays))}
        return dspjax.Additive(**model.arguments | more).with_design(notes=model.design.notes)

    intervention = intervention_at(_read_start(options.start, y.index), y, X, build)
    series, first, model = intervention.subject.series, intervention.first, intervention.before
    if options.bounds:
        check_within(series, options.bounds)

    def answer(fit: Fit, output: Output) -> None:
        level = options.level
        later = pd.DataFrame({"time": series.index, "coef": "signal", "y": series.values})[first:]
        output.table("summary.csv", pd.concat([dspjax.to_frame(fit, level=level), later]))
        output.say(findings.describe_convergence(Contents(fit, level), model))
        # A run that resumes from a checkpoint keeps the model with which it began.
        fitted = cast(OneSeries, model_of(fit))
        as_fitted = intervention._replace(before=fitted, learns_drift=True)
        result = effect_of(as_fitted, fit, seed=options.seed)
        output.result("impact.csv", result)
        output.facts |= impact_estimates(result, level)
        output.facts["tail_probability"] = float(result["tail_probability"])
        output.plot("impact.png", result)

    times = {"time": as_coordinate(series.index, "time")}
    whole = xr.DataArray(series.values, times, "time", attrs={"long_name": series.name})
    sees = f"It is fitted to the {counted(first, 'time point')} before {when(series.index[first])}."
    return Task(model, [*opening_of(model, whole), sees], answer)


def _read_start(text: str, times: pd.Index) -> str | float:
    """Read a number where the times are numbers, and refuse a date whose day and month may swap."""
    if times.dtype.kind in "iuf":
        with contextlib.suppress(ValueError):  # `impact` explains what is wrong with other text.
            return int(text) if text.lstrip("-").isdigit() else float(text)
    elif re.match(r"\s*\d{1,2}[./-]\d{1,2}\b", text):
        example = flag("start", when(times[len(times) // 2]))
        raise ValueError(f"Write the start {text!r} with its year first, as in {example}.")
    return text

"""What each command fits, and what it makes of the fit.

Whatever can be refused is refused when the task is made, before any time is spent on sampling.
"""

import functools
import math
import re
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

import dspjax
from dspjax.choosing.model import counterfactual_model
from dspjax.cli import folders, horizons
from dspjax.cli.inputs import Inputs
from dspjax.cli.models import build_model, stated
from dspjax.cli.output import Output
from dspjax.data import Series
from dspjax.errors import Option, OptionError
from dspjax.models.base import Model
from dspjax.models.one_series import OneSeries
from dspjax.observation.link import check_within
from dspjax.plots.answers import plot_changes, plot_forecast
from dspjax.posterior import recipe
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.conversion import data_groups, plain_attrs
from dspjax.posterior.labels import as_coordinate
from dspjax.posterior.outliers import outlier_draws
from dspjax.questions import findings
from dspjax.questions.effects import effect_of, intervention_at
from dspjax.questions.frames import to_frame
from dspjax.questions.prose import count, when
from dspjax.questions.sentences import impact_estimates
from dspjax.questions.summary import summary
from dspjax.terms import Events

_SAMPLING = "seed", "chains", "draws", "warmup", "thin", "progress", "level"


class Task(NamedTuple):
    model: Model
    opening: list[str]
    """What can be said before the fit. The first line says what was read."""
    answer: Callable[[Fit, Output], None]


def fit_task(inputs: Inputs, y: str, options: Namespace) -> Task:
    horizon, level = options.horizon, options.level
    model = build_model(inputs, y, inputs.until_last(y) if horizon else inputs.table, options)
    ahead = horizon and horizons.future_inputs(model, inputs, horizon, options)

    def answer(fit: Fit, output: Output) -> None:
        describe(fit, output, level)
        future = _forecast(fit, output, options, horizon, ahead) if horizon else None
        output.picture(folders.picture("fit"), dspjax.plot(fit, level=level, forecast=future))

    return Task(model, _opening(model, model.series), answer)


def forecast_task(inputs: Inputs, y: str, options: Namespace) -> Task:
    model, level = build_model(inputs, y, inputs.span(y), options), options.level
    horizon = options.horizon or horizons.default_horizon(model.series, inputs)
    ahead = horizons.future_inputs(model, inputs, horizon, options)
    origins = options.backtest and horizons.origin_count(model.series, horizon)

    def answer(fit: Fit, output: Output) -> None:
        describe(fit, output, level)
        future = _forecast(fit, output, options, horizon, ahead)
        output.picture(folders.picture("forecast"), plot_forecast(fit, future, level=level))
        if origins and fit.attrs["draws"] == options.draws:  # Otherwise it was interrupted.
            backtest(output, options, inputs.y_and_X(y, inputs.span(y)), horizon, origins)

    return Task(model, _opening(model, model.series), answer)


def changes_task(inputs: Inputs, y: str, options: Namespace) -> Task:
    model, level = build_model(inputs, y, inputs.span(y), options), options.level

    def answer(fit: Fit, output: Output) -> None:
        describe(fit, output, level)
        output.table(folders.CHANGES, changes := dspjax.changepoints(fit))
        if outlier_draws(fit) is not None:
            output.table(folders.OUTLIERS, dspjax.outliers(fit))
        output.picture(folders.picture("changes"), plot_changes(fit, changes, level=level))

    return Task(model, _opening(model, model.series), answer)


def impact_task(inputs: Inputs, y: str, options: Namespace) -> Task:
    def model_of(*data: Any) -> OneSeries:
        model = counterfactual_model(*data, **stated(options))
        if options.holidays is None:
            return model
        more: dict[str, Any] = {"terms": (*model.terms, Events(holidays=options.holidays))}
        return dspjax.Additive(**model.arguments | more).with_design(notes=model.design.notes)

    start, level = _start(options.start, inputs.table.index), options.level
    intervention = intervention_at(start, *inputs.y_and_X(y, inputs.span(y)), model_of)
    check_within(intervention.subject.series, options.bounds or (-math.inf, math.inf))
    series, first, model = intervention.subject.series, intervention.first, intervention.before

    def answer(fit: Fit, output: Output) -> None:
        later = pd.DataFrame({"time": series.index[first:], "y": series.values[first:]})
        table = pd.concat([to_frame(fit, level=level), later.assign(coef="signal")])
        output.table(folders.SUMMARY, table)
        output.say(findings.describe_convergence(fit, model))
        result = effect_of(
            intervention._replace(before=recipe.model_of(fit), learns_drift=True),
            fit,
            seed=options.seed,
        )
        output.say(*summary(result, level=level).lines)
        output.facts |= impact_estimates(result, level)
        output.facts["tail_probability"] = float(result["tail_probability"])
        output.table(folders.IMPACT, to_frame(result, level=level))
        output.picture(folders.picture("impact"), dspjax.plot(result, level=level))

    sees = f"It is fitted to the {count(first, 'step')} before {when(series.index[first])}."
    return Task(model, [*_opening(model, series), sees], answer)


TASKS = {"fit": fit_task, "forecast": forecast_task, "changes": changes_task, "impact": impact_task}


def _opening(model: OneSeries, series: Series) -> list[str]:
    times = {"time": as_coordinate(series.index, "time")}
    y = xr.DataArray(series.values, times, "time", attrs={"long_name": series.name})
    return [
        findings.describe_data(y, series.step, findings.predictors_of(data_groups(model))),
        findings.describe_model(plain_attrs(model.attrs), model.variables),
    ]


def describe(fit: Fit, output: Output, level: float) -> None:
    output.table(folders.SUMMARY, to_frame(fit, level=level))
    output.say(*summary(fit, level=level).lines)


def backtest(output: Output, options: Namespace, data: tuple, horizon: int, origins: int) -> None:
    choose = functools.partial(dspjax.auto, holidays=options.holidays, **stated(options))
    sampling = {name: getattr(options, name) for name in _SAMPLING}
    table = dspjax.backtest(
        *data, horizon=horizon, origins=origins, model={"auto": choose}, **sampling
    )
    output.table(folders.BACKTEST, table)
    output.say(*summary(table).lines)
    output.picture(folders.picture("backtest"), dspjax.plot(table))


def _forecast(
    fit: Fit, output: Output, options: Namespace, horizon: int, ahead: dict[str, Any]
) -> xr.Dataset:
    future = dspjax.forecast(fit, horizon=horizon, seed=options.seed, **ahead)
    output.table(folders.FORECAST, to_frame(future, level=options.level))
    output.say(*summary(future, level=options.level).lines)
    return future


def _start(text: str, times: pd.Index) -> Any:
    """A number where the times are numbers. A date in which day and month may swap is refused."""
    if times.dtype.kind in "iuf":
        try:
            return int(text) if text.lstrip("-").isdigit() else float(text)
        except ValueError:
            return text
    if re.match(r"\s*\d{1,2}[./-]\d{1,2}\b", text):
        example = Option("start", when(times[len(times) // 2]))
        raise OptionError(f"Write the start {text!r} with its year first, as in ", example, ".")
    return text

"""`dspjax forecast` for a panel: one fit, and one table of the series and their totals."""

import dataclasses
from argparse import Namespace

import numpy as np
import pandas as pd

import dspjax
from dspjax.cli import folders, horizons, tasks
from dspjax.cli.long_files import PanelInputs
from dspjax.cli.models import stated
from dspjax.cli.output import Output
from dspjax.data import Series, future_index
from dspjax.data.labels import SERIES_ID
from dspjax.data.panels import as_panel, by_series, is_trait
from dspjax.data.sums import ended, note_unsummed, totals_among
from dspjax.errors import Option, OptionError
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.conversion import data_groups, plain_attrs
from dspjax.posterior.forecast import check_size
from dspjax.questions import findings
from dspjax.questions.prose import count, when

_KEYS = [SERIES_ID, "ds"]


def panel_task(inputs: PanelInputs, options: Namespace) -> tuple[tasks.Task, dict[str, str]]:
    """With the reason why each series that is left out is."""
    inputs = _summable(inputs)
    series, names = _past(inputs)
    horizon, faults = _horizon(inputs, series, names, options)
    inputs, level = inputs.without(faults), options.level
    is_past = inputs.rows["ds"] <= series.index[-1]
    Y, X = (
        inputs.rows[is_past][[*_KEYS, "y"]],
        inputs.rows[[*_KEYS, *inputs.xs]] if inputs.xs else None,
    )
    model = dspjax.auto(Y, X, holidays=options.holidays, **stated(options))
    check_size(model, options.chains * options.draws, horizon)
    origins = options.backtest and horizons.origin_count(_any_of(model.series), horizon)

    def answer(fit: Fit, output: Output) -> None:
        tasks.describe(fit, output, level)
        future = dspjax.forecast(fit, horizon=horizon, X=X, seed=options.seed)
        sums = dspjax.totals(future, inputs.groups)
        tables = [dspjax.to_frame(each, level=level) for each in (sums, future)]
        output.table(folders.FORECAST, pd.concat(tables).fillna({"grouping": "series"}))
        output.say(*dspjax.summary(sums, level=level).lines)
        output.picture(folders.picture("forecast"), dspjax.plot(fit, level=level, forecast=future))
        if origins and fit.attrs["draws"] == options.draws:
            tasks.backtest(output, options, (Y, X), horizon, origins)

    groups = data_groups(model)
    opening = [
        findings.describe_data(groups["constant_data"]["y"], series.step, model.predictors),
        *[f"The column that is fitted is {inputs.measure!r}."] * (inputs.measure is not None),
        findings.describe_model(plain_attrs(model.attrs), model.variables),
    ]
    return tasks.Task(model, opening, answer), inputs.faults


def _past(inputs: PanelInputs) -> tuple[Series, list[str]]:
    return as_panel(inputs.rows[inputs.rows["ds"] <= inputs.last][[*_KEYS, "y"]])


def _summable(inputs: PanelInputs) -> PanelInputs:
    """Leave out the file's own totals, and the series that have ended, with a warning."""
    (series, names), rows = _past(inputs), inputs.rows
    Y = pd.DataFrame(series.values, series.index, names)
    # In a long file, planned rows say that a series goes on. In a wide one all series have them.
    planned = rows[rows["ds"] > inputs.last].dropna(subset=inputs.xs)[SERIES_ID]
    going_on = set(planned) if inputs.measure is not None else set()
    sums = totals_among(Y)
    over = {name: why for name, why in ended(Y).items() if name not in going_on}
    note_unsummed(sums, "It is neither fitted nor summed.")
    cure = "If it goes on, give it a row after the last time, in a long file, with y empty."
    note_unsummed(over, f"It is taken to have ended, and is neither forecast nor summed. {cure}")
    reasons = {name: f"It {why}." for name, why in (over | sums).items()}
    return inputs.without(reasons)._replace(faults=inputs.faults)


def _horizon(
    inputs: PanelInputs, series: Series, names: list[str], options: Namespace
) -> tuple[int, dict[str, str]]:
    """By default as far as most series have planned values. One that has too few is left out."""
    if not inputs.xs:
        return options.horizon or horizons.usual_horizon(series), {}
    planned = inputs.rows["ds"][inputs.rows["ds"] > series.index[-1]].nunique()
    index = future_index(series.index, series.step, planned + 1)
    X = by_series(inputs.rows[[*_KEYS, *inputs.xs]], series.index.append(index), names)[0]
    is_known = ~np.isnan(X[-len(index) :]) | (is_trait(X) & ~np.isnan(X).all(axis=0))
    reaches = np.where(is_known.all(axis=(0, 2)), np.inf, is_known.all(axis=2).argmin(axis=0))
    usual = np.sort(reaches)[len(names) // 2]
    horizon = options.horizon or (
        horizons.usual_horizon(series) if np.isinf(usual) else max(int(usual), 1)
    )
    if horizon > usual:
        raise OptionError(
            f"A forecast of {count(horizon, 'step')} needs the planned {', '.join(inputs.xs)}, and "
            f"most series have them for {count(int(usual), 'step')}. Add rows in which y is empty",
            *((", or pass ", Option("horizon", int(usual))) if usual else ()),
            ".",
        )
    return horizon, {
        names[
            i
        ]: f"It has no planned {inputs.xs[is_known[step, i].argmin()]} at {when(index[step])}."
        for i in np.flatnonzero(reaches < horizon)
        for step in [int(reaches[i])]
    }


def _any_of(series: Series) -> Series:
    return dataclasses.replace(series, values=np.fmax.reduce(series.values, axis=1))

"""`dspjax forecast` for a panel: one fit, and one table of the series and their totals.

A panel is several series that are fitted together. Its planned values are the future values of its
predictors. A long file has a row for each series and time, and a wide one a column for each series.
"""

import numpy as np
import pandas as pd

import dspjax
from dspjax.cli.forecasts import choose_horizon, origin_count, write_backtest
from dspjax.cli.long_files import KEYS, PanelInputs
from dspjax.cli.models import auto_for
from dspjax.cli.options import Options
from dspjax.cli.output import Output
from dspjax.cli.tasks import Task, opening_of
from dspjax.data import future_index
from dspjax.data.labels import SERIES_ID
from dspjax.data.panels import as_panel, by_series, is_trait
from dspjax.data.sums import ended, note_unsummed, totals_among
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.forecast import check_size
from dspjax.questions.prose import when


def panel_task(inputs: PanelInputs, options: Options) -> Task:
    """Make the task of forecasting a panel, without the series that cannot be forecast."""
    _leave_out_totals_and_ended(inputs)
    last = inputs.last  # The horizon counts from this, even if its only series is now left out.
    horizon = _horizon(inputs, options)
    Y, X = inputs.until(last), inputs.rows[KEYS + inputs.xs] if inputs.xs else None
    model = auto_for(options)(Y, X)
    check_size(model, options.chains * options.draws, horizon)
    origins = origin_count(model.series, horizon) if options.backtest else 0

    def answer(fit: Fit, output: Output) -> None:
        output.result("summary.csv", fit)
        future = dspjax.forecast(fit, horizon=horizon, X=X, seed=options.seed)
        sums = dspjax.totals(future, inputs.groups)
        tables = [dspjax.to_frame(each, level=options.level) for each in (sums, future)]
        output.table("forecast.csv", pd.concat(tables).fillna({"grouping": "series"}))
        output.say(*dspjax.summary(sums, level=options.level).lines)
        output.plot("forecast.png", fit, future)
        write_backtest(Y, X, horizon, origins, output, options)

    opening = opening_of(model)
    if inputs.measure is not None:
        opening.insert(1, f"The column that is fitted is {inputs.measure!r}.")
    return Task(model, opening, answer)


def _leave_out_totals_and_ended(inputs: PanelInputs) -> None:
    """Leave out the file's own totals, and the series that have ended, with a warning."""
    (series, names), rows = as_panel(inputs.until(inputs.last)), inputs.rows
    Y = pd.DataFrame(series.values, series.index, names)
    # In a long file, planned rows say that a series continues. In a wide one all series have them.
    planned = rows[rows["ds"] > inputs.last].dropna(subset=inputs.xs)[SERIES_ID]
    going_on = set(planned) if inputs.measure is not None else set()
    sums = totals_among(Y)
    over = {name: why for name, why in ended(Y).items() if name not in going_on}
    note_unsummed(sums, "It is neither fitted nor summed.")
    cure = "If it goes on, give it a row after the last time, in a long file, with y empty."
    note_unsummed(over, f"It is taken to have ended, and is neither forecast nor summed. {cure}")
    inputs.drop([*sums, *over])


def _horizon(inputs: PanelInputs, options: Options) -> int:
    """Return the horizon, and leave out each series whose planned values end before it.

    By default the forecast goes as far as the planned values of most series do.
    """
    (series, names), rows = as_panel(inputs.until(inputs.last)), inputs.rows
    if not inputs.xs:
        return choose_horizon(series, [], np.inf, options.horizon)
    planned = rows["ds"][rows["ds"] > inputs.last].nunique()
    future = future_index(series.index, series.interval, planned + 1)
    # X has the axes (time, series, predictor).
    X, _ = by_series(rows[KEYS + inputs.xs], series.index.append(future), names)
    # A predictor that never changes within a series is known at every future time.
    is_known = ~np.isnan(X[-len(future) :]) | (is_trait(X) & ~np.isnan(X).all(axis=0))
    is_complete = is_known.all(axis=2)
    reaches = np.where(is_complete.all(axis=0), np.inf, is_complete.argmin(axis=0))
    median = np.sort(reaches)[len(names) // 2]
    horizon, faults = choose_horizon(series, inputs.xs, median, options.horizon), {}
    for i in np.flatnonzero(reaches < horizon):
        time = int(reaches[i])
        lacking = inputs.xs[is_known[time, i].argmin()]
        faults[names[i]] = f"It has no planned {lacking} at {when(future[time])}."
    inputs.reject(faults)
    return horizon

"""`dspjax forecast` for a panel: one fit, and one table of the series and their totals.

A panel is several series that are fitted together. Its planned values are the future values of its
predictors. A long file has a row for each series and time, and a wide one a column for each series.
"""

import numpy as np
import pandas as pd

import dspjax
from dspjax.cli import folders, horizons, tasks
from dspjax.cli.long_files import PanelInputs
from dspjax.cli.models import auto_for
from dspjax.cli.options import Options
from dspjax.cli.output import Output
from dspjax.data import future_index
from dspjax.data.labels import SERIES_ID
from dspjax.data.notes import counted
from dspjax.data.panels import as_panel, by_series, is_trait
from dspjax.data.sums import ended, note_unsummed, totals_among
from dspjax.errors import OptionError
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.conversion import data_groups, plain_attrs
from dspjax.posterior.forecast import check_size
from dspjax.questions import findings
from dspjax.questions.prose import when


def panel_task(inputs: PanelInputs, options: Options) -> tuple[tasks.Task, dict[str, str]]:
    """Return the task of forecasting a panel, and the fault of each series that is left out."""
    inputs = _without_totals_or_ended(inputs)
    horizon, faults = _horizon(inputs, options)
    # The horizon counts from the last time of all, even if only a faulty series reaches it.
    Y = inputs.Y[~inputs.Y[SERIES_ID].isin(faults)]
    inputs, level = inputs.without(faults), options.level
    model = auto_for(options)(Y, inputs.X)
    check_size(model, options.chains * options.draws, horizon)
    origins = horizons.origin_count(model.series, horizon) if options.backtest else 0

    def answer(fit: Fit, output: Output) -> None:
        tasks.write_summary(fit, output, level)
        future = dspjax.forecast(fit, horizon=horizon, X=inputs.X, seed=options.seed)
        sums = dspjax.totals(future, inputs.groups)
        tables = [dspjax.to_frame(each, level=level) for each in (sums, future)]
        output.table(folders.FORECAST, pd.concat(tables).fillna({"grouping": "series"}))
        output.say(*dspjax.summary(sums, level=level).lines)
        output.picture("forecast.png", dspjax.plot(fit, level=level, forecast=future))
        if origins and not tasks.was_interrupted(fit, options):
            tasks.write_backtest(Y, inputs.X, horizon, origins, output, options)

    y = data_groups(model)["constant_data"]["y"]
    opening = [findings.describe_data(y, model.series.interval, model.predictors)]
    if inputs.measure is not None:
        opening.append(f"The column that is fitted is {inputs.measure!r}.")
    opening.append(findings.describe_model(plain_attrs(model.attrs), model.variables))
    return tasks.Task(model, opening, answer), inputs.faults


def _without_totals_or_ended(inputs: PanelInputs) -> PanelInputs:
    """Leave out the file's own totals, and the series that have ended, with a warning."""
    (series, names), rows = as_panel(inputs.Y), inputs.rows
    Y = pd.DataFrame(series.values, series.index, names)
    # In a long file, planned rows say that a series continues. In a wide one all series have them.
    planned = rows[rows["ds"] > inputs.last].dropna(subset=inputs.xs)[SERIES_ID]
    going_on = set(planned) if inputs.measure is not None else set()
    sums = totals_among(Y)
    over = {name: why for name, why in ended(Y).items() if name not in going_on}
    note_unsummed(sums, "It is neither fitted nor summed.")
    cure = "If it goes on, give it a row after the last time, in a long file, with y empty."
    note_unsummed(over, f"It is taken to have ended, and is neither forecast nor summed. {cure}")
    reasons = {name: f"It {why}." for name, why in (over | sums).items()}
    return inputs.without(reasons)._replace(faults=inputs.faults)  # These are no errors.


def _horizon(inputs: PanelInputs, options: Options) -> tuple[int, dict[str, str]]:
    """Return the horizon, and a fault for each series whose planned values end before it.

    By default the forecast goes as far as the planned values of most series do.
    """
    series, names = as_panel(inputs.Y)
    usual = horizons.usual_horizon(series)
    if not inputs.xs:
        return options.horizon or usual, {}
    planned = inputs.rows["ds"][inputs.rows["ds"] > inputs.last].nunique()
    future = future_index(series.index, series.interval, planned + 1)
    X, _ = by_series(inputs.X, series.index.append(future), names)  # (time, series, predictor)
    # A predictor that never changes within a series is known at every future time.
    is_known = ~np.isnan(X[-len(future) :]) | (is_trait(X) & ~np.isnan(X).all(axis=0))
    is_complete = is_known.all(axis=2)
    reaches = np.where(is_complete.all(axis=0), np.inf, is_complete.argmin(axis=0))
    median = np.sort(reaches)[len(names) // 2]
    horizon = options.horizon or (usual if np.isinf(median) else max(int(median), 1))
    if horizon > median:
        raise OptionError(
            f"A forecast of {counted(horizon, 'step')} needs the planned {', '.join(inputs.xs)}, "
            f"and most series have them for {counted(int(median), 'step')}. "
            "Add rows in which y is empty",
            horizons.or_shorten_to(int(median)),
        )
    faults = {}
    for i in np.flatnonzero(reaches < horizon):
        time = int(reaches[i])
        lacking = inputs.xs[is_known[time, i].argmin()]
        faults[names[i]] = f"It has no planned {lacking} at {when(future[time])}."
    return horizon, faults

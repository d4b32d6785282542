"""How far a forecast goes, what it needs of the future, and how often it can be tested."""

import numpy as np

from dspjax.cli.columns import MOST_NAMED
from dspjax.cli.inputs import Inputs
from dspjax.cli.options import Options
from dspjax.data import Series
from dspjax.data.notes import counted, listed
from dspjax.errors import Message, Option, OptionError
from dspjax.models.additive import FEWEST
from dspjax.models.base import FutureInputs
from dspjax.models.one_series import OneSeries
from dspjax.posterior.forecast import check_size
from dspjax.posterior.future import model_ahead, next_times
from dspjax.questions.backtest import origins_of
from dspjax.terms.waves import calendar_periods

_USUAL, _LONGEST, _MOST_ORIGINS = 10, 365, 10


def default_horizon(series: Series, inputs: Inputs) -> int:
    """Count the future rows of the predictors. Without predictors, return the usual horizon."""
    return max(len(inputs.future(series.name)), 1) if inputs.xs else usual_horizon(series)


def usual_horizon(series: Series) -> int:
    """Return the length of the calendar's shortest season, or twice that if it is under 10.

    With no season it is 10. It is at most 365, and at most half the length of the series.
    """
    horizon = _USUAL
    if periods := calendar_periods(series):
        horizon = round(periods[0]) * (2 if periods[0] < _USUAL else 1)
    return min(horizon, len(series.index) // 2, _LONGEST)


def future_inputs(model: OneSeries, inputs: Inputs, horizon: int, options: Options) -> FutureInputs:
    """Return the future X and any exposure or trials, or raise the error that a forecast would."""
    check_size(model, options.chains * options.draws, horizon)
    y = model.series.name
    rows = inputs.future(y)
    if inputs.explanatory and len(rows) < horizon:
        raise OptionError(
            f"A forecast of {counted(horizon, 'step')} needs the future values of "
            f"{listed(rows.columns, MOST_NAMED)}, and the file has them in "
            f"{counted(len(rows), 'row')} after the last {y!r}. Add rows in which {y!r} is empty",
            or_shorten_to(len(rows)),
        )
    given = {role: rows[name] for role, name in inputs.side.items()}
    if inputs.xs:
        given["X"] = rows[inputs.xs]
    model_ahead(model, next_times(model, horizon), np.arange(horizon), given)
    return given


def or_shorten_to(horizon: int) -> str:
    """Return the end of a message: advice to pass this horizon, or a full stop if it is zero."""
    return Message(", or pass ", Option("horizon", horizon), ".") if horizon else "."


def origin_count(series: Series, horizon: int) -> int:
    """Count the origins of a backtest, of which each must see a third of the observed times."""
    values = series.values.reshape(len(series.index), -1)
    seen = np.flatnonzero(~np.isnan(values).all(axis=1))
    room = len(series.index) - 1 - int(seen[max(FEWEST, len(seen) // 3) - 1])
    if horizon > room:
        shorter = Message("Pass at most ", Option("horizon", room), ", or leave")
        raise OptionError(
            f"{counted(len(seen), 'value')} are too few to test a forecast of "
            f"{counted(horizon, 'step')}. ",
            shorter if room else "Leave",
            " out ",
            Option("backtest"),
            ".",
        )
    return len(origins_of(series, horizon, min(room - horizon + 1, _MOST_ORIGINS), None))

"""How far a forecast goes, what it needs of the future, and how often it can be tested."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from dspjax.cli.inputs import Inputs, quoted
from dspjax.data import Series
from dspjax.errors import Message, Option, OptionError
from dspjax.models.additive import FEWEST
from dspjax.models.one_series import OneSeries
from dspjax.posterior.forecast import check_size
from dspjax.posterior.future import model_ahead, next_times
from dspjax.questions.backtest import origins_of
from dspjax.questions.prose import count
from dspjax.terms.waves import calendar_periods

_USUAL, _LONGEST, _MOST_ORIGINS = 10, 365, 10


def default_horizon(series: Series, inputs: Inputs) -> int:
    """As far as the predictors are known, if there are any."""
    return max(len(_future_rows(inputs, series.name)), 1) if inputs.xs else usual_horizon(series)


def usual_horizon(series: Series) -> int:
    """The shortest season, or two brief ones."""
    periods = calendar_periods(series)
    steps = round(periods[0]) * (2 if periods[0] < _USUAL else 1) if periods else _USUAL
    return min(steps, len(series.index) // 2, _LONGEST)


def future_inputs(
    model: OneSeries, inputs: Inputs, horizon: int, options: Namespace
) -> dict[str, Any]:
    """X and the side inputs, from the rows after the last y. A forecast is known to take them."""
    check_size(model, options.chains * options.draws, horizon)
    y = model.series.name
    rows = _future_rows(inputs, y)
    if not rows.columns.empty and len(rows) < horizon:
        shorter = Message(", or pass ", Option("horizon", len(rows))) if len(rows) else ""
        raise OptionError(
            f"A forecast of {count(horizon, 'step')} needs the future values of "
            f"{quoted(list(rows))}, and the file has them in {count(len(rows), 'row')} after the "
            f"last {y!r}. Add rows in which {y!r} is empty",
            shorter,
            ".",
        )
    given = {role: rows[name] for role, name in inputs.side.items()}
    given |= {"X": rows[inputs.xs]} if inputs.xs else {}
    model_ahead(model, next_times(model, horizon), np.arange(horizon), given)
    return given


def origin_count(series: Series, horizon: int) -> int:
    """Each origin of a backtest sees at least a third of the values."""
    seen = np.flatnonzero(~np.isnan(series.values))
    room = len(series.index) - 1 - int(seen[max(FEWEST, len(seen) // 3) - 1])
    if horizon > room:
        shorter = Message("Pass at most ", Option("horizon", room), ", or leave")
        raise OptionError(
            f"{count(len(seen), 'value')} are too few to test a forecast of "
            f"{count(horizon, 'step')}. ",
            shorter if room else "Leave",
            " out ",
            Option("backtest"),
            ".",
        )
    return len(origins_of(series, horizon, min(room - horizon + 1, _MOST_ORIGINS), None))


def _future_rows(inputs: Inputs, y: str) -> pd.DataFrame:
    """Those that follow the last y, up to the first that lacks an input."""
    rows = inputs.table.iloc[len(inputs.until_last(y)) :][[*inputs.xs, *inputs.side.values()]]
    rows = rows.loc[:, ~rows.columns.duplicated()]
    return rows[rows.notna().all(axis=1).cummin()]

"""How far the command forecasts, and its backtest."""

import math

import numpy as np
import pandas as pd

import dspjax
from dspjax.cli.columns import MOST_NAMED
from dspjax.cli.models import auto_for
from dspjax.cli.options import Options
from dspjax.cli.output import Output
from dspjax.data import Series
from dspjax.data.notes import counted, listed
from dspjax.models.additive import FEWEST
from dspjax.questions.backtest import origins_of
from dspjax.terms.waves import calendar_periods

_USUAL, _LONGEST, _MOST_ORIGINS = 10, 365, 10


def choose_horizon(
    series: Series, needed: list[str], reach: float, asked: int | None = None
) -> int:
    """Return the horizon that was `asked` for, or a default, if the file allows it.

    The file has the future values of the columns `needed` for `reach` times, and the default is
    that. If the reach is infinite, the default is the length of the calendar's shortest season, or
    twice that if it is under 10. With no season it is 10. It is at most 365, and at most half the
    length of the series.
    """
    if reach == math.inf:
        period = min(calendar_periods(series) or [_USUAL])
        usual = round(period) * (2 if period < _USUAL else 1)
        return asked or min(usual, len(series.index) // 2, _LONGEST)
    if (horizon := asked or max(int(reach), 1)) > reach:
        raise ValueError(
            f"A forecast of {counted(horizon, 'time point')} needs the future values of "
            f"{listed(needed, MOST_NAMED)}, and the file has them for {reach:,.0f}. Add rows in "
            f"which {series.name!r} is empty"
            + (f", or pass --horizon {reach:.0f}." if reach else ".")
        )
    return horizon


def origin_count(series: Series, horizon: int) -> int:
    """Count the origins of a backtest, of which each must see a third of the observed times."""
    seen = np.flatnonzero(pd.DataFrame(series.values).count(axis=1))
    room = len(series.index) - 1 - int(seen[max(FEWEST, len(seen) // 3) - 1])
    if horizon > room:
        raise ValueError(
            f"{counted(len(seen), 'value')} are too few to test a forecast of "
            f"{counted(horizon, 'time point')}. Leave out --backtest"
            + (f", or pass at most --horizon {room}." if room else ".")
        )
    return len(origins_of(series, horizon, min(room - horizon + 1, _MOST_ORIGINS), None))


def write_backtest(
    y: pd.Series | pd.DataFrame,
    X: pd.DataFrame | None,
    horizon: int,
    origins: int,
    output: Output,
    options: Options,
) -> None:
    """Score the forecasts of `auto` from any earlier origins, unless Ctrl-C was pressed."""
    if origins and not output.report.is_cut_short:
        models = {"auto": auto_for(options)}
        table = dspjax.backtest(
            y, X, horizon=horizon, origins=origins, model=models, **options.sampling
        )
        output.result("backtest.csv", table)
        output.plot("backtest.png", table)

"""The model that the flags ask for."""

from argparse import Namespace
from typing import Any

import pandas as pd

import dspjax
from dspjax.cli.arguments import NOISES, PRIORS
from dspjax.cli.inputs import Inputs
from dspjax.models.one_series import OneSeries


def build_model(inputs: Inputs, name: str, rows: pd.DataFrame, options: Namespace) -> OneSeries:
    """Of the series `name` in these rows of the table."""
    y, X = inputs.y_and_X(name, rows)
    if options.auto:
        return dspjax.auto(y, X, holidays=options.holidays, **stated(options))
    side = {role: rows[column] for role, column in inputs.side.items()}
    settings: dict[str, Any] = {"noise": getattr(dspjax, NOISES[options.noise])(**side)}
    if options.order is not None:
        settings["order"] = options.order
    if options.prior:
        settings["prior"] = getattr(dspjax, PRIORS[options.prior])()
    if options.period:
        periods = None if options.period == "auto" else options.period
        return dspjax.StructuralModel(y, X, periods=periods, static=inputs.static, **settings)
    if inputs.xs:
        settings |= {"intercept": not options.no_intercept, "static": inputs.static}
        return dspjax.DynamicRegression(y, X, **settings)
    return dspjax.TrendFilter(y, **settings)


def stated(options: Namespace) -> dict[str, Any]:
    """What the flags tell `auto` of the series."""
    return {
        "bounds": options.bounds,
        "period": None if options.period == "auto" else options.period,
    }

"""The model that the flags ask for."""

import functools
from collections.abc import Callable

import pandas as pd

import dspjax
from dspjax.cli.arguments import NOISES, PRIORS
from dspjax.cli.inputs import Inputs
from dspjax.cli.options import NOISE_OF, Options
from dspjax.models.one_series import OneSeries


def build_model(inputs: Inputs, name: str, rows: pd.DataFrame, options: Options) -> OneSeries:
    """Build the model of the series `name`, on these rows of the table."""
    y, X = inputs.y_and_X(name, rows)
    if options.auto:
        return auto_for(options)(y, X)
    side = {role: rows[column] for role, column in inputs.side.items()}
    noise = options.noise or next((NOISE_OF[role] for role in side), "gaussian")
    settings = {"noise": getattr(dspjax, NOISES[noise])(**side)}
    if options.order is not None:
        settings["order"] = options.order
    if options.prior:
        settings["prior"] = getattr(dspjax, PRIORS[options.prior])()
    if options.period:
        periods = None if options.seasons is None else list(map(float, options.seasons))
        return dspjax.StructuralModel(y, X, periods=periods, static=inputs.static, **settings)
    if X is not None:
        intercept = not options.no_intercept
        return dspjax.DynamicRegression(y, X, intercept=intercept, static=inputs.static, **settings)
    return dspjax.TrendFilter(y, **settings)


def auto_for(options: Options) -> Callable[..., OneSeries]:
    """Return `auto` as a function of y and X, with what the flags state of the series."""
    return functools.partial(
        dspjax.auto, holidays=options.holidays, bounds=options.bounds, period=options.seasons
    )

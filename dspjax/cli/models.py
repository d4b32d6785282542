"""The model that the flags ask for."""

from argparse import Namespace
from typing import Any

import numpy as np

import dspjax
from dspjax.cli.arguments import NOISES, PRIORS
from dspjax.cli.inputs import Inputs, check_numbers
from dspjax.posterior.future import model_ahead, next_times
from dspjax.wiring.model import Model


def build_model(inputs: Inputs, y: str, options: Namespace) -> Model:
    """A forecast that cannot be made is refused here, before any time is spent on the fit."""
    check_numbers(inputs.table[y])
    past, _ = inputs.split(y, options.horizon)
    side = {role: past[name] for role, name in inputs.side.items()}
    settings: dict[str, Any] = {"noise": getattr(dspjax, NOISES[options.noise])(**side)}
    if options.order is not None:
        settings["order"] = options.order
    if options.prior:
        settings["prior"] = getattr(dspjax, PRIORS[options.prior])()
    X = past[inputs.xs] if inputs.xs else None
    if options.period:
        periods = None if options.period == "auto" else options.period
        model = dspjax.StructuralModel(
            past[y], X, periods=periods, static=inputs.static, **settings
        )
    elif inputs.xs:
        settings |= {"intercept": not options.no_intercept, "static": inputs.static}
        model = dspjax.DynamicRegression(past[y], X, **settings)
    else:
        model = dspjax.TrendFilter(past[y], **settings)
    if horizon := options.horizon:
        future = future_inputs(inputs, y, horizon)
        model_ahead(model, next_times(model, horizon), np.arange(horizon), future)
    return model


def future_inputs(inputs: Inputs, y: str, horizon: int) -> dict[str, Any]:
    _, future = inputs.split(y, horizon)
    side = {role: future[name] for role, name in inputs.side.items()}
    return side | ({"X": future[inputs.xs]} if inputs.xs else {})

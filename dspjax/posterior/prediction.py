"""A spline's curve, and new observations of it, at any x within its limits.

Noise that changes has a value only at the fitted points. A new observation takes the noise one step
on from the nearest of them, as a forecast does from the last.
"""

import math
from typing import Any, Unpack

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array, lax

from dspjax.data import as_numbers
from dspjax.data.limits import MAX_CELLS
from dspjax.devices import in_float64
from dspjax.mcmc.loop import check_count
from dspjax.models.spline import Spline, scatter
from dspjax.noise.base import Noise
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.bands import draws_of
from dspjax.posterior.future import SideInputs
from dspjax.posterior.labels import as_coordinate
from dspjax.posterior.recipe import model_of
from dspjax.posterior.seeds import simulation_words
from dspjax.programs import RetracingJit
from dspjax.pytree import map_along_time
from dspjax.random.keys import fast_key


def predict(
    idata: Fit, x: Any, *, seed: int = 0, model: Any = None, **side_inputs: Unpack[SideInputs]
) -> xr.Dataset:
    """A `Spline` at new x.

    Args:
        idata: The fit of a `Spline`.
        x: Numbers or dates within its limits.
        seed: The same fit and seed give the same draws.
        model: The model of the fit, if it has parts of your own.
        **side_inputs: What the model's parts need there, such as `exposure=`.

    Returns:
        Draws of the curve, `signal`, and of a new observation, `y`, at each x. `bands` reads them.

    Examples:
        >>> macro = dsp.datasets.us_macro()
        >>> fit = dsp.sample(dsp.Spline(macro["infl"], macro["unemp"], kernel="gibbs"), thin=1)
        >>> dsp.predict(fit, [5.0, 7.5])["signal"].shape
        (4, 1000, 2)
    """
    model, seed = model_of(idata, model), check_count("seed", seed, least=0)
    if not isinstance(model, Spline):
        raise ValueError(
            f"predict is for a Spline, and this is a {type(model).__name__}. "
            "Use dspjax.forecast(fit, horizon=...)."
        )
    x, coefficients = scatter.as_positions(x, "x"), draws_of(idata, "beta")
    shape = (*coefficients.shape[:2], len(x))
    if math.prod(shape) > MAX_CELLS:
        raise ValueError(
            f"This prediction would hold {math.prod(shape):,} values of y, over the limit of "
            f"{MAX_CELLS:,}. Predict at fewer x at a time."
        )
    shares = scatter.fractions(x, model.arguments["limits"])
    signal = scatter.basis_at(shares, model.arguments["knots"]).curve(coefficients.to_numpy())
    standardised = model.variables["signal"].from_user_units(signal.reshape(-1, len(x)))
    inputs = _side_inputs(model, dict(side_inputs), x)
    draws, nearest = _noise_draws(idata, model), _nearest_points(model, shares)
    words = simulation_words(seed, idata, model.series.values)
    with in_float64():
        y = np.asarray(_observe(model.noise, *draws, standardised, nearest, inputs, words))
    dims, y = ("chain", "draw", "x"), model.variables["y"].to_user_units(y).reshape(shape)
    coords = {dim: coefficients[dim].variable for dim in dims[:2]} | {"x": as_coordinate(x, "x")}
    return xr.Dataset({"signal": (dims, signal), "y": (dims, y)}, coords)


@RetracingJit
def _observe(
    noise: Noise, fixed: dict, changing: dict, signal: Any, nearest: Any, inputs: dict, words: Any
) -> Array:
    def one_draw(draw: tuple) -> Array:
        fixed, changing, signal, key = draw

        def one_point(signal: Array, point: Array, inputs: dict, key: Array) -> Array:
            here = map_along_time(lambda name, *_: inputs[name][None], noise)
            last = {name: values[point][None] for name, values in changing.items()}
            state_key, data_key = jax.random.split(key)
            return here.draw(here.forecast(fixed | last, state_key, 1), signal[None], data_key)[0]

        return jax.vmap(one_point)(signal, nearest, inputs, jax.random.split(key, len(signal)))

    keys = jax.random.split(fast_key(words), len(signal))
    return lax.map(one_draw, (fixed, changing, signal, keys))


def _noise_draws(idata: Fit, model: Spline) -> tuple[dict, dict]:
    """On the standardised scale: the variables that all points share, and those that change."""
    fixed: dict[str, np.ndarray] = {}
    changing: dict[str, np.ndarray] = {}
    with in_float64():
        recorded = jax.eval_shape(
            lambda y: model.noise.record(model.noise.init(y, parallel=False)), model.response
        )
    for name in recorded:
        variable, values = model.variables[name], draws_of(idata, name).to_numpy()
        group = changing if model.observation_dim in variable.dims else fixed
        group[name] = variable.from_user_units(values.reshape(-1, *values.shape[2:]))
    return fixed, changing


def _nearest_points(model: Spline, shares: np.ndarray) -> np.ndarray:
    fitted = np.sort(scatter.fractions(model.arguments["x"], model.arguments["limits"]))
    return np.searchsorted((fitted[1:] + fitted[:-1]) / 2, shares)


def _side_inputs(model: Spline, given: dict[str, Any], x: pd.Index) -> dict[str, np.ndarray]:
    inputs = {}

    def place(name: str, fitted: np.ndarray, fill: float) -> np.ndarray:
        if name not in given:
            raise ValueError(f"A prediction needs the {name} at each x. Pass {name}= with it.")
        values, shape = as_numbers(given[name], name=name), (len(x), *fitted.shape[1:])
        if (values.ndim and values.size != math.prod(shape)) or np.isnan(values).any():
            raise ValueError(f"{name} must be one number, or have a value for each x, with no NaN.")
        inputs[name] = values.reshape(shape) if values.ndim else np.full(shape, values)
        return inputs[name]

    noise = map_along_time(place, model.noise)
    noise.check(np.full(len(x), np.nan), x)
    if unknown := given.keys() - inputs.keys():
        raise TypeError(f"A prediction of this model does not take {min(unknown)}=.")
    map_along_time(
        lambda name, values, _: inputs.update({name: values}), noise.standardised(model.scale)
    )
    return inputs

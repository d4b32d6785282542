"""A spline's curve, and new observations of it, at any x within its limits.

A noise whose variance changes has a value only at the fitted points. For a new observation it is
simulated one point on from the nearest of them, as a forecast simulates it from the last. "Side
inputs" are the arrays that a noise needs at each point, such as exposure or trials.
"""

import math
from collections.abc import Mapping
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from numpy.typing import ArrayLike

from dspjax.data import as_numbers
from dspjax.data.limits import MAX_CELLS
from dspjax.models import scatter
from dspjax.models.base import Model, Recorded
from dspjax.models.spline import Spline
from dspjax.noise.base import Noise
from dspjax.noise.in_model import with_inputs_standardised
from dspjax.posterior.arviz_compat import Fit, has_users_variables
from dspjax.posterior.draws import draws_of
from dspjax.posterior.future import given_inputs, simulate
from dspjax.posterior.labels import as_coordinate
from dspjax.posterior.recipe import model_of
from dspjax.pytree import map_along_time


def predict(
    idata: Fit,
    x: ArrayLike,
    *,
    seed: int = 0,
    model: Model | None = None,
    exposure: ArrayLike | None = None,
    trials: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    **side_inputs: ArrayLike,
) -> xr.Dataset:
    """Draw the curve of a `Spline`, and a new observation, at each of some new x.

    Args:
        idata: The fit of a `Spline`.
        x: Numbers or dates within its limits.
        seed: The same fit and seed give the same draws.
        model: The model of the fit, if it has parts of your own.
        exposure: For `NegativeBinomial` noise that has one: a number, or one for each x.
        trials: For `Binomial` noise: a number, or one for each x.
        covariates: For a noise whose volatility has them: a row for each x.
        **side_inputs: Any other arrays that a noise of your own needs at each x, by their names.

    Returns:
        Draws of the curve, `signal`, and of a new observation, `y`, at each x. `bands` reads them.

    Examples:
        >>> macro = dsp.datasets.us_macro()
        >>> fit = dsp.sample(dsp.Spline(macro["infl"], macro["unemp"], kernel="gibbs"), thin=1)
        >>> dsp.predict(fit, [5.0, 7.5])["signal"].shape
        (4, 1000, 2)
    """
    if has_users_variables(idata) or (fitted := model_of(idata, model)).observation_dim == "time":
        raise ValueError("predict is for a Spline. Use dspjax.forecast(fit, horizon=...).")
    spline = cast(Spline, fitted)
    points, coefficients = scatter.as_positions(x, "x"), draws_of(idata, "beta")
    shape = (*coefficients.shape[:2], len(points))
    if math.prod(shape) > MAX_CELLS:
        raise ValueError(
            f"This prediction would hold {math.prod(shape):,} values of y, over the limit of "
            f"{MAX_CELLS:,}. Predict at fewer x at a time."
        )
    signal = spline.curve_at(points, coefficients.to_numpy())
    given = given_inputs(exposure=exposure, trials=trials, covariates=covariates, **side_inputs)
    at_x = spline.replace(response=np.zeros(len(points)), noise=_noise_at(points, spline, given))
    of_points = {
        "signal": spline.variables["signal"].from_user_units(signal.reshape(-1, len(points))),
        "nearest point": spline.nearest_points(points)[None],
    }
    batches = simulate(_observe, idata, spline, at_x, seed, more_draws=of_points)
    y = spline.variables["y"].to_user_units(np.concatenate(list(batches))).reshape(shape)
    coords = {dim: coefficients[dim].variable for dim in ("chain", "draw")}
    coords["x"] = as_coordinate(points, "x")
    return xr.Dataset({"signal": (tuple(coords), signal), "y": (tuple(coords), y)}, coords)


def _observe(at_x: Spline, draw: Recorded, keys: Array) -> Array:
    """Draw a standardised y at each new point, around the "signal" that the draw has there."""
    changing = [
        name
        for name, variable in at_x.variables.items()
        if name in draw and at_x.observation_dim in variable.dims
    ]

    def at_one_point(i: Array, key: Array) -> Array:
        noise = map_along_time(lambda _, values, fill: values[i, None], at_x.noise)
        last = {name: draw[name][draw["nearest point"][i], None] for name in changing}
        state_key, data_key = jax.random.split(key)
        state = noise.forecast(draw | last, state_key, 1)
        return noise.draw(state, draw["signal"][i, None], data_key)[0]

    count = len(at_x.response)
    return jax.vmap(at_one_point)(jnp.arange(count), jax.random.split(keys[0], count))


def _noise_at(x: pd.Index, spline: Spline, given: Mapping[str, ArrayLike]) -> Noise:
    """Return the spline's noise with the user's side inputs at the new x, once they are checked."""
    unused = set(given)

    def place(name: str, fitted: np.ndarray, fill: float) -> np.ndarray:
        if name not in given:
            raise ValueError(f"A prediction needs the {name} at each x. Pass {name}= with it.")
        unused.discard(name)
        values, shape = as_numbers(given[name], name=name), (len(x), *fitted.shape[1:])
        if (values.ndim and values.size != math.prod(shape)) or np.isnan(values).any():
            raise ValueError(f"{name} must be one number, or have a value for each x, with no NaN.")
        return values.reshape(shape) if values.ndim else np.full(shape, values)

    noise = map_along_time(place, spline.noise)
    if unused:
        raise TypeError(f"A prediction of this model does not take {min(unused)}=.")
    noise.check(np.full(len(x), np.nan), x)
    return with_inputs_standardised(noise, spline.scale)

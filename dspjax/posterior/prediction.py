"""A spline's curve, and new observations of it, at any x within its limits.

A noise whose variance changes has a value only at the fitted points. For a new observation it is
simulated one point on from the nearest of them, as a forecast simulates it from the last. "Side
inputs" are the arrays that a noise needs at each point, such as exposure or trials.
"""

import math
from collections.abc import Mapping
from typing import TypeAlias, cast

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array, lax
from numpy.typing import ArrayLike

from dspjax.checks import check_count
from dspjax.data import as_numbers
from dspjax.data.limits import MAX_CELLS
from dspjax.devices import in_float64
from dspjax.models import scatter
from dspjax.models.base import Model, Recorded
from dspjax.models.spline import Spline
from dspjax.noise.base import Noise
from dspjax.posterior.arviz_compat import Fit, has_users_variables
from dspjax.posterior.bands import draws_of
from dspjax.posterior.future import given_inputs
from dspjax.posterior.labels import as_coordinate
from dspjax.posterior.recipe import model_of
from dspjax.posterior.seeds import simulation_words
from dspjax.programs import RetracingJit
from dspjax.pytree import map_along_time
from dspjax.random.keys import fast_key

Arrays: TypeAlias = dict[str, np.ndarray]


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
        raise ValueError(
            f"predict is for a Spline, and this is a {idata.attrs.get('model')}. "
            "Use dspjax.forecast(fit, horizon=...)."
        )
    spline, seed = cast(Spline, fitted), check_count("seed", seed, least=0)
    points, coefficients = scatter.as_positions(x, "x"), draws_of(idata, "beta")
    shape = (*coefficients.shape[:2], len(points))
    if math.prod(shape) > MAX_CELLS:
        raise ValueError(
            f"This prediction would hold {math.prod(shape):,} values of y, over the limit of "
            f"{MAX_CELLS:,}. Predict at fewer x at a time."
        )
    signal = spline.curve_at(points, coefficients.to_numpy())
    standardised = spline.variables["signal"].from_user_units(signal.reshape(-1, len(points)))
    given = given_inputs(exposure=exposure, trials=trials, covariates=covariates, **side_inputs)
    inputs = _standardised_inputs(spline, given, points)
    constant, changing = _noise_draws(idata, spline)
    nearest = spline.nearest_points(points)
    words = simulation_words(seed, idata, spline.series.values)
    with in_float64():
        drawn = _observe(spline.noise, constant, changing, standardised, nearest, inputs, words)
    y = spline.variables["y"].to_user_units(np.asarray(drawn)).reshape(shape)
    coords = {dim: coefficients[dim].variable for dim in ("chain", "draw")}
    coords["x"] = as_coordinate(points, "x")
    return xr.Dataset({"signal": (tuple(coords), signal), "y": (tuple(coords), y)}, coords)


@RetracingJit
def _observe(
    noise: Noise,
    constant: Recorded,
    changing: Recorded,
    signals: Array,
    nearest: Array,
    inputs: dict[str, Array],
    seed_words: Array,
) -> Array:
    """Draw a standardised y around each of the signals, which have the shape (draw, new point).

    `constant` and `changing` are from `_noise_draws`. `nearest`, the index of the nearest fitted
    point, and the side `inputs` have a row for each new point.
    """

    def from_one_draw(draw: tuple[Recorded, Recorded, Array, Array]) -> Array:
        constant, changing, signal, key = draw

        def at_one_point(signal: Array, point: Array, own: dict[str, Array], key: Array) -> Array:
            here = map_along_time(lambda name, *_: own[name][None], noise)
            last = {name: values[point][None] for name, values in changing.items()}
            state_key, data_key = jax.random.split(key)
            state = here.forecast(constant | last, state_key, 1)
            return here.draw(state, signal[None], data_key)[0]

        return jax.vmap(at_one_point)(signal, nearest, inputs, jax.random.split(key, len(signal)))

    keys = jax.random.split(fast_key(seed_words), len(signals))
    return lax.map(from_one_draw, (constant, changing, signals, keys))


def _noise_draws(idata: Fit, spline: Spline) -> tuple[Arrays, Arrays]:
    """Return the noise's standardised draws: of its constants, and of what varies by point."""
    constant: Arrays = {}
    changing: Arrays = {}
    noise = spline.noise
    with in_float64():
        names = jax.eval_shape(
            lambda y: noise.record(noise.init(y, parallel=False)), spline.response
        )
    for name in names:
        variable, values = spline.variables[name], draws_of(idata, name).to_numpy()
        group = changing if spline.observation_dim in variable.dims else constant
        group[name] = variable.from_user_units(values.reshape(-1, *values.shape[2:]))
    return constant, changing


def _standardised_inputs(spline: Spline, given: Mapping[str, ArrayLike], x: pd.Index) -> Arrays:
    """Check the noise's side inputs at the new x, and return them on the standardised scale."""

    def place(name: str, fitted: np.ndarray, fill: float) -> np.ndarray:
        if name not in given:
            raise ValueError(f"A prediction needs the {name} at each x. Pass {name}= with it.")
        values, shape = as_numbers(given[name], name=name), (len(x), *fitted.shape[1:])
        if (values.ndim and values.size != math.prod(shape)) or np.isnan(values).any():
            raise ValueError(f"{name} must be one number, or have a value for each x, with no NaN.")
        return values.reshape(shape) if values.ndim else np.full(shape, values)

    noise = map_along_time(place, spline.noise)
    noise.check(np.full(len(x), np.nan), x)
    inputs: Arrays = {}
    standardised = noise.standardised(spline.scale)
    map_along_time(lambda name, values, _: inputs.update({name: values}), standardised)
    if unknown := given.keys() - inputs.keys():
        raise TypeError(f"A prediction of this model does not take {min(unknown)}=.")
    return inputs

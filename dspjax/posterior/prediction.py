"""A spline's curve, and new observations of it, at any x within its limits.

"Side inputs" are the arrays that a noise needs at each point, such as exposure or trials.
"""

import math

import numpy as np
import xarray as xr
from jax import Array
from numpy.typing import ArrayLike

from dspjax.data.limits import MAX_CELLS
from dspjax.models import scatter
from dspjax.models.base import Model, Recorded
from dspjax.posterior.arviz_compat import Fit, has_users_variables
from dspjax.posterior.draws import draws_of
from dspjax.posterior.fitted_model import model_of
from dspjax.posterior.future import given_inputs, simulate
from dspjax.posterior.labels import as_coordinate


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
    points, coefficients = scatter.as_positions(x, "x"), draws_of(idata, "beta")
    shape = (*coefficients.shape[:2], len(points))
    if math.prod(shape) > MAX_CELLS:
        raise ValueError(
            f"This prediction would hold {math.prod(shape):,} values of y, over the limit of "
            f"{MAX_CELLS:,}. Predict at fewer x at a time."
        )
    signal = fitted.curve_at(points, coefficients.to_numpy())
    given = given_inputs(exposure=exposure, trials=trials, covariates=covariates, **side_inputs)
    at_x, of_points = fitted.at_points(points, given)
    of_points["signal"] = fitted.variables["signal"].from_user_units(
        signal.reshape(-1, len(points))
    )
    batches = simulate(_observe, idata, fitted, at_x, seed, more_draws=of_points)
    y = fitted.variables["y"].to_user_units(np.concatenate(list(batches))).reshape(shape)
    coords = {dim: coefficients[dim].variable for dim in ("chain", "draw")}
    coords["x"] = as_coordinate(points, "x")
    return xr.Dataset({"signal": (tuple(coords), signal), "y": (tuple(coords), y)}, coords)


def _observe(at_x: Model, draw: Recorded, keys: Array) -> Array:
    return at_x.observe(draw, keys[0])

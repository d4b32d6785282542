"""Forecasts, and the predictive density that they give to held-out observations.

Each posterior draw is carried forward by simulation: first the log variances of the innovations and
of the noise, then the states, and then y. In the functions here, `ahead` is the fit's model over
the future times, and "user units" are those of the data before they were standardised.
"""

import math
import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from jax.scipy.special import logsumexp
from numpy.typing import ArrayLike

from dspjax.checks import check_count
from dspjax.data import room
from dspjax.data.limits import MAX_FORECAST_VALUES
from dspjax.errors import Message, Option, OptionError
from dspjax.mcmc.loop import in_user_units
from dspjax.models.base import Model, Recorded
from dspjax.posterior.advice import absurdity, note_crossing_zero
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.future import (
    fitted_model,
    held_out,
    model_ahead,
    next_times,
    posterior_shape,
    simulate,
)
from dspjax.posterior.labels import as_coordinate
from dspjax.posterior.responses import is_explosive
from dspjax.posterior.totals import mark_unsummed
from dspjax.posterior.uncertain_inputs import (
    FuturePredictors,
    as_draws,
    loadings_by_draw,
    with_drawn_loadings,
)
from dspjax.variables import Variable

_DENSITY_PATHS = 40_000
"""By default a predictive density is estimated from this many paths, over all the draws."""
_FEWEST_EFFECTIVE_PATHS = 10
_SHARE_OF_MEMORY = 0.8
"""An advised horizon takes this share of the free memory, which changes between calls."""
_NOT_FORECAST = "log_likelihood", "cell_log_likelihood", "outlier"
"""A forecast leaves out these variables along time. Future outliers are a part of its y."""


def forecast(
    idata: Fit,
    *,
    horizon: int,
    X: FuturePredictors | None = None,
    seed: int = 0,
    quantiles: Sequence[float] = (0.025, 0.25, 0.5, 0.75, 0.975),
    model: Model | None = None,
    exposure: ArrayLike | None = None,
    trials: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    **side_inputs: ArrayLike,
) -> xr.Dataset:
    """Simulate a path over the next `horizon` times from each draw of a fit.

    Several series are simulated together. The forecast of a `VectorAutoregression` marks the draws
    whose last coefficients are `explosive`, and has their share in `attrs["explosive_share"]`.

    Args:
        idata: A fit.
        horizon: The number of future times.
        X: The future values of the predictors, with a row for each time. They may be uncertain:
            another forecast, a dict from each name to its values or its forecast, or draws of
            shape (draw, time, predictor). Each path then takes the next of those draws.
        seed: The same fit and seed give the same paths. Those of another series are independent.
        quantiles: The probabilities at which y is summarised.
        model: The model of the fit, if it has parts of your own.
        exposure: For `NegativeBinomial` noise that has one: a number, or one for each future time.
        trials: For `Binomial` noise: a number, or one for each future time.
        covariates: For a prior that has them: a row for each future time.
        **side_inputs: Any other arrays along time that a part of your own needs, by their names.

    Returns:
        Draws of `y` and of the other variables along time, and the `quantiles` of y.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> future = dsp.forecast(fit, horizon=3)
        >>> future["quantiles"].sel(quantile=0.5)["time"].values.tolist()
        [1971, 1972, 1973]
    """
    shape, model = posterior_shape(idata), fitted_model(idata, model)
    count, probabilities = math.prod(shape), _as_probabilities(quantiles)
    if isinstance(horizon, Integral):  # `next_times` refuses any other.
        check_size(model, count, int(horizon))
    index, loadings = next_times(model, horizon), {}
    if model.is_plain_sum and (X_draws := as_draws(X, model.predictors, index)) is not None:
        X, loadings = X_draws[0], loadings_by_draw(model, X_draws[:count])
    inputs = dict(side_inputs, X=X, exposure=exposure, trials=trials, covariates=covariates)
    ahead = model_ahead(model, index, np.arange(horizon), inputs)
    batches = simulate(_simulate_path, idata, model, ahead, seed, more_draws=loadings)
    arrays = _gather_in_user_units(batches, ahead, count)
    model.observation.damp_upper_tail(arrays["y"])
    note_crossing_zero(arrays["y"], model)

    future, variables = xr.Dataset(), ahead.variables
    for name, values in arrays.items():
        dims = "chain", "draw", *variables[name].dims
        future[name] = dims, values.reshape(*shape, *values.shape[1:])
    labels = model.coords | {"time": index}
    for dim in map(str, list(future.dims)):
        future.coords[dim] = as_coordinate(labels.get(dim, range(future.sizes[dim])), dim)
    future, y = mark_unsummed(future, model.series), future["y"]
    if advice := absurdity(y.to_numpy(), model):
        warnings.warn(advice, stacklevel=2)
    if idata.attrs.get("beta_holds") == "lag matrices":
        future["explosive"] = ("chain", "draw"), is_explosive(idata, -1)
        future.attrs["explosive_share"] = float(future["explosive"].mean())
    found = y.quantile(probabilities, ("chain", "draw"), method="inverted_cdf", skipna=False)
    return future.assign(quantiles=found)


def log_predictive_density(
    idata: Fit,
    y: ArrayLike,
    *,
    X: ArrayLike | None = None,
    seed: int = 0,
    paths: int | None = None,
    model: Model | None = None,
    exposure: ArrayLike | None = None,
    trials: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    **side_inputs: ArrayLike,
) -> xr.DataArray:
    """Estimate log p(y_t | the fitted data) by simulation, for each held-out value y_t.

    Args:
        idata: A fit.
        y: Values that follow the fitted ones.
        X: The predictors at their times.
        seed: The same fit and seed give the same paths. Those of another series are independent.
        paths: The number of paths from each draw. By default there are 40,000 in all.
        model: The model of the fit, if it has parts of your own.
        exposure: For `NegativeBinomial` noise that has one: a number, or one for each value.
        trials: For `Binomial` noise: a number, or one for each value.
        covariates: For a prior that has them: a row for each value.
        **side_inputs: Any other arrays along time that a part of your own needs, by their names.

    Returns:
        The log density at each `time` of y, in the units of y, and NaN where y is NaN. For several
        series it is the joint density of each row.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> density = dsp.log_predictive_density(fit, [850.0, 500.0])
        >>> bool(density[0] > density[1])
        True
    """
    count, model = math.prod(posterior_shape(idata)), fitted_model(idata, model)
    if paths is None:
        paths = math.ceil(_DENSITY_PATHS / count)
    paths = check_count("paths", paths, least=1)
    index, rows, values = held_out(model, y)
    inputs = dict(side_inputs, X=X, exposure=exposure, trials=trials, covariates=covariates)
    ahead = model_ahead(model, index, rows, inputs, values)
    seen = rows[~np.isnan(values).reshape(len(values), -1).all(axis=1)]
    totals = np.full((2, len(seen)), -np.inf)
    for batch in simulate(_log_sums_of_densities, idata, model, ahead, seed, paths=paths):
        totals = np.logaddexp(totals, np.logaddexp.reduce(np.asarray(batch)[..., seen]))
    if np.isnan(totals).any():
        raise _not_finite("The density")
    log_sum, log_sum_of_squares = totals
    # The effective number of paths is the squared sum over the sum of squares (Kish).
    is_rough = ~(2 * log_sum >= log_sum_of_squares + math.log(_FEWEST_EFFECTIVE_PATHS))
    if is_rough.any():
        warnings.warn(
            f"Few simulated paths come near {is_rough.sum()} of the held-out values, the first at "
            f"{index[seen][is_rough][0]}, so their densities are rough and may be too low. "
            f"Pass paths={10 * paths} for a closer figure.",
            stacklevel=2,
        )
    density = np.full(len(index), np.nan)
    density[seen] = log_sum - math.log(count * paths)
    density = ahead.variables["log_likelihood"].to_user_units(density)[rows]
    time = as_coordinate(index[rows], "time")
    return xr.DataArray(density, {"time": time}, "time", name="log_predictive_density")


def check_size(model: Model, draws: int, horizon: int) -> None:
    """Refuse a forecast that is too large for memory. `draws` counts those of all the chains."""
    sizes = {dim: len(labels) for dim, labels in model.coords.items() if dim != "time"}
    # This is a lower bound, for which nothing is traced: an axis with no labels counts as 1.
    per_draw = sum(
        math.prod(sizes.get(dim, 1) for dim in variable.dims)
        for variable in _forecast_variables(model.sure_variables).values()
    )
    ys_per_time = draws * math.prod(model.series.values.shape[1:])
    bytes_per_time = 8 * (draws * per_draw + ys_per_time)  # The quantiles take a copy of y.
    free = room.available_bytes()
    longest = min(MAX_FORECAST_VALUES // ys_per_time, int(_SHARE_OF_MEMORY * free / bytes_per_time))
    cure = Message("Keep fewer draws.")
    if longest:
        cure = Message("Pass at most ", Option("horizon", longest), ", or keep fewer draws.")
    if ys_per_time * horizon > MAX_FORECAST_VALUES:
        raise OptionError(
            f"This forecast would hold {ys_per_time * horizon:,} values of y, over the limit of "
            f"{MAX_FORECAST_VALUES:,}. ",
            cure,
        )
    what = f"A forecast of {horizon:,} time points from {draws:,} draws"
    room.require(bytes_per_time * horizon, what, cure, free)


def _forecast_variables(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Return those of a model's variables that a forecast holds."""
    return {
        name: variable
        for name, variable in variables.items()
        if "time" in variable.dims and name not in _NOT_FORECAST
    }


def _simulate_path(ahead: Model, draw: Recorded, keys: Array) -> Recorded:
    """Return one future path of each variable that runs along time, on the standardised scale."""
    ahead = with_drawn_loadings(ahead, draw)
    state_key, data_key = jax.random.split(keys[0])
    values = ahead.record(ahead.forecast(draw, state_key), data_key)
    return {name: values[name] for name in _forecast_variables(ahead.variables) if name in values}


def _log_sums_of_densities(ahead: Model, draw: Recorded, keys: Array) -> Array:
    """Return, as (2, time), the log sum of the paths' densities and that of their squares."""
    logs = jax.vmap(lambda key: ahead.log_predictive_density(draw, key))(keys)
    return jnp.stack([logsumexp(logs, axis=0), logsumexp(2 * logs, axis=0)])


def _gather_in_user_units(
    batches: Iterable[Recorded], ahead: Model, count: int
) -> dict[str, np.ndarray]:
    """Join batches of `count` draws in all, in arrays that are allocated once to spare memory."""
    arrays: dict[str, np.ndarray] = {}
    variables, begin = ahead.variables, 0
    for batch in batches:
        for name in (name for name in variables if name in batch):
            values = in_user_units(variables[name], np.asarray(batch[name]))
            if not np.isfinite(values).all():
                raise _not_finite(name)
            if name not in arrays:
                arrays[name] = np.empty((count, *values.shape[1:]), values.dtype)
            arrays[name][begin : begin + len(values)] = values
        begin += len(batch["y"])
    return arrays


def _as_probabilities(quantiles: Sequence[float]) -> np.ndarray:
    values = np.atleast_1d(quantiles)
    if values.ndim > 1 or values.dtype.kind not in "iuf" or not np.all((values > 0) & (values < 1)):
        raise ValueError(f"quantiles must lie between 0 and 1, but they are {quantiles!r}.")
    return values


def _not_finite(name: str) -> FloatingPointError:
    return FloatingPointError(
        f"{name} is not finite in some of the simulated paths. "
        "Shorten the horizon, and look for extreme values in the future inputs."
    )

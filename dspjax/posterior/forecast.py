"""Forecasts, and the density that they give to held-out observations.

Each posterior draw is carried forward: h, the noise's variance, the states, and then y.

The density of y_t averages the noise's density g(y_t - s) over the signal s. Simulated signals miss
g where it is narrow. But given h the signal is normal, with a density f. So each path draws one s
from f and one from g, and adds up f g / (f + g) at both. That is unbiased, and precise whichever is
the narrower (the balance heuristic of Veach and Guibas, 1995).
"""

import math
import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from jax.scipy.special import logsumexp
from jax.scipy.stats import norm

from dspjax.data import room
from dspjax.data.limits import MAX_FORECAST_VALUES
from dspjax.errors import Message, Option, OptionError
from dspjax.mcmc.loop import check_count, in_user_units
from dspjax.models.base import Model
from dspjax.models.one_series import OneSeries
from dspjax.models.panel.model import Panel
from dspjax.models.sweep.problems import blocks_of
from dspjax.models.sweep.state import State
from dspjax.models.vector_autoregression import VectorAutoregression
from dspjax.posterior.advice import absurdity, note_crossing_zero
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.future import (
    SideInputs,
    fitted_model,
    held_out,
    is_plain,
    model_ahead,
    next_times,
    posterior_shape,
    simulate,
)
from dspjax.posterior.labels import as_coordinate
from dspjax.posterior.responses import is_explosive
from dspjax.posterior.sizes import numbers_per_time
from dspjax.posterior.totals import mark_unsummed
from dspjax.posterior.uncertain_inputs import as_draws, loadings_by_draw
from dspjax.random.variates import normal
from dspjax.statespace import joint
from dspjax.statespace.system import stack

_PATHS = 40_000
"""In all, for a predictive density."""
_FEWEST_EFFECTIVE_PATHS = 10
_SHARE_ADVISED = 0.8
"""Of the free memory, which changes from one call to the next."""
_NOT_SIMULATED = ("log_likelihood", "cell_log_likelihood", "outlier")
"""Future outliers are drawn as a part of y."""


def forecast(
    idata: Fit,
    *,
    horizon: int,
    X: Any = None,
    seed: int = 0,
    quantiles: Sequence[float] = (0.025, 0.25, 0.5, 0.75, 0.975),
    model: Any = None,
    **side_inputs: Unpack[SideInputs],
) -> xr.Dataset:
    """Carry each draw of a fit over the next `horizon` times.

    Several series are simulated together. A VAR's forecast marks the draws whose last coefficients
    are `explosive`, and has their share in `attrs["explosive_share"]`.

    Args:
        idata: A fit.
        horizon: The number of steps ahead.
        X: The future values of the predictors, with a row for each step. They may be uncertain:
            another forecast, a dict from each name to its values or its forecast, or draws of
            shape (draw, time, predictor). Each path then takes the next of those draws.
        seed: The same fit and seed give the same paths. Those of another series are independent.
        quantiles: The probabilities at which y is summarised.
        model: The model of the fit, if it has parts of your own.
        **side_inputs: What the model's parts need there, such as `exposure=`.

    Returns:
        Draws of `y` and of the other variables along time, and the `quantiles` of y.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> future = dsp.forecast(fit, horizon=3)
        >>> future["quantiles"].sel(quantile=0.5)["time"].values.tolist()
        [1971, 1972, 1973]
    """
    shape, model = posterior_shape(idata), fitted_model(idata, model)
    shares = _as_shares(quantiles)
    if isinstance(horizon, Integral):
        check_size(model, math.prod(shape), int(horizon))
    index = next_times(model, horizon)
    loadings = {}
    if is_plain(model) and (draws := as_draws(X, model.predictors, index)) is not None:
        X, loadings = draws[0], loadings_by_draw(model, draws[: math.prod(shape)])
    ahead = model_ahead(model, index, np.arange(horizon), {**side_inputs, "X": X})
    batches = simulate(_record, idata, model, ahead, seed, loadings=loadings)
    arrays = _gathered(batches, ahead, math.prod(shape))
    if isinstance(model, OneSeries | Panel):
        model.observation.damp_upper_tail(arrays["y"])
        note_crossing_zero(arrays["y"], model)
    dims = {name: ("chain", "draw", *variable.dims) for name, variable in ahead.variables.items()}
    future = xr.Dataset(
        {name: (dims[name], x.reshape(*shape, *x.shape[1:])) for name, x in arrays.items()}
    )
    labels = model.coords | {"time": index}
    future = future.assign_coords(
        {
            dim: as_coordinate(labels.get(str(dim), range(size)), str(dim))
            for dim, size in future.sizes.items()
        }
    )
    future = mark_unsummed(future, model.series)
    if advice := absurdity(future["y"].to_numpy(), model):
        warnings.warn(advice, stacklevel=2)
    found = np.quantile(future["y"].to_numpy(), shares, axis=(0, 1), method="inverted_cdf")
    if isinstance(model, VectorAutoregression):
        future["explosive"] = ("chain", "draw"), is_explosive(idata, -1)
        future.attrs["explosive_share"] = float(future["explosive"].mean())
    axes = "quantile", *map(str, future["y"].dims[2:])
    return future.assign(quantiles=(axes, found)).assign_coords(quantile=shares)


def log_predictive_density(
    idata: Fit,
    y: Any,
    *,
    X: Any = None,
    seed: int = 0,
    paths: int | None = None,
    model: Any = None,
    **side_inputs: Unpack[SideInputs],
) -> xr.DataArray:
    """log p(y_t | the fitted data) for each held-out y_t.

    Args:
        idata: A fit.
        y: Values that follow the fitted ones.
        X: The predictors at their times.
        seed: The same fit and seed give the same paths. Those of another series are independent.
        paths: The number simulated from each draw, by default 40,000 in all.
        model: The model of the fit, if it has parts of your own.
        **side_inputs: What the model's parts need there, such as `exposure=`.

    Returns:
        The log density at each `time` of y, in its units; NaN where y is. Of several series it is
        the joint density of each row.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> density = dsp.log_predictive_density(fit, [850.0, 500.0])
        >>> bool(density[0] > density[1])
        True
    """
    count, model = math.prod(posterior_shape(idata)), fitted_model(idata, model)
    paths = -(-_PATHS // count) if paths is None else check_count("paths", paths, least=1)
    index, rows, values = held_out(model, y)
    ahead = model_ahead(model, index, rows, {**side_inputs, "X": X}, values)
    seen = ~np.isnan(values).reshape(len(values), -1).all(axis=1)
    sums = np.full((2, seen.sum()), -np.inf)
    for batch in simulate(_log_sums, idata, model, ahead, seed, paths=paths):
        sums = np.logaddexp(sums, np.logaddexp.reduce(batch[..., rows[seen]]))
    _check_finite(not np.isnan(sums).any(), "The density")
    is_rough = ~(2 * sums[0] >= sums[1] + math.log(_FEWEST_EFFECTIVE_PATHS))
    if is_rough.any():
        warnings.warn(
            f"Few simulated paths come near {is_rough.sum()} of the held-out values, the first at "
            f"{index[rows[seen]][is_rough][0]}, so their densities are rough and may be too low. "
            f"Pass paths={10 * paths} for a closer figure.",
            stacklevel=2,
        )
    density = np.full(len(index), np.nan)
    density[rows[seen]] = sums[0] - math.log(count * paths)
    density = ahead.variables["log_likelihood"].to_user_units(density)[rows]
    time = as_coordinate(index[rows], "time")
    return xr.DataArray(density, {"time": time}, "time", name="log_predictive_density")


def check_size(model: Model, draws: int, horizon: int) -> None:
    """Refuse a forecast that is too large. `draws` are those of all the chains."""

    def cure(most: int) -> Message:
        shorter = Message("Pass at most ", Option("horizon", most), ", or keep")
        return Message(shorter if most else "Keep", " fewer draws.")

    ys = draws * math.prod(model.series.values.shape[1:])
    others = sum(n for name, n in numbers_per_time(model).items() if name not in _NOT_SIMULATED)
    step_bytes, free = 8 * (draws * others + ys), room.available_bytes()  # Quantiles copy y.
    most = min(MAX_FORECAST_VALUES // ys, int(_SHARE_ADVISED * free / step_bytes))
    if ys * horizon > MAX_FORECAST_VALUES:
        raise OptionError(
            f"This forecast would hold {ys * horizon:,} values of y, over the limit of "
            f"{MAX_FORECAST_VALUES:,}. ",
            cure(most),
        )
    what = f"A forecast of {horizon:,} steps from {draws:,} draws"
    room.require(step_bytes * horizon, what, cure(most), free)


def _gathered(
    batches: Iterable[dict[str, np.ndarray]], ahead: OneSeries, count: int
) -> dict[str, np.ndarray]:
    """In the user's units. Each batch goes straight to its place, so no draw is held twice."""
    arrays: dict[str, np.ndarray] = {}
    variables, begin = ahead.variables, 0
    for batch in batches:
        for name in filter(batch.__contains__, variables):
            values = in_user_units(variables[name], batch[name])
            _check_finite(np.isfinite(values).all(), name)
            if name not in arrays:
                arrays[name] = np.empty((count, *values.shape[1:]), values.dtype)
            arrays[name][begin : begin + len(values)] = values
        begin += len(batch["y"])
    return arrays


def _record(ahead: OneSeries, draw: dict[str, Array], keys: Array) -> dict[str, Array]:
    state_key, data_key = jax.random.split(keys[0])
    values = ahead.record(ahead.forecast(draw, state_key), data_key)
    return {
        name: values[name]
        for name, variable in ahead.variables.items()
        if name in values and "time" in variable.dims and name not in _NOT_SIMULATED
    }


def _log_sums(ahead: OneSeries, draw: dict[str, Array], keys: Array) -> Array:
    """The logs of the sum of the paths' densities, and of the sum of their squares."""
    logs = jax.vmap(lambda key: _log_density(ahead, draw, key))(keys)
    return jnp.stack([logsumexp(logs, axis=0), logsumexp(2 * logs, axis=0)])


def _log_density(ahead: OneSeries, draw: dict[str, Array], key: Array) -> Array:
    """The log of an unbiased estimate of each p(y_t | draw)."""
    state_key, signal_key, noise_key = jax.random.split(key, 3)
    state, noise = ahead.forecast(draw, state_key), ahead.noise
    if not (is_plain(ahead) and noise.standardises):  # Noise with units is added to the signal.
        return ahead.record(state, noise_key)["log_likelihood"]
    mean, sd = _signal_moments(state)
    from_signal = mean + sd * normal(signal_key, mean.shape)
    from_noise = state.y - noise.draw(state.noise, jnp.zeros_like(mean), noise_key)

    def weight(signal: Array) -> Array:
        log_g = noise.log_likelihood(state.noise, state.y, signal)
        log_f = jnp.where(sd > 0, norm.logpdf(signal, mean, sd), -jnp.inf)
        return jnp.where(sd > 0, -jnp.logaddexp(-log_f, -log_g), log_g)

    other = jnp.where(sd > 0, weight(from_noise), -jnp.inf)
    fit = jnp.logaddexp(weight(from_signal), other)
    if (zeros := ahead.observation.zeros) is None:
        return fit
    return zeros.applied(mean, jnp.where(jnp.isnan(state.y), 0, fit), jax.random.fold_in(key, 3))[1]


def _signal_moments(state: State) -> tuple[Array, Array]:
    """The mean and sd of each future signal, given h and the last state."""
    mean = variance = jnp.zeros_like(state.signal)
    for (sampler, own), block in zip(state.pairs, blocks_of(state), strict=True):
        path, spread = joint.moments(stack([block], mean, mean), sampler.first_state(own))
        mean += path + jnp.sum(block.columns * sampler.coefficients(own), axis=1)
        variance += spread
    return mean, jnp.sqrt(variance)


def _as_shares(quantiles: Any) -> np.ndarray:
    shares = np.atleast_1d(quantiles)
    if shares.ndim > 1 or shares.dtype.kind not in "iuf" or not np.all((shares > 0) & (shares < 1)):
        raise ValueError(f"quantiles must lie between 0 and 1, but they are {quantiles!r}.")
    return shares


def _check_finite(is_finite: Any, name: str) -> None:
    if not is_finite:
        raise FloatingPointError(
            f"{name} is not finite in some of the simulated paths. "
            "Shorten the horizon, and look for extreme values in the future inputs."
        )

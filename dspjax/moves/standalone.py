"""The sweep of a path and its prior on plain arrays, for a model of the user's own."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dspjax.checks import check_part
from dspjax.moves.paths import WeightedPaths, path_by_path, path_kernels
from dspjax.moves.target import first_tunings
from dspjax.priors.base import Prior, PriorState
from dspjax.random.keys import fast_key
from dspjax.statespace.filters import Filters
from dspjax.statespace.inputs import Inputs, checked
from dspjax.statespace.path import PathDraw


def move_states(
    key: Array,
    y: ArrayLike,
    precisions: ArrayLike,
    prior: Prior,
    state: PriorState,
    *,
    order: int = 1,
    X: ArrayLike | None = None,
    initial_variance: ArrayLike | None = None,
) -> tuple[Float[Array, "time *paths"], Float[Array, "time *paths"], PriorState]:
    """One sweep of the paths of `draw_states` and of their prior, with the collapsed moves.

    It stands in for `draw_states` and `prior.update` together, and mixes far faster. All is in the
    units of y, the prior's options and its `state` too. The first state is `prior.init(omega)`, for
    any omega of beta's shape. The default `initial_variance` is wide for data of any size.

    Returns:
        The paths beta, their innovations omega, and the prior's new state.

    Examples:
        >>> import jax
        >>> y, prior = dsp.datasets.nile().to_numpy(), dsp.DynamicHorseshoe(scale=125)
        >>> key, state = jax.random.key(0), prior.init(y)
        >>> beta, omega, state = dsp.statespace.move_states(key, y, 125**-2, prior, state)
        >>> beta.shape, state.mu.shape
        ((100,), ())
    """
    check_part("prior", prior, Prior, "DynamicHorseshoe")
    inputs = checked(y, precisions, 1.0, X, initial_variance, order)
    if not isinstance(state, PriorState):
        raise TypeError(f"state must come from prior.init, but it is a {type(state).__name__}.")
    if state.h.shape != inputs.shape:
        raise ValueError(
            f"The prior's state was made for the shape {state.h.shape}, and beta has "
            f"{inputs.shape}. Start it by prior.init(jnp.ones({inputs.shape}))."
        )
    return _sweep(key, inputs, prior, state, Filters.chosen())


@functools.partial(jax.jit, static_argnums=4)
def _sweep(
    key: Array, inputs: Inputs, prior: Prior, given: PriorState, filters: Filters
) -> tuple[Array, Array, PriorState]:
    move_key, shock_key, prior_key = jax.random.split(fast_key(key), 3)
    data, units = inputs.standardised()
    state = given.replace(active=data.has_innovation, filters=filters, log_unit=2 * jnp.log(units))
    if prior.mu is not None:  # Only proposals then read the anchor, as the size of a shock.
        noise = jnp.sum(data.precisions > 0) / jnp.sum(data.precisions)
        anchor = 2 * jnp.mean(jnp.log(units)) + jnp.log(jnp.nan_to_num(noise, nan=1) / state.h.size)
        state = state.replace(anchor=anchor)
    draw, state = _moved(move_key, data, prior, state)
    omega = units * jnp.where(state.active, jnp.sqrt(state.variances) * draw.shocks, 0)
    state = prior.sweep(state.with_shocks(draw.shocks, shock_key), prior_key)
    state = state.replace(anchor=given.anchor, filters=given.filters, log_unit=None)
    return units * draw.levels, omega, state


def _moved(
    key: Array, data: Inputs, prior: Prior, state: PriorState
) -> tuple[PathDraw, PriorState]:
    """Each of several paths moves given the others, so they are first drawn together."""
    (draw_key, move_key), length = jax.random.split(key), len(data.y)
    kernels = tuple(path_kernels(prior, length, state.filters, unseen=data.y.ndim > 1).items())
    levels, loadings = jnp.zeros(length), jnp.ones((length, 1))
    residuals = data.y.reshape(length, -1)
    if data.X is not None or not prior.separable:
        draw = data.replace(variances=state.variances).draw(draw_key, state.filters)
        if not prior.separable:
            return draw, state
        levels, loadings = draw.levels, jnp.asarray(data.X).reshape(*residuals.shape, -1)
        residuals -= jnp.sum(loadings * levels[:, None], axis=2)
    precisions = data.precisions.reshape(residuals.shape)
    paths = WeightedPaths(levels, loadings, data.initial_variances, residuals, precisions)
    tunings = first_tunings(kernels, 1, data.shape[1:])
    draw, end, _ = path_by_path(move_key, kernels, paths, prior, state, tunings)
    return draw, end.priors[0]

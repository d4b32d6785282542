"""Draws, marginal likelihoods and sweeps of paths on plain arrays, for a model of your own.

A path beta is a time-varying mean or coefficient, and omega holds its innovations:

    y_t ~ N(beta_t, 1 / precisions_t),  or with X,  y_t ~ N(X_t . beta_t, 1 / precisions_t)
    omega_t = the difference of beta of this order at t ~ N(0, variances_t),  for t >= order

The first `order` times have no innovation. By default beta there has a flat (diffuse) prior, which
suits any units and any offset, and does not depend on y. Given `initial_variance`, those betas
follow from the state before the first time (the level, then its differences), whose entries are
independent N(0, initial_variance).

With m measurements at each time, y has the shape (T, m) and X (T, m, p). Their noises are
independent, and any of them may be missing.
"""

import functools
from collections.abc import Hashable
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dspjax.adaptation import Tuning
from dspjax.checks import check_part
from dspjax.filters.filters import Filters
from dspjax.filters.inputs import Inputs, checked, polynomials
from dspjax.filters.path import PathProblem
from dspjax.moves.paths import WeightedPaths, path_by_path, path_kernels
from dspjax.moves.sites import sites
from dspjax.moves.target import Position, Target, first_tunings, path_target
from dspjax.priors.base import Prior, PriorState, gibbs_sweep
from dspjax.pytree import has_own_class
from dspjax.random.keys import fast_key
from dspjax.retracing import code_key

__all__ = ["draw_states", "log_marginal", "move_states"]


def draw_states(
    key: Array,
    y: ArrayLike,
    precisions: ArrayLike,
    variances: ArrayLike,
    *,
    order: int,
    X: ArrayLike | None = None,
    initial_variance: ArrayLike | None = None,
) -> tuple[Float[Array, "time *paths"], Float[Array, "time *paths"]]:
    """Draw the paths beta and their innovations omega from their posterior. A NaN in y is a gap.

    The first `order` rows of `variances` are not read, and those of omega are 0, which a prior's
    `update` takes as no innovation. The first state has a flat prior, or is normal about zero
    with the variance `initial_variance`.

    Returns:
        The paths beta and their innovations omega, each of shape (T,), or (T, p) with X.

    Examples:
        >>> import jax, numpy as np
        >>> y, precisions, variances = np.arange(5.0), np.ones(5), np.full(5, 0.1)
        >>> key = jax.random.key(0)
        >>> beta, omega = dsp.statespace.draw_states(key, y, precisions, variances, order=1)
        >>> np.allclose(np.diff(beta), omega[1:], atol=1e-4)
        True
    """
    return _draw(key, checked(y, precisions, variances, X, initial_variance, order))


def log_marginal(
    y: ArrayLike,
    precisions: ArrayLike,
    variances: ArrayLike,
    *,
    order: int,
    X: ArrayLike | None = None,
    initial_variance: ArrayLike | None = None,
) -> Float[Array, ""]:
    """Return the log density of the observed y, with beta integrated out.

    The model is that of `draw_states`, and the result is differentiable in every array. With no
    `initial_variance` it is the diffuse likelihood, whose integral over the first `order` values of
    beta is against a density of 1. Its constant is then arbitrary, so give an `initial_variance` to
    compare two orders or two sets of predictors.

    Returns:
        A scalar array.

    Examples:
        >>> import numpy as np
        >>> y, precisions, variances = np.arange(5.0), np.ones(5), np.full(5, 0.1)
        >>> tight = dsp.statespace.log_marginal(y, precisions, variances, order=1)
        >>> bool(dsp.statespace.log_marginal(y, precisions, 10 * variances, order=1) > tight)
        True
    """
    return _log_marginal(checked(y, precisions, variances, X, initial_variance, order))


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
    """Run one sweep of the paths of `draw_states` and of their prior, with the collapsed moves.

    It stands in for `draw_states` and `prior.update` together, and mixes far faster, since its
    collapsed moves update h with the paths integrated out. All is in the units of y, the prior's
    options and its `state` too. Start `state` at `prior.init(omega)`, for any omega of beta's
    shape. As in `draw_states`, the paths' start has a flat prior unless `initial_variance` is
    given.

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
    code = code_key(_calls_to, prior, state, key) if has_own_class(prior) else None
    return _sweep(key, inputs, prior, state, Filters.chosen(), code)


@jax.jit
def _draw(key: Array, inputs: Inputs) -> tuple[Array, Array]:
    standard, units = inputs.standardised()
    levels, shocks = standard.draw(fast_key(key), Filters.chosen())
    return units.centre + units.scale * levels, units.scale * jnp.sqrt(standard.variances) * shocks


@jax.jit
def _log_marginal(inputs: Inputs) -> Array:
    standard, units = inputs.standardised()
    return units.log_jacobian + standard.log_marginal(Filters.chosen())


def _calls_to(prior: Prior, state: PriorState, key: Array) -> tuple[PriorState, Array | None]:
    """Call the methods that a sweep uses, whose trace shows if a user's prior has changed."""
    has_moves = prior.separable and path_kernels(prior, len(state.h), state.filters)
    return gibbs_sweep(prior, state, key), prior.log_density(state) if has_moves else None


@functools.partial(jax.jit, static_argnums=(4, 5))
def _sweep(
    key: Array, inputs: Inputs, prior: Prior, given: PriorState, filters: Filters, code: Hashable
) -> tuple[Array, Array, PriorState]:
    move_key, shock_key, prior_key = jax.random.split(fast_key(key), 3)
    data, (centre, units, _) = inputs.standardised()
    state = given.replace(active=data.has_innovation, filters=filters, log_unit=2 * jnp.log(units))
    if prior.mu is not None:  # Only proposals then read the anchor, as the size of a shock.
        noise = jnp.sum(data.precisions > 0) / jnp.sum(data.precisions)
        anchor = 2 * jnp.mean(jnp.log(units)) + jnp.log(jnp.nan_to_num(noise, nan=1) / state.h.size)
        state = state.replace(anchor=anchor)
    levels, shocks, state = _moved(move_key, data, prior, state)
    omega = units * jnp.where(state.active, jnp.sqrt(state.variances) * shocks, 0)
    state = gibbs_sweep(prior, state.with_shocks(shocks, shock_key), prior_key)
    state = state.replace(anchor=given.anchor, filters=given.filters, log_unit=None)
    return centre + units * levels, omega, state


def _moved(
    key: Array, data: Inputs, prior: Prior, state: PriorState
) -> tuple[Array, Array, PriorState]:
    """Return new paths, their standardised innovations, and the prior's state after its moves."""
    (draw_key, move_key), length = jax.random.split(key), len(data.y)
    named = path_kernels(prior, length, state.filters, unseen=data.y.ndim > 1)
    if data.is_flat and "sites" in named:
        named["sites"] = _sites_given_first_state
    kernels = tuple(named.items())
    levels, loadings = jnp.zeros(length), jnp.ones((length, 1))
    residuals = data.y.reshape(length, -1)
    if data.X is not None or not prior.separable:
        # Each of several paths moves given the others, so they are first drawn together.
        levels, shocks = data.replace(variances=state.variances).draw(draw_key, state.filters)
        if not prior.separable:
            return levels, shocks, state
        loadings = jnp.asarray(data.X).reshape(*residuals.shape, -1)
        residuals -= jnp.sum(loadings * levels[:, None], axis=2)
    precisions = data.precisions.reshape(residuals.shape)
    paths = WeightedPaths(levels, loadings, data.initial_variances, residuals, precisions)
    tunings = first_tunings(kernels, 1, data.shape[1:])
    draw, end, _ = path_by_path(move_key, kernels, paths, prior, state, tunings)
    return draw.levels, draw.shocks, end.priors[0]


def _sites_given_first_state(
    key: Array, target: Target, position: Position, tuning: Tuning
) -> tuple[Position, Tuning]:
    """Run `sites` given a draw of the path's first state, as its filter takes no flat prior."""
    draw_key, move_key = jax.random.split(key)
    free = cast(PathProblem, target.problem(position))
    first = target.filters.draw_path(draw_key, free).initial
    values = free.values - polynomials(target.length, free.order) @ first
    held = free.replace(values=values, initial_variances=jnp.zeros_like(first))
    return sites(
        move_key, path_target(held, target.sources[0].prior, target.filters), position, tuning
    )

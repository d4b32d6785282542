"""A start for a regression that has fewer measurements than coefficients at each time.

Many wrong coefficients can then mimic a brief change in the right one, and a chain that begins with
them keeps them for thousands of sweeps. So chains start from a sparse solution, which is found by
iteratively reweighted least squares (Chartrand and Yin, 2008). Each round takes the posterior mean
of the paths, and sets the variance of each innovation from its square plus a falling floor. Unlike
a sweep it adds no random noise, which would drown the evidence for the right coefficient.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.filters.system import stack
from dspjax.models.sweep.problems import by_time
from dspjax.models.sweep.state import State, TermSum
from dspjax.noise.gaussian import Gaussian
from dspjax.pytree import strongly_typed
from dspjax.random.variates import uniform
from dspjax.terms.paths import Paths
from dspjax.terms.state import TermState

_ROUNDS, _FIRST_FLOOR, _LAST_FLOOR = 40, 0.1, 1e-4
"""Over the rounds, a floor on the noise's variance falls between these shares of y's variance."""
_CAUTION = 4.0
"""An innovation's variance is its square over this, so one under 4 standard errors shrinks to 0."""
_ON = 4.0
"""A coefficient that can switch off starts as on where it exceeds this many standard errors."""


def needs_sparse_start(model: TermSum) -> bool:
    """Say whether a regression has fewer measurements at each time than changing coefficients."""
    term = model.components[0]
    if model.measurements is None or not isinstance(term, Paths) or term.prior is None:
        return False
    return term.prior.local and model.noise.standardises and model.measurements < len(term.varying)


def sparse_start(state: State, key: Array) -> State:
    """Move an initial state to the sparse solution. The model's one term must be a regression."""
    model, seen = state.model, ~jnp.isnan(state.y)
    (term,), (sampler,), y = model.components, model.samplers, jnp.where(seen, state.y, 0)
    assert isinstance(term, Paths) and term.prior is not None
    count, has_tails = jnp.sum(seen) / len(state.beta), type(model.noise) is not Gaussian

    def with_variances(own: TermState, floor: Array) -> TermState:
        assert own.prior is not None
        h = jnp.log((own.omega**2 + floor / count) / _CAUTION)
        return own.replace(prior=own.prior.replace(h=h))

    def reweight(i: Array, carry: tuple[TermState, Array]) -> tuple[TermState, Array]:
        floor = _FIRST_FLOOR * (_LAST_FLOOR / _FIRST_FLOOR) ** (i / (_ROUNDS - 1))
        own, squares = with_variances(carry[0], floor), carry[1]
        variance = jnp.maximum(noise_variance(squares), floor)
        if has_tails:  # A large residual may be an outlier, and so gets less weight.
            variance += squares / _CAUTION
        precisions = seen / variance
        system = stack([sampler.full_block(own)], by_time(state, y), by_time(state, precisions))
        mean = model.filters.posterior_mean(system)
        own = strongly_typed(sampler.with_draw(own, mean, key))
        return own, (y - seen * sampler.contribution(own)) ** 2

    def noise_variance(squares: Array) -> Array:
        """Return the mean squared residual, with each residual clipped at 3 sds."""
        mean = jnp.sum(squares) / jnp.sum(seen)
        return jnp.sum(jnp.minimum(squares, 9 * mean)) / jnp.sum(seen)

    own, squares = lax.fori_loop(0, _ROUNDS, reweight, (state.components[0], 0 * y))
    variance = jnp.maximum(noise_variance(squares), _LAST_FLOOR)
    own = with_variances(own, variance * jnp.exp(-4 * uniform(jax.random.fold_in(key, 1))))
    assert own.prior is not None
    start = term.prior.start(own.prior.h, anchor=own.prior.anchor)
    own = own.replace(prior=own.prior.replace(mu=start.mu, mu_0=start.mu_0))
    if term.gates is not None and own.gates is not None:
        is_on = term.gates.only_gated(own.beta) ** 2 > _ON**2 * variance / count
        own = own.replace(gates=own.gates.replace(on=is_on))
    state = state.with_component(0, own).summed()
    noise = model.noise.init(state.y - state.signal, parallel=model.filters.parallel)
    return strongly_typed(state.with_noise(noise))

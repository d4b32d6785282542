"""The sampler of `Paths`, whose state holds the paths themselves and not their state vectors.

That is the form in which the scalar filters draw one path, several times as fast as the general
filter would. This file converts it to a `Block` and back, for when all terms are drawn together.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.filters.path import PathDraw, as_block, as_paths
from dspjax.filters.system import Block, Draw
from dspjax.priors.horseshoe import Horseshoe
from dspjax.terms.paths import Curve, Paths, length_of
from dspjax.terms.samplers.blocks import Recorded, TermSampler, horseshoe_factors, with_innovations
from dspjax.terms.state import TermState
from dspjax.variables import Scale


class PathSampler(TermSampler[Paths]):
    """The operations on the state of `Paths`. A constant path is a static column of the block."""

    def full_block(self, state: TermState) -> Block:
        term, length, fixed = self.term, len(state.beta), list(self.term.fixed)
        loadings = term.loadings_given(state)
        loadings = loadings if term.paths else loadings[:, None]
        variances = self.variances(state).reshape(length, len(term.varying))
        if term.order == 0:
            block = Block(loadings=loadings, transition=[[0.0]], variances=variances)
            return block.replace(initial_variances=0.0).over(length)
        initial = self.start_variances(state).reshape(term.order, -1)
        block = as_block(term.only_varying(loadings), variances, term.only_varying(initial))
        if fixed:
            block = block.replace(columns=loadings[..., fixed], column_variances=initial[0, fixed])
        return block.over(*loadings.shape[:-1])

    def variances(self, state: TermState) -> Array:
        """Return the variances of the innovations of the paths that vary."""
        return jnp.zeros_like(state.omega) if state.prior is None else state.prior.variances

    def start_variances(self, state: TermState) -> Array:
        """Return the prior variances of the first levels and differences, (order, *paths)."""
        variances = jnp.asarray(self.term.initial_variances)
        if state.initial_prior is None:
            return variances
        entries, factors = np.array(self.term.shrunk), horseshoe_factors(state.initial_prior)
        flat = variances.ravel().at[entries].multiply(factors, unique_indices=True)
        return flat.reshape(variances.shape)

    def contribution(self, state: TermState) -> Array:
        term = self.term
        if isinstance(term, Curve):
            return term.basis.curve(state.beta)
        weighted = term.weighted(term.gated(state, state.beta))
        return jnp.sum(weighted, axis=-1).ravel() if term.paths else weighted

    def coefficients(self, state: TermState) -> Array:
        return state.beta[0, list(self.term.fixed)] if self.term.fixed else jnp.zeros(0)

    def first_state(self, state: TermState) -> Array:
        return self.term.only_varying(state.initial).ravel() if self.term.order else jnp.zeros(1)

    def states(self, state: TermState) -> Array:
        """Return the state vectors. A path's entries from the kth on sum to its kth difference."""
        sums = [self.term.only_varying(state.beta).reshape(len(state.beta), -1)]
        for before in self.first_state(state).reshape(max(self.term.order, 1), -1)[:-1]:
            sums.append(jnp.diff(sums[-1], axis=0, prepend=before[None]))
        return jnp.hstack([*(a - b for a, b in itertools.pairwise(sums)), sums[-1]])

    def with_draw(self, state: TermState, draw: Draw, key: Array) -> TermState:
        term = self.term
        levels, shocks, initial = as_paths(draw, max(term.order, 1))
        if term.fixed:
            places = np.argsort(np.append(term.varying, term.fixed))
            first = (np.arange(term.order) == 0)[:, None] * draw.coefficients
            levels = jnp.hstack([levels, jnp.tile(draw.coefficients, (len(levels), 1))])[:, places]
            initial = jnp.hstack([initial, first])[:, places]
        shaped = PathDraw(
            levels.reshape(state.beta.shape),
            shocks.reshape(state.omega.shape),
            initial[: term.order].reshape(state.initial.shape),
        )
        return self.with_paths(state, shaped, key)

    def with_paths(self, state: TermState, draw: PathDraw, key: Array) -> TermState:
        """Return the state after a draw by the scalar filters."""
        state = state.replace(beta=draw.levels, initial=draw.initial)
        return state if state.prior is None else with_innovations(state, draw.shocks, key)

    @property
    def updates(self) -> tuple[str, ...]:
        """The names of the prior's steps that the sweep runs, including that of any background."""
        return (*super().updates, "draw_background") if self._has_background else super().updates

    @property
    def moves_h_directly(self) -> bool:
        # The paper's priors, which have no background, keep the paper's Gibbs steps.
        return self._has_background and super().moves_h_directly

    @property
    def _has_background(self) -> bool:
        return self.term.prior is not None and self.term.prior.background is not None

    @property
    def start_prior(self) -> Horseshoe | None:
        return Horseshoe() if self.term.shrunk else None

    def init(self, key: Array, length: int, level: Array, log_scale: Array) -> TermState:
        """Return constant paths at their guesses, whose variances exp(h) sum to exp(`level`)."""
        term, length = self.term, length_of(self.term, length)
        omega = jnp.zeros((length, *term.shock_shape))
        return TermState(
            beta=jnp.zeros((length, *term.paths)) + term.calibration.guess,
            omega=omega,
            initial=jnp.zeros(np.shape(term.initial_variances)),
            prior=self._first_prior_state(omega + level - np.log(np.prod(term.paths)), log_scale),
            initial_prior=self._first_scales(len(term.shrunk)),
            gates=None if term.gates is None else term.gates.init(length),
        )

    def forecast(self, draw: Recorded, key: Array, horizon: int) -> TermState:
        """Simulate the next `horizon` times. Only the last `order` times of the draw are read."""
        gates, (h_key, path_key, gate_key) = self.term.gates, jax.random.split(key, 3)
        state, beta = self._with_future_h(draw, h_key, horizon), draw["beta"]
        if gates is not None:
            state = state.replace(gates=gates.forecast(draw, gate_key, horizon))
            beta = gates.put(beta, draw["ungated"])
        last = jnp.array([jnp.diff(beta, k, axis=0)[-1] for k in range(self.term.order)])
        known = state.replace(beta=beta, initial=last)
        return self._unroll(state, self.first_state(known), self.coefficients(known), path_key)

    @property
    def _times_without_innovation(self) -> int:
        return self.term.order

    def _level_entries(self, state: TermState) -> Scale:
        return 1.0

    def _scaled_start(self, state: TermState) -> Array:
        entries = np.array(self.term.shrunk)
        return state.initial.ravel()[entries] / self.start_variances(state).ravel()[entries] ** 0.5

    def _simulate_rest(self, state: TermState, key: Array) -> TermState:
        if self.term.gates is None:
            return state
        return state.replace(gates=self.term.gates.simulate(key, len(state.beta)))

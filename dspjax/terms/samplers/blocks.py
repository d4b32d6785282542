"""The sampler of a term whose state is held just as its `Block` describes it.

The innovation of a shocked entry is the sum of two independent normals. One has the variance that
the block states, and the other has the variance that the term's shrinkage prior gives at that time.
"""

import dataclasses
from typing import Generic

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.filters.block import shape_of
from dspjax.filters.path import bounded_variances
from dspjax.filters.system import Block, Draw, initial_after, integrate, stack
from dspjax.moves.given_shocks import move_h
from dspjax.priors.base import forecast_h, run_update
from dspjax.priors.dynamic import DynamicHorseshoe, DynamicShrinkage
from dspjax.priors.horseshoe import Horseshoe, draw_scales
from dspjax.priors.state import PriorState
from dspjax.priors.z_process import ZProcess
from dspjax.random.variates import normal, uniform
from dspjax.terms.base import AnyTerm, first_block
from dspjax.terms.parameters import HalfNormal
from dspjax.terms.shape import Shape
from dspjax.terms.state import TermState
from dspjax.variables import Scale, log_unit

Recorded = dict[str, Array]
"""One draw of a term's variables, as `Term.record` returns it."""

_LARGEST_LOG_FACTOR = 18


@dataclasses.dataclass(frozen=True)
class TermSampler(Generic[AnyTerm]):
    """The functions of one term's state that a sweep needs. It holds nothing but the term."""

    term: AnyTerm

    # From a state to the term's part of the state space.

    def full_block(self, state: TermState) -> Block:
        """Return the term's block at its full shape, with the variances that its priors give."""
        block = self.term.block(self.term.values(state)).over(len(state.beta))
        if state.prior is not None:
            columns, entries = list(block.variances.T), self.term.shocked.values()
            for entry, added in zip(entries, self.variances(state).T, strict=True):
                columns[entry] += added
            block = block.replace(variances=jnp.stack(columns, axis=1))
        if state.initial_prior is None:
            return block
        factors, size = horseshoe_factors(state.initial_prior), block.loadings.shape[1]
        return block.replace(
            initial_root=block.initial_root * jnp.sqrt(factors[:size]),
            column_variances=block.column_variances * factors[size:],
        )

    def variances(self, state: TermState) -> Array:
        """Return the variance that the prior adds to each shocked entry, with a row per time."""
        assert state.prior is not None
        return state.prior.variances.reshape(len(state.beta), -1) * self.term.spreads**2

    def contribution(self, state: TermState) -> Array:
        """Return what the term adds to the signal at each time."""
        block = self.term.block(self.term.values(state)).over(len(state.beta))
        changing = jnp.sum(block.loadings * state.beta, axis=1)
        return changing + jnp.sum(block.columns * self.coefficients(state), axis=1)

    def coefficients(self, state: TermState) -> Array:
        """Return the coefficients of the block's static columns."""
        assert state.coefficients is not None
        return state.coefficients

    def first_state(self, state: TermState) -> Array:
        """Return the block's state vector before the first innovation."""
        return state.initial

    def states(self, state: TermState) -> Array:
        """Return the block's state vector at each time."""
        return state.beta

    def with_draw(self, state: TermState, draw: Draw, key: Array) -> TermState:
        """Return the state after a draw of its block, with the innovations handed to the prior."""
        state = with_states(state, draw)
        if state.prior is None:
            return state
        entries, (split_key, prior_key) = list(self.term.shocked.values()), jax.random.split(key)
        scaled, block = draw.shocks[:, entries], self.term.block(self.term.values(state))
        if not (isinstance(block.variances, float) and block.variances == 0):
            # The prior's summand of each innovation is drawn given the sum.
            others, own = block.over(len(scaled)).variances[:, entries], self.variances(state)
            scaled = own**0.5 * scaled + others**0.5 * normal(split_key, scaled.shape)
            scaled /= jnp.sqrt(own + others)
        return with_innovations(state, scaled.reshape(state.omega.shape), prior_key)

    # The Gibbs steps of its priors.

    @property
    def updates(self) -> tuple[str, ...]:
        """The names of the prior's steps that the sweep runs.

        The variance of a background is not among them, since the collapsed moves update it.
        """
        if self.term.prior is None:
            return ()
        return ("draw_h",) if self.moves_h_directly else tuple(self.term.prior.updates)

    @property
    def moves_h_directly(self) -> bool:
        """Whether h is the prior's only unknown, so that one Metropolis move can update it."""
        prior = self.term.prior
        if prior is None or type(prior) not in (Horseshoe, DynamicHorseshoe, DynamicShrinkage):
            return False
        return prior.updates == ("draw_precisions", "draw_indicators", "draw_h")

    @property
    def metropolis_moves(self) -> tuple[str, ...]:
        """The names under which those steps and `with_draw` report their acceptance rates."""
        is_bounded = self.term.prior is not None and self.term.prior.bound is not None
        return ("bound",) if is_bounded and self.updates and not self.moves_h_directly else ()

    def run_update(self, name: str, state: PriorState, key: Array) -> PriorState:
        """Run the step of this name, which is one of `updates`, on the prior's state."""
        assert self.term.prior is not None
        if self.moves_h_directly and name == "draw_h":
            return move_h(self.term.prior, state, key)
        return run_update(self.term.prior, name, state, key)

    @property
    def start_prior(self) -> Horseshoe | None:
        """The horseshoe across the first state and the static coefficients, if there is one."""
        return self.term.start_prior if isinstance(self.term, Shape) else None

    def draw_initial_scales(self, state: TermState, key: Array) -> TermState:
        """Draw the scales of the `start_prior`, given the values that it shrinks."""
        if (scales := state.initial_prior) is None or self.start_prior is None:
            return state
        values = self._scaled_start(state) * jnp.exp(scales.under_bound(scales.h) / 2)
        return state.replace(initial_prior=draw_scales(self.start_prior, scales, values, key))

    def anchor(self, log_scale: Array) -> Array:
        """Return the log squared scale of tau's prior, given the log of the noise's variance."""
        own = self.term.calibration
        return jnp.asarray(own.anchor_offset + (log_scale if own.follows_noise else 0.0))

    # New states.

    def init(self, key: Array, length: int, level: Array, log_scale: Array) -> TermState:
        """Return a first state, with the guessed coefficients and every h just under `level`."""
        term, laws = self.term, self.term.parameters
        jitter = uniform(key, (len(laws),)) - 0.5
        positions = {name: law.start + jitter[i] for i, (name, law) in enumerate(laws.items())}
        block = first_block(term).over(length)
        _check_plain(block, term.name)
        size, count = block.loadings.shape[1], block.columns.shape[1]
        start = jnp.zeros(size + count) + term.calibration.guess
        omega = jnp.zeros((length, *term.shock_shape))
        return TermState(
            beta=jnp.tile(start[:size], (length, 1)),
            omega=omega,
            initial=start[:size],
            prior=self._first_prior_state(omega + level - 3, log_scale),
            initial_prior=self._first_scales(size + count),
            coefficients=start[size:],
            parameters=positions,
        )

    def simulate(self, key: Array, length: int, log_scale: Array) -> TermState:
        """Draw all of the term's variables from their prior."""
        term, keys = self.term, jax.random.split(key, 6)
        state = self.init(key, length, log_scale, log_scale)
        if term.prior is not None and state.prior is not None:
            prior = term.prior.simulate(keys[0], state.omega.shape, anchor=state.prior.anchor)
            prior = prior.replace(active=state.prior.active)
            if isinstance(term.prior, ZProcess):  # A sweep may read the precisions first.
                prior = term.prior.draw_precisions(prior, keys[1])
            state = state.replace(prior=prior)
        if self.start_prior is not None and state.initial_prior is not None:
            scales = self.start_prior.simulate(keys[2], state.initial_prior.h.shape, anchor=0.0)
            state = state.replace(initial_prior=scales)
        positions = {
            name: law.simulate(jax.random.fold_in(keys[3], i))
            for i, (name, law) in enumerate(term.parameters.items())
        }
        state = self._simulate_rest(state.replace(parameters=positions), keys[4])
        first_key, column_key, path_key = jax.random.split(keys[5], 3)
        block = self.full_block(state)
        initial = jnp.sum(block.initial_root * normal(first_key, block.initial_root.shape[1:]), 1)
        sds = jnp.sqrt(block.column_variances)
        return self._unroll(state, initial, sds * normal(column_key, sds.shape), path_key)

    def forecast(self, draw: Recorded, key: Array, horizon: int) -> TermState:
        """Simulate the term over the `horizon` times that follow a recorded draw."""
        h_key, rest_key, path_key = jax.random.split(key, 3)
        state = self._with_future_h(draw, h_key, horizon)
        positions = {
            name: law.position(draw[name], self.term.step)
            for name, law in self.term.parameters.items()
        }
        state = self._simulate_rest(state.replace(parameters=positions), rest_key)
        initial = initial_after(self.full_block(state), draw.get("last", state.initial))
        coefficients = self.coefficients(state)
        if len(coefficients):
            coefficients = draw["effect_size"]
        return self._unroll(state, initial, coefficients, path_key)

    def adopt(self, state: TermState, old: AnyTerm) -> TermState:
        """Convert a state to this term's units from those of `old`, the same term on other data."""
        term, ratio = self.term, old.scale / self.term.scale
        shift = (old.calibration.shift - term.calibration.shift) / term.scale
        shift = shift * self._level_entries(state)
        positions = {
            name: law.position(old.values(state)[name] * ratio, term.step)
            for name, law in term.parameters.items()
            if isinstance(law, HalfNormal)
        }
        state = state.replace(
            beta=ratio * state.beta + shift,
            initial=ratio * state.initial,
            coefficients=None if state.coefficients is None else ratio * state.coefficients,
            parameters=state.parameters | positions,
        )
        if term.prior is None or state.prior is None:
            return state
        change = log_unit(old.shock_variable.scale) - log_unit(term.shock_variable.scale)
        prior = term.prior.adopt(state.prior, jnp.asarray(change))
        return state.replace(prior=prior, omega=state.omega * jnp.exp(change / 2))

    # What a subclass with another kind of state changes, beside the methods above.

    @property
    def _times_without_innovation(self) -> int:
        """The number of first times, at which the prior of the first state stands in for one."""
        return 1

    def _level_entries(self, state: TermState) -> Scale:
        """Return 1 for each entry of the state that moves with the mean of y, and otherwise 0."""
        return np.arange(len(state.initial)) == 0

    def _scaled_start(self, state: TermState) -> Array:
        """Return the values that the `start_prior` shrinks, over their prior sds."""
        block = self.full_block(state)
        sds = jnp.append(jnp.diag(block.initial_root), jnp.sqrt(block.column_variances))
        return jnp.append(state.initial, self.coefficients(state)) / sds

    def _simulate_rest(self, state: TermState, key: Array) -> TermState:
        """Draw from its prior any further variable that the block depends on."""
        return state

    # Helpers.

    def _with_future_h(self, draw: Recorded, key: Array, horizon: int) -> TermState:
        """Return a state over future times, whose h is simulated onward from a recorded draw."""
        state, prior = self.init(key, horizon, jnp.zeros(()), jnp.zeros(())), self.term.prior
        if prior is None:
            return state
        return state.replace(prior=forecast_h(prior, draw, key, horizon))

    def _unroll(
        self, state: TermState, initial: Array, coefficients: Array, key: Array
    ) -> TermState:
        """Simulate the states from a first one, with new innovations at the present variances."""
        block, (shock_key, draw_key) = self.full_block(state), jax.random.split(key)
        shocks, no_data = (
            normal(shock_key, block.variances.shape),
            jnp.zeros(block.columns.shape[:-1]),
        )
        system = stack([block], no_data, no_data)
        states = integrate(system, initial, jnp.sqrt(block.variances) * shocks)
        return self.with_draw(state, Draw(states, shocks, initial, coefficients), draw_key)

    def _first_scales(self, count: int) -> PriorState | None:
        if self.start_prior is None or not count:
            return None
        return self.start_prior.start(jnp.zeros(count), anchor=0.0)

    def _first_prior_state(self, h: Array, log_scale: Array) -> PriorState | None:
        if self.term.prior is None:
            return None
        active = jax.lax.broadcasted_iota(jnp.int32, h.shape, 0) >= self._times_without_innovation
        return self.term.prior.start(h, anchor=self.anchor(log_scale)).replace(active=active)


def _check_plain(block: Block, name: str) -> None:
    """Refuse the parts of a general state space that a term's priors and forecasts do not know."""
    varies = block.transition is not None and len(shape_of(block.transition)) > 2
    if varies or block.selection is not None or block.intercept is not None:
        raise ValueError(
            f"The block of the term {name} must have a constant transition, and no selection, "
            "intercept or initial_mean. Put a mean in a column, or in an entry of the state."
        )


def with_states(state: TermState, draw: Draw) -> TermState:
    """Return the state with a draw's state vectors and static coefficients."""
    return state.replace(beta=draw.states, initial=draw.initial, coefficients=draw.coefficients)


def with_innovations(state: TermState, scaled: Array, key: Array) -> TermState:
    """Return the state with new innovations, which are given in units of their prior sds."""
    assert state.prior is not None
    omega = jnp.sqrt(state.prior.variances) * scaled
    return state.replace(omega=omega, prior=state.prior.with_shocks(scaled, key))


def horseshoe_factors(scales: PriorState) -> Array:
    """Return a horseshoe's factors on some prior variances, capped so that filters stay exact."""
    return bounded_variances(jnp.minimum(scales.under_bound(scales.h), _LARGEST_LOG_FACTOR))

"""The general moves, applied to a group of terms whose states are all integrated out."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.moves import joint_sites, parameters, reshapes, trades
from dspjax.moves.metropolis import Proposal, metropolis
from dspjax.priors.base import PriorState
from dspjax.statespace.draws import whiten
from dspjax.statespace.system import entries
from dspjax.wiring.positions import NOISE, Positions
from dspjax.wiring.state import State
from dspjax.wiring.systems import given_the_rest

Group = Sequence[int]
_RESHAPED = "h", "log_squares", "mu", "mu_0", "phi"
_WITH_A_STEP = 0.2


class Dose(NamedTuple):
    """How many turns each kind of proposal has in one move."""

    parameters: int
    reshapes: int
    trades: int


class Point(NamedTuple):
    positions: Array
    priors: dict[int, dict[str, Any]]
    """The fields of each moving term's prior that a reshape changes."""
    factors: Array | None
    """Those of the outliers."""


def move_terms(
    state: State, group: Group, movers: Group, key: Array, *, name: str, dose: Dose
) -> State:
    """Move the parameters and priors of the `movers`, which may name the `NOISE`.

    Their sds trade off against all those of the group. `name` is that of the acceptance rate.
    """
    space = _Space(state, group, movers)
    turns = space.parameter_turns() * dose.parameters + space.reshape_turns() * dose.reshapes
    return space.run(turns + space.trade_turns() * dose.trades, key, name)


class _Space:
    """The variables that move, as a `Point`, with their density and the proposals on them."""

    def __init__(self, state: State, group: Group, movers: Group) -> None:
        self._state, self._group, self._movers = state, group, movers
        self._layout, self._terms = Positions(state, group), state.model.components
        self._spikes = state.model.noise.spikes(state.noise)
        self._priors: dict[int, Any] = {
            i: state.components[i].prior
            for i in group
            if self._terms[i].prior and reshapes.allowed(self._terms[i].prior)
        }

    def run(self, turns: list[Proposal], key: Array, name: str) -> State:
        if not turns:
            return self._state
        start = Point(
            self._layout.read(self._state),
            {i: _reshaped(prior) for i, prior in self._priors.items()},
            self._spikes and self._spikes.factors,
        )
        end, accepted = metropolis(key, start, turns, self._log_density)
        share = {name: jnp.mean(accepted, dtype=float)}
        return self._at(end).replace(acceptance=self._state.acceptance | share)

    def parameter_turns(self) -> list[Proposal]:
        among, own_sds = (self._layout.of(self._movers, only_sds=flag) for flag in (False, True))
        sds, length = self._layout.of([NOISE, *self._group], only_sds=True), len(self._state.y)

        def step(point: Point, uniforms: Array) -> tuple[Point, Array]:
            positions = parameters.step_one(point.positions, uniforms, among, length)
            return point._replace(positions=positions), jnp.zeros(())

        def turn(point: Point, uniforms: Array) -> tuple[Point, Array]:
            positions, odds = parameters.turn_pair(point.positions, uniforms, own_sds, sds, length)
            return point._replace(positions=positions), odds

        return [step] * len(among) + [turn] * (len(own_sds) if len(sds) > 1 else 0)

    def reshape_turns(self) -> list[Proposal]:
        def reshape(i: int, kind: Callable, point: Point, uniforms: Array) -> tuple[Point, Array]:
            new, odds = kind(self._prior(point, i), uniforms)
            return point._replace(priors=point.priors | {i: _reshaped(new)}), odds

        turns: list[Proposal] = []
        for i in (i for i in self._priors if i in self._movers):
            kinds = reshapes.allowed(self._terms[i].prior)
            own = [functools.partial(reshape, i, kind) for kind in kinds]
            turns += own * min(self._priors[i].mu.size, 2)
        return turns

    def trade_turns(self) -> list[Proposal]:
        """Some of them also step in an sd, so that a background can give way to a shock."""
        local = [i for i in self._priors if self._terms[i].prior.local]
        sds = self._layout.of(self._movers, only_sds=True)
        seen, length = ~jnp.isnan(self._state.y), len(self._state.y)

        def trade(point: Point, uniforms: Array) -> tuple[Point, Array]:
            priors: dict[int, Any] = {i: self._prior(point, i) for i in local}
            tables = map(trades.as_shocks, priors.values())
            shocks = jax.tree.map(lambda *parts: jnp.hstack(parts), *tables)
            spikes = self._spikes and self._spikes._replace(factors=point.factors)
            change, factors, odds = trades.trade(
                shocks, spikes, seen, uniforms, parallel=self._state.model.parallel
            )
            for i, prior in priors.items():
                own, change = jnp.split(change, [prior.mu.size], axis=1)
                priors[i] = _reshaped(reshapes.raised(prior, own.reshape(prior.h.shape)))
            positions = point.positions
            if len(sds):
                stepped = parameters.step_one(positions, uniforms[-4:], sds, length)
                positions = jnp.where(uniforms[-5] < _WITH_A_STEP, stepped, positions)
            return Point(positions, point.priors | priors, factors), odds

        return [trade] if local else []

    def _prior(self, point: Point, i: int) -> PriorState:
        return self._priors[i].replace(**point.priors[i])

    def _at(self, point: Point) -> State:
        state = self._state
        for i in point.priors:
            state = state.with_component(
                i, state.components[i].replace(prior=self._prior(point, i))
            )
        if point.factors is not None:
            state = state.replace(noise=state.noise.replace(factors=point.factors))
        return self._layout.write(state, point.positions)

    def _log_density(self, point: Point) -> Array:
        """Up to the outliers' prior, which a trade accounts for."""
        system, total = given_the_rest(self._at(point), self._group)
        total += whiten(system, parallel=self._state.model.parallel).terms.sum()
        total += sum(self._terms[i].prior.log_density(self._prior(point, i)) for i in self._priors)
        return total + self._layout.log_prior(self._state, point.positions)


def move_sites(state: State, group: Group, key: Array) -> State:
    """Every h_t of these terms, and every outlier, one time after another."""
    terms, noise = state.model.components, state.model.noise
    spans = entries([terms[i].full_block(state.components[i]) for i in group])
    proposals, offers, shocked = {}, [], []
    for i, span in zip(group, spans, strict=True):
        if (prior := state.components[i].prior) is not None and terms[i].prior.local:
            proposals[i], own = joint_sites.offer_h(
                terms[i].prior, prior, jax.random.fold_in(key, i)
            )
            offers.append(own._replace(changes=own.changes * terms[i].spreads ** 2))
            shocked += [span.start + entry for entry in terms[i].shocked.values()]
    if spikes := noise.spikes(state.noise):
        spike_key = jax.random.fold_in(key, len(terms))
        factors, own = joint_sites.offer_spikes(spikes, ~jnp.isnan(state.y), spike_key)
        offers.append(own)
    if not offers:
        return state
    together = jax.tree.map(lambda *parts: jnp.hstack(parts), *offers)
    taken = joint_sites.judge(given_the_rest(state, group)[0], together, tuple(shocked))
    for i, h in proposals.items():
        part, prior, count = state.components[i], state.components[i].prior, h[0].size
        assert prior is not None
        moved, taken = taken[:, :count].reshape(h.shape), taken[:, count:]
        prior = prior.replace(h=jnp.where(moved, h, prior.h)).noting("sites", moved)
        state = state.with_component(i, part.replace(prior=prior))
    if not spikes:
        return state
    factors = jnp.where(taken[:, 0], factors, spikes.factors)
    return state.replace(noise=state.noise.replace(factors=factors))


def _reshaped(prior: Any) -> dict[str, Any]:
    return {name: getattr(prior, name) for name in _RESHAPED}

"""The general moves, applied to a group of terms whose states are all integrated out."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.moves import joint_sites, parameters, reshapes
from dspjax.moves.metropolis import Proposal, metropolis
from dspjax.statespace.draws import whiten
from dspjax.statespace.system import entries
from dspjax.wiring.positions import NOISE, Positions
from dspjax.wiring.state import State
from dspjax.wiring.systems import given_the_rest

Group = Sequence[int]
_RESHAPED = "h", "log_squares", "mu", "mu_0", "phi"


class Point(NamedTuple):
    positions: Array
    priors: dict[int, dict[str, Any]]
    """The fields of each moving term's prior that a reshape changes."""


def move_terms(state: State, group: Group, movers: Group, key: Array, *, name: str) -> State:
    """Move the parameters and priors of the `movers`, which may name the `NOISE`.

    Their sds trade off against all those of the group. `name` is that of the acceptance rate.
    """
    layout, terms, length = Positions(state, group), state.model.components, len(state.y)
    among, own_sds = layout.of(movers), layout.of(movers, only_sds=True)
    sds = layout.of([NOISE, *group], only_sds=True)
    priors: dict[int, Any] = {
        i: state.components[i].prior for i in movers if i != NOISE and terms[i].prior
    }

    def at(point: Point) -> State:
        moved = state
        for i, fields in point.priors.items():
            moved = moved.with_component(
                i, state.components[i].replace(prior=priors[i].replace(**fields))
            )
        return layout.write(moved, point.positions)

    def to(point: Point, positions: Array, jacobian: Array | float = 0.0) -> tuple[Point, Array]:
        odds = layout.log_prior(state, positions) - layout.log_prior(state, point.positions)
        return point._replace(positions=positions), odds + jacobian

    def step(point: Point, uniforms: Array) -> tuple[Point, Array]:
        return to(point, parameters.step_one(point.positions, uniforms, among, length))

    def turn(point: Point, uniforms: Array) -> tuple[Point, Array]:
        return to(point, *parameters.turn_pair(point.positions, uniforms, own_sds, sds, length))

    def reshape(i: int, proposal: Callable, point: Point, uniforms: Array) -> tuple[Point, Array]:
        old = priors[i].replace(**point.priors[i])
        new, odds = proposal(old, uniforms)
        odds += terms[i].prior.log_density(new) - terms[i].prior.log_density(old)
        return point._replace(priors=point.priors | {i: _reshaped(new)}), odds

    def log_likelihood(point: Point) -> Array:
        system, log_prior = given_the_rest(at(point), group)
        return whiten(system, parallel=state.model.parallel).terms.sum() + log_prior

    turns: list[Proposal] = [step] * len(among) + [turn] * (len(own_sds) if len(sds) > 1 else 0)
    for i in priors:
        kinds = [functools.partial(reshape, i, kind) for kind in reshapes.allowed(terms[i].prior)]
        turns += kinds * min(priors[i].mu.size, 2)
    if not turns:
        return state
    start = Point(layout.read(state), {i: _reshaped(prior) for i, prior in priors.items()})
    end, accepted = metropolis(key, start, turns, log_likelihood)
    return at(end).replace(acceptance=state.acceptance | {name: jnp.mean(accepted, dtype=float)})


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

"""A Metropolis step on every shock's h and every outlier, one time after another."""

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.adaptation import Tuning
from dspjax.elementary import log
from dspjax.moves.shocks import following, typical_h
from dspjax.moves.target import Position, Spikes, Target
from dspjax.priors.base import Prior, PriorState
from dspjax.random.variates import normal, uniform
from dspjax.statespace.filters import system_of
from dspjax.statespace.sites import Offer

_NEAR, _STEP, _BLUR = 0.4, 3.0, 1.5
"""The share of proposals that are small steps, their sd, and that of the others."""


def sites(
    key: Array, target: Target, position: Position, tuning: Tuning
) -> tuple[Position, Tuning]:
    *keys, spike_key = jax.random.split(key, len(target.sources) + 1)
    system, proposed, thresholds = (
        system_of(target.problem(position)),
        position,
        list[tuple[Array, ...]](),
    )
    for i in target.local:
        h, own = _propose_h(keys[i], target.sources[i].prior, position.priors[i])
        proposed = proposed.with_prior(i, h=h)
        thresholds += zip(*(each.reshape(len(h), -1).T for each in own), strict=True)
    entries = tuple(entry for i in target.local for entry in target.sources[i].entries)
    variances = system_of(target.problem(proposed)).variances
    changes = [jnp.subtract(variances[entry], system.variances[entry]) for entry in entries]
    if spikes := target.spikes_at(position):
        factors, threshold = _propose_factors(spike_key, spikes, system.precisions > 0)
        changes.append((factors / spikes.factors) ** 2 - 1)
        thresholds.append((threshold, threshold))
    offers = [
        Offer(change, *(jnp.where(target.free, each, jnp.inf) for each in pair))
        for change, pair in zip(changes, thresholds, strict=True)
    ]
    taken = target.filters.accept_offers(system, offers, entries)
    verdicts = iter(taken)
    for i in target.local:
        old, new = position.priors[i].h, proposed.priors[i].h
        moves = jnp.stack([next(verdicts) for _ in target.sources[i].entries], axis=1)
        position = position.with_prior(i, h=jnp.where(moves.reshape(old.shape), new, old))
    if spikes:
        position = position._replace(factors=jnp.where(next(verdicts), factors, spikes.factors))
    return position, tuning.replace(acceptance=jnp.mean(jnp.stack(taken), dtype=float))


def prior_ratios(prior: Prior, state: PriorState, proposed: Array) -> tuple[Array, Array]:
    """The log prior ratio at each t, if h_(t-1) stays and if it moves."""
    stays, moves = (
        [prior.log_transition(state, before, h) for h in (state.h, proposed)]
        for before in (state.previous, state.replace(h=proposed).previous)
    )
    onward = following(moves[0] - stays[0])
    return stays[1] - stays[0] + onward, moves[1] - moves[0] + onward


def _propose_h(key: Array, prior: Prior, state: PriorState) -> tuple[Array, list[Array]]:
    """New values, and the thresholds of their offers."""
    shape, (size_key, step_key, accept_key) = state.h.shape, jax.random.split(key, 3)
    # A reflection takes a calm h to a shock's, and back.
    mirrored, noise = state.mu + typical_h(state) - state.h, normal(step_key, shape)
    is_near = uniform(size_key, shape) < _NEAR
    proposed = jnp.where(is_near, state.h + _STEP * noise, mirrored + _BLUR * noise)
    mark = log(uniform(accept_key, shape))
    return proposed, [mark - ratio for ratio in prior_ratios(prior, state, proposed)]


def _propose_factors(key: Array, spikes: Spikes, seen: Array) -> tuple[Array, Array]:
    """No outlier half of the time, and otherwise one from the prior; and the thresholds."""
    choice_key, accept_key = jax.random.split(key)
    none, chances = spikes.probabilities[0], spikes.probabilities[1:]
    starts = (1 + (jnp.cumsum(chances) - chances) / chances.sum()) / 2
    mark, proposed = uniform(choice_key, seen.shape), jnp.ones(seen.shape)
    for start, choice in zip(jnp.where(chances > 0, starts, 1), spikes.choices[1:], strict=True):
        proposed = jnp.where(mark > start, float(choice), proposed)
    proposed = jnp.where(seen, proposed, spikes.factors)
    gained = (proposed > 1).astype(float) - (spikes.factors > 1)
    return proposed, log(uniform(accept_key, seen.shape)) - jnp.log(chances.sum() / none) * gained

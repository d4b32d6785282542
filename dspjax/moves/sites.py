"""Single-site Metropolis updates of every log variance h_t and every outlier, in order of time.

A site is one time. All the proposals are drawn at once, as `Offer`s: a change in a variance, and
the threshold that its log likelihood ratio must exceed. The prior ties h_t to h_(t-1), so there is
a second threshold for the case that h_(t-1) has just moved. The module `filters.sites` then judges
each offer by the whole likelihood, in one pass over the series (Gerlach, Carter and Kohn, 2000).

A target's "sources" are its shrinkage priors. Each adds to the variances of some "entries" of the
innovation vector, and is "local" if one h_t may move alone. mu is the mean of h, and `typical_h` is
the h of a shock as large as a typical change in y.
"""

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.adaptation import Tuning
from dspjax.elementary import log
from dspjax.filters.filters import system_of
from dspjax.filters.sites import Offer, accept_offers
from dspjax.moves.shocks import following, typical_h
from dspjax.moves.target import Position, Spikes, Target
from dspjax.priors.base import Prior, PriorState
from dspjax.random.variates import normal, uniform

_CHANCE_OF_WALK, _STEP_SIZE = 0.4, 3.0
"""The share of the proposals for h that are a random walk, and its sd."""
_BLUR = 1.5
"""The sd of the other proposals. Their mean, mu + typical_h - h, swaps calm and shock values."""


def sites(
    key: Array, target: Target, position: Position, tuning: Tuning
) -> tuple[Position, Tuning]:
    """Update each h_t of the priors that allow it, and each outlier, with no tuning."""
    *keys, spike_key = jax.random.split(key, len(target.sources) + 1)
    system, proposed = system_of(target.problem(position)), position
    thresholds: list[tuple[Array, ...]] = []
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
    offers = [  # The times at the edges of a window are not free, and refuse every offer.
        Offer(change, *(jnp.where(target.free, each, jnp.inf) for each in pair))
        for change, pair in zip(changes, thresholds, strict=True)
    ]
    taken = accept_offers(system, offers, entries)

    verdicts = iter(taken)
    for i in target.local:
        old, new = position.priors[i].h, proposed.priors[i].h
        moves = jnp.stack([next(verdicts) for _ in target.sources[i].entries], axis=1)
        position = position.with_prior(i, h=jnp.where(moves.reshape(old.shape), new, old))
    if spikes:
        position = position._replace(factors=jnp.where(next(verdicts), factors, spikes.factors))
    return position, tuning.replace(acceptance=jnp.mean(jnp.stack(taken), dtype=float))


def prior_ratios(prior: Prior, state: PriorState, proposed: Array) -> tuple[Array, Array]:
    """Return the log prior ratio of moving each h_t alone to its proposed value.

    There are two: one for an h_(t-1) that has stayed, and one for an h_(t-1) that has moved.
    """
    stays, moves = (
        [prior.log_transition(state, before, h) for h in (state.h, proposed)]
        for before in (state.previous, state.replace(h=proposed).previous)
    )
    # Each list is for the old h_t and the new. The transition to h_(t+1) changes too.
    onward = following(moves[0] - stays[0])
    return stays[1] - stays[0] + onward, moves[1] - moves[0] + onward


def _propose_h(key: Array, prior: Prior, state: PriorState) -> tuple[Array, list[Array]]:
    """Return a new value for each h_t, and the two thresholds of its `Offer`."""
    shape, (kind_key, noise_key, accept_key) = state.h.shape, jax.random.split(key, 3)
    mirrored, noise = state.mu + typical_h(state) - state.h, normal(noise_key, shape)
    is_walk = uniform(kind_key, shape) < _CHANCE_OF_WALK
    proposed = jnp.where(is_walk, state.h + _STEP_SIZE * noise, mirrored + _BLUR * noise)
    mark = log(uniform(accept_key, shape))
    return proposed, [mark - ratio for ratio in prior_ratios(prior, state, proposed)]


def _propose_factors(key: Array, spikes: Spikes, seen: Array) -> tuple[Array, Array]:
    """Return a new factor on the noise's sd at each time, and the threshold of its `Offer`.

    Half of the proposals are no outlier, and the others are an outlier from the prior.
    """
    choice_key, accept_key = jax.random.split(key)
    none, chances = spikes.probabilities[0], spikes.probabilities[1:]
    starts = (1 + (jnp.cumsum(chances) - chances) / chances.sum()) / 2
    mark, proposed = uniform(choice_key, seen.shape), jnp.ones(seen.shape)
    for start, choice in zip(jnp.where(chances > 0, starts, 1), spikes.choices[1:], strict=True):
        proposed = jnp.where(mark > start, float(choice), proposed)
    proposed = jnp.where(seen, proposed, spikes.factors)
    gained = (proposed > 1).astype(float) - (spikes.factors > 1)
    return proposed, log(uniform(accept_key, seen.shape)) - jnp.log(chances.sum() / none) * gained

"""A proposal that trades one reading of the data for another: a spike for two shocks, say.

One site at a time, a chain would have to pass through a state that has both readings or neither.
So a trade flips a few sites at once, in one of a fixed set of patterns. An outlier comes or goes.
An h is most often drawn as a shock's if it was calm, and from near its prior if it was not, and the
later h follow it as phi has them do.
"""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.elementary import log, softplus
from dspjax.moves.joint_sites import Spikes
from dspjax.moves.reshapes import choose, presence, recurrence, typical_h
from dspjax.priors.base import PriorState

SITES = 5
_OUTLIER, _UNUSED = -1, -2
_ABOVE, _SPREAD, _CALM_SPREAD = 1.0, 1.2, 2.0
"""A new h is logistic: for a shock, this far above a typical step's. Then the two scales."""
_FLIPS = 0.9
_SIZES, _OF_THAT_SIZE = np.array([0.55, 0.25, 0.2]), 0.7
"""A trade is for shocks and outliers of one size, or 4 or 16 times that, with these chances."""


class Shocks(NamedTuple):
    """A column for each kind of shock."""

    h: Array
    centres: Array
    """Of the prior of each h, given the one before."""
    phi: Array
    typical: Array
    """The h of a shock that is about one typical step."""


def as_shocks(state: PriorState) -> Shocks:
    phi = jnp.zeros_like(state.mu) if state.phi is None else state.phi
    h, centres = (
        part.reshape(len(part), -1)
        for part in (state.h, state.mu + phi * (state.previous - state.mu))
    )
    return Shocks(h, centres, phi.ravel(), jnp.full(phi.size, typical_h(state)))


def trade(
    shocks: Shocks, spikes: Spikes | None, seen: Array, uniforms: Array, *, parallel: bool = False
) -> tuple[Array, Array | None, Array]:
    """The change of h, the new factors, and the log odds, less likelihood and h's prior."""
    length, count = shocks.h.shape
    patterns, chances = _patterns(count, spikes is not None)
    columns, offsets = jnp.asarray(patterns)[choose(jnp.asarray(chances), uniforms[0])].T
    factors = None if spikes is None else spikes.factors
    before = _appeal(shocks.h, shocks.typical, factors, columns, offsets)
    origin = choose(before, uniforms[1])
    times, marks, kinds = origin + offsets, uniforms[2:][:SITES], uniforms[2 + SITES :][:SITES]
    at_time = (jnp.arange(length)[:, None] == times).T
    is_h = at_time[:, :, None] & (columns[:, None, None] == jnp.arange(count))
    size = choose(jnp.asarray(_SIZES), uniforms[2 + 2 * SITES])
    change, odds = _flip_h(
        shocks, is_h, _ABOVE + size * np.log(16), marks, kinds, parallel=parallel
    )
    if spikes is not None:
        is_outlier = at_time & (columns == _OUTLIER)[:, None] & seen
        factors, gain = _flip_outliers(spikes, is_outlier, size, marks)
        odds += gain
    after = _appeal(shocks.h + change, shocks.typical, factors, columns, offsets)
    return change, factors, odds + jnp.log(after[origin] / before[origin])


def _flip_h(
    shocks: Shocks, sites: Array, above: Array, marks: Array, kinds: Array, *, parallel: bool
) -> tuple[Array, Array]:
    def at_sites(values: Array) -> Array:
        return jnp.sum(jnp.where(sites, values, 0), axis=(1, 2))

    def spread(values: Array) -> Array:
        return jnp.sum(jnp.where(sites, values[:, None, None], 0), axis=0)

    old, centres, typical = map(at_sites, (shocks.h, shocks.centres, shocks.typical))
    is_shock, logistic = kinds < _chance_of_shock(old, typical), log(marks / (1 - marks))
    new = jnp.where(is_shock, typical + above, centres) + logistic * jnp.where(
        is_shock, _SPREAD, _CALM_SPREAD
    )

    factors = jnp.where(spread(is_shock.astype(float)) > 0, 0, shocks.phi)
    change = recurrence(factors, spread(new - old), parallel=parallel)
    pushed = shocks.phi * jnp.pad(change[:-1], ((1, 0), (0, 0)))
    new = old + at_sites(change)
    there = _log_proposal(new, old, centres + at_sites(pushed), typical, above)
    back = _log_proposal(old, new, centres, typical, above)
    return change, jnp.sum(jnp.where(sites.any(axis=(1, 2)), back - there, 0))


def _flip_outliers(spikes: Spikes, sites: Array, size: Array, marks: Array) -> tuple[Array, Array]:
    """The new factors, and the odds of their prior and their proposal."""
    prior, choices = spikes.probabilities[1:], jnp.asarray(spikes.choices[1:], float)
    chances = (1 - _OF_THAT_SIZE) * prior / prior.sum()
    chances += _OF_THAT_SIZE * (jnp.arange(len(prior)) == size) * (prior > 0)
    chances /= chances.sum()
    old = jnp.sum(jnp.where(sites, spikes.factors, 0), axis=1)
    is_new = old == 1
    drawn = jax.vmap(functools.partial(choose, chances))(marks)
    picked = jnp.where(is_new, drawn, jnp.argmin(jnp.abs(old[:, None] - choices), axis=1))
    gains = jnp.log(prior[picked] / chances[picked] / spikes.probabilities[0])
    new = jnp.sum(jnp.where(sites, jnp.where(is_new, choices[drawn], 1)[:, None], 0), axis=0)
    odds = jnp.sum(jnp.where(sites.any(axis=1), jnp.where(is_new, gains, -gains), 0))
    return jnp.where(sites.any(axis=0), new, spikes.factors), odds


def _chance_of_shock(old: Array, typical: Array) -> Array:
    return _FLIPS - (2 * _FLIPS - 1) * presence(old, typical)


def _log_proposal(h: Array, old: Array, centre: Array, typical: Array, above: Array) -> Array:
    def logistic(middle: Array, scale: float) -> Array:
        return (h - middle) / scale - 2 * softplus((h - middle) / scale) - np.log(scale)

    chance = _chance_of_shock(old, typical)
    return jnp.logaddexp(
        log(chance) + logistic(typical + above, _SPREAD),
        log(1 - chance) + logistic(centre, _CALM_SPREAD),
    )


def _appeal(
    h: Array, typical: Array, factors: Array | None, columns: Array, offsets: Array
) -> Array:
    """The chance of each time as the pattern's origin: high where one of its two readings holds.

    One reading is its outliers, or else its first site. The other is the rest.
    """
    length = len(h)
    outliers = jnp.zeros(length) if factors is None else factors > 1
    # The columns at `_UNUSED` and `_OUTLIER` come last.
    table = jnp.vstack([presence(h, typical).T, jnp.zeros(length), outliers])
    times = jnp.arange(length) + offsets[:, None]
    present = jnp.where((times >= 0) & (times < length), table[columns[:, None], times], 0)
    is_first = (columns == _OUTLIER) | (jnp.arange(SITES) == 0)
    readings = is_first, ~is_first & (columns != _UNUSED)
    holds = [own.any() * jnp.where(own[:, None], present, 1).prod(axis=0) for own in readings]
    weights = holds[0] + holds[1] + 0.3 / length
    return weights / weights.sum()


@functools.cache
def _patterns(count: int, has_outliers: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each as its sites' (column, offset), with the chance that it is picked."""
    kinds, gaps, spike = range(count), (1, 2, 3, 4, 6, 9), (_OUTLIER, 0)
    others = [(a, b) for a, b in itertools.permutations(kinds, 2)]
    families = [
        [[(a, 0)] for a in kinds],
        [[(a, 0), (a, gap)] for a in kinds for gap in (1, 1, *gaps)],
        [[(a, 0), (b, gap)] for a, b in others for gap in (0, *gaps)],
        [[(a, 0), (b, -gap), (b, gap)] for a, b in others for gap in gaps],
    ]
    if has_outliers:
        families += [
            [[spike, (a, 0), (a, 1)] for a in kinds],
            [[spike, (a, gap)] for a in kinds for gap in (0, 1)],
            [[spike, (_OUTLIER, 1), (a, 0), (a, gap)] for a in kinds for gap in (1, 2, 2)]
            + [[spike, (_OUTLIER, 1), (_OUTLIER, 2), (a, 0), (a, 3)] for a in kinds],
        ]
    families = [family for family in families if family]
    padded = [[*p, *[(_UNUSED, 0)] * (SITES - len(p))] for family in families for p in family]
    chances = [1 / len(family) / len(families) for family in families for _ in family]
    return np.array(padded), np.array(chances)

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
from jax import Array, lax

from dspjax.elementary import log, softplus
from dspjax.moves.joint_sites import Spikes
from dspjax.moves.reshapes import choose, presence, typical_h
from dspjax.priors.base import PriorState

SITES = 4
_OUTLIER, _UNUSED = -1, -2
_ABOVE, _SPREAD, _CALM_SPREAD = 1.0, 1.2, 2.0
"""A new h is logistic: for a shock, this far above a typical step's. Then the two scales."""
_FLIPS = 0.9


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
    shocks: Shocks, spikes: Spikes | None, seen: Array, uniforms: Array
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
    change, odds = _flip_h(shocks, is_h, marks, kinds)
    if spikes is not None:
        is_outlier = at_time & (columns == _OUTLIER)[:, None] & seen
        factors, gain = _flip_outliers(spikes, is_outlier, marks)
        odds += gain
    after = _appeal(shocks.h + change, shocks.typical, factors, columns, offsets)
    return change, factors, odds + jnp.log(after[origin] / before[origin])


def _flip_h(shocks: Shocks, sites: Array, marks: Array, kinds: Array) -> tuple[Array, Array]:
    def at_sites(values: Array) -> Array:
        return jnp.sum(jnp.where(sites, values, 0), axis=(1, 2))

    def spread(values: Array) -> Array:
        return jnp.sum(jnp.where(sites, values[:, None, None], 0), axis=0)

    old, centres, typical = map(at_sites, (shocks.h, shocks.centres, shocks.typical))
    is_shock, logistic = kinds < _chance_of_shock(old, typical), log(marks / (1 - marks))
    new = jnp.where(is_shock, typical + _ABOVE, centres) + logistic * jnp.where(
        is_shock, _SPREAD, _CALM_SPREAD
    )

    def forward(change: Array, point: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        pushed = shocks.phi * change
        change = jnp.where(point[0] > 0, 0, pushed) + point[1]
        return change, (change, pushed)

    points = spread(is_shock.astype(float)), spread(new - old)
    change, pushed = lax.scan(forward, jnp.zeros_like(shocks.phi), points)[1]
    new = old + at_sites(change)
    there = _log_proposal(new, old, centres + at_sites(pushed), typical)
    back = _log_proposal(old, new, centres, typical)
    return change, jnp.sum(jnp.where(sites.any(axis=(1, 2)), back - there, 0))


def _flip_outliers(spikes: Spikes, sites: Array, marks: Array) -> tuple[Array, Array]:
    """A new one is drawn from the prior of an outlier, so only the odds of having one are left."""
    rate = spikes.probabilities[1:].sum()
    choices = jax.vmap(functools.partial(choose, spikes.probabilities[1:] / rate))(marks)
    drawn = jnp.sum(jnp.where(sites, jnp.asarray(spikes.choices)[1 + choices, None], 0), axis=0)
    factors = jnp.where(sites.any(axis=0), jnp.where(spikes.factors > 1, 1, drawn), spikes.factors)
    gained = jnp.sum(factors > 1) - jnp.sum(spikes.factors > 1)
    return factors, gained * jnp.log(rate / spikes.probabilities[0])


def _chance_of_shock(old: Array, typical: Array) -> Array:
    return _FLIPS - (2 * _FLIPS - 1) * presence(old, typical)


def _log_proposal(h: Array, old: Array, centre: Array, typical: Array) -> Array:
    def logistic(middle: Array, scale: float) -> Array:
        return (h - middle) / scale - 2 * softplus((h - middle) / scale) - np.log(scale)

    chance = _chance_of_shock(old, typical)
    return jnp.logaddexp(
        log(chance) + logistic(typical + _ABOVE, _SPREAD),
        log(1 - chance) + logistic(centre, _CALM_SPREAD),
    )


def _appeal(
    h: Array, typical: Array, factors: Array | None, columns: Array, offsets: Array
) -> Array:
    """The chance of each time as the pattern's origin: by how many of its sites would be on."""
    length = len(h)
    outliers = jnp.zeros(length) if factors is None else factors > 1
    # The columns at `_UNUSED` and `_OUTLIER` come last.
    table = jnp.vstack([presence(h, typical).T, jnp.zeros(length), outliers])
    times = jnp.arange(length) + offsets[:, None]
    present = jnp.where((times >= 0) & (times < length), table[columns[:, None], times], 0)
    weights = present.sum(axis=0) ** 2 + 0.3 / length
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
            [[spike, (_OUTLIER, 1), (a, 0), (a, gap)] for a in kinds for gap in (1, 2, 2)],
        ]
    families = [family for family in families if family]
    padded = [[*p, *[(_UNUSED, 0)] * (SITES - len(p))] for family in families for p in family]
    chances = [1 / len(family) / len(families) for family in families for _ in family]
    return np.array(padded), np.array(chances)

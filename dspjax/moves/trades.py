"""Proposals that trade one account of the data for another: a level shock for a slope's, say.

One site at a time, a chain would have to pass through a state that has both accounts or neither.
So a trade flips a few sites at once, in one of a fixed set of patterns. An h is most often drawn as
a shock's if it was calm, and from near its prior if it was not, and the later h follow it as phi
has them do.
"""

import functools
import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.compilation import apart
from dspjax.elementary import log
from dspjax.moves import parameters
from dspjax.moves.flips import flip
from dspjax.moves.metropolis import select
from dspjax.moves.shocks import choose, log_logistic, presence, typical_h
from dspjax.moves.target import Position, Target
from dspjax.priors.base import PriorState
from dspjax.random.variates import uniform
from dspjax.statespace.filters import Filters

__all__ = ["flip", "trade"]

SITES, _UNUSED = 3, -1
_GAPS = 1, 2, 3, 4, 6, 9
_ABOVE, _SPREAD, _CALM_SPREAD = 1.0, 1.2, 2.0
"""A new h is logistic: for a shock, this far above a typical shock's. Then the two scales."""
_FLIPS, _WITH_A_JUMP = 0.9, 0.2
_SIZES = np.array([0.55, 0.25, 0.2])
"""A trade is for shocks of one size, or 4 or 16 times that, with these chances."""


class Shocks(NamedTuple):
    """A column for each kind of shock."""

    h: Array
    centres: Array
    """Of the prior of each h, given the one before."""
    phi: Array
    typical: Array
    """The h of a shock that is about one typical change in y."""


def trade(key: Array, target: Target, position: Position) -> tuple[Position, Array]:
    """Some trades also change a parameter, so that a background can give way to a shock."""
    choice_key, site_key, jump_key = jax.random.split(key, 3)
    of_pattern, of_origin, of_size, of_jump = uniform(choice_key, (4,))
    priors = [position.priors[i] for i in target.local]
    shocks = jax.tree.map(lambda *parts: jnp.hstack(parts), *map(_as_shocks, priors))
    length, count = shocks.h.shape
    patterns, chances = _patterns(count)
    columns, offsets = jnp.asarray(patterns)[jnp.sum(np.cumsum(chances)[:-1] < of_pattern)].T
    before = _appeal(shocks.h, shocks.typical, columns, offsets)
    origin = choose(before, of_origin)
    at_time = (jnp.arange(length)[:, None] == origin + offsets).T & target.free
    is_h = at_time[:, :, None] & (columns[:, None, None] == jnp.arange(count))
    above = _ABOVE + jnp.sum(np.cumsum(_SIZES)[:-1] < of_size) * np.log(16)
    change, log_ratio = _flip_h(site_key, shocks, is_h, above, target.filters)
    change *= target.free[:, None]
    after = _appeal(shocks.h + change, shocks.typical, columns, offsets)
    parts = jnp.split(change, np.cumsum([prior.mu.size for prior in priors])[:-1], axis=1)
    for i, prior, part in zip(target.local, priors, parts, strict=True):
        position = position.with_prior(i, h=prior.h + part.reshape(prior.h.shape))
    if parameters.sds_among(target, position).any():
        jumped, _ = parameters.jump(jump_key, target, position)
        position = select(of_jump < _WITH_A_JUMP, jumped, position)
    return position, log_ratio + jnp.log(after[origin] / before[origin])


def _as_shocks(state: PriorState) -> Shocks:
    phi = jnp.zeros_like(state.mu) if state.phi is None else state.phi
    h, centres = (
        part.reshape(len(part), -1)
        for part in (state.h, state.mu + phi * (state.previous - state.mu))
    )
    return Shocks(h, centres, phi.ravel(), jnp.full(phi.size, typical_h(state)))


def _flip_h(
    key: Array, shocks: Shocks, sites: Array, above: Array, filters: Filters
) -> tuple[Array, Array]:
    def at_sites(values: Array) -> Array:
        return jnp.sum(jnp.where(sites, values, 0), axis=(1, 2))

    def spread(values: Array) -> Array:
        return jnp.sum(jnp.where(sites, values[:, None, None], 0), axis=0)

    marks, kinds = uniform(key, (2, SITES))
    old, centres, typical = map(at_sites, (shocks.h, shocks.centres, shocks.typical))
    is_shock, logistic = kinds < _chance_of_shock(old, typical), log(marks / (1 - marks))
    new = jnp.where(is_shock, typical + above, centres) + logistic * jnp.where(
        is_shock, _SPREAD, _CALM_SPREAD
    )

    factors = jnp.where(spread(is_shock.astype(float)) > 0, 0, shocks.phi)
    change = filters.recurrence(factors, spread(new - old))
    pushed = shocks.phi * jnp.pad(change[:-1], ((1, 0), (0, 0)))
    new = old + at_sites(change)
    there = _log_proposal(new, old, centres + at_sites(pushed), typical, above)
    back = _log_proposal(old, new, centres, typical, above)
    return change, jnp.sum(jnp.where(sites.any(axis=(1, 2)), back - there, 0))


def _chance_of_shock(old: Array, typical: Array) -> Array:
    return _FLIPS - (2 * _FLIPS - 1) * presence(old, typical)


def _log_proposal(
    h: Array, old: Array, centre: Array, typical: Array, above: Array | float
) -> Array:
    chance = _chance_of_shock(old, typical)
    return jnp.logaddexp(
        log(chance) + log_logistic(h - typical - above, _SPREAD),
        log(1 - chance) + log_logistic(h - centre, _CALM_SPREAD),
    )


def _appeal(h: Array, typical: Array, columns: Array, offsets: Array) -> Array:
    """The chance of each time as the pattern's origin: high where one of its two accounts holds.

    One account is its first site, and the other is the rest.
    """
    length, margin = len(h), max(_GAPS)
    table = jnp.pad(apart(presence(h, typical)).T, ((0, 0), (margin, margin)))
    first, *rest = (
        jnp.where(column == _UNUSED, 1, lax.dynamic_slice_in_dim(table[column], start, length))
        for column, start in zip(columns, margin + offsets, strict=True)
    )
    weights = first + (columns[1] != _UNUSED) * math.prod(rest) + 0.3 / length
    return weights / weights.sum()


@functools.cache
def _patterns(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each as its sites' (column, offset), with the chance that it is picked."""
    kinds, gaps = range(count), _GAPS
    others = [(a, b) for a, b in itertools.permutations(kinds, 2)]
    families = [
        [[(a, 0)] for a in kinds],
        [[(a, 0), (a, gap)] for a in kinds for gap in (1, 1, *gaps)],
        [[(a, 0), (b, gap)] for a, b in others for gap in (0, *gaps)],
        [[(a, 0), (b, -gap), (b, gap)] for a, b in others for gap in gaps],
    ]
    families = [family for family in families if family]
    padded = [[*p, *[(_UNUSED, 0)] * (SITES - len(p))] for family in families for p in family]
    chances = [1 / len(family) / len(families) for family in families for _ in family]
    return np.array(padded), np.array(chances)

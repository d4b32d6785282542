"""A proposal that explains a short run of odd points afresh: as outliers, or as the path's jumps.

An account says where the path runs: through the points, or level with the point before them or with
the one after. That suggests a size for each outlier and for each shock. Both are drawn near those
sizes whatever they were, so one proposal can cross from any account to any other.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from dspjax.elementary import log
from dspjax.moves.shocks import choose, log_logistic, presence, typical_h
from dspjax.moves.target import Position, Spikes, Target
from dspjax.random.variates import uniform
from dspjax.statespace.filters import system_of

_LONGEST = 5
_SITES = np.arange(_LONGEST + 1)
"""The run, and the point after it."""
_ACCOUNTS = np.array([0.5, 0.25, 0.25])
_SPREAD, _CALM_SPREAD = 1.0, 2.0


def run(key: Array, target: Target, position: Position) -> tuple[Position, Array]:
    """The shocks are those of the first series of h."""
    state, spikes = position.priors[target.local[0]], target.spikes_at(position)
    assert spikes is not None
    system, length, free = system_of(target.problem(position)), target.length, target.free
    values, precisions, seen = (
        system.values,
        system.precisions * spikes.factors**2,
        system.precisions > 0,
    )
    h, mu = state.h.reshape(length, -1)[:, 0], state.mu.ravel()[0]
    choice_key, site_key = jax.random.split(key)
    of_size, of_start, of_phi, of_account = uniform(choice_key, (4,))
    marks, kinds, picks = uniform(site_key, (3, len(_SITES)))
    size = 1 + (_LONGEST * of_size**1.5).astype(int)
    start = choose(_appeal(values, seen, size), of_start)
    # Some priors have h fall back at once after a shock, so half of the proposals do.
    phi = 0.0 if state.phi is None else jnp.where(of_phi < 0.5, state.phi.ravel()[0], 0)

    def near(series: Array, lag: int = 0) -> Array:
        return series[jnp.clip(start + _SITES - lag, 0, length - 1)]

    def spread(own: Array) -> Array:
        padded = lax.dynamic_update_slice_in_dim(jnp.zeros(length + len(own)), own, start, 0)
        return padded[:length]

    def centres(h: Array) -> Array:
        return mu + phi * jnp.where(start + _SITES > 0, near(h, 1) - mu, 0)

    movable = near(free) & (start + _SITES < length)
    has_h, has_factor = movable & (size >= _SITES), movable & (size > _SITES) & near(seen)
    own, before = near(values), near(values, 1)
    paths = jnp.stack([own, *(jnp.where(size > _SITES, x, own) for x in (before[0], own[size]))])
    jumps = jnp.diff(paths, axis=1, prepend=jnp.full((3, 1), before[0]))
    sizes = log(jnp.where(near(seen) & near(seen, 1), jumps**2, 0) + jnp.exp(mu))
    shock_chances = 0.02 + 0.96 * presence(sizes, typical_h(state) + 2)
    factor_chances = _factor_chances(spikes, (own - paths) ** 2 * near(precisions))

    def log_proposal(h: Array, factors: Array) -> Array:
        shock = log(shock_chances) + log_logistic(near(h) - sizes, _SPREAD)
        calm = log(1 - shock_chances) + log_logistic(near(h) - centres(h), _CALM_SPREAD)
        is_chosen = jnp.abs(near(factors)[:, None] / spikes.choices - 1) < 0.5
        of_factors = log(jnp.sum(jnp.where(is_chosen, factor_chances, 0), axis=-1))
        terms = jnp.where(has_h, jnp.logaddexp(shock, calm), 0)
        terms += jnp.where(has_factor, of_factors, 0)
        prior = jnp.sum(jnp.where(is_chosen, spikes.probabilities, 0), axis=-1)
        total = logsumexp(terms.sum(axis=1) + np.log(_ACCOUNTS))
        return total - jnp.sum(jnp.where(has_factor, log(prior), 0))

    account = jnp.sum(np.cumsum(_ACCOUNTS)[:-1] < of_account)
    is_shock, noise = has_h & (kinds < shock_chances[account]), log(marks / (1 - marks))
    aims = jnp.where(is_shock, sizes[account] + _SPREAD * noise, centres(h) + _CALM_SPREAD * noise)
    pushes = spread(jnp.where(has_h, aims - near(h), 0))
    follows = jnp.where((spread(1.0 * is_shock) > 0) | ~free, 0, phi)
    change = target.filters.recurrence(follows, pushes)
    drawn = jnp.asarray(spikes.choices)[jax.vmap(choose)(factor_chances[account], picks)]
    factors = spread(jnp.where(has_factor, drawn, 0))
    factors = jnp.where(factors > 0, factors, spikes.factors)
    log_ratio = log_proposal(h, spikes.factors) - log_proposal(h + change, factors)
    columns = change[:, None] * (np.arange(state.mu.size) == 0)
    moved = position.with_prior(target.local[0], h=state.h + columns.reshape(state.h.shape))
    return moved._replace(factors=factors), log_ratio


def _appeal(values: Array, seen: Array, size: Array) -> Array:
    """The chance of each start: high where the data jump at both ends. Beyond them, they may."""
    jumps = jnp.where(seen[1:] & seen[:-1], jnp.diff(values) ** 2, 0)
    jumps = jnp.pad(jumps, (1, _LONGEST), constant_values=jnp.inf)
    ends = lax.dynamic_slice_in_dim(jumps, size, len(values))
    weights = jnp.nan_to_num(jnp.minimum(jumps[: len(values)], ends), posinf=0) ** 2
    weights += jnp.finfo(weights.dtype).tiny ** 0.5
    return weights / weights.sum()


def _factor_chances(spikes: Spikes, squares: Array) -> Array:
    """Each factor's posterior given a squared residual, which is itself in doubt."""
    variances = spikes.choices**2 + 2
    log_weights = (
        log(spikes.probabilities) - (np.log(variances) + squares[..., None] / variances) / 2
    )
    return 0.95 * jax.nn.softmax(log_weights) + 0.05 * spikes.probabilities

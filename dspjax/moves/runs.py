"""A proposal that explains a short run of odd points afresh: as outliers, or as a path's jumps.

An account says where the path (the level of y) lies during the run: through the points, or level
with the point before them, or level with the one after. Each account suggests a size for every
outlier and every shock (a jump of the path). The outliers' factors on the noise's sd and the
shocks' log variances h are drawn near those sizes whatever their old values, so one proposal can
cross from any account to any other. y must be a single series.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from dspjax.elementary import log
from dspjax.filters.filters import system_of
from dspjax.moves.shocks import choose, log_logistic, presence, typical_h
from dspjax.moves.target import Position, Spikes, Target
from dspjax.random.variates import uniform

_LONGEST = 5
"""The most points in a run."""
_SITES = np.arange(_LONGEST + 1)
"""The sites: the offsets of the longest run's points, and of the point after it."""
_ACCOUNTS = np.array([0.5, 0.25, 0.25])
"""The probabilities of the three accounts."""
_SHOCK_SCALE, _CALM_SCALE = 1.0, 2.0
"""The scales of the logistic distributions of a new h, for a shock and for a calm time."""


def run(key: Array, target: Target, position: Position) -> tuple[Position, Array]:
    """Propose new outliers for one run, and new shocks in the first prior's first series."""
    state, spikes = position.priors[target.local[0]], target.spikes_at(position)
    assert spikes is not None
    system, length, free = system_of(target.problem(position)), target.length, target.free
    values, seen = system.values, system.precisions > 0
    precisions = system.precisions * spikes.factors**2  # as if there were no outliers
    h, mu = state.h.reshape(length, -1)[:, 0], state.mu.ravel()[0]
    choice_key, site_key = jax.random.split(key)
    of_size, of_start, of_phi, of_account = uniform(choice_key, (4,))
    marks, kinds, picks = uniform(site_key, (3, len(_SITES)))
    size = 1 + (_LONGEST * of_size**1.5).astype(int)
    start = choose(_start_chances(values, seen, size), of_start)
    # Some priors have h fall back at once after a shock, so half of the proposals do.
    phi = 0.0 if state.phi is None else jnp.where(of_phi < 0.5, state.phi.ravel()[0], 0)

    def near(series: Array, lag: int = 0) -> Array:
        """Return the series at the sites, or `lag` times before them."""
        return series[jnp.clip(start + _SITES - lag, 0, length - 1)]

    def spread(own: Array) -> Array:
        """Return a series that has these values at the sites, and zeros elsewhere."""
        padded = lax.dynamic_update_slice_in_dim(jnp.zeros(length + len(own)), own, start, 0)
        return padded[:length]

    def centres(h: Array) -> Array:
        """Return the prior mean of h at each site, given the h before it."""
        return mu + phi * jnp.where(start + _SITES > 0, near(h, 1) - mu, 0)

    # What each account suggests: a row for each, and a column for each site.
    movable = near(free) & (start + _SITES < length)
    has_h, has_factor = movable & (size >= _SITES), movable & (size > _SITES) & near(seen)
    own, before = near(values), near(values, 1)
    paths = jnp.stack([own, *(jnp.where(size > _SITES, x, own) for x in (before[0], own[size]))])
    jumps = jnp.diff(paths, axis=1, prepend=jnp.full((3, 1), before[0]))
    sizes = log(jnp.where(near(seen) & near(seen, 1), jumps**2, 0) + jnp.exp(mu))
    shock_chances = 0.02 + 0.96 * presence(sizes, typical_h(state) + 2)
    factor_chances = _factor_chances(spikes, (own - paths) ** 2 * near(precisions))

    def log_proposal(h: Array, factors: Array) -> Array:
        """Return the log density of proposing h and the factors, less the factors' log prior."""
        shock = log(shock_chances) + log_logistic(near(h) - sizes, _SHOCK_SCALE)
        calm = log(1 - shock_chances) + log_logistic(near(h) - centres(h), _CALM_SCALE)
        is_chosen = jnp.abs(near(factors)[:, None] / spikes.choices - 1) < 0.5
        of_factors = log(jnp.sum(jnp.where(is_chosen, factor_chances, 0), axis=-1))
        terms = jnp.where(has_h, jnp.logaddexp(shock, calm), 0)
        terms += jnp.where(has_factor, of_factors, 0)
        prior = jnp.sum(jnp.where(is_chosen, spikes.probabilities, 0), axis=-1)
        total = logsumexp(terms.sum(axis=1) + np.log(_ACCOUNTS))
        return total - jnp.sum(jnp.where(has_factor, log(prior), 0))

    account = jnp.sum(np.cumsum(_ACCOUNTS)[:-1] < of_account)
    is_shock, noise = has_h & (kinds < shock_chances[account]), log(marks / (1 - marks))
    of_shock, of_calm = sizes[account] + _SHOCK_SCALE * noise, centres(h) + _CALM_SCALE * noise
    aims = jnp.where(is_shock, of_shock, of_calm)
    pushes = spread(jnp.where(has_h, aims - near(h), 0))
    # A change in h carries on to later times at the rate phi, as far as the next new shock.
    follows = jnp.where((spread(1.0 * is_shock) > 0) | ~free, 0, phi)
    change = target.filters.recurrence(follows, pushes)
    drawn = jnp.asarray(spikes.choices)[jax.vmap(choose)(factor_chances[account], picks)]
    factors = spread(jnp.where(has_factor, drawn, 0))
    factors = jnp.where(factors > 0, factors, spikes.factors)
    log_ratio = log_proposal(h, spikes.factors) - log_proposal(h + change, factors)
    columns = change[:, None] * (np.arange(state.mu.size) == 0)
    moved = position.with_prior(target.local[0], h=state.h + columns.reshape(state.h.shape))
    return moved._replace(factors=factors), log_ratio


def _start_chances(values: Array, seen: Array, size: Array) -> Array:
    """Return the probability that the run starts at each time.

    It is high where the data jump at both of the run's ends. An end of the series counts as a jump.
    """
    jumps = jnp.where(seen[1:] & seen[:-1], jnp.diff(values) ** 2, 0)
    jumps = jnp.pad(jumps, (1, _LONGEST), constant_values=jnp.inf)
    ends = lax.dynamic_slice_in_dim(jumps, size, len(values))
    weights = jnp.nan_to_num(jnp.minimum(jumps[: len(values)], ends), posinf=0) ** 2
    weights += jnp.finfo(weights.dtype).tiny ** 0.5
    return weights / weights.sum()


def _factor_chances(spikes: Spikes, squares: Array) -> Array:
    """Return the posterior of a factor given a squared standardised residual, a little flattened.

    The added variance of 2 allows for error in the account's path.
    """
    variances = spikes.choices**2 + 2
    log_weights = (
        log(spikes.probabilities) - (np.log(variances) + squares[..., None] / variances) / 2
    )
    return 0.95 * jax.nn.softmax(log_weights) + 0.05 * spikes.probabilities

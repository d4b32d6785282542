"""The draws of a fit, carried over a few new points by importance resampling.

Each draw is extended several times over the new points. The log variances of its innovations and of
its noise are drawn from the prior, and then its states are drawn given the points. One extension is
picked in proportion to its importance weight, and the mean of those weights is the draw's weight.
Each chain is resampled with its draws kept in order, so that R-hat and the effective sample size
see what has been lost.

An extension is "blind" if its states too come from the prior, and so ignore the new points.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from dspjax.filters.filters import Filters
from dspjax.filters.system import Draw, integrate, split, stack
from dspjax.mcmc.loop import in_user_units
from dspjax.models.base import Recorded
from dspjax.models.one_series import OneSeries
from dspjax.models.sweep.problems import blocks_of
from dspjax.models.sweep.state import State
from dspjax.posterior import conversion
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.future import posterior_shape, simulate
from dspjax.terms.base import with_calibration
from dspjax.terms.samplers import TermSampler
from dspjax.terms.state import TermState

_EXTENSIONS = 8
_BLIND_SHARE = 0.2
"""This share of the extensions ignores the new points, as in defensive importance sampling."""
_LEAST_EFFECTIVE_SHARE = 0.2
"""The weights' effective sample size must exceed this share of each chain's draws."""


def carried_over(
    fit: Fit, old: OneSeries, ahead: OneSeries, seed: int
) -> dict[str, np.ndarray] | None:
    """Return each variable's draws for the longer series, or None if the weights degenerate.

    `old` is the model of the fit, and `ahead` is that model over the new points alone.
    """
    shape = posterior_shape(fit)
    # Each term is to record its last state at the last of the new times.
    ahead = ahead.replace(
        components=tuple(with_calibration(term, last=-1) for term in ahead.components)
    )
    batches = list(simulate(_extend, fit, old, ahead, seed, paths=_EXTENSIONS))
    logs, added = jax.tree.map(lambda *parts: np.concatenate(parts), *batches)
    logs = logs.reshape(shape)
    weights = np.exp(logs - logs.max())
    least_effective = _LEAST_EFFECTIVE_SHARE * shape[1]
    if not np.all(weights.sum(axis=1) ** 2 > least_effective * np.sum(weights**2, axis=1)):
        return None
    rng = np.random.default_rng(seed)
    rows = np.arange(shape[0])[:, None], np.array([_resampled(own, rng) for own in weights])
    before = conversion.draws_in(groups_of(fit), old)
    result = {name: draws[rows] for name, draws in before.items()}
    for name, values in added.items():
        variable = ahead.variables[name]
        values = in_user_units(variable, values).reshape(*shape, *values.shape[1:])[rows]
        if "time" in variable.dims:
            values = np.concatenate([result[name], values], axis=2 + variable.dims.index("time"))
        result[name] = result[name] + values if name == "total_log_likelihood" else values
    return result


def _resampled(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the positions, in ascending order, that systematic resampling picks."""
    marks = (np.arange(len(weights)) + rng.uniform()) / len(weights)
    return np.minimum(np.searchsorted(np.cumsum(weights) / weights.sum(), marks), len(marks) - 1)


def _extend(ahead: OneSeries, draw: Recorded, keys: Array) -> tuple[Array, Recorded]:
    """Return the log of the total weight of a draw's extensions, and the picked one's values."""
    keys = jax.vmap(jax.random.split)(keys)
    states, logs = jax.vmap(lambda key: _propose(ahead, draw, key))(keys[:, 0])
    pick_key, noise_key, record_key = jax.random.split(keys[0, 1], 3)
    picked = jax.random.categorical(pick_key, logs)
    state = jax.tree.map(lambda leaf: leaf[picked], states).replace(model=ahead)
    values = ahead.record(state.refreshed(noise_key), record_key)
    renewed = {
        name: values[name]
        for name, variable in ahead.variables.items()
        if name in values and ("time" in variable.dims or variable.group == "sample_stats")
    }
    return logsumexp(logs), renewed


def _propose(ahead: OneSeries, draw: Recorded, key: Array) -> tuple[State, Array]:
    """Draw one extension, and return its state, without the model, and its log weight.

    The states are drawn as if the noise were normal, and the weight corrects for that. Some are
    drawn from the prior, which bounds the weights under heavy tails. For counts, all of them are.
    """
    prior_key, state_key, blind_key = jax.random.split(key, 3)
    state, noise = ahead.forecast(draw, prior_key), ahead.noise
    seen, log_weight = ~jnp.isnan(state.y), jnp.zeros(())
    if noise.standardises:
        precisions = jnp.where(seen, jnp.exp(-noise.log_variance(state.noise)), 0)
        is_blind = jax.random.bernoulli(blind_key, _BLIND_SHARE)
        state, log_marginal = _given_the_points(state, precisions, is_blind, state_key)
        normal = jnp.log(precisions) - precisions * (state.y - state.signal) ** 2
        # This is the log of the states' density given the points, over their prior density.
        log_ratio = jnp.sum(jnp.where(seen, normal, 0)) / 2 - log_marginal
        log_weight = -jnp.logaddexp(np.log(1 - _BLIND_SHARE) + log_ratio, np.log(_BLIND_SHARE))
    log_likelihoods = noise.log_likelihood(state.noise, state.y, state.signal)
    return state.replace(model=None), log_weight + jnp.sum(jnp.where(seen, log_likelihoods, 0))


def _given_the_points(
    state: State, precisions: Array, is_blind: Array, key: Array
) -> tuple[State, Array]:
    """Redraw the innovations given y, and return the state and the marginal log likelihood of y.

    Each term's first state and static coefficients are known from the old draw. So their part of
    the signal is taken from y, and what is left is smoothed from a first state of zero.
    `precisions` are the noise's. If `is_blind`, they are zeroed for the draw but not for the
    likelihood.
    """
    blocks, known, rest = [], [], jnp.nan_to_num(state.y)
    for (sampler, own), block in zip(state.pairs, blocks_of(state), strict=True):
        first, coefficients = sampler.first_state(own), sampler.coefficients(own)
        path = integrate(stack([block], rest, rest), first, 0 * block.variances)
        rest -= jnp.sum(block.loadings * path, 1) + jnp.sum(block.columns * coefficients, 1)
        known.append((path, first, coefficients))
        fixed = {"columns": block.columns[:, :0], "column_variances": coefficients[:0]}
        blocks.append(block.replace(initial_root=0 * block.initial_root, **fixed))
    system, (draw_key, own_key) = stack(blocks, rest, precisions), jax.random.split(key)
    drawn = Filters().draw_system(draw_key, system.replace(precisions=precisions * ~is_blind))
    parts = split(drawn, blocks)

    def with_draw(i: int, sampler: TermSampler, own: TermState) -> TermState:
        path, first, coefficients = known[i]
        whole = Draw(path + parts[i].states, parts[i].shocks, first, coefficients)
        return sampler.with_draw(own, whole, jax.random.fold_in(own_key, i))

    return state.map_components(with_draw).summed(), Filters().log_likelihood(system)

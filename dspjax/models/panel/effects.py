"""The step that draws a panel's static coefficients, with each series' own states integrated out.

The coefficient of series i on column j is common_j + deviation_ij. In units of the column's
"reach", which is the fixed scale of its priors,

    common_j ~ a regularised horseshoe across the columns
    deviation_ij ~ N(0, spread_j^2 tail_ig),   spread_j ~ half-Cauchy,   tail_ig ~ inverse gamma

where g is the group of column j, so a deviation is Student's t. A group is one predictor of a
regression, or all the columns of another term. A column of a shared term has no deviations, and one
of a series' own term has no common coefficient.

A series' columns pass through the Kalman filter of its "row", the sum of its own time-varying
terms. That leaves a normal log likelihood s . b - b' G b / 2 for its coefficients b, with a score s
and a Gram matrix G. Given every s and G, the common coefficients and all the deviations are one
exact joint draw. So the sampler mixes well whether the series are pooled strongly or weakly.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from dspjax.elementary import log, softplus
from dspjax.filters.filters import system_of
from dspjax.models.panel.state import Effects, PanelArrays, PanelState
from dspjax.models.sweep.problems import conditional
from dspjax.models.sweep.state import State
from dspjax.priors.horseshoe import Horseshoe, draw_scales
from dspjax.random.gamma import log_gamma
from dspjax.random.slice import slice_step
from dspjax.random.variates import log_cauchy_squares, normal
from dspjax.terms.samplers.blocks import horseshoe_factors
from dspjax.variables import Numbers

COMMON = Horseshoe(bound=3.0)
"""The prior across the common coefficients."""
SPREAD, FREEDOM = 0.2, 3.0
"""The scale of a spread's half-Cauchy prior, and the degrees of freedom of the deviations' t."""


def draw_effects(state: PanelState, key: Array) -> PanelState:
    """Draw the static coefficients and their priors' scales. The rows' states are left stale."""
    spread_key, tail_key, coefficient_key, scale_key = jax.random.split(key, 4)
    model, (grams, scores) = state.model, likelihoods(state, key)
    effects = draw_spreads(model, state.common.effects, grams, scores, spread_key)
    effects = draw_tails(model, effects, tail_key)
    effects = draw_coefficients(model, effects, grams, scores, coefficient_key)
    values = (effects.common / model.reach)[model.columns.is_common]
    scales = draw_scales(COMMON, effects.scales, values, scale_key)
    return state.with_common(effects=effects.replace(scales=scales))


def likelihoods(state: PanelState, key: Array) -> tuple[Array, Array]:
    """Return each series' Gram matrix (series, column, column) and its score (series, column)."""

    def one(row: State, series: Array, totals: Array, _: Array) -> tuple[Array, Array]:
        columns = jnp.hstack([part.columns_in(series) for part in state.model.parts])
        system = system_of(conditional(row, range(len(row.components)))(row)[0])
        # One pass of the filter whitens the columns, and the data with their static part put back.
        table = jnp.column_stack([system.values + columns @ totals, columns])
        errors = row.model.filters.whitened(system, table)
        gram = errors.T @ errors
        return gram[1:, 1:], gram[1:, 0]

    return state.across(one, key, jnp.arange(len(state.rows.y)), state.common.effects.totals)


def draw_spreads(
    model: PanelArrays, effects: Effects, grams: Array, scores: Array, key: Array
) -> Effects:
    """Slice-sample each column's spread, marginal over its deviations, then draw the deviations."""
    factors = model.reach**2 * jnp.exp(effects.log_tails[:, model.columns.group])

    def one(effects: Effects, j: Array) -> tuple[Effects, None]:
        spread_key, deviation_key = jax.random.split(jax.random.fold_in(key, j))
        information = grams[:, j, j]
        pull = scores[:, j] - jnp.sum(grams[:, j] * effects.totals, axis=1)
        pull += information * effects.deviations[:, j]

        def posterior_variances(log_spread: Array) -> tuple[Array, Array]:
            gains = 1 + (prior := jnp.exp(2 * log_spread) * factors[:, j]) * information
            return prior / gains, gains

        def log_density(value: Array) -> Array:
            (variances, gains), ratio = posterior_variances(value), value - np.log(SPREAD)
            return jnp.sum(pull**2 * variances - log(gains)) / 2 + ratio - softplus(2 * ratio)

        value = slice_step(spread_key, log_density, effects.log_spreads[j], width=6.0)
        variances = posterior_variances(value)[0]
        drawn = pull * variances + jnp.sqrt(variances) * normal(deviation_key, pull.shape)
        return effects.replace(
            log_spreads=effects.log_spreads.at[j].set(value),
            deviations=effects.deviations.at[:, j].set(drawn),
        ), None

    return lax.scan(one, effects, jnp.asarray(np.flatnonzero(model.columns.is_own)))[0]


def draw_tails(model: PanelArrays, effects: Effects, key: Array) -> Effects:
    """Draw the factors that make the deviations Student's t, which are inverse gamma."""
    columns = model.columns
    members = columns.is_own[:, None] * np.eye(effects.log_tails.shape[1])[columns.group]
    squares = (effects.deviations / model.reach / jnp.exp(effects.log_spreads)) ** 2 @ members
    shapes = jnp.broadcast_to((FREEDOM + members.sum(axis=0)) / 2, squares.shape)
    return effects.replace(log_tails=log((FREEDOM + squares) / 2) - log_gamma(key, shapes))


def draw_coefficients(
    model: PanelArrays, effects: Effects, grams: Array, scores: Array, key: Array
) -> Effects:
    """Draw the common coefficients with the deviations integrated out, and then the deviations."""
    common_key, deviation_key = jax.random.split(key)
    sds, identity = deviation_sds(model, effects), jnp.eye(scores.shape[1])
    stacked = jnp.concatenate([grams, scores[..., None]], axis=2)
    total = jnp.linalg.solve(identity + grams * sds[:, None] ** 2, stacked).sum(axis=0)
    common = _draw(total[:, :-1], total[:, -1], common_sds(model, effects), common_key)
    deviations = _draw(grams, scores - grams @ common, sds, deviation_key)
    return effects.replace(common=common, deviations=deviations)


def common_sds(model: PanelArrays, effects: Effects) -> Array:
    """Return the prior sd of each column's common coefficient, which is 0 if it has none."""
    sds = jnp.sqrt(horseshoe_factors(effects.scales))
    return jnp.zeros(len(model.reach)).at[model.columns.is_common].set(sds) * model.reach


def deviation_sds(model: PanelArrays, effects: Effects) -> Array:
    """Return the prior sds of the deviations (series, column), which are 0 for a shared column."""
    logs = effects.log_spreads + effects.log_tails[:, model.columns.group] / 2
    return model.columns.is_own * model.reach * jnp.exp(logs)


def starting(model: PanelArrays, totals: Numbers) -> Effects:
    """Split coefficients (series, column) into their mean and deviations, under default scales."""
    columns = model.columns
    common = jnp.mean(totals, axis=0) * columns.is_common
    return Effects(
        common=common,
        deviations=(totals - common) * columns.is_own,
        log_spreads=jnp.full(common.shape, np.log(SPREAD)),
        log_tails=jnp.zeros((len(totals), columns.group.max() + 1)),
        scales=COMMON.start(jnp.zeros(columns.is_common.sum()), anchor=0.0),
    )


def simulated(model: PanelArrays, key: Array) -> Effects:
    """Draw the static coefficients and their scales from the prior."""
    effects, keys = starting(model, model.guess), jax.random.split(key, 5)
    shapes = jnp.full(effects.log_tails.shape, FREEDOM / 2)
    ratios = model.columns.is_own * log_cauchy_squares(keys[0], effects.common.shape) / 2
    effects = effects.replace(
        log_spreads=effects.log_spreads + ratios,
        log_tails=jnp.log(shapes) - log_gamma(keys[1], shapes),
        scales=COMMON.simulate(keys[2], effects.scales.h.shape, anchor=0.0),
    )
    return effects.replace(
        common=common_sds(model, effects) * normal(keys[3], effects.common.shape),
        deviations=deviation_sds(model, effects) * normal(keys[4], effects.deviations.shape),
    )


def _draw(gram: Array, score: Array, sds: Array, key: Array) -> Array:
    """Draw coefficients that have this Gram matrix and score, under N(0, sds^2) priors.

    The diagonal is raised by a tiny share, so that rounding cannot break the Cholesky factor.
    """
    scaled, identity = sds[..., None] * gram * sds[..., None, :], jnp.eye(score.shape[-1])
    root = jnp.linalg.cholesky(scaled + identity * (1 + 1e3 * jnp.finfo(gram.dtype).eps * scaled))
    half = solve_triangular(root, (sds * score)[..., None], lower=True)
    half += normal(key, half.shape)
    return sds * solve_triangular(root, half, lower=True, trans="T")[..., 0]

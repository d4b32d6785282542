"""The steps that draw latent factors, given every series' loadings on them and its noise.

Alternate draws of the factors and the loadings would creep along two ridges of the posterior. A
factor can take on a multiple of another column while the loadings on that column make up for it.
And a factor's size trades against the scale of its path. `shear_factors` moves along the first
ridge, and `draw_factor_sizes` along the second.

A "pull" is the linear coefficient b of a normal log density b . x - x' P x / 2, so the mean is
inv(P) b.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from dspjax.models.factor.arrays import Factors, FactorState
from dspjax.models.rows import across
from dspjax.noise.base import Noise, NoiseState
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal
from dspjax.terms.samplers import PathSampler

SIZE_SHAPE = 0.25
"""A factor's squared size is gamma with this shape and mean 1, so an unneeded one can vanish."""


def draw_factors(state: FactorState, key: Array) -> FactorState:
    """Draw the factors' paths, which given the rest are normal and independent between times."""
    return with_new_factors(state, key)[0]


def with_new_factors(state: FactorState, key: Array) -> tuple[FactorState, Array]:
    """Draw the factors' paths, and return each time's log importance ratio too.

    That is the ratio of the draw's prior density to its conditional one, both given the variances.
    """
    paths, loadings = state.common.paths, loadings_of(state)
    (residuals, precisions), own = _residuals(state), _precisions(state)
    residuals += jnp.sum(loadings * paths, axis=2)
    weighted = loadings * precisions[..., None]
    gram = jnp.einsum("nta,ntb->tab", weighted, loadings) + own[..., None] * jnp.eye(own.shape[1])
    root, noise = jnp.linalg.cholesky(gram), normal(key, paths.shape)
    paths = _draw(root, jnp.einsum("nta,nt->ta", weighted, residuals), noise)
    ratios = jnp.log(own / jnp.diagonal(root, axis1=1, axis2=2) ** 2) + noise**2 - own * paths**2
    return state.with_common(paths=paths), ratios.sum(axis=1) / 2


def shear_factors(state: FactorState, key: Array) -> FactorState:
    """Add to each factor a mix of the other columns, and to the loadings on those a constant.

    The mix and the constants are drawn from their joint normal conditional. Each series' constants
    are integrated out by themselves, so the cost is linear in the number of series.
    """
    model, own = state.model, _precisions(state)
    multipliers, (length, count) = model.multipliers(state), own.shape
    start_variances = jax.vmap(lambda term, part: PathSampler(term).start_variances(part)[0])
    sds = jnp.sqrt(start_variances(model.rows.components[0], state.rows.components[0]))
    reach, width = multipliers * sds, sds.shape[1]

    def shear(j: Array, state: FactorState) -> FactorState:
        (part,), paths, column = state.rows.components, state.common.paths, width - count + j
        others = jnp.arange(width) != column
        columns, loading = model.columns(state) * others, loadings_of(state)[..., j]
        residuals, weights = _residuals(state)
        products = (columns[:, :, None] * columns[:, None]).reshape(length, -1)

        def gram(weights: Array) -> Array:
            return (weights @ products).reshape(*weights.shape[:-1], width, width)

        # In units of its prior sd, each constant has the mean that takes its first state to zero.
        roots = jnp.linalg.cholesky(
            reach[..., None] * gram(weights) * reach[:, None] + jnp.eye(width)
        )
        pulls = reach * ((weights * residuals) @ columns) - part.initial[:, 0] / sds
        links = reach[..., None] * gram(weights * loading)
        whitened = solve_triangular(
            roots, jnp.concatenate([links, pulls[..., None]], 2), lower=True
        )
        explained = jnp.einsum("nab,nac->bc", whitened, whitened)
        noise = normal(jax.random.fold_in(key, j), (len(sds) + 2, width))
        precision = gram(jnp.sum(weights * loading**2, axis=0) + own[:, j]) - explained[:-1, :-1]
        pull = (jnp.sum(weights * loading * residuals, axis=0) - own[:, j] * paths[:, j]) @ columns
        # An auxiliary N(0, 1) observation of the present mix keeps this proper under collinearity.
        root = jnp.linalg.cholesky(precision + jnp.eye(width))
        mix = _draw(root, pull - explained[:-1, -1] + noise[0], noise[1])
        constants = others * sds * _draw(roots, pulls - links @ mix, noise[2:])
        is_sound = jnp.isfinite(constants).all()  # Rounding can spoil the matrix in float32.
        mix, constants = jnp.where(is_sound, mix, 0), jnp.where(is_sound, constants, 0)[:, None]
        part = part.replace(beta=part.beta + constants, initial=part.initial + constants)
        state = state.replace(rows=state.rows.replace(components=(part,)))
        return state.with_common(paths=paths + (columns @ mix)[:, None] * (jnp.arange(count) == j))

    return lax.fori_loop(0, count, shear, state)


def draw_factor_sizes(state: FactorState, key: Array) -> FactorState:
    """Draw each factor's size given its path, and again given the product of the two.

    That interweaves the non-centred and the centred parametrisation (Yu and Meng, 2011).
    """
    factors, (residuals, precisions) = state.common, _residuals(state)
    parts, (own_key, product_key) = loadings_of(state) * factors.paths, jax.random.split(key)
    weighted = parts * precisions[..., None]
    gram = jnp.einsum("nta,ntb->ab", weighted, parts)
    pulls = jnp.einsum("nta,nt->a", weighted, residuals)

    def given_path(j: Array, changes: Array) -> Array:
        others = jnp.where(jnp.arange(len(changes)) == j, 0, jnp.expm1(changes))
        pull = pulls[j] - gram[j] @ others

        def log_density(change: Array) -> Array:
            fit = jnp.expm1(change) * (pull - gram[j, j] * jnp.expm1(change) / 2)
            return fit + log_size_prior(factors.log_sizes[j] + change)

        own = slice_step(jax.random.fold_in(own_key, j), log_density, changes[j], width=8.0)
        return changes.at[j].set(own)

    zeros = jnp.zeros_like(factors.log_sizes)
    log_sizes = factors.log_sizes + lax.fori_loop(0, len(zeros), given_path, zeros)
    squares = jnp.sum(_precisions(state) * factors.paths**2, axis=0)

    def given_product(change: Array) -> Array:
        fit = len(factors.paths) * change + squares * jnp.exp(-2 * change) / 2
        return log_size_prior(log_sizes + change) - fit

    change = slice_step(product_key, given_product, zeros, width=2.0)
    return state.with_common(paths=factors.paths * jnp.exp(-change), log_sizes=log_sizes + change)


def draw_factor_noise(state: FactorState, key: Array) -> FactorState:
    """Draw the variables of `factor_noise`, such as the factors' volatility, given the paths."""
    noise: Noise = state.model.factor_noise

    def update(own: NoiseState, path: Array, key: Array) -> NoiseState:
        return noise.update(own, path, jnp.zeros_like(path), key, lambda _: jnp.zeros(()))

    return state.with_common(noise=across(update, key, state.common.noise, state.common.paths.T))


def log_size_prior(log_size: Array) -> Array:
    """Return the log prior density of the log of a factor's size, up to a constant."""
    return SIZE_SHAPE * (2 * log_size - jnp.exp(2 * log_size))


def with_paths(noise: Noise, own: NoiseState, log_sizes: Array, length: int, key: Array) -> Factors:
    """Return factors whose paths are a new draw of their noise, which has the states `own`."""
    zeros = jnp.zeros(length)

    def draw(own: NoiseState, key: Array) -> tuple[Array, NoiseState]:
        path_key, rest_key = jax.random.split(key)
        path = noise.draw(own, zeros, path_key)
        return path, noise.refresh(own, path, zeros, rest_key)

    paths, own = jax.vmap(draw)(own, jax.random.split(key, len(log_sizes)))
    return Factors(paths=paths.T, log_sizes=log_sizes, noise=own)


def loadings_of(state: FactorState) -> Array:
    """Return the loadings on the factors' paths, with the sizes in, as (series, time, factor)."""
    count = state.common.paths.shape[1]
    return state.beta[..., -count:] * state.model.multipliers(state)[:, None, -count:]


def _residuals(state: FactorState) -> tuple[Array, Array]:
    """Return each series' residuals and their precisions, both of shape (series, time)."""
    rows = state.regressions
    values, precisions = jax.vmap(lambda row: row.pseudo_observations)(rows)
    return values - rows.signal, precisions


def _precisions(state: FactorState) -> Array:
    """Return the prior precisions of the factors' paths, of shape (time, factor)."""
    observe = jax.vmap(state.model.factor_noise.pseudo_observations)
    return observe(state.common.noise, state.common.paths.T).precisions.T


def _draw(root: Array, pull: Array, noise: Array) -> Array:
    """Turn standard normal `noise` into a draw with this pull and the precision root root'."""
    whitened = solve_triangular(root, pull[..., None], lower=True) + noise[..., None]
    return solve_triangular(root, whitened, lower=True, trans="T")[..., 0]

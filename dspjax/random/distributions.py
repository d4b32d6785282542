"""The distributions of a log variance eta, of that variance, and of its shrinkage factor.

    eta ~ Z(alpha, beta)        density  e^(alpha eta) (1 + e^eta)^-(alpha + beta) / B(alpha, beta)
    e^eta ~ IB(beta, alpha)     the inverted Beta
    1 / (1 + gamma e^eta) ~ TPB(beta, alpha, gamma)     the three-parameter Beta

As in Kowal, Matteson and Ruppert (2019), Z takes alpha first and the other two take beta first.
Arguments broadcast, and results have their dtype. With tiny shapes e^eta leaves the floating-point
range, so the last two samplers round to the nearest number inside the support. `z_sample` loses
nothing.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, PRNGKeyArray


def z_logpdf(
    x: ArrayLike, alpha: ArrayLike, beta: ArrayLike, *, loc: ArrayLike = 0, scale: ArrayLike = 1
) -> Array:
    """Return the log density of the Z distribution with these shapes, location and scale.

    Returns:
        The log density at each x, broadcast against the parameters.

    Examples:
        >>> round(float(dsp.random.z_logpdf(0.0, 0.5, 0.5)), 3)  # -log(2 pi)
        -1.838
    """
    check_positive(alpha=alpha, beta=beta, scale=scale)
    x, alpha, beta, loc, scale = _floats(x, alpha, beta, loc, scale)
    z = (x - loc) / scale
    kernel = alpha * jax.nn.log_sigmoid(z) + beta * jax.nn.log_sigmoid(-z)
    return kernel - log_beta_function(alpha, beta) - jnp.log(scale)


def z_sample(
    key: PRNGKeyArray,
    alpha: ArrayLike,
    beta: ArrayLike,
    shape: tuple[int, ...] = (),
    *,
    loc: ArrayLike = 0,
    scale: ArrayLike = 1,
) -> Array:
    """Draw from the Z distribution, which is that of the logit of a Beta(alpha, beta) variate.

    Returns:
        Draws of `shape`, broadcast against the parameters.

    Examples:
        >>> import jax
        >>> dsp.random.z_sample(jax.random.key(0), 0.5, 0.5, (3,)).shape
        (3,)
    """
    check_positive(alpha=alpha, beta=beta, scale=scale)
    alpha, beta, loc, scale = _floats(alpha, beta, loc, scale)
    shape = jnp.broadcast_shapes(shape, alpha.shape, beta.shape, loc.shape, scale.shape)
    shapes = jnp.stack([jnp.broadcast_to(alpha, shape), jnp.broadcast_to(beta, shape)])
    # Z is the log of a ratio of gammas. With tiny shapes the gammas themselves would underflow.
    log_gammas = jax.random.loggamma(key, shapes, dtype=shapes.dtype)
    return loc + scale * (log_gammas[0] - log_gammas[1])


def inverted_beta_logpdf(x: ArrayLike, beta: ArrayLike, alpha: ArrayLike) -> Array:
    """Return the log density of the inverted Beta distribution IB(beta, alpha).

    The density is proportional to x^(alpha - 1) (1 + x)^-(alpha + beta) on the open interval
    (0, inf). Outside it the result is -inf.

    Returns:
        The log density at each x, broadcast against the parameters.

    Examples:
        >>> round(float(dsp.random.inverted_beta_logpdf(1.0, 1.0, 1.0)), 3)  # log(1 / 4)
        -1.386
    """
    x, beta, alpha = _floats(x, beta, alpha)
    outside = (x <= 0) | (x == jnp.inf)
    log_x = jnp.log(jnp.where(outside, 1, x))
    return jnp.where(outside, -jnp.inf, z_logpdf(log_x, alpha, beta) - log_x)


def inverted_beta_sample(
    key: PRNGKeyArray, beta: ArrayLike, alpha: ArrayLike, shape: tuple[int, ...] = ()
) -> Array:
    """Draw from the inverted Beta distribution IB(beta, alpha), the prior of a local variance.

    Returns:
        Draws of `shape`, broadcast against the parameters, all positive.

    Examples:
        >>> import jax
        >>> dsp.random.inverted_beta_sample(jax.random.key(0), 0.5, 0.5, (3,)).shape
        (3,)
    """
    draws = jnp.exp(z_sample(key, alpha, beta, shape))
    limits = jnp.finfo(draws.dtype)
    return jnp.clip(draws, limits.tiny, limits.max)


def three_parameter_beta_logpdf(
    x: ArrayLike, beta: ArrayLike, alpha: ArrayLike, gamma: ArrayLike
) -> Array:
    """Return the log density of the three-parameter Beta distribution TPB(beta, alpha, gamma).

    That is Beta(beta, alpha) when gamma is 1. Outside the open interval (0, 1) the result is -inf.

    Returns:
        The log density at each x, broadcast against the parameters.

    Examples:
        >>> round(float(dsp.random.three_parameter_beta_logpdf(0.5, 2.0, 2.0, 1.0)), 3)  # log(1.5)
        0.405
    """
    check_positive(gamma=gamma)
    x, beta, alpha, gamma = _floats(x, beta, alpha, gamma)
    outside = (x <= 0) | (x >= 1)
    x = jnp.where(outside, 0.5, x)
    log_x, log_rest = jnp.log(x), jnp.log1p(-x)
    density = z_logpdf(log_rest - log_x, alpha, beta, loc=jnp.log(gamma)) - log_x - log_rest
    return jnp.where(outside, -jnp.inf, density)


def three_parameter_beta_sample(
    key: PRNGKeyArray,
    beta: ArrayLike,
    alpha: ArrayLike,
    gamma: ArrayLike,
    shape: tuple[int, ...] = (),
) -> Array:
    """Draw from the three-parameter Beta TPB(beta, alpha, gamma), the prior of a shrinkage factor.

    Returns:
        Draws of `shape`, broadcast against the parameters, all between 0 and 1.

    Examples:
        >>> import jax
        >>> dsp.random.three_parameter_beta_sample(jax.random.key(0), 0.5, 0.5, 1.0, (3,)).shape
        (3,)
    """
    check_positive(gamma=gamma)
    beta, alpha, gamma = _floats(beta, alpha, gamma)
    draws = jax.nn.sigmoid(-z_sample(key, alpha, beta, shape, loc=jnp.log(gamma)))
    limits = jnp.finfo(draws.dtype)
    return jnp.clip(draws, limits.tiny, 1 - limits.epsneg)


def log_beta_function(a: ArrayLike, b: ArrayLike) -> Array:
    """Return log B(a, b), for shapes of a moderate size.

    JAX's own `betaln` is accurate to six digits only, and its derivative takes seconds to compile.
    """
    return gammaln(a) + gammaln(b) - gammaln(jnp.add(a, b))


def check_positive(**parameters: ArrayLike) -> None:
    """Refuse a parameter that is zero or negative. A traced value cannot be checked, and passes."""
    for name, value in parameters.items():
        if not isinstance(value, jax.core.Tracer) and np.any(np.asarray(value) <= 0):
            raise ValueError(f"{name} must be positive, but got {np.nanmin(np.asarray(value))}.")


def _floats(*values: ArrayLike) -> list[Array]:
    dtype = jnp.result_type(float, *values)
    return [jnp.asarray(value, dtype) for value in values]

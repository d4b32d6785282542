"""The state draw and the marginal likelihood on plain arrays, for a model of the user's own.

    y_t ~ N(beta_t, 1 / precisions_t),  or with X,  y_t ~ N(X_t . beta_t, 1 / precisions_t)
    omega_t = the difference of beta of this order at t ~ N(0, variances_t),  for t >= order

The first `order` times have no innovation. By default beta there has a flat (diffuse) prior, which
suits any units and any offset, and does not depend on y. Given `initial_variance`, those betas
follow from the state before the first time (the level, then its differences), whose entries are
independent N(0, initial_variance).

With m measurements at each time, y has the shape (T, m) and X (T, m, p). Their noises are
independent, and any of them may be missing.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dspjax.filters.filters import Filters
from dspjax.filters.inputs import Inputs, checked
from dspjax.random.keys import fast_key


def draw_states(
    key: Array,
    y: ArrayLike,
    precisions: ArrayLike,
    variances: ArrayLike,
    *,
    order: int,
    X: ArrayLike | None = None,
    initial_variance: ArrayLike | None = None,
) -> tuple[Float[Array, "time *paths"], Float[Array, "time *paths"]]:
    """Draw the paths beta and their innovations omega from their posterior. A NaN in y is a gap.

    The first `order` rows of `variances` are not read, and those of omega are 0, which a prior's
    `update` takes as no innovation. The first state has a flat prior, or is normal about zero
    with the variance `initial_variance`.

    Returns:
        The paths beta and their innovations omega, each of shape (T,), or (T, p) with X.

    Examples:
        >>> import jax, numpy as np
        >>> y, precisions, variances = np.arange(5.0), np.ones(5), np.full(5, 0.1)
        >>> key = jax.random.key(0)
        >>> beta, omega = dsp.statespace.draw_states(key, y, precisions, variances, order=1)
        >>> np.allclose(np.diff(beta), omega[1:], atol=1e-4)
        True
    """
    return _draw(key, checked(y, precisions, variances, X, initial_variance, order))


def log_marginal(
    y: ArrayLike,
    precisions: ArrayLike,
    variances: ArrayLike,
    *,
    order: int,
    X: ArrayLike | None = None,
    initial_variance: ArrayLike | None = None,
) -> Float[Array, ""]:
    """Return the log density of the observed y, with beta integrated out.

    The model is that of `draw_states`, and the result is differentiable in every array. With no
    `initial_variance` it is the diffuse likelihood, whose integral over the first `order` values of
    beta is against a density of 1. Its constant is then arbitrary, so give an `initial_variance` to
    compare two orders or two sets of predictors.

    Returns:
        A scalar array.

    Examples:
        >>> import numpy as np
        >>> y, precisions, variances = np.arange(5.0), np.ones(5), np.full(5, 0.1)
        >>> tight = dsp.statespace.log_marginal(y, precisions, variances, order=1)
        >>> bool(dsp.statespace.log_marginal(y, precisions, 10 * variances, order=1) > tight)
        True
    """
    return _log_marginal(checked(y, precisions, variances, X, initial_variance, order))


@jax.jit
def _draw(key: Array, inputs: Inputs) -> tuple[Array, Array]:
    standard, units = inputs.standardised()
    levels, shocks = standard.draw(fast_key(key), Filters.chosen())
    return units.centre + units.scale * levels, units.scale * jnp.sqrt(standard.variances) * shocks


@jax.jit
def _log_marginal(inputs: Inputs) -> Array:
    standard, units = inputs.standardised()
    return units.log_jacobian + standard.log_marginal(Filters.chosen())

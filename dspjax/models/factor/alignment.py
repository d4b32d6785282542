"""A basis for the latent factors, whose signs, order, sizes and rotation the data do not fix.

In each draw the factors are made uncorrelated, with mean square 1 over the sample. They are then
rotated so that the loadings' means over time come nearest to a reference (orthogonal Procrustes).
The reference is the principal components of the series' residuals on the known factors, after a
quartimax rotation. Its factors are in descending order of size, and each one's loadings have a
positive sum.
"""

import jax.numpy as jnp
from jax import Array

from dspjax.variables import Numbers, array_library, root_mean_square

_QUARTIMAX_ROUNDS = 25


def principal_components(residuals: Numbers, count: int) -> tuple[Numbers, Numbers]:
    """Return the reference loadings (series, count), and their scores (time, count).

    `residuals` has the shape (time, series), with NaN in the gaps.
    """
    xp = array_library(residuals)
    sds, shares = root_mean_square(residuals), xp.mean(~xp.isnan(residuals), axis=0)
    scores, sizes, axes = xp.linalg.svd(xp.nan_to_num(residuals / sds), full_matrices=False)
    variances = sizes**2 / len(residuals)
    common = xp.maximum(variances[:count] - variances[count:].mean(), 1e-2 * variances[:count])
    loadings, turn = axes[:count].T * xp.sqrt(common), xp.eye(count)
    for _ in range(_QUARTIMAX_ROUNDS):
        turn = _nearest_rotation(loadings.T @ (loadings @ turn) ** 3)
    turn = turn[:, xp.argsort(-xp.sum((loadings @ turn) ** 2, axis=0))]
    turn = turn * xp.where(xp.sum(loadings @ turn, axis=0) < 0, -1, 1)
    return (sds / shares)[:, None] * loadings @ turn, scores[:, :count] @ turn * len(scores) ** 0.5


def alignment(paths: Array, loadings: Array, seen: Array, reference: Numbers) -> Array:
    """Return the matrix A that aligns one draw, as `loadings @ A` and `paths @ inv(A).T`.

    Args:
        paths: The latent factors, of shape (time, factor).
        loadings: The loadings on them, of shape (series, time, factor).
        seen: Whether each value of y is observed, of shape (time, series).
        reference: The loadings to come near to, of shape (series, factor).
    """
    root = jnp.linalg.cholesky(paths.T @ paths / len(paths))
    means = jnp.sum(loadings * seen.T[..., None], axis=1) / jnp.maximum(seen.sum(0), 1)[:, None]
    return root @ _nearest_rotation((means @ root).T @ reference)


def _nearest_rotation(matrix: Numbers) -> Numbers:
    left, _, right = array_library(matrix).linalg.svd(matrix)
    return left @ right

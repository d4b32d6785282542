"""The dense algebra of the parallel filters, on one time's matrices, for use under `jax.vmap`.

An accelerator cannot fuse a call to a library of linear algebra with the arithmetic around it. So
small matrices are multiplied by elementwise products and sums, and factorised by the modified
Gram-Schmidt method. Its triangle R is as accurate as that of Householder's QR (Bjorck, 1967), and
it is as indifferent to the scale of a column. Its code grows with the number of columns, so larger
matrices go to the library.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

_SMALL = 8
"""The most columns that are eliminated, or summed over in a product, without the library."""


def product(a: Array, b: Array) -> Array:
    """Return a @ b, for two matrices or stacks of them."""
    if a.shape[-1] > _SMALL:
        # By default an accelerator would round float32 factors to 10 bits.
        return jnp.matmul(a, b, precision="highest")
    return jnp.sum(a[..., None] * b[..., None, :, :], axis=-2)


def triangle(rows: Array, count: int) -> Array:
    """Return the first `count` rows, or all if there are fewer, of a triangle R with R'R = A'A.

    The matrix A of these `rows` may have any rank.
    """
    if count > min(_SMALL, len(rows)):
        return jnp.linalg.qr(rows, mode="r")[:count]
    return _gram_schmidt(rows, len(rows), count)[0]


def integrate_out(rows: Array, wanted: Array, count: int) -> tuple[Array, Array, Array]:
    """Integrate `count` standard normals z out of the likelihood exp(-|A (z, x)|^2 / 2).

    A has these `rows`. Return `root`, `mean` and `rest`. Given x, the posterior of wanted @ (z, x)
    is that of mean @ x + root @ N(0, I), and the likelihood of x is exp(-|rest @ x|^2 / 2), up to a
    constant factor.
    """
    rows = jnp.vstack([rows, jnp.eye(count, rows.shape[1])])
    if count <= _SMALL:
        # What is done to the columns of `rows` solves the triangular system in those of `wanted`.
        _, units, rest = _gram_schmidt(jnp.vstack([rows, wanted]), len(rows), count)
        return units[len(rows) :], rest[len(rows) :], rest[: len(rows)]
    upper = jnp.linalg.qr(rows, mode="r")
    # The signs that QR leaves on the diagonal depend on rounding, and a draw should not.
    first = jnp.sign(jnp.diag(upper))[:count, None] * upper[:count]
    root = solve_triangular(first[:, :count], wanted[:, :count].T, trans="T").T
    return root, wanted[:, count:] - product(root, first[:, count:]), upper[count:, count:]


def _gram_schmidt(matrix: Array, height: int, count: int) -> tuple[Array, Array, Array]:
    """Make each of the first `count` columns a unit vector, and project it out of the later ones.

    Inner products are over the first `height` rows. Return `count` rows of R, the unit vectors, and
    what is left of the other columns.
    """
    limits = jnp.finfo(matrix.dtype)
    upper, units = [matrix[:0]], [matrix[:, :0]]
    for i in range(count):
        products = jnp.sum(matrix[:height, :1] * matrix[:height], axis=0, keepdims=True)
        # A column counts as zero if underflow may have spoilt its sum of squares.
        is_zero = products[:, :1] < limits.tiny / limits.eps
        scale = jnp.where(is_zero, 0, lax.rsqrt(jnp.where(is_zero, 1, products[:, :1])))
        row, unit = scale * products, scale * matrix[:, :1]
        matrix = matrix[:, 1:] - unit * row[:, 1:]
        upper.append(jnp.pad(row, ((0, 0), (i, 0))))
        units.append(unit)
    return jnp.vstack(upper), jnp.hstack(units), matrix

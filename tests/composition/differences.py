"""Gradients against central differences."""

import jax
import numpy as np


def assert_gradient(function, point, step=1e-5):
    """In every entry of every leaf of `point`. An entry that is NaN must have a zero gradient."""
    leaves, structure = jax.tree.flatten(point)
    leaves = [np.array(leaf, float) for leaf in leaves]
    both = jax.jit(jax.value_and_grad(lambda leaves: function(structure.unflatten(leaves))))
    gradients = jax.block_until_ready(both(leaves)[1])  # JAX may read `leaves` in place.
    for leaf, gradient in zip(leaves, gradients, strict=True):
        expected = np.empty(leaf.shape)
        for index in np.ndindex(leaf.shape):
            centre, heights = leaf[index], []
            for shift in (step, -step):
                leaf[index] = centre + shift
                heights.append(float(both(leaves)[0]))
            leaf[index], expected[index] = centre, (heights[0] - heights[1]) / (2 * step)
        np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-6, equal_nan=False)

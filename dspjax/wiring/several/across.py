"""One function, applied to each series' part of some stacked pytrees."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import PyTree

from dspjax.devices import devices, platform
from dspjax.variables import array_library

Tree = TypeVar("Tree")


def stacked(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: array_library(*leaves).stack(leaves), *trees)


def across(function: Callable[..., Tree], key: Array, *trees: PyTree, shard: bool = False) -> Tree:
    """`function(*parts, key)` for each series. Its key does not depend on the devices."""
    count = len(jax.tree.leaves(trees)[0])

    def each(key: Array, *parts: PyTree) -> Tree:
        def one(own: tuple) -> Tree:
            return function(*own[1:], jax.random.fold_in(key, own[0]))

        # On a CPU a scalar scan beats a vectorised one.
        return lax.map(one, parts) if platform() == "cpu" else jax.vmap(one)(parts)

    parts = (jnp.arange(count), *trees)
    if not shard or len(devices()) == 1:
        return each(key, *parts)
    mesh, spec = Mesh(np.array(devices()), ("series",)), PartitionSpec("series")
    filled = np.minimum(np.arange(count + -count % mesh.size), count - 1)
    specs = (PartitionSpec(), *[spec] * len(parts))
    shared_out = jax.shard_map(each, mesh=mesh, in_specs=specs, out_specs=spec, check_vma=False)
    if len(filled) == count:
        return shared_out(key, *parts)
    results = shared_out(key, *jax.tree.map(lambda leaf: jnp.asarray(leaf)[filled], parts))
    return jax.tree.map(lambda leaf: leaf[:count], results)

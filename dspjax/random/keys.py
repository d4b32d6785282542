"""The random number generator SplitMix64 (Steele, Lea and Flood, 2014), as a type of JAX key.

Output i of the stream with seed s is mix(mix(s) + (i + 1) * GOLDEN). That is a dozen integer
operations. JAX's default, Threefry, takes a hundred, and would dominate the time to run and compile
a sampler. Some functions of `jax.random` refuse SplitMix64 keys, so `ownership.py` converts them
for the user's code.
"""

import math
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import define_prng_impl

from dspjax.ownership import FAST_KEY_TAG

Words = TypeVar("Words", Array, np.ndarray)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# A key holds its seed as two 32-bit words. Those of a split or folded key are affine in its
# parent's, and are mixed only when it is drawn from. XLA then compiles no kernel for a split.
_SPLIT = np.array([0xD192ED03, 0x2C1B3C6D], np.uint32)
_FOLD = np.array([0x2F3D8DD7, 0x297A2D39], np.uint32)


def fast_key(key: Array) -> Array:
    """Return the SplitMix64 key that `key` seeds, or `key` itself if JAX is in 32-bit mode."""
    if not jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.wrap_key_data(key)
    if not jax.config.read("jax_enable_x64") or jax.random.key_impl(key) == _SPLITMIX:
        return key
    seed = jnp.zeros((), jnp.uint64)
    for word in jax.random.key_data(key):
        seed = _mix(seed + _GOLDEN + word)
    return jax.random.wrap_key_data(_to_words(seed), impl=_SPLITMIX)


def _mix(z: Words) -> Words:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def _to_words(seed: Words) -> Words:
    return (seed[..., None] >> np.array([0, 32], np.uint64)).astype(jnp.uint32)


def _to_seed(words: Array) -> Array:
    wide = words.astype(jnp.uint64)
    return wide[0] | (wide[1] << np.uint64(32))


def _bits(words: Array, width: int, shape: tuple[int, ...]) -> Array:
    counts = lax.iota(jnp.uint64, math.prod(shape)).reshape(shape) + np.uint64(1)
    stream = _mix(_mix(_to_seed(words)) + counts * _GOLDEN)
    return (stream >> np.uint64(64 - width)).astype(f"uint{width}")


def _split(words: Array, shape: tuple[int, ...]) -> Array:
    offsets = _mix(np.arange(1, math.prod(shape) + 1, dtype=np.uint64) * _GOLDEN)
    return words * _SPLIT + _to_words(offsets).reshape(*shape, 2)


def _fold_in(words: Array, data: int | Array) -> Array:
    return words * _FOLD + jnp.asarray(data).astype(jnp.uint32) * _SPLIT


_SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: _to_words(_mix(seed.astype(jnp.uint64))),
    split=_split,
    random_bits=_bits,
    fold_in=_fold_in,
    name="splitmix64",
    tag=FAST_KEY_TAG,
)

"""SplitMix64 (Steele, Lea and Flood, 2014) as a JAX key type.

Output i of the stream with seed s is mix(s + (i + 1) * GOLDEN). That is a dozen integer operations
against Threefry's hundred, which otherwise dominate both a sweep and its compilation. Some
of `jax.random` refuses these keys, so `ownership` converts them for the user's code.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import define_prng_impl

from dspjax.devices import platform
from dspjax.ownership import FAST_KEY_TAG

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# Children and folded keys come from far-off parts of the stream, so they repeat none of its bits.
_SPLIT = np.uint64(0xD1B54A32D192ED03)
_FOLD = np.uint64(0x8CB92BA72F3D8DD7)


def fast_key(key: Array) -> Array:
    """The SplitMix64 key that `key` seeds. Without 64-bit integers, `key` itself."""
    if not jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.wrap_key_data(key)
    if not jax.config.read("jax_enable_x64") or jax.random.key_impl(key) == _SPLITMIX:
        return key
    seed = jnp.zeros((), jnp.uint64)
    for word in jax.random.key_data(key):
        seed = _mix(seed + _GOLDEN + word)
    return jax.random.wrap_key_data(_to_words(seed), impl=_SPLITMIX)


def _mix(z: Array) -> Array:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def _to_words(seed: Array) -> Array:
    shifts = np.array([0, 32], np.uint64)
    words = (seed[..., None] >> shifts).astype(jnp.uint32)
    # XLA would compile a key's whole ancestry again in each kernel that draws from it. On an
    # accelerator that is better than to launch another kernel.
    return lax.optimization_barrier(words) if platform() == "cpu" else words


def _to_seed(words: Array) -> Array:
    wide = words.astype(jnp.uint64)
    return wide[0] | (wide[1] << np.uint64(32))


def _stream(seed: Array, shape: tuple[int, ...]) -> Array:
    counts = lax.iota(jnp.uint64, math.prod(shape)).reshape(shape) + np.uint64(1)
    return _mix(seed + counts * _GOLDEN)


def _bits(words: Array, width: int, shape: tuple[int, ...]) -> Array:
    return (_stream(_to_seed(words), shape) >> np.uint64(64 - width)).astype(f"uint{width}")


def _fold_in(words: Array, data: Any) -> Array:
    return _to_words(_mix((_to_seed(words) ^ _FOLD) + data.astype(jnp.uint64) * _GOLDEN))


_SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: _to_words(_mix(seed.astype(jnp.uint64))),
    split=lambda words, shape: _to_words(_stream(_to_seed(words) ^ _SPLIT, shape)),
    random_bits=_bits,
    fold_in=_fold_in,
    name="splitmix64",
    tag=FAST_KEY_TAG,
)

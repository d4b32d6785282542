"""Traced programs on disk. JAX's cache saves compiling, but tracing a sweep takes seconds too.

A program is known by the structure of its arguments and by the files of dspjax. So only one that
holds no code of the user's may be kept.
"""

import contextlib
import functools
import hashlib
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from dspjax.devices import platform

_SETTINGS = (
    "enable_x64",
    "default_matmul_precision",
    "threefry_partitionable",
    "numpy_rank_promotion",
)
_DIGEST = hashlib.sha256().digest_size

folder: Path | None = None
"""Set by `enable_compilation_cache`."""
_loaded: dict[Path, Callable] = {}


def kept(function: Any, arguments: tuple, options: dict[str, Any], *, result: Any) -> Callable:
    """A jitted `function` with these static options, for arguments like these.

    Its second argument is donated, and `result` has the structure of what it returns.
    """
    assert folder is not None
    structures = list(map(jax.tree.structure, arguments))
    leaves = list(map(jax.tree.leaves, arguments))
    shapes = jax.tree.map(lambda leaf: (np.shape(leaf), str(jax.typeof(leaf))), leaves)
    settings = [getattr(jax.config, f"jax_{name}", None) for name in _SETTINGS]
    parts = function.__name__, structures, shapes, options, settings, platform(), _sources()
    path = folder / f"dspjax-{hashlib.sha256(repr(parts).encode()).hexdigest()}.trace"

    def flat(*leaves: list) -> list:
        trees = (
            jax.tree.unflatten(tree, own) for tree, own in zip(structures, leaves, strict=True)
        )
        return jax.tree.leaves(function(*trees, **options))

    if path not in _loaded:
        if (program := _read(path)) is None:
            try:
                _write(path, program := jax.export.export(jax.jit(flat))(*leaves).serialize())
            except (ImportError, NotImplementedError, ValueError):  # JAX cannot export everything.
                return functools.partial(function, **options)
        _loaded[path] = jax.jit(jax.export.deserialize(program).call, donate_argnums=1)
    call, returned = _loaded[path], jax.tree.structure(result)
    return lambda *trees: jax.tree.unflatten(returned, call(*map(jax.tree.leaves, trees)))


def _read(path: Path) -> bytearray | None:
    """None for a file that is absent or damaged."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    is_whole = hashlib.sha256(data[_DIGEST:]).digest() == data[:_DIGEST]
    return bytearray(data[_DIGEST:]) if is_whole else None


def _write(path: Path, program: bytearray) -> None:
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        (draft := Path(scratch) / path.name).write_bytes(hashlib.sha256(program).digest() + program)
        draft.replace(path)


@functools.cache
def _sources() -> str:
    digest = hashlib.sha256(f"{jax.__version__} {jax.lib.__version__}".encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()

"""Compiled programs on disk, under names that a later process knows without tracing anything.

JAX's own cache finds a program by its lowered form, so it saves the compiling but not the tracing.
"""

import contextlib
import hashlib
import pickle
import uuid
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import serialize_executable

from dspjax.devices import devices, platform
from dspjax.mcmc import upkeep
from dspjax.mcmc.identity import name_of, source_is_unchanged

Value = TypeVar("Value")

_DIGEST_BYTES = 32
_folder: Path | None = None
_trims_jax = False
_held: dict[str, Any] = {}


def use(folder: Path | None, *, trims_jax: bool = False) -> None:
    """`trims_jax` says whether JAX's own entries in the folder count towards its limit."""
    global _folder, _trims_jax
    _folder, _trims_jax = folder, trims_jax


def folder() -> Path | None:
    return _folder


def trim() -> None:
    if _folder is not None:
        with contextlib.suppress(OSError):
            upkeep.trim(_folder, of_jax=_trims_jax)


def entry(arguments: Any, constants: Any) -> Path | None:
    """The file for what these decide, or None if that is not to be kept."""
    is_on = _folder is not None and jax.config.jax_enable_compilation_cache  # type: ignore[attr-defined]
    name = name_of(arguments, constants) if is_on and platform() == "cpu" else None
    return _folder / f"dspjax-{name}" if _folder and name else None


def kept(path: Path, make: Callable[[], Value]) -> Value:
    """What the file holds, or else what `make` returns, which then goes there."""
    if path.name not in _held and upkeep.admit(path):
        with contextlib.suppress(Exception):  # Whatever is wrong with a file, it costs only time.
            _held[path.name] = _read(path)
    if path.name not in _held:
        _held[path.name] = make()
        with contextlib.suppress(Exception):
            if source_is_unchanged():  # Tracing may have imported more of it.
                _write(path, _held[path.name])
        trim()
    return _held[path.name]


def program(path: Path, function: Callable, build: Callable[[Callable], Any]) -> Callable:
    """`function` as the file holds it, or else as `build` compiles it."""
    # XLA saves an executable that it has itself loaded without its code. Under a new name, this one
    # cannot come from JAX's cache, and the copy that goes there is of no use.
    name = f"dspjax_{uuid.uuid4().hex}"

    def make() -> Any:
        def renamed(*arguments: Any) -> Any:
            return function(*arguments)

        renamed.__name__ = name
        compiled = build(renamed)
        with contextlib.suppress(OSError):
            for copy in path.parent.glob(f"*{name}*"):
                copy.unlink()
        return compiled

    return kept(path, make)


def _read(path: Path) -> Any:
    content = path.read_bytes()
    body = content[_DIGEST_BYTES:]
    if content[:_DIGEST_BYTES] != _digest(path, body):
        raise ValueError(f"{path} is damaged.")
    is_program, value = pickle.loads(zlib.decompress(body))
    if not is_program:
        return value
    code, inputs, outputs = value
    if b"lapack_" in code:  # JAX loads LAPACK only when it lowers a call to it.
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))
    device = devices()[0]
    return serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device])


def _write(path: Path, value: Any) -> None:
    is_program = isinstance(value, jax.stages.Compiled)
    stored = serialize_executable.serialize(value) if is_program else value
    body = zlib.compress(pickle.dumps((is_program, stored)), 1)
    # No reader sees half a file. On Windows, `tempfile` would not give up on a closed folder.
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        draft.touch(mode=0o644)
        draft.write_bytes(_digest(path, body) + body)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _digest(path: Path, body: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + body).digest()

"""JAX's persistent compilation cache, switched on with one call."""

import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from dspjax.posterior.writing import try_writing
from dspjax.sampling import upkeep

_READER = "get_executable_and_time"

_folder: Path | None = None
"""The folder that was checked, and is looked after."""
_trims_jax = False
"""Not in a folder that the user gave to JAX, where other programs may keep code."""


def enable_compilation_cache(folder: str | os.PathLike | None = None) -> Path | str | None:
    """Keep compiled sweeps on disk, so that a later process skips compiling.

    Beyond 1 GB, the least recently used code is removed.

    Args:
        folder: By default the one that JAX is set to use, or else the user's own cache folder. A
            URL such as "gs://bucket/cache" goes to JAX unchecked.

    Returns:
        The folder, or the URL as text. None, with a warning, if you cannot write to it, or if
        others can.

    Examples:
        >>> dsp.enable_compilation_cache().is_dir()
        True
    """
    global _folder, _trims_jax
    import platformdirs

    configured = None if folder is not None else jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    chosen = os.fspath(folder or configured or platformdirs.user_cache_dir("dspjax"))
    if "://" in chosen:
        _folder = None
        if not configured:
            _tell_jax(chosen)
        return chosen
    path = Path(chosen) if configured else Path(chosen).expanduser()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)  # It holds code that will be run.
        upkeep.check_private(path)
        if not configured:  # One that was filled beforehand is of use even if it is read-only.
            try_writing(path)
    except OSError as error:
        warnings.warn(f"Compiled code will not be cached: {error}", RuntimeWarning, stacklevel=2)
        if configured:
            _folder = None
            _tell_jax(None)
        return None
    # Resolved, so that no link can later lead to a folder that was not checked.
    if not configured or path.resolve() != _folder:
        _folder, _trims_jax = path.resolve(), not configured
    if not configured:
        _tell_jax(str(_folder))
    _watch_jax()
    _trim()
    return path


def _trim() -> None:
    if _folder is not None:
        with contextlib.suppress(OSError):
            upkeep.trim(_folder, of_jax=_trims_jax)


def _tell_jax(folder: str | None) -> None:
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    compilation_cache.reset_cache()  # JAX reads these settings at its first compilation only.


@functools.cache
def _watch_jax() -> None:
    """JAX does not limit its entries, note their use, or overwrite a damaged one."""

    def trim_before_a_write(event: str, **_: str | int) -> None:
        if event == "/jax/compilation_cache/cache_misses":
            _trim()

    jax.monitoring.register_event_listener(trim_before_a_write)
    # No public hook says which entry is read. Without this private one, JAX reads as it would.
    private = sys.modules.get("jax._src.compilation_cache")
    if private and (read := getattr(private, _READER, None)):
        setattr(private, _READER, functools.partial(_read_entry, read))


def _read_entry(
    read: Callable[..., object], cache_key: str, *arguments: object, **options: object
) -> object:
    folder, configured = _folder, jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    if folder is None or not configured or Path(configured).resolve() != folder:
        return read(cache_key, *arguments, **options)
    if not upkeep.admit(entry := folder / f"{cache_key}-cache"):
        return None, None
    try:
        return read(cache_key, *arguments, **options)
    except Exception:
        upkeep.discard(entry)  # JAX warns, compiles, and then finds the name free.
        raise

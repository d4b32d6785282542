"""JAX's persistent compilation cache, switched on with one call."""

import os
import warnings
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from dspjax.mcmc import store


def enable_compilation_cache(folder: str | os.PathLike | None = None) -> Path | str | None:
    """Keep compiled sweeps on disk, so that a later process skips tracing and compiling.

    Args:
        folder: By default the one that JAX is set to use, or else the user's own cache folder. A
            URL such as "gs://bucket/cache" goes to JAX unchecked.

    Returns:
        The folder, or the URL as text. None, with a warning, if it cannot be written to.

    Examples:
        >>> dsp.enable_compilation_cache().is_dir()
        True
    """
    import platformdirs

    if folder is None and (configured := jax.config.jax_compilation_cache_dir):  # type: ignore[attr-defined]
        store.use(None if _is_url(configured) else Path(configured).absolute())
        return configured if _is_url(configured) else Path(configured)
    if folder is not None and _is_url(folder):
        _use(os.fspath(folder))
        return os.fspath(folder)
    path = Path(folder or platformdirs.user_cache_dir("dspjax")).expanduser()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)  # It holds code that will be run.
        if not os.access(path, os.W_OK):
            raise PermissionError(f"{path} is read-only")
    except OSError as error:
        warnings.warn(f"Compiled code will not be cached: {error}", RuntimeWarning, stacklevel=2)
        return None
    _use(str(path))
    return path


def _is_url(folder: str | os.PathLike) -> bool:
    return "://" in os.fspath(folder)


def _use(folder: str) -> None:
    store.use(None if _is_url(folder) else Path(folder).absolute())
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    compilation_cache.reset_cache()  # JAX reads these settings at its first compilation only.

"""Switches on JAX's persistent compilation cache, in a folder that only the user can write to."""

import os
import stat
import sys
import warnings
from pathlib import Path

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

from dspjax.posterior.writing import try_writing

LIMIT_BYTES = 2**30
_SUBFOLDER = "dspjax-compiled"
"""JAX gets a folder of its own, since it may delete any file that is named like a cache entry."""


def enable_compilation_cache(folder: str | os.PathLike | None = None) -> Path | str | None:
    """Keep compiled samplers on disk, so that a later process skips compiling.

    Beyond 1 GB, the least recently used code is removed.

    Args:
        folder: By default the one that JAX is set to use, whose settings then stay as they are, or
            else the user's own cache folder. A URL such as "gs://bucket/cache" goes to JAX
            unchecked.

    Returns:
        The folder, or the URL as text. None, with a warning, if you cannot write to it, or if
        others can.

    Examples:
        >>> dsp.enable_compilation_cache().is_dir()
        True
    """
    configured = None if folder is not None else jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    chosen = os.fspath(folder or configured or platformdirs.user_cache_dir("dspjax"))
    if "://" in chosen:
        if not configured:
            _tell_jax(chosen)
        return chosen
    path = Path(chosen) if configured else Path(chosen).expanduser()
    try:
        _make_private(path)
        if not configured:
            _keep_cache_in(path / _SUBFOLDER)
    except OSError as error:
        warnings.warn(f"Compiled code will not be cached: {error}", RuntimeWarning, stacklevel=2)
        if configured:
            _tell_jax(None)
        return None
    return path.parent if configured and path.name == _SUBFOLDER else path


def _keep_cache_in(folder: Path) -> None:
    _make_private(folder)
    try_writing(folder)
    # JAX never replaces an entry, and writes its "atime" file last. One with none was cut short.
    for entry in folder.glob("*-cache"):
        if not entry.with_name(entry.name.removesuffix("cache") + "atime").exists():
            entry.unlink(missing_ok=True)
    if jax.config.jax_compilation_cache_max_size < 0:  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_max_size", LIMIT_BYTES)
    _tell_jax(str(folder.resolve()))  # No link can then lead to a folder that was not checked.


def _tell_jax(folder: str | None) -> None:
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    compilation_cache.reset_cache()  # JAX reads these settings at its first compilation only.


def _make_private(folder: Path) -> None:
    """Make the folder if need be, and refuse one in which others could plant code to be run."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if sys.platform == "win32":  # Its access lists do not show in a file's mode.
        return
    folder = folder.resolve()
    exposed = [folder]
    if folder.stat().st_mode & (stat.S_IXGRP | stat.S_IXOTH):  # Others can reach its entries.
        exposed += folder.glob("*-cache")
    for path in exposed:
        if _is_anothers(status := path.lstat()) or _others_can_write(status):
            raise PermissionError(
                f"others can write to {path}, and what it holds is run. Choose a folder of your "
                f"own, or empty {folder} and close it with chmod go-w."
            )
    for parent in folder.parents:
        if _others_can_write(status := parent.stat()) and not status.st_mode & stat.S_ISVTX:
            raise PermissionError(
                f"others can write to {parent}, so they could replace {folder}, and what it holds "
                "is run. Choose a folder elsewhere."
            )


def _is_anothers(status: os.stat_result) -> bool:
    return status.st_uid not in (os.geteuid(), 0)


def _others_can_write(status: os.stat_result) -> bool:
    is_shared = status.st_mode & stat.S_IWGRP and not _is_own_group(status.st_gid)
    return bool(is_shared or status.st_mode & stat.S_IWOTH)


def _is_own_group(number: int) -> bool:
    """Say whether a group is the user's alone. On many systems it can write to every new file."""
    import grp  # Windows has neither module.
    import pwd

    try:
        group, user = grp.getgrgid(number), pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return False
    return {group.gr_name, *group.gr_mem} == {user}

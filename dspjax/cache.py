"""Keeps compiled code on disk, by JAX's own cache, in a folder that only the user can write to.

JAX's settings hold for a whole process. By default they are changed only while dspjax compiles a
program of its own, so nothing that the user compiles is written to disk unasked.
"""

import contextlib
import os
import stat
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

LIMIT_BYTES = 2**30
_SUBFOLDER = "dspjax-compiled"
"""JAX gets a folder of its own, since it may delete any file that is named like a cache entry."""
_FOLDER = "jax_compilation_cache_dir"
_SIZE = "jax_compilation_cache_max_size"
_LEAST_SECONDS = {"jax_persistent_cache_min_compile_time_secs": 0.1}
"""A program that compiles more quickly than this is not worth a file."""

_lock = threading.Lock()
_compiling = 0
"""The number of threads that are inside `kept_on_disk`."""
_users_settings: dict[str, object] = {}
"""The values of JAX's settings to which the last of those threads goes back."""


@contextlib.contextmanager
def kept_on_disk() -> Iterator[None]:
    """Keep what is compiled in this context in the user's cache folder, and look for it there.

    Nothing changes if JAX has a cache already, if its cache is switched off, or if the folder is
    not safe to use.
    """
    global _compiling, _users_settings
    with _lock:
        if not _compiling and not _setting(_FOLDER) and _setting("jax_enable_compilation_cache"):
            with contextlib.suppress(OSError, RuntimeError):  # The latter is for a lack of a home.
                _users_settings = _tell_jax(_settings_for(platformdirs.user_cache_path("dspjax")))
        _compiling += 1
    try:
        yield
    finally:
        with _lock:
            _compiling -= 1
            if not _compiling and _users_settings:
                _tell_jax(_users_settings)
                _users_settings = {}


def enable_compilation_cache(folder: str | os.PathLike | None = None) -> Path | str | None:
    """Keep all that JAX compiles on disk from now on, so that a later process skips compiling.

    dspjax keeps its own samplers and forecasts there unasked. Call this to choose another folder,
    or to keep the functions that you compile yourself too. Beyond 1 GB, the least recently used
    code is removed.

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
    configured = None if folder is not None else _setting(_FOLDER)
    chosen = str(folder or configured or platformdirs.user_cache_dir("dspjax"))
    if "://" in chosen:
        if not configured:
            _tell_jax({_FOLDER: chosen} | _LEAST_SECONDS)
        return chosen
    path = Path(chosen) if configured else Path(chosen).expanduser()
    try:
        if configured:
            _make_private(path)
        else:
            _tell_jax(_settings_for(path))
    except OSError as error:
        warnings.warn(f"Compiled code will not be cached: {error}", RuntimeWarning, stacklevel=2)
        if configured:
            _tell_jax({_FOLDER: None})
        return None
    return path.parent if configured and path.name == _SUBFOLDER else path


def _settings_for(parent: Path) -> dict[str, object]:
    """Make a cache inside a folder, or check the one that is there, and return JAX's settings."""
    _make_private(parent)
    _make_private(folder := parent / _SUBFOLDER)
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"{folder} cannot be written to. Choose another folder.")
    # JAX never replaces an entry, and writes its "atime" file last. One with none was cut short.
    for entry in folder.glob("*-cache"):
        if not entry.with_name(entry.name.removesuffix("cache") + "atime").exists():
            entry.unlink(missing_ok=True)
    size = LIMIT_BYTES if _setting(_SIZE) == -1 else _setting(_SIZE)
    # Once the path is resolved, no link can lead to a folder that was not checked.
    return {_FOLDER: str(folder.resolve()), _SIZE: size} | _LEAST_SECONDS


def _setting(name: str) -> object:
    return getattr(jax.config, name)


def _tell_jax(settings: Mapping[str, object]) -> dict[str, object]:
    """Change some of JAX's settings, and return the values that they had."""
    before = {name: _setting(name) for name in settings}
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()  # JAX reads these settings at its first compilation only.
    return before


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

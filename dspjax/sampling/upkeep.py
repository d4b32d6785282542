"""A folder of compiled code: whether it can be trusted, and which of its files to let go."""

import contextlib
import os
import re
import stat
import sys
from pathlib import Path

import jax

LIMIT_BYTES = 2**30

_OBSOLETE = re.compile(r"dspjax-[0-9a-f]{64}(\.[0-9a-f]{32}\.partial)?")
"""What earlier releases kept, which nothing reads."""
_OF_JAX = re.compile(r".+-[0-9a-f]{64}-cache")


def check_private(folder: Path) -> None:
    """Whoever can write to the folder, or put another in its place, can have their code run."""
    if sys.platform == "win32":  # Its access lists do not show in a file's mode.
        return
    folder = folder.resolve()
    if _is_anothers(status := folder.stat()) or _is_open(status):
        raise PermissionError(
            f"others can write to {folder}, and what it holds is run. Choose a folder of your own, "
            "or empty this one and close it with chmod go-w."
        )
    for parent in folder.parents:
        if _is_open(status := parent.stat()) and not status.st_mode & stat.S_ISVTX:
            raise PermissionError(
                f"others can write to {parent}, so they could replace {folder}, and what it holds "
                "is run. Choose a folder elsewhere."
            )


def admit(entry: Path) -> bool:
    """Whether the file is there and may be run. If so, it counts as just used."""
    try:
        status = entry.lstat()
        is_within_reach = entry.parent.stat().st_mode & (stat.S_IXGRP | stat.S_IXOTH)
    except OSError:
        return False
    if sys.platform != "win32" and (_is_anothers(status) or (is_within_reach and _is_open(status))):
        discard(entry)
        return False
    with contextlib.suppress(OSError):
        os.utime(entry)  # Many disks keep no times of access.
    return True


def discard(entry: Path) -> None:
    with contextlib.suppress(OSError):
        entry.unlink()
        if entry.name.endswith("-cache"):  # With a limit of its own, JAX keeps a time beside each.
            entry.with_name(entry.name.removesuffix("-cache") + "-atime").unlink()


def trim(folder: Path, *, of_jax: bool) -> None:
    """Remove the least recently used entries until the rest are within the limit."""
    entries = []
    for path in folder.glob("*"):
        if _OBSOLETE.fullmatch(path.name):
            discard(path)
        elif of_jax and _OF_JAX.fullmatch(path.name):
            with contextlib.suppress(OSError):  # Another process may be trimming too.
                status = path.lstat()
                entries.append((status.st_mtime_ns, status.st_size, path))
    asked = jax.config.jax_compilation_cache_max_size  # type: ignore[attr-defined]
    room = LIMIT_BYTES if asked < 0 else asked
    for _, size, path in sorted(entries, reverse=True):
        if (room := room - size) < 0:
            discard(path)


def _is_anothers(status: os.stat_result) -> bool:
    return status.st_uid not in (os.geteuid(), 0)


def _is_open(status: os.stat_result) -> bool:
    is_shared = status.st_mode & stat.S_IWGRP and not _is_own_group(status.st_gid)
    return bool(is_shared or status.st_mode & stat.S_IWOTH)


def _is_own_group(number: int) -> bool:
    """Many systems give each user a group of one, and let it write to every new file."""
    import grp
    import pwd

    try:
        group, user = grp.getgrgid(number), pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return False
    return {group.gr_name, *group.gr_mem} == {user}

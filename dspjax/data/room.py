"""The memory that this process may still take."""

import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from dspjax.errors import Message

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def available_bytes() -> int:
    """Return the free memory, within the limits of this process and of any container or job."""
    return max(0, min([psutil.virtual_memory().available, *_left_under_limits()]))


def require(needed: int, what: str, remedies: str, available: int | None = None) -> None:
    """Raise a `MemoryError` if `needed` bytes are not free. `what` starts its message."""
    available = available_bytes() if available is None else available
    if needed > available:
        raise MemoryError(
            Message(
                f"{what} would take {needed / 1e9:,.1f} GB of memory, but "
                f"{available / 1e9:,.1f} GB are free. ",
                remedies,
            )
        )


def _left_under_limits() -> Iterator[int]:
    used = psutil.Process().memory_info()
    for path in _limit_files():
        try:
            yield int(path.read_text()) - used.rss
        except (OSError, ValueError):
            continue
    if sys.platform == "linux":  # Elsewhere `ulimit -v` and `ulimit -d` are not enforced alike.
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - taken


def _limit_files() -> Iterator[Path]:
    """Yield the files that limit this process's cgroup or one above it, in versions 2 and 1."""
    try:
        lines = _MEMBERSHIP.read_text(errors="surrogateescape").splitlines()
    except OSError:
        lines = []
    groups = {
        controller: line.split(":", 2)[2]
        for line in lines
        for controller in line.split(":")[1].split(",")
    }
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups.get(controller, "").lstrip("/"))
        for group in (own, *own.parents):
            yield _CGROUPS / controller / group / file

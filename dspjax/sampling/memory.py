"""Refusing at once what cannot fit in memory."""

import ctypes
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from dspjax.devices import devices
from dspjax.errors import Either, Message, Option

REMEDIES = Message(
    "Ask for fewer draws and a larger thin, ",
    Either("store fewer variables with keep=['beta'], "),
    "or store means and intervals alone with ",
    Option("summary_only", True),
    ".",
)
SWEEP_REMEDIES = Message(
    "Run fewer chains, or store fewer draws.",
    Either(
        " A regression with many predictors needs far less with scan='sequential' and "
        "dtype='float64'."
    ),
)
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def available_bytes() -> int:
    """Free memory, within the limit of any container, service or job that holds this process."""
    available = psutil.virtual_memory().available
    for path in _limit_files():
        try:
            limit = int(path.read_text())
        except (OSError, ValueError):
            continue
        available = min(available, max(0, limit - psutil.Process().memory_info().rss))
    return available


def device_bytes() -> int:
    """The memory of the accelerators in use. A CPU has none of its own."""
    return sum((device.memory_stats() or {}).get("bytes_limit", 0) for device in devices())


def require(needed: int, what: str, remedies: str, available: int | None = None) -> None:
    available = available_bytes() if available is None else available
    if needed > available:
        raise MemoryError(
            Message(
                f"{what} would take {needed / 1e9:,.1f} GB of memory, but "
                f"{available / 1e9:,.1f} GB are free. ",
                remedies,
            )
        )


def _limit_files() -> Iterator[Path]:
    """Of this process's cgroup and of each above it, in version 2 and in version 1."""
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


def hand_back() -> None:
    """glibc keeps what a thread has freed for that thread alone, unless it is told otherwise."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)

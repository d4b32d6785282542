"""Decides when Python's garbage collector runs, and gives freed memory back to the system.

Python schedules its collections by the number of objects, and not by their size. A fit is an
`xarray.DataTree`, whose nodes refer to each other, so a dropped one is freed only by a collection.
With few objects and large arrays, hundreds of them could pile up before Python saw a need for one.
"""

import contextlib
import ctypes
import gc
import math
import sys
from collections.abc import Iterator

import psutil

SLACK_BYTES = 200_000_000
"""How far the process may grow between two collections, each of which takes tenths of a second."""

_least_resident = math.inf
"""The smallest size that the process has been seen to have since the last collection.

It is first taken at the first check, since what the imports have added until then is no garbage.
"""


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the collector, which finds little to free while modules load or JAX traces.

    Collections would take a tenth of the time of either. Of calls that overlap, only one that found
    the collector running starts it again.
    """
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def collect_if_grown(coming_bytes: int = 0) -> None:
    """Free what is unreachable if the process has grown, or is about to, by over `SLACK_BYTES`."""
    global _least_resident
    resident = psutil.Process().memory_info().rss
    if resident + coming_bytes > _least_resident + SLACK_BYTES:
        gc.collect()
        trim_heap()
        _least_resident = psutil.Process().memory_info().rss
    else:
        _least_resident = min(_least_resident, resident)


def trim_heap() -> None:
    """Return freed memory to the system. glibc would keep it for the thread that freed it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)

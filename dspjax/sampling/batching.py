"""Decides which series share a compiled sweep, and how many of them run at once.

A sweep (one MCMC iteration) is compiled for one length of series. So a series is padded with
missing values up to one of a few lengths, which leaves its posterior as it is.
"""

import math
from collections.abc import Hashable, Iterable, Iterator

import jax
import numpy as np

from dspjax.devices import devices, platform
from dspjax.mcmc.chains import usable_cores
from dspjax.mcmc.protocol import Sampler
from dspjax.pytree import is_all_ours
from dspjax.sampling import memory
from dspjax.sampling.console import Bar
from dspjax.sampling.job import Job

_SHORTEST_PADDED = 32
_SHORT = 128
_LONGEST_PADDED_UNASKED = 4096
"""Beyond this length, the sweeps over the padding would cost more than compiling does."""
_CHAINS_ON_A_CPU, _CHAINS_ON_AN_ACCELERATOR = 32, 2048
"""The number of vectorised chains that keeps one device busy."""


def bucket(length: int, model: Sampler | None = None) -> int:
    """Round a length up to one of 32, 40, 48, 56, 64, 80, ..., of which each doubling has four.

    A doubling has only two for a short series whose model takes longer to compile than to run.
    """
    spacing = 2 ** max(length.bit_length() - 3, 0)
    if length <= _SHORT and model is not None and model.is_slow_to_compile:
        spacing *= 2
    return max(_SHORTEST_PADDED, math.ceil(length / spacing) * spacing)


def padded_length(model: Sampler) -> int | None:
    """Return the length to which a model is padded, or None if it is run as it is.

    The length depends on no other series, so neither do the draws.
    """
    length = len(model.coords.get("time", ()))
    if length in (0, padded := bucket(length, model)):
        return None
    try:
        model.padded(padded)
    except NotImplementedError:
        return None
    return padded


def padded_unasked(model: Sampler) -> int | None:
    """Return the `padded_length` for `sample`, which pads only short models with no user code."""
    is_short = len(model.coords.get("time", ())) <= _LONGEST_PADDED_UNASKED
    return padded_length(model) if is_short and is_all_ours(model) else None


def batches(
    jobs: Iterable[Job], bar: Bar, *, vectorize: bool, batch_size: int | None
) -> Iterator[tuple[list[Job], int]]:
    """Yield lists of jobs that can run together, each with the size of a full batch of its kind."""
    groups: dict[Hashable, list[Job]] = {}
    for job in jobs:
        leaves, structure = jax.tree.flatten(job.keyed)
        shapes = tuple((np.shape(leaf), np.asarray(leaf).dtype) for leaf in leaves)
        groups.setdefault((structure, shapes, job.schedule), []).append(job)
    for group in groups.values():
        bar.compiling()
        size = batch_size or _batch_size(group, vectorize)
        if vectorize:  # Batches of nearly equal sizes need the fewest filler chains.
            size = math.ceil(len(group) / math.ceil(len(group) / size))
            group[:] = [job.among(size) for job in group]
        while group:
            yield group[:size], size
            del group[:size]  # This frees their draws.


def _batch_size(group: list[Job], vectorize: bool) -> int:
    """Return the number of jobs that keeps the hardware busy, within half of the free memory."""
    chains = group[0].settings.chains
    if vectorize:
        each = _CHAINS_ON_A_CPU if platform() == "cpu" else _CHAINS_ON_AN_ACCELERATOR
        wanted = max(1, len(devices()) * each // chains)
    else:  # These are the fewest series that give every core the same number of chains.
        wanted = math.lcm(usable_cores(), chains) // chains
    stored = max(job.recorder.size_in_bytes for job in group)
    host = memory.available_bytes() // 2
    device = memory.device_bytes() * (len(devices()) if vectorize else 1) // 2
    room = device // wanted if device else host // wanted - stored
    working = group[0].working_bytes(room, vectorize=vectorize)
    if device:
        return max(1, min(wanted, host // max(stored, 1), device // working))
    return max(1, min(wanted, host // (stored + working)))

"""Which series run together."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np

from dspjax.devices import devices, platform
from dspjax.mcmc.chains import usable_cores
from dspjax.sampling import memory
from dspjax.sampling.job import Job

_SHORTEST = 32
_CHAINS_ON_A_CPU = 32
_CHAINS_ON_AN_ACCELERATOR = 2048


def bucket(length: int) -> int:
    """The next of 32, 40, 48, 56, 64, 80, ...: four lengths to compile in each doubling."""
    spacing = 2 ** max(length.bit_length() - 3, 0)
    return max(_SHORTEST, math.ceil(length / spacing) * spacing)


def padded_length(model: Any) -> int | None:
    """It depends on no other series, so neither do the draws. None leaves the model as it is."""
    length = len(model.coords.get("time", ()))
    if length in (0, bucket(length)):
        return None
    try:
        model.padded(bucket(length))
    except NotImplementedError:
        return None
    return bucket(length)


def batches(
    jobs: Iterable[Job], *, vectorize: bool, batch_size: int | None
) -> Iterator[tuple[list[Job], int]]:
    """Jobs that share a compiled sweep and a schedule, with the size of a full batch of them."""
    groups: dict[Any, list[Job]] = {}
    for job in jobs:
        leaves, structure = jax.tree.flatten(job.padded)
        shapes = tuple((np.shape(leaf), np.asarray(leaf).dtype) for leaf in leaves)
        groups.setdefault((structure, shapes, job.schedule), []).append(job)
    for group in groups.values():
        most = batch_size or _batch_size(group, vectorize)
        size = math.ceil(len(group) / math.ceil(len(group) / most)) if vectorize else most
        while group:
            yield group[:size], size
            del group[:size]  # This frees their draws.


def _batch_size(group: list[Job], vectorize: bool) -> int:
    chains = group[0].settings.chains
    if vectorize:
        each = _CHAINS_ON_A_CPU if platform() == "cpu" else _CHAINS_ON_AN_ACCELERATOR
        wanted = max(1, len(devices()) * each // chains)
    else:  # the fewest series that give every core as many chains
        wanted = math.lcm(usable_cores(), chains) // chains
    stored = max(job.recorder.size_in_bytes for job in group)
    host, device = memory.available_bytes() // 2, memory.device_bytes() // 2
    room = device // wanted if device else host // wanted - stored
    working = group[0].working_bytes(room, vectorize=vectorize)
    if device:
        return max(1, min(wanted, host // max(stored, 1), device // working))
    return max(1, min(wanted, host // (stored + working)))

"""Which series run together."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np

from dspjax.devices import devices, platform
from dspjax.mcmc.chains import usable_cores
from dspjax.models.additive import Additive
from dspjax.posterior.arviz_compat import Fit
from dspjax.pytree import is_all_ours
from dspjax.sampling import memory
from dspjax.sampling.console import Bar
from dspjax.sampling.job import Job, started

_SHORTEST, _LONGEST_UNASKED = 32, 4096
_CHAINS_ON_A_CPU = 32
_CHAINS_ON_AN_ACCELERATOR = 2048


def bucket(length: int, model: Any = None) -> int:
    """The next of 32, 40, 48, 56, 64, 80, ...: four lengths to compile in each doubling.

    A short additive model takes longer to compile than to run, so it has two.
    """
    is_coarse = type(model) is Additive and length <= 128
    spacing = 2 ** max(length.bit_length() - 3 + is_coarse, 0)
    return max(_SHORTEST, math.ceil(length / spacing) * spacing)


def padded_length(model: Any) -> int | None:
    """It depends on no other series, so neither do the draws. None leaves the model as it is."""
    length = len(model.coords.get("time", ()))
    if length in (0, padded := bucket(length, model)):
        return None
    try:
        model.padded(padded)
    except NotImplementedError:
        return None
    return padded


def padded_unasked(model: Any) -> int | None:
    """For `sample`: only where every part is known to bear it, and compiling is the larger cost."""
    is_worth_it = is_all_ours(model) and len(model.series.index) <= _LONGEST_UNASKED
    return padded_length(model) if is_worth_it else None


def batches(
    jobs: Iterable[Job], bar: Bar, *, vectorize: bool, batch_size: int | None
) -> Iterator[tuple[list[Job], int]]:
    """Jobs that share a compiled sweep and a schedule, with the size of a full batch of them."""
    groups: dict[Any, list[Job]] = {}
    for job in jobs:
        leaves, structure = jax.tree.flatten(job.keyed)
        shapes = tuple((np.shape(leaf), np.asarray(leaf).dtype) for leaf in leaves)
        groups.setdefault((structure, shapes, job.schedule), []).append(job)
    for group in groups.values():
        bar.compiling()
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


def finished(
    jobs: list[Job], bar: Bar, *, vectorize: bool, width: int
) -> Iterator[tuple[Job, Fit | FloatingPointError]]:
    """Run a batch, and give each job's fit or error. Those that need longer go on together."""
    for job in jobs:
        job.recorder.allocate()
    while jobs:
        with started(jobs, vectorize=vectorize, width=width) as batch:
            for sweeps in batch.run():
                bar.count(sweeps * len(jobs))
            errors, fits = batch.errors, list(batch.fits())
        yield from errors.items()
        jobs = []
        for job, fit in fits:
            if job.lengthen(fit):
                bar.add(job.schedule.sweeps - job.sweeps)
                jobs.append(job)
            else:
                yield job, fit

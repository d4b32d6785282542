"""Runs the chains of one or more jobs together, and hands each job its draws.

A job is one model's run. A sweep is one MCMC iteration, and a round is a short run of sweeps.
"""

import contextlib
import functools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from dspjax.mcmc.chains import Chains, ThreadedChains, VectorizedChains, usable_cores
from dspjax.mcmc.schedule import rounds
from dspjax.posterior.arviz_compat import Fit, import_in_background
from dspjax.sampling.console import Bar
from dspjax.sampling.job import Job


class Batch:
    """Jobs that share a compiled sweep and a schedule, and have made the same number of sweeps."""

    def __init__(self, jobs: list[Job], chains: Chains) -> None:
        self._chains, each = chains, jobs[0].settings.chains
        self._first = jobs[0]
        self._running = {job: range(i * each, (i + 1) * each) for i, job in enumerate(jobs)}
        """The jobs that have not failed, each with the indices of its chains."""
        self.errors: dict[Job, FloatingPointError] = {}
        """The jobs that were stopped by a number that is not finite."""

    def run(self) -> Iterator[int]:
        """Run to the end of the schedule, and yield the number of sweeps in each round."""
        first = self._first
        done = first.sweeps
        first.hand_back_memory()
        for reached, trace in rounds(self._chains, first.schedule, done=done):
            states = functools.cache(self._chains.states)  # Most models never ask for them.
            for job, own in list(self._running.items()):
                job.sweeps = reached
                try:
                    job.sampled.check_states((states()[i] for i in own), reached)
                    if trace:
                        job.recorder.append({n: v[own.start : own.stop] for n, v in trace.items()})
                except FloatingPointError as error:
                    self.errors[job] = error
                    del self._running[job]
            if not self._running:
                return
            del states, trace
            first.hand_back_memory()
            yield reached - done
            done = reached

    def fits(self) -> dict[Job, Fit]:
        """Return the fit so far of each job that has not failed."""
        states = self._chains.states()
        return {job: job.fit([states[i] for i in own]) for job, own in self._running.items()}


@contextlib.contextmanager
def started(jobs: list[Job], *, vectorize: bool, width: int = 0) -> Iterator[Batch]:
    """Compile the sweep and start the chains of jobs whose recorders are allocated.

    Vectorised chains are compiled for at least `width` jobs, so that a last, smaller batch can
    share the program of the full ones.
    """
    first = jobs[0]
    settings, keep = first.settings, first.recorder.names
    is_sharded = first.sampled.shard  # Each chain in turn then has all the devices.
    with settings.precision(), ThreadPoolExecutor(1 if is_sharded else usable_cores()) as pool:
        starts = [chain for job in jobs for chain in job.take_chains()]
        chains: Chains
        if vectorize and not is_sharded:
            import_in_background()
            chains = VectorizedChains(starts, keep, width * settings.chains)
        else:
            chains = ThreadedChains(starts, keep, pool, while_compiling=import_in_background)
        del starts  # The device has its own copy of any states.
        yield Batch(jobs, chains)


def finished(
    jobs: list[Job], bar: Bar, *, vectorize: bool, width: int
) -> Iterator[tuple[Job, Fit | FloatingPointError]]:
    """Run a batch, and yield each job's fit or error. Jobs that need longer continue together."""
    for job in jobs:
        job.recorder.allocate()
    while jobs:
        with started(jobs, vectorize=vectorize, width=width) as batch:
            for sweeps in batch.run():
                bar.count(sweeps * len(jobs))
            fits = batch.fits()
        yield from batch.errors.items()
        jobs = []
        for job, fit in fits.items():
            if job.lengthen(fit):
                bar.add(job.schedule.sweeps - job.sweeps)
                jobs.append(job)
            else:
                yield job, fit

"""Cutting a run into stretches short enough for a progress bar, Ctrl-C and checkpoints."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from dspjax.mcmc.chains import Chains, Trace
from dspjax.mcmc.loop import Stretch

ROUND_SECONDS = 0.3


class Schedule(NamedTuple):
    """Draw d, counted from 1, is recorded after sweep `warmup + d * thin`."""

    warmup: int
    thin: int
    draws: int

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin

    def draws_after(self, sweeps: int) -> int:
        return max(0, (sweeps - self.warmup) // self.thin)


def rounds(
    chains: Chains, schedule: Schedule, *, done: int, capacity: int
) -> Iterator[tuple[int, list[Trace]]]:
    """Run the chains in step from sweep `done`. Yield the sweeps done and any new draws of each.

    The clock sets the length of a round, which has no effect on the draws.
    """
    budget = 1
    while done < schedule.sweeps:
        drawn = schedule.draws_after(done)
        draws = min(schedule.draws_after(done + budget), schedule.draws, drawn + capacity) - drawn
        if draws:
            first = schedule.warmup + (drawn + 1) * schedule.thin
            stretch = Stretch(done, first, schedule.thin, draws, schedule.warmup)
        else:  # The next draw is out of reach, so the one that ends this stretch is thrown away.
            stretch = Stretch(done, done + budget, schedule.thin, 1, schedule.warmup)
        began = time.perf_counter()
        traces = chains.advance(stretch)
        reached = int(stretch.first + (stretch.draws - 1) * stretch.thin)
        pace = (reached - done) / max(time.perf_counter() - began, 1e-6)
        done, budget = reached, max(1, min(int(pace * ROUND_SECONDS), 16 * budget))
        yield done, traces if draws else []

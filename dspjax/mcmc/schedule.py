"""Cuts a run into rounds that are short enough for a progress bar, Ctrl-C and checkpoints.

A round is one call that advances every chain by some sweeps (MCMC iterations).
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

from dspjax.mcmc.chains import Chains, Trace
from dspjax.mcmc.loop import Stretch

ROUND_SECONDS = 0.3
_FASTEST_GROWTH = 16
"""A round has at most this many times the sweeps that the one before it was allowed."""


class Schedule(NamedTuple):
    """The length of a chain. Draw d, counted from 1, follows sweep `warmup + d * thin`."""

    warmup: int
    thin: int
    draws: int

    @property
    def sweeps(self) -> int:
        """The number of sweeps in the whole chain."""
        return self.warmup + self.draws * self.thin

    def draws_after(self, sweeps: int) -> int:
        """Count the draws that a chain has recorded after so many sweeps."""
        return min(max(0, (sweeps - self.warmup) // self.thin), self.draws)


def rounds(chains: Chains, schedule: Schedule, *, done: int) -> Iterator[tuple[int, Trace]]:
    """Run the chains together, from sweep `done` to the end of the schedule.

    After each round it yields the number of sweeps so far, and the new draws, which are an empty
    dict if there are none. The time that the sweeps take sets the length of a round, which has no
    effect on the draws.
    """
    warmup, thin, _ = schedule
    allowed = 1
    while done < schedule.sweeps:
        drawn = schedule.draws_after(done)
        draws = min(schedule.draws_after(done + allowed) - drawn, chains.capacity)
        if draws:
            stretch = Stretch(done, warmup + (drawn + 1) * thin, thin, draws, warmup)
            reached = warmup + (drawn + draws) * thin
        else:  # The next draw is out of reach, so the one that ends this stretch is thrown away.
            reached = done + allowed
            stretch = Stretch(done, reached, thin, 1, warmup)
        began = time.perf_counter()
        chains.advance(stretch)
        pace = (reached - done) / max(time.perf_counter() - began, 1e-6)
        allowed = max(1, min(int(pace * ROUND_SECONDS), _FASTEST_GROWTH * allowed))
        done = reached
        yield done, chains.take_draws(draws)

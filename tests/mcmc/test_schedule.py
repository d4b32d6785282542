"""How a run is cut into rounds, on chains whose sweeps and copies take a pretended time."""

import jax
import numpy as np

from dspjax.mcmc import schedule
from dspjax.mcmc.chains import capacity


class Pretended:
    capacity = 100

    def __init__(self):
        self.now, self.copies = 0.0, []

    def advance(self, stretch):
        self.now += 1e-3 * (stretch.first + (stretch.draws - 1) * stretch.thin - stretch.start)

    def take_draws(self, count):
        self.copies.append(count)
        self.now += 10 * bool(count)
        return {}


def test_a_slow_copy_does_not_shorten_the_rounds_and_the_warm_up_makes_none(monkeypatch):
    chains = Pretended()
    monkeypatch.setattr(schedule.time, "perf_counter", lambda: chains.now)
    ends = [done for done, _ in schedule.rounds(chains, schedule.Schedule(2000, 1, 1000), done=0)]
    assert ends[-1] == 3000 and sum(chains.copies) == 1000 and len(ends) < 25
    assert not any(count for end, count in zip(ends, chains.copies, strict=True) if end <= 2000)


def test_the_draws_that_wait_on_a_device_do_not_grow_with_the_chains():
    draw = {"beta": jax.ShapeDtypeStruct((128,), np.float64)}
    assert capacity(draw, 4) == 256
    assert all(chains * capacity(draw, chains) * 1024 <= 2**26 for chains in (64, 4096))

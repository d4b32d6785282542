"""Clocks, cores and effective sample sizes."""

import contextlib
import functools
import os
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import arviz as az
import jax
import numpy as np
import xarray as xr

import dspjax as dsp

SIGNALS = "doppler", "bumps", "blocks", "heavisine"
ALL_CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None


class Chains(NamedTuple):
    """Draws of beta, of shape (chain, draw, time), and the seconds they took, warm-up included."""

    seconds: float
    beta: np.ndarray

    @property
    def rate(self) -> float:
        """The smallest bulk ESS over time, per second."""
        return worst(self.beta)[0] / self.seconds


def use_one_core() -> None:
    """For this process and its children. Call it before JAX starts its threads."""
    if ALL_CORES is None:
        print("This system cannot pin a process to one core, so the timings may use several.")
    else:
        os.sched_setaffinity(0, {min(ALL_CORES)})


@contextlib.contextmanager
def all_cores() -> Iterator[None]:
    """For the processes that are started inside."""
    if ALL_CORES is not None:
        os.sched_setaffinity(0, ALL_CORES)
    try:
        yield
    finally:
        use_one_core()


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - started, result


def worst(draws: np.ndarray) -> tuple[float, float]:
    """The smallest bulk ESS and the largest R-hat of draws of shape (chain, draw, ...)."""
    data = xr.Dataset({"x": (("chain", "draw", "entry"), draws.reshape(*draws.shape[:2], -1))})
    return float(az.ess(data, method="bulk")["x"].min()), float(az.rhat(data)["x"].max())


def worst_of_suspects(draws: np.ndarray, most: int = 200) -> tuple[float, float]:
    """As `worst`, of the entries whose batch means vary most. NaN if all are constant."""
    draws = draws.reshape(*draws.shape[:2], -1)
    means = np.concatenate([part.mean(axis=1) for part in np.array_split(draws, 10, axis=1)])
    between, within = means.var(axis=0), np.mean([chain.var(axis=0) for chain in draws], axis=0)
    moving = np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 1e-14 * np.abs(draws[0, 0]))
    suspects = moving[np.argsort(within[moving] / between[moving])[:most]]
    return worst(draws[..., suspects]) if suspects.size else (np.nan, np.nan)


def series(name: str, length: int, seed: int = 0) -> np.ndarray:
    return np.asarray(dsp.datasets.noisy_signal(name, length, seed=seed)[0])


def our_chains(model: Any, warmup: int, draws: int) -> Chains:
    """Four chains, one after the other, after compiling. Every variable is recorded, as in R."""
    run = functools.partial(dsp.run, model, draws=draws, warmup=warmup)
    timed(lambda: run(jax.random.key(0)))
    seconds, chains = timed(lambda: [run(jax.random.key(c))[1]["beta"] for c in range(4)])
    return Chains(seconds, np.stack(chains))


def sweep_seconds(model: Any, sweeps: int, *, draws: int = 1) -> float:
    """The time of one sweep, after compiling and after as many sweeps again of warm-up."""
    run = functools.partial(dsp.run, model, jax.random.key(0), draws=draws, warmup=0)
    state = jax.jit(model.init)(jax.random.key(0))
    state, _ = jax.block_until_ready(run(thin=sweeps // draws, state=state))
    return timed(lambda: run(thin=sweeps // draws, state=state))[0] / sweeps


def show(*cells: Any) -> None:
    """One row of a Markdown table."""

    def text(cell: Any) -> str:
        if not isinstance(cell, float):
            return str(cell)
        return "absent" if np.isnan(cell) else f"{cell:,.0f}" if cell >= 100 else f"{cell:.3g}"

    print(f"| {' | '.join(map(text, cells))} |", flush=True)


def show_header(*titles: str) -> None:
    show(*titles)
    show(*["---"] * len(titles))

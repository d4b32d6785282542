"""Check an accelerator's posteriors against the CPU's, and time both.

    python -m benchmarks.gpu [--models NAME ...] [--chains N ...] [--fits N]

First each kind of model is sampled on both devices. Those runs, and the compiling of all that is
timed, are shared among several processes. Then the timings run one at a time, with compiled code
from the disk. A machine with no accelerator runs the accelerator's vmapped chains on its CPU.
"""

import argparse
import functools
import multiprocessing
import os
import sys
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import dspjax as dsp
from benchmarks.speed.measure import SIGNALS, series, show, show_header
from dspjax.mcmc.chains import usable_cores
from dspjax.mcmc.diagnostics import rhat_and_ess
from dspjax.models.base import Model
from dspjax.terms import Season, Trend

LARGEST_Z = 4.5
"""Among the few dozen statistics of one model, chance exceeds this about once in 3,000 runs."""
_WATCHED = 16
"""The number of evenly spaced entries of a path that are compared."""
_LENGTH = 96
_MOST_PROCESSES = 8

_rng = np.random.default_rng(0)
_TIMES = np.arange(_LENGTH)
_X, _NOISE = _rng.normal(size=(2, _LENGTH, 3))
_Y = 20 + 5 * (_TIMES >= 50)[:, None] + 3 * np.sin(np.pi * _TIMES / 2)[:, None] + _NOISE
_PLAIN = 5 * (_TIMES >= 50) + _NOISE[:, 0]
_COUNTS = _rng.poisson(np.where(_TIMES >= 50, 12, 4))

MODELS: dict[str, Callable[..., Model]] = {
    "trend": functools.partial(dsp.TrendFilter, _PLAIN, order=1),
    "counts": functools.partial(dsp.TrendFilter, _COUNTS, order=1, noise=dsp.NegativeBinomial()),
    "regression": functools.partial(dsp.DynamicRegression, _PLAIN + _X[:, 0], _X[:, :2]),
    "spline": functools.partial(dsp.Spline, _PLAIN, _TIMES),
    "additive": functools.partial(
        dsp.Additive, _Y[:, 0], [Trend(), Season(4)], noise=dsp.Outliers()
    ),
    "factors": functools.partial(dsp.FactorModel, _X[:, :1] + _NOISE / 2, factors=1),
    "var": functools.partial(dsp.VectorAutoregression, _NOISE[:, :2]),
    "panel": functools.partial(dsp.Panel, _Y, pooled=[Season(4, prior=None)]),
}
"""A model of each kind, as a function of its `scan`."""


class Setup(NamedTuple):
    """Where a fit runs, and with which filters."""

    is_accelerator: bool
    scan: str

    def __str__(self) -> str:
        return f"accelerator, {self.scan}" if self.is_accelerator else "CPU"


CPU, PARALLEL = Setup(False, "sequential"), Setup(True, "parallel")
SETUPS = CPU, Setup(True, "sequential"), PARALLEL


class Estimates(NamedTuple):
    """Posterior means of some statistics, with their Monte Carlo standard errors."""

    means: np.ndarray
    errors: np.ndarray


def estimates(draws: np.ndarray) -> Estimates:
    """Estimate the mean and the mean absolute deviation of some entries of (chain, draw, ...)."""
    draws = _watched(draws)
    statistics = np.concatenate([draws, np.abs(draws - draws.mean(axis=(0, 1)))], axis=2)
    sizes = [rhat_and_ess(own)[1] for own in np.moveaxis(statistics, 2, 0)]
    return Estimates(statistics.mean(axis=(0, 1)), statistics.std(axis=(0, 1)) / np.sqrt(sizes))


def largest_z(first: Estimates, second: Estimates) -> float:
    """Return the largest difference between two runs' estimates, in standard errors."""
    return float(np.max(np.abs(first.means - second.means) / np.hypot(first.errors, second.errors)))


def posterior(name: str, setup: Setup, draws: int) -> Estimates:
    """Sample a model, and estimate its signal."""
    model = MODELS[name](scan=setup.scan)
    path = "signal" if "signal" in model.sure_variables else "beta"
    options = {"seed": int(setup.is_accelerator), "warmup": draws, "thin": 1, "keep": [path]}
    fit = _on(setup, dsp.sample, model, chains=8, draws=draws, **options)[1]
    return estimates(fit.posterior[path].to_numpy())


def many_chains(setup: Setup, chains: int, draws: int) -> float:
    """Return the effective draws per second of the paper's trend, with the warm-up counted."""
    model = dsp.TrendFilter(series("doppler", 128), scan=setup.scan)
    options = {"chains": chains, "draws": draws, "warmup": 2 * draws, "thin": 1, "keep": ["beta"]}
    seconds, fit = _on(setup, dsp.sample, model, **options)
    beta = np.moveaxis(_watched(fit.posterior["beta"].to_numpy()), 2, 0)
    return min(rhat_and_ess(own)[1] for own in beta) / seconds


def many_fits(setup: Setup, fits: int, draws: int) -> float:
    """Return the seconds for the paper's study of trends, with ten sweeps to each draw."""
    ys = [series(SIGNALS[seed % len(SIGNALS)], 128, seed) for seed in range(fits)]
    models = dict(enumerate(dsp.TrendFilter(y, kernel="gibbs", scan=setup.scan) for y in ys))
    options = {"chains": 1, "draws": draws, "warmup": 5 * draws, "thin": 5, "keep": ["beta"]}
    seconds, found = _on(setup, dsp.sample_many, models, **options)
    if found.failures:
        raise RuntimeError(found.failures)
    return seconds


def _on(setup: Setup, function: Callable, models: object, **options: object) -> tuple:
    """Return the seconds that `sample` or `sample_many` takes on a device, and its result."""
    device = jax.devices()[0] if setup.is_accelerator else jax.devices("cpu")[0]
    began = time.perf_counter()
    with jax.default_device(device), warnings.catch_warnings(action="ignore"):
        result = function(models, vectorize=setup.is_accelerator, progress=False, **options)
    return time.perf_counter() - began, result


def _watched(draws: np.ndarray) -> np.ndarray:
    draws = draws.reshape(*draws.shape[:2], -1)
    return draws[..., np.linspace(draws.shape[2] - 1, 0, _WATCHED, endpoint=False).astype(int)]


def _check(options: argparse.Namespace) -> bool:
    """Print the comparison of each model, and say whether all agree. Compile the timings too."""
    count = min(usable_cores(), _MOST_PROCESSES)
    with multiprocessing.get_context("spawn").Pool(count) as pool:
        compiling = [pool.apply_async(*timing) for timing in _timings(options, draws=4)]
        runs = {
            name: [
                pool.apply_async(posterior, (name, own, options.draws)) for own in (CPU, PARALLEL)
            ]
            for name in options.models
        }
        deadline, verdicts = time.monotonic() + 60 * options.minutes, []
        show_header("model", "largest z", "verdict")
        for name, pair in runs.items():
            try:
                z = largest_z(*(run.get(max(deadline - time.monotonic(), 0)) for run in pair))
                verdicts.append("agrees" if z < LARGEST_Z else "DIFFERS")
            except multiprocessing.TimeoutError:
                z = np.nan
                verdicts.append("unfinished; raise --minutes")
            show(name, z, verdicts[-1])
        for run in compiling:
            run.wait(max(deadline - time.monotonic(), 0))
    return set(verdicts) <= {"agrees"}


def _timings(options: argparse.Namespace, draws: int) -> list[tuple[Callable, tuple]]:
    rows = [*((many_chains, count) for count in options.chains), (many_fits, options.fits)]
    return [(work, (setup, count, draws)) for work, count in rows for setup in SETUPS]


def _time(options: argparse.Namespace) -> None:
    def row(work: Callable[[Setup, int, int], float], count: int, draws: int) -> list[float]:
        for setup in SETUPS:  # This traces the sweep, and reads its code from the disk.
            work(setup, count if setup.is_accelerator else 1, 4)
        return [work(setup, count, draws) for setup in SETUPS]

    print("\nEffective draws per second of a trend of 128 points\n")
    show_header("chains", *map(str, SETUPS), "the better, over the CPU's")
    for chains in options.chains:
        rates = row(many_chains, chains, options.draws // 5)
        show(chains, *rates, max(rates[1:]) / rates[0])
    print(f"\nSeconds for trends of 128 points, each of {20 * options.draws:,} Gibbs sweeps\n")
    show_header("fits", *map(str, SETUPS), "the CPU's, over the better")
    seconds = row(many_fits, options.fits, 2 * options.draws)
    show(options.fits, *seconds, seconds[0] / min(seconds[1:]))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--models", nargs="*", choices=MODELS, default=list(MODELS))
    parser.add_argument("--chains", type=int, nargs="*", default=[4, 64, 512, 4096])
    parser.add_argument("--fits", type=int, default=400, help="of the paper's study")
    parser.add_argument("--draws", type=int, default=500, help="of a check; it scales the timings")
    parser.add_argument("--minutes", type=float, default=5, help="the most that the checks take")
    options = parser.parse_args()
    # JAX would otherwise give most of a GPU's memory to the first of the processes.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, and {usable_cores()} cores\n")
    agrees = _check(options)
    _time(options)
    sys.exit(0 if agrees else 1)


if __name__ == "__main__":
    main()

"""Sweeps under two versions of JAX: `python -m benchmarks.speed.versions OTHER_PYTHON`.

The other interpreter runs this checkout too. Both use all the cores, since XLA compiles differently
when it has only one.
"""

import json
import subprocess
import sys
import warnings
from collections.abc import Callable

import jax
import numpy as np

import dspjax as dsp
from benchmarks.speed import cases
from benchmarks.speed.measure import series, show, show_header, timed
from dspjax.mcmc.protocol import Sampler

Work = Callable[[], object]

jax.config.update("jax_enable_compilation_cache", False)  # The first call is to compile.


def sampling(model: Sampler, sweeps: int) -> Work:
    """Return a call of `sample` that makes this many sweeps of each of two chains."""
    return lambda: dsp.sample(model, chains=2, draws=1, warmup=sweeps, thin=1, progress=False)


def batch(model: Sampler, chains: int, sweeps: int) -> Work:
    """Return a call of `run` under `vmap`."""
    run = jax.jit(jax.vmap(lambda key: dsp.run(model, key, draws=1, warmup=sweeps)[1]["beta"]))
    return lambda: run(jax.random.split(jax.random.key(0), chains))


def regression(length: int) -> Sampler:
    y, X, _ = dsp.datasets.regression_simulation(length=length, predictors=6)
    return dsp.DynamicRegression(y, X)


WORK: dict[str, Callable[[], Work]] = {
    "trend, T=1,440": lambda: sampling(dsp.TrendFilter(series("blocks", 1440)), 1000),
    "trend, T=100,000": lambda: sampling(dsp.TrendFilter(series("blocks", 100_000)), 15),
    "regression, T=8,000, p=6": lambda: sampling(regression(8000), 30),
    "auto, 2,905 days": lambda: sampling(dsp.auto(cases.read(cases.PAGE_VIEWS)), 100),
    "vmap of 16 trends, T=4,000": lambda: batch(dsp.TrendFilter(series("blocks", 4000)), 16, 10),
    "vmap of 400 trends, T=128, gibbs": lambda: batch(
        dsp.TrendFilter(series("blocks", 128), kernel="gibbs"), 400, 100
    ),
}


def seconds(work: Work) -> tuple[float, float]:
    """Return the time of the first call, which compiles, and the least of three more."""
    first, *later = (timed(work)[0] for _ in range(4))
    return first, min(later)


def measured_by(python: str, name: str) -> np.ndarray:
    command = [python, "-m", "benchmarks.speed.versions", "--time", name]
    return np.array(json.loads(subprocess.check_output(command)))


if __name__ == "__main__":
    if sys.argv[1] == "--time":
        warnings.simplefilter("ignore", dsp.ConvergenceWarning)
        jax.config.update("jax_enable_x64", True)
        print(json.dumps(seconds(WORK[sys.argv[2]]())))
    else:
        show_header("work", "the first call, over the other's", "a later call, over the other's")
        for name in WORK:
            show(name, *measured_by(sys.executable, name) / measured_by(sys.argv[1], name))

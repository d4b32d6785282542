"""Dynamic compressive sensing: a sparse signal that drifts, from few random measurements.

    python -m benchmarks.sensing [--seeds N ...] [--growth]

The peer is a lasso at each time, with the one penalty that gives it the least error.
"""

import argparse
import time
import warnings

import jax
import numpy as np
import pandas as pd

import dspjax as dsp

_COEFFICIENTS, _ON, _MEASUREMENTS, _DECIBELS, _DRIFT = 64, 5, 16, 25, 0.03


def simulate(
    rng: np.random.Generator, length: int = 100, stay: float = 25
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Y, X and beta. A coefficient comes on at a standard normal, for `stay` times on average."""
    beta, off = np.zeros((length, _COEFFICIENTS)), 1 / stay
    is_on, sizes = rng.random(_COEFFICIENTS) < _ON / _COEFFICIENTS, rng.normal(size=_COEFFICIENTS)
    for row in beta:
        chances = np.where(is_on, 1 - off, off * _ON / (_COEFFICIENTS - _ON))
        fresh, steps = rng.normal(size=(2, _COEFFICIENTS))
        sizes = np.where(is_on, sizes + _DRIFT * steps, fresh)
        is_on = rng.random(_COEFFICIENTS) < chances
        row[is_on] = sizes[is_on]
    X = rng.normal(size=(length, _MEASUREMENTS, _COEFFICIENTS)) / _MEASUREMENTS**0.5
    signal = np.einsum("tmp,tp->tm", X, beta)
    return rng.normal(signal, np.sqrt(np.mean(signal**2) / 10 ** (_DECIBELS / 10))), X, beta


def relative_error(estimate: np.ndarray, beta: np.ndarray) -> float:
    return float(np.linalg.norm(estimate - beta) / np.linalg.norm(beta))


def scores(draws: np.ndarray, beta: np.ndarray) -> dict[str, float]:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    is_covered = (lower <= beta) & (beta <= upper)
    return {
        "error": relative_error(draws.mean(axis=(0, 1)), beta),
        "coverage": is_covered.mean(),
        "coverage where on": is_covered[beta != 0].mean(),
    }


def lasso_error(Y: np.ndarray, X: np.ndarray, beta: np.ndarray) -> float:
    from sklearn.linear_model import lasso_path

    penalties = np.geomspace(1e-1, 1e-5, 25)
    with warnings.catch_warnings(action="ignore"):
        paths = [lasso_path(x, y, alphas=penalties)[1] for x, y in zip(X, Y, strict=True)]
    return min(relative_error(estimate, beta) for estimate in np.moveaxis(paths, 2, 0))


def recovery(seed: int, *, sparse: bool) -> dict[str, float]:
    """The seconds include compiling."""
    Y, X, beta = simulate(np.random.default_rng(seed))
    jax.clear_caches()
    began = time.perf_counter()
    with warnings.catch_warnings(record=True, action="always") as raised:
        fit = dsp.sample(dsp.DynamicRegression(Y, X, intercept=False, sparse=sparse))
    run = {
        "seconds": time.perf_counter() - began,
        "converged": not any(each.category is dsp.ConvergenceWarning for each in raised),
    }
    return scores(fit.posterior["beta"].to_numpy(), beta) | {"lasso": lasso_error(Y, X, beta)} | run


def growth(length: int, sweeps: int = 30) -> dict[str, float]:
    """For each time: one chain's sweep once compiled, and XLA's count of its temporaries."""
    Y, X, _ = simulate(np.random.default_rng(0), length)
    model, key = dsp.DynamicRegression(Y, X, intercept=False, sparse=True), jax.random.key(0)
    with jax.enable_x64(True):
        state = jax.jit(model.init)(key)
        sweep = jax.jit(lambda state: state.model.sweep(state, key)).lower(state).compile()
        began = time.perf_counter()
        for _ in range(sweeps):
            state = jax.block_until_ready(sweep(state))
    seconds, plan = time.perf_counter() - began, sweep.memory_analysis()
    return {"µs": 1e6 * seconds / sweeps / length, "kB": plan.temp_size_in_bytes / 1e3 / length}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, nargs="*", default=[11, 12, 13])
    parser.add_argument("--growth", action="store_true", help="also time longer series")
    options = parser.parse_args()
    if options.growth:
        print(pd.DataFrame({length: growth(length) for length in (200, 800, 3200)}).T.round(1))
    rows = {(s, seed): recovery(seed, sparse=s) for s in (False, True) for seed in options.seeds}
    print(pd.DataFrame(rows).rename_axis(columns=["sparse", "seed"]).T.to_string())


if __name__ == "__main__":
    main()

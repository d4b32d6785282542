"""How often the 95% intervals of the models of several series cover the truth in simulation."""

import argparse
import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import dspjax as dsp
from benchmarks.speed.measure import show, show_header


class Simulation(NamedTuple):
    Y: np.ndarray
    X: np.ndarray | None
    beta: np.ndarray
    """Those coefficients that are identified, which come first."""
    signal: np.ndarray
    covariances: np.ndarray
    """Given X, or the lags."""


def markets(seed: int, count: int = 10, length: int = 200, known: int = 1, latent: int = 2) -> Any:
    """A fifth of the loadings jump, a fifth drift, and the factors are twice as wild for a time."""
    rng, times = np.random.default_rng(seed), np.linspace(0, 1, length)[:, None, None]
    shape = count, 1 + known + latent
    kinds, amounts = rng.integers(5, size=shape), rng.choice([-0.8, 0.8], shape)
    changes = (kinds == 0) * (times > rng.uniform(0.2, 0.8, shape)) + (kinds == 1) * times
    beta = rng.normal(size=shape) * (rng.uniform(size=shape) < 0.8) + amounts * changes
    wild = 1 + np.exp(-(((times[:, 0] - rng.uniform(0.2, 0.8, latent)) / 0.1) ** 2))
    X, sds = rng.normal(size=(length, known)), rng.uniform(0.5, 1, count)
    columns = np.column_stack([np.ones(length), X, wild * rng.normal(size=wild.shape)])
    signal, roots = np.sum(beta * columns[:, None], axis=2), beta[..., -latent:] * wild[:, None]
    Y = signal + sds * rng.normal(size=signal.shape)
    return Simulation(Y, X, beta[..., :-latent], signal, roots @ roots.mT + np.diag(sds**2))


def economy(seed: int, length: int = 200) -> Simulation:
    """Three series. One persistence drops, one effect drifts, and the shocks calm down."""
    rng, times = np.random.default_rng(seed), np.linspace(0, 1, length)
    beta = np.tile([[0.5, 0.8, 0, 0], [0, 0.3, 0.5, 0], [-1, 0, -0.2, 0.6]], (length, 1, 1))
    beta[:, 0, 1] -= 0.6 * (times > 0.5)
    beta[:, 2, 2] += 0.4 * times
    sds = 1 + 0.5 * np.cos(np.pi * times[:, None] * [1, 0, 2])
    roots, Y = (
        np.array([[1, 0, 0], [0.5, 1, 0], [0, -0.4, 1]]) * sds[:, None],
        np.zeros((length, 3)),
    )
    signal = np.zeros_like(Y)
    for t in range(1, length):
        signal[t] = beta[t] @ np.append(1, Y[t - 1])
        Y[t] = signal[t] + roots[t] @ rng.normal(size=3)
    return Simulation(Y, None, beta, signal, roots @ roots.mT)


def coverage(truth: Simulation, **options: Any) -> dict[str, float]:
    """The factor model is given one factor too many."""
    Y, X = truth[:2]
    model = dsp.VectorAutoregression(Y) if X is None else dsp.FactorModel(Y, X, factors=3)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = dsp.sample(model, progress=False, **options)
    times = list(range(5, len(Y), 10))
    drawn = {
        "beta": fit["posterior"]["beta"][:, :, times, :, : truth.beta.shape[2]],
        "signal": fit["posterior"]["signal"][:, :, times],
        "covariances": xr.concat([dsp.covariance(fit, time=t, given_X=True) for t in times], "t"),
    }
    shares = {}
    for name, draws in drawn.items():
        lower, upper = draws.quantile([0.025, 0.975], ("chain", "draw")).to_numpy()
        true = getattr(truth, name)[times]
        shares[name] = float(np.mean((lower <= true) & (true <= upper)))
    return shares | {"warned": any(w.category is dsp.ConvergenceWarning for w in caught)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=5)
    seeds = range(parser.parse_args().sets)
    show_header("model", "coefficients", "signal", "covariances", "share that warned")
    for name, simulate in (("FactorModel", markets), ("VectorAutoregression", economy)):
        options = {"chains": 2, "draws": 500, "warmup": 300, "thin": 2}
        found = [list(coverage(simulate(seed), **options).values()) for seed in seeds]
        show(name, *np.mean(found, axis=0))


if __name__ == "__main__":
    main()

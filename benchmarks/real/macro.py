"""A VAR of Primiceri's three US series, beside R's bvarsv, which must be installed.

`speed` prints effective draws per second, and `scores` the mean one-step log score.
"""

import argparse
import functools
import subprocess
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.stats import multivariate_t

import dspjax as dsp
from benchmarks.real import rolling
from benchmarks.speed.measure import show, show_header, timed, use_one_core, worst

ORIGINS, TRAINING = 32, 42
"""bvarsv spends its first rows on its prior, so both sides are judged on the later ones."""


def bvarsv(rows: int, warmup: int = 0, draws: int = 0, thin: int = 1, seed: int = 0) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        given = (Path(__file__).with_name("bvarsv.R"), folder, rows, warmup, draws, thin, seed)
        subprocess.run(["Rscript", *map(str, given)], capture_output=True, check=True)
        return {path.name: np.fromfile(path) for path in Path(folder).iterdir()}


def primiceri() -> pd.DataFrame:
    values = bvarsv(0)["data"].reshape(-1, 3)
    quarters = pd.period_range("1953Q1", periods=len(values), freq="Q")
    return pd.DataFrame(values, quarters, ["inflation", "unemployment", "rate"])


def covariances_of(draws: dict) -> np.ndarray:
    roots = np.linalg.inv(np.eye(3) - draws["contemporaneous"]) * draws["sigma"][..., None, :]
    return roots @ roots.swapaxes(-1, -2)


def our_rates(model: dsp.VectorAutoregression) -> tuple[float, ...]:
    keep = ["beta", "contemporaneous", "sigma"]
    run = functools.partial(dsp.run, model, draws=1000, keep=keep)
    timed(lambda: run(jax.random.key(0), warmup=0, thin=1))
    seconds, chains = timed(lambda: [run(jax.random.key(c), warmup=500, thin=3)[1] for c in (1, 2)])
    draws = {name: np.stack([chain[name] for chain in chains])[:, :, TRAINING:] for name in keep}
    return _rates(seconds, draws["beta"], covariances_of(draws))


def speed() -> None:
    Y = primiceri()
    chains = [bvarsv(len(Y), 2000, 1000, 10, seed) for seed in (1, 2)]
    parts = (np.stack([c[n].reshape(1000, -1) for c in chains]) for n in ("beta", "covariances"))
    theirs = _rates(sum(chain["seconds"].item() for chain in chains), *parts)
    ours = our_rates(dsp.VectorAutoregression(Y, lags=2))
    show_header("sampler", "seconds", "least ESS: coefficients", "covariances", "least per second")
    show("bvarsv", *theirs)
    show("dspjax", *ours)
    show("ratio", "", "", "", ours[-1] / theirs[-1])


def our_scores(Y: pd.DataFrame, origins: int = ORIGINS, **options: object) -> list[float]:
    first = len(Y) - origins
    model = dsp.VectorAutoregression(rolling.hidden(Y, first), lags=2, **options)
    read = functools.partial(rolling.at, names=("signal", "contemporaneous", "sigma"))
    found = rolling.next_rows(model, Y, first, read, warmup=1000, sweeps=250)
    pairs = zip(Y.to_numpy()[first:], found, strict=True)
    return [rolling.log_mixture(y, draws["signal"], covariances_of(draws)) for y, draws in pairs]


def constant_score(y: np.ndarray) -> float:
    """Of the last row, under a constant VAR with Jeffreys' prior."""
    X = np.column_stack([np.ones(len(y) - 2), y[1:-1], y[:-2]])
    beta = np.linalg.lstsq(X[:-1], y[2:-1])[0]
    errors, freedom = y[2:-1] - X[:-1] @ beta, len(X) - X.shape[1] - y.shape[1]
    spread = (1 + X[-1] @ np.linalg.solve(X[:-1].T @ X[:-1], X[-1])) * errors.T @ errors / freedom
    return float(multivariate_t(X[-1] @ beta, spread, freedom).logpdf(y[-1]))


def bvarsv_score(y: np.ndarray) -> float:
    found = bvarsv(len(y) - 1, 1000, 1000, 2)
    covariances, (rows, columns) = np.zeros((1000, 3, 3)), np.triu_indices(3)
    covariances[:, rows, columns] = covariances[:, columns, rows] = found["triangles"].reshape(
        -1, 6
    )
    return rolling.log_mixture(y[-1], found["means"].reshape(-1, 3), covariances)


def scores() -> None:
    Y = primiceri()
    ours, stops = np.array(our_scores(Y)), range(len(Y) - ORIGINS + 1, len(Y) + 1)
    show_header("model", "mean log score", "ours less its", "standard error")
    show("dspjax", ours.mean(), "", "")
    for name, score in (("bvarsv", bvarsv_score), ("constant VAR", constant_score)):
        gains = ours - [score(Y.to_numpy()[:stop]) for stop in stops]
        show(name, ours.mean() - gains.mean(), gains.mean(), gains.std(ddof=1) / ORIGINS**0.5)


def _rates(seconds: float, beta: np.ndarray, covariances: np.ndarray) -> tuple[float, ...]:
    least = worst(beta)[0], worst(covariances)[0]
    return seconds, *least, min(least) / seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("speed", "scores"))
    table = parser.parse_args().table
    jax.config.update("jax_enable_x64", True)
    if table == "speed":
        use_one_core()
    globals()[table]()

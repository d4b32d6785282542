"""A Panel on simulated series: whether its intervals cover, and how its cost grows.

python -m benchmarks.pooling {coverage,growth}
"""

import argparse
import time
import warnings
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import dspjax as dsp
from dspjax.mcmc.chains import size_in_bytes
from dspjax.random.keys import fast_key
from dspjax.sampling.job import Job
from dspjax.sampling.settings import Settings

HORIZON, SHORT = 12, 6


class Market(NamedTuple):
    Y: pd.DataFrame
    """With the future."""
    X: np.ndarray
    signal: np.ndarray
    effects: np.ndarray


def simulate(rng: np.random.Generator, count: int = 20, length: int = 72) -> Market:
    """Monthly sales, with a common trend and noise, and similar seasons and price effects."""
    times, shape = np.arange(length + HORIZON)[:, None], (length + HORIZON, count)
    X, effects = rng.normal(0, 0.1, (*shape, 1)), -2 + 0.3 * rng.standard_t(4, count)
    season = rng.normal(0.2, 0.04, count) * np.sin(np.pi * times / 6)
    market = rng.normal(0.003, 0.015, (len(times), 1)).cumsum(axis=0) + 0.2 * (times >= length // 2)
    own = rng.normal(5, 1, count) + rng.normal(0, 0.01, shape).cumsum(axis=0)
    signal = own + market + season + effects * X[..., 0]
    noise = rng.normal(0, rng.uniform(0.03, 0.08, count), shape) + rng.normal(
        0, 0.02, (len(times), 1)
    )
    index = pd.date_range("2010", periods=len(times), freq="MS")
    Y = pd.DataFrame(np.exp(signal + noise), index, [f"shop {i}" for i in range(count)])
    return Market(Y, X, signal, effects)


def model_of(market: Market) -> dsp.Panel:
    """A quarter of the series have only their last few values."""
    past = market.Y.iloc[:-HORIZON].copy()
    past.iloc[:-SHORT, ::4] = np.nan
    model = dsp.auto(past, market.X[:-HORIZON])
    assert isinstance(model, dsp.Panel)
    return model


def coverage(seed: int, **options: int) -> dict[str, float]:
    market = simulate(np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore", category=dsp.ConvergenceWarning):
        fit = dsp.sample(model_of(market), progress=False, **options)  # type: ignore[arg-type]
    future, later = dsp.forecast(fit, horizon=HORIZON, X=market.X[-HORIZON:]), market.Y[-HORIZON:]

    def covers(draws: object, truth: object) -> float:
        lower, upper = np.quantile(np.asarray(draws), [0.025, 0.975], axis=(0, 1))
        return float(np.mean((lower <= np.asarray(truth)) & (np.asarray(truth) <= upper)))

    return {
        "signal": covers(fit.posterior["signal"], market.signal[:-HORIZON]),
        "price effects": covers(
            fit.posterior["pooled_regression_effect_size"][..., 0], market.effects
        ),
        "forecasts": covers(future["y"], later),
        "of short series": covers(future["y"][..., ::4], later.iloc[:, ::4]),
        "of the total": covers(dsp.totals(future)["y"][..., 0], later.sum(axis=1)),
    }


def growth(count: int, sweeps: int = 5) -> dict[str, float]:
    """One chain's sweep of 150 points once compiled, and what a default fit would store."""
    model, key = model_of(simulate(np.random.default_rng(0), count, 150)), jax.random.key(0)
    model = dsp.Panel(**model.arguments | {"factors": 0})
    with jax.enable_x64(True):
        state = jax.jit(dsp.Panel.init)(model, key)
        sweep = (
            jax.jit(lambda state: state.model.sweep(state, fast_key(key))).lower(state).compile()
        )
        began = time.perf_counter()
        for _ in range(sweeps):
            state = jax.block_until_ready(sweep(state))
    seconds = (time.perf_counter() - began) / sweeps
    working = sweep.memory_analysis().temp_size_in_bytes + size_in_bytes(state)
    stored = Job(model, Settings().for_model(model, 1000), 1000).recorder.size_in_bytes
    return {"ms": 1e3 * seconds, "working MB": working / 1e6, "stored GB": stored / 1e9}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("table", choices=["coverage", "growth"])
    if parser.parse_args().table == "growth":
        print(pd.DataFrame({count: growth(count) for count in (100, 1000)}).T.round(2))
    else:
        rows = [coverage(seed, chains=2, draws=300, warmup=200, thin=1) for seed in range(6)]
        print(pd.DataFrame(rows).mean().round(3).to_string())


if __name__ == "__main__":
    main()

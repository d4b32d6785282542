"""The loop trips in one default sweep, as it is traced for an accelerator, and its mixing."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any
from unittest import mock

import jax
import numpy as np
import pandas as pd
from jax.extend.core import jaxprs_in_params

import dspjax as dsp
from benchmarks.speed.measure import series, show, show_header, worst
from dspjax.filters import autoregression, kalman, sequential


def _seasonal(length: int) -> pd.Series:
    y = series("heavisine", length) + 5 * np.sin(2 * np.pi * np.arange(length) / 12)
    return pd.Series(y)


MODELS: dict[str, Callable[[], Any]] = {
    "trend, T=10,000": lambda: dsp.TrendFilter(series("doppler", 10_000)),
    "regression, T=3,000, p=7": lambda: dsp.DynamicRegression(
        *dsp.datasets.regression_simulation(length=3000, predictors=7)[:2]
    ),
    "spline, 3,000 points": lambda: dsp.Spline(series("doppler", 3000), np.arange(3000)),
    "sparse trend, T=10,000": lambda: dsp.TrendFilter(series("blocks", 10_000), sparse=True),
    "auto with a season, T=10,000": lambda: dsp.auto(_seasonal(10_000)),
    "auto with a season, T=500": lambda: dsp.auto(_seasonal(500)),
}


@contextlib.contextmanager
def as_if_on_a_gpu() -> Iterator[None]:
    """Traces are cached, and they remember which backend they were made for."""
    jax.clear_caches()
    try:
        with mock.patch("jax.default_backend", return_value="gpu"):
            yield
    finally:
        jax.clear_caches()


def trips(model: Any) -> tuple[int, int]:
    """Those of loops whose length is known, and the number of loops whose length is not."""
    key = jax.random.key(0)
    state = jax.eval_shape(model.init, key)
    return _count(jax.make_jaxpr(model.sweep)(state, key).jaxpr)


def depth() -> None:
    """Loop trips in one default sweep on an accelerator."""
    show_header("model", "trips", "loops whose length depends on the data")
    with as_if_on_a_gpu():
        for name, build in MODELS.items():
            known, unknown = trips(build())
            show(name, f"{known:,}", unknown)


def mixing() -> None:
    """Effective draws per sweep, the least over time, of the CPU's sweep and an accelerator's."""
    models = {
        "trend, doppler, T=128": lambda: dsp.TrendFilter(series("doppler", 128)),
        "trend, blocks, T=1,440": lambda: dsp.TrendFilter(series("blocks", 1440)),
        "regression, T=200, p=3": lambda: dsp.DynamicRegression(
            *dsp.datasets.regression_simulation(length=200, predictors=3)[:2]
        ),
        "auto with a season, T=600": lambda: dsp.auto(_seasonal(600)),
    }
    show_header("model", "CPU's", "accelerator's", "ratio")
    for name, build in models.items():
        rates = []
        for context in (contextlib.nullcontext, as_if_on_a_gpu):
            with context(), _with_sequential_filters():
                model = build()
                path = "beta" if "beta" in model.variables else "signal"
                run = functools.partial(dsp.run, model, draws=1500, warmup=500, keep=[path])
                draws = np.stack([run(jax.random.key(chain))[1][path] for chain in range(4)])
            rates.append(worst(draws)[0] / 6000)
        show(name, *rates, rates[0] / rates[1])


def _with_sequential_filters() -> Any:
    """They give the same distribution as the parallel ones, which would take a CPU an hour."""
    paths = SimpleNamespace(**vars(autoregression) | vars(sequential))
    return mock.patch.multiple(
        "dspjax.filters.filters", parallel_kalman=kalman, parallel_path=paths
    )


def _count(jaxpr: Any) -> tuple[int, int]:
    known = unknown = 0
    for equation in jaxpr.eqns:
        inner = [_count(part) for part in jaxprs_in_params(equation.params)] or [(0, 0)]
        own = max(count for count, _ in inner)  # of the branches of a condition
        if equation.primitive.name == "scan":
            length, unroll = equation.params["length"], equation.params["unroll"]
            own = length * own + (length // unroll if 0 < unroll < length else 0)
        known += own
        unknown += sum(count for _, count in inner) + (equation.primitive.name == "while")
    return known, unknown

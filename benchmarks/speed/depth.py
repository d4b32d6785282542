"""The loop trips and launches in one default sweep, traced for an accelerator, and its mixing."""

import contextlib
import functools
import re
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

_LIBRARY = {"qr", "cholesky", "lu", "triangular_solve", "tridiagonal_solve", "dot_general"}
"""The operations that an accelerator hands to a library of linear algebra, and so cannot fuse."""
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier", "copy"}
"""The instructions of a compiled program that compute nothing."""
_OPTIONS = {
    # An accelerator has neither of the CPU's own treatments of sums.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_backend_optimization_level": 0,  # This saves LLVM's work, which follows the fusion.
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
    return _count(_traced(model).jaxpr.jaxpr)


def library_calls(model: Any) -> int:
    """The factorisations, triangular solves and matrix products that run in one sweep."""
    return _library_calls(_traced(model).jaxpr.jaxpr)


def launches(model: Any) -> int:
    """The library calls and fused kernels that run in one sweep, as the CPU's compiler fuses it."""
    return launches_in(_traced(model).lower().compile(_OPTIONS).as_text())


def launches_in(program: str) -> int:
    """Count the launches in the text of a compiled program, with its loops multiplied out."""
    bodies = dict(re.findall(r"^(ENTRY|%\S+) [^\n]*\{\n(.*?)^\}", program, re.M | re.S))

    @functools.cache
    def of_body(name: str) -> int:
        return sum(map(of_line, bodies[name].splitlines()))

    def of_line(line: str) -> int:
        operation = re.findall(r" ([a-z][\w-]*)\(", line)[0]
        # A loop that carries no real number is the CPU's form of Threefry, elsewhere one kernel.
        if operation == "while" and re.search(r"\bf(32|64)\[", line):
            (length,) = re.findall(r'"known_trip_count":\{"n":"(\d+)"', line)
            return int(length) * sum(
                map(of_body, re.findall(r"(?:body|condition)=(%[^,\s]+)", line))
            )
        if operation in ("call", "conditional"):
            return max(of_body(name) for name in re.findall(r"%[\w.-]+", line) if name in bodies)
        return int(operation not in _FREE)

    return of_body("ENTRY")


def depth() -> None:
    """Loop trips and launches in one default sweep on an accelerator."""
    show_header("model", "trips", "library calls", "launches", "loops that depend on the data")
    with as_if_on_a_gpu():
        for name, build in MODELS.items():
            known, unknown = trips(model := build())
            show(name, f"{known:,}", f"{library_calls(model):,}", f"{launches(model):,}", unknown)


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
    paths.recurrence = lambda factors, offsets, inline: autoregression.recurrence(factors, offsets)
    return mock.patch.multiple(
        "dspjax.filters.filters", parallel_kalman=kalman, parallel_path=paths
    )


def _traced(model: Any) -> Any:
    key = jax.random.key(0)
    return jax.jit(model.sweep).trace(jax.eval_shape(model.init, key), key)


def _library_calls(jaxpr: Any) -> int:
    total = 0
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        inner = max(map(_library_calls, jaxprs_in_params(equation.params)), default=0)
        total += (name in _LIBRARY) + inner * (equation.params["length"] if name == "scan" else 1)
    return total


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

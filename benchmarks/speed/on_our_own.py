"""The tables that need no peer."""

import functools
from typing import Any

import jax
import numpy as np

import dspjax as dsp
from benchmarks.speed.measure import SIGNALS, series, show, show_header, sweep_seconds, timed, worst
from dspjax.moves import sweep
from dspjax.moves.target import Target
from dspjax.random.keys import fast_key
from dspjax.wiring.systems import trend_problem


def defaults() -> None:
    """How well a fit of the model's default length converges. This takes no timing."""
    show_header("signal", "T", "smallest ESS of beta", "R-hat: beta", "phi", "mu")
    for length, names in ((128, SIGNALS), (1440, ("doppler", "blocks"))):
        for name in names:
            model = dsp.TrendFilter(series(name, length))
            posterior = dsp.sample(model, thin=model.default_thin, progress=False).posterior
            figures = [worst(posterior[each].to_numpy()) for each in ("beta", "phi", "mu")]
            show(name, f"{length:,}", figures[0][0], *(f"{rhat:.3f}" for _, rhat in figures))


def scaling() -> None:
    """Nanoseconds per point per sweep, as the series grows."""
    lengths = 10**4, 10**5, 10**6
    show_header("kernel", *(f"T={length:,}" for length in lengths), "largest growth")
    for kernel in ("gibbs", "collapsed"):
        costs = []
        for length in lengths:
            model = dsp.TrendFilter(series("doppler", length), kernel=kernel)
            costs.append(1e9 * sweep_seconds(model, 5 * 10**6 // length) / length)
        show(kernel, *costs, max(costs[1:]) / costs[0])


def parts() -> None:
    """The cost of one default sweep with each part, at T=200."""
    y, rng = series("doppler", 200), np.random.default_rng(0)
    counts, X = rng.poisson(np.exp(2 + y / 10)), rng.normal(size=(200, 2))
    trend = functools.partial(dsp.TrendFilter, y)
    models = {
        "TrendFilter": trend(),
        "DynamicShrinkage(0.5, 1)": trend(prior=dsp.DynamicShrinkage(0.5, 1)),
        "ThresholdShrinkage": trend(prior=dsp.ThresholdShrinkage()),
        "StochasticVolatility": trend(noise=dsp.StochasticVolatility()),
        "AdaptiveVolatility": trend(noise=dsp.AdaptiveVolatility()),
        "StudentT": trend(noise=dsp.StudentT()),
        "Outliers": trend(noise=dsp.Outliers()),
        "NegativeBinomial": dsp.TrendFilter(counts, noise=dsp.NegativeBinomial()),
        "Binomial": dsp.TrendFilter(y > 0, noise=dsp.Binomial()),
        "sparse=True": trend(sparse=True),
        "Spline": dsp.Spline(y, np.sort(rng.uniform(size=200))),
        "DynamicRegression, 3 coefficients": dsp.DynamicRegression(y, X),
        "DynamicAutoregression, 2 lags": dsp.DynamicAutoregression(y, lags=2),
        "StructuralModel, period 12": dsp.StructuralModel(y, periods=12),
    }
    show_header("part", "µs per sweep", "times the plain trend")
    costs: list[float] = []
    for name, model in models.items():
        costs.append(sweep_seconds(model, 500))
        show(name, 1e6 * costs[-1], costs[-1] / costs[0])


def profile() -> None:
    """Nanoseconds per point for each step of the default sweep, run alone in a loop."""
    states = []
    for length in (128, 1440):
        model = dsp.TrendFilter(series("doppler", length))
        states.append(dsp.run(model, jax.random.key(0), draws=1, warmup=1000)[0])
    moves = {name: functools.partial(_one_move, name) for name in ("hamiltonian", "whole")}
    steps = moves | {step.__name__: step for step in (dsp.steps.draw_states, *model.steps[1:])}
    show_header("step", "T=128", "T=1,440")
    for name, step in steps.items():
        show(name, *(_nanoseconds(step, state) for state in states))


def _one_move(name: str, state: Any, key: jax.Array) -> Any:
    (own,), model = state.components, state.model
    target = Target(data=trend_problem(state), prior=model.prior)
    if name == "hamiltonian":
        prior = sweep.move_hamiltonian(target, own.prior, key)
    else:
        prior, _ = sweep.whole_moves(target, own.prior, key, (model.noise, state.noise))
    return state.replace(components=(own.replace(prior=prior),))


def _nanoseconds(step: Any, state: Any) -> float:
    def once(i: jax.Array, state: Any) -> Any:
        # The barrier keeps XLA from lifting work on unchanged inputs out of the loop.
        state = jax.lax.optimization_barrier(state)
        return step(state, jax.random.fold_in(fast_key(jax.random.key(0)), i))

    repeats = 2000
    loop = jax.jit(lambda state: jax.lax.fori_loop(0, repeats, once, state)).lower(state).compile()
    return 1e9 * timed(lambda: loop(state))[0] / repeats / len(state.y)

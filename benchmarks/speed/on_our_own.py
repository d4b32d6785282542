"""The tables that need no peer."""

import functools
from typing import Any

import jax
import numpy as np

import dspjax as dsp
from benchmarks.speed import cases
from benchmarks.speed.measure import (
    SIGNALS,
    our_chains,
    series,
    show,
    show_header,
    sweep_seconds,
    timed,
    worst,
)
from dspjax.models.sweep.moves import moves_of
from dspjax.models.sweep.problems import conditional
from dspjax.pytree import strongly_typed
from dspjax.random.keys import fast_key


def defaults() -> None:
    """How well a fit of the model's default length converges. This takes no timing."""
    show_header("signal", "T", "smallest ESS of beta", "R-hat: beta", "phi", "mu")
    for length, names in ((128, SIGNALS), (1440, ("doppler", "blocks"))):
        for name in names:
            model = dsp.TrendFilter(series(name, length))
            posterior = dsp.sample(model, thin=model.default_thin, progress=False).posterior
            figures = [worst(posterior[each].to_numpy()) for each in ("beta", "phi", "mu")]
            show(name, f"{length:,}", figures[0][0], *(f"{rhat:.3f}" for _, rhat in figures))


def own() -> None:
    """Effective draws of beta per second, of a `Gibbs` trend on `move_states` and of ours."""
    show_header("signal", "T", "Gibbs, per s", "TrendFilter, per s", "ratio")
    for length, names, draws in ((128, SIGNALS, 4000), (1440, ("doppler", "blocks"), 2000)):
        for name in names:
            y = series(name, length)
            own = dsp.Gibbs(_start, [_draw_trend, _draw_sigma], data=y, record=_record)
            rates = [our_chains(model, 1000, draws).rate for model in (own, dsp.TrendFilter(y))]
            show(name, f"{length:,}", *rates, rates[0] / rates[1])


_PRIOR = dsp.DynamicHorseshoe()


def _start(y: jax.Array, key: jax.Array) -> dict:
    return {"y": y, "beta": y, "precision": 1.0, "prior": _PRIOR.init(y / y.std())}


def _draw_trend(state: dict, key: jax.Array) -> dict:
    data = state["y"], state["precision"]
    beta, _, prior = dsp.statespace.move_states(key, *data, _PRIOR, state["prior"], order=2)
    return state | {"beta": beta, "prior": prior}


def _draw_sigma(state: dict, key: jax.Array) -> dict:
    errors = state["y"] - state["beta"]
    return state | {"precision": 2 * jax.random.gamma(key, len(errors) / 2) / (errors @ errors)}


def _record(state: dict) -> dict:
    return {"beta": state["beta"], "precision": state["precision"]} | _PRIOR.record(state["prior"])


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
    """Nanoseconds per point for each step of a plan, run alone in a loop; and for bare filters."""
    calm = dsp.auto(cases.short("airline"))
    models = {
        "trend, T=1,440": dsp.TrendFilter(series("doppler", 1440)),
        "auto, 144 months": calm.with_steps(calm.plan.without("trades")),  # as `sample` runs it
    }
    show_header("model", "step", "ns per point")
    for name, model in models.items():
        state = dsp.run(model, jax.random.key(0), draws=1, warmup=300)[0]
        groups = {move.integrated for move in moves_of(model)}
        steps = {step.__name__: step for step in model.plan}
        steps |= {f"one filter, {len(g)} terms": functools.partial(_filter, g) for g in groups}
        for label, step in steps.items():
            show(name, label, _nanoseconds(step, state))


def _filter(group: tuple[int, ...], state: Any, key: jax.Array) -> Any:
    problem, _ = conditional(state, group)(state)
    return state.replace(y=state.y + 1e-30 * state.model.filters.log_likelihood(problem))


def _nanoseconds(step: Any, state: Any) -> float:
    def once(i: jax.Array, state: Any) -> Any:
        # The barrier keeps XLA from lifting work on unchanged inputs out of the loop.
        state = jax.lax.optimization_barrier(state)
        return strongly_typed(step(state, jax.random.fold_in(fast_key(jax.random.key(0)), i)))

    repeats = 2000
    loop = jax.jit(lambda state: jax.lax.fori_loop(0, repeats, once, state)).lower(state).compile()
    return 1e9 * timed(lambda: loop(state))[0] / repeats / len(state.y)

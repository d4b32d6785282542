"""Work that is timed in a process of its own: `python -m benchmarks.speed.jobs NAME ARGUMENTS`.

A baseline runs these too, so they use only dspjax's public interface. Some are timed from the start
of the process, so each imports for itself whatever is slow to import.
"""

import dataclasses
import json
import math
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import dspjax as dsp
from benchmarks.speed import cases


@dataclasses.dataclass(frozen=True)
class Result:
    """Of one fit. What was not measured is NaN."""

    seconds: float = math.nan
    converged: float = math.nan
    """1 or 0; of many fits, the share."""
    ess: float = math.nan
    rhat: float = math.nan
    sweeps: float = math.nan
    first_seconds: float = math.nan
    """Of the first call, where `seconds` leaves compiling out."""
    peak_gb: float = math.nan


Results = Iterator[Result]


def first_trend(cache: str) -> Results:
    dsp.enable_compilation_cache(cache)
    y = dsp.datasets.noisy_signal("doppler", 128)[0]
    yield _watched(lambda: dsp.sample(dsp.TrendFilter(y)))[1]


def first_forecast(cache: str) -> Results:
    dsp.enable_compilation_cache(cache)
    fit, result = _watched(lambda: dsp.sample(dsp.auto(cases.short("airline"))))
    dsp.forecast(fit, horizon=12)
    yield result


def page_views() -> Results:
    yield _watched(lambda: dsp.sample(dsp.auto(cases.read(cases.PAGE_VIEWS))))[1]


def prophet(draws: int) -> Results:
    from prophet import Prophet

    Prophet(mcmc_samples=draws).fit(cases.read(cases.PAGE_VIEWS))
    yield Result()


def bike_hires() -> Results:
    """`first_seconds` are those of choosing."""
    choose, table, began = dsp.auto, cases.six_weeks(), time.perf_counter()
    model, choosing = choose(table), time.perf_counter() - began
    yield dataclasses.replace(_watched(lambda: dsp.sample(model))[1], first_seconds=choosing)


def prophet_on_bike_hires() -> Results:
    from prophet import Prophet

    Prophet().fit(cases.six_weeks())
    yield Result()


def short_series() -> Results:
    for name in cases.SHORT:
        model = dsp.auto(cases.short(name))
        yield _diagnosed(*_once_compiled(lambda: dsp.sample(model), time.process_time))  # noqa: B023


def hard_fit(name: str) -> Results:
    model = cases.HARD[name]()
    yield _diagnosed(*_watched(lambda: dsp.sample(model)))


def updates() -> Results:
    """An update by four months that are 30% too low, a fresh fit of the same, and a calm update."""
    y = cases.short("airline").astype(float)
    old, new = y.iloc[:-4], y.iloc[-4:]
    fit = dsp.sample(dsp.auto(old))
    for work in (
        lambda: dsp.update(fit, 0.7 * new),
        lambda: dsp.sample(dsp.auto(pd.concat([old, 0.7 * new]))),
        lambda: dsp.update(fit, new.iloc[:2]),
    ):
        yield _diagnosed(*_once_compiled(work))


def m3_auto(count: int) -> Results:
    from benchmarks.real.common import fitted

    chosen, began = cases.monthly(count), time.process_time()
    fits = fitted({i: dsp.auto(y) for i, y in enumerate(chosen)})
    share = np.mean([converged for _, _, converged in fits])
    yield Result(time.process_time() - began, share)


def m3_ets(count: int) -> Results:
    import statsforecast.models  # noqa: F401  Neither side's imports are timed.

    from benchmarks.real.common import by_statsforecast

    chosen, began = cases.monthly(count), time.process_time()
    for y in chosen:
        by_statsforecast("AutoETS", y, 12, 18)
    yield Result(time.process_time() - began)


def factor_model(options: dict[str, int]) -> Results:
    Y, X = cases.portfolio()
    yield _diagnosed(*_watched(lambda: dsp.sample(dsp.FactorModel(Y, X, factors=3), **options)))


def regressions(options: dict[str, int]) -> Results:
    Y, X = cases.portfolio()
    models = [dsp.DynamicRegression(y, X) for y in Y.T]
    each = [_watched(lambda: dsp.sample(model, **options))[1] for model in models]  # noqa: B023
    yield Result(sum(one.seconds for one in each), np.mean([one.converged for one in each]))


def trend_chains(names: list[str], length: int, warmup: int, draws: int) -> Results:
    measure = _in_float64()
    for name in names:
        model = dsp.TrendFilter(measure.series(name, length))
        yield of_chains(*measure.our_chains(model, warmup, draws))


def regression_chains(warmup: int, draws: int) -> Results:
    measure = _in_float64()
    model = dsp.DynamicRegression(*dsp.datasets.regression_simulation()[:2])
    yield of_chains(*measure.our_chains(model, warmup, draws))


def gibbs_sweeps(repeats: int) -> Results:
    measure = _in_float64()
    model = dsp.TrendFilter(measure.series("doppler", 128), kernel="gibbs")
    for _ in range(repeats):
        yield Result(measure.sweep_seconds(model, 10_000, draws=5000))


def hourly_sweeps(length: int, sweeps: int) -> Results:
    t = np.arange(length)
    y = np.random.default_rng(0).normal(3 * np.sin(t * np.pi / 12) + np.sin(t * np.pi / 84))
    model = dsp.auto(pd.Series(y, pd.date_range("2001", periods=length, freq="h")))
    options = {"chains": 1, "warmup": sweeps // 2, "draws": sweeps // 2, "thin": 1}
    yield _once_compiled(lambda: dsp.sample(model, summary_only=True, **options))[1]


def long_trend(length: int) -> Results:
    model = dsp.TrendFilter(dsp.datasets.noisy_signal("doppler", length)[0])
    yield _watched(lambda: dsp.sample(model, warmup=2, draws=24, thin=1, summary_only=True))[1]


def of_chains(seconds: float, beta: np.ndarray) -> Result:
    """Bare draws are judged by the limits of `sample`'s check."""
    from benchmarks.speed.measure import worst_of_suspects

    ess, rhat = worst_of_suspects(beta)
    return Result(seconds, float(rhat <= 1.05 and ess >= 100), ess, rhat)


def _in_float64() -> Any:
    import jax

    from benchmarks.speed import measure

    jax.config.update("jax_enable_x64", True)
    return measure


def _watched(
    work: Callable[[], Any], clock: Callable[[], float] = time.perf_counter
) -> tuple[Any, Result]:
    """A fit has converged if it gives no warning to the contrary."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        began = clock()
        fit = work()
        seconds = clock() - began
    problems = [one.message for one in caught if issubclass(one.category, dsp.ConvergenceWarning)]
    return fit, Result(seconds, float(not problems), sweeps=float(fit.attrs["sweeps"]))


def _once_compiled(
    work: Callable[[], Any], clock: Callable[[], float] = time.perf_counter
) -> tuple[Any, Result]:
    """The work is done a second time only if over a fiftieth of the first went on compiling."""
    import jax

    spent = []

    def note(event: str, seconds: float, **_: str | int) -> None:
        spent.append(seconds * event.startswith("/jax/core/compile/"))

    jax.monitoring.register_event_duration_secs_listener(note)
    fit, first = _watched(work, clock)
    jax.monitoring.unregister_event_duration_listener(note)
    fit, result = _watched(work, clock) if sum(spent) > first.seconds / 50 else (fit, first)
    return fit, dataclasses.replace(result, first_seconds=first.seconds)


def _diagnosed(fit: Any, result: Result) -> Result:
    """Over the variables of the convergence check: the main paths, sigma and the parameters."""
    from benchmarks.speed.measure import worst_of_suspects

    checked = [
        draws
        for name, draws in fit.posterior.data_vars.items()
        if name.endswith(("beta", "sigma", "signal", "trend"))
        or all(dim.endswith(("coef", "kind")) for dim in draws.dims[2:])
    ]
    checked += [draws for name, draws in fit.sample_stats.items() if name.endswith("_probes")]
    sizes, rhats = np.transpose([worst_of_suspects(draws.to_numpy()) for draws in checked])
    return dataclasses.replace(result, ess=np.nanmin(sizes), rhat=np.nanmax(rhats))


if __name__ == "__main__":
    results = list(globals()[sys.argv[1]](*json.loads(sys.argv[2])))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(json.dumps([dataclasses.asdict(result) | {"peak_gb": peak} for result in results]))

"""The tables that set us beside R and NUTS."""

import jax
import numpy as np
from scipy.stats import gmean

import dspjax as dsp
from benchmarks.speed import nuts, peers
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


def sweeps() -> None:
    """The paper's sweep, beside R's."""
    show_header("model", "ours, µs", "peer", "peer, µs", "ratio")
    for length, repeats in ((128, 20), (1440, 1)):
        y = series("doppler", length)
        model = dsp.TrendFilter(y, kernel="gibbs")
        # Seconds of each, as the machine's pace wanders. R too records every second sweep.
        ours = np.mean([sweep_seconds(model, 10_000, draws=5000) for _ in range(repeats)])
        theirs = peers.sweep_seconds("trend", y, None, 2000)
        show(f"trend, T={length:,}", 1e6 * ours, "dsp", 1e6 * theirs, theirs / ours)
    y, X, _ = dsp.datasets.regression_simulation()
    ours = sweep_seconds(dsp.DynamicRegression(y, X, kernel="gibbs"), 2000, draws=1000)
    for name, job in (("dsp", "regression"), ("shrinkTVP", "shrinkTVP")):
        theirs = peers.sweep_seconds(job, y, X, 300)
        show("regression, T=200, p=20", 1e6 * ours, name, 1e6 * theirs, theirs / ours)


def against_nuts() -> None:
    """The least ESS per second at T=128 beside NUTS: every form on Doppler, then the best."""
    show_header(
        "signal", "form of NUTS", "its ESS", "its R-hat", "NUTS, per s", "ours, per s", "ratio"
    )

    def compare(name: str, form: str, draws: int) -> float:
        y = series(name, 128)
        theirs = nuts.chains(y, form, warmup=draws // 2, draws=draws)
        ours, (size, rhat) = our_chains(dsp.TrendFilter(y), 1000, 4000).rate, worst(theirs.beta)
        rate = size / theirs.seconds
        show(name, form, size, f"{rhat:.2f}", rate, ours, ours / rate)
        return ours / rate

    ratios = {form: compare("doppler", form, 600) for form in nuts.FORMS}
    best = min(ratios, key=lambda form: ratios[form])
    rest = [compare(name, best, 600) for name in SIGNALS[1:]]
    show("geometric mean", best, "", "", "", "", float(gmean([ratios[best], *rest])))


def batch() -> None:
    """The paper's 400 trend fits of 10,000 sweeps each, in one vmap."""
    ys = np.stack([series(name, 128, seed) for name in SIGNALS for seed in range(100)])
    keys = jax.random.split(jax.random.key(0), len(ys))

    def posterior_mean(y: jax.Array, key: jax.Array) -> jax.Array:
        model = dsp.TrendFilter(y, kernel="gibbs")
        return dsp.run(model, key, draws=1000, warmup=5000, thin=5, keep="beta")[1]["beta"].mean(0)

    compiled = jax.jit(jax.vmap(posterior_mean)).lower(ys, keys).compile()
    ours, _ = timed(lambda: compiled(ys, keys))
    theirs = len(ys) * 10_000 * peers.sweep_seconds("trend", ys[0], None, 10_000)
    show_header("ours, s", "R, s (400 times one fit)", "ratio")
    show(ours, theirs, theirs / ours)

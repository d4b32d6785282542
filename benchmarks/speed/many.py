"""Many series: each by itself with `auto`, and all in one factor model."""

from collections.abc import Iterator

import jax

import dspjax as dsp
from benchmarks.real.recovery import markets
from benchmarks.speed import cases, jobs
from benchmarks.speed.measure import show, show_header, timed
from benchmarks.speed.processes import BASELINE, run
from benchmarks.speed.rows import Figure, Options, Row, rate, seconds


def auto(_: Options) -> Iterator[Row]:
    """Default fits of monthly and quarterly series in one process, on one core."""
    ours, before = (
        run(jobs.short_series, under=under, one_core=True, count=len(cases.SHORT))
        for under in (None, BASELINE)
    )
    for name, own, theirs in zip(cases.SHORT, ours, before, strict=True):
        yield Row(f"{name}, CPU s", seconds(own), BASELINE.name, seconds(theirs))
    for label, compiling, target in (
        ("once compiled", False, "≥ 8"),
        ("with compiling", True, "none"),
    ):
        work = f"auto on {len(ours)} series, {label}, least ESS per CPU s"
        own, theirs = (rate(*fits, compiling=compiling) for fits in (ours, before))
        yield Row(work, own, BASELINE.name, theirs, target)


def m3(options: Options) -> Iterator[Row]:
    """Default fits of M3's monthly series by sample_many, on one core, compiling included."""
    (ours,), (theirs,) = (
        run(job, options.series, one_core=True) for job in (jobs.m3_auto, jobs.m3_ets)
    )
    work = f"{options.series} monthly series of M3"
    yield Row(f"{work}, CPU s", seconds(ours), "AutoETS", seconds(theirs), "≤ 10")
    yield Row(f"{work}, peak GB", Figure(ours.peak_gb), "the limit", Figure(3), "≤ 1")


def portfolio(options: Options) -> Iterator[Row]:
    """30 series of 520 weeks, with 5 known and 3 latent factors, compiling included."""
    asked = {"draws": options.draws} if options.draws else {}
    together, apart = (seconds(*run(job, asked)) for job in (jobs.factor_model, jobs.regressions))
    work = "FactorModel, 30 x 520" + (f", {options.draws} draws" if asked else "")
    yield Row(f"{work}, s", together, "separate regressions", apart, "≤ 3")


def several() -> None:
    """One sweep of a factor model with 5 known and 3 latent factors."""
    show_header("series", "weeks", "ms", "µs per point", "MB", "bytes per point")
    for count, length in ((30, 520), (300, 520), (30, 5200)):
        Y, X = markets(0, count, length, known=5, latent=3)[:2]
        model, key = dsp.FactorModel(Y, X, factors=3), jax.random.key(0)
        state = jax.jit(model.init)(key)
        sweep = jax.jit(model.sweep).lower(state, key).compile()
        seconds = min(timed(lambda: sweep(state, key))[0] for _ in range(4))  # noqa: B023
        plan = sweep.memory_analysis()
        held = plan.argument_size_in_bytes + plan.output_size_in_bytes + plan.temp_size_in_bytes
        show(count, length, 1e3 * seconds, 1e6 * seconds / Y.size, held / 1e6, held / Y.size)

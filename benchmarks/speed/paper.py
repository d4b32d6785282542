"""The paper's models on one core, once compiled, beside R and beside a baseline."""

from collections.abc import Iterator

import numpy as np

from benchmarks.speed import jobs, peers
from benchmarks.speed.measure import SIGNALS, series
from benchmarks.speed.processes import BASELINE, GIBBS_BASELINE, run
from benchmarks.speed.rows import Figure, Options, Row, rate, seconds


def effective(options: Options) -> Iterator[Row]:
    """The least bulk ESS of a trend's beta per second, from four chains of the default kernel."""
    for length, names, draws in ((128, SIGNALS, 4000), (1440, ("doppler", "blocks"), 2000)):
        work, chosen = f"trend, T={length:,}, ESS per s", names[: options.signals]
        ours, before = (
            run(
                jobs.trend_chains,
                names,
                length,
                1000,
                draws,
                under=under,
                one_core=True,
                count=len(names),
            )
            for under in (None, BASELINE)
        )
        in_r = [_in_r(series(name, length), 1000, draws) for name in chosen]
        for name, own, theirs in zip(chosen, ours, in_r, strict=False):
            yield Row(f"{work}, {name}", rate(own), "R's dsp", rate(theirs))
        own = rate(*ours[: len(chosen)])
        yield Row(f"{work}, {len(chosen)} of the signals", own, "R's dsp", rate(*in_r), "none")
        yield Row(work, rate(*ours), BASELINE.name, rate(*before), "≥ 1")


def regression(_: Options) -> Iterator[Row]:
    """The same for the paper's regression, beside the baseline alone."""
    work = "regression, T=200, p=20, ESS per s"
    ours, before = (
        rate(*run(jobs.regression_chains, 500, 1000, under=under, one_core=True))
        for under in (None, BASELINE)
    )
    yield Row(work, ours, BASELINE.name, before, "≥ 1")


def gibbs(_: Options) -> Iterator[Row]:
    """The paper's own sweep at T=128: the median of 20 timings, in two turns each."""
    timings = {None: [], GIBBS_BASELINE: []}
    for under in 2 * list(timings):
        timings[under] += run(jobs.gibbs_sweeps, 10, under=under, one_core=True)
    ours, before = (Figure(1e6 * seconds(*fits).value) for fits in timings.values())
    yield Row("the paper's sweep, T=128, µs", ours, GIBBS_BASELINE.name, before, "≤ 1")


def _in_r(y: np.ndarray, warmup: int, draws: int) -> jobs.Result:
    chains = peers.run("trend", y, None, warmup=warmup, draws=draws, chains=4)
    return jobs.Result() if chains is None else jobs.of_chains(*chains)

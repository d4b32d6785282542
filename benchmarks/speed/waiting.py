"""What a person waits for: new processes on every core, beside the baseline and Prophet."""

import functools
import tempfile
from collections.abc import Callable, Iterator

from benchmarks.speed import jobs
from benchmarks.speed.measure import show, show_header
from benchmarks.speed.processes import BASELINE, Baseline, run, whole
from benchmarks.speed.rows import Options, Row, seconds


def first_forecast(_: Options) -> Iterator[Row]:
    """A new process takes auto on 144 months to the forecast; for ours, the median of three."""
    return _first_calls("auto on 144 months, to the forecast", jobs.first_forecast, "≤ 0.3")


def first_trend(_: Options) -> Iterator[Row]:
    """A new process fits a trend of 128 points; for ours, the median of three."""
    return _first_calls("a trend of 128 points", jobs.first_trend, "≤ 0.6")


def _first_calls(work: str, job: Callable[[str], jobs.Results], target: str) -> Iterator[Row]:
    def twice(under: Baseline | None) -> list[jobs.Result]:
        with tempfile.TemporaryDirectory() as cache:
            return [whole(job, cache, under=under) for _ in range(2)]

    first, theirs, *rest = map(twice, (None, BASELINE, None, None))  # The machine's pace wanders.
    cold, warm = (seconds(*fits) for fits in zip(first, *rest, strict=True))
    yield Row(f"{work}, empty cache, s", cold, BASELINE.name, seconds(theirs[0]), target)
    yield Row(f"{work}, warm cache, s", warm, BASELINE.name, seconds(theirs[1]), "none")


def daily(_: Options) -> Iterator[Row]:
    """A new process fits 2,905 daily page views, with weekly and yearly seasons."""
    theirs = seconds(*(whole(jobs.prophet, 0) for _ in range(3)))
    yield Row("daily page views, s", seconds(_page_views()), "Prophet's point fit", theirs, "≤ 12")


def hourly(_: Options) -> Iterator[Row]:
    """A new process fits six weeks of hourly bike hires."""
    theirs = seconds(*(whole(jobs.prophet_on_bike_hires) for _ in range(3)))
    ours = whole(jobs.bike_hires)
    yield Row("six weeks of hours, s", seconds(ours), "Prophet's point fit", theirs, "≤ 12")
    choosing = seconds(jobs.Result(ours.first_seconds))
    yield Row("choosing its model, s", choosing, "all of the wait", seconds(ours), "≤ 0.5")


def daily_mcmc(_: Options) -> Iterator[Row]:
    """The same, beside four chains of 300 iterations of Prophet's MCMC."""
    theirs = seconds(whole(jobs.prophet, 300))
    yield Row("daily page views, s", seconds(_page_views()), "Prophet's MCMC", theirs)


@functools.cache
def _page_views() -> jobs.Result:
    return whole(jobs.page_views)


def update(_: Options) -> Iterator[Row]:
    """Updates of a fit of 140 months, beside a fresh fit of 144; all once compiled."""
    broken, fresh, calm = map(seconds, run(jobs.updates, count=3))
    yield Row("update by 4 months that hold a break, s", broken, "a fresh fit", fresh, "≤ 0.5")
    yield Row("update by 2 ordinary months, s", calm, "a fresh fit", fresh)


def convergence(options: Options) -> None:
    """Default fits of series on which chains mix slowly. The seconds include compiling."""
    show_header("fit", "converged", "largest R-hat", "least ESS", "sweeps of a chain", "seconds")
    for name in options.fits:
        (fit,) = run(jobs.hard_fit, name)
        if verdict := {0: "no", 1: "yes"}.get(fit.converged):
            show(name, verdict, f"{fit.rhat:.3f}", fit.ess, fit.sweeps, fit.seconds)
        else:
            show(name, "absent", "", "", "", "")


def growth() -> None:
    """Twenty sweeps of auto on hourly data, once compiled; and the peak memory of a long trend."""
    show_header("model", "points", "µs per point per sweep", "peak GB")
    for length in (10**4, 10**5):
        (fit,) = run(jobs.hourly_sweeps, length, 20)
        show("auto, hourly", f"{length:,}", 1e6 * fit.seconds / 20 / length, fit.peak_gb)
    show("TrendFilter, summary only", f"{10**6:,}", "", run(jobs.long_trend, 10**6)[0].peak_gb)

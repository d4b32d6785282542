"""What a person waits for: whole processes on every core, beside the peers that are installed.

DSPJAX_DATA names a folder that holds forecast/daily_page_views.csv and forecast/airline.csv.
DSPJAX_BASELINE may name another checkout of dspjax, which `first_call` then times beside this one.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.speed.measure import all_cores, show, show_header

_HERE = Path(__file__).resolve().parents[2]
_PRELUDE = """
import sys, time, warnings, numpy as np, pandas as pd
def read(name): return pd.read_csv(f"{sys.argv[1]}/forecast/{name}.csv")
def timed(work):
    began = time.perf_counter()
    work()
    print(time.perf_counter() - began)
"""
_OURS = "import dspjax as dsp\n"
_PROPHET = "from prophet import Prophet\nProphet(mcmc_samples={}).fit(read('daily_page_views'))"
_TREND = "dsp.sample(dsp.TrendFilter(dsp.datasets.noisy_signal('doppler')[0]))"
_MONTHLY = """
y = read('airline')
dsp.sample(dsp.{}(y['y'].set_axis(pd.to_datetime(y['ds']))))
"""
_UPDATE = """
y = read('airline')
fit = dsp.sample(dsp.auto(y[:136]))
dsp.update(fit, y[136:138])
timed(lambda: dsp.update(fit, y[136:138]))
timed(lambda: dsp.sample(dsp.auto(y[:138])))
"""
_HOURLY = """
warnings.simplefilter('ignore')
t = np.arange({})
y = np.random.default_rng(0).normal(3 * np.sin(t * np.pi / 12) + np.sin(t * np.pi / 84))
model = dsp.auto(pd.Series(y, pd.date_range('2001', periods=len(t), freq='h')))
for _ in range(2):
    timed(lambda: dsp.sample(model, chains=1, warmup=10, draws=10, thin=1, summary_only=True))
"""
_LONG = """
warnings.simplefilter('ignore')
y = dsp.datasets.noisy_signal('doppler', 10**6)[0]
dsp.sample(dsp.TrendFilter(y), warmup=2, draws=24, thin=1, summary_only=True)
"""
_PEAK = "\nimport resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)"


def process(program: str, checkout: Path = _HERE) -> tuple[float, list[float]]:
    """Its seconds, and the numbers that it printed, the last its peak GB. NaN if it failed."""
    environment = {name: value for name, value in os.environ.items() if "JAX_" not in name}
    environment["PYTHONPATH"] = str(checkout)
    folder = Path(os.environ.get("DSPJAX_DATA", "data")).resolve()
    command = [sys.executable, "-c", _PRELUDE + program + _PEAK, str(folder)]
    with all_cores():
        began = time.perf_counter()
        done = subprocess.run(
            command, cwd=checkout, env=environment, capture_output=True, text=True
        )
    if done.returncode:
        print(done.stderr.strip().splitlines()[-1], file=sys.stderr)
        return np.nan, [np.nan] * 3
    for line in done.stderr.splitlines():
        if "ConvergenceWarning:" in line:
            print(f"({line.partition('ConvergenceWarning: ')[2]})")
    return time.perf_counter() - began, list(map(float, done.stdout.splitlines()[-3:]))


def first_call() -> None:
    """Seconds for a new process to give a default fit, with an empty cache unless it says so."""
    works = (
        "a trend of 128 points",
        "the same, with a warm cache",
        "auto, 144 months, beside StructuralModel",
    )
    show_header("work", "seconds", "the baseline's, with no cache", "ratio")
    medians = np.median([_first_calls() for _ in range(3)], axis=0)  # The machine's pace wanders.
    for work, (seconds, baseline) in zip(works, medians, strict=True):
        show(work, seconds, baseline, seconds / baseline)
    update, fresh, _ = process(_OURS + _UPDATE)[1]
    show("once compiled: a fresh fit of 138 months", fresh, "", "")
    show("once compiled: an update by their last two", update, "", "")


def _first_calls() -> list[tuple[float, float]]:
    trend = _baseline_seconds(_TREND)
    with tempfile.TemporaryDirectory() as cache:
        cached = f"{_OURS}dsp.enable_compilation_cache({cache!r})\n{_TREND}"
        cold, warm = (process(cached)[0] for _ in range(2))
    monthly = _baseline_seconds(_MONTHLY.format("StructuralModel"))
    return [(cold, trend), (warm, trend), (process(_OURS + _MONTHLY.format("auto"))[0], monthly)]


def _baseline_seconds(program: str) -> float:
    if not (checkout := os.environ.get("DSPJAX_BASELINE")):
        return np.nan
    if not Path(checkout, "dspjax").is_dir():  # The installed one would be timed in its place.
        sys.exit(f"DSPJAX_BASELINE is {checkout}, which is not a checkout of dspjax.")
    return process(_OURS + program, Path(checkout).resolve())[0]


def daily() -> None:
    """A new process that fits 2,905 daily points, with weekly and yearly seasons."""
    ours = process(_OURS + "dsp.sample(dsp.auto(read('daily_page_views')))")[0]
    show_header("peer", "its seconds", "ours", "ours over the peer's")
    for name, draws in (("Prophet's point fit", 0), ("Prophet's MCMC, 4 x 300", 300)):
        theirs = process(_PROPHET.format(draws) + "\nprint(0, 0, 0, sep='\\n')")[0]
        show(name, theirs, ours, ours / theirs)


def growth() -> None:
    """Twenty sweeps of auto on hourly data, once compiled; and the peak memory of a long trend."""
    show_header("model", "points", "µs per point per sweep", "peak GB")
    for length in (10**4, 10**5):
        _, seconds, peak = process(_OURS + _HOURLY.format(length))[1]
        show("auto, hourly", f"{length:,}", 1e6 * seconds / 20 / length, peak)
    show("TrendFilter, summary only", f"{10**6:,}", "", process(_OURS + _LONG)[1][-1])

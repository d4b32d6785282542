"""Simulated series of 128 points: false changes, true ones, calibration, and sharp signals.

python -m benchmarks.real.simulated [--quick] [--count N] [--seed N] [STUDY ...]
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import dspjax as dsp
from benchmarks.real import common
from benchmarks.well_log import MARGIN

LENGTH, CORRELATIONS = 128, (0.0, 0.5, 0.7, 0.9)
TIMES = np.arange(LENGTH)
Rows = Iterator[dict[str, Any]]


def autoregression(rng: np.random.Generator, rho: float, length: int = LENGTH) -> np.ndarray:
    """Stationary, with sd 1."""
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=length + 100))[100:]


def unbroken(rng: np.random.Generator) -> dict[str, Callable]:
    cases: dict[str, Callable] = {
        f"AR {rho}": lambda rho=rho: autoregression(rng, rho) for rho in CORRELATIONS
    }
    cases["random walk"] = lambda: rng.normal(size=LENGTH).cumsum()
    cases["smooth curve"] = lambda: (
        5 * np.sin(TIMES / rng.uniform(10, 30) + rng.uniform(0, 6)) + rng.normal(size=LENGTH)
    )
    cases["t with 3 degrees"] = lambda: rng.standard_t(3, LENGTH)
    return cases


def calm(rng: np.random.Generator, count: int, sampling: dict) -> Rows:
    """Series with no break."""
    cases = unbroken(rng).items()
    models = {(case, i): dsp.auto(make()) for case, make in cases for i in range(count)}
    for (case, _), fit, _ in common.fitted(models, **sampling):
        yield {"case": case, "false changes": len(dsp.changepoints(fit))}


def steps(rng: np.random.Generator, count: int, sampling: dict) -> Rows:
    """One step of 4 sds."""
    dates = {(rho, i): rng.integers(30, 98) for rho in CORRELATIONS for i in range(count)}
    truths = {key: 4.0 * (date <= TIMES) for key, date in dates.items()}
    models = {key: dsp.auto(truths[key] + autoregression(rng, key[0])) for key in truths}
    for key, fit, _ in common.fitted(models, **sampling):
        found, bands, truth = dsp.changepoints(fit), dsp.bands(fit, "trend"), truths[key]
        near = np.sum(np.abs(found["time"] - dates[key]) <= MARGIN)
        yield {
            "case": f"AR {key[0]}",
            "found once": near == 1,
            "false changes": len(found) - near,
            "trend covered": float(((bands["lower"] <= truth) & (truth <= bands["upper"])).mean()),
        }


def calibration(rng: np.random.Generator, count: int, sampling: dict) -> Rows:
    """Those with up to three steps of 1 to 4 sds. A change is real if a step lies near it."""
    dates, models, cases = {}, {}, list(unbroken(rng).values())
    for i in range(7 * count):
        dates[i] = rng.choice(np.arange(12, 117, 13), rng.integers(4), replace=False)
        sizes = rng.choice([-1, 1], len(dates[i])) * rng.uniform(1, 4, len(dates[i]))
        models[i] = dsp.auto((TIMES[:, None] >= dates[i]) @ sizes + cases[i % len(cases)]())
    for i, fit, _ in common.fitted(models, **sampling):
        for row in dsp.changepoints(fit, min_probability=0.2).itertuples():
            lowest = min(row.probability // 0.2, 4) / 5
            yield {
                "case": f"{lowest:.1f} to {lowest + 0.2:.1f}",
                "probability": row.probability,
                "real": np.any(np.abs(dates[i] - row.time) <= MARGIN),
            }


def sharp(rng: np.random.Generator, count: int, sampling: dict) -> Rows:
    """The paper's signals, at its ratio of signal to noise."""
    for name, order in (("blocks", 1), ("heavisine", 2)):
        truth = np.asarray(dsp.datasets.signal(name, LENGTH))
        data = [truth + truth.std() / 7 * rng.normal(size=LENGTH) for _ in range(count)]
        builders: dict[str, Callable] = {
            f"TrendFilter, order {k}": lambda y, k=k: dsp.TrendFilter(y, order=k)
            for k in {order, 2}
        }
        builders |= {v: lambda y, v=v: common.variant(y, v) for v in common.VARIANTS}
        for method, build in builders.items():
            own = sampling if method in common.VARIANTS else {"progress": False}
            for _, fit, _ in common.fitted(dict(enumerate(map(build, data))), **own):
                signal = fit.posterior["signal" if method in common.VARIANTS else "beta"]
                error = signal.mean(("chain", "draw")).to_numpy() - truth
                yield {"case": f"{name}: {method}", "RMSE": np.sqrt(np.mean(error**2))}


def main() -> None:
    studies = {study.__name__: study for study in (calm, steps, calibration, sharp)}
    parser = common.parser(__doc__)
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(studies)}; by default all")
    parser.add_argument("--count", type=int, default=20, help="series of each case")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for name in options.studies or studies:
        rng = np.random.default_rng(options.seed)
        rows = studies[name](rng, options.count, common.sampling(options))
        groups = pd.DataFrame(rows).groupby("case")
        table = groups.mean().assign(count=groups.size())
        print(name, table.round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()

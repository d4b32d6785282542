"""Do the collapsed and Gibbs kernels give one posterior? Long runs of each on the Manuf returns.

Chains are independent, so their spread measures the Monte Carlo error however slowly they mix.
"""

import hashlib
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dspjax as dsp
from benchmarks.studies import options
from benchmarks.studies.asset_pricing import standardised

KEEP = ["beta", "phi", "mu", "sv_mu", "sv_phi", "sv_sd"]
SCHEDULES = {"collapsed": {"warmup": 1000, "thin": 12}, "gibbs": {"warmup": 5000, "thin": 60}}


def chain(weeks: pd.DataFrame, kernel: str, folder: Path, **settings: Any) -> Any:
    """One chain's draws, read from `folder` if it was run before."""
    digest = hashlib.sha256(f"{weeks.to_csv()}{settings}".encode()).hexdigest()[:10]
    if not (path := folder / f"{kernel}-{digest}.nc").exists():
        y, X = standardised(weeks, "Manuf")
        model = dsp.DynamicRegression(y, X, noise=dsp.StochasticVolatility(), kernel=kernel)
        began = time.process_time()
        with warnings.catch_warnings(action="ignore", category=dsp.ConvergenceWarning):
            dsp.save(dsp.sample(model, chains=1, keep=KEEP, **settings), path)
        print(f"{kernel}: {time.process_time() - began:.0f} CPU seconds", flush=True)
    return dsp.load(path).posterior


def moments(chains: Sequence[Any], name: str) -> dict[str, np.ndarray]:
    """Two estimates from each chain, whose averages are the posterior's mean and variance."""
    draws = np.concatenate([own[name].to_numpy() for own in chains])
    draws = draws.reshape(*draws.shape[:2], -1)
    return {"mean": draws.mean(axis=1), "sd": ((draws - draws.mean(axis=(0, 1))) ** 2).mean(axis=1)}


def welch(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    squared_error = first.var(axis=0, ddof=1) / len(first) + second.var(axis=0, ddof=1) / len(
        second
    )
    return (first.mean(axis=0) - second.mean(axis=0)) / np.sqrt(squared_error)


def permutation_test(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The largest |t| of any column, and how often chains dealt out at random give a larger."""
    random, pooled = np.random.default_rng(0), np.concatenate([first, second])
    largest = np.abs(welch(first, second)).max()
    dealt = (np.split(random.permutation(pooled), [len(first)]) for _ in range(2000))
    return largest, np.mean([np.abs(welch(*pair)).max() >= largest for pair in dealt])


def comparison(runs: dict[str, list[Any]]) -> pd.DataFrame:
    """A row for each variable's means and sds. Gaps are in units of the posterior sd."""
    rows = {}
    for name in KEEP:
        first, second = (moments(chains, name) for chains in runs.values())
        sds = [np.sqrt(own["sd"].mean(axis=0)) for own in (first, second)]
        gaps = {"mean": (first["mean"] - second["mean"]).mean(axis=0), "sd": sds[0] - sds[1]}
        for moment, gap in gaps.items():
            sizes = np.abs(gap) / sds[0]
            test = permutation_test(first[moment], second[moment])
            rows[name, moment] = len(sizes), np.median(sizes), sizes.max(), *test
    columns = ["entries", "median gap", "largest gap", "largest |t|", "p"]
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows), columns)


def persistence(chains: Sequence[Any]) -> pd.DataFrame:
    """The posterior mean of each phi, its Monte Carlo error, and its posterior sd."""
    own = moments(chains, "phi")
    error = own["mean"].std(axis=0, ddof=1) / np.sqrt(len(chains))
    columns = {
        "mean": own["mean"].mean(axis=0),
        "error": error,
        "sd": own["sd"].mean(axis=0) ** 0.5,
    }
    return pd.DataFrame(columns, chains[0]["phi"][chains[0]["phi"].dims[-1]].to_numpy())


def main(argv: Sequence[str] | None = None) -> None:
    parser = options.parser(__doc__)
    options.add_data(parser, "french/ff_weekly_2007_2017.csv")
    parser.add_argument("--chains", type=options.count, default=14, help="of each kernel")
    parser.add_argument("--draws", type=options.count, default=1000, help="in each chain")
    args = parser.parse_args(argv)

    weeks = pd.read_csv(args.data, index_col=0, parse_dates=True)
    folder = args.out / "kernels"
    runs: dict[str, list[Any]] = {kernel: [] for kernel in SCHEDULES}
    for number in range(args.chains):
        for offset, (kernel, schedule) in enumerate(SCHEDULES.items()):
            settings = {"seed": 2 * number + offset, "draws": args.draws} | schedule
            runs[kernel].append(chain(weeks, kernel, folder, **settings))
    phi = pd.concat({kernel: persistence(chains) for kernel, chains in runs.items()}, axis=1)
    print(phi.round(3), comparison(runs).round(3), sep="\n\n")


if __name__ == "__main__":
    main()

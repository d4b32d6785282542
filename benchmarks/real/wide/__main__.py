"""`auto` beside classical peers and Chronos-2, by the pinball loss over the deciles.

    python -m benchmarks.real.wide FOLDER [--quick] [--part development] [--methods NAME ...]

FOLDER holds calendar/ and panels/. Scores are kept in --out as they come, so a method can run in
an environment of its own, as Chronos-2 may with `pip install chronos-forecasting`.
"""

import argparse
import json
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks.real.wide.peers import CLASSICAL, PEERS
from benchmarks.real.wide.tasks import PARTS, SHARES, TASKS, Case, cases, scores


def by_auto(chosen: list[Case], *, quick: bool) -> Iterator[tuple[Case, np.ndarray]]:
    import dspjax as dsp
    from benchmarks.real import common

    def predictors(case: Case, rows: pd.DataFrame) -> pd.DataFrame | None:
        return rows[case.predictors] if case.predictors else None

    models = {i: dsp.auto(c.past["y"], predictors(c, c.past)) for i, c in enumerate(chosen)}
    for i, fit, _ in common.fitted(models, progress=False, **common.QUICK if quick else {}):
        case, X = chosen[i], predictors(chosen[i], chosen[i].future)
        future = dsp.forecast(
            fit, horizon=case.task.horizon, X=X, quantiles=SHARES, model=models[i]
        )
        yield case, future["quantiles"].to_numpy()


def report(rows: pd.DataFrame) -> None:
    groups = rows.groupby(["task", "method"])
    losses, coverage = (groups[name].mean().unstack() for name in ("pinball", "coverage"))
    classical = losses[[name for name in CLASSICAL if name in losses]]
    ratios = losses.div(classical.min(axis=1), axis=0)
    ratios.loc["geometric mean"] = [gmean(own) for _, own in ratios.items()]
    coverage.loc["mean"] = coverage.mean()
    print("The pinball loss, over that of the best classical peer")
    print(ratios.round(2).assign(best=classical.idxmin(axis=1)).to_string(na_rep=""))
    print("\nThe coverage of 95% intervals", coverage.round(2).to_string(na_rep=""), sep="\n")
    weighted = (groups["error"].sum() / groups["total"].sum()).unstack()
    print(
        "\nThe medians' weighted absolute error", weighted.round(3).to_string(na_rep=""), sep="\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--quick", action="store_true", help="sample two short chains")
    parser.add_argument("--part", choices=PARTS, default="test")
    parser.add_argument("--methods", nargs="*", choices=["auto", *PEERS], default=["auto", *PEERS])
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    parser.add_argument("--out", type=Path, default=Path("results/wide"))
    options = parser.parse_args()
    (folder := options.out / options.part).mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    for method in options.methods:
        for task in options.tasks:
            if (path := folder / f"{task} - {method}.json").exists():
                continue
            chosen = list(cases(options.folder, task, options.part))
            if method == "auto":
                found = by_auto(chosen, quick=options.quick)
            else:
                found = ((case, PEERS[method](case)) for case in chosen)
            rows = [
                # None of these series is ever negative, which every method may know.
                {"task": task, "method": method, "case": case.name, **scores(case, own.clip(0))}
                for case, own in found
                if own is not None
            ]
            path.write_text(json.dumps(rows * (len(rows) == len(chosen))))
    report(pd.DataFrame(row for path in folder.iterdir() for row in json.loads(path.read_text())))


if __name__ == "__main__":
    main()

"""`impact` on real panels where nothing happened: each series in turn, with the rest as controls.

    python -m benchmarks.real.drift FOLDER [--quick] [--part development]

"alone" is the same fit without the drift that is learned from the controls. The spread is 3.92
times the root mean square of the estimates. It and the widths are shares of each series' mean.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.real import common
from dspjax.questions.effects import effect_of, intervention_at

CASES = {
    "development": [("cigarettes", 0, 19, 31), ("cigarettes", 0, 13, 21), ("retail", 0, 60, 84)],
    "test": [
        ("cigarettes", 0, 16, 26),
        ("cigarettes", 5, 24, 31),
        ("retail", 48, 108, 132),
        ("retail, half-yearly", 4, 16, 22),
    ],
}
"""The panel, and the positions of its first time, of the start, and of the end."""


def panels(folder: Path) -> dict[str, pd.DataFrame]:
    packs = pd.read_csv(folder / "panels/cigarettes.csv", index_col=0).drop(columns="California")
    retail = pd.read_csv(folder / "panels/retail_australia.csv", index_col=0, parse_dates=True)
    retail = retail.dropna(axis=1)
    return {
        "cigarettes": packs,
        "retail": retail,
        "retail, half-yearly": retail.resample("6MS").sum(),
    }


def placebos(Y: pd.DataFrame, start: object, sampling: dict) -> dict[str, float]:
    each = {name: intervention_at(start, Y[name], Y.drop(columns=name), None) for name in Y}
    ends: dict[str, list] = {"impact": [], "alone": []}
    for name, fit, _ in common.fitted({name: own.before for name, own in each.items()}, **sampling):
        for method, found in ends.items():
            result = effect_of(each[name]._replace(learns_drift=method == "impact"), fit, seed=0)
            found.append(
                np.quantile(result["mean_effect"] / result["y"].mean(), [0.025, 0.5, 0.975])
            )
    row = {"series": Y.shape[1]}
    for method, found in ends.items():
        lower, median, upper = np.transpose(found)
        row |= {
            f"{method}: exclude 0": np.sum(lower * upper > 0),
            f"{method}: width": np.mean(upper - lower),
        }
    return row | {"spread": 3.92 * np.mean(median**2) ** 0.5}


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--part", choices=list(CASES), default="test")
    options, rows = parser.parse_args(), {}
    for name, first, start, stop in CASES[options.part]:
        Y = panels(options.folder)[name]
        label = name, str(Y.index[start])[:7]
        rows[label] = placebos(Y.iloc[first:stop], Y.index[start], common.sampling(options))
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    main()

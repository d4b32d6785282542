"""Changes in series that five people marked: `changepoints` beside `ruptures` and `Rbeast`.

    python -m benchmarks.real.changes FOLDER [--quick] [--variants]

FOLDER holds marks.json and a CSV of each series, from the Turing Change Point Dataset. The scores
are its F1 and its covering (van den Burg and Williams, 2020).
"""

import itertools
import json
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

import dspjax as dsp
from benchmarks.real import common
from benchmarks.well_log import score


def covering(found: Iterable[int], annotations: Collection[Iterable[int]], length: int) -> float:
    """Each marked segment's best overlap with a found one, weighted by its length."""

    def segments(points: Iterable[int]) -> np.ndarray:
        return np.array(list(itertools.pairwise(sorted({0, *points, length}))))

    def of_one(marks: Iterable[int]) -> float:
        (start, stop), (first, last) = segments(marks).T[:, :, None], segments(found).T
        shared = np.maximum(np.minimum(stop, last) - np.maximum(start, first), 0)
        best = np.max(shared / (stop - start + last - first - shared), axis=1)
        return float(best @ (stop - start)[:, 0] / length)

    return float(np.mean([of_one(marks) for marks in annotations]))


def by_peers(y: np.ndarray) -> dict[str, list[int]]:
    """`ruptures` gets y in units of its sd, and BIC's penalty. BEAST has its defaults."""
    import Rbeast
    import ruptures

    scaled, penalty = (y - y.mean()) / y.std(), 2 * np.log(len(y))
    trend = Rbeast.beast(y, start=0, season="none", quiet=True, mcmc_seed=1).trend
    return {
        "no change": [],
        "ruptures PELT": ruptures.Pelt(jump=1).fit_predict(scaled, penalty)[:-1],
        "ruptures binary segmentation": ruptures.Binseg(jump=1).fit_predict(scaled, pen=penalty)[
            :-1
        ],
        "Rbeast": [int(time) for time in trend.cp[trend.cpPr >= 0.5]],
    }


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--variants", action="store_true", help="also switch the shocks off")
    options = parser.parse_args()
    marks = json.loads((options.folder / "marks.json").read_text())
    data = {name: pd.read_csv(options.folder / f"{name}.csv")["value"].to_numpy() for name in marks}
    found = {(name, m): points for name in data for m, points in by_peers(data[name]).items()}
    methods = common.VARIANTS[: 3 if options.variants else 1]
    models = {(name, m): common.variant(y, m) for name, y in data.items() for m in methods}
    for key, fit, converged in common.fitted(models, **common.sampling(options)):
        found[key] = sorted(set(dsp.changepoints(fit)["time"]))
        print(*key, found[key], "" if converged else "(not converged)", flush=True)
    rows = {
        (name, method): score(points, marks[name])
        | {"covering": covering(points, marks[name], len(data[name]))}
        for (name, method), points in found.items()
    }
    table = pd.DataFrame(rows).T
    print(table["F1"].unstack().round(2).to_string())
    print(table.groupby(level=1).mean().round(3).to_string())


if __name__ == "__main__":
    main()

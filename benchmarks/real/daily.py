"""Four weeks ahead on daily series: `auto`, with and without its bursts, beside Prophet.

    python -m benchmarks.real.daily FILE [FILE ...]

Each FILE has the columns ds and y, as Prophet's examples do. The origins are 60 days apart.
"""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import dspjax as dsp
from benchmarks.real import common
from benchmarks.real.monthly import by_prophet

HORIZON, PERIOD, ORIGINS = 28, 7, 6


def table(whole: pd.Series, sampling: dict) -> pd.DataFrame:
    stops = len(whole) - HORIZON - 60 * np.arange(ORIGINS)
    models = {f"auto@{stop}": dsp.auto(whole.iloc[:stop]) for stop in stops}
    with mock.patch("dspjax.choosing.errors.has_bursts", return_value=False):
        models |= {f"auto without bursts@{stop}": dsp.auto(whole.iloc[:stop]) for stop in stops}
    found = {
        name: common.by_dspjax(next(common.fitted({name: model}, **sampling))[1], HORIZON)
        for name, model in models.items()
    }
    for stop in stops:
        y = whole.iloc[:stop]
        found[f"Prophet@{stop}"] = by_prophet(y, "additive", HORIZON)
        found[f"seasonal naive@{stop}"] = common.by_statsforecast(
            "SeasonalNaive", y.interpolate(), PERIOD, HORIZON
        )
    rows = []
    for label, forecast in found.items():
        method, stop = label.split("@")
        y, truth = whole.iloc[: int(stop)], whole.to_numpy()[int(stop) :][:HORIZON]
        seen = ~np.isnan(truth)
        forecast = common.Forecast(*(part[seen] for part in forecast))
        rows.append({"method": method} | common.scores(forecast, y, truth[seen], PERIOD))
    return pd.DataFrame(rows).groupby("method").mean()


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    options = parser.parse_args()
    for path in options.files:
        whole = pd.read_csv(path, index_col=0, parse_dates=True)["y"].sort_index().asfreq("D")
        print(path.stem, table(whole, common.sampling(options)).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()

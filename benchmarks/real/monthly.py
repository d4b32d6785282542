"""The last 24 months of two well-known series: `auto` beside AutoETS, Theta and Prophet.

    python -m benchmarks.real.monthly FOLDER

FOLDER holds airline.csv and retail_sales.csv, in the layout of Prophet's examples.
"""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

import dspjax as dsp
from benchmarks.real import common

HORIZON, PERIOD = 24, 12


def by_prophet(y: pd.Series, mode: str, horizon: int = HORIZON) -> common.Forecast:
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = True
    np.random.seed(0)  # Prophet simulates its intervals.
    peer = Prophet(interval_width=0.95, seasonality_mode=mode)
    peer.fit(pd.DataFrame({"ds": y.index, "y": y.to_numpy()}))
    dates = pd.date_range(y.index[-1], periods=horizon + 1, freq=y.index.inferred_freq)
    found = peer.predict(pd.DataFrame({"ds": dates[1:]}))
    return common.Forecast(*found[["yhat_lower", "yhat", "yhat_upper"]].to_numpy().T)


def table(whole: pd.Series, sampling: dict) -> pd.DataFrame:
    y, truth = whole.iloc[:-HORIZON], whole.to_numpy()[-HORIZON:]
    models = {"all": dsp.auto(y), "one fewer": dsp.auto(y.iloc[:-1])}
    fits = {name: (fit, converged) for name, fit, converged in common.fitted(models, **sampling)}
    own = common.by_dspjax(fits["all"][0], HORIZON)
    earlier = common.by_dspjax(fits["one fewer"][0], HORIZON + 1)
    moves = np.abs(own.median - earlier.median[1:]) / (earlier.upper - earlier.lower)[1:]
    forecasts = {"auto": own, "Prophet": by_prophet(y, "additive")}
    forecasts["Prophet, multiplicative"] = by_prophet(y, "multiplicative")
    for name in ("AutoETS", "Theta", "SeasonalNaive"):
        forecasts[name] = common.by_statsforecast(name, y, PERIOD, HORIZON)
    rows = {
        name: common.scores(found, y, truth, PERIOD) | {"lowest bound": found.lower.min()}
        for name, found in forecasts.items()
    }
    rows["auto"] |= {"converged": fits["all"][1], "move / width": moves.max()}
    return pd.DataFrame(rows.values(), list(rows))


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    for name in ("airline", "retail_sales"):
        whole = pd.read_csv(options.folder / f"{name}.csv", index_col=0, parse_dates=True)["y"]
        print(name, table(whole, common.sampling(options)).round(3).to_string(na_rep=""), sep="\n")


if __name__ == "__main__":
    main()

"""Each peer maps a case to its quantiles, of shape (share, time), or to None if it is unsuited."""

import functools
import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.real.wide.tasks import SHARES, Case

_LEVELS = [20, 40, 60, 80, 95]
_COLUMNS = [*(f"lo-{n}" for n in _LEVELS[::-1]), "mean", *(f"hi-{n}" for n in _LEVELS)]
_LONGEST_FOR_ETS, _SMALL_COUNT = 24, 10


def by_statsforecast(name: str, case: Case) -> np.ndarray | None:
    from statsforecast import models

    periods, y = case.task.periods, _filled(case)
    if name == "MSTL":
        if periods == (1,):
            return None
        peer = models.MSTL(season_length=list(periods))
    elif name == "SeasonalNaive":  # of the week, where there is one
        peer = models.SeasonalNaive(season_length=periods[-1] if periods[0] > 7 else periods[0])
    else:
        is_too_long = name == "AutoETS" and periods[0] > _LONGEST_FOR_ETS
        peer = getattr(models, name)(season_length=1 if is_too_long else periods[0])
    found = peer.forecast(y, h=case.task.horizon, level=_LEVELS)
    return np.array([found[column] for column in _COLUMNS])


def by_intermittent(name: str, case: Case) -> np.ndarray | None:
    """These give only a mean, which is taken for that of a Poisson law."""
    from statsforecast import models

    if np.median(y := _filled(case)) > _SMALL_COUNT or np.any(y % 1):
        return None
    peer = getattr(models, name)(*(0.2, 0.2) * (name == "TSB"))
    means = peer.forecast(y, h=case.task.horizon)["mean"]
    return stats.poisson.ppf(SHARES[:, None], np.maximum(means, 1e-9))


def by_prophet(case: Case) -> np.ndarray:
    from prophet import Prophet

    def table(rows: pd.DataFrame) -> pd.DataFrame:
        return rows.tz_localize(None).rename_axis("ds").reset_index()

    logging.getLogger("cmdstanpy").disabled = True
    np.random.seed(0)  # Prophet simulates its intervals.
    peer = Prophet()
    for name in case.predictors:
        peer.add_regressor(name)
    draws = peer.fit(table(case.past)).predictive_samples(table(case.future))["yhat"]
    return np.quantile(draws, SHARES, axis=1)


def by_log_regression(case: Case) -> np.ndarray | None:
    """Least squares of log y on the log of the price, and the promotion."""
    if "logprice" not in case.predictors:
        return None
    past, future = (rows[case.predictors].assign(one=1.0).to_numpy() for rows in case[2:])
    weights, (squares,), *_ = np.linalg.lstsq(past, np.log(case.past["y"].to_numpy()))
    freedom = len(past) - len(weights)
    leverages = np.sum(future @ np.linalg.inv(past.T @ past) * future, axis=1)
    sds = np.sqrt(squares / freedom * (1 + leverages))
    return np.exp(future @ weights + stats.t.ppf(SHARES, freedom)[:, None] * sds)


def by_chronos(case: Case) -> np.ndarray:
    inputs: dict[str, Any] = {"target": case.past["y"].to_numpy(float)}
    if case.predictors:
        for name, rows in (("past", case.past), ("future", case.future)):
            inputs[f"{name}_covariates"] = {x: rows[x].to_numpy(float) for x in case.predictors}
    found, _ = _chronos().predict_quantiles([inputs], case.task.horizon, SHARES.tolist())
    return found[0][0].numpy().T


@functools.cache
def _chronos() -> Any:
    from chronos import Chronos2Pipeline

    return Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def _filled(case: Case) -> np.ndarray:
    return case.past["y"].interpolate(limit_direction="both").to_numpy(float)


CLASSICAL: dict[str, Callable[[Case], np.ndarray | None]] = {
    **{
        name: functools.partial(by_statsforecast, name)
        for name in ("SeasonalNaive", "AutoETS", "Theta", "MSTL")
    },
    **{
        name: functools.partial(by_intermittent, name)
        for name in ("CrostonSBA", "ADIDA", "IMAPA", "TSB")
    },
    "Prophet": by_prophet,
    "log-log regression": by_log_regression,
}
PEERS = CLASSICAL | {"Chronos-2": by_chronos}

"""The series and origins. Every second origin of a series, or series of a panel, is set aside."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

SHARES = np.array([0.025, *np.arange(1, 10) / 10, 0.975])
"""The deciles, between the ends of the 95% interval."""
PARTS = "development", "test"
_ORIGINS, _ORIGINS_IN_A_PANEL, _MOST_SERIES = 12, 3, 64


class Task(NamedTuple):
    file: str
    periods: tuple[int, ...]
    """The seasons that the peers are told of."""
    horizon: int
    spacing: int
    """Of the origins."""
    window: int = 10**6
    predictors: tuple[str, ...] = ()
    zone: str | None = None


TASKS = {
    "bike hires": Task("calendar/bike_hires_hourly", (24, 168), 168, 677, 1008),
    "electricity": Task(
        "calendar/electricity_half_hourly", (48, 336), 96, 1381, 2016, zone="Australia/Melbourne"
    ),
    "flights": Task("calendar/flights_daily", (7,), 28, 32, 730),
    "city bikes": Task("calendar/city_bikes_daily", (7, 365), 28, 151, 1096),
    "store sales": Task("calendar/store_sales_daily", (7, 365), 28, 67, 1096),
    "claims": Task("calendar/claims_weekly", (52,), 13, 22, 312),
    "car parts": Task("calendar/car_parts_monthly", (1,), 6, 6),
    "orange juice": Task("panels/orange_juice", (1,), 8, 8, predictors=("logprice", "feat")),
    "retail": Task("panels/retail_australia", (12,), 12, 12),
    "cigarettes": Task("panels/cigarettes", (1,), 5, 5),
}
TASKS["electricity and temperature"] = TASKS["electricity"]._replace(predictors=("temperature",))


class Case(NamedTuple):
    """One forecast to make."""

    name: str
    task: Task
    past: pd.DataFrame
    future: pd.DataFrame

    @property
    def predictors(self) -> list[str]:
        return list(self.task.predictors)


def cases(folder: Path, name: str, part: str) -> Iterator[Case]:
    task, chosen = TASKS[name], slice(PARTS.index(part), None, 2)
    series, origins = list(_read(folder, task).items()), range(_ORIGINS_IN_A_PANEL)
    if len(series) == 1:
        origins = range(_ORIGINS)[chosen]
    else:
        series = series[:: -(-len(series) // _MOST_SERIES)][chosen]
    for label, table in series:
        for origin in origins:
            stop = len(table) - task.horizon - origin * task.spacing
            past = table.iloc[max(stop - task.window, 0) : stop]
            if past["y"].std() > 0:
                yield Case(f"{label}@{stop}", task, past, table.iloc[stop:][: task.horizon])


def scores(case: Case, quantiles: np.ndarray) -> dict[str, float]:
    """The pinball loss is in units of the seasonal naive forecast's mean error in sample."""
    truth = case.future["y"].to_numpy()
    errors = (truth - quantiles)[:, ~np.isnan(truth)]
    losses = np.maximum(SHARES[:, None] * errors, (SHARES[:, None] - 1) * errors)
    return {
        "pinball": losses[1:-1].mean() / case.past["y"].diff(case.task.periods[0]).abs().mean(),
        "coverage": np.mean((errors[0] >= 0) & (errors[-1] <= 0)),
        "error": np.abs(errors[len(SHARES) // 2]).sum(),
        "total": float(np.nansum(truth)),
    }


def _read(folder: Path, task: Task) -> dict[str, pd.DataFrame]:
    table = pd.read_csv(folder / f"{task.file}.csv").rename(columns={"Year": "ds"})
    table.index = pd.to_datetime(table.pop("ds").astype(str))
    table = table.tz_convert(task.zone) if task.zone else table
    if "unique_id" in table:
        return {str(label): own for label, own in table.groupby("unique_id")}
    if "y" in table:
        return {"y": table}
    return {label: own.rename("y").to_frame() for label, own in table.items()}

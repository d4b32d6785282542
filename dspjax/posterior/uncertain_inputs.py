"""Future values of X that are draws, such as those of another forecast."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.data import as_future_predictors
from dspjax.models.one_series import OneSeries
from dspjax.posterior.labels import labels_of
from dspjax.terms import Regression, Smooth
from dspjax.terms.state import Setting

_SAMPLE_AXES = "chain", "draw"


def as_draws(X: object, names: list[str], index: pd.Index) -> np.ndarray | None:
    """Of shape (draw, time, predictor). None if X has plain values."""
    if not names:
        return None
    if isinstance(X, xr.Dataset) and _has_draws(X) and not set(names) <= set(X.data_vars):
        X = X.get("y", X)  # a whole forecast
    if isinstance(X, xr.DataArray) and _has_draws(X):
        others = [dim for dim in X.dims if dim not in (*_SAMPLE_AXES, "time")]
        X = X.to_dataset(others[0]) if others else {names[0]: X}
    if isinstance(X, np.ndarray) and X.ndim == 3:
        if X.shape[1:] != (len(index), len(names)) or not len(X):
            raise ValueError(
                f"Draws of X must have the shape (draws, {len(index)}, {len(names)}), with the "
                f"columns {', '.join(names)}, and not {X.shape}."
            )
        X = dict(zip(names, np.moveaxis(X, 2, 0), strict=True))
    if not isinstance(X, Mapping) or not any(map(_has_draws, X.values())):
        return None
    if absent := [name for name in names if name not in X]:
        raise ValueError(
            f"X has no values of {absent[0]!r}. Pass a dict from each of {', '.join(names)} to its "
            "future values, or to its forecast."
        )
    columns = [_of_one(X[name], name, index) for name in names]
    rows = np.arange(max(map(len, columns)))
    return np.stack([column[rows % len(column)] for column in columns], axis=2)


def loadings_by_draw(model: OneSeries, X: np.ndarray) -> dict[int, np.ndarray]:
    """Those of each term that has predictors, by its position."""
    setting = Setting(model.series, model.response, model.centre, model.scale, model.components)
    table = pd.DataFrame(X.reshape(-1, X.shape[2]), columns=model.predictors)
    return {
        i: term.ahead(setting, table.index, table).loadings.reshape(*X.shape[:2], -1)
        for i, term in enumerate(model.components)
        if isinstance(term, Regression | Smooth)
    }


def _has_draws(values: object) -> bool:
    if isinstance(values, xr.Dataset | xr.DataArray):
        return "draw" in values.dims
    return isinstance(values, np.ndarray) and values.ndim == 2


def _of_one(values: object, name: str, index: pd.Index) -> np.ndarray:
    """Of shape (draw, time)."""
    values = values["y"] if isinstance(values, xr.Dataset) else values
    if not _has_draws(values):
        plain = values.to_pandas() if isinstance(values, xr.DataArray) else values
        plain = plain.rename(name) if isinstance(plain, pd.Series) else plain
        return as_future_predictors(plain, [name], index).T
    labels = None
    if isinstance(values, xr.DataArray):
        labels = labels_of(values) if "time" in values.coords else None
        values = values.transpose(*(dim for dim in _SAMPLE_AXES if dim in values.dims), ...)
    draws = np.asarray(values, float)
    draws = draws.reshape(-1, draws.shape[-1])
    # The position of each draw's row goes through the same matching as a plain column does.
    times = np.arange(draws.shape[1], dtype=float)
    rows = as_future_predictors(
        times if labels is None else pd.Series(times, labels), [name], index
    )
    draws = draws[:, rows[:, 0].astype(int)]
    if not np.isfinite(draws).all():
        time = index[(~np.isfinite(draws)).any(axis=0).argmax()]
        raise ValueError(f"A draw of {name!r} is not finite at {time}. Leave that draw out.")
    return draws

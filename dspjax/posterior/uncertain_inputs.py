"""Future values of the predictors that are themselves draws, such as those of another forecast.

A term's "loadings" are its design matrix, which it makes from the predictors.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dspjax.data import as_future_predictors
from dspjax.models.base import Model, Recorded
from dspjax.models.one_series import OneSeries
from dspjax.posterior.labels import labels_of
from dspjax.terms import Regression, Smooth
from dspjax.terms.state import Setting

OnePredictor: TypeAlias = ArrayLike | xr.Dataset
"""The future of one predictor: its values, its draws, or its whole forecast."""
FuturePredictors: TypeAlias = OnePredictor | Mapping[str, OnePredictor]

_SAMPLE_AXES = "chain", "draw"
_LOADINGS = "loadings/"
"""With a term's name after it, this names that term's loadings. No variable's name has a slash."""


def as_draws(
    X: FuturePredictors | None, names: Sequence[str], index: pd.Index
) -> np.ndarray | None:
    """Return X with the shape (draw, time, predictor), or None if it holds only plain values.

    A predictor with fewer draws than another repeats them.
    """
    if not names:
        return None
    if isinstance(X, xr.Dataset) and not set(names) <= set(X.data_vars):
        X = X.get("y", X)  # It is a whole forecast.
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
    columns = [_draws_of_predictor(X[name], name, index) for name in names]
    rows = np.arange(max(map(len, columns)))
    return np.stack([column[rows % len(column)] for column in columns], axis=2)


def loadings_by_draw(model: Model, X: np.ndarray) -> dict[str, np.ndarray]:
    """Turn draws of X into each term's loadings (draw, time, column), for a model without lags."""
    terms = cast(OneSeries, model).components
    setting = Setting(model.series, model.response, model.centre, model.scale, terms)
    table = pd.DataFrame(X.reshape(-1, X.shape[2]), columns=model.predictors)
    found = {}
    for term in terms:
        if isinstance(term, Regression | Smooth):
            loadings = np.asarray(term.ahead(setting, table.index, table).loadings)
            found[_LOADINGS + term.name] = loadings.reshape(*X.shape[:2], -1)
    return found


def with_drawn_loadings(ahead: Model, draw: Recorded) -> Model:
    """Put into the model of future times any `loadings_by_draw` that `draw` carries."""
    if not any(name.startswith(_LOADINGS) for name in draw):
        return ahead
    terms = (
        term.replace(loadings=draw[name]) if (name := _LOADINGS + term.name) in draw else term
        for term in cast(OneSeries, ahead).components
    )
    return ahead.replace(components=tuple(terms))


def _has_draws(values: OnePredictor) -> bool:
    if isinstance(values, xr.Dataset | xr.DataArray):
        return "draw" in values.dims
    return isinstance(values, np.ndarray) and values.ndim == 2


def _draws_of_predictor(values: OnePredictor, name: str, index: pd.Index) -> np.ndarray:
    """Return one predictor with the shape (draw, time). Plain values make a single draw."""
    if isinstance(values, xr.Dataset):
        values = values["y"]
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
    # The positions of the draws' times are matched to the index as a plain column would be.
    positions = np.arange(draws.shape[1], dtype=float)
    column = positions if labels is None else pd.Series(positions, labels)
    draws = draws[:, as_future_predictors(column, [name], index)[:, 0].astype(int)]
    if not np.isfinite(draws).all():
        time = index[(~np.isfinite(draws)).any(axis=0).argmax()]
        raise ValueError(f"A draw of {name!r} is not finite at {time}. Leave that draw out.")
    return draws

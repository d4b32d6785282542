"""Converting any array, list or frame of numbers to float64, with NaN for a missing value."""

import sys
from collections.abc import Hashable, Mapping, Sized
from decimal import Decimal
from numbers import Real
from typing import Protocol, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dspjax.data.limits import check_shape
from dspjax.errors import Either, Message

_REAL_OBJECTS = {"floating", "integer", "mixed-integer-float", "boolean", "decimal", "empty"}
_NOT_REAL = {
    "c": "complex numbers. Pass the real part or the modulus",
    "M": "dates. Put dates in the index (set_index), and pass the measured values",
    "m": "durations. Divide them by a unit, such as pd.Timedelta('1s')",
}


class ConvertsToPandas(Protocol):
    """A polars or an xarray object."""

    def to_pandas(self) -> pd.Series | pd.DataFrame: ...


Data: TypeAlias = (
    ArrayLike | pd.Series | pd.DataFrame | ConvertsToPandas | Mapping[Hashable, ArrayLike]
)
"""A user may give numbers in any of these forms, with or without labels for their rows."""


def is_tracer(values: object) -> bool:
    """Return whether this is a JAX value under jit or vmap, without importing JAX."""
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(values, jax.core.Tracer)


def is_polars(values: object) -> bool:
    """Return whether this is a polars frame or series, without importing polars."""
    return type(values).__module__.partition(".")[0] == "polars"


def is_frame(values: object) -> bool:
    """Return whether this is a pandas frame, or a polars frame or series."""
    return is_polars(values) or isinstance(values, pd.DataFrame)


def as_numbers(values: Data, *, name: str) -> np.ndarray:
    """Return a float64 copy with NaN for missing. Text, dates, complex and infinite values fail.

    A JAX tracer is returned as it is. `name` is what error messages call the input.
    """
    if is_tracer(values):
        tracer = cast(np.ndarray, values)
        if tracer.dtype.kind == "c":
            raise TypeError(f"{name} holds {_NOT_REAL['c']}.")
        return tracer
    if values is None or isinstance(values, str | bytes | Mapping | set):
        raise TypeError(
            f"{name} must be an array of numbers, not {type(values).__name__}. "
            "Pass a list, an array or a column; dspjax.read_table reads a file."
        )
    if hasattr(values, "shape"):
        check_shape(tuple(values.shape), name)
    elif isinstance(values, Sized):
        check_shape((len(values),), name)
    if is_polars(values):
        values = cast(ConvertsToPandas, values).to_pandas()
    if isinstance(values, pd.DataFrame):
        numbers = np.empty(values.shape)
        for j, (label, column) in enumerate(values.items()):
            numbers[:, j] = _to_float(column, f"Column {label!r} of {name}")
    else:
        numbers = _to_float(values, name)
    if np.isinf(numbers).any():
        raise ValueError(
            f"{name} is infinite{_first_place(np.isinf(numbers), values)}. "
            "Replace it with a finite number, or with NaN if it is missing."
        )
    return numbers


def known_numbers(column: pd.Series) -> np.ndarray:
    """Return a column's non-missing numbers. Over a wide table, `dropna` is far slower."""
    values = column.array.to_numpy(dtype=float, na_value=np.nan)
    return values[~np.isnan(values)]


def are_whole(values: np.ndarray) -> bool:
    """Return whether no value has a fraction."""
    return bool((values == np.floor(values)).all())


def _to_float(values: Data, name: str) -> np.ndarray:
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, _to_float(values.filled(0), name))
    if isinstance(values, pd.Series | pd.Index) and values.dtype.kind in "biuf":
        return values.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} has rows of unequal length. Pad them with NaN.") from None
    kind = values.dtype.kind if isinstance(values, pd.Series | pd.Index) else array.dtype.kind
    if kind in _NOT_REAL:
        raise TypeError(f"{name} holds {_NOT_REAL[kind]}.")
    if np.can_cast(array.dtype, np.float64, "same_kind"):
        return array.astype(np.float64)
    # From the source again: NumPy turns every number in [1, "a"] into text.
    return _objects_to_float(np.array(values, dtype=object), values, name)


def _objects_to_float(cells: np.ndarray, source: Data, name: str) -> np.ndarray:
    cells[np.asarray(pd.isna(cells))] = np.nan
    if pd.api.types.infer_dtype(cells.ravel(), skipna=True) not in _REAL_OBJECTS:
        wrong = np.array([not isinstance(cell, Real | Decimal | np.bool_) for cell in cells.flat])
        if wrong.any():
            cell = cells.flat[wrong.argmax()]
            what = "text" if isinstance(cell, str | bytes) else f"a {type(cell).__name__}"
            place = _first_place(wrong.reshape(cells.shape), source)
            raise TypeError(
                Message(
                    f"{name} holds {what} ({cell!r:.40}){place}, where a real number belongs. ",
                    Either(
                        "Convert it with pd.to_numeric, with NaN for a missing value.",
                        "Correct it, or leave it empty if it is missing.",
                    ),
                )
            )
    return cells.astype(np.float64)


def _first_place(flags: np.ndarray, source: Data) -> str:
    if flags.ndim == 0:
        return ""
    row, *rest = np.argwhere(flags)[0]
    place = f" at row {source.index[row] if isinstance(source, pd.Series | pd.DataFrame) else row}"
    if rest:
        column = repr(source.columns[rest[0]]) if isinstance(source, pd.DataFrame) else rest[0]
        place += f", column {column}"
    return place

from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from dspjax.data import as_numbers, as_series

DAYS = pd.date_range("2021-01-01", periods=4)


@pytest.mark.parametrize(
    "make",
    [
        lambda: [1, None, 0],
        lambda: (Decimal(1), pd.NA, False),
        lambda: np.array([[1], [np.nan], [0]], dtype=np.float32),
        lambda: jnp.array([1, jnp.nan, 0], dtype=jnp.bfloat16),
        lambda: np.ma.masked_equal([1, -999, 0], -999),
        lambda: np.ma.masked_invalid([1, np.inf, 0]),
        lambda: pd.Series([1, None, 0], dtype="Int64"),
        lambda: pd.Series([True, None, False], dtype="boolean"),
        lambda: pd.Series([1, None, 0], dtype="int64[pyarrow]"),
        lambda: pd.Series([1, None, 0], dtype="category"),
        lambda: pd.array([1, None, 0], dtype="Float64"),
        lambda: pd.DataFrame({"a": [1, None, 0]}),
        lambda: pl.Series([1, None, 0]),
        lambda: pl.DataFrame({"a": [True, None, False]}),
        lambda: pl.DataFrame({"a": [1, 0, 7], "day": list(DAYS.date[[0, 2, 3]])}),
        lambda: xr.DataArray([1, np.nan, 0]),
        lambda: xr.DataArray([1, 0, 7], coords={"day": DAYS[[0, 2, 3]]}),
        lambda: xr.Dataset({"a": ("t", [1, np.nan, 0])}),
    ],
)
def test_every_container_gives_the_same_numbers(make):
    values = as_series(make()).values
    assert type(values) is np.ndarray
    assert values.dtype == np.float64
    np.testing.assert_array_equal(values[:3], [1, np.nan, 0])


def test_names_and_labels():
    plain = as_series([1, 2])
    assert (plain.name, plain.labelled, plain.interval) == ("y", False, "1")
    assert plain.index.equals(pd.RangeIndex(2))
    for y in (pd.Series([1, 2], name="a"), pd.DataFrame({"a": [1, 2]}), pl.Series("a", [1, 2])):
        assert as_series(y).name == "a"


def test_the_input_is_copied():
    y = np.ones(3)
    series = as_series(y)
    y[0] = 5
    assert series.values[0] == 1


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1, "2", 3], r"text \('2'\) at row 1"),
        (pd.Series(["a", "b"], index=[5, 6]), "text .* at row 5"),
        ("data.csv", "read_table"),
        (None, "array of numbers"),
        ([1, 2j], "complex"),
        (pd.Series(DAYS), "dates"),
        (pd.Series(DAYS.tz_localize("UTC")), "dates"),
        ([1, np.inf], "infinite at row 1"),
        ([np.nan, None], "Every value"),
        ([], "empty"),
        (pd.Series([], dtype=float), "empty"),
        (3.0, "shape"),
        (np.ones((5, 2)), r"\(5, 2\)"),
        (np.ones((1, 5)), r"\(1, 5\)"),
        ([[1, 2], [3]], "unequal length"),
        (range(10**10), "over the limit"),
        (np.broadcast_to(1.0, 10**10), "over the limit"),
    ],
)
def test_bad_input_is_refused(y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        as_series(y)


def test_a_tracer_passes_through_with_its_shape_checked():
    ys = jnp.arange(6.0).reshape(2, 3, 1)
    np.testing.assert_array_equal(jax.vmap(lambda y: as_series(y).values)(ys), ys[..., 0])
    with pytest.raises(ValueError, match="shape"):
        jax.jit(lambda y: as_series(y).values)(ys)


def test_as_numbers_names_its_input():
    with pytest.raises(TypeError, match="Column 'b' of knots holds text"):
        as_numbers(pd.DataFrame({"a": [1], "b": ["x"]}), name="knots")

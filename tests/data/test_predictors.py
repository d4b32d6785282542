import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from dspjax.data import align, as_future_predictors, as_predictors, as_series

DAYS = pd.date_range("2021-01-04", periods=5)
FRAME = pd.DataFrame({"a": [1.0, 2, 3, 4, 5], "b": [10.0, 20, 30, 40, 50]}, index=DAYS)
ROWS = [0, 1, 3, 4]
Y = as_series(pd.Series([1, np.nan, 3, 4], index=DAYS[ROWS]))
PLAIN = as_series(np.arange(5.0))


def test_labelled_rows_are_matched_by_index():
    longer = pd.concat([FRAME, FRAME.shift(10, freq="D")])
    for X in (FRAME[::-1], longer, dict(FRAME), xr.DataArray(FRAME, dims=("time", "coef")).T):
        values, names = as_predictors(X, Y)
        assert_array_equal(values, FRAME)
        assert names == ("a", "b")


def test_the_default_pandas_index_is_matched_too():
    X = FRAME.reset_index(drop=True)
    assert_array_equal(as_predictors(X[::-1], as_series(X["a"]))[0], X)
    assert_array_equal(as_predictors(X, PLAIN)[0], X)


def test_matching_allows_for_time_zones_jitter_and_rounding():
    y = as_series(FRAME["a"].tz_localize("UTC"))
    X = FRAME.tz_localize("UTC").tz_convert("Asia/Tokyo").shift(2, freq="s")
    assert_array_equal(as_predictors(X, y)[0], FRAME)
    y = as_series(FRAME["a"].set_axis([0.1, 0.2, 0.3, 0.4, 0.5]))
    assert_array_equal(as_predictors(FRAME.set_axis(np.arange(1, 6) * 0.1), y)[0], FRAME)


def test_unlabelled_rows_follow_the_rows_of_y():
    for x in ([1, 2, 4, 5], np.array([[1], [2], [4], [5]]), pl.Series([1, 2, 4, 5])):
        values, names = as_predictors(x, Y)
        assert_array_equal(values, np.array([[1, 2, np.nan, 4, 5]]).T)
        assert names == ("x0",)


def test_x_may_be_missing_where_y_is():
    assert_array_equal(align(FRAME["a"].drop(DAYS[1]), Y, name="w"), [1, np.nan, 3, 4, 5])
    assert_array_equal(align([1, None, 4, 5], Y, name="w"), [1, np.nan, np.nan, 4, 5])
    assert_array_equal(align(7, Y, name="w"), [7, 7, np.nan, 7, 7])


@pytest.mark.parametrize(
    ("X", "series", "message"),
    [
        (FRAME.replace(40, np.nan), Y, "NaN.* row 2021-01-07.*column 'b'"),
        (FRAME.replace(40, np.inf), Y, "infinite at row 2021-01-07.*column 'b'"),
        (FRAME.assign(b="x"), Y, "Column 'b' of X holds text"),
        (FRAME.set_axis(["a", "a"], axis=1), Y, "two columns named 'a'"),
        (FRAME[1:], Y, "lacks 1 of the times.*2021-01-04"),
        (FRAME.iloc[[0, 0, 3, 4]], Y, "more than once"),
        (FRAME.iloc[ROWS].reset_index(drop=True), Y, "indexed by numbers and y by dates"),
        (FRAME.tz_localize("UTC"), Y, "time zone"),
        (FRAME, PLAIN, "X has an index and y has none"),
        (np.ones((5, 2)), Y, "5 rows and y has 4"),
        (np.ones((5, 0)), PLAIN, "empty"),
        (np.ones((5, 2, 2)), PLAIN, "shape"),
        (np.ones((5, 2001)), PLAIN, "over the limit"),
    ],
)
def test_bad_predictors_are_refused(X, series, message):
    with pytest.raises((ValueError, TypeError), match=message):
        as_predictors(X, series)


def test_tracers_are_placed_on_the_grid():
    X = FRAME.to_numpy()
    assert_array_equal(jax.jit(lambda X: as_predictors(X, Y)[0])(X[ROWS])[2], [np.nan] * 2)
    assert_array_equal(jax.jit(lambda y: as_predictors(X, as_series(y))[0])(np.ones(5)), X)
    with pytest.raises(ValueError, match="5 rows"):
        jax.jit(lambda X: as_predictors(X, Y)[0])(X)


def test_future_predictors_go_by_name_and_label():
    expected = FRAME[3:].to_numpy()
    wider = FRAME[::-1].assign(note="text")[["note", "b", "a"]]
    for X in (wider, expected, FRAME[3:].reset_index(drop=True), {"b": [40, 50], "a": [4, 5]}):
        assert_array_equal(as_future_predictors(X, ("a", "b"), DAYS[3:]), expected)
    assert_array_equal(as_future_predictors([5, 50], ("a", "b"), DAYS[4:]), [[5, 50]])


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (None, "future values of a, b"),
        (FRAME[["a"]], "no column 'b'"),
        (FRAME[:2], "no row for 2021-01-07"),
        (FRAME.replace(50, np.nan), "row 2021-01-08.*column 'b'"),
        (np.ones((3, 2)), r"needs \(2, 2\)"),
    ],
)
def test_bad_future_predictors_are_refused(X, message):
    with pytest.raises(ValueError, match=message):
        as_future_predictors(X, ("a", "b"), DAYS[3:])

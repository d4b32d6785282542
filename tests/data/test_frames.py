import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from dspjax.data import align, as_predictors, as_series, wide

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAYS = pd.date_range("2021-01-01", periods=4)
LONG = pd.DataFrame({"unique_id": list("bbbbaa"), "ds": [*DAYS, *DAYS[2:]], "y": range(6)})
libraries = pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])


@pytest.mark.parametrize("index", [DAYS, DAYS.to_period(), DAYS - DAYS[0], DAYS.astype(str)])
def test_dates_in_no_order_are_sorted_and_side_inputs_follow(index):
    y = pd.Series([3.0, 0.0, 1.0], index=index[[3, 0, 1]])
    with pytest.warns(UserWarning, match="Sorted the rows of y"):
        series = as_series(y)
    expected = np.array([0, 1, np.nan, 3])
    assert_array_equal(series.values, expected)
    for side in (10 * y, 10 * y.to_numpy(), 10 * y.sort_index()):
        assert_array_equal(as_predictors(side, series)[0][:, 0], 10 * expected)
        assert_array_equal(align(side, series, name="exposure"), 10 * expected)


@libraries
@pytest.mark.parametrize("ds", [DAYS, DAYS.astype(str), DAYS.date])
@pytest.mark.parametrize("ids", [{}, {"unique_id": 7}])
def test_prophet_and_nixtla_frames_are_series(library, ds, ids):
    series = as_series(library(pd.DataFrame(ids | {"ds": ds, "y": [4, 5, 6, 7]})))
    assert list(series.index) == list(DAYS)
    assert list(series.values) == [4, 5, 6, 7]
    X = pd.DataFrame(ids | {"ds": ds, "price": [1, 2, 3, 4]})[::-1]
    values, names = as_predictors(library(X), series)
    assert (list(values[:, 0]), names) == ([1, 2, 3, 4], ("price",))


def test_other_columns_beside_y_are_named():
    with pytest.warns(UserWarning, match="not 'cap'"):
        series = as_series(pd.DataFrame({"ds": [3, 4], "cap": 9, "y": [1, 2]}))
    assert (list(series.index), list(series.values)) == ([3, 4], [1, 2])


@libraries
def test_several_ids_are_several_series(library):
    with pytest.raises(ValueError, match=r"2 series \('b', 'a'\).*dspjax.data.wide"):
        as_series(library(LONG))
    table = wide(library(LONG.iloc[[3, 5, 0, 4, 2, 1]]))
    assert list(table.index) == list(DAYS)
    found = {name: list(as_series(y.dropna()).values) for name, y in table.items()}
    assert found == {"b": [0, 1, 2, 3], "a": [4, 5]}
    with pytest.raises(ValueError, match="more than one row for the series 'b' at 2021-01-01"):
        wide(library(LONG.iloc[[0, 0, 1]]))


@libraries
@pytest.mark.parametrize("time", [{"ds": DAYS}, {"when": DAYS}, {"Year": [2001, 2002, 2003, 2004]}])
def test_a_wide_frame_is_indexed_by_its_time(library, time):
    frame = pd.DataFrame(time | {"a": [1, 5, 2, 4], "y": [0, 9, 3, 3]})
    with pytest.warns(UserWarning, match="Sorted|Turned"):
        table = wide(library(frame[::-1].reset_index(drop=True)))
    assert list(table.index) == list(*time.values())
    assert table.to_dict("list") == {"a": [1, 5, 2, 4], "y": [0, 9, 3, 3]}


def test_an_array_is_wide_already():
    values = np.arange(6.0).reshape(3, 2)
    pd.testing.assert_frame_equal(wide(values), pd.DataFrame(values))
    with pytest.raises(ValueError, match="shape"):
        wide(np.ones((2, 2, 2)))

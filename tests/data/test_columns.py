import pandas as pd
import pytest

from dspjax.data import find_column, index_by_time

MONTHS = ["2020-11-01", "2020-12-01", "2021-01-01"]
QUARTERS = ["2020-07-01", "2020-10-01", "2021-01-01"]
DAYS = ["2020-12-30", "2020-12-31", "2021-01-01"]


def test_find_column():
    frame = pd.DataFrame(columns=["CPU Load", "ab", "AB"])
    assert find_column(frame, " cpu_load") == "CPU Load"
    assert find_column(frame, "AB") == "AB"
    with pytest.raises(ValueError, match="may mean the columns 'ab', 'AB'"):
        find_column(frame, "Ab")
    with pytest.raises(ValueError, match="Choose from 'CPU Load', 'ab', 'AB'"):
        find_column(frame, "memory")


@pytest.mark.filterwarnings("ignore:Turned the rows round")
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Year": [2001.0, 2002.0, 2004.0]}, ["2001", "2002", "2004"]),
        ({"vintage": [2001, 2002, 2003]}, ["2001", "2002", "2003"]),
        ({"Time (s)": [0.5, 1.0, 1.5]}, ["0.5", "1.0", "1.5"]),
        ({"a": ["2020Q3", "2020Q4", "2021Q1"]}, QUARTERS),
        ({"a": [202011, 202012, 202101]}, MONTHS),
        ({"date": [2020.11, 2020.12, 2021.01]}, MONTHS),
        ({"a": [20201230, 20201231, 20210101]}, DAYS),
        ({"timestamp": [1609286400, 1609372800, 1609459200]}, DAYS),
        ({"a": [20203, 20204, 20211]}, QUARTERS),
        ({"quarter": [2020.3, 2020.4, 2021.1]}, QUARTERS),
        ({"week": [202052, 202053, 202101]}, ["2020-12-21", "2020-12-28", "2021-01-04"]),
        ({"a": [20201230000000, 20201231000000, 20210101000000]}, DAYS),
        ({"year": [2020, 2020, 2021], "month": ["Nov", "Dec", "January"]}, MONTHS),
        ({"date": [44195, 44196, 44197]}, DAYS),
        ({"year": [2020, 2020, 2021], "month": [11, 12, 1]}, MONTHS),
        ({"year": [2020, 2020, 2021], "quarter": [3, 4, 1]}, QUARTERS),
    ],
)
def test_the_time_is_found_and_the_oldest_row_comes_first(columns, expected, order):
    table = index_by_time(pd.DataFrame(columns | {"y": [5, 9, 7]})[::order])
    assert list(table.index.astype(str)) == expected
    assert table.to_dict("list") == {"y": [5, 9, 7]}


def test_a_date_is_joined_by_its_time_of_day(read):
    table = index_by_time(read("Date,Time,y\n2021-01-01,23:00,1\n2021-01-01,23:30,2\n"))
    assert list(table["y"].items()) == [
        (pd.Timestamp("2021-01-01 23:00"), 1),
        (pd.Timestamp("2021-01-01 23:30"), 2),
    ]


def test_measurements_are_not_taken_for_time():
    frame = pd.DataFrame({"sales": [1100, 1250, 1900, 1950], "time": [3.1, 2.0, 4.5, 1.0]})
    assert index_by_time(frame) is frame
    dated = frame.assign(date=pd.date_range("2021", periods=4))
    assert index_by_time(dated, False) is dated
    assert index_by_time(dated, "SALES").index.name == "sales"


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"start": DAYS, "end": DAYS}, "time='start'"),
        ({"year": [2001, 2003, 2001]}, "not in order"),
        ({"year": [2001, None, 2003]}, "no time in data row 2"),
        ({"month": ["janv.", "févr.", "mars"]}, "not a date.*time=False"),
    ],
)
def test_an_unclear_time_is_refused(columns, message):
    with pytest.raises(ValueError, match=message):
        index_by_time(pd.DataFrame(columns | {"y": [5, 9, 7]}))

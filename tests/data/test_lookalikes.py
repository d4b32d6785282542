"""Rows and columns that resemble a total, a number or a time, but are none, and the reverse."""

import numpy as np
import pandas as pd
import pytest

from dspjax.data import index_by_time

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

Y = [185, 163, 151, 126, 130, 104, 107, 101]


def days(form, count=8):
    return "".join(form.format(t=f"2021-01-0{i + 1}", y=Y[i], i=i) + "\n" for i in range(count))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,y\n" + days("{t},{y}") + ",150\n", "no time in data row 9"),
        ("t,y\n,150\n" + days("{t},{y}"), "no time in data row 1"),
        ("t,station,y\n" + days("{t},7,{y}") + ",7,150\n", "no time in data row 9"),
        ("t,y\n2020-12-3l,150\n" + days("{t},{y}"), "may hold names or data"),
        ("t,y\n0001Q1,1\n0001Q2,5\n0001Q3,3\n", "'0001Q1' is not a date"),
        ("t,y\n0001-01,1\n0001-02,5\n0001-03,3\n", "'0001-01' is not a date"),
    ],
)
def test_a_value_whose_time_is_unclear_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        index_by_time(read(text))


@pytest.mark.parametrize(
    ("above", "names"),
    [
        ("Series,Cash,Bond\nSource,RBA,ABS", ["Cash", "Bond"]),
        ("Name,Berlin,Mitte\nInvoiced,Sales,Costs", ["Sales", "Costs"]),
        (",North,South\nBooked,Apples,Pears", ["Apples", "Pears"]),
        (",North,South\nDate,Sales,Sales", ["Sales North", "Sales South"]),
        ("Date,a,\n,kg,kg", ["a", "column_3"]),
        ("t,a\uff0db,c\uff0cd", ["a\uff0db", "c\uff0cd"]),
    ],
)
def test_the_names_are_found_and_stay_as_written(read, above, names):
    assert list(index_by_time(read(above + "\n" + days("{t},{y},{i}")))) == names


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["12E", "14E", "15E"], ["12E", "14E", "15E"]),
        (["5", "2020 dec", "7"], [5, "2020 dec", 7]),
        (["EUR1", "USD1", "GBP1"], ["EUR1", "USD1", "GBP1"]),
        (["\uff11\uff05", "\uff15\uff05", "\uff13\uff05"], [1, 5, 3]),
    ],
)
def test_labels_are_told_from_numbers(read, cells, expected):
    rows = [f"2021-01-0{day},{cell}" for day, cell in enumerate(cells, start=1)]
    assert list(read("\n".join(["t,k", *rows]))["k"]) == expected


def test_a_last_row_with_no_name_is_a_total_only_if_it_is_the_sum(read):
    text = "c,2001,2002,2003\na,1,2,3\nb,4,5,6\n"
    assert list(read(text + ",9,1,7\n")) == ["year", "a", "b", "row_4"]
    assert list(read(text + ",5,7,9\n")) == ["year", "a", "b"]


def test_numbered_months_need_not_fill_their_years(read):
    table = index_by_time(read("c,2020,,,2021,,\n,10,11,12,1,2,3\na,7,2,3,4,5,6\n"))
    assert list(table.index) == list(pd.date_range("2020-10-01", periods=6, freq="MS"))
    assert table.to_dict("list") == {"a": [7, 2, 3, 4, 5, 6]}


@pytest.mark.parametrize(
    ("names", "width"), [("", 13), ("Year," + ",".join(f"W{i}" for i in range(1, 54)), 53)]
)
def test_a_table_is_not_unfolded_at_the_cost_of_values(read, names, width):
    values = np.random.default_rng(0).integers(100, 200, (3, width))
    rows = [",".join(map(str, [2021 + i, *row])) for i, row in enumerate(values)]
    np.testing.assert_array_equal(index_by_time(read("\n".join([names, *rows]))), values)


def test_labels_and_times_that_are_seldom_blank_are_filled_in(read):
    labels = "N,a", ",b", "S,a", ",b", "E,a", "W,a", "X,a"
    table = read("t,r,k,y\n" + days("\n".join(f"{{t}},{own},{{y}}" for own in labels)))
    assert list(table)[1:5] == ["N: a", "N: b", "S: a", "S: b"]
    table = read("t,k,y\n" + days("{t},a,{y}\n,b,1{i}", 3) + "2021-01-04,a,5\n2021-01-05,a,6\n")
    assert list(table) == ["t", "a", "b"]


def test_a_second_date_that_says_something_else_is_kept(read):
    assert "due" in read("date,hour,y,due\n" + days("{t},1,{y},2022-01-1{i}\n{t},2,5,2022-01-1{i}"))


def test_a_few_rising_prices_are_no_years(read):
    assert "price" in index_by_time(read("price,y\n1600.5,1\n1610.7,5\n1621.0,3\n"))


def test_a_code_may_be_declared_over_several_lines(read):
    notes = "# Missing values are\n# flagged in all columns\n# by the value -999.\n"
    assert read(notes + "t,y\n" + days("{t},{y}") + "2021-01-09,-999\n")["y"].hasnans


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("Jahr,Tag,y\n2021,30,5\n2021,31,7\n2021,32,6", "2021-02-01"),
        ("Year,Month,Day,Hour,y\n2021,1,1,0,5\n2021,1,2,12,7\n2021,1,4,6,6", "2021-01-04 06:00"),
        ("Date,Hour,Minute,y\n2021-01-01,0,0,5\n2021-01-01,1,30,7", "2021-01-01 01:30"),
        ("Crop,Month,Label,y\n2021,1,Jan,5\n2021,2,Feb,7\n2021,3,Mar,6", "2021-03-01"),
        ("Year,Month,Week,y\n2021,,4,5\n2021,2,5,7\n2021,,6,6", "2021-02-08"),
        (
            "t,k,y" + "".join(f"\n2021-{w},a,{w}\n,b,1\n,c,2\n,d,3\n,e,4" for w in (21, 22, 23)),
            "2021-06-07",
        ),
    ],
)
def test_every_part_of_the_time_is_read(read, text, last):
    assert index_by_time(read(text)).index[-1] == pd.Timestamp(last)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("unit,geo\\time\t2019\t2020\t2021\nEUR,DE\t1\t2\t3\nPLN,PL\t4\t5\t6", ["DE", "PL"]),
        (
            "r,k,2019,2020,2021\nN,a,1,2,3\n,b,4,5,6\n,c,:,:,:\nS,a,7,8,9\n,b,3,2,1",
            ["N: a", "N: b", "S: a", "S: b"],
        ),
        (
            "Jahr;Monat;Land;Wert;"
            + "".join(f"\n2021;{m};BY;1{m};e\n2021;{m};HH;2{m};p" for m in (1, 2, 3)),
            ["BY", "HH"],
        ),
        ("t,id,y\n" + days("{t},\t'001,{y}\n{t},\t'002,{i}"), ["001", "002"]),
        (
            "#   Source: Met Office\n" + days("200{i} 1{i} 2{i} 3{i} 4{i}"),
            ["column_2", "column_3", "column_4", "column_5"],
        ),
    ],
)
def test_series_are_not_named_by_units_flags_or_prose(read, text, names):
    assert list(index_by_time(read(text))) == names


def test_a_footer_with_numbers_is_no_row_with_a_remark(read):
    with pytest.raises(ValueError, match="Row 10 has more cells"):
        read("site year a b\n" + days("X 200{i} {y} {i}") + "Page 1 2 3 continued\n")


def test_a_grand_total_may_stand_above_times_that_have_no_value_yet(read):
    rows = "t,y\n" + days("{t},{y}", 2) + ",348\n2021-01-03,3\n2021-01-04,4\n,7\n,355\n"
    assert index_by_time(read(rows + "2021-01-05,\n2021-01-06,\n"))["y"].sum() == 355


def test_prices_that_rise_by_uneven_ticks_are_no_years(read):
    rows = [f"{1800 + tick / 4},{tick % 3}" for tick in (0, 1, 2, 3, 5, 6, 7, 8, 10, 11, 12, 13)]
    assert "price" in index_by_time(read("\n".join(["price,y", *rows])))


def test_months_after_a_decimal_point_need_no_name(read):
    rows = [f"{year}.{month:02},{month % 5}" for year in (2018, 2019) for month in range(1, 13)]
    assert index_by_time(read("\n".join([",y", *rows]))).index[-1] == pd.Timestamp("2019-12-01")

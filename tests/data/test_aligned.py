"""Tables that spaces align, whose cells hold spaces too."""

import numpy as np
import pandas as pd
import pytest

from dspjax.data import index_by_time, read_table

pytestmark = pytest.mark.filterwarnings("ignore:Reshaped")

DAYS = pd.date_range("2019-12-26", periods=9)
VALUES = 10 + 1.5 * np.arange(9)


def to_the_left(table):
    return "\n".join("  ".join(f"{cell!s:18}" for cell in row) for row in [table, *table.values])


def to_the_right(table):
    return table.to_string(index=False)


@pytest.fixture(params=[to_the_left, to_the_right])
def read(request, tmp_path):
    def written_and_read(table, title=""):
        (path := tmp_path / "table.txt").write_text(f"{title}{request.param(table)}\n")
        return index_by_time(read_table(path))

    return written_and_read


@pytest.mark.parametrize("title", ["", "Sales in 2019\n\n"])
@pytest.mark.parametrize("spelling", ["%d %b %Y", "%b %d, %Y", "%d %B %Y", "%Y-%m-%d %H:%M"])
def test_a_date_with_spaces_is_one_cell(read, spelling, title):
    given = pd.DataFrame({"date": DAYS.strftime(spelling), "sales": VALUES, "net price": -VALUES})
    table = read(given, title)
    assert list(table.index) == list(DAYS)
    assert table.to_dict("list") == {"sales": list(VALUES), "net price": list(-VALUES)}


@pytest.mark.parametrize("order", [["city", "date", "sales"], ["date", "city", "sales"]])
def test_a_name_with_spaces_stays_whole(read, order):
    cities = {"New York": VALUES, "Boston": 2 * VALUES, "Los Angeles": 3 * VALUES}
    wide = pd.DataFrame({"date": DAYS.strftime("%Y-%m-%d"), **cities})
    table = read(wide.melt("date", var_name="city", value_name="sales")[order])
    assert table.to_dict("list") == {name: list(own) for name, own in cities.items()}


def test_a_date_and_a_time_with_a_name_each_stay_two_columns(tmp_path):
    rows = [f"2019-12-26 0{hour}:00 {value}" for hour, value in enumerate(VALUES)]
    (path := tmp_path / "table.txt").write_text("\n".join(["date       time  sales", *rows]))
    table = index_by_time(read_table(path))
    assert table.index[6].hour == 6 and table.to_dict("list") == {"sales": list(VALUES)}

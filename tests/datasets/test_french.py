import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dspjax.datasets import read_french, to_weekly

FILE = """Made-up returns, in the library's layout.
Missing data are indicated by -99.99 or -999.

  Average Value Weighted Returns -- Monthly
,Food ,Toys
199912,   1.50, -99.99
200001,   -999,  -2.25

  Average Value Weighted Returns -- Annual
,Food ,Toys
  1999,  10.00,  20.00

Copyright 2020 nobody
""".replace("\n", "\r\n")


@pytest.fixture
def path(tmp_path):
    (tmp_path / "a.CSV").write_bytes(FILE.encode())
    return tmp_path / "a.CSV"


def test_tables_by_position_and_title(path):
    monthly = read_french(path)
    assert list(monthly) == ["Food", "Toys"]
    assert list(monthly.index.astype(str)) == ["1999-12-31", "2000-01-31"]
    np.testing.assert_array_equal(monthly, [[1.5, np.nan], [np.nan, -2.25]])
    for table in (1, -1, "ANNUAL"):
        assert list(read_french(path, table=table).loc["1999-12-31"]) == [10, 20]
    for table in (2, "value weighted", "daily"):
        with pytest.raises(ValueError, match="Choose from 0: Average Value"):
            read_french(path, table=table)


def saved_again(delimiter, decimal=".", quote=""):
    """The file as a spreadsheet writes it: rows of one width, and numbers without padding."""
    rows = [[cell.strip() for cell in line.split(",")] for line in FILE.splitlines()]
    rows = [[re.sub(r"(?<=\d)\.(?=\d+$)", decimal, cell) for cell in row] for row in rows]
    rows = [[quote + cell + quote for cell in row + [""] * (5 - len(row))] for row in rows]
    return "\n".join(map(delimiter.join, rows))


@pytest.mark.parametrize(
    "text",
    [
        saved_again(","),
        saved_again(";", ",").replace("200001", "200001,00"),
        saved_again("\t", ","),
        saved_again(",", ",", '"'),
        "".join(f'"{line}"\n' for line in FILE.splitlines()),
    ],
    ids=["padded", "semicolons", "tabs", "quoted", "one column"],
)
def test_a_file_that_a_spreadsheet_saved_again(path, tmp_path, text):
    (tmp_path / "b.csv").write_text(text, encoding="utf-8-sig")
    for table in (0, "annual"):
        again = read_french(tmp_path / "b.csv", table=table)
        pd.testing.assert_frame_equal(again, read_french(path, table=table))


def test_a_workbook(path, tmp_path):
    book = openpyxl.Workbook()
    for line in FILE.splitlines():
        cells = [cell.strip() for cell in line.split(",")]
        book.active.append([float(c) if re.fullmatch(r"[-.\d]+", c) else c or None for c in cells])
    book.save(tmp_path / "a.xlsx")
    pd.testing.assert_frame_equal(read_french(tmp_path / "a.xlsx"), read_french(path))


def test_zip(path, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(path, path.name)
    pd.testing.assert_frame_equal(read_french(tmp_path / "a.zip"), read_french(path))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",  -2.25", "", "Line 7"),
        ("1.50", "1.5x", "Line 6"),
        ("200001", "200013", "Line 7"),
        ("200001", "2000-01", "Line 7"),
        ("199912", "1999-12", "Line 6"),
        (FILE, "<html>Not found</html>", "HTML"),
        (FILE, "Not found", "no table"),
        (FILE, "", "no table"),
    ],
)
def test_a_damaged_file_is_refused(path, old, new, message):
    path.write_bytes(FILE.replace(old, new).encode())
    with pytest.raises(ValueError, match=message):
        read_french(path)


def test_weeks_compound_and_keep_missing_returns():
    days = ["2021-01-04", "2021-01-09", "2021-01-11", "2021-01-12", "2021-01-28"]
    weekly = to_weekly(pd.Series([10, 10, 1, np.nan, -5], index=pd.to_datetime(days), name="r"))
    assert weekly.name == "r"
    assert weekly.index.equals(pd.date_range("2021-01-08", periods=4, freq="W-FRI"))
    np.testing.assert_allclose(weekly, [21, np.nan, np.nan, -5])


def test_weeks_need_daily_returns(path):
    with pytest.raises(ValueError, match="daily"):
        to_weekly(read_french(path))
    with pytest.raises(TypeError, match="indexed by dates"):
        to_weekly([1, 2])


def test_the_daily_files_give_the_papers_weeks(shared_data):
    folder = shared_data / "french"
    names = ["5_Industry_Portfolios_Daily.csv", "F-F_Momentum_Factor_daily.CSV"]
    names.append("F-F_Research_Data_5_Factors_2x3_daily.CSV")
    daily = pd.concat([read_french(folder / name).loc["2007":"2017"] for name in names], axis=1)
    expected = pd.read_csv(folder / "ff_weekly_2007_2017.csv", index_col=0, parse_dates=True)
    np.testing.assert_allclose(
        to_weekly(daily).loc[expected.index, expected.columns], expected, atol=1e-6
    )
    annual = read_french(folder / "F-F_Research_Data_Factors.CSV", table="annual")
    assert annual.shape == (95, 4)

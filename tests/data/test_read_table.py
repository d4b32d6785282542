import datetime
import gzip
import io
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from dspjax.data import as_series, index_by_time, read_table
from dspjax.errors import Option, OptionError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CLEAN = "date,load\n2021-01-13,1234.5\n2021-01-14,\n2021-01-15,-7.125\n"
TABLE = pd.DataFrame(
    {"date": pd.date_range("2021-01-13", periods=3), "load": [1234.5, np.nan, -7.125]}
)


def assert_clean(table):
    assert list(table) == ["date", "load"]
    assert list(table["date"]) == list(TABLE["date"])
    assert_array_equal(table["load"], TABLE["load"], strict=True)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "declared": "sep=|\n" + CLEAN.replace(",", "|"),
    "trailing": CLEAN.replace("\n", ",,\n"),
    "german": "date;load\n13.01.2021;1.234,5 €\n14.01.2021;-\n15.01.2021;-7,125 €\n",
    "french": "date;load\n13/01/21;1\u202f234,5\n14/01/21;\n15/01/21;\u22127,125\n",
    "american": 'date,load\n1/13/2021,"$1,234.50"\n1/14/2021,#N/A\n1/15/2021,($7.125)\n',
    "percent": "date,load\n13-Jan-21,1234.5%\n14-Jan-21,.\n15-Jan-21,-7.125 %\n",
    "title": f'Load, by day\n2021\n"Big" site\nExported,2024-01-05\n\n{CLEAN}',
    "footer": f"{CLEAN}\nSource: meter 4\n",
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "units": CLEAN.replace("load\n", "load\n,(kW)\n"),
    "shared label": CLEAN.replace("load\n", "load\nmeter,meter\n"),
    "comments": "# a, b\n" + CLEAN.replace(",\n", ",null\n# restart\n"),
    "joined": CLEAN.replace(",\n", ",\ndate,load\n"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_saved_reads_like_the_clean_one(read, name):
    assert_clean(read(SAVED[name]))


def test_parquet(read):
    assert_clean(read(TABLE.to_parquet()))
    assert_clean(read(TABLE.set_index("date").to_parquet()))
    assert_clean(read(TABLE.astype(str).to_parquet()))


def test_workbooks(read):
    days = [datetime.date(2021, 1, day) for day in (13, 14, 15)]
    rows = [["Title"], [], ["date", "load"], *zip(days, [1234.5, "#N/A", -7.125], strict=True)]
    assert_clean(read(workbook(notes=[["About"]], data=[[None, *row] for row in rows])))
    two = workbook(old=[["a"], [1], [2]], new=rows)
    with pytest.raises(ValueError, match="sheet='old'"):
        read(two)
    assert_clean(read(two, sheet="New"))
    assert_clean(read(two, sheet=3))
    with pytest.warns(UserWarning, match="'=A2' is not a number"):
        read(workbook(data=[["a"], [1], ["=A2"], [3]]))


def test_code_pages(read):
    with pytest.warns(UserWarning, match="encoding="):
        assert list(read("année,coût\n2001,5 €\n".encode("cp1252"))) == ["année", "coût"]
    assert list(read("год\n1\n".encode("cp1251"), encoding="cp1251")) == ["год"]


@pytest.mark.parametrize(
    "encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]
)
def test_accented_names_survive_in_a_short_file(read, encoding):
    for name in ("Müller", "°C", "Ærø", "£ net"):
        for text in (f"t,{name}\n1,2\n", f"t,{name}\n1,23\n"):  # Half could be UTF-16.
            with pytest.warns(UserWarning, match=name) if encoding == "cp1252" else nullcontext():
                assert list(read(text.encode(encoding))) == ["t", name]


def test_the_encoding_is_judged_by_the_whole_file(read):
    text = "y,remark\n" + f"1,{'a' * 1000}\n" * 300 + "2,été\n"
    with pytest.warns(UserWarning, match="Windows-1252: '2,été'"):
        assert read(text.encode("cp1252"))["remark"].iloc[-1] == "été"


@pytest.mark.parametrize(
    "row",
    [
        "{} Jan 2021 10:00,1234.5",
        "1/{}/21 10:00 AM,1234.5",
        "Jan {}, 2021 10:00;1 234,5",
        "{}.01.2021 10:00\t1.234,5",
        "2021-01-{} 10:00 | 1,234.5",
        "2021-01-{}T10:00 1234,5",
    ],
)
def test_a_comma_or_a_space_within_a_value_is_not_the_delimiter(read, row):
    table = read("\n".join(map(row.format, (13, 14, 15))))
    assert list(table["column_1"]) == list(pd.date_range("2021-01-13 10:00", periods=3))
    assert list(table) == ["column_1", "column_2"] and set(table["column_2"]) == {1234.5}


def test_a_single_column_may_have_spaces_and_commas(read):
    assert read("Net sales\n1 234\n2 345\n").to_dict("list") == {"Net sales": [1234, 2345]}
    assert read("Sales, net\n1\n2\n").to_dict("list") == {"Sales, net": [1, 2]}


def test_headers(read):
    assert read("1,2.5\n2,3.5\n").to_dict("list") == {"column_1": [1, 2], "column_2": [2.5, 3.5]}
    assert read(",0\n5,2.5\n6,1\n").to_dict("list") == {"column_1": [5, 6], "0": [2.5, 1]}
    assert list(read("t,2019,=a\n1,2,3\n")) == ["t", "2019", "=a"]
    assert list(read("2019,2020\n1,2\n", header=1)) == ["2019", "2020"]
    with pytest.warns(UserWarning, match="Row 4 was left out: a total"):
        assert len(read("name,y\nTotal Energies,1\nB,2\nTotal,3\n")) == 2
    assert len(read("a,b\nNA,NA\n1,2\nNA,NA\n")) == 3


@pytest.mark.parametrize(
    "text",
    [
        "year,y\n1871,\n1872,1160\n1873,963\n",
        "year, y\n1871, NA\n1872, 1160\n1873, 963\n",
        "# Exported: 2024-12-16\nyear,y\n,-\n1871,.\n1872,1160\n1873,963\n",
        "year,y\n1871,\n1872,\uff11\uff11\uff16\uff10\n1873,963\n",
        '# Exported: 2024-12-16\ny\n""\n1160\n963\n',
    ],
)
def test_two_whole_numbers_are_not_one_with_a_decimal_comma(read, text):
    assert_array_equal(index_by_time(read(text))["y"], [np.nan, 1160, 963])


def test_floats_are_read_exactly(read):
    values = np.random.default_rng(0).normal(size=200) * 10.0 ** np.arange(-100, 100)
    assert_array_equal(read("\n".join(map(str, ["x", *values])))["x"], values)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("t;y\n1;1,234\n2;2,345\n", {"decimal": ","}, [1.234, 2.345]),
        ("t;y\n1;1.234\n2;987\n", {"decimal": ","}, [1234, 987]),
        ('t,y\n1,"1,234"\n2,"2,345"\n', {"decimal": "."}, [1234, 2345]),
        ("y\n1,5\n2,25\n", {"decimal": ","}, [1.5, 2.25]),
        ("y\n01/02/2021\n", {"date_order": "day-first"}, ["2021-02-01"]),
        ("y\n01/02/2021\n", {"date_order": "month-first"}, ["2021-01-02"]),
        (
            "y\n21-01-13\n21-01-14\n",
            {"date_order": "year-first"},
            ["2021-01-13", "2021-01-14"],
        ),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, options, expected):
    with pytest.raises(OptionError) as error:
        read(text)
    assert Option(*next(iter(options.items()))) in error.value.args[0].parts
    assert list(read(text, **options)["y"].astype(str)) == list(map(str, expected))


def test_other_columns_settle_the_decimal_mark(read):
    assert list(read("a;b\n1,234;0,5\n")["a"]) == [1.234]
    assert list(read("a;b\n1.234;0,5\n")["a"]) == [1234]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2020Q2", "2020-04-01"),
        ("Q4 2020", "2020-10-01"),
        ("2020M03", "2020-03-01"),
        ("2020-W02", "2020-01-06"),
        ("March 2020", "2020-03-01"),
        ("2020 avr.", "2020-04-01"),
        ("2020H2", "2020-07-01"),
        ("29 Feb 1604", "1604-02-29"),
        ("mié. 1 de enero del 2020", "2020-01-01"),
        ("2020-03-04 24:00", "2020-03-05"),
        ("2020-03-04 05:06 UTC+2", "2020-03-04 05:06+02:00"),
        ('"Tue, Mar 3rd, 2020"', "2020-03-03"),
        ("2020/3/4 5:06", "2020-03-04 05:06"),
        ("3/14/2020 12:05:01 AM", "2020-03-14 00:05:01"),
        ("3/14/2020 1:05 PM", "2020-03-14 13:05"),
        ("2020-03-04T05:06:07.25Z", "2020-03-04 05:06:07.25+00:00"),
        ("2020-03-04 05:06-0330", "2020-03-04 05:06-03:30"),
    ],
)
def test_dates(read, text, expected):
    assert read(f"t,y\n{text},1\n")["t"][0] == pd.Timestamp(expected)


def test_two_digit_years_run_on_across_centuries(read):
    years = np.arange(1926, 2021)
    text = "\n".join(["t", *(f"31/12/{year % 100:02}" for year in years)])
    assert_array_equal(read(text)["t"].dt.year, years)


@pytest.mark.parametrize("newest_first", [False, True])
def test_the_end_of_daylight_saving(read, newest_first):
    times = pd.date_range("2021-10-31", periods=12, freq="30min", tz="Europe/Berlin")
    y = pd.Series(np.arange(12), index=times)[:: -1 if newest_first else 1].rename("y")
    naive = y.tz_localize(None).to_csv()
    with pytest.raises(ValueError, match="timezone="):
        index_by_time(read(naive))
    for table in (read(y.to_csv()), read(naive, timezone="Europe/Berlin")):
        with pytest.warns(UserWarning, match="Turned") if newest_first else nullcontext():
            series = as_series(index_by_time(table))
        assert (series.index == times).all()
        assert_array_equal(series.values, np.arange(12))


def test_daily_rows_with_changing_offsets_keep_their_days(read):
    days = pd.date_range("2021-03-25", periods=6, tz="Europe/Berlin")
    assert list(read(pd.Series(1, index=days).to_csv())["column_1"]) == list(days.tz_localize(None))


def test_stray_text_spoils_only_its_column(read):
    text = "a,b\n1,oops\n2,-999.0\n3,4\n"
    with pytest.warns(UserWarning, match="'b', row 2.*missing='oops'"):
        table = read(text)
    assert list(table["a"]) == [1, 2, 3]
    with pytest.raises(TypeError, match="oops"):
        as_series(table["b"])
    assert_array_equal(read(text, missing=["oops", -999])["b"], [np.nan, np.nan, 4])


@pytest.mark.parametrize(
    ("text", "message", "length"),
    [
        ("y\n1\n\n3\n4\n", "Row 3 is empty", 4),
        ("a,b\n1,2\n3\n", "Row 3 has fewer cells", 2),
        ("a,b\n1,2\n3,4\n5x,6\n", "Row 4 .* left out", 2),
    ],
)
def test_a_doubtful_row_is_reported(read, text, message, length):
    with pytest.warns(UserWarning, match=message):
        assert len(read(text)) == length


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no rows"),
        ("a,b\n", {}, "no rows"),
        ("a,a\n1,2\n", {}, "Two columns are named 'a'"),
        ("t,y\n2021-01-01,1,5\n2021-01-02,2,5\n", {}, "Row 2 has more cells"),
        ('a,b\n1,"2\n3,4\n', {}, "Row 2 .* never closed"),
        ("a,b\noops,1\n2,3\n4,5\n", {}, "Row 2 .* header="),
        ("t;y\n1;1.5\n2;2.5\n3;1,5\n", {}, "row 4: '1,5'"),
        ("y\nabout 1.5\n2\n3\n", {}, "Row 2 .* header="),
        ("y\n5%\n0.05\n", {}, "mixes units"),
        ("t,y\n2021-02-28,1\n2021-02-30,2\n", {}, "row 3: '2021-02-30' is not a date"),
        ("t\n13/01/2021\n01/14/2021\n", {}, "is not a date"),
        ("t\n28 Feb 1700\n29 Feb 1700\n", {}, "row 3: '29 Feb 1700' is not a date"),
        ("t\n2021-01-01 10:00 IST\n", {}, "time zone 'IST'"),
        ("t\n2021-01-01 10:00Z\n2021-01-01 11:00\n", {}, "row 3.* lacks the time zone"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not text"),
        (b"\xd0\xcf\x11\xe0", {}, "xls"),
        (b"PK\x03\x04cut", {}, "unpacked"),
        (b"PAR1\0cut", {}, "damaged"),
        ('{"a": [1,\n2]}', {}, "JSON"),
        (CLEAN, {"header": 9}, "past the end"),
        (CLEAN, {"decimal": ";"}, "decimal="),
        (CLEAN, {"delimiter": "ab"}, "delimiter="),
        (CLEAN, {"date_order": "dmy"}, "date_order="),
        (CLEAN, {"timezone": "Mars"}, "timezone="),
        (CLEAN, {"encoding": "runes"}, "encoding="),
    ],
)
def test_a_bad_file_or_option_is_refused(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_an_absent_or_oversized_file(read, tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="no file"):
        read_table(tmp_path / "absent.csv")
    monkeypatch.setattr("dspjax.data.limits.MAX_TEXT_BYTES", 1000)
    with pytest.raises(ValueError, match="over the limit"):
        read(gzip.compress(b"1\n" * 1000))


def test_real_files_read_as_pandas_reads_them(shared_data):
    for path in [*shared_data.glob("cpu/*.csv"), *shared_data.glob("small/*.csv")]:
        expected = pd.read_csv(path, index_col=0)
        table = index_by_time(read_table(path))
        np.testing.assert_allclose(table, expected, rtol=1e-14)
        assert list(table.index.astype(str)) == list(expected.index.astype(str))


def test_reading_does_not_import_jax():
    code = "import sys, dspjax.data, dspjax.datasets; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"

"""The sample downloads give their values, the notes are true, and their advice works."""

import datetime
import io
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dspjax.data import find_column, index_by_time, read_table
from dspjax.errors import Option, OptionError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SAMPLES = Path(__file__).parent / "samples"
# The file, its count of series, and one of them with its count, sum, first and last times.
EXPECTED = """
long_with_total_series.csv | 2 | Total of all trades | 22 | 48415 | 1998 | 2019 | 44 rows into 2
elapsed_hours.xlsx | 1 | Vat temperature | 48 | 1381.85 | 0 days | 1 days 23 |
year_week_placeholders.csv | 5 | CONSULTATIONS | 40 | 30117 | 2014-07-20 | 2015-04-19 | Sunday
year_week.csv | 1 | Visits | 40 | 14901 | 2022-09-05 | 2023-06-05 | ISO Monday
years_across.csv | 20 | Brennet | 20 | 10931.4 | 1999 | 2018 | 20 rows became 20 series
years_across_flags.tsv | 20 | ALD | 21 | 113177 | 2001 | 2021 | 18 cells such as '5302 e'
months_across.csv | 1 | value | 259 | 62.10 | 2000-01-01 | 2021-07-01 | 'Annual', 'Summer'
year_month_german.csv | 2 | Zwergpreis | 33 | 3371.4 | 2021-01-01 | 2023-09-01 | Joined
year_month_unnamed.csv | 1 | Gnome price | 30 | 3088.9 | 2019-01-01 | 2021-06-01 | Joined
long_by_place.csv | 3 | Brennet | 18 | 3736 | 2021-02-08 | 2021-02-25 | named by 'Place'
long_dashboard.csv | 2 | kiln-b | 24 | 650.03 | 2022-11-03 09:15:10+00 | 2022-11-03 09:26:40 | 48
unsorted_dates.csv | 1 | log_orders | 42 | 253.295 | 2019-04-01 | 2019-05-15 | Sorted the 42 rows
stacked_frequencies.csv | 1 | ferry fares of lundara | 36 | 3375.2 | 2020-01 | 2022-12 | 3 years
unlabelled_total.csv | 1 | Page loads | 31 | 19277 | 2022-05-01 | 2022-05-31 | Row 39 was left out
commented_names_sentinel.txt | 3 | haze | 37 | 7901.29 | 2011-05 | 2014-08 | 3 cells of -99.99
commented_names.txt | 1 | depth | 30 | 1498 | 1990 | 2019 |
less_than_one.csv | 1 | moon boots: (Selmara) | 40 | 1436.5 | 2017-01 | 2020-04 | 9 cells
units_row.csv | 1 | flow | 24 | 8473.8 | 2023-03-06 | 2023-03-29 |
"""


def with_notes(read, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = index_by_time(read(*args, **options))
    return table, [warning.message.args[0] for warning in caught]


def advice(notes):
    parts = [part for note in notes for part in note.parts]
    return {part.name: part.value for part in parts if isinstance(part, Option)}


@pytest.mark.parametrize("line", EXPECTED.strip().split("\n"), ids=lambda line: line.split()[0])
def test_a_sample_gives_its_values_and_says_what_was_done(line):
    file, width, name, count, total, first, last, said = map(str.strip, line.split("|"))
    table, notes = with_notes(read_table, SAMPLES / file)
    series = table[find_column(table, name)].dropna()
    assert table.select_dtypes("number").shape[1] == int(width)
    assert (len(series), series.sum()) == (int(count), pytest.approx(float(total)))
    assert str(series.index[0]).startswith(first) and str(series.index[-1]).startswith(last)
    assert said in " ".join(notes) if said else not notes


def test_the_other_frequencies_are_an_option_away():
    path = SAMPLES / "stacked_frequencies.csv"
    quarters = read_table(path, **advice(with_notes(read_table, path)[1])).iloc[:, 1]
    assert (len(quarters), quarters.sum()) == (12, pytest.approx(1125))
    years = index_by_time(read_table(path, frequency="year")).iloc[:, 0]
    assert years.to_dict() == {2020: 90.5, 2021: 93.8, 2022: 97.0}
    with pytest.raises(OptionError, match="no weeks") as error:
        read_table(path, frequency="week")
    assert len(read_table(path, **error.value.options)) == 36


def test_the_files_own_shape_is_an_option_away():
    assert read_table(SAMPLES / "long_by_place.csv", reshape=False).shape == (54, 3)
    assert read_table(SAMPLES / "months_across.csv", reshape=False)["Annual"][0] == -0.26


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("5 6 -999 7 8 9", [5, 6, np.nan, 7, 8, 9]),
        ("5 lost 6 broken 7", [5, np.nan, 6, np.nan, 7]),
    ],
)
def test_advice_on_missing_values_works(read, cells, expected):
    text = "\n".join(["y", *cells.split()])
    np.testing.assert_array_equal(read(text, **advice(with_notes(read, text)[1]))["y"], expected)


def test_a_cell_with_a_number_is_never_advised_away(read):
    table, notes = with_notes(read, "y\n950\n1.2k\n990\n")
    assert list(table["y"]) == [950, "1.2k", 990]
    assert "'1.2k' is not a number" in notes[0] and not advice(notes)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("t,y\n1,2\n2,3\n3,4\n4,5\n5?,6\n6?,7\n7?,8\n", "3 rows (6, 7, 8) were left out"),
        ("t,y\n1,2\n#2,3\n#3,4\n4,5\n", "2 rows (3, 4) were left out: marked as a comment"),
        ("t,y\n1,2\n2\n3\n4,5\n5,6\n", "2 rows (3, 4) have fewer cells"),
        ("t,y\n1,2\nclosed\n4,5\n", "Row 3 was left out"),
        ("c,2001,2002,2003\na,1,2,3\nb,,,\nc,4,5,6\n", "Row 3 was left out: no values"),
    ],
)
def test_rows_that_are_left_out_are_counted(read, text, said):
    assert said in " ".join(with_notes(read, text)[1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,y\n2001,1\n2002,2\n2001,3\n2002,4\n", "2001 more than once"),
        ("Year,Week,y\n2021,52,1\n2021,53,2\n2022,1,3\n", "no Year 2021, Week 53"),
        ("Year,Month,Day,y\n2021,2,28,1\n2021,2,29,2\n", "no Year 2021, Month 2, Day 29"),
        ("t,y\n2021-01-01,1\n,2\n2021-01-03,3\n2021-01-04,3\n", "no time in data row 2"),
        (
            "t,y\n" + "".join(f"2021-01-0{day},1\n" for day in range(1, 9)) + ",1\n" * 4,
            "no time in data row 9",
        ),
        ("c,2001,2002,2003\na,1,2,3\nc,2004,2005,2006\na,4,5,6\n", "Row 3 starts a second table"),
    ],
)
def test_what_cannot_be_arranged_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        index_by_time(read(text))


@pytest.mark.parametrize(
    "text",
    [
        "year,month,y\n2020,11,1\n2020,12,2\n2021,1,3\n",
        "Year,Peak month,y\n2019,May,1\n2020,June,2\n2021,May,3\n",
        "Year,M1,M2,M3,M4,M5\n2020,1,2,3,4,5\n2021,2,3,4,5,6\n",
        "t,2019,2020,2021\n1,5,6,7\n2,6,7,8\n",
        "name,a,b,c\nAnn,1990,1991,1992\nBo,5,6,7\n",
        "step,weather,y\n1,sun,5\n2,rain,6\n3,sun,7\n4,rain,8\n",
        "step,name,y\n1,Ann,5\n2,Bo,6\n3,Ann,7\n4,Bo,8\n",
        "min,grade\n1991,a\n1990,b\n1992,a\n1990,b\n",
        "step,status,y\n1,final,5\n2,final,6\n3,final,7\n3,early,8\n",
    ],
)
def test_a_table_that_only_resembles_a_layout_stays_as_it_is(read, text):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = read(text)
    assert table.to_dict("list") == pd.read_csv(io.StringIO(text)).to_dict("list")


def test_series_that_share_no_time_are_not_merged(read):
    rows = [
        f"{name},2022-01-01 10:0{i}:0{j},{i + j}" for j, name in enumerate("ab") for i in (1, 2)
    ]
    table = index_by_time(read("\n".join(["kiln,time,y", *rows])))
    assert {name: list(y.dropna()) for name, y in table.items()} == {"a": [1, 2], "b": [2, 3]}


def test_a_long_parquet_file_and_a_zip_with_metadata(read):
    long = pd.DataFrame({"unique_id": list("aaabbb"), "ds": [1, 2, 3] * 2, "y": range(6)})
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("Metadata_Country.csv", "a,b")
        archive.writestr("API.csv", long.to_csv(index=False))
    for content in (long.astype({"unique_id": "category"}).to_parquet(), packed.getvalue()):
        assert read(content).to_dict("list") == {"ds": [1, 2, 3], "a": [0, 1, 2], "b": [3, 4, 5]}


def test_a_workbook_that_shows_only_the_hours_of_its_durations(read):
    book = openpyxl.Workbook()
    for row in (["t", "y"], [0.5, 1], [1.0, 2], [1.5, 3]):
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = "h:mm:ss"
    book.save(file := io.BytesIO())
    assert list(read(file.getvalue())["t"]) == [datetime.timedelta(hours=h) for h in (12, 24, 36)]

"""Wide files are read whole, and large ones are refused unread."""

import gzip
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest

from dspjax.cli import main
from dspjax.data import limits, room
from dspjax.data.files.naming import naming_columns
from tests.capped import needs_caps, outcomes

DAYS = list(pd.date_range("2020-01-01", periods=6).strftime("%Y-%m-%d"))
SHEET = "xl/worksheets/sheet1.xml"


def lines(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


def wide_rows(width, name="s{}"):
    """The value of series j on day i is j + i / 4."""
    body = [[day, *(str(j + i / 4) for j in range(width))] for i, day in enumerate(DAYS)]
    return [["date", *map(name.format, range(width))], *body]


def workbook(*sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


LAYOUTS = {
    "commas": lines,
    "decimal commas": lambda rows: lines(rows, ";").replace(".", ","),
    "aligned": lambda rows: lines([[f"{cell:>10}" for cell in row] for row in rows], " "),
    "across": lambda rows: lines(zip(*rows, strict=True)).replace("date", "name"),
    "workbook": workbook,
}


@pytest.mark.filterwarnings("ignore:The time runs across")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_wide_file_has_every_value(read, layout):
    table = read(LAYOUTS[layout](wide_rows(300)))
    assert list(table) == wide_rows(300)[0]
    np.testing.assert_array_equal(table.iloc[:, 1:], np.arange(300) + np.arange(6)[:, None] / 4)


def test_a_long_row_of_names_does_not_hide_the_delimiter(read):
    assert read(lines(wide_rows(300, "s" * 400 + "{}"), ";")).shape == (6, 301)


def test_each_column_keeps_its_own_kind(read):
    text = "t;n;gap;open;comma;bound;share;word;stray\n1;7;1;1.234;0,5;<2;5%;a;1\n"
    text += "2;8;NA;2.345;1,5;3;6%;b;oops\n3;9;3;3.456;2,5;4 p;7%;c;3\n"
    with pytest.warns(UserWarning, match="Read|'stray', row 3: 'oops'"):
        table = read(text).set_index("t")
    assert table.iloc[0].tolist() == [7, 1, 1234, 0.5, 1, 5, "a", 1]
    assert table["stray"].tolist() == [1, "oops", 3]
    assert "".join(dtype.kind for dtype in table.dtypes) == "ififfiOO"


def test_of_many_labels_the_fewest_name_the_series():
    labels = pd.DataFrame({f"flag {j}": ["a", "a", "b", "b"] for j in range(200)})
    labels["city"] = ["Oslo", "Rome", "Oslo", "Rome"]
    assert list(naming_columns(labels)) == ["flag 0", "city"]
    assert list(naming_columns(labels, pd.Series([1, 1, 2, 2]))) == ["city"]


@pytest.fixture(scope="module")
def packed(tmp_path_factory):
    """A folder of small files that unpack to hundreds of megabytes."""
    folder = tmp_path_factory.mktemp("packed")
    megabyte = gzip.compress(b"1,2,3,4,5\n" * 100_000)
    for size in (900, 200, 30):
        (folder / f"{size}.gz").write_bytes(megabyte * size)
    with zipfile.ZipFile(folder / "900.zip", "w") as archive:
        archive.writestr("table.csv", "1,2\n3,4\n")
        archive.getinfo("table.csv").file_size = 900_000_000  # It is refused on its word.
    with zipfile.ZipFile(io.BytesIO(workbook([[1], [2]]))) as small:
        for name, large in (("sheet", SHEET), ("styles", "xl/styles.xml")):
            with zipfile.ZipFile(folder / f"{name}.xlsx", "w") as archive:
                for part in small.namelist():
                    archive.writestr(part, small.read(part))
                archive.getinfo(large).file_size = 900_000_000
    (folder / "sheet.xlsx.gz").write_bytes(gzip.compress((folder / "sheet.xlsx").read_bytes()))
    remarks = pyarrow.DictionaryArray.from_arrays(np.zeros(100_000, np.int8), ["x" * 30_000])
    table = pyarrow.table({"remark": remarks})
    pyarrow.parquet.write_table(table, folder / "text.parquet", store_schema=False)
    pd.DataFrame({"y": np.zeros(15_000_000, bool)}).to_parquet(folder / "zeros.parquet")
    (folder / "ragged.csv").write_text("1,2\n" * 5_000 + "1," * 20_000 + "\n")
    (folder / "columns.csv").write_text(("1," * 200_000 + "\n") * 2)
    return folder


@needs_caps
def test_large_files_are_refused_under_a_cap(packed):
    expected = {
        "900.gz": "bytes, over the limit of 500,000,000.*Parquet",
        "900.zip": "900,000,000 bytes, over the limit of 500,000,000",
        "200.gz": "Reading the file would take 1.0 GB of memory, but 0.[34] GB are free",
        "30.gz": "Reading the file would take 1.1 GB",
        "sheet.xlsx": "workbook unpacks to 900,0.*over the limit",
        "sheet.xlsx.gz": "workbook unpacks to 900,0",
        "styles.xlsx": "workbook unpacks to 900,0",
        "text.parquet": "unpacks to about 3,00",
        "zeros.parquet": "Reading the file would take 0.5 GB",
        "ragged.csv": "5,001 rows by 20,001 columns of text, over the limit",
        "columns.csv": "200,001 columns, over the limit",
    }
    # Arrow reserves far more than it uses, so it is started before the cap is set.
    setup = "import dspjax, pandas\npandas.read_parquet('zeros.parquet')"
    calls = {f"dspjax.read_table({name!r})": text for name, text in expected.items()}
    for call, outcome in outcomes(setup, calls, room=400_000_000, cwd=packed).items():
        assert re.search(calls[call], outcome), call


def test_a_small_sheet_is_read_beside_one_that_is_too_large(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SHEET_BYTES", 30_000)
    content = workbook([[1.5, 2.5]] * 1000, [["y"], [1], [2]])
    assert read(content, sheet=2)["y"].tolist() == [1, 2]
    with pytest.raises(ValueError, match="workbook unpacks to"):
        read(content, sheet=1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--all"], "30 series would take .* --checkpoint FOLDER"),
        (["--y", "s0", "--x", "s1,s2,s3"], "--x names 3 columns, over the limit of 2"),
    ],
)
def test_the_command_refuses_too_many_columns_at_once(
    flags, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(room, "available_bytes", lambda: 10_000_000)
    monkeypatch.setattr("dspjax.cli.inputs.MAX_PREDICTORS", 2)
    (tmp_path / "wide.csv").write_text(lines(wide_rows(30)))
    assert main(["fit", str(tmp_path / "wide.csv"), "--out", str(tmp_path), *flags]) == 1
    assert re.search(message, capsys.readouterr().err)

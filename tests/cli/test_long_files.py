"""Which series and which column the command takes from a file, and which series are summed."""

import io
import shlex
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import dspjax as dsp
from dspjax.cli.arguments import parse
from dspjax.cli.long_files import read_panel
from dspjax.cli.panel_task import panel_task
from dspjax.cli.report import Report
from dspjax.data.panels import as_panel
from dspjax.posterior.totals import mark_unsummed

MONTHS = pd.date_range("2021", periods=24, freq="MS", name="date")
CODES = ["00123", "1.10", "1E5", "NA"]


def stores(names, seed=0):
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(100, 400, len(names))
    return pd.DataFrame(sizes * rng.lognormal(0, 0.05, (24, len(names))), MONTHS, names).round()


def long(Y, id="store", measure="sales"):
    return Y.reset_index().melt("date", var_name=id, value_name=measure).dropna()


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(rows, flags="--panel"):
        rows.to_csv("sales.csv", index=False)
        options = parse(shlex.split(f"forecast sales.csv {flags}"))
        return read_panel(options, Report(options)), options

    return read


@pytest.mark.filterwarnings("ignore:Reshaped")
@pytest.mark.parametrize(
    ("names", "id", "kind"),
    [
        *((CODES, "store", kind) for kind in ("csv", "xlsx", "parquet")),
        (["1.10", "1.1", "1.100"], "account", "csv"),
        (["007", "A12", "008"], "branch", "csv"),
        (["NA", "EU", "None"], "market", "csv"),
    ],
)
def test_a_name_stays_as_it_was_written(tmp_path, names, id, kind):
    rows, path = long(Y := stores(names), id), tmp_path / f"sales.{kind}"
    getattr(rows, {"xlsx": "to_excel"}.get(kind, f"to_{kind}"))(path, index=False)
    assert dsp.read_table(path, reshape=False)[id].tolist() == rows[id].tolist()
    assert dsp.read_table(path).drop(columns="date").to_dict("list") == Y.to_dict("list")


@pytest.mark.parametrize("names", [["A12", "007", "008"], ["007", "008", "A12"]])
def test_a_word_among_codes_in_the_first_column_loses_no_rows(tmp_path, names):
    rows = long(stores(names))[["store", "date", "sales"]]
    rows.to_csv(tmp_path / "a.csv", index=False)
    table = dsp.read_table(tmp_path / "a.csv", reshape=False)
    assert table["store"].tolist() == rows["store"].tolist()


def test_a_code_is_no_evidence_of_the_decimal_mark(tmp_path):
    rows = [f"{year};{code};1.234;2,5" for year in range(2020, 2024) for code in ("1.10", "1.20")]
    (tmp_path / "a.csv").write_text("\n".join(["Jahr;Konto;Umsatz;Preis", *rows]))
    assert set(dsp.read_table(tmp_path / "a.csv", reshape=False)["Umsatz"]) == {1234}


def test_the_command_keeps_the_names_of_series_and_groups(read):
    rows = long(stores(CODES))
    rows["region"] = np.where(rows["store"] < "1.2", "NA", "EU")
    groups = read(rows)[0].groups
    assert (
        groups["store"].tolist() == CODES and groups["region"].tolist() == ["NA"] * 2 + ["EU"] * 2
    )


@pytest.mark.parametrize(("slip", "shown"), [("Nroth", "'Nroth'"), (None, "''")])
def test_a_slip_in_a_grouping_is_named(read, slip, shown, recwarn):
    rows = long(stores(["a", "b", "c", "d"]))
    rows["region"] = np.where(rows["store"] < "c", "North", "South")
    rows["offer"] = np.where(rows.index % 40 == 3, "coupon", "plain")  # It is rare, and no slip.
    assert list(read(rows)[0].groups) == ["store", "region"] and not recwarn
    rows.loc[26, "region"] = slip
    with pytest.warns(
        UserWarning, match=f"by 'region'.*'b' has {shown} at 2021-03-01, and 'North'"
    ):
        assert read(rows)[0].groups is None


@pytest.mark.parametrize("measure", ["Item Count", "Sales per store"])
@pytest.mark.parametrize("divisor", [1, 100])
def test_a_measurement_is_not_an_identifier_whatever_its_name(read, measure, divisor):
    rows = long(stores([11, 12, 13, 14, 15]) // divisor, "store_id", measure)
    rows = rows[["date", measure, "store_id"]].assign(price=np.linspace(4, 5, len(rows)))
    for flags in ("--all --x price", "--all --x price --by store_id"):
        inputs = read(rows, flags)[0]
        assert inputs.measure == measure and inputs.rows["unique_id"].nunique() == 5
    with pytest.raises(ValueError, match=f"'{measure}', 'Discount' could each be forecast"):
        read(rows.assign(Discount=np.resize([0, 5, 10], len(rows))), "--all --x price")


@pytest.mark.parametrize("is_long", [True, False])
def test_the_command_fits_neither_a_total_nor_a_closed_store(read, is_long):
    Y = stores(["a", "b", "late", "closed"])
    Y.iloc[-2:, 2] = Y.iloc[12:, 3] = np.nan
    Y["Total"] = Y.sum(axis=1)
    with pytest.warns(UserWarning) as caught:
        inputs, options = read(long(Y) if is_long else Y.reset_index())
        task = panel_task(inputs, options)
    assert task.model.labels["series"] == ["a", "b", "late"] and not inputs.report.errors
    said = " ".join(str(each.message) for each in caught)
    assert "'Total' is a total" in said and "'closed' has no value after 2021-12-01" in said
    assert ("The column that is fitted is 'sales'." in task.opening) == is_long


def test_a_planned_row_says_that_a_silent_series_goes_on(read):
    Y = stores(["a", "b", "c"])
    Y.iloc[12:, 2] = np.nan
    planned = pd.DataFrame({"date": [pd.Timestamp("2023")], "store": "c"})
    assert panel_task(*read(pd.concat([long(Y), planned]))).model.labels["series"] == list(Y)


PLAIN = stores(["north/tea", "north/milk", "south/tea", "south/milk"])
NORTH, ALL = PLAIN.iloc[:, :2].sum(axis=1), PLAIN.sum(axis=1)
TIMES = np.arange(24)


@pytest.mark.parametrize(
    ("more", "summed"),
    [
        ({"Total": ALL}, 4),
        ({"Acme/group": ALL + TIMES % 2}, 4),
        ({"All stores": 1.3 * ALL, "Average": ALL / 4}, 4),
        ({"north/Total": NORTH, "Total/tea": PLAIN.iloc[:, ::2].sum(axis=1), "Acme": ALL}, 4),
        ({"closed": NORTH.where(TIMES < 18)}, 4),
        ({"Total/petrol": 0.7 * NORTH, "big/tea": 2 * ALL}, 6),
        ({"new/tea": np.nan, "late/tea": NORTH.where(TIMES < 22)}, 6),
        ({"summer/ice": NORTH.where(np.isin(TIMES % 12, (5, 6)))}, 5),
    ],
)
def test_totals_count_each_running_series_once(more, summed, recwarn):
    series, names = as_panel(PLAIN.assign(**more))
    ones = xr.DataArray(np.ones((1, 2, 1, len(names))), dims=("chain", "draw", "time", "series"))
    future = mark_unsummed(xr.Dataset({"y": ones}, {"series": names}), series)
    sums = dsp.totals(future, {"product": lambda name: name.split("/")[1]})["y"]
    assert (sums.sel(series="all") == summed).all() and (sums.sum("series") == 2 * summed).all()
    assert bool(recwarn) == (summed < len(names))


def test_a_strict_workbook_is_named_as_such(tmp_path):
    stores(["a"]).to_excel(ordinary := io.BytesIO())
    with zipfile.ZipFile(ordinary) as source, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as strict:
        for name in source.namelist():
            text = source.read(name).decode()
            for part, own in (("spreadsheetml", "main"), ("officeDocument", "relationships")):
                usual = f"schemas.openxmlformats.org/{part}/2006/{own}"
                text = text.replace(usual, f"purl.oclc.org/ooxml/{part}/{own}")
            strict.writestr(name, text)
    with pytest.raises(ValueError, match=r"Strict Open XML.*Save it as an ordinary Excel Workbook"):
        dsp.read_table(tmp_path / "a.xlsx")


def test_parquet_with_128_bit_integers_is_not_called_damaged(tmp_path):
    pl.DataFrame({"y": pl.Series([1, 2, 3], dtype=pl.Int128)}).write_parquet(tmp_path / "a.parquet")
    with pytest.raises(ValueError, match="Cast any 128-bit integers"):
        dsp.read_table(tmp_path / "a.parquet")


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--y sales --x y", "cannot be named 'y'"), ("--y sales,y", "could each be forecast")],
)
def test_a_column_named_y_does_not_stand_in_for_the_one_that_was_asked_for(read, flags, message):
    rows = long(stores(["a", "b", "c"]))
    with pytest.raises(ValueError, match=message):
        read(rows.assign(y=np.sqrt(rows["sales"])), f"--panel {flags}")

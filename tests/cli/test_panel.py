"""`forecast` on a long file of several series."""

import shlex

import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from benchmarks import pooling
from dspjax.cli import main
from dspjax.data import room

MARKET = pooling.simulate(np.random.default_rng(0), count=6, length=20)
SALES = MARKET.Y.round(1).melt(var_name="name", value_name="sales", ignore_index=False)
SALES = SALES.rename_axis("month").reset_index().drop(columns="name")
SALES["store"], SALES["brand"] = np.repeat([1, 2, 3], 64), np.tile(np.repeat(["a", "b"], 32), 3)
SALES["price"] = (2 + MARKET.X[..., 0].T.ravel()).round(2)
SALES.loc[SALES["month"] >= "2012-05", "sales"] = np.nan
COMMAND = "forecast sales.csv --all --x price"


class Stopped(BaseException):
    pass


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(table, command=COMMAND):
        table.to_csv("sales.csv", index=False)
        return main(shlex.split(command)), " ".join(capsys.readouterr().err.split())

    return run


@pytest.fixture
def asked(run, monkeypatch, capsys):
    """What the command would sample, and what it says before."""

    def stop(model, **_):
        raise Stopped(model)

    def asked(*arguments):
        monkeypatch.setattr(dsp, "sample", stop)
        monkeypatch.setattr(dsp, "sample_many", stop)
        with pytest.raises(Stopped) as stopped:
            run(*arguments)
        return stopped.value.args[0], capsys.readouterr().err

    return asked


def changed(row, column, value):
    table = SALES.astype({column: object})
    table.loc[row, column] = value
    return table


def test_a_long_file_with_predictors_is_a_panel(asked):
    model, errors = asked(
        SALES.sample(frac=1, random_state=0).assign(remark=["odd"] + [None] * 191)
    )
    assert sorted(model.labels["series"]) == ["1/a", "1/b", "2/a", "2/b", "3/a", "3/b"]
    assert model.predictors == ["price"] and len(model.series.index) == 28 and not errors


def test_another_spelling_is_the_same_series(asked):
    model, errors = asked(changed(3, "brand", "A"))
    assert len(model.labels["series"]) == 6 and "'A' as another spelling of 'a'" in errors


def test_without_predictors_a_panel_is_asked_for(asked):
    table = SALES.drop(columns="price")
    assert isinstance(asked(table, "forecast sales.csv --all")[0], dict)
    assert isinstance(asked(table, "forecast sales.csv --panel")[0], dsp.Panel)
    wide = MARKET.Y.rename_axis("month").reset_index()
    assert asked(wide, "forecast sales.csv --panel")[0].labels["series"] == list(MARKET.Y)


@pytest.mark.parametrize(
    ("table", "fault"),
    [
        (changed(3, "sales", "twelve"), "'twelve', which is not a number"),
        (changed(3, "price", None), "no price at 2010-04-01"),
        (changed(30, "price", None), "no planned price at 2012-07-01"),
    ],
)
def test_a_bad_series_is_named_and_left_out(asked, table, fault):
    model, errors = asked(table)
    assert len(model.labels["series"]) == 5 and "1/a is left out" in errors and fault in errors


def test_the_last_time_stays_when_the_only_series_that_reaches_it_is_left_out(asked):
    table = changed(30, "price", None)
    table.loc[28, "sales"] = table.loc[27, "sales"]
    model, errors = asked(table)
    assert "1/a is left out" in errors and len(model.series.index) == 29


def test_a_new_series_has_an_empty_row_in_the_past(asked):
    model, _ = asked(pd.concat([SALES, SALES[27:32].assign(brand="new", sales=np.nan)]))
    assert "1/new" in model.labels["series"]


@pytest.mark.parametrize(
    ("table", "flags", "cause"),
    [
        (pd.concat([SALES, SALES[4:5]]), "", "'1/a' has duplicate rows at 2010-05-01"),
        (changed(31, "brand", "c"), "", "unknown series '1/c'"),
        (SALES, "--horizon 9", "pass --horizon 4"),
        (SALES.assign(cost=SALES["price"] / 2), "", "--panel --y 'sales'"),
    ],
)
def test_a_bad_file_is_refused(run, table, flags, cause):
    status, errors = run(table, f"{COMMAND} {flags}")
    assert status == 1 and cause in errors


def test_a_request_that_cannot_fit_in_memory_is_refused(run, monkeypatch):
    monkeypatch.setattr(room, "_left_under_limits", lambda: [10**9])
    status, errors = run(SALES, f"{COMMAND} --draws 200000")
    assert status == 1 and "GB of memory" in errors


@pytest.mark.slow
def test_it_writes_one_table_of_series_and_totals(run):
    status, errors = run(
        changed(3, "price", None), f"{COMMAND} --chains 2 --draws 100 --warmup 100"
    )
    table = pd.read_csv("sales-forecast/forecast.csv", dtype={"series": str})
    assert status == 1 and errors.count("error") == 1
    assert table.groupby("grouping")["series"].nunique().to_dict() == {
        "all": 1,
        "brand": 2,
        "series": 5,
        "store": 3,
    }
    totals = table.groupby(["time", "grouping"])["median"].sum().unstack()
    np.testing.assert_allclose(totals["all"], MARKET.Y.iloc[-4:, 1:].sum(axis=1), rtol=0.2)
    np.testing.assert_allclose(totals["series"], totals["all"], rtol=0.05)

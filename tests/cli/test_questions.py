"""`forecast`, `changes` and `impact`. All that is sampled here shares one compiled sweep."""

import calendar
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.cli import main, tasks
from dspjax.cli.arguments import parse
from dspjax.cli.forecasts import choose_horizon
from dspjax.cli.messages import flag, in_flags
from dspjax.cli.output import records, write_table
from dspjax.data import as_series
from dspjax.errors import Either, Option, OptionError

T = 30
RANDOM = np.random.default_rng(0)
YEARS = pd.date_range("1990", periods=T, freq="YS", name="date")
SALES = pd.Series(RANDOM.normal(size=T) + 12 * (np.arange(T) >= 15) - 5, YEARS, name="sales")
WIDE = pd.DataFrame({"sales": SALES[:27], "price": RANDOM.normal(size=T)}, YEARS)
SHORT = "--chains 2 --draws 100 --warmup 100 --thin 1"


class Stopped(BaseException):
    pass


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SALES.to_csv("one.csv")
    WIDE.to_csv("wide.csv")
    WIDE.dropna().to_csv("full.csv")
    SALES.to_csv("bare.csv", index=False)


@pytest.fixture
def run(capsys):
    def run(command):
        try:
            status = main(shlex.split(command))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def asked(monkeypatch, run):
    """What a command would sample. Nothing is."""

    def stop(model, **_):
        raise Stopped(model)

    def asked(command):
        with pytest.raises(Stopped) as stopped:
            run(command)
        return stopped.value.args[0]

    monkeypatch.setattr(dsp, "sample", stop)
    monkeypatch.setattr(dsp, "sample_many", stop)
    return asked


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def files_in(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_a_forecast_says_what_summary_says_and_writes_what_to_frame_gives(run):
    status, out, _ = run(f"forecast one.csv --horizon 4 --level 0.8 --seed 2 {SHORT}")
    assert status == 0
    assert files_in("one-forecast") == {"fit.nc", "summary.csv", "forecast.csv", "forecast.png"}
    fit = dsp.load("one-forecast/fit.nc")
    future = dsp.forecast(fit, horizon=4, seed=2)
    lines = [*dsp.summary(fit).lines, *dsp.summary(future, level=0.8).lines]
    assert " ".join(out.split()).startswith(" ".join(" ".join(map(in_flags, lines)).split()))
    written = pd.read_csv("one-forecast/forecast.csv", index_col="time")
    assert list(written.index) == [f"{year}-01-01" for year in range(2020, 2024)]
    np.testing.assert_allclose(written, dsp.to_frame(future, level=0.8).set_index("time"))
    assert written["lower"].iloc[0] < 7 < written["upper"].iloc[0]
    np.testing.assert_allclose(pd.read_csv("one-forecast/summary.csv")["y"], SALES)


@pytest.mark.slow
def test_a_backtest_is_scored_beside_the_naive_forecast(run):
    status, out, _ = run(f"forecast one.csv --horizon 4 --backtest --json {SHORT}")
    (result,) = strict_json(out)["results"]
    assert status == 0 and set(result["files"]) == files_in("one-forecast") > {"backtest.png"}
    assert [row["model"] for row in result["backtest"]] == ["auto"] * 4 + ["seasonal naive"] * 4
    assert any("from 10 origins" in line for line in result["summary"])


def test_changes_of_every_series_under_names_that_stay_text(run):
    names = ["007", "$\\x$ \x1b[31m<b>"]
    table = pd.DataFrame({names[0]: SALES, names[1]: -SALES, "brief": SALES[:2]})
    table.to_csv("odd.csv")
    status, out, err = run(f"changes odd.csv --all --json --out r {SHORT}")
    document = strict_json(out)
    assert status == 1 and "brief: " in err and len(document["errors"]) == 1
    assert [result["series"] for result in document["results"]] == names
    for result, sign in zip(document["results"], (1, -1), strict=True):
        (change,) = result["changes"]
        assert change["time"] == "2005-01-01" and 9 < sign * change["size"] < 15
        assert Path(result["folder"], "changes.png").exists()
    assert files_in("r") == {"007", "x_31m_b"}
    assert pd.read_csv("r/007/changes.csv")["time"].tolist() == ["2005-01-01"]
    assert "\x1b" not in out + err + run("changes odd.csv")[2]


def test_an_impact_is_that_of_python_and_its_summary_has_every_y(run, monkeypatch):
    monkeypatch.setattr(tasks, "counterfactual_model", dsp.auto)
    y = (SALES + 30 * (YEARS.year >= 2016)).mask(YEARS.year == 2017)
    y.to_csv("one.csv")
    status, out, _ = run(f"impact one.csv --start 2016-01-01 --json {SHORT}")
    (result,) = strict_json(out)["results"]
    assert status == 0 and result["mean_effect"]["lower"] < 30 < result["mean_effect"]["upper"]
    assert [row["effect"] is None for row in result["impact"]] == [False, True, False, False]
    np.testing.assert_allclose(pd.read_csv("one-impact/summary.csv")["y"], y)
    assert dsp.load("one-impact/fit.nc").posterior.sizes["time"] == 26
    with pytest.warns(dsp.ConvergenceWarning):
        own = dsp.impact(y, start="2016", model=dsp.auto, chains=2, draws=100, warmup=100, thin=1)
    assert result["summary"][-4:] == list(dsp.summary(own).lines)


def test_each_command_builds_on_auto(asked):
    for command in ("fit one.csv --auto", "forecast one.csv", "changes one.csv"):
        assert repr(asked(command)) == repr(dsp.auto(SALES))
    assert list(asked("fit wide.csv --all")) == ["sales", "price"]
    for command in ("forecast", "impact --start 2010"):
        model = asked(f"{command} wide.csv --x price --holidays US")
        assert {"regression", "events"} <= set(model.contributions)
    assert len(asked("impact bare.csv --start 20").response) == 20


@pytest.mark.parametrize(
    ("frequency", "length", "horizon"),
    [("MS", 60, 12), ("QS", 60, 8), ("D", 60, 14), ("h", 60, 24), ("YS", 60, 10), ("W", 60, 30)],
)
def test_the_default_horizon_follows_the_calendar(frequency, length, horizon):
    y = pd.Series(np.arange(length), pd.date_range("1990", periods=length, freq=frequency))
    assert choose_horizon(as_series(y), [], np.inf) == horizon


def test_without_dates_the_default_horizon_is_10():
    assert choose_horizon(as_series(np.arange(60.0)), [], np.inf) == 10


def test_with_predictors_the_default_horizon_is_as_far_as_they_go(asked, monkeypatch):
    horizons = []
    monkeypatch.setattr(tasks, "check_size", lambda *given: horizons.append(given[-1]))
    assert asked("forecast wide.csv --x price") and horizons == [3]


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("forecast wide.csv", "--y 'sales'"),
        ("changes wide.csv", "--all"),
        ("forecast wide.csv --x price --horizon 5", "--horizon 3"),
        ("forecast one.csv --horizon 25 --backtest", "--horizon 20"),
        ("forecast bare.csv --horizon 200000", "--horizon 25000"),
        ("impact one.csv --start 1991", "--start 1993-01-01"),
        ("impact one.csv --start 2040", "--start 2019-01-01"),
        ("impact one.csv --start soon", "--start 2005-01-01"),
        ("impact one.csv --start 01/02/2010", "--start 2005-01-01"),
        ("impact bare.csv --start 2010-01-01", "--start 15"),
    ],
)
def test_the_advice_of_an_error_cures_it(run, asked, command, advice, monkeypatch):
    monkeypatch.setattr("dspjax.data.room.available_bytes", lambda: 10**12)
    status, _, err = run(command)
    assert status == 1 and advice in err and err.count("\n") == 1
    assert asked(f"{command} {advice}")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("impact one.csv", "--start"),
        ("forecast one.csv --order 1", "See dspjax forecast --help"),
        ("changes one.csv --summary-only", "needs the draws"),
        ("changes wide.csv --all --y sales", "not both"),
        ("fit one.csv --auto --order 0", "give --auto or --order"),
        ("fit one.csv --holidays US", "needs --auto"),
        ("forecast one.csv --holidays Atlantis", "no holidays for 'Atlantis'"),
        ("forecast bare.csv --holidays US", "Holidays need a column of dates"),
        ("forecast full.csv --x price", "Add rows in which 'sales' is empty."),
        ("impact wide.csv --x sales --start 2010", "'sales'"),
        ("fit one.csv --noise negative-binomial", "use --noise gaussian"),
    ],
)
def test_bad_flags_are_refused_before_the_fit(run, asked, command, message):
    status, _, err = run(command)
    assert status in (1, 2) and message in err and err.count("\n") == 1
    assert files_in(".") == {"one.csv", "wide.csv", "full.csv", "bare.csv"}


def test_a_column_that_reshaping_takes_away_can_be_named_unless_it_mixes_series(run, asked):
    months = pd.DataFrame(RANDOM.normal(size=(T, 12)), YEARS.year, calendar.month_abbr[1:])
    months.assign(Annual=SALES.to_numpy()).to_csv("months.csv", index_label="Year")
    assert len(asked("fit months.csv").response) == 12 * T
    for flags in ("--y Annual", "--y Annual --no-reshape --no-time"):
        np.testing.assert_allclose(asked(f"fit months.csv {flags}").series.values, SALES)
    WIDE.melt(ignore_index=False).dropna().to_csv("long.csv")
    assert "There is no column 'value'" in run("fit long.csv --y value")[2]


def test_a_coarser_frequency_is_read_by_the_flag_that_the_warning_names(asked, capsys):
    times = [f"{year}{part}" for part in ("", " Q1", " Q2", " Q3", " Q4") for year in YEARS.year]
    pd.DataFrame({"period": sorted(times), "y": range(5 * T)}).to_csv("both.csv", index=False)
    assert len(asked("fit both.csv").response) == 4 * T
    assert "--frequency year" in capsys.readouterr().err
    assert len(asked("fit both.csv --frequency year").response) == T


def test_a_command_guards_its_own_files_and_its_input(run, asked):
    SALES.to_csv("changes.csv")
    status, out, _ = run("changes one.csv --out . --json")
    assert status == 1 and "--overwrite" in strict_json(out)["errors"][0]
    assert "would replace" in run("changes changes.csv --out . --overwrite")[2]
    assert asked("forecast changes.csv --out .")


def test_only_a_name_like_a_formula_is_escaped_in_a_csv_file():
    risky, plain = ["=1+1", "@a", "+1", "-x", "\tb"], ["a", "007", "1e5", "NA", ""]
    write_table(pd.DataFrame({"coef": [*risky, *plain], "size": -1.5}), Path("t.csv"))
    table = pd.read_csv("t.csv", keep_default_na=False)
    assert table["coef"].tolist() == [*(f"'{name}" for name in risky), *plain]
    assert (table["size"] == -1.5).all()


def test_json_has_exact_numbers_and_null_for_those_that_are_not_finite():
    table = pd.DataFrame({"time": YEARS[:3], "size": [1e-12 / 3, np.inf, np.nan], "n": 2})
    first, *rest = strict_json(json.dumps(records(table)))
    assert first == {"time": "1990-01-01", "size": 1e-12 / 3, "n": 2}
    assert [row["size"] for row in rest] == [None, None]


@pytest.mark.parametrize(
    ("option", "name", "value"),
    [
        (Option("time", False), "no_time", True),
        (Option("date_order", "day-first"), "date_order", "day-first"),
        (Option("periods", (7, 12)), "period", [7, 12]),
        (Option("missing", ["-x", -999, "it's $HOME"]), "missing", ["-x", "-999", "it's $HOME"]),
        (Option("delimiter", ";"), "delimiter", ";"),
        (Option("summary_only", True), "summary_only", True),
    ],
)
def test_an_option_is_shown_as_a_flag_that_can_be_pasted(option, name, value):
    assert (
        getattr(parse(["fit", "one.csv", *shlex.split(flag(option.name, option.value))]), name)
        == value
    )


def test_an_errors_options_can_be_passed_back_in_python():
    with pytest.raises(OptionError) as caught:
        dsp.impact(dsp.datasets.nile(), start="soon")
    assert caught.value.options == {"start": 1921}


def test_only_the_parts_of_a_message_are_respelled():
    error = OptionError("Column 'thin=4' ", Either("here", "there"), " needs ", Option("thin", 2))
    assert (str(error), error.options) == ("Column 'thin=4' here needs thin=2", {"thin": 2})
    assert in_flags(error) == "Column 'thin=4' there needs --thin 2"


@pytest.mark.parametrize("command", ["forecast", "changes", "impact --start 2010", "fit --auto"])
def test_bounds_and_periods_reach_the_model(asked, command):
    model = asked(f"{command} one.csv --bounds -20,none --period 3")
    assert model.arguments["bounds"] == (-20, None) and "season_3" in model.contributions


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("forecast one.csv --bounds 0,100", 1, "at row 1990-01-01"),
        ("impact one.csv --start 2000 --bounds none,3", 1, "at row 2005-01-01"),
        ("forecast one.csv --bounds 9,1", 2, "the lowest y and then the highest"),
        ("forecast one.csv --bounds 100", 2, "the lowest y and then the highest"),
        ("forecast one.csv --period weekly", 2, "such as 12 or day,week"),
        ("forecast one.csv --period week", 1, "under two intervals"),
        ("fit one.csv --bounds 0,1", 2, "--bounds needs --auto"),
        ("fit one.csv --period year", 2, "give --period in time points"),
    ],
)
def test_bad_bounds_and_periods_are_refused(run, command, status, message):
    found, _, error = run(command)
    assert found == status and message in " ".join(error.split())

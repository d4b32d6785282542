import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import dspjax as dsp
from dspjax.cli import main
from dspjax.cli.arguments import NOISES, PRIORS, parse
from dspjax.cli.columns import check_numbers
from dspjax.cli.folders import result_folders
from dspjax.cli.inputs import read_inputs
from dspjax.cli.messages import in_flags
from dspjax.cli.models import build_model
from dspjax.noise.base import Noise
from dspjax.posterior.convergence import convergence_problem
from dspjax.priors.base import Prior
from dspjax.sampling import memory
from dspjax.sampling.fits import Fits
from tests.fits import fit_of

ROOT = Path(dsp.__file__).parents[1]
T = 30
RANDOM = np.random.default_rng(0)
STEP = 5.0 * (np.arange(T) >= 20)
TABLE = pd.DataFrame(
    {
        "Date": pd.date_range("2020-01-01", periods=T),
        "Load MW": STEP + RANDOM.normal(size=T),
        "a": RANDOM.normal(size=T),
        "=b": RANDOM.normal(size=T),
        "hits": RANDOM.binomial(1, 0.5, T),
        "n": 9,
    }
)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("all.csv", index=False)
    TABLE.iloc[:, :2].to_csv("one.csv", index=False)


@pytest.fixture
def sampled(monkeypatch):
    """The calls of a sampler whose last coefficient steps up. Pictures are blank."""
    calls = []

    def sample(model, **options):
        calls.append((model, options))
        paths, length = model.components[0].paths, len(model.response)
        step = np.outer(STEP[:length], np.eye(*paths)[-1]) if paths else STEP[:length]
        random = np.random.default_rng(0)
        beta = step + random.normal(0, 0.1, (2, 500, 1, *paths))
        others = dict.fromkeys({"season_7", "season_7_beta"} & model.variables.keys(), 0.0)
        moving = random.normal(0, 1e-6, (2, 500))
        mu, phi = (np.add.outer(moving, np.full(paths, value)) for value in (-40.0, 0.0))
        draws = {"h": -40.0, "mu": mu, "phi": phi, "sigma": 0.01 + moving} | others
        fit = fit_of(model, shape=(2, 500), beta=beta, **draws)
        fit.attrs.update(chains=2, draws=options["draws"])
        return fit

    def sample_many(models, **options):
        return Fits({name: sample(model, **options) for name, model in models.items()}, {}, {})

    monkeypatch.setattr(dsp, "sample", sample)
    monkeypatch.setattr(dsp, "sample_many", sample_many)
    monkeypatch.setattr(dsp, "plot", lambda *_, **__: Figure((1, 1)))
    return calls


@pytest.fixture
def run(capsys):
    def run(command):
        try:
            status = main(["fit", *command.split()])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return status, " ".join(out.split()), err

    return run


def model_for(command):
    options = parse(["fit", *command.split()])
    inputs = read_inputs(options)
    return build_model(inputs, inputs.ys[0], inputs.table, options)


def test_the_nile_from_file_to_answer(run):
    Path("nile.csv").write_bytes((ROOT / "dspjax/datasets/nile.csv").read_bytes())
    status, out, err = run("nile.csv --order 1 --chains 2 --draws 300 --checkpoint saved.nc")
    assert (status, err) == (0, "")
    assert "100 values of flow from 1871 to 1970" in out and "1899: the level fell by 2" in out
    summary, fit = pd.read_csv("nile-fit/summary.csv"), dsp.load("nile-fit/fit.nc")
    np.testing.assert_allclose(summary.iloc[:, 2:7].T, dsp.bands(fit).to_dataarray())
    np.testing.assert_array_equal(summary["y"], dsp.datasets.nile())
    assert Path("nile-fit/fit.png").read_bytes().startswith(b"\x89PNG")
    assert Path("saved.nc").exists()


def test_results_are_replaced_only_when_asked(run, sampled):
    assert run("one.csv --out r --seed 3 --thin 2 --warmup 7")[0] == 0
    assert {"seed": 3, "thin": 2, "warmup": 7}.items() <= sampled[0][1].items()
    Path("r/forecast.csv").write_text("stale")
    Path("r/notes.txt").write_text("mine")
    status, _, err = run("one.csv --out r")
    assert status == 1 and "--overwrite" in err and len(sampled) == 1
    assert run("one.csv --out r --overwrite")[0] == 0
    kept = {path.name for path in Path("r").iterdir()}
    assert kept == {"fit.nc", "fit.png", "summary.csv", "notes.txt"}


def test_a_regression_says_what_matters_and_forecasts_from_the_last_rows(run, sampled):
    TABLE.assign(**{"Load MW": TABLE["Load MW"][:28]}).to_csv("all.csv", index=False)
    status, out, err = run("all.csv --y load_mw --x A,=b --horizon 2 --out r")
    assert (status, err) == (0, "")
    assert "The fit converged" in out and "No clear effect at any time: intercept, a." in out
    assert "2020-01-21: the coefficient of =b rose by 5" in out
    assert "=b: positive from 2020-01-21 to 2020-01-28 (GBPV 0.000)" in out
    summary, future = pd.read_csv("r/summary.csv"), pd.read_csv("r/forecast.csv")
    assert summary["coef"].value_counts().to_dict() == {"intercept": 28, "a": 28, "'=b": 28}
    assert list(future["time"]) == ["2020-01-29", "2020-01-30"]
    np.testing.assert_allclose(future["median"], 5 * TABLE["=b"][28:], atol=0.05)


def test_one_bad_series_leaves_the_others_their_own_folders(run, sampled):
    table = TABLE.assign(**{"../A": STEP, "word": "text"})
    table.to_csv("all.csv", index=False)
    status, _, err = run("all.csv --y a,n --y ../A,word --out r")
    assert status == 1 and "n: y is constant" in err and "'word' holds 'text'" in err
    assert {str(path.parent) for path in Path().rglob("fit.nc")} == {"r/a", "r/A-2"}


def test_seasons_have_rows_in_the_summary(run, sampled):
    status, out, _ = run("one.csv --period auto --out r")
    assert status == 0 and "a season of period 7" in out
    assert set(pd.read_csv("r/summary.csv")["coef"]) == {"trend", "season_7"}


def test_stray_text_never_passes_the_choice_to_another_column(run, sampled):
    table = TABLE.iloc[:, :3].astype(object).assign(note="fine")
    table.iloc[4, 1] = "broken"
    table.to_csv("all.csv", index=False)
    assert "'Load MW', 'a' all hold numbers" in run("all.csv")[2]
    status, _, err = run("all.csv --y loadmw")
    assert status == 1 and err.count("\n") == 1 and err.endswith("--missing 'broken'.\n")
    status, _, err = run("all.csv --y a")
    assert status == 0 and err.startswith("dspjax: warning: Column 'Load MW', row 6")
    assert "; 1 value missing" in run("all.csv --y loadmw --missing broken --overwrite")[1]


def test_the_readers_flags_reach_it():
    rows = [f"0{day}/02/2020;1.{day}00" for day in range(1, 9)]
    Path("eu.csv").write_text("\n".join(["день;цена", *rows]), encoding="cp1251")
    flags = "--encoding cp1251 --delimiter ; --header 1 --decimal , --date-order day-first"
    series = model_for(f"eu.csv {flags} --timezone Asia/Tokyo").series
    assert series.name == "цена" and series.values[0] == 1100
    assert series.index[0] == pd.Timestamp("2020-02-01", tz="Asia/Tokyo")
    with pd.ExcelWriter("book.xlsx") as book:
        for name in ("a", "hits"):
            TABLE[["Date", name]].to_excel(book, sheet_name=name, index=False)
    assert model_for("book.xlsx --sheet 2").series.name == "hits"


def test_every_prior_and_noise_is_offered():
    for kind, flag, names in ((Prior, "prior", PRIORS), (Noise, "noise", NOISES)):
        public = [getattr(dsp, name) for name in dsp.__all__ if name[0].isupper()]
        assert {cls.__name__ for cls in public if issubclass(cls, kind)} == set(names.values())
        for name, cls in names.items():
            assert model_for(f"all.csv --y hits --x a --{flag} {name}").attrs[flag] == cls
    assert model_for("all.csv --y hits --trials n").noise.trials[0] == 9
    assert model_for("all.csv --y hits --exposure n").attrs["noise"] == "NegativeBinomial"
    assert model_for("all.csv --y hits --x a --static A,Intercept").components[0].fixed == (0, 1)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("none.csv", "none.csv"),
        ("all.csv", "Choose what to fit"),
        ("all.csv --y lode", "There is no column 'lode'"),
        ("all.csv --y date", "was taken as the time"),
        ("all.csv --y a --x a", "cannot explain itself"),
        ("all.csv --y a --x n", "pass --no-intercept"),
        ("all.csv --y a --x hits --horizon 3", "Add rows in which 'a' is empty"),
        ("all.csv --y a --x hits --order 3", "order must be one of 1, 2"),
        ("all.csv --y a --time n", "Keep one row for each time"),
        ("all.csv --y a --time n", "--no-time"),
        ("all.csv --y hits --trials n --noise gaussian", "--trials goes with --noise binomial"),
        ("one.csv --noise cauchy", "'cauchy' is not one of gaussian"),
        ("one.csv --draws 0", "'0' is not a whole number from 1 up"),
        ("one.csv --level 95", "between 0 and 1"),
        ("one.csv --static a", "--static needs"),
        ("one.csv --out all.csv/results", "all.csv is a file"),
        ("one.csv --out r --checkpoint r/fit.nc", "A result would replace"),
    ],
)
def test_an_error_is_one_line_and_comes_before_the_fit(run, sampled, command, message):
    status, _, err = run(command)
    assert status in (1, 2) and message in err and err.count("\n") == 1
    assert not sampled and {path.name for path in Path().iterdir()} == {"all.csv", "one.csv"}


def test_the_draws_outlive_a_failure_in_the_picture(run, sampled, monkeypatch):
    monkeypatch.setattr(dsp, "plot", lambda *_, **__: 1 / 0)
    status, _, err = run("one.csv --out r")
    assert status == 1 and "ZeroDivisionError" in err and "Traceback" not in err
    assert dsp.load("r/fit.nc").attrs["model"] == "TrendFilter"


def test_an_interrupted_fit_is_written_and_its_status_says_so(run, sampled, monkeypatch):
    whole = dsp.sample
    monkeypatch.setattr(dsp, "sample", lambda model, **options: whole(model, draws=500))
    status, out, _ = run("one.csv --draws 900 --out r")
    assert status == 130 and "500 draws" in out
    assert dsp.load("r/fit.nc").attrs["draws"] == 500


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "dspjax", "fit", "--help"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported and not imported & {"jax", "numpy", "pandas", "matplotlib"}
    assert "--date-order" in done.stdout


def test_no_folder_has_a_name_that_windows_keeps_for_a_device():
    options = parse(["fit", "one.csv", "--out", "r"])
    folders = result_folders(["COM1", "lpt9", "Com²", "nul", "COM10"], options).values()
    assert [path.name for path in folders] == ["COM1-2", "lpt9-2", "Com²-2", "nul-2", "COM10"]


def test_a_constant_and_a_row_counter_are_passed_over(run, sampled):
    TABLE.iloc[:, :2].assign(station=260, row=np.arange(T) + 1).to_csv("all.csv", index=False)
    status, _, err = run("all.csv")
    assert status == 0 and sampled[0][0].series.name == "Load MW"
    assert "passed over 'station' (constant) and 'row' (it counts the rows)" in err
    TABLE[["Date", "n"]].to_csv("one.csv", index=False)
    assert "y is constant" in run("one.csv")[2]


def test_a_series_whose_values_happen_to_be_consecutive_is_no_row_counter(run):
    TABLE.iloc[:6, :2].assign(orders=[12, 10, 11, 15, 13, 14]).to_csv("few.csv", index=False)
    status, _, err = run("few.csv")
    assert status == 1 and "pass --all to fit all 2" in err


@pytest.mark.parametrize(("cell", "is_advised"), [("closed", True), ("12 kg", False)])
def test_text_with_a_digit_is_not_offered_as_a_missing_value(cell, is_advised):
    with pytest.raises(ValueError, match="not a number") as caught:
        check_numbers(pd.Series([cell], name="weight"))
    assert ("--missing" in str(caught.value)) == is_advised


def test_series_with_times_of_their_own_are_fitted_at_those(run, sampled):
    late = TABLE["Date"] + pd.Timedelta("7h 13min")
    parts = [
        pd.DataFrame({"time": times, "sensor": name, "value": TABLE["a"]})
        for name, times in (("north", TABLE["Date"]), ("south", late))
    ]
    pd.concat(parts).to_csv("long.csv", index=False)
    status, _, err = run("long.csv --all")
    assert status == 0 and f"Left out {T} rows in which 'south' is empty" in err
    assert [list(model.series.index) for model, _ in sampled] == [list(TABLE["Date"]), list(late)]


def test_advice_names_flags_even_by_way_of_sample_many(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 0)
    with pytest.warns(UserWarning, match="could not be fitted"):
        reason = dsp.sample_many({"a": dsp.TrendFilter(STEP)}).failures["a"]
    assert "summary_only=True" in reason and "keep=" in reason
    assert "--summary-only" in in_flags(reason) and "=" not in in_flags(reason)
    apart = np.random.default_rng(0).normal(size=(2, 50)) + np.array([[10], [20]])
    problem = convergence_problem(fit_of(dsp.TrendFilter(STEP), sigma=apart))
    assert "warmup=1000 and thin=4" in problem and "--warmup 1000 and --thin 4" in in_flags(problem)

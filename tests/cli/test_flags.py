"""The flags of `dspjax fit` reach the model, the sampler and the reader."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.cli import main
from tests.formats.cases import FLOW, X

QUARTERS = pd.date_range("2020-01-01", periods=len(FLOW), freq="QS", name="date")
TABLE = X.assign(y=FLOW, hits=FLOW // 100, n=20).set_axis(QUARTERS)
PRIORS = "dynamic-horseshoe dynamic-shrinkage threshold-shrinkage vector-shrinkage horseshoe lasso"
NOISES = "gaussian stochastic-volatility adaptive-volatility student-t outliers negative-binomial"


class Stopped(BaseException):
    pass


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("table.csv")


@pytest.fixture
def asked(monkeypatch):
    """The model and the options that a command would sample."""

    def stop(model, **options):
        raise Stopped(model, options)

    def run(command):
        with pytest.raises(Stopped) as stopped:
            main(["fit", *command.split(), "--debug", "--overwrite"])
        return stopped.value.args

    monkeypatch.setattr(dsp, "sample", stop)
    monkeypatch.setattr(dsp, "sample_many", stop)
    return run


def test_a_whole_run():
    command = "fit table.csv --y y --time date --order 1 --prior lasso --chains 2 --draws 20"
    command += " --warmup 20 --thin 1 --seed 1 --no-progress --horizon 2 --level 0.8 --out here"
    assert main(command.split()) == 0
    written = {path.name for path in Path("here").iterdir()}
    assert written >= {"fit.nc", "fit.png", "summary.csv", "forecast.csv"}
    assert len(pd.read_csv("here/summary.csv")) == len(TABLE)
    assert len(pd.read_csv("here/forecast.csv")) == 2
    attrs = dsp.load("here/fit.nc").attrs
    assert [attrs[name] for name in ("order", "chains", "draws", "warmup")] == [1, 2, 20, 20]


@pytest.mark.parametrize(
    ("flag", "name"),
    [
        *(("prior", name) for name in (*PRIORS.split(), "normal-inverse-gamma")),
        *(("noise", name) for name in NOISES.split()),
    ],
)
def test_the_names_of_parts(flag, name, asked):
    model, _ = asked(f"table.csv --y hits --x a,b --{flag} {name}")
    assert model.attrs[flag] == name.title().replace("-", "")


def test_the_flags_of_models_and_sampling(asked):
    model, options = asked("table.csv --y y --x a --x b --static a --no-intercept --no-time")
    assert (type(model), list(model.coords["coef"])) == (dsp.DynamicRegression, ["a", "b"])
    assert (options["chains"], options["draws"], options["seed"]) == (4, 1000, 0)
    for period in "4", "auto":
        assert type(asked(f"table.csv --y y --period {period}")[0]) is dsp.StructuralModel
    assert asked("table.csv --y hits --exposure n")[0].attrs["noise"] == "NegativeBinomial"
    assert asked("table.csv --y hits --trials n --noise binomial")[0].attrs["noise"] == "Binomial"
    models, options = asked("table.csv --y y,hits --checkpoint runs --summary-only --progress")
    assert list(models) == ["y", "hits"]
    assert (Path(options["out"]).name, options["summary_only"]) == ("runs", True)


def test_the_flags_of_reading(asked):
    rows = [f"{day:02}.01.2024 10:00;{'-9' if day == 3 else f'{day},5'}" for day in range(1, 9)]
    Path("odd.csv").write_text("\n".join(["Заголовок", "Day;Sum", *rows]), encoding="cp1251")
    model, _ = asked(
        "odd.csv --encoding cp1251 --delimiter ; --header 2 --decimal , --date-order day-first "
        "--timezone Europe/Berlin --missing -9"
    )
    np.testing.assert_array_equal(model.series.values[:4], [1.5, 2.5, np.nan, 4.5])
    TABLE.to_excel("book.xlsx", sheet_name="flows")
    np.testing.assert_array_equal(asked("book.xlsx --sheet flows --y y")[0].series.values, FLOW)


@pytest.mark.parametrize("flags", ["--version", "--help", "fit --help"])
def test_help(flags, capsys):
    with pytest.raises(SystemExit) as stopped:
        main(flags.split())
    assert stopped.value.code == 0
    assert "dspjax" in capsys.readouterr().out

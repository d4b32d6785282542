"""What people ask of ArviZ, in whichever generation is installed."""

import subprocess
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy.stats import norm

import dspjax as dsp
from dspjax.posterior import arviz_compat
from tests.fits import fit_of
from tests.sampling.helpers import python

pytestmark = pytest.mark.filterwarnings("ignore")
IS_OLD = version("arviz").startswith("0.")
old_only = pytest.mark.skipif(not IS_OLD, reason="only ArviZ 0.23 is imported by a fit")
Y = pd.Series(np.random.default_rng(0).normal(size=24), pd.date_range("2020", periods=24))
GAPPED = Y.mask(np.isin(np.arange(24), [0, 7, 8, 23]))
TABLE = pd.DataFrame(np.random.default_rng(2).normal(size=(24, 3)), Y.index, list("abc"))
RAGGED = TABLE.mask((np.arange(24)[:, None] < [0, 5, 0]) | (np.arange(24)[:, None] == [9, 9, 9]))
COUNTS = (5 + 2 * GAPPED).round().clip(0)
LEVEL = dsp.terms.Trend(slope=False)


def exact(model, draws):
    """Exact draws under y ~ N(beta, 1), with a flat prior on one beta for all of y."""
    rng, y, shape = np.random.default_rng(1), model.series.values, (2, draws)
    sd = np.sum(~np.isnan(y)) ** -0.5
    beta = rng.normal(np.nanmean(y), sd, (*shape, *[1] * y.ndim))
    logs = np.nan_to_num(norm.logpdf(y, beta))
    made_up = {
        "signal": beta,
        "y": rng.normal(beta, 1, logs.shape),
        "log_likelihood": logs.reshape(*shape, len(y), -1).sum(axis=-1),
        "cell_log_likelihood": logs,
    }
    return fit_of(model, shape=shape, **{n: x for n, x in made_up.items() if n in model.variables})


def loo_pit(fit):
    import arviz as az

    return az.loo_pit(fit, y="y") if IS_OLD else az.loo_pit(fit)["y"]


MODELS = {
    "whole": lambda: dsp.TrendFilter(Y),
    "gaps": lambda: dsp.TrendFilter(GAPPED),
    "spline": lambda: dsp.Spline(GAPPED.to_numpy(), np.cos(np.arange(24))),
    "panel": lambda: dsp.Panel(TABLE, own=[LEVEL]),
    "ragged panel": lambda: dsp.Panel(RAGGED, own=[LEVEL]),
    "factors": lambda: dsp.FactorModel(RAGGED, factors=1, noise=dsp.Gaussian()),
    "namesakes": lambda: dsp.DynamicRegression(
        RAGGED.set_axis(list("aab"), axis=1), TABLE.to_numpy()[..., None]
    ),
    "measurements": lambda: dsp.DynamicRegression(RAGGED, TABLE.to_numpy()[..., None]),
}


@pytest.mark.parametrize("name", MODELS)
def test_loo_pit_is_the_exact_one_at_each_observed_value(name):
    fit = exact(model := MODELS[name](), 2000)
    y = fit.observed_data["y"]
    assert y.size == np.isfinite(model.series.values).sum()
    others = y.size - 1
    truth = norm.cdf(y, (y.sum() - y) / others, np.sqrt(1 + 1 / others))
    np.testing.assert_allclose(loo_pit(fit), truth, atol=4.5 * 0.5 / np.sqrt(3000))


@pytest.mark.parametrize("name", ["gaps", "spline", "ragged panel", "namesakes"])
def test_the_gaps_are_predictions_and_bands_cover_the_whole_grid(name):
    y = (model := MODELS[name]()).series.values
    numbers = np.arange(y.size).reshape(y.shape) + 0.5
    fit = fit_of(model, y=numbers)
    np.testing.assert_array_equal(fit.constant_data["y"], y)
    np.testing.assert_array_equal(fit.predictions["y"][0, 0], numbers[np.isnan(y)])
    np.testing.assert_array_equal(fit.posterior_predictive["y"][0, 0], numbers[~np.isnan(y)])
    xr.testing.assert_equal(dsp.bands(fit, "y")["mean"], fit.constant_data["y"].copy(data=numbers))
    if name == "ragged panel":
        table = fit.observed_data["y"].set_index(observation=["time", "series"]).unstack()
        np.testing.assert_array_equal(table.sortby("series"), RAGGED.dropna(how="all"))
        assert fit.predictions["series"].values.tolist() == list("bbbbbabc")
        some = dsp.bands(fit.sel(series=["c", "b"]), "y")["mean"]
        np.testing.assert_array_equal(some, numbers[:, [2, 1]])


@pytest.mark.parametrize(
    "build",
    [
        lambda y: dsp.TrendFilter(y, noise=dsp.NegativeBinomial()),
        lambda y: dsp.TrendFilter(y, noise=dsp.Binomial(trials=[20] * 24)),
        lambda y: dsp.Additive(y, [LEVEL], noise=dsp.NegativeBinomial(), zeros=dsp.Zeros()),
        lambda y: dsp.Panel(
            pd.DataFrame({"a": y, "b": y + 1}), own=[LEVEL], noise=dsp.NegativeBinomial()
        ),
    ],
    ids=["negative binomial", "binomial", "zeros", "panel"],
)
def test_counts_are_integers(build):
    fit = fit_of(build(COUNTS), y=3.0)
    for group in (fit.observed_data, fit.posterior_predictive, fit.predictions):
        assert group["y"].dtype == np.int64


def test_whole_numbers_are_no_counts_and_no_draw_is_rounded():
    assert fit_of(dsp.TrendFilter(COUNTS), y=3.0).observed_data["y"].dtype == float
    model = dsp.TrendFilter(COUNTS, noise=dsp.NegativeBinomial())
    assert (fit_of(model, y=1e30).predictions["y"] == 1e30).all()


@pytest.mark.parametrize(
    "build", [lambda: dsp.DynamicAutoregression(GAPPED), lambda: dsp.VectorAutoregression(RAGGED)]
)
def test_loo_refuses_an_autoregression(build):
    import arviz as az

    fit = exact(model := build(), 50)
    with pytest.raises((TypeError, ValueError), match=r"log.likelihood"):
        az.loo(fit)
    assert fit.sample_stats["time_log_likelihood"].shape == (2, 50, 24)
    # A value that lacks a lag has no prediction to be checked against.
    modelled = model.is_modelled(model.series.values).sum()
    assert fit.observed_data["y"].size == fit.posterior_predictive["y"][0, 0].size == modelled


def test_a_gate_does_not_break_the_summary():
    import arviz as az

    gate = np.random.default_rng(0).uniform(size=(2, 50, 1)) < 0.25
    table = az.summary(fit_of(dsp.TrendFilter(Y[:8], sparse=True), gate=gate), round_to=6)
    np.testing.assert_allclose(table["mean"].astype(float), gate.mean())


ON_THE_FIT = """
summary(fit); rhat(fit); ess(fit); mcse(fit); hdi(fit); loo(fit); extract(fit)
compare({"a": fit, "b": fit}); plot_khat(loo(fit, pointwise=True))
plot_trace(fit, **few); plot_forest(fit, **few); plot_rank(fit, **few); plot_pair(fit, **few)
plot_autocorr(fit, **few); plot_ess(fit, **few)
"""
BY_GENERATION = {
    True: """
waic(fit); plot_posterior(fit, **few); plot_elpd({"a": fit, "b": fit})
plot_loo_pit(fit, "y"); plot_ppc(fit, num_pp_samples=5); plot_bpv(fit)
plot_bpv(fit, kind="t_stat")
""",
    False: """
plot_dist(fit, **few); plot_trace_dist(fit, **few); plot_loo_pit(fit); plot_ppc_dist(fit)
plot_ppc_pit(fit); plot_ppc_tstat(fit); loo_expectations(fit)
assert finite([loo_score(fit).mean, loo_metrics(fit).mean, loo_r2(fit, var_name="y").mean]).all()
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gaps", "panel", "ragged panel"])
def test_the_usual_summaries_and_plots_run(name):
    import arviz as az

    fit, rng = exact(MODELS[name](), 200), np.random.default_rng(0)
    for scalar in ("a", "b"):
        fit.posterior[scalar] = xr.DataArray(rng.normal(size=(2, 200)), dims=("chain", "draw"))
    names = {"fit": fit, "few": {"var_names": ["a", "b"]}, "finite": np.isfinite}
    try:
        exec(ON_THE_FIT + BY_GENERATION[IS_OLD], vars(az) | names)
    finally:
        pyplot.close("all")


FIRST_IMPORT = """
import warnings, xarray
from dspjax.posterior.arviz_compat import as_fit, import_in_background
warnings.simplefilter("error", FutureWarning)
import_in_background()
print(type(as_fit({"posterior": xarray.Dataset({"mu": 1})}, {})).__name__)
"""


@old_only
def test_a_cache_folder_that_cannot_be_written_costs_no_fit_and_no_warning(tmp_path):
    (tmp_path / "arviz").touch()  # Even root cannot make a folder here.
    script = python(FIRST_IMPORT, XDG_CACHE_HOME=str(tmp_path))
    done = subprocess.run(**script, capture_output=True)
    assert done.stdout.strip() == "InferenceData", done.stderr
    assert "refactor" not in done.stderr and "Traceback" not in done.stderr


@old_only
def test_an_arviz_that_cannot_be_imported_costs_no_fit(monkeypatch):
    def broken():
        raise OSError("Read-only file system")

    monkeypatch.setattr(arviz_compat, "_import_arviz", broken)
    with pytest.warns(RuntimeWarning, match="Read-only file system"):
        fit = fit_of(dsp.TrendFilter(Y), beta=1.0)
    assert (dsp.bands(fit)["mean"] == 1).all()

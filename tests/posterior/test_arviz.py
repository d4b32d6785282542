"""What people ask of ArviZ, in whichever generation is installed."""

import subprocess
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.stats import norm

import dspjax as dsp
from dspjax.posterior import arviz_compat, conversion
from tests.fits import fit_of
from tests.sampling.helpers import python

pytestmark = pytest.mark.filterwarnings("ignore")
IS_OLD = version("arviz").startswith("0.")
old_only = pytest.mark.skipif(not IS_OLD, reason="only ArviZ 0.23 is imported by a fit")
Y = pd.Series(np.random.default_rng(0).normal(size=24), pd.date_range("2020", periods=24))
GAPPED = Y.mask(np.isin(np.arange(24), [0, 7, 8, 23]))


def exact(model, draws):
    """Exact draws of y_t ~ N(beta, 1), with a flat prior on the one beta."""
    rng, y, shape = np.random.default_rng(1), model.series.values, (2, draws)
    seen = y[~np.isnan(y)]
    beta = rng.normal(seen.mean(), len(seen) ** -0.5, (*shape, 1))
    made_up = {"sigma": rng.normal(1, 0.01, shape), "phi": rng.uniform(size=shape)}
    predicted = rng.normal(beta, 1, (*shape, len(y)))
    fit = fit_of(model, shape=shape, beta=beta, y=predicted, **made_up)
    density = {"log_likelihood": norm.logpdf(seen, beta)}
    groups = arviz_compat.groups_of(fit) | conversion.draw_groups(model, model.variables, density)
    return arviz_compat.as_fit(groups, fit.attrs)


def observed(fit, dim="time"):
    return fit.sel(**{dim: fit.log_likelihood[dim].values})


@pytest.mark.parametrize(
    ("model", "dim"),
    [
        (lambda: dsp.TrendFilter(Y), "time"),
        (lambda: dsp.TrendFilter(GAPPED), "time"),
        (lambda: dsp.Spline(GAPPED.to_numpy(), np.cos(np.arange(24))), "point"),
    ],
    ids=["whole", "gaps", "spline"],
)
def test_loo_pit_at_the_observed_times_is_the_exact_one(model, dim):
    import arviz as az

    fit = exact(model(), 2000)
    y = fit.observed_data["y"].dropna(dim).to_numpy()
    others = len(y) - 1
    truth = norm.cdf(y, (y.sum() - y) / others, np.sqrt(1 + 1 / others))
    seen = observed(fit, dim)
    found = az.loo_pit(seen, y="y") if IS_OLD else az.loo_pit(seen)["y"]
    np.testing.assert_allclose(found, truth, atol=4.5 * 0.5 / np.sqrt(3000))
    assert fit.posterior_predictive.sizes[dim] == fit.observed_data.sizes[dim] == 24
    assert (f"fit.sel({dim}=" in fit.log_likelihood.attrs.get("gaps", "")) == (len(y) < 24)


def test_an_autoregression_says_that_loo_is_not_valid():
    def caveats(model):
        draws = {"log_likelihood": np.zeros((1, 1, len(conversion.observed_points(model))))}
        return conversion.draw_groups(model, model.variables, draws)["log_likelihood"].attrs

    assert "not valid for an autoregression" in caveats(dsp.DynamicAutoregression(Y))["warning"]
    assert not caveats(dsp.TrendFilter(Y))


ON_THE_FIT = """
summary(fit); rhat(fit); ess(fit); mcse(fit); hdi(fit); loo(fit); extract(fit)
compare({"a": fit, "b": fit}); plot_khat(loo(fit, pointwise=True))
plot_trace(fit, **few); plot_forest(fit, **few); plot_rank(fit, **few); plot_pair(fit, **few)
plot_autocorr(fit, **few); plot_ess(fit, **few)
"""
BY_GENERATION = {
    True: """
waic(fit); plot_posterior(fit, **few); plot_elpd({"a": fit, "b": fit})
plot_loo_pit(seen, "y"); plot_ppc(seen, num_pp_samples=5); plot_bpv(seen)
plot_bpv(seen, kind="t_stat")
""",
    False: """
plot_dist(fit, **few); plot_trace_dist(fit, **few); plot_loo_pit(seen); plot_ppc_dist(seen)
plot_ppc_pit(seen); plot_ppc_tstat(seen); loo_expectations(seen)
assert finite([loo_score(seen).mean, loo_metrics(seen).mean, loo_r2(seen, var_name="y").mean]).all()
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("y", [Y, GAPPED], ids=["whole", "gaps"])
def test_the_usual_summaries_and_plots_run(y):
    import arviz as az

    fit = exact(dsp.TrendFilter(y), 200)
    names = {"fit": fit, "seen": observed(fit), "few": {"var_names": ["sigma", "phi"]}}
    try:
        exec(ON_THE_FIT + BY_GENERATION[IS_OLD], vars(az) | names | {"finite": np.isfinite})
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

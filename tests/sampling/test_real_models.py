import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from tests.sampling.helpers import assert_same_fit

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.posterior.convergence.ConvergenceWarning")
RNG = np.random.default_rng(0)
MONTHS = pd.period_range("2020-01", periods=21, freq="M")
Y = pd.Series(np.repeat([0.0, 3, 1], 7) + RNG.normal(size=21) / 2, MONTHS).drop(MONTHS[4])
X = pd.DataFrame(RNG.normal(size=(20, 2)), Y.index, ["a", "b"])


@pytest.mark.parametrize(
    "build",
    [
        lambda: dsp.TrendFilter(Y, order=1, kernel="gibbs"),
        pytest.param(
            lambda: dsp.DynamicRegression(Y, X, noise=dsp.StochasticVolatility()),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["trend", "regression"],
)
def test_a_loaded_fit_continues_without_its_model(build, tmp_path):
    dsp.save(dsp.sample(build(), draws=10, warmup=10), tmp_path / "fit.nc")
    longer = dsp.sample(dsp.load(tmp_path / "fit.nc"), draws=15)
    assert_same_fit(longer, dsp.sample(build(), draws=25, warmup=10))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_padded_and_vmapped_trend_has_the_posterior_of_a_plain_one():
    import arviz as az

    model = dsp.TrendFilter(Y, order=1)
    plain = dsp.sample(model, draws=4000)
    padded = dsp.sample_many({"y": model}, draws=4000, vectorize=True)["y"]
    for name in ("beta", "sigma", "phi", "mu"):
        first, second = (fit.posterior[name].mean(("chain", "draw")) for fit in (plain, padded))
        error = np.hypot(*(az.mcse(fit, var_names=[name])[name] for fit in (plain, padded)))
        assert (abs(first - second) < 4.5 * error).all(), name


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")
def test_auto_models_of_two_structures_are_vmapped_in_their_groups():
    noise = np.random.default_rng(0).normal(size=30)
    data = {"flat": noise, "short": noise[:25] + 9, "seasonal": noise + np.resize([9, 0, 0, 3], 30)}
    models = {name: dsp.auto(y) for name, y in data.items()}
    fits = dsp.sample_many(models, vectorize=True, chains=2, draws=50, warmup=100, thin=1)
    assert "season_4" in fits["seasonal"].posterior
    for name, y in data.items():
        assert np.std(fits[name].posterior["signal"].mean(("chain", "draw")) - y) < 1.2

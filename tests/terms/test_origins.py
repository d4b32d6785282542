"""Where the zero of a predictor lies changes no forecast."""

import jax
import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.sampling.job import Job
from dspjax.sampling.settings import Settings
from dspjax.terms import Regression, Trend
from tests.fits import fit_of

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")

RANDOM, SEEN, KEY = np.random.default_rng(0), 60, jax.random.key(0)
X = pd.DataFrame(RANDOM.normal(size=(SEEN + 4, 2)), columns=["a", "b"])
TRUTH = 5 + X @ [2.0, -1.0]
Y = (TRUTH + 0.1 * RANDOM.normal(size=len(X)))[:SEEN]
TWO = pd.DataFrame({"y": Y, "z": X["a"][:SEEN] + RANDOM.normal(size=SEEN)})
SHIFTS = [1e4, -1.7e9]
PAPER = {"kernel": "gibbs"}
STATIC = {
    "additive": lambda X: dsp.Additive(Y, [Regression(X, static=True)]),
    "regression": lambda X: dsp.DynamicRegression(Y, X, static=["a", "b"], **PAPER),
    "structural": lambda X: dsp.StructuralModel(Y, X, periods=(), static=["a", "b"], **PAPER),
    "factors": lambda X: dsp.FactorModel(TWO, X, factors=0, prior=None, noise=dsp.Gaussian()),
}
CHANGING = {
    "auto": lambda X: dsp.auto(Y, X),
    "regression": lambda X: dsp.DynamicRegression(Y, X),
    "linear": lambda X: dsp.DynamicRegression(Y, X, order=2, sparse=["b"]),
}


def forecast(build, X, **options):
    fit = dsp.sample(build(X[:SEEN]), chains=1, thin=1, **options)
    return fit, dsp.forecast(fit, horizon=4, X=X[SEEN:])["y"]


@pytest.mark.parametrize(
    "name", ["additive", *(pytest.param(n, marks=pytest.mark.slow) for n in list(STATIC)[1:])]
)
def test_a_constant_added_to_a_static_predictor_changes_no_forecast(name):
    """The columns and their means are exact in binary, as rounding would soon part the chains."""
    exact = np.round(X * 2**10) / 2**10
    exact.iloc[SEEN // 2 : SEEN] = -exact[: SEEN // 2].to_numpy()
    near, far = (forecast(STATIC[name], exact + c, warmup=20, draws=20)[1] for c in (0, SHIFTS))
    np.testing.assert_allclose(far, near, atol=1e-3)


@pytest.mark.parametrize("name", ["additive", "regression", "structural"])
def test_the_model_is_the_same(name):
    near, far = (STATIC[name](X[:SEEN] + c) for c in (0, SHIFTS))
    pairs = zip(jax.tree.leaves_with_path(near), jax.tree.leaves(far), strict=True)
    for (path, one), other in pairs:
        if "origins" not in str(path):
            np.testing.assert_allclose(one, other, atol=1e-5, err_msg=str(path))


@pytest.mark.slow
@pytest.mark.parametrize("name", CHANGING)
def test_a_changing_predictor_far_from_zero_keeps_its_effect(name):
    fit, future = forecast(CHANGING[name], X + SHIFTS, warmup=1000, draws=1000)
    beta = fit.posterior["regression_beta" if name == "auto" else "beta"]
    np.testing.assert_allclose(beta.median(["chain", "draw", "time"])[-2:], [2, -1], atol=0.1)
    np.testing.assert_allclose(future.median(["chain", "draw"]), TRUTH[SEEN:], atol=0.2)
    assert np.ptp(future.quantile([0.05, 0.95], ["chain", "draw"]).values, axis=0).max() < 1


@pytest.mark.slow
def test_an_impact_keeps_controls_that_are_far_from_zero():
    y = TRUTH + 0.1 * np.random.default_rng(1).normal(size=len(X))
    near, far = (dsp.impact(y, X=X + c, start=SEEN)["effect"].std() for c in (0, 1e4))
    assert 0.8 < far / near < 1.25


def test_draws_are_recorded_about_zero():
    far = X[:SEEN] + np.array([3, 1e4])
    model = dsp.Additive(Y, [Trend(), Regression(far, static=["a"])])
    draw = jax.jit(lambda key: model.record(model.simulate(key), key))(KEY)
    draw = {n: model.variables[n].to_user_units(np.asarray(value)) for n, value in draw.items()}
    np.testing.assert_allclose(draw["regression"], (far * draw["regression_beta"]).sum(axis=1))
    np.testing.assert_allclose(draw["trend"] + draw["regression"], draw["signal"], rtol=1e-8)


def test_a_forecast_goes_on_from_draws_about_zero():
    far = X + np.array([3, 1e4])
    model = dsp.DynamicRegression(Y, far[:SEEN], static=["a"], prior=dsp.Horseshoe())
    beta = np.array([7.0, 2.0, -1.0])
    fit = fit_of(model, beta=beta, h=-150.0, mu=-150.0, sigma=1e-6)
    future = dsp.forecast(fit, horizon=4, X=far[SEEN:])
    np.testing.assert_allclose(future["y"][0, 0], 7 + far[SEEN:] @ beta[1:], atol=1e-4)
    np.testing.assert_allclose(future["beta"][0, 0, -1], beta, atol=1e-4)


def test_a_state_keeps_its_line_when_the_origins_move():
    old, new = (
        dsp.Additive(y, [Trend(), Regression(x, static=True)])
        for y, x in [(Y, X[:SEEN] + 3), (2 * Y, X[:SEEN] * 2 + 50)]
    )

    @jax.jit
    def records(key):
        state = old.simulate(key)
        return old.record(state, key), new.record(new.adopt(state, key), key)

    before, after = records(KEY)
    for name in ("trend", "regression_beta"):
        np.testing.assert_allclose(
            new.variables[name].to_user_units(after[name]),
            old.variables[name].to_user_units(before[name]),
        )


def test_a_far_predictor_that_cannot_be_centred_is_named():
    far = X[:SEEN] + np.array([0, 1e4])
    with pytest.warns(UserWarning, match="'b' of X lies .* sds from zero.*Subtract its mean"):
        dsp.DynamicRegression(Y, far, static=["intercept"])


def test_a_factor_model_is_the_same_for_any_far_zero_of_a_known_factor(recwarn):
    far, farther = (dsp.FactorModel(TWO, X[:SEEN] + c, factors=0) for c in (100, 1e4))
    np.testing.assert_allclose(far.loadings, farther.loadings, atol=1e-9)
    assert not recwarn and not dsp.FactorModel(TWO, X[:SEEN] + 3, factors=0).origins.any()


@pytest.mark.slow
def test_a_known_factor_far_from_zero_keeps_its_effect():
    model = dsp.FactorModel(TWO, (X + SHIFTS)[:SEEN], factors=0, noise=dsp.Gaussian())
    fit = dsp.sample(model, chains=2, draws=300, warmup=300, thin=1)
    beta = fit.posterior["beta"].median(["chain", "draw", "time"])
    np.testing.assert_allclose(beta[0, 1:], [2, -1], atol=0.1)
    future = dsp.forecast(fit, horizon=len(X) - SEEN, X=(X + SHIFTS)[SEEN:])["y"][..., 0]
    np.testing.assert_allclose(future.median(["chain", "draw"]), TRUTH[SEEN:], atol=0.2)


def test_so_is_one_that_float32_cannot_carry():
    model = STATIC["additive"](X[:SEEN] + SHIFTS)
    with pytest.warns(UserWarning, match="in float32 the level"):
        Job(model, Settings(dtype="float32").for_model(model, 1), 1)

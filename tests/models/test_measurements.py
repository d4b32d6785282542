"""A regression with several measurements at each time."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import dspjax as dsp
from benchmarks import sensing
from dspjax.posterior.bands import draws_of
from tests.joint import PROPER, TAME, joint_test

slow = pytest.mark.slow
PRIOR = dsp.DynamicHorseshoe(**TAME)


def small(count=2, paths=3, **options):
    rng = np.random.default_rng(0)
    Y = np.where(rng.random((7, count)) < 0.2, np.nan, rng.poisson(3, (7, count)))
    options = {"prior": PRIOR, "noise": PROPER, "intercept": False} | options
    return dsp.DynamicRegression(Y, rng.normal(size=(7, count, paths)), **options)


@slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sparse": True},
        {"count": 4, "paths": 2, "order": 2, "static": ["x1"], "sparse": True},
        {"noise": dsp.StudentT(precision_prior=(3.0, 0.3)), "kernel": "gibbs"},
        {"order": 2, "scan": "parallel"},
    ],
    ids=["plain", "sparse", "more measurements", "heavy tails", "parallel"],
)
def test_joint_distribution(options):
    assert (result := joint_test(small(**options), rounds=8)), result


@pytest.mark.parametrize("order", [1, 2])
def test_the_marginal_is_that_of_the_plain_arrays(order):
    model = small(count=3, paths=2, order=order)
    state = jax.jit(model.init)(jax.random.key(0))
    (term,), (own,) = state.model.components, state.components
    term = term.replace(initial_variances=np.ones((order, 2)), shrunk=())
    own = own.replace(initial_prior=None)
    state = state.replace(model=state.model.replace(components=(term,)), components=(own,))
    precisions, X = state.pseudo_observations[1].reshape(7, 3), term.loadings.reshape(7, 3, 2)
    options = {"order": order, "X": X, "initial_variance": 1.0}
    exact = dsp.statespace.log_marginal(
        state.y.reshape(7, 3), precisions, own.prior.variances, **options
    )
    jacobian = np.isfinite(state.y).sum() * np.log(model.scale)
    assert jax.jit(model.log_marginal)(state) == pytest.approx(float(exact - jacobian))


@pytest.fixture(scope="module")
def surveys():
    """Repeated cross-sections with a skipped month, in which one effect jumps."""
    rng, months = np.random.default_rng(0), pd.period_range("2020-01", periods=31, freq="M")
    beta = np.column_stack([np.full(31, 50.0), np.repeat([0.0, 3.0], [15, 16]), np.full(31, -1.0)])
    X = rng.normal(size=(31, 8, 2))
    Y = beta[:, :1] + np.einsum("tmp,tp->tm", X, beta[:, 1:]) + 0.5 * rng.normal(size=(31, 8))
    Y[rng.random(Y.shape) < 0.1] = np.nan
    kept = np.arange(31) != 7
    X = xr.DataArray(X[kept], {"predictor": ["income", "age"]}, ("month", "person", "predictor"))
    model = dsp.DynamicRegression(pd.DataFrame(Y, months)[kept], X, static=["age"])
    return dsp.sample(model), beta


@pytest.mark.ci
@pytest.mark.unoptimised
def test_cross_sections_recover_their_effects(surveys):
    fit, beta = surveys
    assert fit.posterior["beta"].dims == ("chain", "draw", "time", "coef")
    assert draws_of(fit, "y").shape == (4, 1000, 31, 8)
    assert np.abs(fit.posterior["beta"].mean(("chain", "draw")) - beta).max() < 0.3
    assert fit.posterior["sigma"].mean() == pytest.approx(0.5, rel=0.15)
    changes = dsp.changepoints(fit)
    assert changes[["time", "coef"]].astype(str).to_numpy().tolist() == [["2021-04", "income"]]
    errors = (fit.constant_data["y"] - fit.posterior["signal"]) / fit.posterior["sigma"]
    exact = -(errors**2) / 2 - np.log(fit.posterior["sigma"] * np.sqrt(2 * np.pi))
    exact, logs = exact.transpose("chain", "draw", ...), fit.log_likelihood["y"]
    np.testing.assert_allclose(logs, exact.sel(time=logs["time"], measurement=logs["measurement"]))
    np.testing.assert_allclose(fit.sample_stats["time_log_likelihood"], exact.sum("measurement"))


@pytest.mark.ci
@pytest.mark.unoptimised
def test_a_saved_fit_goes_on_and_answers(surveys, tmp_path):
    dsp.save(surveys[0], tmp_path / "fit.nc")
    fit = dsp.sample(dsp.load(tmp_path / "fit.nc"), draws=10)
    assert "up to 8 at each time" in dsp.summary(fit) and "income: positive" in dsp.summary(fit)
    assert set(dsp.to_frame(fit)["coef"]) == {"intercept", "income", "age"}
    assert len(dsp.plot(fit).axes) == 4
    pyplot.close("all")
    X = np.tile([2.0, 1.0], (3, 8, 1))
    future = dsp.forecast(fit, horizon=3, X=X)
    np.testing.assert_allclose(future["quantiles"].sel(quantile=0.5), 55, atol=0.5)
    near, far = (dsp.log_predictive_density(fit, np.full((3, 8), y), X=X) for y in (55.0, 55.5))
    assert (near > far).all()
    with pytest.raises(ValueError, match=r"future X, of shape \(2, 8, 2\)"):
        dsp.forecast(fit, horizon=2, X=X)
    with pytest.raises(ValueError, match="one measurement at each time"):
        dsp.backtest(fit, horizon=2)


@slow
def test_side_inputs_go_with_each_measurement_or_time():
    exposure, z = np.tile([1.0, 100.0], (7, 1)), np.arange(7) == 3
    Y = np.random.default_rng(0).poisson(5 * exposure)
    parts = {"noise": dsp.NegativeBinomial(exposure=exposure), "prior": PRIOR.replace(covariates=z)}
    fit = dsp.sample(dsp.DynamicRegression(Y, np.ones((7, 2, 1)), intercept=False, **parts))
    assert np.exp(fit.posterior["beta"].median()) == pytest.approx(5, rel=0.2)
    inputs = {"exposure": [[10.0, 1000.0]], "covariates": [0.0]}
    future = dsp.forecast(fit, horizon=1, X=np.ones((1, 2, 1)), **inputs)
    np.testing.assert_allclose(future["y"].median(("chain", "draw")), [[50, 5000]], rtol=0.3)


@slow
def test_an_outlier_among_replicates_is_named():
    Y = np.random.default_rng(0).normal(np.repeat([100.0, 102.0], 20)[:, None], 0.5, (40, 5))
    Y[3, 2] = 130
    model = dsp.DynamicRegression(Y, np.ones((40, 5, 1)), intercept=False, noise=dsp.Outliers())
    found = dsp.outliers(dsp.sample(model), min_probability=0.9)
    assert found[["time", "measurement"]].to_numpy().tolist() == [[3, 2]]


def test_a_state_is_not_extended():
    longer, key = small(), jax.random.key(0)
    shorter = dsp.DynamicRegression(longer.series.values[:6], np.ones((6, 2, 3)).cumsum(axis=0))
    with pytest.raises(ValueError, match="several measurements"):
        jax.eval_shape(lambda: longer.extend(shorter.init(key), key))


def test_it_is_built_from_traced_data():
    def beta(Y, X):
        model = dsp.DynamicRegression(Y, X, kernel="gibbs")
        return dsp.run(model, jax.random.key(0), draws=2, warmup=0)[1]["beta"]

    shapes = jax.eval_shape(jax.vmap(beta), np.ones((5, 7, 2)), np.ones((5, 7, 2, 3)))
    assert shapes.shape == (5, 2, 7, 4)


def test_the_start_finds_every_brief_change():
    Y, X, beta = sensing.simulate(np.random.default_rng(0), stay=10)
    model = dsp.DynamicRegression(Y, X, intercept=False)
    start = model.variables["beta"].to_user_units(jax.jit(model.init)(jax.random.key(0)).beta)
    assert sensing.relative_error(start, beta) < 0.08


@slow
@pytest.mark.filterwarnings("error::dspjax.ConvergenceWarning")
@pytest.mark.parametrize("sparse", [False, True])
def test_a_sparse_signal_is_recovered(sparse):
    Y, X, beta = sensing.simulate(np.random.default_rng(0))
    fit = dsp.sample(dsp.DynamicRegression(Y, X, intercept=False, sparse=sparse))
    found = sensing.scores(fit.posterior["beta"].to_numpy(), beta)
    assert found["error"] < min(0.15, sensing.lasso_error(Y, X, beta) / 2)
    assert found["coverage"] >= 0.93


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.arange(6.0)}, r"Y must have the shape \(T, m\)"),
        ({"X": np.ones((6, 3, 2))}, r"X must have the shape \(6, 2, p\)"),
        ({"X": np.full((6, 2, 2), np.nan)}, "at row 0, measurement 0, where Y is observed"),
        ({"y": np.full((6, 2), np.nan)}, "Every value of Y is missing"),
        ({"noise": dsp.Outliers(noise=dsp.StochasticVolatility())}, "A volatility needs one"),
        ({"noise": dsp.NegativeBinomial(exposure=np.ones(6))}, r"exposure must have the shape"),
        ({"noise": dsp.NegativeBinomial()}, "needs counts"),
    ],
)
def test_bad_input_is_named(change, message):
    rng = np.random.default_rng(0)
    arguments = {"y": rng.normal(size=(6, 2)), "X": rng.normal(size=(6, 2, 2))} | change
    with pytest.raises(ValueError, match=message):
        dsp.DynamicRegression(**arguments)

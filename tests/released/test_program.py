"""A program written for b75eaa1, with every public name and argument. It must never change."""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import dspjax as dsp
from dspjax.data import as_series, future_index, index_by_time, limits, read_table
from dspjax.posterior.labels import labels_of
from tests.formats.cases import FLOW, FUTURE_X, HOURS, X

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")

KEY, T = jax.random.key(0), len(FLOW)
PROPER = dsp.Gaussian(sigma=None, precision_prior=(3, 0.3))
DYNAMIC = {"mu": None, "scale": 2, "phi": None, "phi_prior": (8, 4), "effect_prior": (0, 1)}
HOW = {"noise": PROPER, "kernel": "gibbs", "scan": "sequential", "prior": dsp.Horseshoe()}
COEFFICIENTS = {"order": 2, "intercept": True} | HOW


def saved(name, request):
    return dsp.load(request.path.parents[1] / "formats" / "format-1" / f"{name}.nc")


def assert_records(model, names):
    draw = jax.eval_shape(lambda: model.record(model.init(KEY), KEY))
    for name in ("y", "log_likelihood", *names.split()):
        variable = model.variables[name]
        assert draw[name].shape == tuple(len(model.coords[dim]) for dim in variable.dims), name


def test_models():
    assert_records(dsp.TrendFilter(FLOW, order=0, sparse=True, **HOW), "beta h mu sigma")
    regression = dsp.DynamicRegression(FLOW, X, static=["a"], sparse=["b"], **COEFFICIENTS)
    assert_records(regression, "beta signal h mu mu_0")
    assert list(regression.coords["coef"]) == ["intercept", "a", "b"]
    lagged = {"lags": [1, 2], "static": ["lag_1"], "sparse": ["lag_2"]}
    assert_records(dsp.DynamicAutoregression(FLOW, **lagged, **COEFFICIENTS), "beta signal")
    priors = {"seasonal_prior": [dsp.Lasso()], "regression_prior": dsp.Lasso()}
    structural = dsp.StructuralModel(
        FLOW, X, periods=[4], harmonics=[1], order=1, static=["a"], **priors, **HOW
    )
    assert_records(structural, "beta trend season_4 season_4_beta regression regression_beta")
    spline = dsp.Spline(FLOW, X["b"], knots=5, order=3, limits=(0, 2), **HOW)
    assert_records(spline, "beta signal h")


def test_priors():
    dynamic = DYNAMIC | {"covariates": X}
    threshold = dsp.ThresholdShrinkage(threshold_prior=(6, 2), drop_prior=(4, 1), **dynamic)
    for prior, names in [
        (dsp.DynamicHorseshoe(**dynamic), "phi effect"),
        (dsp.DynamicShrinkage(0.5, 1, **dynamic), "phi effect"),
        (dsp.VectorShrinkage(alpha=0.5, beta=1, spillover=0.1, **dynamic), "phi effect"),
        (threshold, "phi effect threshold drop"),
        (dsp.Horseshoe(mu=-3, scale=2), ""),
        (dsp.Lasso(mu=-3, scale=2), ""),
        (dsp.NormalInverseGamma(mu=None, shape=1, rate=1), ""),
    ]:
        assert_records(dsp.DynamicRegression(FLOW, X, prior=prior), f"h mu {names}")


def test_noises():
    volatility = dsp.StochasticVolatility(mu_prior=(0, 1), phi_prior=(5, 2), sd_scale=0.5)
    adaptive = dsp.AdaptiveVolatility(prior=dsp.Horseshoe(), initial_prior=(0, 1))
    counts = dsp.NegativeBinomial(exposure=np.ones(T), dispersion=None, variation_scale=2)
    for noise, names in [
        (dsp.Gaussian(sigma=100), "sigma"),
        (dsp.StudentT(sigma=None, precision_prior=(3, 1), df=None, df_prior=(2, 1)), "sigma df"),
        (volatility, "sigma sv_mu sv_phi sv_sd"),
        (adaptive, "sigma volatility_h volatility_mu"),
        (dsp.Outliers(noise=volatility, rate_prior=(1, 20)), "sigma outlier"),
        (counts, "dispersion"),
        (dsp.Binomial(trials=np.full(T, 2000)), ""),
    ]:
        assert_records(dsp.TrendFilter(FLOW, noise=noise), names)


def test_fitting(tmp_path):
    model = dsp.TrendFilter(FLOW, order=1, **HOW)
    options = {"seed": 1, "chains": 2, "draws": 10, "warmup": 50, "thin": 2, "progress": False}
    options |= {"keep": ["beta", "sigma"], "level": 0.9, "dtype": "float64", "vectorize": False}
    fit = dsp.sample(
        model, summary_only=False, checkpoint=tmp_path / "run.nc", checkpoint_every=5, **options
    )
    dsp.save(fit=fit, path=tmp_path / "fit.nc")
    longer = dsp.sample(dsp.load(path=tmp_path / "fit.nc"), draws=2, model=model)
    assert longer.posterior["beta"].dims == ("chain", "draw", "time")
    assert longer.posterior["beta"].shape == (2, 12, T)
    assert issubclass(dsp.ConvergenceWarning, Warning)

    models = {"nile": model, "flat": lambda: dsp.TrendFilter(0 * FLOW)}
    with pytest.warns(match="could not be fitted"):
        fits = dsp.sample_many(
            models, summary_only=True, out=tmp_path, pad=False, batch_size=1, **options
        )
    assert (list(fits), list(fits.failures), list(fits.paths)) == (["nile"], ["flat"], ["nile"])
    assert set(fits.unconverged) <= {"nile"}
    assert 900 < fits["nile"].summary["beta"].sel(statistic="mean").mean() < 1300


def test_the_compilation_cache(tmp_path, monkeypatch):
    settings = {}
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    dsp.enable_compilation_cache(folder=tmp_path)
    assert settings["jax_compilation_cache_dir"].startswith(str(tmp_path))


@pytest.mark.filterwarnings("ignore:Few simulated paths")
def test_reading_a_fit(request):
    fit = saved("regression", request)
    assert {"mean", "lower", "upper"} <= set(dsp.bands(fit, var="beta", level=0.5))
    assert dsp.simbas(fit, var="beta").dims == ("time", "coef")
    assert dsp.gbpv(fit, var="beta").dims == ("coef",)
    future = dsp.forecast(fit, horizon=2, X=FUTURE_X, seed=1, quantiles=(0.1, 0.9), model=None)
    assert future["y"].shape == (2, 4, 2)
    assert future["quantiles"].dims == ("quantile", "time")
    figure = dsp.plot(fit, level=0.5, forecast=future, coefs=["a"])
    assert figure.axes
    pyplot.close(figure)

    trend = saved("default", request)
    assert labels_of(trend.posterior).equals(HOURS)
    changes = dsp.changepoints(trend, var="beta", min_probability=0.9, model=None)
    assert "probability" in changes.columns
    counts = saved("padded", request)
    density = dsp.log_predictive_density(
        counts, [10, 11], X=None, seed=1, paths=50, model=None, exposure=[1, 1]
    )
    assert density.shape == (2,)
    assert (density < 0).all()
    curve = dsp.predict(saved("spline", request), [1, 2], seed=1, model=None, trials=[5, 5])
    assert curve["signal"].shape == curve["y"].shape == (2, 4, 2)
    power = dsp.spectrum(saved("autoregression", request), frequencies=9, level=0.5, draws=4)
    assert power.sizes["frequency"] == 9


def test_steps_and_states():
    base = dsp.TrendFilter(FLOW, order=1, noise=PROPER, kernel="gibbs")
    seen = []

    def own(state, key):
        prior = state.prior
        seen.append([state.y, state.beta, state.signal, prior.h, prior.log_squares, prior.active])
        seen.append([prior.mu, prior.phi, state.model.centre, state.model.log_marginal(state)])
        state = state.with_noise(state.noise).replace(y=state.y)
        return state.with_extra(jump=state.extra["jump"] + state.model.scale)

    def log_density(state):
        return -(state.extra["jump"] ** 2)

    tuning = {"repeats": 2, "step_size": 0.1}
    named = dsp.blackjax_step(blackjax.mala, log_density, variables=["jump"], **tuning)
    accessed = dsp.blackjax_step(
        blackjax.mala,
        log_density,
        get=lambda state: state.extra["jump"],
        put=lambda state, jump: state.with_extra(jump=jump),
        **tuning,
    )
    steps = dsp.steps
    ours = dsp.compose(
        *(steps.collapsed_moves, steps.draw_precisions, steps.draw_phi, steps.draw_effects),
        *(steps.draw_mu, steps.draw_indicators, steps.draw_h, steps.draw_states),
        *(steps.draw_initial_scales, steps.draw_gates, steps.draw_noise),
    )
    model = base.with_variables(jump=0.0).with_steps([ours, own, named, accessed])
    *_, states, noise_step = base.steps
    assert (states, noise_step) == (steps.draw_states, steps.draw_noise)

    def program():
        state = model.redraw_data(model.simulate(KEY), KEY)
        return dsp.run(model, KEY, draws=3, warmup=1, thin=2, keep=["beta", "jump"], state=state)

    state, draws = jax.eval_shape(program)
    assert {name: like.shape for name, like in draws.items()} == {"beta": (3, T), "jump": (3,)}
    assert [{value.shape for value in group} for group in seen[:2]] == [{(T,)}, {()}]
    np.testing.assert_allclose(jax.jit(base.init)(KEY).y, (FLOW - base.centre) / base.scale)

    algorithm = dsp.as_sampling_algorithm(base)
    state, draw = jax.eval_shape(lambda: algorithm.step(KEY, algorithm.init({}, KEY)))
    assert draw["beta"].shape == jax.eval_shape(base.step, state, KEY).beta.shape == (T,)


def test_the_joint_distribution_test():
    def simulate(key):
        return dict(zip("xy", jnp.cumsum(jax.random.normal(key, (2,))), strict=True))

    result = dsp.joint_distribution_test(
        simulate,
        KEY,
        step=lambda state, key: state | {"x": state["y"] / 2 + jax.random.normal(key) / 2**0.5},
        redraw_data=lambda state, key: state | {"y": state["x"] + jax.random.normal(key)},
        statistics=lambda state: state,
        replicates=500,
        rounds=3,
        false_alarm=1e-4,
    )
    assert result
    assert result.passed
    assert abs(result.z_scores["x"]) < result.threshold
    assert set(result.details) >= {"x", "y"}


def test_the_parts_alone():
    prior, y, design = dsp.DynamicHorseshoe(), FLOW.to_numpy() / 1000, X.to_numpy()

    def program():
        state = prior.init(design)
        problem = y, 10.0, prior.variances(state)
        options = {"order": 1, "X": design, "initial_variance": 10.0}
        beta, omega = dsp.statespace.draw_states(KEY, *problem, **options)
        state = prior.update(state, omega, KEY)
        state = state.replace(h=state.h, mu=state.mu, phi=state.phi)
        density = dsp.statespace.log_marginal(*problem, **options) + prior.log_density(state)
        return beta, prior.simulate(KEY, (T, 2)).h, density

    assert [like.shape for like in jax.eval_shape(program)] == [(T, 2), (T, 2), ()]


def test_distributions():
    random = dsp.random

    def program():
        z = random.z_sample(KEY, alpha=1, beta=2, shape=(3,), loc=1, scale=2)
        x = random.inverted_beta_sample(KEY, beta=1, alpha=2, shape=(3,))
        u = random.three_parameter_beta_sample(KEY, beta=1, alpha=2, gamma=3, shape=(3,))
        return (
            random.z_logpdf(z, alpha=1, beta=2, loc=1, scale=2),
            random.inverted_beta_logpdf(x, beta=1, alpha=2),
            random.three_parameter_beta_logpdf(u, beta=1, alpha=2, gamma=3),
            random.polya_gamma(KEY, tilt=z, shape=2),
        )

    assert {like.shape for like in jax.eval_shape(program)} == {(3,)}


def test_data(tmp_path):
    sets, path = dsp.datasets, tmp_path / "table.csv"
    assert (sets.nile().shape, sets.us_macro().shape) == ((100,), (203, 12))
    _, truth = sets.noisy_signal("bumps", length=64, rsnr=5, seed=1)
    np.testing.assert_array_equal(truth, sets.signal("bumps", length=64))
    *_, beta = sets.regression_simulation(
        length=50, predictors=7, autocorrelation=0.5, rsnr=2, seed=1
    )
    assert beta.shape == (50, 7)
    path.write_text(",A\n20200102,1.0\n20200103,1.0\n")
    assert sets.to_weekly(sets.read_french(path, table=0))["A"].item() == pytest.approx(2.01)

    path.write_text("Day;Sum\n02.01.2024 10:00;1,5\n01.01.2024 10:00;-9\n")
    options = {"encoding": "cp1252", "delimiter": ";", "header": 1, "decimal": ","}
    options |= {"date_order": "day-first", "timezone": "Europe/Berlin", "missing": ["-9"]}
    table = dsp.read_table(path, sheet=None, **options)
    pd.testing.assert_frame_equal(table, read_table(path, **options))
    series = as_series(index_by_time(table)["Sum"])
    np.testing.assert_array_equal(series.values, [np.nan, 1.5])
    assert future_index(series.index, series.step, 3)[-1].day == 5
    assert limits.MAX_LENGTH >= 20_000_000
    assert limits.MAX_PREDICTORS >= 2_000
    assert limits.MAX_CELLS >= 500_000_000

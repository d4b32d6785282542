"""What is read from a draw, beside dense algebra on the state that made it."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm

import dspjax as dsp
from dspjax.models.factor.alignment import alignment
from dspjax.posterior.covariance import roots_through_time
from tests.fits import fit_of

RNG = np.random.default_rng(0)
MONTHS = pd.period_range("2001-01", periods=12, freq="M")
Y = pd.DataFrame(RNG.normal(size=(12, 3)) * [1, 10, 100] + [0, 50, -7], MONTHS, list("abc"))
X = pd.DataFrame({"m": 5 * RNG.normal(size=12)}, MONTHS)


def drawn(model):
    """A state with made-up coefficients, its draw in the user's units, and a fit of that draw."""
    state = jax.jit(model.init)(jax.random.key(0))
    (part,) = state.rows.components
    beta = 0.3 * np.random.default_rng(1).normal(size=part.beta.shape)
    state = state.replace(rows=state.rows.replace(components=(part.replace(beta=beta),)))
    values, variables = jax.jit(model.record)(state, jax.random.key(1)), model.variables
    draw = {n: np.asarray(variables[n].to_user_units(np.asarray(v))) for n, v in values.items()}
    kept = {n: v for n, v in draw.items() if variables[n].group == "posterior"}
    return state, draw, fit_of(model, shape=(1, 2), **kept)


@pytest.fixture(scope="module")
def factors():
    return drawn(dsp.FactorModel(Y.mask(Y.iloc[4, 1] == Y), X, factors=2))


@pytest.fixture(scope="module")
def var():
    return drawn(dsp.VectorAutoregression(Y, lags=[1, 3]))


def test_aligned_loadings_and_factors_make_the_common_component(factors):
    _, draw, _ = factors
    columns = np.column_stack([np.ones(12), X, draw["factors"]])
    np.testing.assert_allclose(np.sum(draw["beta"] * columns[:, None], axis=2), draw["signal"])
    np.testing.assert_allclose(draw["factors"].T @ draw["factors"] / 12, np.eye(2), atol=1e-12)


def test_the_alignment_undoes_any_change_of_basis():
    paths, loadings = RNG.normal(size=(30, 2)), RNG.normal(size=(5, 30, 2))
    seen, reference, change = (
        np.ones((30, 5), bool),
        RNG.normal(size=(5, 2)),
        RNG.normal(size=(2, 2)),
    )
    first = loadings @ alignment(paths, loadings, seen, reference)
    paths, loadings = paths @ np.linalg.inv(change).T, loadings @ change
    np.testing.assert_allclose(loadings @ alignment(paths, loadings, seen, reference), first)


@pytest.mark.parametrize("t", [4, 9], ids=["a gap", "whole"])
def test_the_factor_models_covariance_and_likelihood(factors, t):
    state, draw, fit = factors
    model, own = state.model, state.factors
    sds = np.exp(own.log_sizes + own.noise.log_variance[:, t] / 2)
    roots = (state.beta[:, t] * model.weights)[:, 2:] * sds * model.rows.scale[:, None]
    dense = roots @ roots.T + np.diag(draw["sigma"][t] ** 2)
    np.testing.assert_allclose(dsp.covariance(fit, time=MONTHS[t], given_X=True)[0, 0], dense)
    np.testing.assert_allclose(dsp.covariance(fit, given_X=True)[t], dense)
    y, mean = fit["constant_data"]["y"].to_numpy()[t], draw["beta"][t, :, :2] @ [1, X.iloc[t, 0]]
    seen = ~np.isnan(y)
    density = multivariate_normal(mean[seen], dense[seen][:, seen]).logpdf(y[seen])
    assert draw["log_likelihood"][t] == pytest.approx(density)
    cells = np.nan_to_num(norm.logpdf(y, draw["signal"][t], draw["sigma"][t]))
    np.testing.assert_allclose(draw["cell_log_likelihood"][t], cells)
    known = draw["beta"][t, :, 1:2] @ roots_through_time(X.to_numpy())[t]
    total = dense + known @ known.T
    np.testing.assert_allclose(
        dsp.covariance(fit, correlation=True)[t], total / np.outer(*[np.diag(total) ** 0.5] * 2)
    )


def test_the_known_factors_covariance_is_local_only_where_it_changes():
    calm = np.random.default_rng(2).normal(size=(600, 2)) * [1, 50]
    variances = np.sum(roots_through_time(calm) ** 2, axis=2)
    np.testing.assert_allclose(variances / [1, 2500], 1, atol=0.15)
    variances = np.sum(roots_through_time(calm * np.repeat([1, 4, 1], 200)[:, None]) ** 2, axis=2)
    assert 11 < variances[300, 0] < 21 and variances[50, 0] < 2


def test_the_reduced_form_has_the_likelihood_of_the_equations(var):
    _, draw, fit = var
    y = Y.to_numpy()
    for t in (3, 11):
        mean = draw["beta"][t] @ np.concatenate([[1], y[t - 1], y[t - 3]])
        np.testing.assert_allclose(draw["signal"][t], mean)
        errors = multivariate_normal(mean, dsp.covariance(fit, time=MONTHS[t])[0, 0])
        assert draw["log_likelihood"][t] == pytest.approx(errors.logpdf(y[t]))
    assert not draw["log_likelihood"][:3].any()


def test_impulse_responses_are_powers_of_the_companion_matrix(var):
    _, draw, fit = var
    lagged = np.insert(draw["beta"][7, :, 1:], [3, 3, 3], 0, axis=1)
    companion = np.vstack([lagged, np.eye(6, 9)])
    first = np.linalg.cholesky(dsp.covariance(fit, time="2001-08")[0, 0].to_numpy())
    found = dsp.impulse_responses(fit, time="2001-08", horizon=5)
    for h in range(6):
        expected = np.linalg.matrix_power(companion, h)[:3, :3] @ first
        np.testing.assert_allclose(found["median"][h], expected, atol=1e-10)
    assert found["explosive_share"] == (np.abs(np.linalg.eigvals(companion)).max() > 1)
    both = dsp.impulse_responses(fit, time=["2001-08", "2001-12"], unit=True)
    np.testing.assert_allclose(both["median"][0, 0], first / np.diag(first))
    assert len(dsp.plot(both).axes) == 9


class OwnT(dsp.StudentT):
    pass


@pytest.mark.parametrize("noise", [dsp.StudentT(), OwnT(), dsp.Outliers(noise=dsp.StudentT())])
def test_the_variance_of_any_student_t_noise_exceeds_its_squared_scale(noise):
    model = dsp.VectorAutoregression(Y, noise=noise)
    fit = fit_of(model, beta=0.0, contemporaneous=0.0, sigma=3.0, df=4.0)
    np.testing.assert_allclose(dsp.covariance(fit)[-1], 18 * np.eye(3))
    np.testing.assert_allclose(dsp.impulse_responses(fit)["median"][0], 18**0.5 * np.eye(3))


def test_each_student_t_factor_adds_its_own_variance():
    model = dsp.FactorModel(Y, factors=2, noise=dsp.Gaussian(), factor_noise=dsp.StudentT())
    loadings, turn = np.arange(6.0).reshape(3, 2), np.array([[1, 2], [-1, 0.5]])
    back, beta = np.linalg.inv(turn), np.column_stack([np.zeros(3), loadings @ turn])
    ends = {"end_alignment": turn, "end_factor_df": [3.0, 6.0]}
    fit = fit_of(model, beta=beta, sigma=1.0, factor_covariance=back * [1, 4] @ back.T, **ends)
    expected = loadings * [3, 4 * 1.5] @ loadings.T + np.eye(3)
    np.testing.assert_allclose(dsp.covariance(fit)[-1], expected)


def test_a_time_must_name_one_label(var):
    for time, count in (("2001", "12"), ("1999-01", "none"), (object(), "none")):
        with pytest.raises(ValueError, match=f"names {count} of the times"):
            dsp.covariance(var[2], time=time)


def test_changes_bands_and_plots_name_each_series():
    y = np.random.default_rng(3).normal(size=(60, 3))
    beta = 0.01 * np.random.default_rng(4).normal(size=(2, 50, 1, 3, 2)) + np.zeros((60, 1, 1))
    beta[:, :, 25:, 2, 1] += 1
    fit = fit_of(dsp.FactorModel(y, factors=1), beta=beta, signal=beta[..., 1], sigma=1.0)
    assert dsp.changepoints(fit)[["time", "series", "coef"]].values.tolist() == [
        [25, "y2", "factor_1"]
    ]
    assert (dsp.gbpv(fit) < 0.05).to_numpy().tolist() == [[0, 0], [0, 0], [0, 1]]
    assert dsp.bands(fit)["band_upper"].dims == ("time", "series", "coef")
    assert len(dsp.plot(fit).axes) == 6


def test_changing_loadings_on_a_far_predictor_are_forecast_without_the_draws_of_beta():
    far = X + 1000
    model = dsp.FactorModel(Y, far, factors=0, noise=dsp.Gaussian())
    assert model.origins.any()
    _, draw, _ = drawn(model)
    kept = {name: values for name, values in draw.items() if name.startswith("end_")}
    axes = {
        dim: list(range(size))
        for name, values in kept.items()
        for dim, size in zip(model.variables[name].dims, values.shape, strict=True)
    }
    fit = fit_of(model.with_design(labels=axes | model.labels), sigma=draw["sigma"], **kept)
    future = dsp.forecast(fit, horizon=1, X=far.to_numpy()[-1:], model=model)
    middle = future.isel(time=0).median(("chain", "draw"))
    np.testing.assert_allclose((middle["signal"] - draw["signal"][-1]) / Y.std(), 0, atol=0.02)
    np.testing.assert_allclose(middle["beta"], draw["beta"][-1], rtol=0.05)

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dspjax as dsp
from dspjax.priors.vector import _is_stable
from dspjax.random.variates import normal
from tests.joint import PROPER, joint_test, small_series

PHI = np.array([[0.7, 0.0, 0.0], [0.5, 0.4, 0.0], [0.0, -0.4, 0.6]])
LOOSE = {"phi_prior": (4.0, 3.0), "spillover": 0.8}  # so that stability often binds


def radius(phi):
    return np.abs(np.linalg.eigvals(phi)).max(axis=-1)


def prior_joint_test(prior, shape=(8, 3)):
    active = np.ones(shape, bool)
    active[0] = active[4, 1] = False

    def redraw(state, key):
        log_squares = state.h + jnp.log(normal(key, shape) ** 2)
        return state.replace(log_squares=log_squares, active=jnp.asarray(active))

    def simulate(key):
        first, second = jax.random.split(key)
        return redraw(prior.simulate(first, shape), second)

    def statistics(state):
        eta, lagged = prior.innovations(state, state.previous, state.h), state.previous - state.mu
        links = jnp.mean(jnp.tanh(eta)[:, :, None] * jnp.tanh(lagged)[:, None], axis=0)
        shocks = jnp.where(active, state.log_squares - state.h, 0)
        return prior.record(state) | {"eta": eta, "links": links, "shocks": shocks}

    step = dsp.compose(*(getattr(prior, name) for name in prior.updates))
    return dsp.joint_distribution_test(
        simulate, jax.random.key(0), step=step, redraw_data=redraw, statistics=statistics
    )


@pytest.mark.ci
def test_the_steps_keep_the_joint_distribution():
    result = prior_joint_test(dsp.VectorShrinkage(**LOOSE))
    assert result, result


def test_a_diagonal_entry_of_phi_follows_quadrature():
    """The joint test is too blunt to see the prior that the slice puts in place of N(0, 1)."""
    prior, grid = dsp.VectorShrinkage(phi_prior=(1.5, 1.0)), np.linspace(-1, 1, 4001)[1:-1]
    state = prior.init(np.ones((3, 1))).replace(h=np.array([[1.0], [0.5], [-0.3]]), mu=np.zeros(1))
    errors = np.array([[0.5], [-0.3]]) - grid * np.array([[1.0], [0.5]])
    weights = (1 + grid) ** 0.5 * np.exp(-0.25 * np.sum(errors**2, axis=0) / 2)
    cumulative = np.cumsum(weights) / weights.sum()

    def step(state, key):
        state = prior.draw_phi(state, key)
        return state, state.phi[0, 0]

    draws = jax.lax.scan(step, state, jax.random.split(jax.random.key(0), 100_000))[1][::10]
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cumulative)).pvalue > 1e-4


@pytest.mark.slow
def test_the_steps_keep_it_with_unequal_shapes_covariates_and_a_fixed_phi():
    prior = dsp.VectorShrinkage(0.7, 1.6, phi=PHI, covariates=np.linspace(-1, 1, 8))
    result = prior_joint_test(prior)
    assert result, result


@pytest.mark.slow
def test_a_regression_keeps_the_joint_distribution():
    X = np.random.default_rng(1).normal(size=(12, 1))
    prior = dsp.VectorShrinkage(phi_prior=(8.0, 6.0), spillover=0.3)
    result = joint_test(dsp.DynamicRegression(small_series(), X, prior=prior, noise=PROPER))
    assert result, result


@pytest.mark.slow
def test_phi_is_recovered_from_innovations():
    truth = dsp.VectorShrinkage(phi=PHI, mu=-3.0).simulate(jax.random.key(0), (2000, 3))
    omega = np.exp(truth.h / 2) * np.random.default_rng(0).normal(size=truth.h.shape)
    prior = dsp.VectorShrinkage()

    def sweep(state, key):
        state = prior.update(state, omega, key)
        return state, (state.phi, state.mu)

    _, (phi, mu) = jax.lax.scan(sweep, prior.init(omega), jax.random.split(jax.random.key(1), 1500))
    for draws, true in ((phi[750:], PHI), (mu[750:], -3.0)):
        assert np.all(np.abs(draws.mean(axis=0) - true) < 4 * draws.std(axis=0))
    assert phi[750:].std(axis=0).max() < 0.03


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dspjax.posterior.convergence.ConvergenceWarning")
def test_a_fit_records_stable_matrices_and_can_be_saved_and_forecast(tmp_path):
    y, X, beta = dsp.datasets.regression_simulation(length=100, predictors=3)
    X = pd.DataFrame(X, columns=["a", "b"])
    model = dsp.DynamicRegression(y, X, static=["intercept"], prior=dsp.VectorShrinkage())
    dsp.save(dsp.sample(model, chains=2, draws=200, warmup=300, thin=2), tmp_path / "fit.nc")
    fit = dsp.load(tmp_path / "fit.nc")
    phi = fit.posterior["phi"]
    assert phi.dims == ("chain", "draw", "dynamic_coef", "lagged_dynamic_coef")
    assert radius(phi.values).max() < 1
    assert np.sqrt(np.mean((fit.posterior["beta"].values.mean(axis=(0, 1)) - beta) ** 2)) < 0.4
    ahead = dsp.forecast(fit, horizon=300, X=np.ones((300, 2)))
    assert np.isfinite(ahead["y"]).all()


def test_stability_is_that_of_the_eigenvalues():
    rng = np.random.default_rng(0)
    matrices = rng.normal(size=(300, 4, 4))
    matrices[:100] = np.triu(matrices[:100]) + 30 * np.eye(4, k=1)  # these grow before they decay
    radii = rng.choice([0.1, 0.9, 0.998, 1.001, 50], 300)
    matrices *= (radii / radius(matrices))[:, None, None]
    np.testing.assert_array_equal(jax.vmap(_is_stable)(matrices), radii < 1)


def test_the_log_density_is_that_of_the_definition():
    prior = dsp.VectorShrinkage(0.7, 1.6, mu=-2.0, spillover=0.3)
    h = np.random.default_rng(0).normal(size=(6, 3))
    state = prior.start(jnp.asarray(h), anchor=0.0).replace(phi=jnp.asarray(PHI))
    eta = np.array([h[0] + 2] + [h[t] + 2 - PHI @ (h[t - 1] + 2) for t in range(1, 6)])
    expected = np.sum(stats.betaprime.logpdf(np.exp(eta), 0.7, 1.6) + eta)
    expected += stats.beta.logpdf(np.diag(PHI), 10, 2, loc=-1, scale=2).sum()
    expected += stats.norm.logpdf(PHI[~np.eye(3, dtype=bool)], scale=0.3 / np.sqrt(2)).sum()
    density = jax.jit(jax.value_and_grad(lambda phi: prior.log_density(state.replace(phi=phi))))
    np.testing.assert_allclose(density(PHI)[0], expected)
    nudge = 1e-6 * np.arange(9).reshape(3, 3)
    change = (density(PHI + nudge)[0] - density(PHI - nudge)[0]) / 2
    np.testing.assert_allclose(np.sum(density(PHI)[1] * nudge), change, rtol=1e-6)
    assert density(PHI + 2 * np.eye(3, k=1))[0] == -np.inf


def test_a_restored_draw_goes_on_by_its_own_matrix():
    prior, mu, last = dsp.VectorShrinkage(), np.array([-1.0, 0, 2]), np.array([9.0, -4, 1])
    state = prior.restore({"mu": jnp.asarray(mu), "phi": jnp.asarray(PHI)}, 4)
    go_on = jax.jit(lambda last: prior.simulate_h(state, jax.random.key(0), last))
    expected = [np.linalg.matrix_power(PHI, k) @ (last - mu) for k in range(1, 5)]
    np.testing.assert_allclose(go_on(last) - go_on(mu), expected, atol=1e-12)


def test_a_fixed_phi_is_not_drawn_and_survives_rebuilding():
    prior = dsp.VectorShrinkage(phi=PHI.tolist())
    assert "draw_phi" not in prior.updates
    np.testing.assert_array_equal(type(prior)(**vars(prior)).init(np.ones((6, 3))).phi, PHI)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phi": [[0.9, 0.5], [0.5, 0.9]]}, "not stable.* 1.4"),
        ({"phi": 0.5}, "square matrix"),
        ({"phi": np.zeros((2, 3))}, "square matrix"),
        ({"phi": [[np.nan]]}, "finite"),
        ({"phi": "high"}, "square matrix"),
        ({"phi": pd.DataFrame(PHI)}, "by position"),
        ({"spillover": 0}, "spillover"),
        ({"alpha": -1}, "alpha"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dsp.VectorShrinkage(**options)


def test_a_model_labels_both_axes_of_phi_and_refuses_a_misfit_when_built():
    y, X = small_series(), pd.DataFrame({"a": np.arange(12.0)})
    model = dsp.DynamicRegression(y, X, prior=dsp.VectorShrinkage())
    assert [model.coords[dim] for dim in model.variables["phi"].dims] == [["intercept", "a"]] * 2
    with pytest.raises(ValueError, match="single series"):
        dsp.TrendFilter(y, prior=dsp.VectorShrinkage())
    with pytest.raises(ValueError, match="2 coefficients vary"):
        dsp.DynamicRegression(y, X, prior=dsp.VectorShrinkage(phi=PHI))


def test_innovations_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match="single series"):
        dsp.VectorShrinkage().init(np.ones(6))
    with pytest.raises(ValueError, match="2 coefficients vary"):
        dsp.VectorShrinkage(phi=PHI).init(np.ones((6, 2)))

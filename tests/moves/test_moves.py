"""Each collapsed move on its own, against the joint distribution and against dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dspjax as dsp
from dspjax.moves import paths
from dspjax.moves.hamiltonian import _prior_gradient
from dspjax.moves.persistence import carry_along
from dspjax.priors import HalfCauchyPrior
from tests.joint import PROPER, TAME, joint_test, small_series


class Narrow(HalfCauchyPrior):
    """A hundred times as stiff as the horseshoe, and with no Gibbs step to fall back on."""

    updates = ()

    def log_transition(self, state, previous, current):
        return jax.scipy.stats.norm.logpdf(current, state.mu, 0.28)


class Opaque(HalfCauchyPrior):
    """A logistic law, whose density JAX cannot differentiate."""

    updates = ()

    def log_transition(self, state, previous, current):
        return jax.scipy.stats.logistic.logpdf(jax.lax.nextafter(current - state.mu, jnp.inf))

    def simulate_h(self, state, key, last):
        return state.mu + jax.random.logistic(key, state.h.shape)


@pytest.mark.parametrize(
    "order",
    [
        pytest.param(2, marks=pytest.mark.ci),
        *(pytest.param(k, marks=pytest.mark.slow) for k in (0, 1, 3)),
    ],
)
@pytest.mark.parametrize("move", ["hamiltonian", "persistence"])
def test_a_move_keeps_the_joint_distribution(move, order, monkeypatch):
    monkeypatch.setattr(paths, "LONG", 0)
    assert_exact(move, dsp.DynamicHorseshoe(scale=3.0, **TAME), order)


@pytest.mark.slow
def test_persistence_keeps_it_between_many_pins(monkeypatch):
    """The bridges' Jacobian is near 1 on a short path."""
    monkeypatch.setattr(paths, "LONG", 0)
    assert_exact("persistence", dsp.DynamicHorseshoe(scale=30.0, **TAME), order=1, length=40)


@pytest.mark.slow
def test_the_hamiltonian_move_needs_no_derivative_of_a_users_prior():
    assert_exact("hamiltonian", Opaque(), order=1)


@pytest.mark.parametrize(
    "order",
    [
        pytest.param(1, marks=pytest.mark.ci),
        *(pytest.param(k, marks=pytest.mark.slow) for k in (0, 2)),
    ],
)
def test_the_sites_of_one_path_keep_it(order):
    assert_exact("sites", dsp.DynamicHorseshoe(phi=0.5, mu=-3.0, background=0.3), order)


def test_a_users_prior_gets_the_gradient_that_jax_would_give():
    class Mine(dsp.DynamicHorseshoe):
        pass

    state = Mine().simulate(jax.random.key(0), 9)

    def log_density(h):
        return dsp.DynamicHorseshoe().log_density(state.replace(h=h))

    for prior in (Mine(), dsp.DynamicHorseshoe()):
        np.testing.assert_allclose(
            _prior_gradient(prior, state), jax.grad(log_density)(state.h), atol=1e-4
        )


def assert_exact(move, prior, order, length=12):
    model = dsp.TrendFilter(small_series(length), order=order, prior=prior, noise=PROPER)
    steps = model.plan.without(*set(model.plan.names) - {move, "draw_states"})
    assert steps.names == [move, "draw_states"]
    result = joint_test(model, step=dsp.compose(*steps), replicates=8000, rounds=60)
    assert result, result
    assert result.details["h"] != "never moved"


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior",
    [
        dsp.DynamicHorseshoe(),
        dsp.Lasso(),
        Narrow(),
        Opaque(),
        dsp.DynamicHorseshoe(background=0.1, bound=2),
    ],
    ids=["dynamic", "lasso", "narrow", "opaque", "bounded"],
)
@pytest.mark.parametrize("scan", ["sequential", "parallel"])
def test_the_hamiltonian_move_fits_its_step_size_to_any_prior(prior, scan):
    """A wrong force or mass leaves the posterior exact, and shows only here."""
    model = dsp.TrendFilter(dsp.datasets.noisy_signal("doppler", 150)[0], prior=prior, scan=scan)
    name = "acceptance_hamiltonian"
    draws = dsp.run(model, jax.random.key(0), draws=500, warmup=300, keep=[name])[1]
    assert draws[name].mean() > 0.6


def test_carrying_h_along_is_a_bijection_with_the_stated_jacobian():
    rng = np.random.default_rng(0)
    x, pinned = rng.normal(size=15), np.isin(np.arange(15), [3, 4, 9])
    carry = jax.jit(carry_along)
    moved, log_jacobian = carry(x, pinned, 0.6, 0.95)
    np.testing.assert_allclose(moved[pinned], x[pinned])
    np.testing.assert_allclose(carry(moved, pinned, 0.95, 0.6)[0], x)
    matrix = jax.jacfwd(lambda x: carry(x, pinned, 0.6, 0.95)[0])(x)
    np.testing.assert_allclose(log_jacobian, np.linalg.slogdet(matrix)[1])

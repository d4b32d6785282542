"""Each collapsed move on its own, against the joint distribution and against dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dspjax as dsp
from dspjax.moves.bridges import carry_along
from dspjax.moves.hamiltonian import move_hamiltonian
from dspjax.moves.target import Target
from dspjax.moves.whole import move_whole
from dspjax.priors import HalfCauchyPrior
from dspjax.wiring.systems import trend_problem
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


def hamiltonian(target, state, key):
    return move_hamiltonian(target, state.prior, key), 0.0


def whole(target, state, key):
    return move_whole(
        target, state.prior, key, free_phi=True, noise=(state.model.noise, state.noise)
    )


@pytest.mark.parametrize(
    "order", [2, *(pytest.param(k, marks=pytest.mark.slow) for k in (0, 1, 3))]
)
@pytest.mark.parametrize("move", [hamiltonian, whole])
def test_a_move_keeps_the_joint_distribution(move, order):
    assert_exact(move, dsp.DynamicHorseshoe(scale=3.0, **TAME), order)


def test_the_hamiltonian_move_needs_no_derivative_of_a_users_prior():
    assert_exact(hamiltonian, Opaque(), order=1)


def assert_exact(move, prior, order):
    def step(state, key):
        target = Target(data=trend_problem(state), prior=state.model.prior)
        prior, change = move(target, state, key)
        state = state.replace(components=(state.components[0].replace(prior=prior),))
        return state.with_noise(state.noise.replace(log_variance=state.noise.log_variance + change))

    model = dsp.TrendFilter(small_series(), order=order, prior=prior, noise=PROPER)
    result = joint_test(
        model, step=dsp.compose(step, dsp.steps.draw_states), replicates=8000, rounds=60
    )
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
def test_the_hamiltonian_move_fits_its_steps_to_any_prior(prior, scan):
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

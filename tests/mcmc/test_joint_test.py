import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from dspjax import Lasso, TrendFilter
from dspjax.mcmc import compose, joint_distribution_test
from dspjax.mcmc.joint_test import _z_scores
from tests.joint import PROPER
from tests.mcmc.toy import Toy, Y, count_sweeps, draw_beta, draw_mu

KEY = jax.random.key(0)


def test_a_right_sweep_passes():
    result = joint_distribution_test(Toy(Y), KEY)
    assert result.passed, result
    assert result.details["sigma"] == "never moved"


def test_a_step_that_leaves_other_variables_alone_passes():
    result = joint_distribution_test(Toy(Y), KEY, step=draw_mu)
    assert result.passed, result
    assert result.details["beta"] == "never moved"


@pytest.mark.parametrize("step", [compose(), count_sweeps])
def test_a_chain_that_never_moved_fails_although_its_data_did(step):
    result = joint_distribution_test(Toy(Y), KEY, step=step)
    assert not result
    assert result.details["log_likelihood"] != "never moved"
    assert "moved none of the statistics" in repr(result)


class Forgetful(Lasso):
    updates = ()


def test_a_models_own_sweep_must_move_every_free_parameter():
    model = TrendFilter(Y, order=1, prior=Forgetful(mu=0.0), noise=PROPER, kernel="gibbs")
    result = joint_distribution_test(model, KEY, replicates=500, rounds=2)
    assert [name for name, z in result.z_scores.items() if abs(z) > result.threshold] == ["h"]
    assert result.details["mu"] == "never moved"


def wrong_noise(state, key):
    model = state.model
    return draw_beta(state.replace(model=model.replace(sigma=1.1 * model.sigma)), key).replace(
        model=model
    )


def shrunk_mu(state, key):
    return state.replace(mu=0.97 * draw_mu(state, key).mu)


@pytest.mark.parametrize("step", [compose(wrong_noise, draw_mu), compose(draw_beta, shrunk_mu)])
def test_a_small_planted_error_fails(step):
    result = joint_distribution_test(Toy(Y), KEY, step=step, replicates=16_000)
    assert not result
    assert "FAILED" in repr(result)


@pytest.mark.parametrize(("power", "right"), [(1.0, True), (1.2, False)])
def test_a_bare_function_with_heavy_tails(power, right):
    def metropolis(x, key):
        jump, coin = jax.random.split(key)
        new = x + 2 * jax.random.normal(jump)
        return jnp.where(jax.random.uniform(coin) < ((1 + x**2) / (1 + new**2)) ** power, new, x)

    assert joint_distribution_test(jax.random.cauchy, KEY, step=metropolis).passed == right


def test_a_nan_fails():
    result = joint_distribution_test(jax.random.normal, KEY, step=lambda x, key: jnp.log(x))
    assert not result.passed
    assert "NaN in the chains" in repr(result)


def test_z_scores_are_standard_normal_when_start_and_end_are_correlated():
    start, shock = np.random.default_rng(0).normal(size=(2, 500, 1000))
    scores = _z_scores(np.stack([start, 0.9 * start + 0.19**0.5 * shock], axis=1) ** 3)
    for aspect in ("location", "spread"):
        z = [z for label, z in scores.items() if label.startswith(aspect)]
        assert stats.kstest(z, "norm").pvalue > 1e-3

"""Each collapsed move on its own, against the joint distribution and against dense algebra."""

import jax
import numpy as np
import pytest

import dspjax as dsp
from dspjax.moves import windows
from dspjax.moves.bridges import carry_along
from dspjax.moves.sites import move_sites
from dspjax.moves.target import Target
from dspjax.moves.whole import move_whole
from dspjax.wiring.systems import trend_problem
from tests import dense
from tests.joint import PROPER, TAME, joint_test, small_series


def sites(target, state, key):
    return move_sites(target, state.prior, key), 0.0


def window(target, state, key):
    path = {"levels": state.beta, "omega": state.components[0].omega}
    return windows.move_windows(target, state.prior, key, length=5, rounds=3, **path), 0.0


def whole(target, state, key):
    return move_whole(
        target, state.prior, key, free_phi=True, noise=(state.model.noise, state.noise)
    )


@pytest.mark.parametrize(
    "order", [2, *(pytest.param(k, marks=pytest.mark.slow) for k in (0, 1, 3))]
)
@pytest.mark.parametrize("move", [sites, window, whole])
def test_a_move_keeps_the_joint_distribution(move, order):
    def step(state, key):
        target = Target(data=trend_problem(state), prior=state.model.prior)
        prior, change = move(target, state, key)
        state = state.replace(components=(state.components[0].replace(prior=prior),))
        return state.with_noise(state.noise.replace(log_variance=state.noise.log_variance + change))

    prior = dsp.DynamicHorseshoe(scale=3.0, **TAME)
    model = dsp.TrendFilter(small_series(), order=order, prior=prior, noise=PROPER)
    result = joint_test(
        model, step=dsp.compose(step, dsp.steps.draw_states), replicates=8000, rounds=60
    )
    assert result, result
    assert result.details["h"] != "never moved"


def test_a_first_window_too_short_to_pin_its_end_stays_put():
    """Its one innovation is fixed by the path after it, and its likelihood does not say so."""
    model = dsp.TrendFilter(small_series(), prior=dsp.Horseshoe(), noise=PROPER)
    state, keys = (
        jax.jit(model.simulate)(jax.random.key(0)),
        jax.random.split(jax.random.key(1), 500),
    )
    target = Target(data=trend_problem(state), prior=model.prior)
    moved = jax.jit(jax.vmap(lambda key: window(target, state, key)[0].h))(keys) != state.prior.h
    offsets = jax.vmap(lambda key: windows.uniform(jax.random.split(key)[0]))(keys) * 5 // 1
    assert not moved[offsets == 2, 2].any()  # That window ends after time 2.
    assert moved[offsets == 1, 2].mean() > 0.1


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_windows_likelihood_matches_dense_algebra_at_extreme_variances(order):
    length, rng = 12, np.random.default_rng(0)
    variances, precisions = 10 ** rng.uniform(-40, -30, length), rng.uniform(1, 9, length)
    variances[5] = 1e4
    omega, residuals = np.sqrt(variances) * rng.normal(size=length), rng.normal(size=length)
    levels = dense.level_map(length, order)[:, order:]
    ends = [np.diff(levels, k, axis=0)[-1] for k in range(order)]
    design = np.vstack([levels, *ends])
    values = dense.exact(design) @ dense.exact(omega) + np.append(residuals, np.zeros(order))
    window = windows.Window(omega, residuals, precisions, np.ones(length, bool), np.True_)

    def both(h):
        fits, ending = windows._log_likelihood(window, np.exp(h), order)
        sharp = np.append(precisions, np.full(order, 1e70))
        return fits.sum() + ending, dense.posterior(design, np.exp(h), values, sharp)[2]

    h = np.log(variances)
    ours, exact = np.subtract(both(h + rng.normal(size=length)), both(h))
    np.testing.assert_allclose(ours, exact, rtol=1e-8)


def test_carrying_h_along_is_a_bijection_with_the_stated_jacobian():
    rng = np.random.default_rng(0)
    x, pinned = rng.normal(size=15), np.isin(np.arange(15), [3, 4, 9])
    carry = jax.jit(carry_along)
    moved, log_jacobian = carry(x, pinned, 0.6, 0.95)
    np.testing.assert_allclose(moved[pinned], x[pinned])
    np.testing.assert_allclose(carry(moved, pinned, 0.95, 0.6)[0], x)
    matrix = jax.jacfwd(lambda x: carry(x, pinned, 0.6, 0.95)[0])(x)
    np.testing.assert_allclose(log_jacobian, np.linalg.slogdet(matrix)[1])

"""A state goes on with other data, as a Gibbs sampler of the user's own needs it to."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dspjax as dsp
from dspjax.terms import Regression, Trend
from tests.joint import PROPER, joint_test, small_series

RNG, KEY = np.random.default_rng(0), jax.random.key(0)
STEP = np.repeat([0.0, 1.0], 20)
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def real(low, high):
    return RNG.normal(low + (high - low) * STEP, abs(high - low) / 20), (low, high)


def counted(low, high):
    return RNG.poisson(low + (high - low) * STEP), np.log([low, high])


def successes(low, high):
    return RNG.binomial(200, low + (high - low) * STEP), jax.scipy.special.logit(
        np.array([low, high])
    )


REALS, COUNTS = (real(0, 1), real(900, 500)), (counted(20, 60), counted(900, 300))
CASES = [
    (dsp.Gaussian(), *REALS),
    slow(dsp.NegativeBinomial(), *COUNTS),
    slow(dsp.StudentT(), *REALS),
    slow(dsp.Outliers(), *REALS),
    slow(dsp.StochasticVolatility(), *REALS),
    slow(dsp.AdaptiveVolatility(), *REALS),
    slow(dsp.Binomial(trials=200), successes(0.1, 0.3), successes(0.9, 0.7)),
]


@pytest.mark.parametrize(("noise", "first", "second"), CASES, ids=lambda v: type(v).__name__)
def test_a_run_from_another_models_state_fits_the_new_data(noise, first, second):
    old, new = (
        dsp.TrendFilter(y, order=1, noise=noise, kernel="gibbs") for y, _ in (first, second)
    )
    options = {"draws": 300, "warmup": 1000}
    state, _ = dsp.run(old, KEY, state=jax.jit(type(old).init)(old, KEY), **options)
    state, draws = dsp.run(new, KEY, state=state, **options)
    np.testing.assert_allclose(np.median(draws["beta"], 0)[np.array([8, 30])], second[1], rtol=0.1)
    np.testing.assert_array_equal(state.y, new.response)


@pytest.mark.parametrize("kind", ["regression", "additive"])
def test_a_state_that_is_taken_over_keeps_its_meaning_in_the_users_units(kind):
    def model(y, x):
        if kind == "regression":
            return dsp.DynamicRegression(y, x)
        return dsp.Additive(y, [Trend(tau=None), Regression(x)], noise=dsp.Outliers())

    def in_user_units(model, state):
        draw = model.record(state, KEY)
        names = [
            n for n in draw if n.endswith(("beta", "_h", "signal", "trend", "sigma")) or n == "h"
        ]
        return {name: model.variables[name].to_user_units(draw[name]) for name in names}

    x = RNG.normal(size=40)
    old, new = model(REALS[0][0], x), model(REALS[1][0], 7 * x)
    state = jax.jit(type(old).init)(old, KEY)
    state = state.map_components(lambda _, term, own: own.replace(beta=own.beta + 0.3)).summed()
    before, after = in_user_units(old, state), in_user_units(new, jax.jit(new.adopt)(state, KEY))
    for name in before.keys() - {"signal"}:  # X has changed, and the signal with it.
        np.testing.assert_allclose(after[name], before[name], err_msg=name, atol=1e-10)


def test_other_fixed_values_are_taken_up_and_a_steps_own_data_last():
    def model(sigma, phi):
        prior, noise = dsp.DynamicHorseshoe(phi=phi), dsp.Gaussian(sigma=sigma)
        return dsp.TrendFilter(REALS[0][0], prior=prior, noise=noise)

    old, new = model(0.1, 0.2), model(0.3, 0.6)
    adopt = jax.jit(type(old).adopt)
    state = jax.jit(type(old).init)(old, KEY).with_data(REALS[1][0], KEY)
    np.testing.assert_allclose(adopt(old, state, KEY).y * old.scale + old.centre, REALS[1][0])
    taken = adopt(new, state, KEY)
    assert float(taken.prior.phi) == pytest.approx(0.6)
    assert float(jnp.exp(taken.noise.log_variance / 2) * new.scale) == pytest.approx(0.3)


def test_a_state_of_another_form_is_refused():
    state = jax.eval_shape(dsp.TrendFilter(STEP).init, KEY)
    for other in (dsp.TrendFilter(STEP[1:]), dsp.TrendFilter(STEP, noise=dsp.StudentT())):
        with pytest.raises(ValueError, match="another length, or with other terms"):
            jax.eval_shape(other.step, state, KEY)


@pytest.mark.parametrize(
    "noise",
    [
        pytest.param(dsp.Binomial(trials=9), marks=pytest.mark.ci),
        slow(dsp.StudentT(precision_prior=PROPER.precision_prior)),
    ],
    ids=lambda noise: type(noise).__name__,
)
def test_new_data_in_every_sweep_leave_the_sampler_exact(noise):
    """The data are written to the state as they are, with nothing drawn to go with them."""
    y = np.where(np.isnan(small_series()), np.nan, np.arange(12) % 5)
    model = dsp.TrendFilter(y, order=1, prior=dsp.Horseshoe(), noise=noise, kernel="gibbs")
    model = model.replace(components=(model.components[0].replace(initial_variances=np.ones(1)),))

    def overwrite(state, key):
        drawn = state.model.noise.draw(state.noise, state.signal, key)
        return state.replace(y=jnp.where(jnp.isnan(state.y), jnp.nan, drawn))

    assert (result := joint_test(model, redraw_data=overwrite)), result

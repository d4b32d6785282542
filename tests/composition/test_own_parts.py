"""Priors and noises of the user's own, and the order of a sweep."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dspjax as dsp
from dspjax.noise import Noise
from dspjax.pytree import along_time
from tests.fits import fit_of
from tests.joint import PROPER, joint_test, small_series

KEY, Y = jax.random.key(0), 1000 * np.random.default_rng(0).normal(size=20)
steps = dsp.steps


class Counting(dsp.Horseshoe):
    @property
    def updates(self):
        return "count", *super().updates

    def start(self, h, *, anchor):
        return super().start(h, anchor=anchor).with_own(count=jnp.zeros(()))

    def count(self, state, key):
        return state.with_own(count=state.own["count"] + 1)


class KnownErrors(Noise):
    sd: jax.Array = along_time(fill=1.0)

    def standardised(self, scale):
        return self.replace(sd=self.sd / scale)

    def log_variance(self, state):
        return 2 * jnp.log(self.sd)

    def record(self, state):
        return {}

    def init(self, *arguments, **options):
        return ()

    update = simulate = forecast = init


class Unanchoring(dsp.Gaussian):
    """Its variance moves with the path integrated out, but tau's prior does not follow it."""

    def log_scale(self, state):
        return jnp.zeros(())


def test_a_priors_step_of_any_name_runs_once_in_a_sweep_beside_other_priors():
    model = dsp.StructuralModel(Y, periods=2, prior=Counting(), kernel="gibbs")
    names = [step.__name__ for step in model.steps]
    assert names.index("count") < names.index("draw_states") and "draw_phi" in names
    state = jax.jit(lambda key: model.sweep(model.init(key), key))(KEY)
    assert state.prior.own["count"] == 1


def test_a_name_that_is_no_method_is_an_error():
    class Mistaken(dsp.Horseshoe):
        updates = ("draw_tails",)

    with pytest.raises(AttributeError, match="names 'draw_tails' in its updates"):
        jax.eval_shape(
            lambda: dsp.run(dsp.TrendFilter(Y, prior=Mistaken()), KEY, draws=1, warmup=0)
        )


def test_a_noises_future_inputs_are_in_the_users_units():
    model = dsp.TrendFilter(Y, order=1, prior=dsp.Horseshoe(), noise=KnownErrors(sd=500.0))
    fit = fit_of(model, shape=(2, 2000), beta=0.0, h=-50.0, mu=-50.0)
    future = dsp.forecast(fit, horizon=2, sd=[10.0, 300.0], model=model)["y"]
    np.testing.assert_allclose(future.std(("chain", "draw")), [10, 300], rtol=0.05)
    density = dsp.log_predictive_density(fit, [0.0], sd=10.0, model=model)
    np.testing.assert_allclose(density, -np.log(10 * np.sqrt(2 * np.pi)), atol=1e-3)


def test_the_covariates_of_a_volatilitys_prior_reach_its_forecast():
    prior = dsp.DynamicHorseshoe(covariates=np.arange(20) == 9)
    model = dsp.TrendFilter(Y, order=1, noise=dsp.AdaptiveVolatility(prior=prior))
    still = {"h": -50.0, "mu": -50.0, "phi": 0.0}
    draws = still | {f"volatility_{name}": value for name, value in still.items()}
    fit = fit_of(model, beta=0.0, sigma=1.0, volatility_effect=50.0, **draws)
    sigma = dsp.forecast(fit, horizon=2, covariates=[0, 1])["sigma"]
    assert (
        np.median(np.abs(np.log(sigma[..., 0])))
        < 1e-6
        < 0.05
        < np.median(np.abs(np.log(sigma[..., 1])))
    )


def test_the_move_of_the_noise_heeds_its_own_log_scale():
    noise = Unanchoring(precision_prior=PROPER.precision_prior)
    prior = dsp.Horseshoe(background=0.01)
    model = dsp.TrendFilter(small_series(), order=1, prior=prior, noise=noise)
    move = model.plan.without("hamiltonian")[0]
    assert move.noise

    # With mu far above its anchor, a prior that followed sigma would pull sigma up.
    def statistics(state):
        side = jnp.sign(state.prior.mu - state.prior.anchor)
        return {"sigma": side * (state.noise.log_variance + 2.2), "mu": state.prior.mu}

    result = joint_test(
        model, step=dsp.compose(move, steps.draw_states), statistics=statistics, rounds=40
    )
    assert result, result


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (["collapsed_moves", "draw_phi", "draw_precisions"], "draw_phi reads the precisions"),
        (["draw_h", "draw_indicators", "draw_states"], "draw_h reads the indicators"),
    ],
)
def test_a_sweep_in_a_wrong_order_is_an_error(order, message):
    model = dsp.TrendFilter(Y).with_steps(getattr(steps, name) for name in order)
    with pytest.raises(ValueError, match=message):
        dsp.run(model, KEY, draws=1, warmup=0)


def test_a_declared_step_is_checked_and_a_step_that_does_nothing_is_not():
    marginal = steps.declare(integrates=["states"])(lambda state, key: state)
    with pytest.raises(ValueError, match="Put draw_states between"):
        dsp.run(dsp.TrendFilter(Y).with_steps([marginal, steps.draw_noise]), KEY, draws=1, warmup=0)
    lasso = dsp.TrendFilter(Y, prior=dsp.Lasso()).with_steps([steps.draw_states, steps.draw_h])
    assert jax.eval_shape(lambda: dsp.run(lasso, KEY, draws=1, warmup=0))[1]["h"].shape == (1, 20)


def test_a_prior_that_has_no_collapsed_moves_gets_the_long_run():
    model = dsp.DynamicRegression(Y, np.arange(20.0), prior=dsp.VectorShrinkage())
    paper = dsp.DynamicRegression(Y, np.arange(20.0), kernel="gibbs")
    assert (model.default_warmup, model.default_thin) == (paper.default_warmup, paper.default_thin)

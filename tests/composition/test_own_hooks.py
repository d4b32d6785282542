"""A prior and a noise of the user's own that override the methods of their base classes."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dspjax as dsp
from dspjax.noise.base import Noise
from dspjax.pytree import Frozen, along_time
from dspjax.variables import Variable
from tests.formats.cases import FLOW, KnownErrors, LogNormal, X

KEY = jax.random.key(0)
HOOKS, CALLED = set(), set()


def hook(method):
    HOOKS.add(method.__qualname__)

    @functools.wraps(method)
    def noted(*args, **kwargs):
        CALLED.add(method.__qualname__)
        return method(*args, **kwargs)

    return noted


class OwnPrior(LogNormal):
    """It has a variable of its own, which nothing else depends on."""

    updates = ("draw_h", "draw_phi", "draw_mu")

    @hook
    def draw_phi(self, state, key):
        return state.with_own(spare=jax.random.normal(key, state.own["spare"].shape))

    @hook
    def log_transition(self, state, previous, current):
        return super().log_transition(state, previous, current)

    @hook
    def simulate_h(self, state, key, last):
        return super().simulate_h(state, key, last)

    @hook
    def simulate_mu(self, state, key):
        return super().simulate_mu(state, key)

    @hook
    def log_mu_density(self, state):
        return super().log_mu_density(state)

    @hook
    def start(self, h, *, anchor):
        state = super().start(h, anchor=anchor)
        return state.replace(own=state.own | {"spare": jnp.zeros(h.shape[1:])})

    @hook
    def simulate_parameters(self, state, key):
        return self.draw_phi(state, key)

    @hook
    def log_hyperprior(self, state):
        return super().log_hyperprior(state) - jnp.sum(state.own["spare"] ** 2) / 2

    @hook
    def record(self, state):
        return super().record(state) | {"spare": state.own["spare"]}

    @hook
    def restore(self, draw, horizon):
        return super().restore(draw, horizon).with_own(spare=draw["spare"])

    @hook
    def variables(self, series, log_unit):
        return super().variables(series, log_unit) | {"spare": Variable(series)}


class NoiseState(Frozen):
    log_variance: jax.Array


class OwnNoise(Noise):
    """Normal, with a standard normal prior on its log variance."""

    weight: jax.Array = along_time(fill=1.0)

    @hook
    def init(self, y, *, parallel):
        return NoiseState(log_variance=jnp.zeros(()))

    @hook
    def update(self, state, y, signal, key, coupling):
        def log_density(state):
            fit = jnp.nansum(self.log_likelihood(state, y, signal))
            return fit - state.log_variance**2 / 2 + coupling(state.log_variance)

        jump, coin = jax.random.split(key)
        new = state.replace(log_variance=state.log_variance + jax.random.normal(jump) / 2)
        accepted = jnp.log(jax.random.uniform(coin)) < log_density(new) - log_density(state)
        return jax.tree.map(functools.partial(jnp.where, accepted), new, state)

    @hook
    def simulate(self, key, length, *, parallel):
        return NoiseState(log_variance=jax.random.normal(key))

    @hook
    def forecast(self, draw, key, horizon):
        return NoiseState(log_variance=2 * jnp.log(draw["size"]))

    @hook
    def check(self, y, index):
        assert len(y) == len(index)

    @hook
    def standardised(self, scale):
        return self

    @hook
    def log_variance(self, state):
        return state.log_variance - jnp.log(self.weight)

    @hook
    def log_scale(self, state):
        return state.log_variance

    @hook
    def pseudo_observations(self, state, y):
        return super().pseudo_observations(state, y)

    @hook
    def log_likelihood(self, state, y, signal):
        return super().log_likelihood(state, y, signal)

    @hook
    def draw(self, state, signal, key):
        return super().draw(state, signal, key)

    @hook
    def refresh(self, state, y, signal, key):
        return state

    @hook
    def record(self, state):
        return {"size": jnp.exp(state.log_variance / 2)}

    @hook
    def variables(self, dim, scale):
        return {"size": Variable(scale=scale)}


@pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")
def test_every_hook_is_called():
    prior, noise = OwnPrior(), OwnNoise(weight=np.ones(len(FLOW)))
    model = dsp.TrendFilter(FLOW, order=1, prior=prior, noise=noise, kernel="gibbs")
    fit = dsp.sample(model, chains=1, draws=200, warmup=200, thin=1)
    assert 0.8 < fit.posterior["spare"].std() < 1.2
    assert 70 < fit.posterior["size"].median() < 250
    future = dsp.forecast(fit, horizon=2, weight=[1, 1], model=model)
    assert 850 < future["y"].median() < 1250
    jax.eval_shape(lambda: prior.log_density(model.simulate(KEY).prior))
    assert CALLED == HOOKS


@pytest.mark.parametrize("noise", [KnownErrors(sd=FLOW / 10), OwnNoise(weight=FLOW / 1000)])
def test_they_fit_under_the_collapsed_kernel_and_in_a_regression(noise):
    data = () if isinstance(noise, KnownErrors) else (X,)
    kind = dsp.DynamicRegression if data else dsp.TrendFilter
    model = kind(FLOW, *data, prior=OwnPrior(), noise=noise)
    _, draws = jax.eval_shape(lambda: dsp.run(model, KEY, draws=2, warmup=0))
    assert draws["spare"].shape == ((2, 3) if data else (2,))

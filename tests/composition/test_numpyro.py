"""The prior's density and the marginal likelihood as factors of a NumPyro model."""

import arviz as az
import jax
import numpy as np
import numpyro
import pytest
import xarray as xr
from numpyro.distributions import ImproperUniform, constraints
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import potential_energy

import dspjax as dsp
from tests.composition.differences import assert_gradient

Y = np.array([0.1, -0.2, np.nan, 0.0, 2.1, 1.8, 2.0, np.nan])
PRIOR, PRECISION = dsp.DynamicHorseshoe(phi=0.5, background=0.2, bound=1.0), 16.0


def model():
    h = numpyro.sample("h", ImproperUniform(constraints.real, (), Y.shape))
    mu = numpyro.sample("mu", ImproperUniform(constraints.real, (), ()))
    state = PRIOR.init(Y).replace(h=h, mu=mu)
    anywhere = ImproperUniform(constraints.real, (), ())
    state = state.with_background(numpyro.sample("log_background", anywhere))
    numpyro.factor("prior", PRIOR.log_density(state))
    numpyro.factor("y", dsp.statespace.log_marginal(Y, PRECISION, PRIOR.variances(state), order=1))


def test_the_potential_has_the_right_gradient_at_zero():
    start = {"h": np.zeros(len(Y)), "mu": 0.0, "log_background": 0.0}
    assert_gradient(lambda point: potential_energy(model, (), {}, point), start)


@pytest.mark.slow
def test_nuts_agrees_with_the_gibbs_steps():
    nuts = MCMC(NUTS(model), num_warmup=1000, num_samples=40_000, progress_bar=False)
    nuts.run(jax.random.key(0))

    def sweep(state, key):
        keys, variances = jax.random.split(key), PRIOR.variances(state)
        _, omega = dsp.statespace.draw_states(keys[0], Y, PRECISION, variances, order=1)
        return PRIOR.update(state, omega, keys[1]), state.h

    gibbs = jax.lax.scan(sweep, PRIOR.init(Y), jax.random.split(jax.random.key(1), 200_000))[1]
    both = [
        xr.Dataset({"h": (("chain", "draw", "time"), np.asarray(h)[None])})
        for h in (nuts.get_samples()["h"], gibbs[1000:])
    ]
    means = [draws["h"].mean(("chain", "draw")).values for draws in both]
    error = np.hypot(*(az.mcse(draws)["h"].values for draws in both))
    assert error.max() < 0.2
    assert np.abs((means[0] - means[1]) / error).max() < 4.5

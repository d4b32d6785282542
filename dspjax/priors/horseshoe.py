"""The static horseshoe (Carvalho, Polson and Scott, 2010).

In its state, h holds the log variances log(tau^2 lambda_t^2), and mu is log(tau^2).
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.elementary import log
from dspjax.filters.path import bounded_variances
from dspjax.priors.state import PriorState
from dspjax.priors.z_process import ZProcess
from dspjax.random.variates import normal, uniform

_ROUNDS = 3


class Horseshoe(ZProcess):
    """The horseshoe: omega_t ~ N(0, tau^2 lambda_t^2), with independent lambda_t ~ C+(0, 1).

    Here omega_t is an innovation, tau the global scale, and C+ the half-Cauchy. Unlike the dynamic
    horseshoe, this prior does not make one large innovation a reason to expect another.

    Examples:
        >>> prior = dsp.Horseshoe(scale=0.5)
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, prior=prior)
    """


def draw_scales(prior: Horseshoe, state: PriorState, values: Array, key: Array) -> PriorState:
    """Update h and mu of a horseshoe across a few static coefficients, which have these `values`.

    A squared half-Cauchy is an inverse gamma whose rate is gamma (Makalic and Schmidt, 2016). That
    gives conjugate Gibbs updates, which are quick to compile, and a few rounds of them are run.
    """
    uniform_key, normal_key = jax.random.split(key)
    count, squared_scale = len(values), jnp.exp(state.anchor) * prior.scale**2
    Pair = tuple[Array, Array]
    ceiling = jnp.inf if state.log_bound is None else jnp.exp(state.log_bound)

    def one_round(carry: Pair, noise: Pair) -> tuple[Pair, None]:
        variances, tau_squared = carry
        # These three are standard exponential. Entry 0 is for tau, and the rest for the values.
        (for_rates, for_variances, for_acceptance), normals = noise
        rates = for_rates[1:] / (1 / variances + 1 / tau_squared)
        proposed = (rates + values**2 / 2) / for_variances[1:]
        # A soft bound on the sd multiplies each value's density by sqrt(1 + variance / ceiling).
        log_ratio = log((1 + proposed / ceiling) / (1 + variances / ceiling))
        variances = jnp.where(log_ratio / 2 > -for_acceptance[1:], proposed, variances)
        tau_rate = for_rates[0] / (1 / tau_squared + 1 / squared_scale)
        return (variances, 2 * (jnp.sum(rates) + tau_rate) / jnp.sum(normals**2)), None

    noise = (
        -log(uniform(uniform_key, (_ROUNDS, 3, count + 1))),
        normal(normal_key, (_ROUNDS, count + 1)),
    )
    start = bounded_variances(state.h), bounded_variances(state.mu)
    variances, tau_squared = lax.scan(one_round, start, noise)[0]
    return state.replace(h=log(variances), mu=log(tau_squared))

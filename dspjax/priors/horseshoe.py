"""The static horseshoe (Carvalho, Polson and Scott, 2010)."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.elementary import log
from dspjax.priors.state import PriorState
from dspjax.priors.z_process import ZProcess
from dspjax.random.variates import normal, uniform
from dspjax.statespace.path import bounded_variances

_ROUNDS = 3


class Horseshoe(ZProcess):
    """omega_t ~ N(0, tau^2 lambda_t^2), with independent lambda_t ~ C+(0, 1).

    Examples:
        >>> prior = dsp.Horseshoe(scale=0.5)
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, prior=prior)
    """


def draw_scales(prior: Horseshoe, state: PriorState, values: Array, key: Array) -> PriorState:
    """h and mu given a few coefficients, by conjugate steps, which are quick to compile.

    A squared half-Cauchy is an inverse gamma whose rate is gamma (Makalic and Schmidt, 2016).
    """
    uniform_key, normal_key = jax.random.split(key)
    count, top = len(values), jnp.exp(state.anchor) * prior.scale**2
    ceiling = jnp.inf if state.log_bound is None else jnp.exp(state.log_bound)

    def one_round(carry: tuple[Array, Array], noise: tuple) -> tuple[tuple[Array, Array], None]:
        (variances, overall), ((of_rates, of_variances, of_accept), normals) = carry, noise
        rates = of_rates[1:] / (1 / variances + 1 / overall)
        proposed = (rates + values**2 / 2) / of_variances[1:]
        # A bound multiplies each coefficient's density by the root of 1 + variance / ceiling.
        lift = log((1 + proposed / ceiling) / (1 + variances / ceiling))
        variances = jnp.where(lift / 2 > -of_accept[1:], proposed, variances)
        top_rate = of_rates[0] / (1 / overall + 1 / top)
        return (variances, 2 * (jnp.sum(rates) + top_rate) / jnp.sum(normals**2)), None

    noise = (
        -log(uniform(uniform_key, (_ROUNDS, 3, count + 1))),
        normal(normal_key, (_ROUNDS, count + 1)),
    )
    start = bounded_variances(state.h), bounded_variances(state.mu)
    variances, overall = lax.scan(one_round, start, noise)[0]
    return state.replace(h=log(variances), mu=log(overall))

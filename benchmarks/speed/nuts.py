"""The order-2 dynamic horseshoe trend filter in NumPyro, in four parametrisations.

The two marginal ones integrate the trend out with our Kalman filter, and draw it afterwards.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array, lax
from numpyro import distributions
from numpyro.infer import NUTS, init_to_value

from benchmarks.speed.measure import Chains, timed
from dspjax.filters.filters import Filters
from dspjax.filters.path import PathProblem, bounded_variances
from dspjax.terms.paths import WIDE_VARIANCE

FORMS = "centred", "non-centred", "marginal, h centred", "marginal, h non-centred"


def model(y: Array, form: str) -> None:
    length = len(y)
    log_variance = _flat("log_variance")
    mu = log_variance - np.log(length) + _z("mu_offset", _flat("mu_free"))
    phi = 2 * numpyro.sample("phi_unit", distributions.Beta(10, 2)) - 1
    if "non-centred" in form:
        eta = _z("eta", _flat("eta_free", length))
        h = mu + lax.scan(lambda last, push: (phi * last + push,) * 2, 0.0, eta)[1]
    else:
        h = _flat("h_free", length)
        _z("eta", h - mu - phi * jnp.append(0, h[:-1] - mu))
    numpyro.deterministic("h", h)
    if form.startswith("marginal"):
        numpyro.factor("y", Filters().log_likelihood(_problem(y, h, log_variance)))
        return
    if form == "centred":
        beta = _flat("beta_free", length)
        numpyro.sample("omega", distributions.Normal(0, jnp.exp(h[2:] / 2)), obs=jnp.diff(beta, 2))
        start = jnp.array([2 * beta[0] - beta[1], beta[1] - beta[0]])
    else:
        shocks = numpyro.sample("shocks", distributions.Normal().expand([length - 2]))
        start = _flat("start_free", 2)
        beta = start[0] + jnp.cumsum(
            start[1] + jnp.cumsum(jnp.pad(shocks * jnp.exp(h[2:] / 2), (2, 0)))
        )
    numpyro.sample("start", distributions.Normal(0, WIDE_VARIANCE**0.5), obs=start)
    numpyro.sample("y", distributions.Normal(beta, jnp.exp(log_variance / 2)), obs=y)
    numpyro.deterministic("beta", beta)


def chains(y: np.ndarray, form: str, *, warmup: int, draws: int) -> Chains:
    """Four chains with NumPyro's default tuning, timed after compiling."""
    values = jnp.asarray((y - y.mean()) / y.std())
    rough = {"log_variance": -4.0, "h_free": jnp.full(len(y), -4.0), "beta_free": values}
    rough |= {"eta_free": jnp.zeros(len(y)), "mu_free": 0.0, "phi_unit": 0.85}
    kernel, arguments = NUTS(model, init_strategy=init_to_value(values=rough)), (values, form)
    first = kernel.init(jax.random.key(0), warmup, None, arguments, {})
    constrain = kernel.postprocess_fn(arguments, {})

    def step(state: object, key: Array) -> tuple[object, Array]:
        state = kernel.sample(state, arguments, {})
        draw = constrain(state.z)
        if "beta" in draw:
            return state, draw["beta"]
        return state, Filters().draw_path(
            key, _problem(values, draw["h"], draw["log_variance"])
        ).levels

    def chain(key: Array) -> Array:
        own_key, *keys = jax.random.split(key)
        draw_keys = jax.random.split(keys[0], warmup + draws)
        return lax.scan(step, first._replace(rng_key=own_key), draw_keys)[1][warmup:]

    compiled = jax.jit(chain).lower(jax.random.key(0)).compile()
    seconds, beta = timed(lambda: [compiled(jax.random.key(c)) for c in range(4)])
    return Chains(seconds, y.mean() + y.std() * np.stack(beta))


def _flat(name: str, *shape: int) -> Array:
    return numpyro.sample(
        name, distributions.ImproperUniform(distributions.constraints.real, (), shape)
    )


def _z(name: str, value: Array) -> Array:
    numpyro.factor(name, -jnp.sum(jnp.logaddexp(value / 2, -value / 2)))
    return value


def _problem(y: Array, h: Array, log_variance: Array) -> PathProblem:
    return PathProblem(
        values=y,
        precisions=jnp.full(len(y), jnp.exp(-log_variance)),
        variances=bounded_variances(jnp.where(jnp.arange(len(y)) >= 2, h, -jnp.inf)),
        initial_variances=jnp.full(2, WIDE_VARIANCE),
        order=2,
    )

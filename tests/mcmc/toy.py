"""A model that compiles at once and has a Gaussian posterior.

On the standardised scale, mu ~ N(0, 1), beta_t ~ N(mu, 1) and y_t ~ N(beta_t, sigma^2).
"""

import jax
import jax.numpy as jnp
import numpy as np

from dspjax.data import as_series
from dspjax.mcmc import compose
from dspjax.mcmc.protocol import Observed, Sampler
from dspjax.pytree import Frozen, host, static
from dspjax.variables import Variable


class ToyState(Frozen):
    model: object
    y: object
    beta: object
    mu: object
    extra: dict


def draw_beta(state, key):
    weight = jnp.where(jnp.isnan(state.y), 0, state.model.sigma**-2)
    mean = (state.mu + weight * jnp.nan_to_num(state.y)) / (1 + weight)
    return state.replace(beta=mean + jax.random.normal(key, mean.shape) / jnp.sqrt(1 + weight))


def draw_mu(state, key):
    precision = 1 + len(state.beta)
    return state.replace(mu=state.beta.sum() / precision + jax.random.normal(key) / precision**0.5)


def count_sweeps(state, key):
    return state.replace(extra={"sweeps": state.extra["sweeps"] + 1})


class Toy(Sampler):
    y: object
    sigma: object
    shift: object
    scale: object
    steps: tuple = static()
    series: object = host()

    default_warmup = 20
    default_thin = 2

    def __init__(self, y, *, sigma=0.5, shift=0.0, scale=1.0, steps=(draw_beta, draw_mu)):
        series = as_series(y)
        numbers = {"sigma": sigma, "shift": shift, "scale": scale}
        vars(self).update({name: np.float64(number) for name, number in numbers.items()})
        vars(self).update(y=(series.values - shift) / scale, steps=steps, series=series)

    def init(self, key):
        beta = jax.random.normal(key, self.y.shape)
        return ToyState(model=self, y=self.y, beta=beta, mu=0.0, extra={"sweeps": 0})

    def step(self, state, key):
        return compose(*self.steps, count_sweeps)(state, key)

    def record(self, state, key):
        density = jax.scipy.stats.norm.logpdf(state.y, state.beta, self.sigma)
        return {
            "beta": state.beta,
            "mu": state.mu,
            "sigma": self.sigma,
            "sweeps": state.extra["sweeps"],
            "log_likelihood": jnp.where(jnp.isnan(state.y), 0, density),
            "y": state.beta + self.sigma * jax.random.normal(key, state.beta.shape),
        }

    def simulate(self, key):
        mu_key, beta_key, data_key = jax.random.split(key, 3)
        state, mu = self.init(beta_key), jax.random.normal(mu_key)
        return self.redraw_data(state.replace(mu=mu, beta=mu + state.beta), data_key)

    def redraw_data(self, state, key):
        return state.replace(y=self.record(state, key)["y"] + 0 * self.y)

    def padded(self, length):
        return self.replace(y=np.append(self.y, np.full(length - len(self.y), np.nan)))

    @property
    def variables(self):
        log = np.log if isinstance(self.scale, np.floating) else jnp.log
        return {
            "beta": Variable(("time",), self.scale, self.shift),
            "mu": Variable((), self.scale, self.shift),
            "sigma": Variable((), self.scale),
            "sweeps": Variable(group="sample_stats"),
            "log_likelihood": Variable(("time",), 1.0, -log(self.scale), "log_likelihood"),
            "y": Variable(("time",), self.scale, self.shift, "posterior_predictive"),
        }

    @property
    def coords(self):
        return {"time": self.series.index}

    @property
    def has_labels(self):
        return self.series is not None

    @property
    def observed_data(self):
        return {"y": Observed(("time",), self.series.values, {"long_name": self.series.name})}

    @property
    def data_values(self):
        return self.series.values

    @property
    def in_likelihood(self):
        return ~np.isnan(self.series.values)

    @property
    def time_interval(self):
        return self.series.interval

    @property
    def attrs(self):
        return {"model": "Toy", "order": 0, "kernel": None}


def exact_posterior(model):
    """The means and sds of (mu, beta) in the user's units, by dense algebra."""
    seen = np.flatnonzero(~np.isnan(model.y))
    prior = 1 + np.diag(np.arange(len(model.y) + 1) > 0)
    cross = prior[:, seen + 1]
    gain = cross @ np.linalg.inv(cross[seen + 1] + model.sigma**2 * np.eye(len(seen)))
    mean, variance = gain @ model.y[seen], np.diag(prior - gain @ cross.T)
    return model.shift + model.scale * mean, model.scale * np.sqrt(variance)


Y = np.array([0.3, -1.2, np.nan, 2.0, 0.7, 1.1])

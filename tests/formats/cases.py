"""The calls that wrote the files in this folder. They use every model, prior and noise.

A released file is never written again, so add cases and change none.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import dspjax as dsp
from dspjax.noise.base import Noise
from dspjax.priors.base import HalfCauchyPrior
from dspjax.pytree import along_time
from dspjax.random.slice import slice_step

SETTINGS = {"seed": 3, "chains": 2, "draws": 4, "warmup": 60, "thin": 2}

FLOW = dsp.datasets.nile().iloc[:16].astype(float)
GAPPY = FLOW.mask(FLOW.index == 1875)
MONTHS = pd.period_range("2020-01", periods=16, freq="M")
HOURS = pd.date_range("2021-10-30 20:00", periods=16, freq="h", tz="Europe/Paris")
X = pd.DataFrame({"a": np.arange(16) * 7 % 5 - 2.0, "b": np.arange(16) * 3 % 7 / 4}, FLOW.index)
FUTURE_X = X.iloc[:2].to_numpy()


class LogNormal(HalfCauchyPrior):
    sd: float = 3.0
    updates = ("draw_h", "draw_mu")

    def log_transition(self, state, previous, current):
        return jax.scipy.stats.norm.logpdf(current, state.mu, self.sd)

    def simulate_h(self, state, key, last):
        return state.mu + self.sd * jax.random.normal(key, state.h.shape)

    def draw_h(self, state, key):
        def log_density(h):
            fit = jnp.where(state.active, -(h + jnp.exp(state.log_squares - h)) / 2, 0)
            return fit + self.log_transition(state, None, h)

        return state.replace(h=slice_step(key, log_density, state.h, width=10.0))

    def draw_mu(self, state, key):
        return self.draw_mu_given(
            state, key, lambda mu: -jnp.sum((state.h - mu) ** 2, axis=0) / (2 * self.sd**2)
        )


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


def count_sweeps(state, key):
    """Counts in a variable and in the state's own model, which is then saved too."""
    noise = state.model.noise.replace(sd=state.model.noise.sd * 1.001)
    state = state.with_extra(sweeps=state.extra["sweeps"] + 1, last_sd=noise.sd[0])
    return state.replace(model=state.model.replace(noise=noise))


def own(y, **changes):
    parts = {"prior": LogNormal(sd=2.0), "noise": KnownErrors(sd=FLOW / 10)}
    base = dsp.TrendFilter(y, **{"order": 1, "kernel": "gibbs"} | parts | changes)
    return base.with_variables(sweeps=0.0, last_sd=0.0).with_steps([*base.steps, count_sweeps])


def call(model, *data, **options):
    return lambda y, **changes: model(y, *data, **{"kernel": "gibbs"} | options | changes)


class Case(NamedTuple):
    build: Callable
    y: pd.Series
    settings: dict
    future: dict
    """What a forecast asks for."""

    def model(self, **changes):
        return self.build(self.y, **changes)


def case(build, y=GAPPY, *, future=None, **settings):
    return Case(build, y, SETTINGS | settings, future or {})


CASES = {
    "default": case(dsp.TrendFilter, GAPPY.set_axis(HOURS)),
    "warm-up": case(call(dsp.TrendFilter, order=1, prior=dsp.Horseshoe(scale=0.5))),
    "summary": case(
        call(dsp.TrendFilter, prior=dsp.Lasso(), noise=dsp.StudentT()),
        summary_only=True,
        keep=["beta", "sigma", "df"],
    ),
    "padded": case(
        call(
            dsp.TrendFilter,
            order=1,
            prior=dsp.NormalInverseGamma(),
            noise=dsp.NegativeBinomial(exposure=X["b"] + 1),
        ),
        GAPPY // 100,
        future={"exposure": [1.0, 2.0]},
    ),
    "own": case(own, future={"sd": [100.0, 100.0]}),
    "threshold": case(
        call(dsp.TrendFilter, order=1, prior=dsp.ThresholdShrinkage(), noise=dsp.Outliers()),
        dtype="float32",
    ),
    "regression": case(
        call(
            dsp.DynamicRegression,
            X,
            static=["b"],
            sparse=["a"],
            prior=dsp.VectorShrinkage(),
            noise=dsp.StochasticVolatility(),
        ),
        future={"X": FUTURE_X},
    ),
    "structural": case(
        call(
            dsp.StructuralModel,
            X.set_axis(MONTHS),
            periods=4,
            harmonics=1,
            prior=dsp.DynamicShrinkage(0.5, 1.0),
            seasonal_prior=dsp.Horseshoe(),
            regression_prior=dsp.Lasso(),
            noise=dsp.Gaussian(sigma=100.0),
        ),
        GAPPY.set_axis(MONTHS),
        future={"X": FUTURE_X},
    ),
    "autoregression": case(
        call(
            dsp.DynamicAutoregression,
            prior=dsp.DynamicHorseshoe(phi=0.5, covariates=X["a"]),
            noise=dsp.AdaptiveVolatility(),
        ),
        FLOW,
        future={"covariates": [0.0, 1.0]},
    ),
    "spline": case(
        call(dsp.Spline, np.arange(16) * 5 % 11 / 2, knots=5, noise=dsp.Binomial(trials=[20] * 16)),
        GAPPY // 100,
    ),
}

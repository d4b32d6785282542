"""Joint-distribution tests of additive models, which between them make every general move."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dspjax as dsp
from dspjax.moves import joint_windows
from dspjax.terms import Autocorrelation, Beta, Block, HalfNormal, Regression, Season, Term, Trend
from dspjax.wiring import collapsed
from tests.joint import PROPER, TAME, joint_test, small_series

Y, X = small_series(), np.random.default_rng(1).normal(size=(12, 2))
slow = functools.partial(pytest.param, marks=pytest.mark.slow)
# Shocks are common, and often meet their bound, so that an error in either shows.
LEARNED = dsp.DynamicHorseshoe(background=0.4, bound=1.5, scale=3.0, **TAME)
OUTLIERS = dsp.Outliers(rate_prior=(3, 9), widest=16)


class Wave(Term):
    """A column that depends on one parameter, with a coefficient whose prior has another."""

    @property
    def parameters(self):
        return {"pace": Beta(2, 2), "size": HalfNormal(1.0)}

    def block(self, values):
        column = jnp.sin(values["pace"] * jnp.arange(12.0))
        return Block(columns=column[:, None], column_variances=values["size"] ** 2)


class Restless(Term):
    """A state that has a variance of its own beside that of its prior."""

    @property
    def shocked(self):
        return {"jolt": 0}

    def block(self, values):
        return Block(loadings=[1.0], transition=[[0.5]], variances=0.3)


def trend(**options):
    return Trend(prior=LEARNED, tau=None, **options)


def bursts():
    """No prior here has a parameter to learn."""
    fixed = dsp.DynamicHorseshoe(phi=0.6, bound=1.5)
    return [
        Trend(slope=False, drift=True, prior=fixed.replace(background=0.4), tau=2.0),
        Season(3, prior=None, wander=0.5),
        Autocorrelation(1, prior=fixed, tau=2.0),
    ]


MODELS = {
    "trend": lambda: dsp.Additive(
        Y, [trend(damped=True, drift=True), Autocorrelation(1)], noise=OUTLIERS
    ),
    "season": lambda: dsp.Additive(Y, [Season(3, prior=LEARNED, tau=None)]),
    "static": lambda: dsp.Additive(
        Y, [Season(4, prior=None), Autocorrelation(3), Wave()], transform=None
    ),
    "regression": lambda: dsp.Additive(
        Y,
        [trend(slope=False), Regression(X, static=["x0"], sparse=["x1"], prior=LEARNED)],
        noise=dsp.StudentT(),
    ),
    "wide regression": lambda: dsp.Additive(
        Y, [Regression(np.column_stack([X, X[::-1, 0]]), order=2, prior=LEARNED)]
    ),
    "own variance": lambda: dsp.Additive(Y, [Restless(prior=LEARNED)]),
    "bursts": lambda: dsp.Additive(Y, bursts()),
    "parallel": lambda: dsp.Additive(
        Y, [trend(slope=False), Season(4, prior=None)], noise=OUTLIERS, scan="parallel"
    ),
    "volatility": lambda: dsp.Additive(
        Y, [trend(level=False)], noise=dsp.StochasticVolatility(mu_prior=(-1, 1))
    ),
    "auto": lambda: dsp.auto(Y + np.tile([9, 0, 0, 4], 3)),
}


def statistics(state):
    values = state.model.record(state, jax.random.key(0))
    values["fit"] = values.pop("log_likelihood")
    del values["y"]
    for i, (term, own) in enumerate(zip(state.model.components, state.components, strict=True)):
        values[f"first state {i}"] = own.initial
        if own.prior is not None:
            prior = own.prior
            values[f"transitions {i}"] = term.prior.log_transition(prior, prior.previous, prior.h)
            excess = prior.log_squares - (
                prior.h if isinstance(term, Season) else prior.softened(prior.h)
            )
            values[f"shocks {i}"] = jnp.where(prior.active, excess, 0)
        if own.initial_prior is not None:
            values[f"initial scales {i}"] = own.initial_prior.h
    if hasattr(state.noise, "factors"):
        values["factors"] = jnp.where(jnp.isnan(state.y), 1, state.noise.factors)
        del values["outlier"]
    return {name: value for name, value in values.items() if value.size}


@pytest.mark.parametrize("name", [name if name == "trend" else slow(name) for name in MODELS])
def test_the_sweep_of_an_additive_model_is_exact(name):
    assert (result := joint_test(MODELS[name](), statistics=statistics, rounds=8)), result


IN_WINDOWS = {
    "trend": lambda y: dsp.Additive(
        y, [trend(damped=True, drift=True), Autocorrelation(2)], noise=OUTLIERS
    ),
    "bursts": lambda y: dsp.Additive(y, bursts()),
    "paths": lambda y: dsp.Additive(
        y, [Regression(np.cos(np.arange(20)), order=2, prior=LEARNED), trend(slope=False)]
    ),
    "differences": lambda y: dsp.TrendFilter(
        y, prior=dsp.DynamicHorseshoe(**TAME), noise=OUTLIERS.replace(noise=PROPER)
    ),
    "parallel": lambda y: dsp.Additive(y, bursts(), noise=OUTLIERS, scan="parallel"),
}


@pytest.fixture
def short_windows(monkeypatch):
    monkeypatch.setattr(joint_windows, "LENGTH", 7)
    monkeypatch.setattr(joint_windows, "_SPAN", 2)
    monkeypatch.setattr(collapsed, "_LONG", 0)
    yield
    jax.clear_caches()


@pytest.mark.slow
@pytest.mark.parametrize("name", IN_WINDOWS)
def test_the_moves_in_windows_are_exact(short_windows, name):
    model = IN_WINDOWS[name](small_series(20))
    assert collapsed.windowed_group(model)
    assert (result := joint_test(model, statistics=statistics, rounds=8)), result


@pytest.mark.slow
def test_it_is_exact_in_float32():
    with jax.enable_x64(False):
        model = MODELS["trend"]()
        result = joint_test(model, statistics=statistics, rounds=8, replicates=2000)
    assert result, result


@pytest.mark.parametrize(
    ("prior", "kernel"),
    [
        slow(LEARNED, "gibbs"),
        slow(LEARNED, "collapsed"),
        slow(dsp.Horseshoe(bound=0.5, scale=3.0), "collapsed"),
        slow(dsp.Lasso(background=0.4, bound=0.5, scale=3.0), "gibbs"),
        slow(dsp.NormalInverseGamma(shape=3, rate=2, background=0.4, bound=0.5), "collapsed"),
        slow(dsp.ThresholdShrinkage(background=0.4, bound=1.5, scale=3.0, **TAME), "gibbs"),
        slow(dsp.VectorShrinkage(background=0.4, bound=1.5, scale=3.0, **TAME), "gibbs"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_background_and_a_bound_are_exact_under_every_prior(prior, kernel):
    options = {"prior": prior, "noise": dsp.Gaussian(sigma_scale=0.7), "kernel": kernel}
    model = (
        dsp.TrendFilter(Y, order=1, **options)
        if prior.separable
        else dsp.DynamicRegression(Y, X[:, 0], **options)
    )
    assert (result := joint_test(model, statistics=statistics)), result

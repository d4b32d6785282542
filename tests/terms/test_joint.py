"""Joint-distribution tests of additive models, which between them make every general move."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dspjax as dsp
from dspjax.models.rebuilding import until
from dspjax.models.sweep import moves
from dspjax.moves import windows
from dspjax.moves.shocks import presence, typical_h
from dspjax.terms import (
    Autocorrelation,
    Beta,
    Block,
    HalfNormal,
    Regression,
    Season,
    Smooth,
    Term,
    Trend,
)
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
    "shapes": lambda: dsp.Additive(
        Y,
        [
            Season(4, harmonics=1, knots=4, prior=None, wander=0.5, memory=1),
            Smooth(X[:, 0], knots=31),
        ],
    ),
    "sharp season": lambda: dsp.Additive(Y, [Season(3, knots=3, prior=LEARNED, tau=None)]),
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
                prior.h if isinstance(term, Season) else prior.under_bound(prior.h)
            )
            values[f"shocks {i}"] = jnp.where(prior.active, excess, 0)
        if own.initial_prior is not None:
            values[f"initial scales {i}"] = own.initial_prior.h
    if hasattr(state.noise, "factors"):
        values["factors"] = jnp.where(jnp.isnan(state.y), 1, state.noise.factors)
        del values["outlier"]
    return {name: value for name, value in values.items() if value.size}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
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
    monkeypatch.setattr(windows, "length_for", lambda _: 7)
    monkeypatch.setattr(windows, "_SPAN", 2)
    monkeypatch.setattr(moves, "LONG_SERIES", 0)
    monkeypatch.setattr(moves, "SHORTEST_IN_WINDOWS", 0)
    yield
    jax.clear_caches()


@pytest.mark.slow
@pytest.mark.parametrize("name", IN_WINDOWS)
def test_the_moves_in_windows_are_exact(short_windows, name):
    model = IN_WINDOWS[name](small_series(20))
    assert model.plan[0].scope == "in windows"
    assert (result := joint_test(model, statistics=statistics, rounds=8)), result


def chosen_by_auto(length):
    """It needs 50 points to choose errors. Its choice is then built again on fewer."""
    times = np.arange(52)
    y = np.random.default_rng(0).normal(size=52) + times / 10 + np.resize([6, -3, -3], 52)
    y[4] = np.nan
    model = until(dsp.auto(y), length)
    level, season, errors = model.components
    assert level.damped and level.drift and level.prior
    assert isinstance(season, Season) and season.prior
    assert isinstance(errors, Autocorrelation) and isinstance(model.noise, dsp.Outliers)
    assert model.custom_steps is None and model.kernel == "collapsed"
    return model


def with_totals(state):
    """Shocks are rare under auto's priors, so the ranks at one time say little of them."""
    values = statistics(state)
    for i, own in enumerate(state.components):
        if own.prior is not None:
            values[f"number of shocks {i}"] = presence(own.prior.h, typical_h(own.prior)).sum(0)
            values[f"prior density {i}"] = values[f"transitions {i}"].sum(0)
    if "factors" in values:
        values["number of outliers"] = jnp.sum(values["factors"] > 1)
    return values


@pytest.mark.ci
def test_the_sweep_of_the_model_that_auto_builds_is_exact():
    model = chosen_by_auto(12)
    assert model.plan.names[:4] == ["sites", "trades", "terms", "wide_terms"]
    assert (result := joint_test(model, statistics=with_totals, replicates=6000, rounds=8)), result


@pytest.mark.parametrize(
    "build",
    [
        pytest.param(
            lambda: IN_WINDOWS["trend"](small_series(18)), id="trend", marks=pytest.mark.slow
        ),
        slow(lambda: chosen_by_auto(18), id="auto"),
    ],
)
def test_a_short_run_in_windows_is_exact(short_windows, build):
    assert (model := build()).plan[0].scope == "in windows"
    assert (result := joint_test(model, statistics=with_totals, replicates=2000, rounds=8)), result


def test_the_sites_alone_keep_the_law_of_the_outliers():
    """In a whole sweep, the noise's own step would hide an error in their odds."""
    model = dsp.Additive(Y, [trend(slope=False), Autocorrelation(1)], noise=OUTLIERS)
    steps = model.plan.without(*set(model.plan.names) - {"sites", "draw_states"})

    def widened(state):
        return {"number of outliers": jnp.sum((state.noise.factors > 1) & ~jnp.isnan(state.y))}

    assert (result := joint_test(model, step=dsp.compose(*steps), statistics=widened)), result


@pytest.mark.ci
def test_a_window_answers_to_the_data_after_its_end(short_windows):
    """The rest of a sweep would soon put back a shock that was lost there, and hide the loss."""
    y = small_series(18)
    y[[3, 5, 10, 11, 12]] = np.nan  # In a gap, only the end tells of a shock.
    sharp = dsp.DynamicHorseshoe(phi=0.5, background=0.05, bound=10.0)
    terms = [Autocorrelation(1, sd_scale=0.1), Trend(prior=sharp, tau=2.0)]
    model = dsp.Additive(y, terms, noise=dsp.Gaussian(sigma=0.1))

    def with_marginal(state):
        return with_totals(state) | {"marginal": state.model.log_marginal(state)}

    step = dsp.compose(model.plan[0], dsp.steps.draw_states)
    result = joint_test(model, step=step, statistics=with_marginal, replicates=16_000, rounds=4)
    assert result, result


@pytest.mark.slow
@pytest.mark.parametrize("in_windows", [False, True])
def test_it_is_exact_in_float32(in_windows, request):
    if in_windows:
        request.getfixturevalue("short_windows")
    with jax.enable_x64(False):
        model = IN_WINDOWS["trend"](small_series(18)) if in_windows else MODELS["trend"]()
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

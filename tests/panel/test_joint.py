"""Joint-distribution tests of a panel's sweep and of each step, and errors that they must catch."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.filters.windows import Window
from dspjax.models.panel import effects, hyperparameter_moves, hyperparameters, shared
from dspjax.models.sweep import moves
from dspjax.noise.offset import Offset
from dspjax.terms import Autocorrelation, Regression, Season, Trend
from tests.joint import joint_test

BOUNDED = dsp.DynamicHorseshoe(phi=0.5, background=0.5, bound=2.0)
TREND = Trend(prior=BOUNDED, damped=True, drift=True)
LEVEL = Trend(prior=BOUNDED, slope=False)
OUTLIERS = dsp.Outliers(rate_prior=(3, 9), widest=16)
X = np.random.default_rng(1).normal(size=(8, 4, 1))
TRAIT = pd.DataFrame({"treated": [0.0, 1.0, 1.0, 3.0]}, list("abcd"))


def table():
    Y = np.random.default_rng(0).normal(size=(8, 4)) * [1, 2, 1, 1]
    Y[3, 1] = Y[:4, 2] = Y[:, 3] = np.nan
    return pd.DataFrame(Y, columns=list("abcd"))


MODELS = {
    "trends": lambda: dsp.Panel(
        table(),
        shared=[LEVEL],
        pooled=[Season(3, prior=None)],
        own=[TREND, Autocorrelation(1, limits=(0.0, 0.9))],
        factors=1,
    ),
    "regressions": lambda: dsp.Panel(
        table(),
        shared=[Regression(TRAIT, prior=BOUNDED, tau=0.3)],
        pooled=[Regression(X, prior=BOUNDED, tau=0.3)],
        own=[LEVEL],
        noise=dsp.StudentT(df=5),
    ),
    "seasons": lambda: dsp.Panel(
        table(), pooled=[Season(3, prior=None, wander=0.5)], own=[Regression(X, prior=None)]
    ),
}


def statistics(state):
    """Each variable in units of its prior, and residuals along each, tie the parts together."""
    model, found = state.model, state.common.effects

    def of_row(row):
        values, precisions = row.pseudo_observations
        each = {"residuals": (values - row.signal) * precisions**0.5, "roots": precisions**0.5}
        each |= {f"relative {name}": x for name, x in hyperparameters.relative_sds(row).items()}
        for sampler, part in row.pairs:
            term, block = sampler.term, sampler.full_block(part)
            path, first = sampler.states(part), sampler.first_state(part)
            turn = (
                jnp.eye(len(first)) if block.transition is None else jnp.asarray(block.transition)
            )
            turn = jnp.kron(turn, jnp.eye(len(first) // len(turn)))
            shocks = (path[1:, 0] - path[:-1] @ turn[0]) / jnp.sqrt(block.variances[1:, 0] + 1e-12)
            each[f"{term.name} shocks"] = jnp.sum(shocks**2)
            each[f"{term.name} mean shock"] = jnp.sum(shocks)
            each[f"{term.name} start"] = jnp.linalg.solve(block.initial_root, first)
            each[f"{term.name} end"] = path[-1, 0]
        if (noise := getattr(row.noise, "factors", None)) is not None:
            each["outliers"] = jnp.sum((noise > 1) & (precisions > 0))
        return each

    values = jax.vmap(of_row)(state.regressions)
    residuals, roots = values.pop("residuals"), values.pop("roots")
    values |= {"misfit": jnp.sum(residuals**2), "residuals by time": residuals.sum(axis=0)}
    values["residuals by series"] = residuals.sum(axis=1)[:3]
    values["residuals along X"] = jnp.sum(
        residuals[:3, :8] * X[:, : len(residuals[:3]), 0].T, axis=1
    )
    values |= {"spreads": found.log_spreads, "tails": found.log_tails, "common": found.common}
    for name, sds, coefficients in (
        ("common", effects.common_sds(model, found), found.common),
        ("deviations", effects.deviation_sds(model, found), found.deviations),
    ):
        values[f"scaled {name}"] = coefficients / jnp.where(sds > 0, sds, 1)
    values |= state.common.hyperparameters.log_scales | state.common.hyperparameters.positions
    for i, (each, layers) in enumerate(zip(model.shared, state.common.layers, strict=True)):
        values[f"layer {i}"] = layers.signal[:, [1, -1]]
        parts = each.weights * layers.signal[..., None] * roots.T
        values[f"along layer {i}"] = (
            jnp.sum(parts * residuals.T, (1, 2)) / jnp.sum(parts**2, (1, 2)) ** 0.5
        )
        if (prior := layers.components[0].prior) is not None:
            values[f"background {i}"] = prior.background.log_variance
    return values


def run(model, **options):
    return joint_test(model, statistics=statistics, replicates=2000, rounds=6, **options)


@pytest.mark.slow
def test_the_steps_on_the_static_coefficients():
    model = dsp.Panel(table(), shared=[Regression(X, prior=None)], pooled=[Season(3, prior=None)])
    result = run(model, step=dsp.compose(effects.draw_effects, shared.draw_shared))
    assert result, result


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_sweep(name):
    model = MODELS[name]()
    result = run(model, step=model.sweep)
    assert result, result


@pytest.mark.slow
def test_the_sweep_of_counts():
    Y = table().abs().round()
    model = dsp.Panel(Y, shared=[LEVEL], own=[LEVEL], noise=dsp.Binomial(trials=8))
    result = run(model, step=model.sweep)
    assert result, result


def with_outliers():
    model = dsp.Panel(table(), shared=[LEVEL], own=[LEVEL], noise=OUTLIERS)
    return run(model, step=model.sweep)


@pytest.mark.ci
def test_the_sweep_with_outliers():
    assert (result := with_outliers()), result


def long_panel():
    Y = np.random.default_rng(0).normal(size=(moves.LONG_SERIES + 8, 2))
    Y[3, 1] = Y[100:110, 0] = np.nan
    return dsp.Panel(Y, shared=[LEVEL], own=[LEVEL])


def with_totals(state):
    """A window's error is small at each time, and adds up over all of them."""
    values = statistics(state)
    del values["residuals by time"]
    for name, rows in (("own", state.rows), ("shared", state.common.layers[0])):
        prior = rows.components[0].prior
        values[f"{name} mean h"] = jnp.mean(prior.h)
        values[f"{name} shocks"] = jnp.sum(prior.h > prior.mu[:, None] + 4)
    return values


def in_windows():
    model = long_panel()
    assert moves.moves_of(model.first_row)[0].scope == "in windows"
    return joint_test(model, step=model.sweep, statistics=with_totals, replicates=600, rounds=3)


@pytest.mark.ci
def test_the_sweep_of_a_panel_that_is_long_enough_for_windows():
    assert (result := in_windows()), result


@pytest.mark.slow
def test_outliers_that_ignore_the_other_layers_are_caught(monkeypatch):
    def update(self, state, y, signal, *others):
        return self.noise.update(state, y, signal + 0.8 * self.offset, *others)

    monkeypatch.setattr(Offset, "update", update)
    assert not with_outliers()


@pytest.mark.slow
def test_windows_that_misjudge_their_data_are_caught(monkeypatch):
    def too_sure(*arguments, of=Window.of):
        window = of(*arguments)
        return window.replace(precisions=1.5 * window.precisions)

    monkeypatch.setattr(Window, "of", too_sure)
    assert not in_windows()


def unshifted(self, weights, old, new):
    """The own states go only half of the way with their mean."""
    return SHIFTED(self, weights / 2, old, new)


def too_sure(self, *arguments):
    block, state = MEAN(self, *arguments)
    return block.replace(variances=block.variances / 3), state


SHIFTED, MEAN, DRAW, SCALES = (
    shared.Own.shifted,
    shared.Own.mean,
    effects._draw,
    hyperparameter_moves.draw_scales,
)
FAULTS = {
    "shift": (shared.Own, "shifted", unshifted),
    "mean": (shared.Own, "mean", too_sure),
    "coefficients": (effects, "_draw", lambda g, s, sds, key: DRAW(g, s, 1.5 * sds, key)),
    "scales": (
        hyperparameter_moves,
        "draw_scales",
        lambda s, logs, key: (SCALES(s, logs, key)[0], logs),
    ),
    "likelihood": (hyperparameter_moves, "_log_likelihood", lambda row, logs: jnp.zeros(())),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_error_is_caught(fault, monkeypatch):
    monkeypatch.setattr(*FAULTS[fault])
    jax.clear_caches()
    model = dsp.Panel(table(), shared=[LEVEL], own=[Autocorrelation(1, limits=(0.0, 0.9))])
    step = dsp.compose(*model.steps[:3])
    options = {"step": step, "statistics": statistics, "rounds": 6}
    assert not dsp.joint_distribution_test(model, jax.random.key(0), **options)
    jax.clear_caches()

"""Through a gap, an autoregression predicts from the values before it, and not from its mean."""

import jax
import numpy as np
import pytest

import dspjax as dsp
from dspjax.models.lags import effect_of_gaps, gaps_in

Y = np.linspace(0, 100, 30)[:, None] + np.random.default_rng(0).normal(size=(30, 2)) * [1, 5]
Y[24:27, 0] = Y[25, 1] = np.nan


def draw_with_made_up_coefficients(model):
    def draw(key):
        state = model.init(key)
        rows = getattr(state, "rows", state)
        (part,) = rows.components
        rows = rows.replace(components=(part.replace(beta=0 * part.beta + 0.3),))
        return model.record(
            state.replace(rows=rows) if hasattr(state, "rows") else rows.summed(), key
        )

    values = jax.jit(draw)(jax.random.key(0))
    return {
        n: model.variables[n].to_user_units(np.asarray(values[n])) for n in ("beta", "signal", "y")
    }


def test_the_signal_after_a_gap_follows_the_values_drawn_for_it():
    model = dsp.DynamicAutoregression(Y[:, 0], lags=[1, 3], kernel="gibbs")
    draw = draw_with_made_up_coefficients(model.padded(32))
    y = np.where(np.isnan(Y[:, 0]), draw["y"][:30], Y[:, 0]) - model.centre
    for t in range(3, 30):
        assert draw["signal"][t] == pytest.approx(draw["beta"][t] @ [1, y[t - 1], y[t - 3]])


@pytest.mark.slow
def test_so_does_that_of_a_vector_autoregression():
    draw = draw_with_made_up_coefficients(dsp.VectorAutoregression(Y, lags=[1, 3]))
    y = np.where(np.isnan(Y), draw["y"], Y)
    for t in range(3, 30):
        np.testing.assert_allclose(draw["signal"][t], draw["beta"][t] @ [1, *y[t - 1], *y[t - 3]])


def test_a_random_walk_adds_up_its_errors_through_a_gap_but_not_before_its_start():
    is_gap = gaps_in(np.array([np.nan, 5, np.nan, np.nan, 7, 8])[:, None])
    one_step = np.array([1.0, 2, 5.5, 0.25, -1, 7])[:, None]
    effect = jax.jit(effect_of_gaps, static_argnums=3)(one_step, np.ones((6, 1, 1)), is_gap, (1,))
    assert effect.ravel().tolist() == [0, 0, 0, 5.5, 5.75, 0]

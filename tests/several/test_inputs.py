"""What the models of several series take, and what they refuse."""

from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest

import dspjax as dsp

MONTHS = pd.date_range("2001", periods=40, freq="MS")
NOISE = np.random.default_rng(0).normal(size=(40, 5))
Y, X = pd.DataFrame(NOISE[:, :4], MONTHS, list("abcd")), pd.DataFrame({"m": NOISE[:, 4]}, MONTHS)
each_model = pytest.mark.parametrize("model", [dsp.FactorModel, dsp.VectorAutoregression])


@each_model
@pytest.mark.parametrize(
    ("table", "message"),
    [
        (Y.assign(e=3 - 2 * Y["b"][5:]), "'e' of Y duplicates 'b'"),
        (Y.set_axis(list("abcb"), axis=1), "two columns named 'b'"),
        (Y.assign(e=1.5), "'e' of Y.* constant"),
        (Y.assign(e=np.nan), "'e' of Y.* empty"),
        (Y[["a"]], "For one, use Dynamic"),
    ],
)
def test_a_column_that_cannot_be_fitted_is_named(model, table, message):
    with pytest.raises(ValueError, match=message):
        model(table)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dsp.FactorModel(Y, factors=4), "at most 3"),
        (lambda: dsp.FactorModel(Y[:5], X[:5], factors=2), "at most 1"),
        (lambda: dsp.FactorModel(Y, factors=0), "share nothing"),
        (lambda: dsp.FactorModel(Y.assign(e=X["m"] + 1), X), "'e' of Y is an exact combination"),
        (lambda: dsp.FactorModel(Y, X.rename(columns={"m": "factor_1"})), "Rename it"),
        (lambda: dsp.FactorModel(Y, noise=dsp.NegativeBinomial()), "Transform the counts"),
        (lambda: dsp.VectorAutoregression(Y.assign(e=Y.sum(axis=1))), "'e' of Y is an exact"),
        (lambda: dsp.VectorAutoregression(Y, lags=38), "Only 2 of the 40 rows"),
        (lambda: dsp.backtest(dsp.FactorModel(Y), horizon=1), "model of one series"),
    ],
)
def test_an_error_names_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_fit_that_cannot_be_held_is_refused_before_it_starts():
    with pytest.raises(MemoryError, match="fewer draws"):
        dsp.sample(dsp.FactorModel(Y, prior=None), draws=10**8, thin=1)


@each_model
def test_neither_the_layout_nor_the_units_change_the_model(model):
    long = Y.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="y")
    plain, other = model(Y), model(long.assign(y=1e6 * long["y"] + 7))
    assert other.labels["series"] == list("abcd") and other.series.index.equals(MONTHS)
    np.testing.assert_allclose(other.response, plain.response, atol=1e-9)
    np.testing.assert_allclose(other.weights, plain.weights)


@pytest.mark.slow
@each_model
def test_it_can_be_built_under_vmap(model):
    tables = np.stack([NOISE[:, :3], NOISE[:, 2:]])
    weights = jax.jit(jax.vmap(lambda y: model(y).weights))(tables)
    np.testing.assert_allclose(weights[1], model(tables[1]).weights)


def test_shrinkage_tightens_with_the_lag_and_no_series_reads_a_later_one():
    model = dsp.VectorAutoregression(Y[["a", "b"]], lags=3)
    design = model.columns(SimpleNamespace(y=model.response))[3:] * model.weights[:, None]
    sizes = np.sqrt(np.mean(design**2, axis=1))
    np.testing.assert_allclose(
        sizes, 1 / np.array([[1, 1, 1, 2, 2, 3, 3, last] for last in (np.inf, 1)])
    )

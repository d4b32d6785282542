"""An input with no index goes with the rows of y as they came, however those are then sorted."""

import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.posterior.future import held_out
from dspjax.questions.subject import subject_of

RANDOM = np.random.default_rng(0)
DATES = pd.date_range("2020-01-01", periods=24)
Y = pd.DataFrame(RANDOM.normal(size=(24, 2)), DATES, ["a", "b"])
X = RANDOM.normal(size=24)
ORDER = RANDOM.permutation(24)
FRAME = pd.DataFrame({"ds": DATES, "y": Y["a"].to_numpy()}).iloc[ORDER].reset_index(drop=True)
pytestmark = pytest.mark.filterwarnings("ignore:Sorted the rows")


def test_a_spline_keeps_each_y_with_its_x():
    np.testing.assert_array_equal(
        dsp.Spline(FRAME, X[ORDER]).series.values, Y["a"].iloc[X.argsort()]
    )


def test_a_question_keeps_each_y_with_its_predictors():
    subject = subject_of(FRAME, X[ORDER], dsp.DynamicRegression)
    np.testing.assert_array_equal(subject.inputs(slice(None))["X"]["x0"], X)
    terms = dsp.auto(FRAME, X[ORDER]).terms
    (regression,) = (term for term in terms if isinstance(term, dsp.terms.Regression))
    np.testing.assert_array_equal(regression.X["x0"], X)


def test_several_series_keep_their_factors_and_covariates():
    prior = dsp.DynamicHorseshoe(covariates=X[ORDER])
    model = dsp.FactorModel(Y.iloc[ORDER], X[ORDER], factors=0, prior=prior)
    np.testing.assert_array_equal(model.arguments["X"]["x0"], X)
    np.testing.assert_array_equal(model.arguments["prior"].covariates["z0"], X)
    for covariates in model.rows.components[0].prior.covariates:
        np.testing.assert_array_equal(covariates[:, 0], X)


@pytest.mark.parametrize("build", [dsp.DynamicRegression, dsp.FactorModel])
def test_held_out_values_keep_their_predictors(build):
    y, late = (Y if build is dsp.FactorModel else Y["a"]), [22, 20, 23, 21]
    model = build(y[:20], X[:20])
    index, rows, values = held_out(model, y.iloc[late])
    np.testing.assert_array_equal(values, y.iloc[20 + rows])
    placed = model.place_inputs(index, rows, {"X": X[late]})
    np.testing.assert_array_equal(placed["X"][:, 0], X[20:])

"""`model.log_marginal` is the density of y in the user's units."""

import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal

import dspjax as dsp
from tests.dense import level_map

KEY = jax.random.key(0)
Y = np.array([1120, 1160, 963, np.nan, 1160, 1160, 813, 1230.0])
X = np.random.default_rng(0).normal(size=len(Y))


def first_state(model):
    return jax.jit(model.init)(KEY)


def test_a_trend_filters_is_the_normal_density_of_y():
    model = dsp.TrendFilter(Y, order=1, kernel="gibbs")
    state, levels = first_state(model), level_map(len(Y), 1)
    variances = np.r_[model.components[0].initial_variances, state.prior.variances]
    spread = levels * variances @ levels.T + np.exp(state.noise.log_variance) * np.eye(len(Y))
    for y in Y, np.where(X > 0, np.nan, Y + 100):  # A state's own data count, gaps and all.
        seen = ~np.isnan(y)
        law = multivariate_normal(cov=model.scale**2 * spread[seen][:, seen])
        found = jax.jit(model.log_marginal)(state.with_data(y, KEY))
        assert found == pytest.approx(law.logpdf(y[seen] - model.centre))


def additive(y, **options):
    return dsp.Additive(y, [dsp.terms.Trend(slope=False)], **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lambda y: additive(y, transform="log"),
        lambda y: additive(y, transform=0.5, noise=dsp.StudentT()),
        lambda y: additive(np.r_[y, 0], transform="log", zeros=dsp.Zeros()),
        lambda y: dsp.DynamicRegression(y, X, kernel="gibbs"),
        lambda y: dsp.Spline(y, X, knots=4, kernel="gibbs"),
    ],
    ids=["log", "root", "zeros", "regression", "spline"],
)
def test_the_density_of_one_point_given_the_rest_integrates_to_one(build):
    model = build(Y)
    gap = np.flatnonzero(np.isnan(model.response))[0]
    state, y = first_state(model), np.array(model.series.values)

    @jax.jit
    def height(value):
        response = model.standardised(jax.numpy.asarray(y).at[gap].set(value))
        return model.log_marginal(state.replace(y=response))

    values = np.linspace(1, 4000, 2000)
    densities = np.exp(np.array([height(value) for value in values]) - float(height(np.nan)))
    assert np.trapezoid(densities, values) == pytest.approx(1, abs=1e-4)
    if (zeros := model.observation.zeros) is not None:  # With no amounts, only their chances count.
        chances = np.where(y == 0, zeros.zero_probability, 1 - zeros.zero_probability)
        found = jax.jit(model.log_marginal)(state.replace(y=np.nan * state.y))
        assert found == pytest.approx(np.log(chances[~np.isnan(y)]).sum())

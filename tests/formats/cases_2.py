"""The calls with which 54758bc wrote `format-2/`. They use every model, term, prior and noise.

A released file is never written again, so add cases and change none. The code of `Cycle` and
`halve` is hashed in a file too.
"""

import jax.numpy as jnp
import numpy as np
import pandas as pd

import dspjax as dsp
from dspjax.terms import (
    Autocorrelation,
    Beta,
    Block,
    Events,
    HalfNormal,
    Regression,
    Season,
    Term,
    Trend,
)
from tests.formats import cases
from tests.formats.answers import HORIZON
from tests.formats.cases import FLOW, GAPPY, HOURS, call, case

DAYS = pd.date_range("2023-10-24", periods=60 + HORIZON)
WEEKS = pd.date_range("2022-10-16", periods=60 + HORIZON, freq="W-SUN")
MONTHS = pd.period_range("2020-01", periods=24 + HORIZON, freq="M")
SALES = ["2022-12-03", "2023-04-12", "2023-08-02", "2023-12-12"]


def scatter(length, stream):
    """Numbers of mean 0 and sd 1, which no upgrade of a random generator can change."""
    return ((np.arange(1, length + 1) + 31 * stream) ** 3 * 7919 % 1009 / 1009 - 0.5) * 12**0.5


def predictors(index, **means):
    columns = {name: mean + scatter(len(index), i) for i, (name, mean) in enumerate(means.items())}
    return pd.DataFrame(columns, index)


def response(X, effects=0.0):
    """A series that ends `HORIZON` steps before its predictors."""
    signal = ((X - X.mean()) * [3.0, -2.0]).sum(axis=1)  # A matrix product varies in its last bit.
    return (50 + signal + effects + 0.5 * scatter(len(X), 9))[:-HORIZON].rename("sales")


def regression(build, X, effects=0.0, **settings):
    def model(y, **changes):
        return build(y, X[: len(y)].set_axis(y.index), **changes)

    future = {"X": X[-HORIZON:].to_numpy()}
    return case(model, response(X, effects), future=future, warmup=200, **settings)


def every_term(y, X):
    terms = [
        Trend(damped=True, drift=True),
        Season(4, prior=None, wander=0.1),
        Regression(X, static=["price"]),
        Events({"sale": SALES}, holidays="DE-BY", before=1),
        Autocorrelation(2, prior=dsp.Horseshoe(background=0.5, bound=3.0)),
    ]
    return dsp.Additive(y, terms, noise=dsp.StudentT(), transform=0.5)


def controls(y, X):
    return dsp.Additive(y, [Trend(slope=False), Regression(X, static=True)])


def intercept(y, X):
    terms = [Season(3, prior=None), Regression(X, prior=None), Events(holidays="US")]
    return dsp.Additive(y, terms, transform="log")


class Cycle(Term):
    @property
    def parameters(self):
        return {"damping": Beta(8, 2), "sd": HalfNormal(0.5)}

    def block(self, values):
        turn = values["damping"] * jnp.array([[0.6, 0.8], [-0.8, 0.6]])
        return Block(loadings=[1.0, 0.0], transition=turn, variances=values["sd"] ** 2)


def halve(state, key):
    return state.with_extra(half=state.extra["half"] / 2)


def own_term(y, X):
    base = dsp.Additive(y, [Trend(prior=None), Cycle(), Regression(X, static=True)])
    return base.with_variables(half=1.0).with_steps([*base.steps, halve])


def with_predictors(model, **options):
    return lambda y, X: model(y, X, **options)


DAILY = predictors(DAYS, price=100.0, warmth=20.0)
WEEKLY = predictors(WEEKS, price=300.0, warmth=20.0)
MONTHLY = predictors(MONTHS, people=1e4, price=100.0)
SALE_WEEKS = WEEKS.to_period("W").isin(pd.PeriodIndex(SALES, freq="W"))
CHRISTMAS_WEEKS = WEEKS.isin(pd.to_datetime(["2022-12-25", "2023-12-31"]))
PANEL = pd.DataFrame(
    {
        name: 10 * i + i * scatter(24, 0) + scatter(24, 4) + 0.5 * scatter(24, i)
        for i, name in enumerate(["north", "south", "west"], start=1)
    },
    MONTHS[:24],
)
COUNTS = case(
    call(
        dsp.TrendFilter,
        order=1,
        prior=dsp.NormalInverseGamma(),
        noise=dsp.NegativeBinomial(exposure=cases.X["b"] + 1),
    ),
    GAPPY // 10,
    future={"exposure": 2.0},
)
MANY = {"first": COUNTS, "second": COUNTS._replace(y=FLOW // 20)}
"""The folder `many/`, which `sample_many` wrote."""

CASES = {
    "controls": regression(controls, MONTHLY),
    "unfinished": regression(controls, MONTHLY, draws=2000),
    "updated": regression(controls, MONTHLY),
    "terms": regression(every_term, WEEKLY, 10 * SALE_WEEKS + 15 * CHRISTMAS_WEEKS),
    "auto": regression(
        with_predictors(dsp.auto, holidays="US"), DAILY, 12 * (DAYS.day_of_week.to_numpy() > 4)
    ),
    "intercept": regression(intercept, WEEKLY, 15 * CHRISTMAS_WEEKS),
    "regression": regression(
        with_predictors(
            dsp.DynamicRegression,
            static=["price"],
            sparse=["warmth"],
            prior=dsp.VectorShrinkage(),
            noise=dsp.StochasticVolatility(),
        ),
        DAILY[:30],
    ),
    "structural": regression(
        with_predictors(
            dsp.StructuralModel,
            periods=4,
            harmonics=1,
            order=1,
            static=["people"],
            prior=dsp.DynamicShrinkage(0.5, 1.0),
            seasonal_prior=dsp.Horseshoe(),
            regression_prior=dsp.Lasso(),
            kernel="gibbs",
        ),
        MONTHLY,
    ),
    "own": cases.CASES["own"]._replace(future={"sd": 100.0}),
    "own-term": regression(own_term, MONTHLY),
    "factor": case(
        lambda Y: dsp.FactorModel(Y, predictors(Y.index, market=100.0), factors=1),
        PANEL.mask(PANEL.iloc[3, 1] == PANEL),
        future={"X": 100 + scatter(HORIZON, 5)[:, None]},
    ),
    "vector": case(dsp.VectorAutoregression, PANEL[["north", "south"]]),
    "autoregression": case(
        call(
            dsp.DynamicAutoregression,
            lags=2,
            static=["lag_2"],
            prior=dsp.DynamicHorseshoe(phi=0.5, covariates=cases.X["a"]),
            noise=dsp.AdaptiveVolatility(),
        ),
        FLOW,
        future={"covariates": 0.0},
    ),
    "summary": case(
        call(dsp.TrendFilter, order=1, prior=dsp.ThresholdShrinkage(), noise=dsp.Outliers()),
        summary_only=True,
        dtype="float32",
    ),
    "spline": cases.CASES["spline"],
    "default": case(dsp.TrendFilter, GAPPY.set_axis(HOURS)),
}

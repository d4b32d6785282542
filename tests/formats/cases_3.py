"""The calls with which version 0.2.0 wrote `format-3/`. They use every model.

A released file is never written again, so add cases and change none. The code of the `Gibbs`
sampler is hashed in its file too.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import dspjax as dsp
from dspjax.terms import Events, Regression, Season, Smooth, Trend
from tests.formats import cases_2
from tests.formats.answers import HORIZON
from tests.formats.cases import GAPPY, call, case
from tests.formats.cases_2 import DAYS, MONTHS, PANEL, predictors, regression, scatter

IS_SUNDAY = DAYS.day_of_week.to_numpy() == 6


def with_gaps(given, *rows):
    y = given.y.copy()
    y.iloc[list(rows)] = np.nan
    return given._replace(y=y)


def ragged(Y):
    """One series starts late, one ends early, and at one time none is observed."""
    Y = Y.copy()
    Y.iloc[:3, 0] = Y.iloc[-2:, 1] = Y.iloc[7] = np.nan
    return Y


def shop(y, X):
    terms = [
        Trend(slope=False, prior=None),
        Season("week", prior=None),
        Smooth(X["warmth"], knots=4),
        Regression(X[["price"]], static=True),
        Events({"sale": ["2023-11-04", "2023-12-27"]}, holidays="DE-BY"),
    ]
    options = {"transform": "log", "zeros": dsp.Zeros("week"), "bounds": (0, None), "headroom": 50}
    return dsp.Additive(y, terms, **options)


def closed_on_sundays(given):
    return given._replace(y=given.y.mask(IS_SUNDAY[: len(given.y)], 0.0))


def panel(Y):
    level, X = Trend(slope=False), predictors(Y.index, price=100.0)
    parts = {"shared": [level], "pooled": [Regression(X, static=True)], "own": [level]}
    return dsp.Panel(Y, **parts, factors=1, noise=dsp.Outliers(), transform="log")


def steady_panel(**options):
    return lambda Y: dsp.Panel(Y, pooled=[Season(3, prior=None)], **options)


def measurements(Y):
    return dsp.DynamicRegression(Y, DESIGN[: len(Y)], kernel="gibbs")


def far_factor(Y):
    X = predictors(Y.index, market=100.0)
    return dsp.FactorModel(Y, X, factors=1, noise=dsp.Gaussian(), kernel="gibbs")


def start(data, key):
    return data | {"mean": 900.0}


def draw_mean(state, key):
    count = jnp.sum(~jnp.isnan(state["flow"]))
    return state | {"mean": jnp.nanmean(state["flow"]) + 150 * jax.random.normal(key) / count**0.5}


def record(state):
    density = jax.scipy.stats.norm.logpdf(state["flow"], state["mean"], 150)
    return {
        "mean": state["mean"],
        "is_high": state["mean"] > 1100,
        "log_likelihood": jnp.nan_to_num(density),
    }


def gibbs(y):
    dims = {"log_likelihood": "time"}
    return dsp.Gibbs(start, [draw_mean], data={"flow": y}, record=record, dims=dims)


LOGITS = np.linspace(1.5, 3.0, 24) + 0.3 * scatter(24, 2)
SHARE = with_gaps(
    case(
        lambda y: dsp.auto(y, bounds=(0, 100), period=()),
        pd.Series(100 / (1 + np.exp(-LOGITS)), MONTHS[:24], name="share").round(2),
        warmup=200,
    ),
    5,
)
DESIGN = scatter((24 + HORIZON) * 3, 6).reshape(-1, 3, 1)
LARGE = pd.DataFrame(
    (50 + np.arange(10) + scatter(10_010, 3).reshape(-1, 10)).round(1), columns=list("abcdefghij")
)

MANY = cases_2.MANY
"""The folder `many/`, which `sample_many` wrote."""

CASES = {
    "share": SHARE,
    "unfinished": SHARE._replace(settings=SHARE.settings | {"draws": 2000}),
    "updated": SHARE,
    "auto": with_gaps(cases_2.CASES["auto"], 10, 11),
    "zeros": with_gaps(closed_on_sundays(regression(shop, cases_2.DAILY)), 8),
    "panel": case(panel, ragged(PANEL), future={"X": predictors(MONTHS, price=100.0)[-HORIZON:]}),
    "panel-counts": case(steady_panel(noise=dsp.NegativeBinomial()), ragged((3 * PANEL).round())),
    "large": case(steady_panel(), ragged(LARGE), chains=1, draws=2),
    "measurements": case(
        measurements, ragged(20 + PANEL - PANEL.mean()), future={"X": DESIGN[-HORIZON:]}
    ),
    "own-gibbs": case(gibbs),
    "factor": case(call(dsp.FactorModel, factors=1, noise=dsp.Gaussian()), ragged(PANEL)),
    "far-factor": cases_2.CASES["factor"]._replace(build=far_factor),
    "vector": with_gaps(
        case(call(dsp.VectorAutoregression, noise=dsp.Gaussian()), PANEL[["north", "south"]]), 7
    ),
    "autoregression": case(call(dsp.DynamicAutoregression), GAPPY),
} | {name: cases_2.CASES[name] for name in ("regression", "structural", "spline", "own", "summary")}

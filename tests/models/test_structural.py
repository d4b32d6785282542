import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.posterior.fitted_model import model_of
from tests.fits import fit_of
from tests.joint import PROPER, TAME, joint_test, small_series

RNG = np.random.default_rng(0)
Y, PRICE = RNG.normal(size=(2, 400))


def small_model(kernel):
    return dsp.StructuralModel(
        small_series(),
        PRICE[:12],
        periods=3.5,
        prior=dsp.DynamicHorseshoe(**TAME),
        seasonal_prior=dsp.NormalInverseGamma(shape=3, rate=0.1),
        regression_prior=dsp.Lasso(),
        noise=PROPER,
        kernel=kernel,
    )


@pytest.mark.parametrize(
    "kernel",
    [
        pytest.param("gibbs", marks=[pytest.mark.ci, pytest.mark.unoptimised]),
        pytest.param("collapsed", marks=pytest.mark.slow),
    ],
)
def test_joint_distribution(kernel):
    assert (result := joint_test(small_model(kernel), rounds=8)), result


@pytest.mark.parametrize(
    ("frequency", "period"),
    [("MS", 12), ("QE", 4), ("W", 365.25 / 7), ("D", 7), ("B", 5), ("h", 24), ("15min", 96)],
)
def test_the_period_is_read_from_the_dates(frequency, period):
    y = pd.Series(Y, pd.date_range("1990-01-01", periods=400, freq=frequency))
    model = dsp.StructuralModel(y)
    assert model.arguments["periods"] == (period,)
    assert model.components[1].paths[0] <= 12


def test_seasons_share_no_direction_with_each_other_or_the_level():
    model = dsp.StructuralModel(Y, periods=[168, 24, 4], harmonics=[15, 12, 2])
    design = np.hstack([np.ones((400, 1)), *(part.loadings for part in model.components[1:])])
    assert np.linalg.matrix_rank(design, tol=1e-6) == design.shape[1] == 24 + 2 * 13
    assert model.contributions == ("trend", "season_168", "season_24", "season_4")


def test_a_vector_prior_has_both_its_axes_labelled():
    model = dsp.StructuralModel(Y, periods=3, seasonal_prior=dsp.VectorShrinkage())
    dims = model.variables["season_3_phi"].dims
    assert [model.coords[dim] for dim in dims] == [["cos_1", "sin_1"]] * 2


def test_a_forecast_carries_on_every_term_in_the_users_units():
    X = pd.DataFrame({"price": 50 * PRICE[:40]})
    options = {"periods": [7.5, 4], "harmonics": 1, "static": ["season_4", "price"]}
    model = dsp.StructuralModel(100 + 9 * Y[:40], X, **options)
    still = {"h": -60.0, "mu": -60.0, "phi": 0.0}
    draws = {"beta": 100 + 0.5 * np.arange(40), "sigma": 1e-6, "regression_beta": 0.2} | still
    draws |= {f"season_7_5_{name}": value for name, value in (still | {"beta": [3, -1]}).items()}
    fit = fit_of(model, season_4_beta=[0, 2], **draws)
    future, t = dsp.forecast(fit, horizon=9, X=np.arange(9)), np.arange(40, 49)
    terms = {
        "trend": 100 + 0.5 * t,
        "season_7_5": 3 * np.cos(2 * np.pi * t / 7.5) - np.sin(2 * np.pi * t / 7.5),
        "season_4": 2 * np.sin(np.pi * t / 2),
        "regression": 0.2 * np.arange(9),
    }
    for name, expected in (terms | {"y": sum(terms.values())}).items():
        np.testing.assert_allclose(future[name].median(("chain", "draw")), expected, atol=1e-4)


def test_a_saved_fit_rebuilds_its_model_and_plots_each_term(tmp_path):
    months = pd.period_range("2000-01", periods=60, freq="M")
    dated = dsp.DynamicHorseshoe(covariates=pd.Series(PRICE[:60] > 1, months, name="strike"))
    y, X = (pd.Series(values[:60], months) for values in (Y, PRICE))
    model = dsp.StructuralModel(y, X, periods=[12, 4.35], seasonal_prior=[dated, dsp.Lasso()])
    draws = {
        name: RNG.normal(size=(2, 50, 60)) for name in ("beta", "signal", *model.contributions)
    }
    dsp.save(fit_of(model, **draws), tmp_path / "fit.nc")
    fit = dsp.load(tmp_path / "fit.nc")
    assert model_of(fit).contributions == model.contributions
    titles = [ax.get_title("left") for ax in dsp.plot(fit).axes[1:]]
    seasons = ["Season of period 4.35", "Season of period 12"]
    assert titles == ["Trend", *seasons, "Regression"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": None}, "does not show the length"),
        ({"periods": ()}, "only a trend"),
        ({"periods": 1.5}, "at least 2"),
        ({"periods": "month"}, "number of times"),
        ({"periods": 201}, "under two cycles"),
        ({"periods": [12, 12.0]}, "twice"),
        ({"harmonics": 7}, "from 1 to 6"),
        ({"harmonics": [1, 2]}, "one for each period"),
        ({"static": ["trend"]}, "Choose from season_12"),
        ({"prior": dsp.VectorShrinkage()}, "this is a single series"),
        ({"seasonal_prior": dsp.VectorShrinkage(phi=np.eye(2) / 2)}, "11 coefficients vary"),
        ({"X": np.ones(400)}, "cannot be told from the trend"),
        (
            {
                "prior": dsp.DynamicHorseshoe(covariates=Y),
                "seasonal_prior": dsp.DynamicHorseshoe(covariates=PRICE),
            },
            "different covariates",
        ),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        dsp.StructuralModel(Y, **{"periods": 12} | options)


@pytest.mark.slow
def test_the_terms_of_a_monthly_series_with_a_break_are_recovered():
    t = np.arange(180)
    terms = {
        "trend": 100 + 0.3 * t - 15 * (t >= 100),
        "season_12": np.where(t < 60, 4, 9) * np.sin(np.pi * t / 6) + 2 * np.cos(np.pi * t / 3),
    }
    model = dsp.StructuralModel(sum(terms.values()) + Y[:180], periods=12, harmonics=3)
    fit = dsp.sample(model, chains=2, draws=300, warmup=500, thin=3)
    posterior = fit.posterior
    np.testing.assert_allclose(posterior["trend"] + posterior["season_12"], posterior["signal"])
    for name, truth in terms.items():
        assert np.sqrt(np.mean((dsp.bands(fit, name)["mean"] - truth) ** 2)) < 0.5

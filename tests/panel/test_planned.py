"""An X that runs on beyond Y serves a panel's forecast. Nothing is compiled."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import dspjax as dsp
from dspjax.posterior.fitted_model import model_of
from dspjax.posterior.future import model_ahead, next_times
from dspjax.pytree import along_time
from dspjax.sampling.fingerprint import fingerprint
from dspjax.terms import Regression, Smooth, Trend
from tests.fits import fit_of

RNG = np.random.default_rng(0)
MONTHS = pd.date_range("2020", periods=15, freq="MS", name="ds")
Y = pd.DataFrame(RNG.normal(size=(12, 3)), MONTHS[:12], list("abc"))
X = pd.MultiIndex.from_product([Y.columns, MONTHS], names=["unique_id", "ds"]).to_frame(index=False)
X["price"] = RNG.normal(size=len(X))
WEATHER = pd.DataFrame({"rain": RNG.normal(size=15)}, MONTHS)


def future_loadings(model, horizon=3, X=None):
    ahead = model_ahead(model, next_times(model, horizon), np.arange(horizon), {"X": X})
    return np.concatenate([part.loadings.ravel() for part in ahead.parts])


@pytest.mark.parametrize(
    "given", [X, pl.from_pandas(X), WEATHER], ids=["long", "polars", "by time"]
)
def test_a_forecast_needs_no_second_x(given):
    model = dsp.Panel(Y, pooled=[Regression(given)])
    np.testing.assert_array_equal(future_loadings(model), future_loadings(model, X=given))
    with pytest.raises(ValueError, match=r"at 2021-04-01.*Pass them as X"):
        future_loadings(model, horizon=4)


def test_each_term_brings_its_own_plan_and_a_given_x_replaces_them():
    model = dsp.Panel(Y, pooled=[Regression(X), Smooth(WEATHER, knots=4)])
    both = X.join(WEATHER, on="ds")
    np.testing.assert_array_equal(future_loadings(model), future_loadings(model, X=both))
    assert (future_loadings(model, X=both.assign(price=9.0)) != future_loadings(model)).any()


def test_a_planned_change_of_a_trait_is_not_lost_by_auto_or_by_saving(tmp_path):
    refitted = (X["unique_id"] == "a") | ((X["unique_id"] == "b") & (X["ds"] > Y.index[-1]))
    plan = X.assign(refitted=1.0 * refitted)
    model = dsp.auto(Y, plan, period=())
    dsp.save(fit_of(model, signal=0.0), tmp_path / "fit.nc")
    loaded = model_of(dsp.load(tmp_path / "fit.nc"))
    np.testing.assert_array_equal(future_loadings(loaded), future_loadings(model, X=plan))
    assert (future_loadings(loaded) != future_loadings(model, X=X)).any()


def test_the_plan_is_no_part_of_what_a_checkpoint_compares():
    models = [dsp.Panel(Y, pooled=[Regression(x)]) for x in (X, X[X["ds"].isin(Y.index)])]
    assert fingerprint(models[0]) == fingerprint(models[1])
    assert models[1].design.planned is None


class KnownErrors(dsp.Gaussian):
    """A noise with an input in the units of y."""

    errors: np.ndarray = along_time(fill=1.0, default=None)

    def standardised(self, scale):
        return super().standardised(scale).replace(errors=self.errors / scale)


def test_the_future_inputs_of_a_noise_are_standardised_as_the_past_ones_are():
    model = dsp.Panel(100 * Y, own=[Trend()], noise=KnownErrors(errors=30.0))
    ahead = model_ahead(model, next_times(model, 2), np.arange(2), {"errors": 30.0})
    np.testing.assert_allclose(ahead.noise.errors, model.noise.errors[:, :2])

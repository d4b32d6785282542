"""The table of a backtest whose forecasts are made up."""

import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.questions import backtest

Y = pd.Series(np.random.default_rng(0).normal(size=20))
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def scores(monkeypatch):
    def scores(y, draws=(-1.0, 0.0, 1.0)):
        def forecasts(models, *_):
            return enumerate([np.column_stack([draws, draws])] * len(models))

        monkeypatch.setattr(backtest, "_forecasts", forecasts)
        options = {"horizon": 2, "origins": 2, "spacing": 2, "period": 1}
        table = dsp.backtest(y, model=lambda y: dsp.Additive(y, dsp.terms.Trend()), **options)
        return table.set_index(["model", "horizon"])

    return scores


def test_ordinary_scores_are_finite_and_use_nothing_deprecated(scores):
    assert np.isfinite(scores(Y.mask(Y.index == 17))).all(axis=None)


def test_a_horizon_with_no_truth_is_named(scores):
    with pytest.warns(UserWarning, match="at horizon 1 are NaN, since y is missing"):
        table = scores(Y.mask(Y.index.isin([16, 18])))
    assert table.isna().all(axis=1).tolist() == [True, False, True, False]


def test_a_past_that_repeats_has_a_crps_and_no_mase(scores):
    with pytest.warns(UserWarning, match="MASE leaves out 1 of 2 origins"):
        naive = scores(pd.Series([5.0] * 16 + [5, 15, 15, 15])).loc["seasonal naive"]
    at_second_origin = (10**2 / 17 * 2) ** 0.5 * (2**0.5 - 1) / np.pi**0.5
    assert naive["crps"][2] == pytest.approx((10 + at_second_origin) / 2)
    assert naive["mase"].tolist() == [0, 0]


def test_a_score_that_overflows_is_named(scores):
    with (
        np.errstate(all="ignore"),
        pytest.warns(UserWarning, match="of model overflowed at 2 of 2"),
    ):
        table = scores(Y, draws=(-1.7e308, 0.0, 1.7e308))
    assert not np.isfinite(table["interval_score"]["model"]).any()

import json

import arviz as az
import pandas as pd
import pytest

import dspjax as dsp
from benchmarks.well_log import by_ruptures, score


def test_the_score_of_a_small_case():
    # 0, 10 and 50 are matched; 12 finds 10 taken, and 90 is 6 away from 96.
    result = score([10, 55, 96], [[10, 50], [12, 90]])
    assert result["precision"] == 3 / 4 and result["recall"] == pytest.approx((1 + 2 / 3) / 2)
    assert result["F1"] == pytest.approx(15 / 19)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::dspjax.posterior.convergence.ConvergenceWarning")
def test_a_default_fit_converges_and_agrees_with_the_annotators(shared_data):
    y = pd.read_csv(shared_data / "small" / "well_log.csv")["value"]
    people = json.loads((shared_data / "small" / "well_log_changepoints.json").read_text()).values()
    model = dsp.TrendFilter(y, order=1, prior=dsp.ThresholdShrinkage(), noise=dsp.Outliers())
    fit = dsp.sample(model, keep=["beta"])
    assert az.rhat(fit.posterior)["beta"].max() < 1.03
    ours = score(dsp.changepoints(fit)["time"], people)
    pelt = [
        score(found, people) for name, found in by_ruptures(y.to_numpy()).items() if "l2" in name
    ]
    assert ours["recall"] > 0.95
    assert ours["F1"] > max(theirs["F1"] for theirs in pelt)

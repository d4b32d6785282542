import numpy as np
import pytest

import dspjax as dsp
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal
from tests.joint import PROPER, TAME, joint_test, small_series
from tests.noise.alone import LENGTH, VOLATILITY, joint_test_alone

STUDENT = dsp.StudentT(precision_prior=(3.0, 2.0), df_prior=(2.0, 0.5))


class LightTails(dsp.DynamicShrinkage):
    """mu ~ N(-1, 1). A Cauchy tail would take the variance past its numerical bounds."""

    def simulate_mu(self, state, key):
        return state.replace(mu=normal(key) - 1)

    def log_mu_density(self, state):
        return -((state.mu + 1) ** 2) / 2

    def draw_mu_given(self, state, key, log_likelihood):
        def log_density(mu):
            return log_likelihood(mu) + self.log_mu_density(state.replace(mu=mu))

        return state.replace(mu=slice_step(key, log_density, state.mu, width=5.0))


ADAPTIVE = dsp.AdaptiveVolatility(
    prior=LightTails(3.0, 3.0, phi_prior=(20.0, 15.0)), initial_prior=(-1.0, 1.0)
)
EXPOSURE, TRIALS = np.linspace(0.5, 3, LENGTH), np.array([1, 3, 2, 0, 10, 1, 40, 5.0])
slow = pytest.mark.slow


def outliers(noise):
    return dsp.Outliers(noise=noise, rate_prior=(3.0, 9.0))


@pytest.mark.parametrize(
    ("noise", "options"),
    [
        pytest.param(PROPER, {}, id="gaussian"),
        pytest.param(
            VOLATILITY,
            {},
            id="stochastic volatility",
            marks=[pytest.mark.ci, pytest.mark.unoptimised],
        ),
        pytest.param(STUDENT, {}, id="student", marks=[pytest.mark.ci, pytest.mark.unoptimised]),
        pytest.param(ADAPTIVE, {}, id="adaptive volatility", marks=pytest.mark.ci),
        pytest.param(
            outliers(PROPER), {}, id="outliers", marks=[pytest.mark.ci, pytest.mark.unoptimised]
        ),
        pytest.param(
            dsp.NegativeBinomial(exposure=EXPOSURE),
            {"centre": 1, "refresh": False},
            id="counts",
            marks=pytest.mark.ci,
        ),
        pytest.param(
            dsp.Binomial(trials=TRIALS),
            {"refresh": False},
            id="binomial",
            marks=[pytest.mark.ci, pytest.mark.unoptimised],
        ),
        pytest.param(
            ADAPTIVE, {"replicates": 100_000}, id="adaptive volatility, closely", marks=slow
        ),
        pytest.param(outliers(VOLATILITY), {}, id="outliers, volatility", marks=slow),
        pytest.param(
            dsp.NegativeBinomial(), {"centre": 14, "refresh": False}, id="millions", marks=slow
        ),
        pytest.param(
            dsp.Binomial(trials=TRIALS * 1e6),
            {"centre": -14, "refresh": False},
            id="rare",
            marks=slow,
        ),
    ],
)
def test_a_noise_alone_keeps_the_joint_distribution(noise, options):
    result = joint_test_alone(noise, **options)
    assert result, result


@slow
def test_the_change_point_model_keeps_the_joint_distribution():
    prior = dsp.ThresholdShrinkage(threshold_prior=(1.0, 2.0), **TAME)
    result = joint_test(
        dsp.TrendFilter(small_series(), order=1, prior=prior, noise=outliers(STUDENT))
    )
    assert result, result


@slow
def test_a_trend_with_adaptive_volatility_keeps_the_joint_distribution():
    noise = ADAPTIVE.replace(prior=dsp.DynamicHorseshoe(scale=0.1, phi_prior=(20.0, 15.0)))
    prior = dsp.DynamicHorseshoe(**TAME)
    model = dsp.TrendFilter(small_series(), order=1, prior=prior, noise=noise, kernel="gibbs")
    result = joint_test(model)
    assert result, result


@slow
def test_a_trend_in_counts_keeps_the_joint_distribution():
    # Wide priors would ask for counts of e^100.
    prior = dsp.DynamicHorseshoe(scale=0.01, phi_prior=(20.0, 15.0))
    model = dsp.TrendFilter(0 * small_series(), order=1, prior=prior, noise=dsp.NegativeBinomial())
    narrow = model.components[0].replace(initial_variances=np.ones(1))
    result = joint_test(model.replace(components=(narrow,)))
    assert result, result

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import dspjax as dsp
from dspjax.mcmc.diagnostics import rhat_and_ess
from dspjax.posterior.arviz_compat import as_fit
from dspjax.posterior.convergence import convergence_problem, nested_rhat
from tests import fits

NOISE = np.random.default_rng(0).normal(size=(4, 1001))


def fit_of(**draws):
    dims = ("chain", "draw", "time")
    return as_fit({"posterior": xr.Dataset({k: (dims[: v.ndim], v) for k, v in draws.items()})}, {})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "draws",
    [
        NOISE,
        np.exp(lfilter([1], [1, -0.95], NOISE)),
        NOISE + np.array([[0], [0], [0], [1]]),
        NOISE * [[1], [1], [1], [4]],
        np.round(lfilter([1], [1, -0.5], NOISE)),
    ],
    ids=["independent", "slow", "shifted", "wider", "tied"],
)
def test_figures_agree_with_arviz(draws):
    import arviz as az

    rhat, ess = rhat_and_ess(draws)
    assert rhat == pytest.approx(float(az.rhat(fit_of(x=draws))["x"]), abs=1e-3)
    assert ess == pytest.approx(float(az.ess(fit_of(x=draws))["x"]), rel=0.03)


def test_one_bad_point_of_a_long_series_is_named():
    beta = np.random.default_rng(1).normal(size=(4, 400, 5000))
    assert convergence_problem(fit_of(beta=beta, fixed=np.full((4, 400), 0.1))) is None
    beta[0, :, 4321] += 2
    assert "disagree on beta[4321]" in convergence_problem(fit_of(beta=beta))


def test_slow_stuck_and_short_chains_are_reported():
    assert "phi has only" in convergence_problem(fit_of(phi=NOISE[:1, :60]))
    assert "disagree on phi" in convergence_problem(fit_of(phi=0 * NOISE + [[0], [1], [2], [3]]))
    assert "cannot be judged" in convergence_problem(fit_of(phi=NOISE[:, :3]))


Y = NOISE[0, :12]


def problem_of(model, chains=4, **draws):
    """With no model at hand but the fit's own, as for a loaded fit."""
    return convergence_problem(fits.fit_of(model, shape=(chains, 1001), **draws))


def test_a_time_varying_sigma_is_checked():
    model = dsp.TrendFilter(Y, noise=dsp.StochasticVolatility())
    sigma = np.exp(np.random.default_rng(2).normal(size=(4, 1001, 12)))
    assert problem_of(model, sigma=sigma) is None
    sigma[0, :, 7] *= 9
    assert "disagree on sigma[7]" in problem_of(model, sigma=sigma)


@pytest.mark.parametrize("chains", [1, 4])
@pytest.mark.parametrize(
    ("name", "noise"),
    [
        ("beta", dsp.Gaussian()),
        ("phi", dsp.Gaussian(sigma=1.0)),
        ("sigma", dsp.Gaussian()),
        ("sigma", dsp.StochasticVolatility()),
        ("sv_phi", dsp.StochasticVolatility()),
    ],
)
def test_a_variable_that_never_moved_is_reported(name, noise, chains):
    assert f"{name} never moved" in problem_of(
        dsp.TrendFilter(Y, noise=noise), chains, **{name: 0.5}
    )


def test_a_fixed_parameter_is_not_reported():
    prior, noise = dsp.DynamicHorseshoe(phi=0.5, mu=-3.0), dsp.StudentT(sigma=1.0, df=4.0)
    model = dsp.TrendFilter(Y, prior=prior, noise=dsp.Outliers(noise=noise))
    assert problem_of(model, phi=0.5, mu=-3.0, sigma=1.0, df=4.0) is None
    model = dsp.TrendFilter(Y, noise=dsp.AdaptiveVolatility(prior=prior))
    assert problem_of(model, **{name: 0.5 for name in model.variables if "_phi" in name}) is None


def test_parts_and_variables_of_the_users_own():
    class Known(dsp.StochasticVolatility):
        """It may hold sigma fixed, by an option of any name."""

    model = dsp.TrendFilter(Y, noise=Known()).with_variables(lag=1.0)
    assert convergence_problem(fits.fit_of(model, sigma=1.0), model) is None
    assert "phi never moved" in convergence_problem(fits.fit_of(model, phi=0.5), model)
    assert "lag never moved" in convergence_problem(fit_of(lag=0 * NOISE), model)
    assert convergence_problem(fit_of(lag=0 * NOISE.astype(int)), model) is None


def test_one_stuck_chain_is_found_where_its_mean_is_right():
    beta = np.random.default_rng(1).normal(size=(4, 400, 2000))
    beta[:, :, 5], beta[1, :, 6] = 0, 0  # a sparse coefficient that is off
    beta[2, :, 1234] = beta[[0, 1, 3], :, 1234].mean()
    assert "beta[1234] never moved in chain 2" in convergence_problem(fit_of(beta=beta))


def test_nested_rhat_sees_whether_short_chains_remember_their_start():
    rng = np.random.default_rng(0)
    starts, draws = np.tile(rng.normal(size=8), 500)[:, None], rng.normal(size=(4000, 1))
    assert nested_rhat(draws, 8) == pytest.approx(1, abs=0.005)
    expected = np.sqrt(1 + starts[:8].var(ddof=1))
    assert nested_rhat(draws + starts, 8) == pytest.approx(expected, rel=0.03)


@pytest.mark.ci
def test_many_short_chains_are_judged_by_nested_rhat(recwarn):
    model = dsp.TrendFilter(np.random.default_rng(0).normal(np.repeat([0.0, 5.0], 16)), order=1)
    assert dsp.sample(model, chains=128, draws=2, warmup=300).attrs["superchains"] == 8
    assert not [each for each in recwarn if each.category is dsp.ConvergenceWarning]
    stuck = model.with_steps([dsp.steps.draw_states])
    with pytest.warns(dsp.ConvergenceWarning, match="nested R-hat"):
        dsp.sample(stuck, chains=128, draws=2, warmup=1)

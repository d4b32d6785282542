"""Every kernel of BlackJAX and NumPyro either keeps a known distribution, or is refused."""

import functools

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from blackjax.mcmc.marginal_latent_gaussian import svd_from_covariance
from numpyro import infer
from scipy import stats

import dspjax as dsp

COUNT = 20_000
MEAN, SCALES, DENSE = jnp.array([0.5, 2.0]), jnp.array([0.3, 2.5]), jnp.array([[1, 0.6], [0.6, 2]])
HMC = {"step_size": 0.3, "inverse_mass_matrix": SCALES}
FIXED, PERSISTENT = (
    HMC | {"num_integration_steps": 3},
    {"step_size": 0.1, "alpha": 0.2, "delta": 0.1},
)


def log_density(state):
    """exp(a) ~ Gamma(3), and b ~ N(a, 1 / 4): skewed, correlated, and not of unit scale."""
    return 3 * state["a"] - jnp.exp(state["a"]) - 2 * (state["b"] - state["a"]) ** 2


def proposal(key, position=None):
    return dict(zip("ab", 1 + jax.random.normal(key, (2,)), strict=True))


def log_proposal(old, new):
    return -sum((value - 1) ** 2 for value in new.position.values()) / 2


INDEPENDENT = {"proposal_distribution": proposal, "proposal_logdensity_fn": log_proposal}
CORRECTED = [
    ("elliptical_slice", {"mean": MEAN, "cov": DENSE}),
    ("mgrad_gaussian", {"mean": MEAN, "covariance": DENSE}),
    ("ghmc", PERSISTENT | {"momentum_inverse_scale": {"a": 3.0, "b": 2.0}}),
]
OTHERS = [
    ("elliptical_slice", {"mean": 0.0, "cov": SCALES}),
    ("mgrad_gaussian", {"cov_svd": svd_from_covariance(DENSE)}),
    ("ghmc", PERSISTENT | {"momentum_inverse_scale": DENSE}),
    *((name, HMC) for name in ("nuts", "dhmc", "dmhmc", "barker")),
    ("gist_trajectory_length", HMC | {"max_num_steps": 16}),
    *((name, FIXED) for name in ("hmc", "mhmc", "adjusted_mclmc")),
    ("adjusted_mclmc_dynamic", HMC | {"L_proposal_factor": 1.0}),
    ("gist_step_size", {"inverse_mass_matrix": SCALES, "initial_step_size": 0.5}),
    ("rmhmc", {"step_size": 0.1, "mass_matrix": SCALES, "num_integration_steps": 3}),
    ("mala", {"step_size": 0.1}),
    ("rmh", {"proposal_generator": proposal, "proposal_logdensity_fn": log_proposal}),
    ("irmh", INDEPENDENT),
    ("additive_step_random_walk", {"random_step": blackjax.mcmc.random_walk.normal(SCALES)}),
    ("slice_sampling", {}),
    ("coordinate_slice", {}),
    ("NUTS", HMC),
    ("HMC", HMC | {"trajectory_length": 1.0}),
    ("BarkerMH", {"step_size": 0.7}),
]


def bridged(name, options, density=log_density):
    if not isinstance(name, str):
        bridge, kernel = dsp.blackjax_step, name
    elif hasattr(blackjax, name):
        bridge, kernel = dsp.blackjax_step, getattr(blackjax, name)
    else:
        bridge, kernel = dsp.numpyro_step, getattr(infer, name)
    return bridge(kernel, density, variables=["a", "b"], repeats=3, **options)


def least_p_value(step):
    """Start from exact draws, which a right step leaves exact however slowly it mixes."""
    rng = np.random.default_rng(0)
    a = np.log(rng.gamma(3, size=COUNT))
    start = {"a": a, "b": rng.normal(a, 0.5)}
    keys = jax.random.split(jax.random.key(0), COUNT)
    end = jax.device_get(jax.lax.map(lambda pair: step(*pair), (start, keys)))
    assert np.mean(end["a"] != a) > 0.2
    scores = np.array([stats.norm.ppf(stats.loggamma(3).cdf(end["a"])), 2 * (end["b"] - end["a"])])
    laws = [(row, stats.norm) for row in scores] + [((scores**2).sum(0), stats.chi2(2))]
    return min(stats.kstest(values, law.cdf).pvalue for values, law in laws)


@pytest.mark.parametrize(
    ("name", "options"),
    [*CORRECTED, *(pytest.param(*case, marks=pytest.mark.slow) for case in OTHERS)],
)
def test_a_kernel_keeps_its_target(name, options):
    assert least_p_value(bridged(name, options)) > 1e-4


@pytest.mark.slow
def test_a_planted_error_shows():
    wrong = bridged("mala", {"step_size": 0.1}, lambda state: 1.2 * log_density(state))
    assert least_p_value(wrong) < 1e-6


@pytest.mark.slow
def test_options_may_come_in_a_partial():
    partial = functools.partial(blackjax.elliptical_slice, mean=MEAN)
    assert least_p_value(bridged(partial, {"cov": DENSE})) > 1e-4


def test_every_other_algorithm_of_blackjax_is_refused():
    kinds = blackjax.GenerateSamplingAPI, blackjax.GenerateVariationalAPI
    tested = [getattr(blackjax, name, None) for name, _ in CORRECTED + OTHERS]
    rest = [n for n, x in vars(blackjax).items() if isinstance(x, kinds) and x not in tested]
    assert {"mclmc", "sgld", "orbital_hmc", "laplace_hmc", "svgd"} <= set(rest)
    for name in rest:
        with pytest.raises(ValueError, match=r"Use one with .* blackjax\.nuts"):
            bridged(name, {})


@pytest.mark.parametrize("name", ["SA", "AIES", "ESS", "HMCGibbs", "HMCECS", "MixedHMC"])
def test_every_other_kernel_of_numpyro_is_refused(name):
    with pytest.raises(ValueError, match="Use NUTS, HMC or BarkerMH"):
        bridged(name, {})


@pytest.mark.parametrize(
    ("kernel", "options", "cure"),
    [
        ("irmh", {"proposal_distribution": proposal}, "proposal_logdensity_fn="),
        ("HMC", {"kinetic_fn": lambda mass, momentum: 0.0}, "set inverse_mass_matrix"),
        (lambda f: blackjax.mclmc(f, L=1.0, step_size=0.5), {}, "Metropolis correction"),
        (lambda f: blackjax.elliptical_slice(f, mean=MEAN, cov=DENSE), {}, "not inside a function"),
    ],
)
def test_so_is_a_use_that_would_change_the_target(kernel, options, cure):
    with pytest.raises(ValueError, match=cure):
        jax.eval_shape(bridged(kernel, options), {"a": 0.0, "b": 0.0}, jax.random.key(0))


def test_so_is_a_kernel_that_cannot_move_in_one_dimension():
    step = dsp.blackjax_step(blackjax.adjusted_mclmc, log_density, variables="a", **FIXED)
    with pytest.raises(ValueError, match=r"Use blackjax\.nuts"):
        jax.eval_shape(step, {"a": 0.0, "b": 0.0}, jax.random.key(0))


def test_a_function_may_hand_on_an_exact_kernel():
    step = bridged(lambda target: blackjax.mala(target, 0.1), {})
    assert set(jax.eval_shape(step, {"a": 0.0, "b": 0.0}, jax.random.key(0))) == {"a", "b"}

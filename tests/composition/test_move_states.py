"""`move_states` in a sampler of one's own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dspjax as dsp
from dspjax.mcmc.diagnostics import rhat_and_ess
from tests.dense import level_map
from tests.joint import TAME, joint_test

KEY, T = jax.random.key(0), 10
DYNAMIC = dsp.DynamicHorseshoe(**TAME)
RARE = dsp.DynamicHorseshoe(phi=0.5, mu=-2.0, background=0.3, bound=3.0)


def case(name, prior, design=None, order=1, unit=1.0, marks=pytest.mark.slow):
    return pytest.param(prior, design, order, unit, id=name, marks=marks)


@pytest.mark.parametrize(
    ("prior", "design", "order", "unit"),
    [
        case("large units", DYNAMIC.replace(scale=1e12), unit=1e12, marks=()),
        case("measurements", DYNAMIC, (2, 3), order=2),
        case("predictors", dsp.Horseshoe(), (2,)),
        case("order 0", dsp.DynamicShrinkage(0.5, 1.0, **TAME), order=0),
        case("order 3", dsp.Lasso(), order=3),
        case("one variance", dsp.NormalInverseGamma(shape=3, rate=1e-6), unit=1e-3),
        case("threshold", dsp.ThresholdShrinkage(**TAME)),
        case("vector", dsp.VectorShrinkage(), (2,)),
        case("covariates", DYNAMIC.replace(covariates=np.arange(T) == 5, effect_prior=(1, 1))),
        case("rare shocks", RARE.replace(mu=12.0, background=300.0, bound=3e3), unit=1e3),
        case("rare shocks in two paths", RARE, (2,)),
    ],
)
def test_joint_distribution(prior, design, order, unit):
    rng, shape = np.random.default_rng(0), (T, *(design or ())[-1:])
    X = design and 2 + rng.normal(size=(T, *design))  # Alike, so that the paths compete.
    gaps = np.where(rng.random((T, *(design or ())[:-1])) < 0.2, np.nan, 0)
    moving, levels = (np.arange(T) >= order).reshape(T, *[1] * len(shape[1:])), level_map(T, order)

    def signal(state):
        return state["beta"] if X is None else jnp.einsum("t...p,tp->t...", X, state["beta"])

    def redraw_data(state, key):
        return state | {"y": signal(state) + gaps + unit * jax.random.normal(key, gaps.shape) / 2}

    def simulate(key):
        keys = jax.random.split(key, 4)
        own = prior.simulate(keys[0], shape)
        omega = moving * prior.variances(own) ** 0.5 * jax.random.normal(keys[1], shape)
        first = unit * jax.random.normal(keys[2], (order, *shape[1:]))
        beta = levels @ jnp.concatenate([first, omega])
        return redraw_data({"beta": beta, "omega": omega, "prior": own}, keys[3])

    def step(state, key):
        data, options = (state["y"], 4 / unit**2), {"order": order, "initial_variance": unit**2}
        new = dsp.statespace.move_states(key, *data, prior, state["prior"], X=X, **options)
        return state | dict(zip(("beta", "omega", "prior"), new, strict=True))

    def statistics(state):
        own = state["prior"]
        shocks = state["omega"] / prior.variances(own) ** 0.5
        steps = jnp.diff(state["beta"], order, axis=0)
        errors = state["y"] - signal(state)
        values = {"beta": state["beta"], "shocks": shocks, "steps": steps, "errors": errors}
        return prior.record(own) | values | {"density": prior.log_density(own)}

    options = {"step": step, "redraw_data": redraw_data, "statistics": statistics, "rounds": 8}
    assert (result := joint_test(simulate, **options)), result


def chain(y, sigma, prior, key, draws=1500):
    def sweep(state, key):
        beta, _, state = dsp.statespace.move_states(key, y, sigma**-2, prior, state)
        return state, (beta, state.mu)

    return jax.lax.scan(sweep, prior.init(y), jax.random.split(key, draws))[1]


@pytest.mark.ci
@pytest.mark.unoptimised
@pytest.mark.parametrize("unit", [1.0, 1e12])
def test_it_mixes_and_agrees_with_a_trend_filter(unit):
    y = dsp.datasets.nile().to_numpy()
    prior, keys = dsp.DynamicHorseshoe(scale=125 * unit), jax.random.split(KEY, 4)
    beta, mu = jax.lax.map(lambda key: chain(unit * y, 125.0 * unit, prior, key), keys)
    rhat, ess = rhat_and_ess(np.asarray(mu[:, 200:]))
    assert rhat < 1.05 and ess > 100
    model = dsp.TrendFilter(y, order=1, noise=dsp.Gaussian(sigma=125))
    ours = dsp.run(model, KEY, draws=4000, warmup=200, keep=["beta"])[1]["beta"]
    assert np.abs((beta[:, 200:].mean((0, 1)) / unit - ours.mean(0)) / ours.std(0)).max() < 0.15


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"X": np.ones((T, 2))}, ValueError, r"prior.init\(jnp.ones\(\(10, 2\)\)\)"),
        ({"state": {}}, TypeError, "must come from prior.init"),
        ({"prior": dsp.DynamicHorseshoe}, TypeError, "prior"),
        ({"precisions": -1.0}, ValueError, "not negative"),
    ],
)
def test_bad_input_is_named(change, error, message):
    y = np.arange(float(T))
    arguments = {"y": y, "precisions": 1.0, "prior": DYNAMIC, "state": DYNAMIC.init(y)} | change
    with pytest.raises(error, match=message):
        dsp.statespace.move_states(KEY, **arguments)

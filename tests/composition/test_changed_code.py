"""A run computes what the user's code says now, and not what it said when it was first compiled."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dspjax as dsp
from tests.fits import fit_of

KEY, SHORT = jax.random.key(0), {"chains": 2, "draws": 300, "warmup": 0, "thin": 1}


class Normal:
    """A step whose mean is an attribute."""

    def __init__(self, mean):
        self.mean = mean

    def __call__(self, state, key):
        return {"x": self.mean + jax.random.normal(key)}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def init(data, key):
    return {"x": 0.0}


DRAWS = {
    "run": lambda model: dsp.run(model, KEY, draws=300, warmup=0)[1]["x"],
    "sample": lambda model: dsp.sample(model, **SHORT).posterior["x"],
    "vectorized": lambda model: dsp.sample(model, vectorize=True, **SHORT).posterior["x"],
    "sample_many": lambda model: dsp.sample_many({"a": model}, **SHORT)["a"].posterior["x"],
}


@pytest.fixture
def compilations():
    found = []

    def listen(event, *_, **details):
        found.extend([details] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield found
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.parametrize("way", ["run", "sample", slow("vectorized"), slow("sample_many")])
def test_a_changed_attribute_is_read_and_an_unchanged_one_compiles_nothing(way, compilations):
    step = Normal(0.0)
    for step.mean, is_new in (1e12, True), (1e12 + 5, True), (1e12, False):  # alike to 11 digits
        compilations.clear()
        draws = np.asarray(DRAWS[way](dsp.Gibbs(init, [step])))
        assert abs(np.mean(draws - step.mean)) < 4.5 / np.sqrt(draws.size)
        assert bool(compilations) == is_new


@pytest.mark.parametrize("way", ["run", slow("sample")])
def test_so_is_a_change_to_what_is_recorded(way):
    step, options = Normal(0.0), types.SimpleNamespace()

    def record(state):
        return {"x": state["x"] + jnp.zeros(options.size)}

    for options.size in (1, 2):
        assert DRAWS[way](dsp.Gibbs(init, [step], record=record)).shape[-1] == options.size


def test_so_is_a_value_that_a_callback_encloses():
    options = types.SimpleNamespace()

    def step(state, key):
        value = np.float64(options.value)
        return {"x": jax.pure_callback(lambda: value, state["x"])}

    for options.value in (1.0, 2.0):
        assert DRAWS["run"](dsp.Gibbs(init, [step]))[0] == options.value


def test_so_is_an_attribute_that_is_being_traced():
    step = Normal(0.0)

    def chain(mean):
        step.mean = mean
        return DRAWS["run"](dsp.Gibbs(init, [step])).mean()

    for means in jnp.array([0.0, 5.0]), jnp.array([10.0, 20.0]):
        np.testing.assert_allclose(jax.vmap(chain)(means), means, atol=4.5 / np.sqrt(300))


@pytest.mark.slow
def test_a_model_built_by_sample_many_leaves_no_program_under_an_earlier_value():
    step = Normal(0.0)

    def builder(mean):
        return lambda: setattr(step, "mean", mean) or dsp.Gibbs(init, [step])

    dsp.sample_many({"a": builder(5.0), "b": builder(-5.0)}, **SHORT)
    assert DRAWS["sample"](builder(5.0)()).mean() > 4


@pytest.mark.slow
@pytest.mark.parametrize("way", ["run", "sample"])
@pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")
def test_a_step_among_a_models_own_is_read_again(way):
    normal = Normal(0.0)

    def step(state, key):
        return state.with_extra(**normal(state, key))

    base = dsp.TrendFilter(np.arange(6.0) % 4, order=1, kernel="gibbs").with_variables(x=0.0)
    for normal.mean in (0.0, 5.0):
        draws = DRAWS[way](base.with_steps([dsp.steps.draw_noise, step]))
        assert abs(draws.mean() - normal.mean) < 4.5 / np.sqrt(draws.size)


def test_the_joint_test_sees_the_present_step():
    step = Normal(0.0)
    model, options = dsp.Gibbs(init, [step]), {"replicates": 500, "rounds": 1}
    for step.mean in (0.0, 1.0):
        simulate = {"simulate": lambda key: {"x": jax.random.normal(key)}}
        assert dsp.joint_distribution_test(model, KEY, **simulate, **options).passed != step.mean


@pytest.mark.parametrize(
    ("first", "options"),
    [
        ({"x": 1.0}, {}),
        ({"x": np.zeros(3)}, {}),
        ({"x": np.array(2)}, {}),
        ({"x": np.array(True)}, {}),
        ({"x": 1.0, "free": 0.0}, {}),
        ({"x": np.zeros(3), "free": 0.0}, {}),
        ({"x": 1.0}, {"chains": 64, "draws": 2, "vectorize": True}),
    ],
    ids=["real", "zeros", "whole", "boolean", "one of two", "zeros of two", "many short chains"],
)
def test_a_sampler_whose_step_rejects_every_proposal_has_not_converged(first, options):
    def step(state, key):
        draw = jax.random.normal(key)
        free = {"free": draw} if "free" in state else {}
        return free | {"x": jnp.where(draw > 99, jnp.zeros_like(state["x"]), state["x"])}

    with pytest.warns(dsp.ConvergenceWarning, match="x never moved"):
        fit = dsp.sample(dsp.Gibbs(lambda data, key: first, [step]), **SHORT | options)
    assert "The fit converged" not in dsp.summary(fit)


@pytest.mark.filterwarnings("error::dspjax.ConvergenceWarning")
def test_but_a_prior_may_hold_its_parameters_fixed():
    prior = dsp.DynamicHorseshoe(mu=-1.0, phi=0.5)

    def step(state, key):
        own = state["prior"]
        h = jax.random.normal(key, own.h.shape)
        return {"prior": own.replace(h=h, mu=1 * own.mu, phi=1 * own.phi)}

    model = dsp.Gibbs(lambda data, key: {"prior": prior.init(np.ones(3))}, [step])
    assert set(dsp.sample(model, **SHORT).posterior) == {"prior_h", "prior_mu", "prior_phi"}


def test_a_forecast_reads_the_present_attribute_of_a_users_noise():
    class Wider(dsp.Gaussian):
        def draw(self, state, signal, key):
            return self.factor * super().draw(state, signal, key)

    model = dsp.TrendFilter(np.arange(6.0) % 4, order=1, prior=dsp.Horseshoe(), noise=Wider())
    fit = fit_of(model, shape=(2, 2000), beta=model.centre, h=-50.0, mu=-50.0, sigma=1.0)
    for Wider.factor in (1.0, 3.0):
        future = dsp.forecast(fit, horizon=1, model=model)["y"]
        assert float(future.std()) == pytest.approx(Wider.factor, rel=4.5 / np.sqrt(8000))


@pytest.mark.slow
@pytest.mark.parametrize("way", ["update", "move_states", "run"])
def test_so_does_each_use_of_a_users_prior(way):
    class Pinned(dsp.DynamicHorseshoe):
        def draw_mu_given(self, state, key, log_likelihood):
            return state.replace(mu=jnp.full_like(state.mu, self.value))

    y, prior = np.arange(6.0) % 4, Pinned(phi=0.5)
    model = dsp.TrendFilter(y, order=1, prior=prior, kernel="gibbs")
    model = model.with_steps([dsp.steps.draw_precisions, dsp.steps.draw_mu])
    state = {
        "update": lambda: prior.draw_mu(prior.init(y), KEY),
        "move_states": lambda: dsp.statespace.move_states(KEY, y, 1.0, prior, prior.init(y))[2],
        "run": lambda: dsp.run(model, KEY, draws=1, warmup=0)[0].prior,
    }[way]
    for Pinned.value in (-1.0, -2.0):
        assert state().mu == Pinned.value

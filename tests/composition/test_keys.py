"""The user's code gets keys that all of JAX accepts, and ours keeps the fast ones."""

import functools
import inspect

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest

import dspjax as dsp
from dspjax.mcmc.protocol import Sampler
from dspjax.ownership import key_for
from dspjax.pytree import Frozen
from dspjax.random.keys import fast_key

KEY = jax.random.key(0)
Y = np.arange(8.0) ** 2


def count(key):
    return jax.random.poisson(key, 3.0).astype(float)


def counting(state, key):
    return state | {"a": count(key)}


class Counting:
    def __call__(self, state, key):
        return counting(state, key)

    method = __call__


@functools.wraps(dsp.steps.draw_h)
def disguised(state, key):
    return counting(state, key)


@pytest.mark.parametrize(
    "step",
    [
        counting,
        disguised,
        Counting(),
        Counting().method,
        jax.jit(counting),
        functools.partial(counting),
        dsp.compose(counting),
    ],
)
def test_any_kind_of_step_draws_from_the_poisson_distribution(step):
    draws = jax.vmap(lambda key: dsp.compose(step)({}, key)["a"])(jax.random.split(KEY, 4000))
    assert (draws.mean(), draws.var()) == pytest.approx((3, 3), rel=0.1)


def test_every_sampler_of_jax_works_in_a_step():
    given = {"p": 0.5, "n": 3, "a": 2, "minval": 0, "maxval": 3, "shape": (), "cov": jnp.eye(2)}
    vectors = {"alpha", "logits", "x", "multinomial p", "multivariate_normal mean"}
    called = []

    def step(state, key):
        for name, sampler in inspect.getmembers(jax.random, inspect.isfunction):
            first, *rest = [*inspect.signature(sampler).parameters.values(), None]
            if first is not None and first.name == "key":
                needed = [p.name for p in rest if p is not None and p.default is p.empty]
                sampler(
                    key,
                    *(
                        jnp.full(2, 0.5) if {p, f"{name} {p}"} & vectors else given.get(p, 2)
                        for p in needed
                    ),
                )
                called.append(name)
        return state

    jax.eval_shape(dsp.compose(step), {}, KEY)
    assert {"poisson", "gamma", "binomial", "normal"} < set(called)


def test_kernels_of_blackjax_and_numpyro_work_in_a_step():
    def proposal(key, position):
        return {"a": count(key) - count(jax.random.fold_in(key, 1))}

    def hmc(state, key):
        kernel = numpyro.infer.HMC(potential_fn=lambda a: a**2 / 2, adapt_step_size=False)
        own = kernel.init(key, 0, state["b"], (), {})
        return state | {"b": kernel.sample(own, (), {}).z, "c": count(own.rng_key)}

    walk = dsp.blackjax_step(
        blackjax.additive_step_random_walk,
        lambda state: -(state["a"] ** 2) / 200,
        variables="a",
        repeats=5,
        random_step=proposal,
    )
    start = dict.fromkeys("abc", jnp.array(0.25))
    end = jax.jit(dsp.compose(walk, hmc))(start, KEY)
    assert all(np.isfinite(end[name]) and end[name] != 0.25 for name in start)


class Mixin:
    def mixed_in(self, key):
        return count(key)


class Part(Mixin, Frozen):
    def plain(self, key):
        return count(key)

    __call__ = plain
    jitted = jax.jit(plain)
    partial_method = functools.partialmethod(plain)
    partial = functools.partial(count)
    static = staticmethod(count)
    of_class = classmethod(plain)


class Child(Part):
    pass


@pytest.mark.parametrize(
    "name",
    ["plain", "__call__", "jitted", "partial_method", "partial", "static", "of_class", "mixed_in"],
)
def test_any_kind_of_method_gets_a_standard_key(name):
    method, key = getattr(Child(), name), fast_key(KEY)
    assert method(key) == method(key=key) == count(key_for(count, key))


def test_the_methods_of_a_users_prior_noise_and_model_get_standard_keys():
    called = set()

    def checked(base, *names):
        def override(name):
            def method(self, *args, **kwargs):
                for arg in args:
                    if isinstance(arg, jax.Array) and "key" in str(arg.dtype):
                        called.add((base, name, count(arg).shape))
                return getattr(base, name)(self, *args, **kwargs)

            return method

        return type("Own", (base,), {"__module__": __name__} | {n: override(n) for n in names})

    prior = checked(dsp.Horseshoe, "draw_h", "simulate_h")()
    noise = checked(dsp.Gaussian, "update", "draw", "simulate")(precision_prior=(3, 1))
    model = checked(dsp.TrendFilter, "init", "step", "record", "sweep")(
        Y, prior=prior, noise=noise, kernel="gibbs"
    )
    jax.eval_shape(lambda: (dsp.run(model, KEY, draws=1, warmup=0), model.simulate(KEY)))
    assert len(called) == 9


class OwnModel(Sampler):
    custom_steps = (counting,)

    def init(self, key):
        return {"a": count(key)}

    def step(self, state, key):
        return counting(state, key)

    def record(self, state, key):
        return state | {"b": count(key)}

    simulate, redraw_data = init, step


def test_a_model_of_the_users_own_gets_standard_keys():
    draws = dsp.run(OwnModel(), KEY, draws=4000, warmup=0)[1]
    assert (draws["a"].mean(), draws["b"].var()) == pytest.approx((3, 3), rel=0.1)
    algorithm = dsp.as_sampling_algorithm(OwnModel())
    assert set(jax.eval_shape(lambda: algorithm.step(KEY, algorithm.init({}, KEY)))[1]) == {*"ab"}
    assert dsp.joint_distribution_test(OwnModel(), KEY)
    assert dsp.joint_distribution_test(
        lambda key: {"a": count(key)}, KEY, step=counting, redraw_data=counting
    )


def test_our_own_steps_keep_the_fast_key():
    model, key = dsp.TrendFilter(Y), fast_key(KEY)
    ours = type("Step", (), {"__module__": "dspjax.steps", "__call__": dsp.steps.draw_h})
    subclass = type("Own", (dsp.TrendFilter,), {"__module__": __name__})(Y)
    steps = *model.steps, model.step, subclass.step, dsp.compose(counting), ours()
    for step in (*steps, functools.partial(dsp.steps.draw_h), jax.jit(dsp.steps.draw_h)):
        assert key_for(step, key) is key
    assert "threefry" not in str(jax.make_jaxpr(model.step)(jax.eval_shape(model.init, key), key))

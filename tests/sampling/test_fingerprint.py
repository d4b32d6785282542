import subprocess

import h5netcdf
import numpy as np
import pytest

import dspjax as dsp
from dspjax.pytree import Frozen
from dspjax.sampling.fingerprint import fingerprint, fingerprints
from tests.formats.cases import CASES, FLOW, X
from tests.mcmc.toy import Toy, Y, draw_beta, draw_mu
from tests.sampling.helpers import python

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.posterior.convergence.ConvergenceWarning")

PROGRAM = '''
import argparse, dataclasses, functools, logging, time
import blackjax, jax, jax.numpy as jnp, numpy as np
import dspjax as dsp

GLOBAL, TABLE, LOG, CALLS = 1.01, np.array([1.02]), [], 0
options = argparse.Namespace(sd=1.03, draws=100)
logger = logging.getLogger("step")

@jax.jit
def helper(x, default=1.04):
    """A docstring."""
    return jnp.sin(x) * 1.05

def recursive(n):
    return 1.06 if n == 0 else recursive(n - 1)

def make(enclosed):
    def step(state, key):
        global CALLS
        CALLS += 1
        LOG.append(time.time())
        logger.debug("in a step")
        assert "a" in {"a", "b", "c"} and model.order
        parts = [helper(GLOBAL) * enclosed * TABLE[0] * options.sd for _ in range(2)]
        return state.with_extra(a=sum(parts) * recursive(2) + jax.random.normal(key))
    return step

def scaled(state, key, *, by):
    return state

class Callable:
    def __init__(self, size):
        self.size = size
    def __call__(self, state, key):
        return state.with_extra(a=self.size * 1.07)

class Mixin:
    def log_scale(self, state):
        return super().log_scale(state) * 1.08

class Noise(Mixin, dsp.Gaussian):
    constant = 1.09
    field: float = 1.10
    @property
    def twice(self):
        return 1.11
    @staticmethod
    def fixed():
        return 1.12

class Model(dsp.TrendFilter):
    def record(self, state, key):
        return super().record(state, key) | {"b": 1.13}

density = jax.vmap(lambda a: -a**2 * 1.14)
base = Model(np.arange(8.0) ** 2, noise=Noise()).with_variables(a=1.15)
model = base.with_steps([
    *base.steps, make(1.16), functools.partial(scaled, by=1.17), Callable(1.18),
    dsp.compose(dsp.steps.draw_h, jax.jit(lambda state, key: state.with_extra(a=1.19))),
    dsp.blackjax_step(blackjax.mala, lambda s: density(s.y).sum(), variables="a", step_size=1.20),
])
'''


def run(program):
    scope = {"__name__": "program"}
    exec(program, scope)
    return scope


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((f"1.{i:02}", "2.5") for i in range(1, 21)),
        ("jnp.sin", "jnp.cos"),
        ("* enclosed", "/ enclosed"),
        ("blackjax.mala", "blackjax.barker"),
        ("steps.draw_h", "steps.draw_mu"),
        ("Mixin, dsp.Gaussian", "Mixin, dsp.StudentT"),
    ],
)
def test_any_change_to_the_users_code_shows(old, new):
    assert PROGRAM.count(old) == 1
    assert fingerprints(run(PROGRAM)["model"]) != fingerprints(
        run(PROGRAM.replace(old, new))["model"]
    )


def test_comments_unread_options_and_running_the_code_do_not_show():
    before = fingerprints(run(PROGRAM)["model"])
    scope = run("# A comment.\n" + PROGRAM.replace("A docstring", "B").replace("=100", "=200"))
    scope["LOG"].append(0.0)
    scope["CALLS"] += scope["helper"](1.0)
    assert fingerprints(scope["model"]) == before


def test_it_is_the_same_in_another_process():
    script = f"{PROGRAM}\nfrom dspjax.sampling.fingerprint import *\nprint(fingerprints(model))"
    printed = subprocess.check_output(**python(script, PYTHONHASHSEED="1"))
    assert printed.strip() == str(fingerprints(run(PROGRAM)["model"]))


def test_every_change_to_the_call_or_the_model_shows():
    model = dsp.DynamicRegression(FLOW, X)
    first = model.components[0]
    others = [
        dsp.DynamicRegression(FLOW + 1, X),
        dsp.DynamicRegression(FLOW, X + 1),
        dsp.DynamicRegression(FLOW, X, static=["a"]),
        dsp.DynamicRegression(FLOW, X, prior=dsp.DynamicHorseshoe(phi=0.5)),
        dsp.DynamicRegression(FLOW, X, prior=dsp.DynamicHorseshoe(scale=0.5)),
        dsp.DynamicRegression(FLOW, X, noise=dsp.Outliers(noise=dsp.StudentT())),
        dsp.DynamicRegression(FLOW, X, noise=dsp.Outliers(noise=dsp.StudentT(df=4))),
        model.with_variables(a=0.0),
        model.with_variables(a=1.0),
        model.with_steps(model.steps[::-1]),
        model.with_steps(model.steps[1:]),
        model.replace(kernel="gibbs"),
        model.replace(response=-model.response),
        model.replace(noise=dsp.StudentT()),
        model.replace(noise=dsp.Gaussian(sigma=1.0)),
        model.replace(components=(first.replace(prior=dsp.DynamicShrinkage()),)),
        model.replace(components=(first.replace(prior=first.prior.replace(scale=0.5)),)),
    ]
    assert len({*map(fingerprint, [model, *others])}) == 1 + len(others)
    same = dsp.DynamicRegression(list(FLOW), X.reset_index(drop=True), noise=dsp.Gaussian())
    assert fingerprints(same) == {"fingerprint": fingerprint(model)}


def test_a_part_that_moves_or_gains_a_field_keeps_its_fingerprint():
    def part(module, **more):
        namespace = {"__module__": module, "__annotations__": dict.fromkeys(["a", *more], float)}
        return type("Part", (Frozen,), namespace | {"a": 0.0} | more)

    old, new = part("dspjax.old"), part("dspjax.new", b=1.0)
    parts = old(a=2.0), new(a=2.0), new(a=2.0, b=3.0)
    first, second, third = (fingerprint(Toy(Y).replace(sigma=each)) for each in parts)
    assert first == second != third


def test_the_fingerprints_of_format_2_do_not_change():
    """A fit with parts of the user's own has no recipe, so nothing else can identify its model."""
    assert {name: fingerprint(CASES[name].model())[:12] for name in ("default", "own")} == {
        "default": "666a2bbd3260",
        "own": "438c1ea19ff4",
    }


def test_a_checkpoint_is_refused_under_changed_code_unless_python_changed_too(tmp_path):
    def model(shift):
        def step(state, key):
            return state.replace(mu=draw_mu(state, key).mu + shift)

        return Toy(Y, steps=(draw_beta, step))

    path = tmp_path / "run.nc"
    fit = dsp.sample(model(0.0), draws=5, checkpoint=path)
    with pytest.raises(ValueError, match="of your own has changed"):
        dsp.sample(model(1.0), draws=9, checkpoint=path)
    with pytest.raises(ValueError, match="of your own has changed"):
        dsp.sample(fit, model=model(1.0))
    with h5netcdf.File(path, "a") as file:
        file.attrs["code_fingerprint"] = "cpython-310 0"
    with pytest.warns(match="another version of Python"):
        longer = dsp.sample(model(0.0), draws=9, checkpoint=path)
    np.testing.assert_array_equal(longer.posterior["mu"][:, :5], fit.posterior["mu"])

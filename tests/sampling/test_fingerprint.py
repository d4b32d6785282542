import subprocess
import sys
import warnings
from types import ModuleType
from unittest import mock

import jax
import numpy as np
import pytest

import dspjax as dsp
from dspjax.pytree import Frozen
from dspjax.sampling import fingerprint as tracing
from dspjax.sampling.fingerprint import fingerprint, identify
from dspjax.sampling.settings import Settings
from tests.formats import cases_2
from tests.formats.cases import CASES, FLOW, X
from tests.mcmc.toy import Toy, Y, draw_beta, draw_mu
from tests.sampling.helpers import python

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.posterior.convergence.ConvergenceWarning")

PROGRAM = '''
import argparse, functools, logging, time, types
import blackjax, jax, jax.numpy as jnp, numpy as np
import dspjax as dsp
from dspjax.variables import Variable

GLOBAL, TABLE, LOG, CALLS = 1.01, np.array([1.02]), [], 0
options = argparse.Namespace(sd=1.03, draws=100)
logger = logging.getLogger("step")
settings = types.ModuleType("settings")
settings.A, settings.B, settings.LONG = 1.21, 1.22, np.r_[np.zeros(2000), 1.23, np.zeros(2000)]

@jax.jit
def helper(x, default=1.04):
    """A docstring."""
    return jnp.sin(x) * 1.05 + default + jnp.dot(x + settings.LONG, settings.LONG)

def read(module):
    return module.A

def recursive(n):
    return 1.06 if n == 0 else recursive(n - 1)

def make(enclosed):
    def step(state, key):
        global CALLS
        CALLS += 1
        LOG.append(time.time())
        logger.debug("in a step")
        assert "a" in {"a", "b", "c"} and model.kernel
        parts = [helper(GLOBAL) * enclosed * TABLE[0] * options.sd for _ in range(2)]
        noise, drawn = state.model.noise, jnp.clip(jax.random.normal(key), min=0.5)
        parts += [read(settings), getattr(settings, "B"), noise.twice, noise.fixed()]
        parts += [noise.constant, noise.field, noise.log_scale(state.noise)]
        return state.with_extra(a=sum(parts) * recursive(2) + drawn)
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
    def standardised(self, scale):
        return super().standardised(scale).replace(field=self.field * 1.24)
    @property
    def twice(self):
        return 1.11
    @staticmethod
    def fixed():
        return 1.12

class Model(dsp.TrendFilter):
    def record(self, state, key):
        return super().record(state, key) | {"b": 1.13}
    @property
    def variables(self):
        return super().variables | {"b": Variable(scale=1.25)}

density = jax.vmap(lambda a: -a**2 * 1.14)
base = Model(np.arange(8.0) ** 2, noise=Noise(), kernel="gibbs").with_variables(a=1.15)
model = base.with_steps([
    make(1.16), functools.partial(scaled, by=1.17), Callable(1.18),
    dsp.compose(dsp.steps.draw_noise, jax.jit(lambda state, key: state.with_extra(a=1.19))),
    dsp.blackjax_step(blackjax.mala, lambda s: density(s.y).sum(), variables="a", step_size=1.20),
])
'''


def fingerprints(model):
    return identify(model, Settings())[0]


def run(program):
    scope = {"__name__": "program"}
    exec(program, scope)
    return scope


@pytest.fixture(scope="module")
def unchanged():
    return fingerprints(run(PROGRAM)["model"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((f"1.{i:02}", "2.5") for i in range(1, 26)),
        ("min=0.5", "max=0.5"),
        ("jnp.sin", "jnp.cos"),
        ("* enclosed", "/ enclosed"),
        ("blackjax.mala", "blackjax.barker"),
        ("steps.draw_noise", "steps.draw_states"),
        ("Mixin, dsp.Gaussian", "Mixin, dsp.StudentT"),
    ],
)
def test_any_change_to_the_users_code_shows(old, new, unchanged):
    assert PROGRAM.count(old) == 1
    assert fingerprints(run(PROGRAM.replace(old, new))["model"]) != unchanged


def test_comments_unread_options_and_running_the_code_do_not_show(unchanged):
    scope = run("# A comment.\n" + PROGRAM.replace("A docstring", "B").replace("=100", "=200"))
    scope["LOG"].append(0.0)
    scope["CALLS"] += float(scope["helper"](1.0))
    assert fingerprints(scope["model"]) == unchanged


def test_it_is_the_same_in_another_process(unchanged):
    script = f"""{PROGRAM}
from tests.formats.cases_2 import CASES
from tests.sampling.test_fingerprint import fingerprints
jax.config.update("jax_enable_x64", True)
print([fingerprints(CASES["own-term"].model()), fingerprints(model)])
"""
    printed = subprocess.check_output(**python(script, PYTHONHASHSEED="1"))
    assert printed.strip() == str([fingerprints(cases_2.CASES["own-term"].model()), unchanged])


def test_a_model_with_no_code_of_the_users_is_not_traced(monkeypatch):
    monkeypatch.delattr(tracing, "trace_of")
    model = dsp.TrendFilter(FLOW)
    assert list(fingerprints(model.with_steps(model.steps[::-1]))) == ["fingerprint"]


def test_models_of_one_form_share_a_trace_only_when_asked():
    traces = []

    def step(state, key):
        traces.append(key)
        return state

    first, second = Toy(Y, steps=(step,)), Toy(Y + 1, steps=(step,))
    with tracing.sharing_traces():
        shared = [fingerprints(first), fingerprints(second)]
    assert len(traces) == 1
    assert [fingerprints(first), fingerprints(second)] == shared
    assert len(traces) == 3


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
    """A fit with parts of the user's own holds no model, so nothing else can identify its model."""
    assert {name: fingerprint(CASES[name].model())[:12] for name in ("default", "own")} == {
        "default": "666a2bbd3260",
        "own": "438c1ea19ff4",
    }


def test_a_checkpoint_is_refused_under_changed_code_unless_the_software_changed_too(
    tmp_path, monkeypatch
):
    def shift(module):
        return module.SHIFT

    def step(state, key):
        return state.replace(mu=draw_mu(state, key).mu + shift(sys.modules["constants"]))

    constants, model = ModuleType("constants"), Toy(Y, steps=(draw_beta, step))
    monkeypatch.setitem(sys.modules, "constants", constants)
    path, constants.SHIFT = tmp_path / "run.nc", 0.0
    fit = dsp.sample(model, draws=5, checkpoint=path)
    constants.SHIFT = 1.0
    with pytest.raises(ValueError, match="of your own has changed"):
        dsp.sample(model, draws=9, checkpoint=path)
    with pytest.raises(ValueError, match="of your own has changed"):
        dsp.sample(fit, model=model)

    for change in {"_software": lambda: "an upgrade"}, {"platform": lambda: "gpu"}:
        with mock.patch.multiple(tracing, **change):
            constants.SHIFT = 1.0  # as if JAX or dspjax traced the same step otherwise
            with pytest.warns(match="cannot be compared"):
                longer = dsp.sample(fit, draws=4, model=model)
            np.testing.assert_array_equal(longer.posterior["mu"][:, :5], fit.posterior["mu"])
            constants.SHIFT = 0.0
            with warnings.catch_warnings():
                warnings.filterwarnings("error", message=".*cannot be compared")
                dsp.sample(fit, draws=4, model=model)


def test_a_callback_cannot_be_compared_and_says_so():
    def step(state, key):
        return state.replace(mu=jax.pure_callback(np.negative, state.mu, state.mu))

    model = Toy(Y, steps=(draw_beta, step))
    fit = dsp.sample(model, chains=1, draws=2)
    with pytest.warns(match="has a callback"):
        dsp.sample(fit, draws=2, model=model)

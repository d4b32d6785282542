"""The proposal that flips a stretch of a gate, alone and many times over."""

import jax
import jax.numpy as jnp
import numpy as np

import dspjax as dsp
from dspjax.adaptation import Tuning
from dspjax.filters.filters import Filters
from dspjax.filters.path import PathProblem
from dspjax.filters.switching import run_switches
from dspjax.moves.gates import Gating, gated, toggle
from dspjax.moves.metropolis import Metropolis
from dspjax.moves.target import Position, path_target
from tests.joint import joint_test

T, RATES, PRIOR = 8, np.array([0.2, 0.35]), dsp.DynamicHorseshoe(phi=0.5, mu=-3.0, bound=5.0)
PRECISIONS = np.where(np.arange(T) == 3, 0, 9.0)


def simulate(key):
    keys = jax.random.split(key, 5)
    prior, marks = PRIOR.simulate(keys[0], T), jax.random.uniform(keys[1], (T,))
    on = jnp.append(marks[0] < 0.5, run_switches(marks[1:], marks[0] < 0.5, RATES))
    omega = prior.variances**0.5 * jax.random.normal(keys[2], (T,))
    y = on * (jax.random.normal(keys[3]) + omega.cumsum()) + jax.random.normal(keys[4], (T,)) / 3
    return y * (PRECISIONS > 0), Position((prior,), on=on)


def step(state, key):
    y, position = state
    arrays = {"precisions": PRECISIONS, "variances": y, "initial_variances": np.ones(1)}
    data = PathProblem(values=y, **arrays, order=1)
    gating = Gating(position.on, RATES, np.True_)
    target = gated(path_target(data, PRIOR, Filters()), data, gating)
    return y, Metropolis((toggle,) * 10)(key, target, position, Tuning.start())[0]


def statistics(state):
    y, position = state
    on, h = position.on, position.priors[0].h
    return {"on": on, "switches": jnp.sum(on[1:] != on[:-1]), "h": h, "y where on": on * y**2}


def test_joint_distribution():
    assert (result := joint_test(simulate, step=step, statistics=statistics)), result

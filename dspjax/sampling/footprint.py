"""Estimates the memory that one sweep needs for its temporary arrays, without compiling it.

A sweep is one MCMC iteration. The state's size does not tell: a draw of p paths by a parallel scan
holds a p by p matrix for each time.
"""

import collections
import math

import jax
import numpy as np
from jax.extend.core import Jaxpr, Var, jaxprs_in_params

from dspjax.mcmc.chains import key_of, size_in_bytes
from dspjax.mcmc.loop import SWEEPS, stream
from dspjax.mcmc.protocol import Sampler, State
from dspjax.programs import BoundedJit

_MARGIN = 8
"""A factor for the several copies of the p by p matrices that a sweep holds."""


def sweep_ceiling(state: State) -> int:
    """Return a cheap upper bound in bytes, as if each time had a matrix as wide as its state."""
    leaves = jax.tree.leaves(state)
    length = max((size for leaf in leaves for size in leaf.shape), default=1)
    width = math.ceil(sum(leaf.size for leaf in leaves) / max(length, 1))
    return _MARGIN * width * size_in_bytes(state)


def sweep_bytes(model: Sampler, state: State) -> int:
    """Estimate the bytes from a trace of the sweep. XLA allocates within a factor of 1.5 of it."""
    traced = _sweep.trace(model, state, np.zeros(2, np.uint32))
    return _peak_bytes(getattr(traced.jaxpr, "jaxpr", traced.jaxpr))


@BoundedJit
def _sweep(model: Sampler, state: State, seed: jax.Array) -> State:
    return model.step(state, stream(key_of(seed), SWEEPS))


def _peak_bytes(jaxpr: Jaxpr) -> int:
    """Return the most bytes that are alive at once, if each value is freed after its last use."""
    last_use = {id(var): i for i, equation in enumerate(jaxpr.eqns) for var in equation.invars}
    last_use |= {id(var): len(jaxpr.eqns) for var in jaxpr.outvars}
    freed: dict[int, int] = collections.defaultdict(int)
    alive = most = 0
    for i, equation in enumerate(jaxpr.eqns):
        made = sum(map(_size, equation.outvars))
        inside = map(_peak_bytes, jaxprs_in_params(equation.params))
        most = max(most, alive + max([made, *inside]))
        for var in equation.outvars:
            freed[last_use.get(id(var), i)] += _size(var)
        alive += made - freed[i]
    return most


def _size(var: Var) -> int:
    return size_in_bytes(var.aval) if hasattr(var.aval, "dtype") else 0

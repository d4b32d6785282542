"""The bytes that one sweep needs for its temporaries, for any model and without compiling.

The state's size does not tell: a parallel draw of p paths holds a p by p matrix for each time.
"""

import collections
import math
from typing import Any

import jax
import numpy as np

from dspjax.mcmc.chains import size_in_bytes
from dspjax.mcmc.loop import SWEEPS, stream
from dspjax.mcmc.protocol import Model, State
from dspjax.programs import BoundedJit

_MARGIN = 8
"""Room for the several copies of such matrices that a sweep holds."""
_STATES_IN_A_SWEEP = 3
"""A rough size for a sweep that cannot be read."""


def sweep_ceiling(state: State) -> int:
    """At no cost, and far too high: as if each time had a matrix as wide as its whole state."""
    leaves = jax.tree.leaves(state)
    length = max((size for leaf in leaves for size in leaf.shape), default=1)
    width = math.ceil(sum(leaf.size for leaf in leaves) / max(length, 1))
    return _MARGIN * width * size_in_bytes(state)


def sweep_bytes(model: Model, state: State) -> int:
    """From the traced sweep, which takes seconds. XLA's own plan is within a factor of 1.5."""
    traced = _sweep.trace(model, state, np.zeros(2, np.uint32))
    try:
        return _peak(getattr(traced.jaxpr, "jaxpr", traced.jaxpr))
    except (ImportError, AttributeError, TypeError):  # a JAX whose jaxprs are not known
        return _STATES_IN_A_SWEEP * size_in_bytes(state)


@BoundedJit
def _sweep(model: Model, state: State, seed: jax.Array) -> State:
    return model.step(state, stream(jax.random.wrap_key_data(seed, impl="threefry2x32"), SWEEPS))


def _peak(jaxpr: Any) -> int:
    """The most bytes alive at once, if each value is freed after its last use."""
    from jax.extend.core import jaxprs_in_params

    last_use = {id(var): i for i, equation in enumerate(jaxpr.eqns) for var in equation.invars}
    last_use |= {id(var): len(jaxpr.eqns) for var in jaxpr.outvars}
    freed: dict[int, int] = collections.defaultdict(int)
    alive = most = 0
    for i, equation in enumerate(jaxpr.eqns):
        made = sum(map(_size, equation.outvars))
        most = max(most, alive + max([made, *map(_peak, jaxprs_in_params(equation.params))]))
        for var in equation.outvars:
            freed[last_use.get(id(var), i)] += _size(var)
        alive += made - freed[i]
    return most


def _size(var: Any) -> int:
    return size_in_bytes(var.aval) if hasattr(var.aval, "dtype") else 0

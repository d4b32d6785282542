"""What a draw keeps of a row or a layer of a panel, whose whole states would take too much room.

A row is the sum of one series' own terms, and a layer is a sum of common ones. The "ends" of either
are its parameters and its last states, from which a forecast continues. Its largest shocks
(innovations, less any normal "background" of constant variance) are kept too, to find changepoints.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from dspjax.models.base import Recorded
from dspjax.models.sweep import start
from dspjax.models.sweep.state import State, TermSum
from dspjax.noise.offset import Offset
from dspjax.terms.paths import Paths
from dspjax.variables import Variable


def record(state: State, name: str, count: int) -> Recorded:
    """Return the ends of a row or a layer as one vector, and each term's `count` largest shocks.

    The vector's name starts with `name`. The shocks and their times have the shape (kind, count).
    """
    found = {f"{name}_ends": ravel_pytree(_ends(state))[0]}
    for term, own in zip(state.model.components, state.components, strict=True):
        if own.prior is not None and not term.is_error:
            recorded = term.record(own)
            shocks = recorded.get("shock", own.omega).reshape(len(state.y), -1).T
            times = jax.lax.top_k(jnp.abs(shocks), count)[1]
            background = recorded.get("background", jnp.zeros(len(shocks)))
            found |= {
                f"{term.prefix}shock": jnp.take_along_axis(shocks, times, axis=1),
                f"{term.prefix}shock_time": times,
                f"{term.prefix}shock_background": background.ravel(),
            }
    return found


def variables(model: TermSum, name: str, axis: str) -> dict[str, Variable]:
    """Describe what `record` returns, for rows or layers that are stacked along this `axis`."""
    found: dict[str, tuple[str, ...]] = {f"{name}_ends": (axis, f"{name}_end")}
    for term in model.components:
        dims = axis, f"{term.prefix}shock_kind"
        found[f"{term.prefix}shock"] = found[f"{term.prefix}shock_time"] = (*dims, "rank")
        found[f"{term.prefix}shock_background"] = dims
    return {name: Variable(dims, group="sample_stats") for name, dims in found.items()}


def forecast(model: TermSum, last: Array, key: Array) -> State:
    """Simulate a row or a layer of future times, onward from the vector from `record`."""
    shapes = jax.eval_shape(lambda own: _ends(start.init(own, key)), model)
    unravel = ravel_pytree(jax.tree.map(jnp.zeros_like, shapes))[1]
    return start.forecast(model, unravel(last), key)


def _ends(state: State) -> Recorded:
    """Record the terms and a row's noise, and cut each path to the times that a forecast reads."""
    found: Recorded = {}

    def keep(prefix: str, recorded: Recorded, variables: dict[str, Variable], count: int) -> None:
        last = np.maximum(np.arange(-count, 0) + len(state.y), 0)
        for name in recorded.keys() - {"shock", "outlier"}:
            is_path = variables[name].dims[:1] == ("time",)
            found[prefix + name] = recorded[name][last] if is_path else recorded[name]

    for term, own in zip(state.model.components, state.components, strict=True):
        count = term.order if isinstance(term, Paths) else 1
        keep(term.prefix, term.record(own), term.variables, count)
    if isinstance(state.model.noise, Offset):
        noise = state.model.noise.noise
        keep("", noise.record(state.noise), noise.variables("time", 1.0), 1)
    return found

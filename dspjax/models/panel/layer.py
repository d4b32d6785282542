"""A sum of changing terms within a panel: those of one series, or some that all of them share."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from dspjax.models.base import Recorded
from dspjax.models.building import calibrated
from dspjax.models.sweep import start
from dspjax.models.sweep.state import State, TermSum
from dspjax.noise.base import Noise
from dspjax.noise.offset import Offset
from dspjax.pytree import Frozen, static
from dspjax.statespace.system import Block, Draw
from dspjax.terms.base import Term
from dspjax.terms.paths import Paths
from dspjax.terms.samplers import TermSampler, sampler_of
from dspjax.terms.state import TermState
from dspjax.variables import Numbers, Variable


def layer_of(
    y: np.ndarray, terms: Sequence[Term], noise: Noise, typical_change: float, gross_change: float
) -> TermSum:
    """Build a sum of terms on the panel's standardised scale, with priors in these two units.

    Its filters are sequential even on an accelerator, where the series run side by side.
    """
    components = tuple(calibrated(term, typical_change, gross_change) for term in terms)
    return TermSum(response=y, components=components, noise=noise, scan="sequential")


def beside(layer: TermSum, others: Sequence[Term]) -> TermSum:
    """Return a layer with more terms after its own."""
    return layer.replace(components=(*layer.components, *others))


def ends(state: State) -> Array:
    """Return all that a forecast of a layer goes on from, as one vector."""
    return ravel_pytree(_ends(state))[0]


def forecast(layer: TermSum, last: Array, key: Array) -> State:
    """Simulate a layer of future times, onward from a vector that `ends` has returned."""
    shapes = jax.eval_shape(lambda own: _ends(start.init(own, key)), layer)
    unravel = ravel_pytree(jax.tree.map(jnp.zeros_like, shapes))[1]
    return start.forecast(layer, unravel(last), key)


def largest_shocks(state: State, count: int) -> Recorded:
    """Return the `count` largest shocks of each term and kind, with their times."""
    found: Recorded = {}
    for term, own in zip(state.model.components, state.components, strict=True):
        if own.prior is not None and not term.is_error:
            recorded = term.record(own)
            shocks = recorded.get("shock", own.omega).reshape(len(state.y), -1).T
            times = jax.lax.top_k(jnp.abs(shocks), count)[1]
            background = recorded.get("background", jnp.zeros(len(shocks)))
            found |= {
                f"{term.prefix}shock": jnp.take_along_axis(shocks, times, axis=1),
                f"{term.prefix}shock_time": times,
                f"{term.prefix}shock_background": background.reshape(-1),
            }
    return found


def _ends(state: State) -> Recorded:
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


class Given(Term):
    """A block that the rest of the panel sets, and that has nothing to learn but its states."""

    whole: Block
    like: Term | None = None
    """A term whose loadings and transition it has. Built anew, their zeros cost nothing."""
    weight: Numbers | None = None
    """A factor on those loadings."""

    def block(self, values: dict[str, Array]) -> Block:
        if self.like is None:
            return self.whole
        block, whole = self.like.block(self.like.held or {}), self.whole
        loadings = block.loadings if self.weight is None else self.weight * block.loadings
        own = {"variances": whole.variances, "initial_root": whole.initial_root, "columns": None}
        return block.replace(loadings=loadings, column_variances=1.0, **own)

    @property
    def is_error(self) -> bool:  # type: ignore[override]
        return self.like is not None and self.like.is_error


@sampler_of.register(Given)
class _GivenSampler(TermSampler[Given]):
    def with_draw(self, state: TermState, draw: Draw, key: Array) -> TermState:
        """Keep the innovations too, which the panel hands back to the series."""
        omega = jnp.sqrt(self.term.whole.variances) * draw.shocks
        return super().with_draw(state, draw, key).replace(omega=omega)


class Shared(Frozen):
    """Layers of one form, along a first axis. Each adds its signal times its weights."""

    layers: TermSum
    weights: Numbers
    """Of shape (layer, time, series), with one time if they never change."""
    is_steady: Numbers
    """1 for a layer whose weights are the same at all times, and otherwise 0."""
    columns: Numbers
    """(layer, k): where the coefficients lie whose columns are multiples of its weights."""
    has_columns: Numbers
    """1 or 0, for each layer."""
    part: int | None = static(default=None)
    """The regression whose coefficients the layers are. None for the other terms, and factors."""

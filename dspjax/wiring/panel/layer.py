"""A sum of changing terms within a panel: those of one series, or some that all of them share."""

from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from dspjax.noise.base import Noise
from dspjax.noise.offset import Offset
from dspjax.pytree import Frozen, static
from dspjax.statespace.system import Block, Draw
from dspjax.terms.base import Term
from dspjax.terms.state import TermState
from dspjax.variables import Numbers
from dspjax.wiring import plan
from dspjax.wiring.collapsed import Move
from dspjax.wiring.model import Model
from dspjax.wiring.state import State


class Layer(Model):
    """On the panel's standardised scale. `step` and `stride` are the units of its priors."""

    def __init__(
        self, y: np.ndarray, terms: Sequence[Term], noise: Noise, step: float, stride: float
    ) -> None:
        components = tuple(
            term.replace(stride=stride).calibrated(step, 0.0, follows_noise=False) for term in terms
        )
        parts = {"response": y, "components": components, "noise": noise, "extra": {}}
        # On an accelerator the series run side by side, so none needs to be parallel in time.
        options = {"kernel": "collapsed", "scan": "sequential", "power": None}
        vars(self).update(parts | options, centre=0.0, scale=1.0)

    @property
    def moves(self) -> tuple[Move, ...]:
        """A shared layer moves single shocks with its errors held, which halves its compiling."""
        moves = super().moves
        if isinstance(self.noise, Offset):
            return moves
        terms = [getattr(term, "like", None) or term for term in self.components]
        return tuple(
            plan.with_terms(self, move, [i for i in move.moved if not terms[i].is_error])
            if "sites" in dict(move.kernels)
            else move
            for move in moves
        )

    def beside(self, others: Sequence[Term]) -> Self:
        return self.replace(components=(*self.components, *others))

    def ends(self, state: State) -> Array:
        """All that a forecast goes on from, as one vector."""
        return ravel_pytree(self._ends(state))[0]

    def going_on(self, ends: Array, key: Array) -> State:
        """On a layer over future times."""
        shapes = jax.eval_shape(lambda own: own._ends(own.init(key)), self)
        unravel = ravel_pytree(jax.tree.map(jnp.zeros_like, shapes))[1]
        return self.forecast(unravel(ends), key)

    def largest_shocks(self, state: State, count: int) -> dict[str, Array]:
        """Return the `count` largest shocks of each term and kind, with their times."""
        length, found = len(self.response), dict[str, Array]()
        for term, own in zip(self.components, state.components, strict=True):
            if own.prior is not None and not term.is_error:
                recorded = term.record(own)
                shocks = recorded.get("shock", own.omega).reshape(length, -1).T
                times = jax.lax.top_k(jnp.abs(shocks), count)[1]
                background = recorded.get("background", jnp.zeros(len(shocks)))
                found |= {
                    f"{term.prefix}shock": jnp.take_along_axis(shocks, times, axis=1),
                    f"{term.prefix}shock_time": times,
                    f"{term.prefix}shock_background": background.reshape(-1),
                }
        return found

    def _ends(self, state: State) -> dict[str, Array]:
        ends: dict[str, Array] = {}

        def keep(prefix: str, recorded: dict, variables: dict, count: int) -> None:
            last = np.maximum(np.arange(-count, 0) + len(self.response), 0)
            for name in recorded.keys() - {"shock", "outlier"}:
                is_path = variables[name].dims[:1] == ("time",)
                ends[prefix + name] = recorded[name][last] if is_path else recorded[name]

        for term, own in zip(self.components, state.components, strict=True):
            keep(term.prefix, term.record(own), term.variables, max(term.order, 1))
        if isinstance(self.noise, Offset):
            noise = self.noise.noise
            keep("", noise.record(state.noise), noise.variables("time", 1.0), 1)
        return ends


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

    def with_draw(self, state: TermState, draw: Draw, key: Array) -> TermState:
        omega = jnp.sqrt(self.whole.variances) * draw.shocks
        return super().with_draw(state, draw, key).replace(omega=omega)


class Shared(Frozen):
    """Layers of one form, along a first axis. Each adds its signal times its weights."""

    layers: Layer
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

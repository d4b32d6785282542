"""The sums of changing terms within a panel: a row for each series, and layers that all share.

A row sums one series' own terms. A layer sums common terms, and adds to each series with fixed
weights. The "main" layer has weights of 1, and a "factor" is a copy of it with other weights.

A row's noise is that of its series, offset by the rest of the series' signal. A layer has no data
of its own. Before each of its sweeps (MCMC iterations) it is given what the series' residuals say
of it, as normal values of known precisions, and some `Given` terms that are to be drawn jointly
with it.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from dspjax.filters.system import Block, Draw
from dspjax.models.sweep.state import TermSum
from dspjax.noise.offset import Offset
from dspjax.pytree import Frozen, static
from dspjax.terms.base import Term
from dspjax.terms.samplers import TermSampler, sampler_of
from dspjax.terms.state import TermState
from dspjax.variables import Numbers


class Shared(Frozen):
    """A stack of layers of one form. Each adds its signal, times its weights, to the series."""

    name: str = static()
    """The text with which the names of its variables start in a fit."""
    layers: TermSum
    """The layers' sums of terms, each of whose arrays has a first axis of layers."""
    weights: Numbers
    """The fixed weights, of shape (layer, time, series), with one time if they never change."""
    columns: Numbers
    """The indices (layer, k) of the common static coefficients that are drawn with each layer.

    Their columns are the layer's weights times a function of time that is the same in all series.
    """
    has_columns: Numbers
    """1 for a layer that has such coefficients, and 0 for a factor, whose `columns` are ignored."""
    part: int | None = static(default=None)
    """For layers of a regression's coefficients, its index in the panel's `parts`. Else None."""

    def effect(self, paths: Array) -> Array:
        """Return what a path for each layer (layer, time) adds to the signal (time, series)."""
        return jnp.sum(self.weights * paths[..., None], axis=0)


class Given(Term):
    """A term whose variances the rest of the panel sets, so that only its states are unknown."""

    whole: Block
    """The term's block, or with `like` only its variances and its first state's covariance."""
    like: Term | None = None
    """A term that supplies the loadings and the transition, whose zeros the filters then skip."""
    weight: Numbers | None = None
    """A factor on those loadings."""

    def block(self, values: dict[str, Array]) -> Block:
        if self.like is None:
            return self.whole
        block = self.like.block(self.like.calibration.held or {})
        return block.replace(
            loadings=block.loadings if self.weight is None else self.weight * block.loadings,
            variances=self.whole.variances,
            initial_root=self.whole.initial_root,
            columns=None,
            column_variances=1.0,
        )

    @property
    def is_error(self) -> bool:  # type: ignore[override]
        return self.like is not None and self.like.is_error


@sampler_of.register(Given)
class _GivenSampler(TermSampler[Given]):
    def with_draw(self, state: TermState, draw: Draw, key: Array) -> TermState:
        """Keep the innovations too, which the panel hands back to the series."""
        omega = jnp.sqrt(self.term.whole.variances) * draw.shocks
        return super().with_draw(state, draw, key).replace(omega=omega)


def beside(layer: TermSum, others: Sequence[Term]) -> TermSum:
    """Return a layer with more terms after its own."""
    return layer.replace(components=(*layer.components, *others))


def offset_noise(row: TermSum) -> Offset:
    """Return the noise of a row, which holds the series' own noise and the rest of its signal."""
    assert isinstance(row.noise, Offset)
    return row.noise

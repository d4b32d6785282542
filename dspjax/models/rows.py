"""Models of several series, which run the sweep of one series side by side.

Such a model has a row for each series, which is a sum of terms with a noise of its own, and some
variables that all the rows have in common. Given the common variables, the rows are independent. So
its sweep (one MCMC iteration) is a few steps on the common variables, and one that sweeps every
row.
"""

from collections.abc import Callable, Sequence
from typing import Generic, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import PyTree

from dspjax.devices import devices, platform
from dspjax.models.base import BaseState, Model
from dspjax.models.sweep import plan, start
from dspjax.models.sweep.adoption import mark_of
from dspjax.models.sweep.state import State, TermSum
from dspjax.noise.base import Noise
from dspjax.pytree import Frozen, static, strongly_typed
from dspjax.variables import Numbers, Variable, array_library

Tree = TypeVar("Tree")
Common = TypeVar("Common", bound=Frozen)
Rows = TypeVar("Rows", bound="SideBySide")

EACH = "time", "series"
"""The axes of y."""


class SideBySide(Model["Stack"]):
    """A model with a row for each series. Its `response` has the shape (time, series)."""

    centre: Numbers
    """The centre of each series."""
    scale: Numbers
    """The scale of each series."""
    rows: TermSum
    """The sums of terms of all the series, each of whose arrays has a first axis of series."""
    shard: bool = static(default=False)
    """Whether the series are shared out among the devices."""
    is_ahead: bool = static(default=False)
    """Whether this is the model of future times, which `ahead` makes."""

    def rows_given(self, state: "Stack") -> State:
        """Return the state of every row, whose model is conditional on the common variables."""
        raise NotImplementedError

    @property
    def first_row(self) -> TermSum:
        """The row of the first series, which shows the structure of all."""
        return row_of(self.rows, 0)

    @property
    def noise(self) -> Noise:
        """The noises of all the series, along a first axis."""
        return self.rows.noise

    @property
    def is_count(self) -> bool:
        return not self.noise.standardises

    @property
    def given_y(self) -> pd.DataFrame:
        return self.arguments["Y"]

    @property
    def observed_variables(self) -> dict[str, Variable]:
        """The signal, y, and the log likelihood of each value, of each time and in all."""
        jacobians = self.log_jacobians(self.response) * self.is_modelled(self.response)
        # The rounding of NumPy's sums depends on the order in memory, which saving may change.
        jacobians = jacobians.ravel().reshape(jacobians.shape)
        return {
            "signal": Variable(EACH, self.scale, self.centre),
            "y": self.y_variable(EACH),
            "log_likelihood": Variable(("time",), 1.0, jacobians.sum(axis=1), "log_likelihood"),
            "cell_log_likelihood": Variable(EACH, 1.0, jacobians, "log_likelihood"),
            "total_log_likelihood": Variable((), 1.0, jacobians.sum(), "sample_stats"),
        }

    @property
    def noise_variables(self) -> dict[str, Variable]:
        """The recorded variables of the noise, each with a last axis of series."""
        own = self.noise.variables("time", self.scale)
        return {name: entry._replace(dims=(*entry.dims, "series")) for name, entry in own.items()}

    def across(self, function: Callable[..., Tree], key: Array, *trees: PyTree) -> Tree:
        """Call `function(*slices, key)` on each series' slice of `trees`, and stack the results."""
        return across(function, key, *trees, shard=self.shard)

    def state_of(self, rows: State, common: Frozen | None = None) -> "Stack":
        """Assemble a state on the model's data, from the rows' states and the common variables."""
        return strongly_typed(
            Stack(
                model=self,
                y=jnp.asarray(self.response),
                rows=bare(rows),
                common=common,
                extra=self.extra,
            )
        )

    def for_batch(self, chains: int) -> Self:
        rows = self.rows.for_batch(chains * len(self.scale))  # Each chain vmaps its series.
        return self if rows is self.rows else self.replace(rows=rows)

    def _with_sweep_of(self, other: Self) -> Self:  # type: ignore[override]
        return super()._with_sweep_of(other).replace(rows=self.rows.replace(scan=other.rows.scan))

    def redraw_data(self, state: "Stack", key: Array) -> "Stack":
        state = state.map_rows(start.redraw_data, key)
        return state.replace(y=state.rows.y.T)

    def _adopt(self, state: "Stack", key: Array) -> "Stack":
        def converted() -> Stack:
            return self._adopt_rows(state.replace(model=self, y=self.response), state.model, key)

        return lax.cond(mark_of(self) != mark_of(state.model), converted, lambda: state)

    def _adopt_rows(self, state: "Stack", old: Self, key: Array) -> "Stack":
        """Bring the rows of a state, which came from the model `old`, in line with its new data."""
        raise NotImplementedError


class Stack(BaseState[Rows], Generic[Rows, Common]):
    """The state of a model of several series: a stack of `State`s, and what they have in common."""

    rows: State
    """The state of each series, along a first axis. It lacks the model that `regressions` adds."""
    common: Common
    """The variables that tie the series together."""

    @property
    def regressions(self) -> State:
        """The whole state of each series, along a first axis, given the common variables."""
        return self.model.rows_given(self)

    @property
    def factors(self) -> Common:
        """The common variables under the name that suits a `FactorModel`: its latent factors."""
        return self.common

    @property
    def beta(self) -> Array:
        """The paths of each series' first term, with the axes (series, time, coef)."""
        return self.rows.beta

    def across(self, function: Callable[..., Tree], key: Array, *trees: PyTree) -> Tree:
        """Call `function(row, *slices, key)` on each series' whole state and slice of `trees`."""
        return self.model.across(function, key, self.regressions, *trees)

    def map_rows(self, step: Callable[..., State], key: Array, *trees: PyTree) -> Self:
        """Replace the state of each series by `step(row, *slices, key)`, as in `across`."""
        rows = self.across(lambda *arguments: bare(step(*arguments)), key, *trees)
        return self.replace(rows=rows)

    def with_common(self, **changes: PyTree) -> Self:
        """Return the state with some of its common variables replaced."""
        return self.replace(common=self.common.replace(**changes))

    def refreshed(self, key: Array) -> Self:
        return self.map_rows(State.refreshed, key)


def draw_own(state: Stack, key: Array) -> Stack:
    """Run one sweep of each series' own terms and noise, given the common variables."""
    return state.map_rows(plan.sweep, key)


def bare(row: State) -> State:
    """Return a row's state as a `Stack` holds it, which is without its model."""
    return strongly_typed(row.replace(model=None))


def row_of(tree: Tree, series: int | slice) -> Tree:
    """Return one series' slice of a pytree whose leaves have a first axis of series."""
    return jax.tree.map(lambda leaf: leaf[series], tree)


def stacked(trees: Sequence[Tree]) -> Tree:
    """Join pytrees of one structure along a new first axis."""
    return jax.tree.map(lambda *leaves: array_library(*leaves).stack(leaves), *trees)


def across(function: Callable[..., Tree], key: Array, *trees: PyTree, shard: bool = False) -> Tree:
    """Call `function(*slices, key)` on each series' slice of `trees`, and stack the results.

    `shard` shares the series out among the devices. The keys do not depend on the devices.
    """
    count = len(jax.tree.leaves(trees)[0])
    parts = jnp.arange(count), trees

    def each(key: Array, parts: PyTree) -> Tree:
        def one(own: PyTree) -> Tree:
            position, slices = own
            return function(*slices, jax.random.fold_in(key, position))

        # On a CPU a scalar scan beats a vectorised one.
        return lax.map(one, parts) if platform() == "cpu" else jax.vmap(one)(parts)

    if not shard or len(devices()) == 1:
        return each(key, parts)
    mesh, spec = Mesh(np.array(devices()), ("series",)), PartitionSpec("series")
    specs = PartitionSpec(), spec
    shared_out = jax.shard_map(each, mesh=mesh, in_specs=specs, out_specs=spec, check_vma=False)
    # Every device needs the same number of series, so the first few are repeated at the end.
    size = count + -count % mesh.size
    padded = jax.tree.map(lambda leaf: jnp.resize(leaf, (size, *leaf.shape[1:])), parts)
    return row_of(shared_out(key, padded), slice(count))

"""All that the sampling loop knows of a model."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias, runtime_checkable

from jax import Array

from dspjax.variables import Variable

State: TypeAlias = Any
"""A pytree of arrays, whose structure, shapes and dtypes no step changes."""

Step: TypeAlias = Callable[[State, Array], State]
"""A pure function `(state, key) -> state` that leaves the posterior invariant."""


class Model(Protocol):
    """A pytree. It is passed to `jit` as an argument, so new data of one shape never recompile."""

    def init(self, key: Array) -> State:
        """A starting point."""

    def step(self, state: State, key: Array) -> State:
        """One sweep. It leaves the posterior invariant, in a warm-up too."""

    def record(self, state: State, key: Array) -> dict[str, Array]:
        """The variables of one draw, on the standardised scale."""

    @property
    def variables(self) -> dict[str, Variable]:
        """The axes, group and units of recorded variables. A name may be left out."""


@runtime_checkable
class Adopting(Protocol):
    """What dspjax's own models add. Their `step` is `adopt` and then `sweep`."""

    def adopt(self, state: State, key: Array) -> State:
        """The state with this model's data."""

    def sweep(self, state: State, key: Array) -> State:
        """One sweep of a state that has them."""

    def acceptance(self, state: State) -> dict[str, Array]:
        """Statistics of the sampler, named "acceptance_" and a move."""

"""What a model of one series and a model of several have in common: a sweep that can be changed."""

from collections.abc import Iterable
from typing import Any, Self, TypedDict

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from dspjax.data import Series
from dspjax.mcmc.protocol import State, Step
from dspjax.mcmc.steps import compose
from dspjax.mcmc.trees import leaves_by_name
from dspjax.pytree import Frozen, host, static
from dspjax.random.keys import fast_key
from dspjax.variables import Numbers, Variable


class AutoCall(TypedDict):
    """What is needed, beside a model's data, to repeat the call of `auto` that chose it."""

    holidays: str | None
    bounds: tuple[float | None, float | None] | None
    period: list[float | str] | None
    columns: list[str]
    """The order of one series' predictors in X, which its terms need not keep."""


class Sweeping(Frozen):
    """A subclass defines `default_steps`, `adopt`, `sweep` and `variables`."""

    extra: dict[str, PyTree]
    """The starting values of the user's own variables."""
    custom_steps: tuple[Step, ...] | None = static(default=None)
    series: Series = host()
    arguments: dict[str, Any] = host()
    """With these the constructor builds the same model again."""
    labels: dict[str, Any] = host()
    """The labels of every axis but time."""
    auto_call: AutoCall | None = host()
    """If `auto` chose this model, how it was called, so that it can choose again on other times."""

    @property
    def steps(self) -> tuple[Step, ...]:
        """The steps of one sweep, in order."""
        return self.default_steps if self.custom_steps is None else self.custom_steps

    def step(self, state: State, key: Array) -> State:
        """One sweep. The state may come from a model of the same form that had other data."""
        return self.sweep(self.adopt(state, jax.random.fold_in(fast_key(key), 1)), key)

    def with_steps(self, steps: Iterable[Step]) -> Self:
        """The same model with another sweep: `model.with_steps([*model.steps, my_step])`."""
        steps = tuple(steps)
        compose(*steps)  # refuses what is not a step
        return self.replace(custom_steps=steps)

    def with_variables(self, **starting_values: PyTree) -> Self:
        """Add variables to `state.extra`. They are recorded with the rest."""
        names = leaves_by_name(self.extra | starting_values, separator="_").keys()
        if taken := (names | starting_values.keys()) & self.variables.keys():
            raise ValueError(f"The model already records {min(taken)!r}. Choose another name.")
        return self.replace(extra=self.extra | jax.tree.map(_as_number, starting_values))

    @property
    def observation_dim(self) -> str:
        return "time"

    @property
    def coords(self) -> dict[str, Any]:
        return {self.observation_dim: self.series.index} | self.labels

    def is_modelled(self, y: Numbers) -> Numbers:
        """Whether each value of y enters the likelihood."""
        return y == y

    @property
    def constant_data(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        return {}

    @property
    def default_steps(self) -> tuple[Step, ...]:
        raise NotImplementedError

    @property
    def variables(self) -> dict[str, Variable]:
        raise NotImplementedError

    def adopt(self, state: State, key: Array) -> State:
        raise NotImplementedError

    def sweep(self, state: State, key: Array) -> State:
        raise NotImplementedError


class WithExtra(Frozen):
    """The state of such a model. It carries the model, so a step needs nothing but it and a key."""

    model: Any
    extra: dict[str, PyTree]
    """The user's own variables."""

    def with_extra(self, **values: PyTree) -> Self:
        """A copy with some of the user's variables changed."""
        if unknown := values.keys() - self.extra.keys():
            name = min(unknown)
            raise KeyError(
                f"The state has no {name!r}. Add it by model.with_variables({name}=...)."
            )
        return self.replace(extra=self.extra | values)

    @property
    def extra_by_name(self) -> dict[str, Array]:
        return leaves_by_name(self.extra, separator="_")


def _as_number(value: ArrayLike) -> ArrayLike:
    """A Python 0 is meant as a real number; an array keeps its type."""
    return float(value) if type(value) is int else value

"""A Gibbs sampler of the user's own, which is a start and some steps on any pytree."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from jaxtyping import PyTree

from dspjax.data.arrays import is_polars, is_tracer
from dspjax.mcmc.protocol import Observed, Recorded, Sampler, Shapes, State, Step
from dspjax.mcmc.trees import is_key, leaves_by_name, untouched_by
from dspjax.mcmc.watching import CheckedStep, Watched
from dspjax.ownership import is_ours, key_for
from dspjax.priors.state import PriorState
from dspjax.pytree import host, static, strongly_typed
from dspjax.variables import Variable, numbered_axes, unitless_variable

Dims: TypeAlias = Mapping[str, str | Sequence[str]]
Labels: TypeAlias = Sequence | np.ndarray | pd.Index


class Gibbs(Sampler):
    """Your own sampler, as a model for `sample`, `sample_many` and `run`.

    Args:
        init: A function `(data, key) -> state`. The state is any pytree of arrays, and holds
            whatever of the data the steps read.
        steps: Functions `(state, key) -> state`, which one sweep runs in this order.
        data: Any pytree of arrays. Data of the same shapes compile nothing anew. A pandas object
            becomes an array, and its index the labels of the axis "time".
        record: A function from a state to a dict of arrays, which are the draws. By default they
            are the leaves that a sweep changes, with `h`, `mu` and `phi` for a `PriorState`.
            "log_likelihood" goes to ArviZ's group of that name.
        dims: The names of the axes of any recorded variable, or of a part of the data.
        coords: The labels of any of those axes.

    Examples:
        >>> import jax
        >>> def init(y, key):
        ...     return {"y": y, "mean": 0.0}
        >>> def draw_mean(state, key):
        ...     y = state["y"]
        ...     return state | {"mean": y.mean() + 170 * jax.random.normal(key) / len(y) ** 0.5}
        >>> fit = dsp.sample(dsp.Gibbs(init, [draw_mean], data=dsp.datasets.nile()))
        >>> round(float(fit.posterior["mean"].mean()), -1)
        920.0
    """

    data: PyTree
    start: Callable[[PyTree, Array], State] = static()
    """The user's `init`."""
    steps: tuple[Step, ...] = static()
    read: Callable[[State], Mapping[str, PyTree]] | None = static()
    """The user's `record`."""
    axes: tuple[tuple[str, tuple[str, ...]], ...] = static()
    """The pairs of a name and its axes, from `dims` and from the labels of the data."""
    coords: dict[str, pd.Index] = host()

    def __init__(
        self,
        init: Callable[[PyTree, Array], State],
        steps: Iterable[Step],
        *,
        data: PyTree = None,
        record: Callable[[State], Mapping[str, PyTree]] | None = None,
        dims: Dims | None = None,
        coords: Mapping[str, Labels] | None = None,
    ) -> None:
        steps = (steps,) if callable(steps) else tuple(steps)
        _check_functions(init, steps, record)
        axes, labels = _as_axes(dims or {}), dict[str, pd.Index]()
        data = jax.tree.map(lambda leaf: leaf.to_pandas() if is_polars(leaf) else leaf, data)
        for name, leaf in leaves_by_name(data, "y").items():
            if own := _labels_of(leaf, name):
                labels |= dict(zip(axes.setdefault(name, tuple(own)), own.values(), strict=False))
        labels |= {dim: pd.Index(values) for dim, values in (coords or {}).items()}
        functions = {"start": init, "steps": _flat(steps), "read": record}
        vars(self).update(functions, axes=tuple(axes.items()), coords=labels)
        vars(self).update(data=jax.tree.map(_as_array, data))
        self._check_axes({})

    def init(self, key: Array) -> State:
        """Return the first state, which the user's `init` makes from the data."""
        state = self.start(jax.tree.map(jnp.asarray, self.data), key_for(self.start, key))
        for name, leaf in (leaves_by_name(state) or {"it": state}).items():
            if not isinstance(leaf, Array | np.ndarray | np.generic | int | float | complex):
                raise TypeError(
                    f"init must return a pytree of arrays and numbers, but {name} is of the type "
                    f"{type(leaf).__name__}. Keep anything else outside the state."
                )
        return strongly_typed(state)

    def step(self, state: State, key: Array) -> State:
        """Run one sweep, which is each of the steps in turn."""
        state = strongly_typed(state)
        for step in self._checked_steps:
            state = step(state, key)
        return state

    def as_sampled(self) -> Watched:
        """Return the same chain, with a note in its state of the first step that makes a NaN."""
        return Watched(model=self, steps=self._checked_steps)

    @property
    def custom_steps(self) -> tuple[Step, ...]:
        return self.steps

    @property
    def is_user_defined(self) -> bool:
        return True

    def record(self, state: State, key: Array) -> Recorded:
        """Return one draw. A pytree among its values gives a variable for each leaf."""
        values = self._changed_leaves(state, key) if self.read is None else self.read(state)
        if not isinstance(values, Mapping) or not jax.tree.leaves(values):
            raise TypeError(
                "There is nothing to record. record must return a dict of named arrays, or with "
                "no record, a step must change the state."
            )
        named = leaves_by_name(dict(values), separator="_").items()
        return {name: jnp.asarray(leaf) for name, leaf in named}

    @property
    def variables(self) -> dict[str, Variable]:
        """The descriptions of the variables that have named axes."""
        return {name: unitless_variable(name, dims) for name, dims in self.axes}

    def variables_of(self, draw: Shapes) -> dict[str, Variable]:
        """Describe every variable of a draw, and refuse `dims` or `coords` that do not suit it."""
        if unknown := dict(self.axes).keys() - {*draw, *leaves_by_name(self.data, "y")}:
            raise ValueError(
                f"dims names {min(unknown)!r}, which is neither recorded nor a part of the data. "
                f"Choose from {', '.join(draw)}."
            )
        self._check_axes(draw)
        return super().variables_of(draw)

    @property
    def has_labels(self) -> bool:
        return self.coords is not None

    @property
    def observed_data(self) -> dict[str, Observed]:
        """Each leaf of the data with its axes. Data that are one array have the name "y"."""
        return {
            name: Observed(self._dims_of(name, leaf.shape), np.asarray(leaf))
            for name, leaf in leaves_by_name(self.data, "y").items()
        }

    @property
    def data_values(self) -> np.ndarray:
        """All the data as one vector, with a leading 0 so that it is never empty. Infinity is 0."""
        rows = [np.ravel(leaf).real for leaf in jax.tree.leaves(self.data)]
        return np.nan_to_num(np.concatenate([[0.0], *rows]), nan=np.nan, posinf=0, neginf=0)

    @property
    def attrs(self) -> dict[str, object]:
        return {"model": "Gibbs", "steps": len(self.steps), "records_all": self.read is None}

    def __repr__(self) -> str:
        return f"Gibbs(steps=[{', '.join(step.name for step in self._checked_steps)}])"

    @property
    def _checked_steps(self) -> tuple[CheckedStep, ...]:
        return tuple(CheckedStep(step, position) for position, step in enumerate(self.steps))

    def _changed_leaves(self, state: State, key: Array) -> Recorded:
        """Return the leaves that a sweep changes. The others are data, or constants."""

        def brief(tree: State) -> Recorded:
            shown = jax.tree.map(_in_brief, tree, is_leaf=_is_prior)
            return leaves_by_name(shown, separator="_")

        untouched = brief(untouched_by(self.step, state, key))
        leaves = brief(state).items()
        return {name: leaf for name, leaf in leaves if not (untouched[name] or is_key(leaf))}

    def _dims_of(self, name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
        return dict(self.axes).get(name, numbered_axes(name, len(shape)))

    def _check_axes(self, draw: Shapes) -> None:
        sizes = {dim: (len(labels), "its labels") for dim, labels in self.coords.items()}
        data = {name: jax.typeof(leaf) for name, leaf in leaves_by_name(self.data, "y").items()}
        for name, like in [*data.items(), *draw.items()]:
            if len(dims := self._dims_of(name, like.shape)) != len(like.shape):
                raise ValueError(
                    f"{name} has the shape {like.shape}, and dims gives it the axes {list(dims)}. "
                    "Name each of its axes."
                )
            for dim, size in zip(dims, like.shape, strict=True):
                known, source = sizes.setdefault(dim, (size, name))
                if size != known:
                    raise ValueError(
                        f"The axis {dim!r} has the length {size} in {name}, and {known} in "
                        f"{source}. Give axes of other lengths other names in dims."
                    )


def _is_prior(node: PyTree) -> bool:
    return isinstance(node, PriorState)


def _in_brief(node: PyTree) -> PyTree:
    return {"h": node.h, "mu": node.mu, "phi": node.phi} if _is_prior(node) else node


def _flat(steps: Iterable[Step]) -> tuple[Step, ...]:
    """Take apart the steps that `compose` has joined, so that an error can name a single one."""
    flat: list[Step] = []
    for step in steps:
        parts = getattr(step, "parts", ()) if is_ours(step) else ()
        flat += _flat(parts) if parts else [step]
    return tuple(flat)


def _check_functions(init: object, steps: Sequence[object], record: object) -> None:
    if not callable(init):
        raise TypeError(
            "init must be a function (data, key) -> state, which makes the first state."
        )
    if not steps or not all(map(callable, steps)):
        raise TypeError("steps must be a list of one or more functions (state, key) -> state.")
    if not (record is None or callable(record)):
        raise TypeError("record must be a function state -> dict, as lambda s: {'x': s['x']}.")


def _as_axes(dims: Dims) -> dict[str, tuple[str, ...]]:
    axes = {name: (own,) if isinstance(own, str) else tuple(own) for name, own in dims.items()}
    for name, own in axes.items():
        if {"chain", "draw"} & {*own} or len(set(own)) < len(own):
            raise ValueError(
                f"dims gives {name} the axes {list(own)}. Name each axis of one draw once, and "
                "leave out chain and draw."
            )
    return axes


def _labels_of(leaf: object, name: str) -> dict[str, pd.Index]:
    if isinstance(leaf, xr.DataArray):
        return {str(dim): leaf.get_index(dim) for dim in leaf.dims}
    if isinstance(leaf, pd.DataFrame):
        return {"time": leaf.index, f"{name}_column": leaf.columns}
    return {"time": leaf.index} if isinstance(leaf, pd.Series) else {}


def _as_array(leaf: object) -> np.ndarray | Array:
    """Convert a leaf of the data. Reals become float64, and then take the precision of the run."""
    if is_tracer(leaf):
        return leaf  # type: ignore[return-value]
    if np.ma.isMaskedArray(leaf):
        leaf = np.ma.filled(np.ma.asarray(leaf, float), np.nan)
    array = np.array(leaf)
    try:
        if array.dtype.kind in "USMm":
            raise TypeError
        return array.astype(float) if array.dtype.kind in "fO" else array
    except (TypeError, ValueError):
        raise TypeError(
            f"data must be a pytree of numbers and arrays, but it holds a {type(leaf).__name__} of "
            f"{array.dtype}. Pass labels as coords, and let the steps enclose anything else."
        ) from None

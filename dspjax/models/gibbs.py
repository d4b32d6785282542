"""A sampler of the user's own: a start, and steps on any pytree."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NoReturn, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from jaxtyping import PyTree

from dspjax.data.arrays import is_polars, is_tracer
from dspjax.mcmc.loop import strongly_typed
from dspjax.mcmc.protocol import State, Step
from dspjax.mcmc.trees import in_form_of, is_key, leaves_by_name, untouched_by
from dspjax.ownership import is_ours, key_for
from dspjax.priors.state import PriorState
from dspjax.pytree import Frozen, host, static
from dspjax.random.keys import fast_key
from dspjax.variables import Variable

Dims: TypeAlias = Mapping[str, str | Sequence[str]]
Labels: TypeAlias = Sequence | np.ndarray | pd.Index


class Gibbs(Frozen):
    """Your own sampler, as a model for `sample`, `sample_many` and `run`.

    Args:
        init: A function `(data, key) -> state`. The state is any pytree of arrays, and holds
            whatever of the data the steps read.
        steps: Functions `(state, key) -> state`, which one sweep runs in this order.
        data: Any pytree of arrays. Data of the same shapes compile nothing anew. A pandas object
            becomes an array, and its index the labels of the axis "time".
        record: A function from a state to a dict of arrays, which are the draws. By default they
            are the leaves that a sweep changes, with `h`, `mu` and `phi` for a prior's state.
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
    steps: tuple[Step, ...] = static()
    read: Callable[[State], Mapping[str, PyTree]] | None = static()
    axes: tuple[tuple[str, tuple[str, ...]], ...] = static()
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
        """The first state."""
        state = self.start(jax.tree.map(jnp.asarray, self.data), key_for(self.start, key))
        for name, leaf in (leaves_by_name(state) or {"it": state}).items():
            if not isinstance(leaf, Array | np.ndarray | np.generic | int | float | complex):
                raise TypeError(
                    f"init must return a pytree of arrays and numbers, but {name} is of the type "
                    f"{type(leaf).__name__}. Keep anything else outside the state."
                )
        return strongly_typed(state)

    def step(self, state: State, key: Array) -> State:
        """One sweep."""
        state = strongly_typed(state)
        for i in range(len(self.steps)):
            state = self.one_step(i, state, key)
        return state

    def one_step(self, i: int, state: State, key: Array) -> State:
        """`key` is that of the sweep."""
        step = self.steps[i]
        new = step(state, key_for(step, jax.random.fold_in(fast_key(key), i)))
        return in_form_of(state, new, self.name_of(i))

    def name_of(self, i: int) -> str:
        step = self.steps[i]
        while isinstance(step, functools.partial):
            step = step.func
        return f"The step {getattr(step, '__name__', type(step).__name__)} (steps[{i}])"

    def record(self, state: State, key: Array) -> dict[str, Array]:
        """One draw. A pytree among its values gives a variable for each leaf."""
        values = self._moving(state, key) if self.read is None else self.read(state)
        if not isinstance(values, Mapping) or not jax.tree.leaves(values):
            raise TypeError(
                "There is nothing to record. record must return a dict of named arrays, or with "
                "no record, a step must change the state."
            )
        named = leaves_by_name(dict(values), separator="_").items()
        return {name: jnp.asarray(leaf) for name, leaf in named}

    @property
    def variables(self) -> dict[str, Variable]:
        """Those that have named axes."""
        return {name: _variable(name, dims) for name, dims in self.axes}

    def variables_of(self, draw: Mapping[str, jax.ShapeDtypeStruct]) -> dict[str, Variable]:
        """All those of a draw, whose shapes must suit `dims` and `coords`."""
        if unknown := dict(self.axes).keys() - {*draw, *leaves_by_name(self.data, "y")}:
            raise ValueError(
                f"dims names {min(unknown)!r}, which is neither recorded nor a part of the data. "
                f"Choose from {', '.join(draw)}."
            )
        self._check_axes(draw)
        return {name: _variable(name, self._dims_of(name, x.shape)) for name, x in draw.items()}

    @property
    def observed_data(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Each leaf of the data with its axes. Data that are one array have the name "y"."""
        named = leaves_by_name(self.data, "y").items()
        return {name: (self._dims_of(name, leaf.shape), np.array(leaf)) for name, leaf in named}

    @property
    def attrs(self) -> dict[str, object]:
        return {"model": "Gibbs", "steps": len(self.steps), "records_all": self.read is None}

    @property
    def custom_steps(self) -> tuple[Step, ...]:
        return self.steps

    @property
    def default_warmup(self) -> int:
        return 1000

    @property
    def default_thin(self) -> int:
        return 2

    def padded(self, length: int) -> NoReturn:
        raise NotImplementedError("A step of yours may depend on the length.")

    def __repr__(self) -> str:
        names = (self.name_of(i).split()[2] for i in range(len(self.steps)))
        return f"Gibbs(steps=[{', '.join(names)}])"

    def _moving(self, state: State, key: Array) -> dict[str, Array]:
        """What a sweep hands on untouched is data, or a constant."""

        def brief(tree: State) -> dict[str, Array]:
            return leaves_by_name(jax.tree.map(_shown, tree, is_leaf=_is_prior), separator="_")

        untouched = brief(untouched_by(self.step, state, key))
        leaves = brief(state).items()
        return {name: leaf for name, leaf in leaves if not (untouched[name] or is_key(leaf))}

    def _dims_of(self, name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
        return dict(self.axes).get(name, tuple(f"{name}_dim_{i}" for i in range(len(shape))))

    def _check_axes(self, draw: Mapping[str, jax.ShapeDtypeStruct]) -> None:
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


def _shown(node: PyTree) -> PyTree:
    return {"h": node.h, "mu": node.mu, "phi": node.phi} if _is_prior(node) else node


def _flat(steps: Iterable[Step]) -> tuple[Step, ...]:
    """What `compose` has joined is taken apart, so that an error can name the part."""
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
    """Reals are in float64, which JAX takes to the precision of the run."""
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


def _variable(name: str, dims: tuple[str, ...]) -> Variable:
    if name == "log_likelihood":
        return Variable(dims, group=name)
    return Variable(dims, group="sample_stats" if name.startswith("acceptance_") else "posterior")

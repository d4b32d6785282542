"""The base class of models, terms, priors, noises and states: an immutable dataclass for JAX.

Its numbers are the leaves of a pytree and its structure is static, so new data never recompile.
`jax.tree_util.register_dataclass` would not serve, since it calls the constructor, and with it the
checks on the user's input, whenever JAX rebuilds an instance.
"""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import MISSING
from typing import Any, Self, TypeAlias, TypeVar, cast, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import PyTree

from dspjax.field_help import DocWithFields
from dspjax.ownership import give_standard_keys, is_ours

Tree = TypeVar("Tree")
Number: TypeAlias = float | jax.Array
"""A hyperparameter, which `vmap` or `grad` may trace."""
Pair: TypeAlias = Sequence[Number] | np.ndarray
"""Two hyperparameters, such as those of a beta distribution."""

_LONGEST_ARGUMENTS = 64
"""The most characters of arguments that `as_code` keeps on one line."""


# Like `dataclasses.field`, these four stand for a value of any type. A field with `init=False` is
# no argument of the constructor, and one with `kw_only=False` may be passed by position.
def static(*, default: object = MISSING, init: bool = True, kw_only: bool = True) -> Any:
    """Declare a hashable field that is part of the structure, so that changing it recompiles."""
    metadata = {"role": "static"}
    return dataclasses.field(metadata=metadata, default=default, init=init, kw_only=kw_only)


def host(*, default: object = None, init: bool = True) -> Any:
    """Declare a field for labels. JAX never sees it, so `jit` or `vmap` resets it to `default`."""
    return dataclasses.field(metadata={"role": "host"}, default=default, init=init, repr=False)


def argument(*, default: object = None, kw_only: bool = True) -> Any:
    """Declare a `host` field that the user passes, and that is read only to build a model."""
    metadata = {"role": "host", "argument": True}
    return dataclasses.field(metadata=metadata, default=default, kw_only=kw_only, repr=False)


def along_time(*, fill: float, default: object = MISSING, init: bool = True) -> Any:
    """Declare a field that holds an array whose first axis is time, such as an exposure.

    A model puts the array on its grid of times, and a forecast takes its future values by name.

    Args:
        fill: The value at a time for which none was given, such as a gap in y.
        default: The field's default. Without one, the constructor requires the array.
        init: Whether the field is an argument of the constructor.
    """
    return dataclasses.field(metadata={"fill": fill}, default=default, init=init)


@dataclass_transform(
    frozen_default=True,
    kw_only_default=True,
    eq_default=False,
    field_specifiers=(dataclasses.field, static, host, argument, along_time),
)
class Frozen:
    """A base class whose subclasses are immutable keyword-only dataclasses, and pytrees."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A hand-written constructor, inherited or not, is kept.
        generated = cls.__init__ is object.__init__ or hasattr(cls.__init__, "generated")
        dataclasses.dataclass(
            cls, frozen=True, kw_only=True, eq=False, init=generated, repr=generated
        )  # type: ignore[call-overload]
        if generated:
            cls.__init__.generated = True  # type: ignore[attr-defined]
        if not is_ours(cls):
            give_standard_keys(cls)
        elif generated:
            cls.__doc__ = DocWithFields(cls.__doc__)  # type: ignore[assignment]
        roles = {field.name: field.metadata.get("role") for field in fields(cls)}
        leaves = [name for name, role in roles.items() if role is None]
        statics = [name for name, role in roles.items() if role == "static"]

        def flatten(node: Frozen) -> tuple[list[tuple[object, PyTree]], tuple[object, ...]]:
            children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in leaves]
            return children, tuple(getattr(node, name) for name in statics)

        def unflatten(structure: tuple[object, ...], children: Iterable[PyTree]) -> Frozen:
            # This skips the constructor, whose checks are for users' input and not for tracers.
            node = object.__new__(cls)
            vars(node).update(zip(leaves + statics, (*children, *structure), strict=True))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def replace(self, **changes: PyTree) -> Self:
        """Return a copy with some fields changed. The constructor's checks are not run."""
        unknown = changes.keys() - {field.name for field in fields(self)}
        if unknown:
            raise TypeError(f"{type(self).__name__} has no field {', '.join(sorted(unknown))}.")
        node = object.__new__(type(self))
        vars(node).update(vars(self), **changes)
        return node


def fields(node: object) -> tuple[dataclasses.Field[Any], ...]:
    """Return the fields of a dataclass, or of an instance of one."""
    return dataclasses.fields(node)  # type: ignore[arg-type]


def parts_of(tree: PyTree) -> Iterator[Frozen]:
    """Yield every model, term, prior, noise or state in a pytree, each before those it holds."""
    if isinstance(tree, Frozen):
        yield tree
    for node in jax.tree.leaves(tree, lambda node: isinstance(node, Frozen) and node is not tree):
        if isinstance(node, Frozen):
            yield from parts_of(node)


def has_own_class(tree: PyTree) -> bool:
    """Say whether any model, term, prior or noise in a pytree is of a class that the user wrote."""
    return not all(is_ours(type(part)) for part in parts_of(tree))


def is_all_ours(part: Frozen) -> bool:
    """Say whether a model, term, prior or noise holds no class or MCMC step of the user's."""
    return not has_own_class(part) and getattr(part, "custom_steps", None) is None


def map_along_time(function: Callable[..., object], node: Tree) -> Tree:
    """Replace every `along_time` leaf below `node` by `function(name, value, fill)`."""
    if isinstance(node, tuple) and type(node) is tuple:
        return cast(Tree, tuple(map_along_time(function, child) for child in node))
    if not isinstance(node, Frozen):
        return node
    changes = {}
    for field in fields(node):
        value = getattr(node, field.name)
        if "fill" in field.metadata and value is not None:
            changes[field.name] = function(field.name, value, field.metadata["fill"])
        elif "role" not in field.metadata:
            changes[field.name] = map_along_time(function, value)
    return node.replace(**changes)


def has_side_inputs(part: Frozen | None) -> bool:
    """Say whether a prior or a noise holds any array along time, such as an exposure."""
    found: list[str] = []
    map_along_time(lambda name, *_: found.append(name), part)
    return bool(found)


def strongly_typed(tree: PyTree) -> PyTree:
    """Make every leaf a JAX array of a definite dtype.

    A Python number is weakly typed, and would have the sampler traced or compiled a second time.
    """

    def strengthen(leaf: ArrayLike) -> jax.Array:
        leaf = jnp.asarray(leaf)
        is_weak = jax.typeof(leaf).weak_type
        return jax.lax.convert_element_type(leaf, leaf.dtype) if is_weak else leaf

    return jax.tree.map(strengthen, tree)


def checksum(tree: PyTree) -> jax.Array:
    """Return a number that changes, but for a chance of one in four billion, when any leaf does."""
    flat = jnp.concatenate([jnp.asarray(leaf, float).ravel() for leaf in jax.tree.leaves(tree)])
    flat = jax.lax.stop_gradient(jnp.where(jnp.isnan(flat), jnp.inf, flat))
    words = jax.lax.bitcast_convert_type(flat, jnp.uint32).ravel()
    words += jnp.arange(len(words), dtype=jnp.uint32) * np.uint32(0x9E3779B9)
    for factor in (0x85EBCA6B, 0xC2B2AE35):
        words = (words ^ (words >> 15)) * np.uint32(factor)
    return jnp.sum(words, dtype=jnp.uint32)


def as_code(value: object, name: str = "", *, indent: int = 0) -> str:
    """Return the Python code that builds a term, a prior or a noise, without its defaults.

    An array or a dict stands as the `name` of its argument. With an `indent`, a long call is
    spread over several lines, of which the last is indented by that many spaces.
    """
    if not isinstance(value, Frozen):
        value = value.item() if isinstance(value, np.generic) else value
        return name if getattr(value, "ndim", 0) or isinstance(value, dict) else repr(value)
    positional, keywords = [], []
    for field in (each for each in fields(value) if each.init):
        code = as_code(getattr(value, field.name), field.name)
        is_default = code == as_code(field.default, field.name)
        if field.kw_only and not is_default:
            keywords.append(f"{field.name}={code}")
        elif not field.kw_only and not (is_default and code == "None"):
            positional.append(code)
    inside = ", ".join(positional + keywords)
    if indent and len(inside) > _LONGEST_ARGUMENTS:
        margin = "\n" + " " * indent
        inside = "".join(f"{margin}    {each}," for each in positional + keywords) + margin
    return f"{_public_name(type(value))}({inside})"


def _public_name(cls: type) -> str:
    if not is_ours(cls):
        return cls.__name__
    home = "dsp.terms" if cls.__module__.startswith("dspjax.terms") else "dsp"
    return f"{home}.{cls.__name__}"

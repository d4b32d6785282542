"""Frozen pytrees: numbers are leaves and structure is static, so new data never recompile."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from dspjax.documentation import DocWithFields
from dspjax.ownership import give_standard_keys, is_ours

Number: TypeAlias = float | jax.Array
"""A part's hyperparameter, which `vmap` or `grad` may trace."""
Pair: TypeAlias = Sequence[Number] | np.ndarray


def static(**options: Any) -> Any:
    """A hashable field that is part of the structure: changing it recompiles."""
    return dataclasses.field(metadata={"role": "static"}, **options)


def host(*, default: Any = None, **options: Any) -> Any:
    """A field for labels. JAX never sees it, and it has its default after a transformation."""
    return dataclasses.field(metadata={"role": "host"}, default=default, repr=False, **options)


def argument(*, default: Any = None, **options: Any) -> Any:
    """Like `host`, for a part's argument that is read only while a model is built."""
    metadata = {"role": "host", "argument": True}
    return dataclasses.field(metadata=metadata, default=default, repr=False, **options)


def along_time(*, fill: float, **options: Any) -> Any:
    """A leaf whose first axis is time, with the value that it takes where nothing is observed."""
    return dataclasses.field(metadata={"fill": fill}, **options)


@dataclass_transform(
    frozen_default=True,
    kw_only_default=True,
    eq_default=False,
    field_specifiers=(dataclasses.field, static, host, argument, along_time),
)
class Frozen:
    """Subclasses are immutable keyword-only dataclasses, registered as pytrees."""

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

        def flatten(node: Frozen) -> tuple[list[Any], tuple[Any, ...]]:
            children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in leaves]
            return children, tuple(getattr(node, name) for name in statics)

        def unflatten(structure: tuple[Any, ...], children: Any) -> Frozen:
            # Skips the constructor, whose checks are for users' input and not for tracers.
            node = object.__new__(cls)
            vars(node).update(zip(leaves + statics, (*children, *structure), strict=True))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        unknown = changes.keys() - {field.name for field in fields(self)}
        if unknown:
            raise TypeError(f"{type(self).__name__} has no field {', '.join(sorted(unknown))}.")
        node = object.__new__(type(self))
        vars(node).update(vars(self), **changes)
        return node


def fields(node: Any) -> tuple[dataclasses.Field[Any], ...]:
    """The fields of a `Frozen` class or instance."""
    return dataclasses.fields(node)


def is_all_ours(part: Any) -> bool:
    """Whether no class or step at or below `part` is the user's."""
    if not is_ours(type(part)) or getattr(part, "custom_steps", None) is not None:
        return False
    children = jax.tree.leaves(part, lambda node: isinstance(node, Frozen) and node is not part)
    return all(is_all_ours(child) for child in children if isinstance(child, Frozen))


def map_along_time(function: Callable[[str, Any, float], Any], node: Any) -> Any:
    """Replace every `along_time` leaf below `node` by `function(name, value, fill)`."""
    if type(node) is tuple:
        return tuple(map_along_time(function, child) for child in node)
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


def has_side_inputs(part: Any) -> bool:
    found: list[str] = []
    map_along_time(lambda name, *_: found.append(name), part)
    return bool(found)


def checksum(tree: Any) -> jax.Array:
    """A number that changes, but for a chance of one in four billion, when any leaf does."""
    flat = jnp.concatenate([jnp.asarray(leaf, float).ravel() for leaf in jax.tree.leaves(tree)])
    flat = jax.lax.stop_gradient(jnp.where(jnp.isnan(flat), jnp.inf, flat))
    words = jax.lax.bitcast_convert_type(flat, jnp.uint32).ravel()
    words += jnp.arange(len(words), dtype=jnp.uint32) * np.uint32(0x9E3779B9)
    for factor in (0x85EBCA6B, 0xC2B2AE35):
        words = (words ^ (words >> 15)) * np.uint32(factor)
    return jnp.sum(words, dtype=jnp.uint32)


def as_code(value: Any, name: str = "", *, indent: int = 0) -> str:
    """The call that builds a part, without its defaults. Data stand as their argument's `name`."""
    if isinstance(value, Frozen):
        arguments = []
        for field in sorted((f for f in fields(value) if f.init), key=lambda f: bool(f.kw_only)):
            code = as_code(getattr(value, field.name), field.name)
            if (not field.kw_only and code != "None") or code != as_code(field.default, field.name):
                arguments.append(f"{field.name}={code}" if field.kw_only else code)
        cls = type(value)
        home = "dsp.terms." if cls.__module__.startswith("dspjax.terms") else "dsp."
        inside = ", ".join(arguments)
        if indent and len(inside) > 64:
            inside = (
                "".join(f"\n{' ' * (indent + 4)}{each}," for each in arguments)
                + "\n"
                + " " * indent
            )
        return f"{home if is_ours(cls) else ''}{cls.__name__}({inside})"
    value = value.item() if isinstance(value, np.generic) else value
    return name if getattr(value, "ndim", 0) or isinstance(value, dict) else repr(value)

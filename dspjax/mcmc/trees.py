"""Names the arrays in a sampler's state, and checks what a step does to them.

A state is a pytree of arrays, and a step is a function (state, key) -> state. The messages mention
`init`, the user's function that returns a chain's first state.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Jaxpr
from jaxtyping import PyTree

from dspjax.mcmc.protocol import Step


def leaves_by_name(tree: PyTree, alone: str = "state", *, separator: str = ".") -> dict[str, Array]:
    """Return the leaves by their paths in the tree, such as "a.0" for `tree["a"][0]`.

    If the tree is a single array, its name is the value of `alone`.
    """
    named = {}
    for path, leaf in jax.tree.leaves_with_path(tree):
        name = jax.tree_util.keystr(path, simple=True, separator=separator) if path else alone
        if name in named:
            raise ValueError(f"Two variables would have the name {name!r}. Rename one of them.")
        named[name] = leaf
    return named


def is_key(leaf: Array) -> bool:
    """Say whether an array holds random keys."""
    return jax.dtypes.issubdtype(jnp.asarray(leaf).dtype, jax.dtypes.prng_key)


def in_form_of(old: PyTree, new: PyTree, step: str) -> PyTree:
    """Return the state `new`, with any Python number made an array of its dtype in `old`.

    Raise a TypeError if the two states differ otherwise in structure, shapes or dtypes. `step` is
    the name, for that message, of the step that turned `old` into `new`.
    """
    if new is None:
        raise TypeError(f"{step} returned None. It must return the new state.")
    before, after = leaves_by_name(old), leaves_by_name(new)
    if jax.tree.structure(new) != jax.tree.structure(old):  # type: ignore[operator]
        raise TypeError(f"{step} {_describe_other_structure(old, new)}")
    for name, leaf in after.items():
        was, now = before[name], jax.typeof(leaf)
        if now.shape != was.shape:
            raise TypeError(
                f"{step} changed the shape of {name} from {was.shape} to {now.shape}. "
                "A step must keep every shape: correct it, or what init returns."
            )
        can_be_converted = now.weak_type and jnp.result_type(leaf, was) == was.dtype
        if now.dtype != was.dtype and not can_be_converted:
            raise TypeError(
                f"{step} changed the dtype of {name} from {was.dtype} to {now.dtype}. A step must "
                f"keep every dtype: start {name} as {now.dtype} in init, or convert it with astype."
            )
    return jax.tree.map(
        lambda a, b: a if a is b or is_key(a) else jnp.asarray(a, b.dtype), new, old
    )


def untouched_by(step: Step, state: PyTree, key: Array) -> PyTree:
    """Return a pytree like the state, with True for each leaf that the step passes straight on.

    The step is traced, and no values are compared. So a leaf that is recomputed gets False even if
    its value stays the same.
    """
    sources = _sources(jax.make_jaxpr(step)(state, key).jaxpr)
    return jax.tree.unflatten(jax.tree.structure(state), [i == j for i, j in enumerate(sources)])


def _sources(program: Jaxpr) -> list[int | None]:
    """For each output of a jaxpr, return the index of the input passed straight to it, or None."""
    known: dict[int, int | None] = {id(var): i for i, var in enumerate(program.invars)}
    for equation in program.eqns:
        if equation.primitive.name in ("jit", "pjit"):
            inner = equation.params["jaxpr"]
            sources = _sources(getattr(inner, "jaxpr", inner))
            for var, i in zip(equation.outvars, sources, strict=True):
                known[id(var)] = None if i is None else known.get(id(equation.invars[i]))
    return [known.get(id(var)) for var in program.outvars]


def _describe_other_structure(old: PyTree, new: PyTree) -> str:
    before, after = leaves_by_name(old).keys(), leaves_by_name(new).keys()
    if type(new) is not type(old) and not (isinstance(old, Array) and isinstance(new, Array)):
        kinds = ["array" if isinstance(x, Array) else type(x).__name__ for x in (new, old)]
        return "returned {}, where the state is {}. Return the whole new state.".format(*kinds)
    if lost := before - after:
        return f"left {min(lost)} out of the state. Return all of it, as in state | {{...}}."
    if added := after - before:
        return f"added {min(added)} to the state. Give it a starting value in init."
    return "changed the structure of the state. Return the containers that init does."

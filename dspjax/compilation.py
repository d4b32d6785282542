"""Hints that tell XLA's CPU backend which loops to compile as one kernel. None changes a result.

A kernel here is one native function, and not an MCMC kernel. Before JAX 0.12, XLA makes one unasked
only for loops whose body touches under a kilobyte. A larger body is interpreted operation by
operation, which makes a Kalman scan up to a hundred times slower. Later versions and other backends
need no `one_kernel`, and get none. That hint rewrites the traced program (the jaxpr), so it is
given only to the versions of JAX for which it was written.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Jaxpr, Literal, Var

from dspjax.devices import platform
from dspjax.pytree import has_own_class
from dspjax.retracing import code_key, keyed, unkeyed

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_HINTED_VERSIONS = (0, 10), (0, 11)
# XLA hands operations whose names start like this to libraries, which a kernel cannot call.
_LIBRARY_CALLS = "scatter", "sort", "cum", "cholesky", "triangular", "lu", "qr", "eig", "svd", "ffi"
_LIBRARY_SIZE = 4096  # and so too any reduction or product over this many numbers


def apart(values: Array) -> Array:
    """Return the values, and have XLA compute them once, in a loop of their own.

    On a CPU, XLA would compile them again in each loop that reads them. And a loop that pads or
    joins arrays is not vectorised, whatever else it does.
    """
    return lax.optimization_barrier(values) if platform() == "cpu" else values


def in_parts(counter: Array) -> Array:
    """Return a loop's counter in a way that keeps XLA from making the whole loop one kernel.

    One core compiles a kernel, whereas several can compile the parts of a loop.
    """
    if platform() != "cpu":
        return counter
    return lax.sort(jnp.stack([counter, counter + 1]))[0]  # A kernel cannot sort.


def as_a_kernel(step: Callable[[Result, Array], Result], state: Result, key: Array) -> Result:
    """Run `step(state, key)` in a loop of one iteration, which XLA compiles as one kernel."""
    if not _has_kernel_loops():
        return step(state, key)
    # With the counter in its key, no random number can be lifted out of the loop.
    return lax.fori_loop(
        0, lax.optimization_barrier(1), lambda i, own: step(own, jax.random.fold_in(key, i)), state
    )


def switch(index: Array, branches: Sequence[Callable[[Result], Result]], value: Result) -> Result:
    """Return what `lax.switch` does, for branches that keep the shape and the dtype of the value.

    A kernel may hold loops but no branches, so each branch becomes a loop that runs at most once.
    """
    if len(branches) == 1 or not _has_kernel_loops():
        return lax.switch(index, branches, value)
    for i, branch in enumerate(branches):
        value = lax.fori_loop(0, 1 * (index == i), lambda _, own, f=branch: f(own), value)
    return value


def _has_kernel_loops() -> bool:
    return platform() == "cpu" and jax.__version_info__[:2] > _HINTED_VERSIONS[-1]


def one_kernel(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Jit a function, and have JAX 0.10 and 0.11 compile it as one kernel on a CPU.

    Its integer and string arguments are compile-time constants.
    """

    def merged(arrays: dict, structure: jax.tree_util.PyTreeDef, others: tuple) -> Result:
        leaves = (arrays.get(i, leaf) for i, leaf in enumerate(others))
        args, kwargs = unkeyed(structure.unflatten(leaves))
        return function(*args, **kwargs)

    merged.__name__ = function.__name__  # for profiles
    jitted = jax.jit(merged, static_argnums=(1, 2))

    @functools.wraps(function)
    def hinted(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        leaves, structure = jax.tree.flatten((args, kwargs))
        arrays = {i: leaf for i, leaf in enumerate(leaves) if not isinstance(leaf, int | str)}
        others = tuple(None if i in arrays else leaf for i, leaf in enumerate(leaves))
        is_traced = any(isinstance(array, jax.core.Tracer) for array in arrays.values())
        if is_traced and (jax.__version_info__[:2] not in _HINTED_VERSIONS or platform() != "cpu"):
            return function(*args, **kwargs)
        if has_own_class(args):  # A method of a user's prior, whose last trace may be out of date.
            code = code_key(lambda arrays: merged(arrays, structure, others), arrays)
            structure = jax.tree.structure(keyed((args, kwargs), code))
        if not is_traced:
            return jitted(arrays, structure, others)
        trace = jax.make_jaxpr(merged, (1, 2), return_shape=True)
        program, shapes = trace(arrays, structure, others)
        outputs = _call_hinted(program.jaxpr, [*program.consts, *arrays.values()])
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return hinted


# The functions below import inside themselves what later versions of JAX may lack.


def _call_hinted(jaxpr: Jaxpr, arguments: list[Array]) -> list[Array]:
    """Evaluate a program as a kernel, or else with a kernel for each of its loops that can be one.

    Arguments that are unused or returned unchanged stay outside, where they cost no copy.
    """
    from jax.interpreters.partial_eval import dce_jaxpr

    names = jaxpr.debug_info.with_unknown_names()
    jaxpr = jaxpr.replace(constvars=[], invars=[*jaxpr.constvars, *jaxpr.invars], debug_info=names)
    given = {id(var): value for var, value in zip(jaxpr.invars, arguments, strict=True)}
    pruned, used = dce_jaxpr(jaxpr, [id(var) not in given for var in jaxpr.outvars])

    def plain(*inputs: Array) -> list[Array]:
        return jax.core.eval_jaxpr(pruned, [], *inputs)

    # A batch could outgrow what a kernel may hold, and derivatives cannot pass through the hint.
    @jax.custom_jvp
    @jax.custom_batching.sequential_vmap
    def hinted(*inputs: Array) -> list[Array]:
        if _can_be_a_kernel(pruned):
            return _as_kernel(plain, inputs)
        return _with_kernel_loops(pruned, inputs)

    hinted.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    inputs = [jnp.asarray(x) for x, wanted in zip(arguments, used, strict=True) if wanted]
    fresh = iter(hinted(*inputs) if pruned.outvars else ())
    return [given[id(var)] if id(var) in given else next(fresh) for var in jaxpr.outvars]


def _with_kernel_loops(jaxpr: Jaxpr, inputs: Sequence[Array]) -> list[Array]:
    """Evaluate a program that cannot be one kernel, with the hint on each loop that can be one."""
    from jax.extend.core import DropVar

    values = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(var: Var | Literal) -> Array:
        return var.val if isinstance(var, Literal) else values[var]

    for equation in jaxpr.eqns:
        reads = list(dict.fromkeys(var for var in equation.invars if not isinstance(var, Literal)))
        writes = [var for var in equation.outvars if not isinstance(var, DropVar)]
        part = jaxpr.replace(invars=reads, outvars=writes, eqns=[equation])
        evaluate = functools.partial(jax.core.eval_jaxpr, part, [])
        operands = [read(var) for var in reads]
        if equation.primitive.name in ("scan", "while") and _can_be_a_kernel(part):
            results = _as_kernel(evaluate, operands)
        else:
            results = evaluate(*operands)
        values.update(zip(writes, results, strict=True))
    return [read(var) for var in jaxpr.outvars]


def _can_be_a_kernel(jaxpr: Jaxpr) -> bool:
    from jax.extend.core import jaxprs_in_params

    for equation in jaxpr.eqns:
        name, shapes = equation.primitive.name, [var.aval.shape for var in equation.invars]  # type: ignore[attr-defined]
        if name.startswith(_LIBRARY_CALLS) or "callback" in name:
            return False
        if name.startswith(("reduce", "dot")) and max(map(math.prod, shapes)) >= _LIBRARY_SIZE:
            return False
        if name.startswith("dot") and min(map(len, shapes)) > 1:
            return False
        if not all(map(_can_be_a_kernel, jaxprs_in_params(equation.params))):
            return False
    return True


def _as_kernel(function: Callable[..., list[Array]], inputs: Sequence[Array]) -> list[Array]:
    from jax.experimental.xla_metadata import set_xla_metadata

    # XLA aborts on a kernel with an unused parameter, and its own passes can leave one. So one
    # output reads them all, and barriers stop constants and dead outputs from being folded away.
    def kernel(filled: dict[int, Array]) -> tuple[Array, list[Array]]:
        empty = {i: jnp.zeros(x.shape, x.dtype) for i, x in enumerate(inputs) if i not in filled}
        receipt = sum(map(_first_entry, filled.values()), jnp.zeros((), jnp.float32))
        return receipt, function(*((filled | empty)[i] for i in range(len(inputs))))

    filled = {i: x for i, x in enumerate(inputs) if x.size}
    receipt, results = jax.jit(kernel)(lax.optimization_barrier(filled))
    # Tagging one output tags the call that made it.
    receipt = set_xla_metadata(receipt, xla_cpu_small_call="true", inlineable="false")
    return lax.optimization_barrier((receipt, results))[1]


def _first_entry(array: Array) -> Array:
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    return array[(0,) * array.ndim].astype(jnp.float32)

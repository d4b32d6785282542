"""A `jax.jit` that keeps only the most recently used programs, within a budget of memory.

A program is a function as traced and compiled for one signature: the pytree structure, shapes and
dtypes of its arguments, and its static values. `jax.jit` keeps them all for as long as the function
lives, and that of a sweep (one MCMC iteration) takes tens of megabytes. So here each signature gets
its own jitted function, and dropping that frees the program. No cache of JAX's is cleared.
"""

import dataclasses
import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

import jax
from jaxtyping import PyTree

from dspjax.cache import kept_on_disk
from dspjax.collector import collect_if_grown
from dspjax.pytree import has_own_class
from dspjax.retracing import code_key

Result = TypeVar("Result")

BUDGET_BYTES = 800_000_000
"""The memory that all the kept programs may take together, by the estimate below."""
# A program's memory is about proportional to the operations in its trace. On a CPU, the sweep of
# the model that `dspjax.auto` chooses for a monthly series has 7,000 operations and takes 70 MB.
_BYTES_PER_TRACED_OPERATION = 1_000
_BYTES_PER_COMPILED_OPERATION = 10_000


@dataclasses.dataclass
class _Program:
    jitted: jax.stages.Wrapped
    operations: int
    is_compiled: bool = False

    @property
    def size(self) -> int:
        """The estimated bytes, capped so that a huge model's programs do not evict each other."""
        each = _BYTES_PER_COMPILED_OPERATION if self.is_compiled else _BYTES_PER_TRACED_OPERATION
        return min(each * self.operations, BUDGET_BYTES // 4)


_kept: OrderedDict[Hashable, _Program] = OrderedDict()
"""The programs of every `BoundedJit`, from the least recently used to the most."""
_lock = threading.Lock()


class BoundedJit(Generic[Result]):
    """A jitted function whose positional arguments are traced, and whose keywords are static.

    Use it for a function that takes a model and is called from outside any jitted code. All the
    instances share `BUDGET_BYTES`, and a program that has been dropped is read back from the disk
    when it is next needed. The options are those of `jax.jit`.
    """

    def __init__(self, function: Callable[..., Result], **options: PyTree) -> None:
        self._function, self._options = function, options

    def __call__(self, *arguments: PyTree, **static: Hashable) -> Result:
        program = self._program(arguments, static)
        if program.is_compiled:
            return program.jitted(*arguments)
        program.is_compiled = True
        _evict()
        try:
            with kept_on_disk():
                return program.jitted(*arguments)
        finally:
            collect_if_grown()  # Compiling leaves several times the program's size to reclaim.

    def trace(self, *arguments: PyTree, **static: Hashable) -> jax.stages.Traced:
        """Trace the function without compiling it. A later call reuses the trace."""
        return self._program(arguments, static).jitted.trace(*arguments)

    def jitted_for(self, *arguments: PyTree, **static: Hashable) -> Callable[..., Result]:
        """Return the jitted function for this signature, with the static keywords already bound.

        A loop should call the result, since each call of `self` spends a millisecond on the lookup.
        """
        return self._program(arguments, static).jitted

    def _program(self, arguments: tuple[PyTree, ...], static: dict[str, Hashable]) -> _Program:
        leaves, structure = jax.tree.flatten(arguments)
        types, code = tuple(map(jax.typeof, leaves)), self._code(arguments, static)
        key = self, structure, types, frozenset(static.items()), code
        with _lock:
            if key in _kept:
                _kept.move_to_end(key)
                return _kept[key]
        jitted = jax.jit(functools.partial(self._function, **static), **self._options)
        program = _Program(jitted, _count_operations(jitted.trace(*arguments).jaxpr))
        with _lock:
            program = _kept.setdefault(key, program)
        _evict()
        return program

    def _code(self, arguments: tuple[PyTree, ...], static: dict[str, Hashable]) -> Hashable:
        """Return a further part of the cache's key, by which a subclass can force a new program."""
        return None


class RetracingJit(BoundedJit[Result]):
    """A `BoundedJit` that compiles again when the user's code in its arguments has changed.

    A model, term, prior or noise of a class that the user wrote may read a global, whose first
    value `jax.jit` would keep. If the arguments hold such an object, the function is traced at
    every call, and compiled if the trace is new. So use this class where calls are few.
    """

    def _code(self, arguments: tuple[PyTree, ...], static: dict[str, Hashable]) -> Hashable:
        function = functools.partial(self._function, **static)
        return code_key(function, *arguments) if has_own_class(arguments) else None


def _evict() -> None:
    """Drop the least recently used programs until the rest are within the budget."""
    with _lock:
        total = sum(program.size for program in _kept.values())
        while total > BUDGET_BYTES:
            total -= _kept.popitem(last=False)[1].size
    collect_if_grown()


def _count_operations(node: object) -> int:
    """Count the equations of a jaxpr, with those in its loops, branches and calls."""
    if isinstance(node, tuple):
        return sum(map(_count_operations, node))
    equations = getattr(node, "eqns", ())
    return sum(1 + _count_operations(tuple(each.params.values())) for each in equations)

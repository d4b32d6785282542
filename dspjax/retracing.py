"""Keeps JAX from reusing a compiled program after the user's code in it has changed.

`jax.jit` knows a function or a class by its identity. The globals and attributes that it reads
become constants of the first program, and later values would be ignored. So code of the user's is
traced again at each call, which costs far less than compiling, and a hash of that trace joins the
key under which the program is kept.
"""

import enum
import functools
import hashlib
from collections.abc import Callable, Hashable, Iterable, Iterator

import jax
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jaxtyping import PyTree

from dspjax.pytree import Frozen, static

_HOST_CALLS = "pure_callback", "io_callback"


class Keyed(Frozen):
    """An argument of a jitted function, which is compiled again when `code` changes."""

    value: PyTree
    code: Hashable = static()


def keyed(value: PyTree, code: Hashable) -> PyTree:
    """Attach the result of `code_key` to a pytree. None, for no code of the user's, is left off."""
    return value if code is None else Keyed(value=value, code=code)


def unkeyed(value: PyTree) -> PyTree:
    """Return the pytree that was given to `keyed`."""
    return value.value if isinstance(value, Keyed) else value


def trace_afresh(
    function: Callable[..., PyTree], *arguments: PyTree
) -> tuple[ClosedJaxpr, Hashable]:
    """Return a new trace, and a key that it shares only with traces that compute the same thing."""
    # The partial is a new function, since JAX remembers the trace of one that it has seen.
    program, shapes = jax.make_jaxpr(functools.partial(function), return_shape=True)(*arguments)
    hasher = ProgramHasher()
    code = hasher(program), jax.tree.structure(shapes)
    return program, (*code, *hasher.callbacks, *hasher.unknowns)


def code_key(function: Callable[..., PyTree], *arguments: PyTree) -> Hashable:
    """Return a cache key to what a function computes, at this call, from arguments so shaped."""
    return trace_afresh(function, *arguments)[1]


class ProgramHasher:
    """Hashes traced programs and their constants, with no file name, line number or address.

    With `bits`, each real number is first rounded to that many binary digits.
    """

    def __init__(self, bits: int | None = None) -> None:
        self.callbacks: list[Hashable] = []
        """The Python functions that the programs call, whose work no trace shows."""
        self.unknowns: list[Hashable] = []
        """A unique token for each constant that an outer transformation is tracing."""
        self._bits, self._programs = bits, dict[Jaxpr, str]()

    def __call__(self, value: object) -> str:
        match value:
            case None | int() | str() | slice() | type() | enum.Enum() | np.dtype():
                return repr(value)
            case list() | tuple():
                return digest(map(self, value))
            case ClosedJaxpr():
                return self._program(value.jaxpr) + self(list(value.consts))
            case Jaxpr():
                return self._program(value)
            case jax.core.Tracer():
                self.unknowns.append(object())
                return "tracer"
        is_array = isinstance(value, float | complex) or hasattr(value, "__array__")
        return self._array(value) if is_array else type(value).__name__

    def _program(self, program: Jaxpr) -> str:
        if program not in self._programs:
            self._programs[program] = digest(self._lines(program))
        return self._programs[program]

    def _lines(self, program: Jaxpr) -> Iterator[str]:
        written = (var for equation in program.eqns for var in equation.outvars)
        names = {
            var: f"{i} {var.aval.str_short()}"
            for i, var in enumerate([*program.constvars, *program.invars, *written])
        }

        def read(variables: Iterable) -> str:
            return " ".join(self(v.val) if isinstance(v, Literal) else names[v] for v in variables)

        for equation in program.eqns:
            if equation.primitive.name in _HOST_CALLS:
                self.callbacks.append(equation.params["callback"])
            options = [self(equation.params[name]) for name in sorted(equation.params)]
            yield f"{equation.primitive.name} {options} {read(equation.invars)}"
        yield read(program.outvars)

    def _array(self, value: object) -> str:
        if isinstance(value, Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        array = np.asarray(value)
        if self._bits:
            array = rounded(array, self._bits)
        return f"{array.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"


def rounded(array: np.ndarray, bits: int) -> np.ndarray:
    """Round any real numbers to so many binary digits, and drop the sign of a zero or a NaN."""
    if array.dtype.kind != "f":
        return array
    fraction, exponent = np.frexp(array.astype(float))
    array = np.ldexp(np.round(fraction * 2**bits), exponent - bits)
    return np.where(np.isnan(array), np.nan, array + 0.0)


def digest(lines: Iterable[str]) -> str:
    """Return the SHA-256 hash of some lines of text."""
    return hashlib.sha256("\n".join(lines).encode(errors="surrogatepass")).hexdigest()

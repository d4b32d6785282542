"""A hash of what a model's chain computes, which takes in whatever the user's code reads.

A trace holds the code of dspjax and of JAX too. So two that differ show a change of the user's only
if they were made in the same `environment`.
"""

import contextlib
import contextvars
import enum
import functools
import hashlib
import importlib.metadata
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from dspjax.devices import devices, platform
from dspjax.mcmc import loop
from dspjax.mcmc.protocol import Model
from dspjax.ownership import key_for
from dspjax.sampling.code import LIBRARIES

_HOST_CALLS = "pure_callback", "io_callback"
_BITS = 32
"""Of each number. The last ones can differ between processors."""


class Trace(NamedTuple):
    digest: str
    calls_host: bool
    """Whether it calls back to Python, whose work it does not show."""


_shared: contextvars.ContextVar[dict[object, Trace]] = contextvars.ContextVar("traces")


@contextlib.contextmanager
def sharing_traces() -> Iterator[None]:
    """Trace models of one form once. Between two calls of the user's, a global may change."""
    token = _shared.set({})
    try:
        yield
    finally:
        _shared.reset(token)


def trace_of(model: Model) -> Trace:
    """In the current precision. Nothing is compiled."""
    leaves, structure = jax.tree.flatten(model)
    known, form = _shared.get({}), (structure, tuple(map(jax.typeof, leaves)))
    if form not in known:
        # A new function, since JAX would remember the trace of one that it has seen.
        program = jax.make_jaxpr(functools.partial(_one_draw))(model, np.zeros(2, np.uint32))
        reader = _Reader()
        known[form] = Trace(reader(program), reader.calls_host)
    # The user's methods also set the model's numbers, and the units of its variables.
    numbers = _Reader()([leaves, sorted(model.variables.items())])
    return known[form]._replace(digest=_digest([known[form].digest, numbers]))


def environment() -> str:
    """All that shapes a trace, other than the model and the settings of its run."""
    products = jax.config.jax_default_matmul_precision  # type: ignore[attr-defined]
    here = platform(), len(devices()), jax.dtypes.canonicalize_dtype(float), products
    return _digest([_software(), repr(here)])[:16]


def _one_draw(model: Model, seed: Array) -> dict[str, Array]:
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    step, sweep_key = loop.own_sweep(model), loop.stream(key, loop.SWEEPS)
    state = step(loop.start(model, key), key_for(step, sweep_key))
    return model.record(loop.strongly_typed(state), key_for(model.record, sweep_key))


class _Reader:
    """Hashes programs and their constants, with no file name, line number or address."""

    def __init__(self) -> None:
        self.calls_host = False
        self._programs: dict[Jaxpr, str] = {}

    def __call__(self, value: object) -> str:
        match value:
            case None | int() | str() | slice() | type() | enum.Enum() | np.dtype():
                return repr(value)
            case list() | tuple():
                return _digest(map(self, value))
            case ClosedJaxpr():
                return self._program(value.jaxpr) + self(list(value.consts))
            case Jaxpr():
                return self._program(value)
        is_array = isinstance(value, float | complex) or hasattr(value, "__array__")
        return _array(value) if is_array else type(value).__name__

    def _program(self, program: Jaxpr) -> str:
        if program not in self._programs:
            self._programs[program] = _digest(self._lines(program))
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
            self.calls_host |= equation.primitive.name in _HOST_CALLS
            options = [self(equation.params[name]) for name in sorted(equation.params)]
            yield f"{equation.primitive.name} {options} {read(equation.invars)}"
        yield read(program.outvars)


def _array(value: object) -> str:
    if isinstance(value, Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    shape = array.shape
    if array.dtype.kind == "f":
        fraction, exponent = np.frexp(array.astype(float))
        array = np.ldexp(np.round(fraction * 2**_BITS), exponent - _BITS)
        array = np.where(np.isnan(array), np.nan, array + 0.0)  # NaNs and zeros differ in sign
    return f"{shape} {hashlib.sha256(array.tobytes()).hexdigest()}"


@functools.cache
def _software() -> str:
    """dspjax counts by its source, which changes between two versions too."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    parts = [str(sys.version_info[:2]), *(file.read_text(encoding="utf-8") for file in files)]
    for name in sorted({*LIBRARIES, "holidays"}):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            parts.append(f"{name} {importlib.metadata.version(name)}")
    return _digest(parts)


def _digest(lines: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(lines).encode(errors="surrogatepass")).hexdigest()

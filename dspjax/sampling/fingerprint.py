"""Two hashes by which a saved fit knows its model again, in any process.

The `fingerprint` is that of the call that built the model: the data's values, the arguments that
differ from their defaults, and any variables and steps that were added. The user's classes and
functions count by their names. It must stay the same from one release to the next, since nothing
else identifies the model of a fit that has the user's own code. Times are compared separately.

The `code_fingerprint` is that of one traced sweep (MCMC iteration) with its constants, and so takes
in whatever the user's code reads. A trace holds the code of dspjax and JAX too, so two can be
compared only if they were made by the same software on the same kind of device.
"""

import contextlib
import contextvars
import dataclasses
import functools
import hashlib
import importlib.metadata
import inspect
import numbers
import sys
import warnings
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, cast

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from dspjax.devices import devices, platform
from dspjax.mcmc import loop
from dspjax.mcmc.chains import key_of
from dspjax.mcmc.protocol import Sampler
from dspjax.models.base import Model
from dspjax.ownership import is_ours, module_of
from dspjax.pytree import Frozen, fields, strongly_typed
from dspjax.retracing import ProgramHasher, digest, rounded, trace_afresh
from dspjax.sampling.settings import Settings

CALLS_HOST = "callback"
"""The last word of the `code_fingerprint` of a sweep that calls back to Python."""
_LIBRARIES = {"blackjax", "dspjax", "jax", "jaxlib", "numpy", "numpyro", "optax", "pandas", "scipy"}
_BITS = 32
"""The binary digits that count in a computed number. Later ones differ between processors."""


def fingerprint(model: Sampler) -> str:
    """Return the hash of a model's data and call."""
    return _CallHasher().of_model(model)


def has_lasting_fingerprint(model: Sampler) -> bool:
    """Say whether the model's fingerprint depends on nothing that an upgrade may change."""
    hasher = _CallHasher()
    hasher.of_model(model)
    return hasher.is_lasting


def identify(model: Sampler, settings: Settings) -> tuple[dict[str, str], Hashable]:
    """Return the hashes as attributes of a fit, and the key of the user's code for `keyed`.

    Only a model with such code is traced, with the padding and the precision of its run.
    """
    hasher = _CallHasher()
    attrs = {"fingerprint": hasher.of_model(model)}
    if not hasher.has_own_code:
        return attrs, None
    length = settings.padded_length
    with settings.precision(), warnings.catch_warnings(action="ignore"):  # The run gives them.
        trace = trace_of(model.padded(length) if length else model)
    code = f"{environment()} {trace.digest}"
    if trace.calls_host:
        code += f" {CALLS_HOST}"
    return attrs | {"code_fingerprint": code}, trace.key


class _CallHasher:
    def __init__(self) -> None:
        self.has_own_code, self.is_lasting = False, True
        self._known: dict[int, tuple[object, str]] = {}  # Holding a value keeps its id from reuse.

    def of_model(self, sampler: Sampler) -> str:
        if not sampler.arguments:  # Its fields stand for the call that built it.
            return self([sampler.data_values, self._parts(sampler)])
        model = cast(Model, sampler)
        preset = next(cls for cls in type(model).__mro__ if is_ours(cls))
        defaults = {name: own.default for name, own in inspect.signature(preset).parameters.items()}
        changes: dict[str, object] = {}
        if model.extra:
            changes["extra"] = [dict, model.extra]
        if model.custom_steps is not None:
            changes["custom_steps"] = self._steps(model)
        if model.design.is_edited or type(model) is not preset:
            self.is_lasting = False
            arrays = model.replace(custom_steps=None, extra={})
            arrays = jax.tree.map(lambda leaf: rounded(np.asarray(leaf), _BITS), arrays)
            changes["arrays"] = self._set_fields(arrays)
        return self([type(model), self._without_defaults(model.arguments, defaults), changes])

    def __call__(self, value: object) -> str:
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"  # This ends a cycle of references.
            self._known[id(value)] = value, digest([self._text(value)])
        return self._known[id(value)][1]

    def _steps(self, model: Model) -> str:
        """Hash a custom sweep. The default sweep counts as one step, whatever it is made of."""
        steps, apart = model.steps, _CallHasher()
        default = " ".join(map(apart, model.default_steps))
        text = " ".join(map(apart, steps)).replace(default, "default")
        others = [step for step in steps if apart(step) in text]
        self(others)  # This notes any code of the user's among them.
        if any(map(is_ours, others)):
            self.is_lasting = False
        return text

    def _text(self, value: object) -> str:
        match value:
            case str():
                return f"text {value!s}"
            case None | range():
                return repr(value)
            case numbers.Number() | np.generic() | np.ndarray() | Array():
                return self._array(value)
            case pd.DataFrame():
                return f"frame {self([list(map(str, value.columns)), value.to_numpy()])}"
            case pd.Series() | pd.Index() | xr.DataArray():
                if isinstance(value.dtype, pd.DatetimeTZDtype):
                    return self._array(np.asarray(value, "datetime64[us]"))
                return self._array(value)
            case list() | tuple():
                own_class = "" if _is_library(type(value)) else self(type(value))
                return f"sequence {own_class} {' '.join(map(self, value))}"
            case set() | frozenset():
                return f"set {sorted(map(self, value))}"
            case Mapping():
                return f"mapping {sorted(map(self, value.items()))}"
            case type() if _is_library(value):
                return f"class {value.__name__}"
            case type():
                self.has_own_code = True
                return f"own class {value.__name__} {self(None)}"
        return self(self._parts(value))

    def _parts(self, value: object) -> list[object]:
        """Return what stands for a function or an object."""
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, Frozen) or (is_ours(value) and dataclasses.is_dataclass(value)):
            return [type(value), self._set_fields(value)]
        if inspect.isfunction(value) and not _is_library(value):
            self.has_own_code = True
            return [value.__name__]
        # Of anything else only the name is taken. What it holds shows in the trace.
        self.is_lasting = False
        if not (is_ours(value) and hasattr(value, "declaration")):
            self.has_own_code = True
        return [getattr(value, "__name__", type(value).__name__)]

    def _array(self, value: object) -> str:
        if isinstance(value, Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        array = np.asarray(value)
        if array.dtype.kind in "Mm":
            array = (array - np.zeros_like(array)) / np.timedelta64(1, "s")
        is_exact = array.dtype.kind in "iu" and np.all(np.abs(array) <= 2**53)
        if not (is_exact or array.dtype.kind in "bf"):
            return f"array {self(array.tolist()) if array.ndim else array.item()!r}"
        array = array.astype("<f8")
        array = np.where(np.isnan(array), np.nan, array)  # NaNs can differ in sign.
        return f"array {array.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"

    def _set_fields(self, node: object) -> dict[str, object]:
        """Return a dataclass's fields, without its labels and those that have their defaults."""
        values, defaults = {}, {}
        for field in fields(node):
            if field.metadata.get("role") != "host" or "argument" in field.metadata:
                values[field.name] = getattr(node, field.name, None)
                make = field.default_factory
                defaults[field.name] = make() if callable(make) else field.default
        return self._without_defaults(values, defaults)

    def _without_defaults(
        self, values: Mapping[str, object], defaults: Mapping[str, object]
    ) -> dict[str, object]:
        def is_default(name: str, value: object) -> bool:
            default = defaults.get(name, dataclasses.MISSING)
            if default is dataclasses.MISSING:
                return False
            return value is default or self(value) == self(default)

        return {name: value for name, value in values.items() if not is_default(name, value)}


def _is_library(code: object) -> bool:
    return module_of(code).partition(".")[0] in _LIBRARIES | sys.stdlib_module_names


class Trace(NamedTuple):
    """What is kept of the trace of a model's first state, one sweep and one draw."""

    digest: str
    """A hash of the program, its constants and the model's numbers."""
    calls_host: bool
    """Whether the program calls back to Python, whose work no trace shows."""
    key: Hashable = None
    """The exact key of its compiled programs, which holds only within this process."""


_shared: contextvars.ContextVar[dict[object, Trace]] = contextvars.ContextVar("traces")


@contextlib.contextmanager
def sharing_traces() -> Iterator[None]:
    """Trace models of one structure and shape only once. No global may change in the block."""
    token = _shared.set({})
    try:
        yield
    finally:
        _shared.reset(token)


def trace_of(model: Sampler) -> Trace:
    """Trace a model in the current precision. Nothing is compiled."""
    leaves, structure = jax.tree.flatten(model)
    known, form = _shared.get({}), (structure, tuple(map(jax.typeof, leaves)))
    if form not in known:
        program, key = trace_afresh(_one_draw, model, np.zeros(2, np.uint32))
        hasher = ProgramHasher(_BITS)
        known[form] = Trace(hasher(program), bool(hasher.callbacks), key)
    # The user's methods also set the model's numbers, and the units of its variables.
    constants = ProgramHasher(_BITS)([leaves, sorted(model.variables.items())])
    return known[form]._replace(digest=digest([known[form].digest, constants]))


def environment() -> str:
    """Return a hash of all that shapes a trace, other than the model and its run's settings."""
    products = jax.config.jax_default_matmul_precision  # type: ignore[attr-defined]
    here = platform(), len(devices()), jax.dtypes.canonicalize_dtype(float), products
    return digest([_software(), repr(here)])[:16]


def _one_draw(model: Sampler, seed: Array) -> dict[str, Array]:
    sweep_key = loop.stream(key_of(seed), loop.SWEEPS)
    state = loop.own_sweep(model)(loop.start(model, key_of(seed)), sweep_key)
    return model.record(strongly_typed(state), sweep_key)


@functools.cache
def _software() -> str:
    """Hash the libraries' versions, and dspjax's source, which changes between releases too."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    parts = [str(sys.version_info[:2]), *(file.read_text(encoding="utf-8") for file in files)]
    for name in sorted({*_LIBRARIES, "holidays"}):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            parts.append(f"{name} {importlib.metadata.version(name)}")
    return digest(parts)

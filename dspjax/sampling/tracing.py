"""A hash of what a model's chain computes, which takes in whatever the user's code reads.

A trace holds the code of dspjax and of JAX too. So two that differ show a change of the user's only
if they were made in the same `environment`.
"""

import contextlib
import contextvars
import functools
import importlib.metadata
import sys
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from dspjax.devices import devices, platform
from dspjax.mcmc import loop
from dspjax.mcmc.protocol import Model
from dspjax.ownership import key_for
from dspjax.retracing import ProgramHasher, digest, trace_afresh
from dspjax.sampling.code import LIBRARIES

_BITS = 32
"""Of each number. The last ones can differ between processors."""


class Trace(NamedTuple):
    digest: str
    calls_host: bool
    """Whether it calls back to Python, whose work it does not show."""
    key: Hashable = None
    """The exact key of its compiled programs, which holds only within this process."""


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
        program, key = trace_afresh(_one_draw, model, np.zeros(2, np.uint32))
        hasher = ProgramHasher(_BITS)
        known[form] = Trace(hasher(program), bool(hasher.callbacks), key)
    # The user's methods also set the model's numbers, and the units of its variables.
    numbers = ProgramHasher(_BITS)([leaves, sorted(model.variables.items())])
    return known[form]._replace(digest=digest([known[form].digest, numbers]))


def environment() -> str:
    """All that shapes a trace, other than the model and the settings of its run."""
    products = jax.config.jax_default_matmul_precision  # type: ignore[attr-defined]
    here = platform(), len(devices()), jax.dtypes.canonicalize_dtype(float), products
    return digest([_software(), repr(here)])[:16]


def _one_draw(model: Model, seed: Array) -> dict[str, Array]:
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    step, sweep_key = loop.own_sweep(model), loop.stream(key, loop.SWEEPS)
    state = step(loop.start(model, key), key_for(step, sweep_key))
    return model.record(loop.strongly_typed(state), key_for(model.record, sweep_key))


@functools.cache
def _software() -> str:
    """dspjax counts by its source, which changes between two versions too."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    parts = [str(sys.version_info[:2]), *(file.read_text(encoding="utf-8") for file in files)]
    for name in sorted({*LIBRARIES, "holidays"}):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            parts.append(f"{name} {importlib.metadata.version(name)}")
    return digest(parts)

"""Several chains, driven from the host a stretch at a time.

On a CPU a scalar scan beats a vectorised one, so each chain runs alone, on a pool of threads.
Elsewhere the chains are vmapped and sharded over the devices. Either way the sweep compiles once,
and nothing here runs an eager JAX operation, because each of those would compile too.
"""

import functools
import math
import operator
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree
from threadpoolctl import ThreadpoolController

from dspjax.collector import collector_paused
from dspjax.devices import devices, platform
from dspjax.mcmc import loop
from dspjax.mcmc.loop import Names, Stretch
from dspjax.mcmc.protocol import Model, State
from dspjax.programs import BoundedJit

Result = TypeVar("Result")
Trace = dict[str, np.ndarray]
Advanced = tuple[State, dict[str, Array]]

BUFFER_BYTES = 2**21
"""The draws that one chain holds on its device, unless a single draw is larger."""
_ON_A_CPU: dict[str, str | int] = {
    # XLA would hand long sums, and all that feeds them, to a library that is slow in float64.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # The chains fill the cores, so an order that lets operations overlap only takes more memory.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # Nor is an operation worth sharing out among them, or a sum worth a second kernel.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_prefer_vector_width": 512,
}


class Chains(Protocol):
    """Each chain has a model, a seed (two uint32 words), and a state or the seed of its start."""

    def advance(self, stretch: Stretch) -> list[Trace]:
        """Run every chain through the stretch, and return the draws of each."""

    def states(self) -> list[State]:
        """Each chain's present state, as NumPy arrays. Copy them before the next `advance`."""


@collector_paused()
def shapes_of(model: Model) -> tuple[State, dict[str, jax.ShapeDtypeStruct]]:
    """The shapes of a state and of a draw. Nothing is compiled."""
    seed = np.zeros(2, np.uint32)
    state = _start.trace(model, seed).out_info
    return state, _one_draw.trace(model, state, seed).out_info


def capacity(draw: dict[str, jax.ShapeDtypeStruct]) -> int:
    """The most draws in one stretch. It depends on shapes alone, so no setting recompiles."""
    return min(max(BUFFER_BYTES // max(size_in_bytes(draw), 1), 1), 256)


def size_in_bytes(tree: PyTree) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ThreadedChains:
    """One compiled single-chain function, called from a thread for each core."""

    @collector_paused()
    def __init__(
        self,
        models: Sequence[Model],
        seeds: Sequence[np.ndarray],
        states: Sequence[State] | None,
        *,
        keep: Names,
        starts: Sequence[np.ndarray] = (),
        pool: ThreadPoolExecutor,
        while_compiling: Callable[[], None],
    ) -> None:
        self._pool, self._seeds = pool, seeds
        on_device = {
            id(model): jax.device_put(model) for model in {id(m): m for m in models}.values()
        }
        self._models = [on_device[id(model)] for model in models]
        state, draw = shapes_of(models[0])
        # Another core compiles `init` while this thread traces the sweep and compiles it.
        begun = map(_start, self._models, starts or seeds)
        started = self._submit(lambda: jax.device_put(states) if states else list(begun))
        blank = jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), state)
        idle = (self._models[0], blank, seeds[0], Stretch(0, 0, 1, 0))
        options = {"capacity": capacity(loop.select(draw, keep)), "keep": keep}
        advance = compiled_advance(platform())
        advance.trace(*idle, **options)
        while_compiling()
        advance(*idle, **options)
        self._advance = functools.partial(advance, **options)
        self._states = list(started.result())
        self._libraries = ThreadpoolController()  # By now any that the sweep calls is loaded.

    def advance(self, stretch: Stretch) -> list[Trace]:
        def advance_one(i: int) -> Trace:
            arguments = (self._models[i], self._states[i], self._seeds[i], stretch)
            self._states[i], trace = self._advance(*arguments)
            return {name: np.asarray(rows)[: stretch.draws] for name, rows in trace.items()}

        # LAPACK's own threads would spin between its calls, on the cores that the chains need.
        with self._libraries.limit(limits=1, user_api="blas"):
            tasks = [self._submit(advance_one, i) for i in range(len(self._states))]
            return [task.result() for task in tasks]

    def states(self) -> list[State]:
        return jax.tree.map(np.asarray, self._states)

    def _submit(self, function: Callable[..., Result], *arguments: object) -> Future[Result]:
        x64, device = jax.config.read("jax_enable_x64"), jax.config.jax_default_device  # type: ignore[attr-defined]

        def task() -> Result:
            with jax.enable_x64(x64), jax.default_device(device):  # Both are local to a thread.
                return function(*arguments)

        return self._pool.submit(task)


class VectorizedChains:
    """Vmapped chains, shared out among the devices that this process may use.

    Copies of the last chain fill the batch up to `width`, and then to a multiple of the devices.
    """

    def __init__(
        self,
        models: Sequence[Model],
        seeds: Sequence[np.ndarray],
        states: Sequence[State] | None,
        *,
        keep: Names,
        starts: Sequence[np.ndarray] = (),
        width: int = 0,
    ) -> None:
        self._count = len(models)
        self._mesh = Mesh(np.array(devices()), ("chains",))
        width = math.ceil(max(width, self._count) / self._mesh.size) * self._mesh.size

        def spread(trees: Sequence[PyTree]) -> PyTree:
            filled = [*trees, *[trees[-1]] * (width - self._count)]
            stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *filled)
            return jax.device_put(stacked, NamedSharding(self._mesh, PartitionSpec("chains")))

        self._models, self._seeds = spread(models), spread(seeds)
        draw = loop.select(shapes_of(models[0])[1], keep)
        self._options = {"capacity": capacity(draw), "keep": keep, "mesh": self._mesh}
        self._states = (
            spread(states)
            if states
            else _start_all(self._models, spread(starts or seeds), mesh=self._mesh)
        )

    def advance(self, stretch: Stretch) -> list[Trace]:
        arguments = (self._models, self._states, self._seeds, stretch)
        self._states, trace = _advance_all(*arguments, **self._options)
        return self._unstack({name: np.asarray(v)[:, : stretch.draws] for name, v in trace.items()})

    def states(self) -> list[State]:
        return self._unstack(jax.device_get(self._states))

    def _unstack(self, tree: Result) -> list[Result]:
        return [jax.tree.map(operator.itemgetter(i), tree) for i in range(self._count)]


def _key(seed: Array) -> Array:
    return jax.random.wrap_key_data(seed, impl="threefry2x32")


@BoundedJit
def _one_draw(model: Model, state: State, seed: Array) -> dict[str, Array]:
    return loop.record(model, state, loop.stream(_key(seed), loop.RECORDS))


@BoundedJit
def _start(model: Model, seed: Array) -> State:
    return loop.start(model, _key(seed))


def _advance(model: Model, state: State, seed: Array, stretch: Stretch, **options: Any) -> Advanced:
    return loop.advance(model, state, _key(seed), stretch, **options)


@functools.cache
def compiled_advance(backend: str) -> BoundedJit[Advanced]:
    return BoundedJit(_advance, donate_argnums=1, compiler_options=_known_options(backend))


def _known_options(backend: str) -> dict[str, str | int]:
    """Those of the compiler's options that this version of XLA knows."""
    return dict(filter(_is_known, _ON_A_CPU.items())) if backend == "cpu" else {}


def _is_known(option: tuple[str, str | int]) -> bool:
    try:
        jax.jit(lambda: None, compiler_options=dict([option])).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


@BoundedJit
def _start_all(models: Model, seeds: Array, mesh: Mesh) -> State:
    return _over_chains(lambda model, seed: loop.start(model, _key(seed)), mesh)(models, seeds)


@functools.partial(BoundedJit, donate_argnums=1)
def _advance_all(
    models: Model, states: State, seeds: Array, stretch: Stretch, mesh: Mesh, **options: Any
) -> Advanced:
    def advance_one(model: Model, state: State, seed: Array) -> Advanced:
        return loop.advance(model, state, _key(seed), stretch, **options)

    return _over_chains(advance_one, mesh)(models, states, seeds)


def _over_chains(function: Callable, mesh: Mesh) -> Callable:
    """With `shard_map`, no device waits for another's rejection loops."""
    spec = PartitionSpec("chains")
    return jax.shard_map(
        jax.vmap(function), mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False
    )

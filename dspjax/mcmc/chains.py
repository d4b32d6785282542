"""Several Markov chains, which the host advances a stretch at a time.

A stretch is a run of sweeps (MCMC iterations) that ends with a recorded draw. On a CPU a scalar
scan beats a vectorised one, so each chain runs alone, on a pool of threads. Elsewhere the chains
are vmapped and shared out among the devices. Either way the sweep compiles once. Nothing here runs
an eager JAX operation, because each of those would compile too.
"""

import functools
import math
import operator
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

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
from dspjax.mcmc.protocol import Recorded, Sampler, Shapes, State
from dspjax.programs import BoundedJit

Result = TypeVar("Result")
Trace: TypeAlias = dict[str, np.ndarray]
"""The draws of one stretch on the standardised scale, in arrays of shape (chain, draw, ...)."""

_BYTES_OF_A_CHAIN, _BYTES_OF_A_BATCH = 2**21, 2**26
"""The most bytes of draws that wait on a device for the host, unless a single draw is larger."""
_MOST_DRAWS_IN_A_STRETCH = 256
_NO_SWEEPS = Stretch(start=0, first=0, thin=1, draws=0)
_CPU_OPTIONS: dict[str, str | int] = {
    # XLA would hand long sums, and all that feeds them, to a library that is slow in float64.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # The chains fill the cores, so an order that lets operations overlap only takes more memory.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # Nor is an operation worth sharing out among the cores, or a sum worth a second kernel.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_prefer_vector_width": 512,
}


class Chain(NamedTuple):
    """What one chain starts from. A seed is the two uint32 words of a random key."""

    model: Sampler
    seed: np.ndarray
    start_seed: np.ndarray
    """The seed of its starting point, which several chains may share."""
    state: State = None
    """The state to resume from, or None for a new chain."""


class Chains(Protocol):
    """Chains whose models have one structure and shape. Either all are new, or none is."""

    capacity: int
    """The most draws in one stretch."""

    def advance(self, stretch: Stretch) -> None:
        """Run every chain through the stretch, and wait until they have finished."""

    def take_draws(self, count: int) -> Trace:
        """Copy the first `count` draws of the last stretch to the host, and free the device's."""

    def states(self) -> list[State]:
        """Return each chain's present state in NumPy arrays, which the next `advance` may reuse."""


class ThreadedChains:
    """Chains that share one compiled function of a single chain, which several threads call.

    `while_compiling` is called once, after the sweep is traced and before it is compiled.
    """

    @collector_paused()
    def __init__(
        self,
        chains: Sequence[Chain],
        keep: Names,
        pool: ThreadPoolExecutor,
        while_compiling: Callable[[], None],
    ) -> None:
        models, self._seeds, start_seeds, states = zip(*chains, strict=True)
        self._pool = pool
        distinct = {id(model): model for model in models}
        on_device = {identity: jax.device_put(model) for identity, model in distinct.items()}
        self._models = [on_device[id(model)] for model in models]
        state_shapes, draw_shapes = shapes_of(models[0])

        def first_states() -> list[State]:
            if states[0] is None:
                return list(map(_start, self._models, start_seeds))
            return jax.device_put(list(states))

        # Another core compiles `init` while this thread traces the sweep and compiles it.
        started = self._submit(first_states)
        blank = jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), state_shapes)
        idle = (self._models[0], blank, self._seeds[0], _NO_SWEEPS)
        self.capacity = capacity(loop.select(draw_shapes, keep))
        options = {"capacity": self.capacity, "keep": keep}
        advance = compiled_advance(platform())
        self._advance = advance.jitted_for(*idle, **options)
        while_compiling()
        advance(*idle, **options)
        self._states = started.result()
        self._libraries = ThreadpoolController()  # By now any that the sweep calls is loaded.

    def advance(self, stretch: Stretch) -> None:
        def advance_one(i: int) -> Recorded:
            arguments = (self._models[i], self._states[i], self._seeds[i], stretch)
            self._states[i], buffer = self._advance(*arguments)
            return jax.block_until_ready(buffer)

        # LAPACK's own threads would spin between its calls, on the cores that the chains need.
        with self._libraries.limit(limits=1, user_api="blas"):
            tasks = [self._submit(advance_one, i) for i in range(len(self._states))]
            self._buffers = [task.result() for task in tasks]

    def take_draws(self, count: int) -> Trace:
        buffers, self._buffers = self._buffers, []
        return {
            name: np.stack([np.asarray(own.pop(name))[:count] for own in buffers])
            for name in list(buffers[0] if count else ())
        }

    def states(self) -> list[State]:
        return jax.tree.map(np.asarray, self._states)

    def _submit(self, function: Callable[..., Result], *arguments: int) -> Future[Result]:
        """Call a function on the pool, with this thread's precision and default device."""
        x64, device = jax.config.read("jax_enable_x64"), jax.config.jax_default_device  # type: ignore[attr-defined]

        def task() -> Result:
            with jax.enable_x64(x64), jax.default_device(device):
                return function(*arguments)

        return self._pool.submit(task)


class VectorizedChains:
    """Vmapped chains, shared out among the devices that this process may use.

    Copies of the last chain fill the batch up to `width` chains, and then up to a multiple of the
    number of devices. So batches of several sizes can share one compiled sweep.
    """

    def __init__(self, chains: Sequence[Chain], keep: Names, width: int = 0) -> None:
        self._count = len(chains)
        mesh = Mesh(np.array(devices()), ("chains",))
        width = math.ceil(max(width, len(chains)) / mesh.size) * mesh.size
        filled = [*chains, *[chains[-1]] * (width - len(chains))]
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *filled)
        spread = jax.device_put(stacked, NamedSharding(mesh, PartitionSpec("chains")))
        self._models, self._seeds, start_seeds, states = spread
        if states is None:
            states = _start_all(self._models, start_seeds, mesh=mesh)
        draw_shapes = loop.select(shapes_of(chains[0].model)[1], keep)
        self.capacity = capacity(draw_shapes, width)
        options = {"capacity": self.capacity, "keep": keep, "mesh": mesh}
        idle = (self._models, states, self._seeds, _NO_SWEEPS)
        self._advance = _advance_all.jitted_for(*idle, **options)
        self._states, _ = _advance_all(*idle, **options)

    def advance(self, stretch: Stretch) -> None:
        self._states, buffer = self._advance(self._models, self._states, self._seeds, stretch)
        self._buffer = jax.block_until_ready(buffer)

    def take_draws(self, count: int) -> Trace:
        buffer, self._buffer = jax.device_get(self._buffer if count else {}), {}
        return {name: rows[: self._count, :count] for name, rows in buffer.items()}

    def states(self) -> list[State]:
        states = jax.device_get(self._states)
        return [jax.tree.map(operator.itemgetter(i), states) for i in range(self._count)]


@collector_paused()
def shapes_of(model: Sampler) -> tuple[State, dict[str, jax.ShapeDtypeStruct]]:
    """Return the shapes of a state and of a draw. Nothing is compiled."""
    seed = np.zeros(2, np.uint32)
    state = _start.trace(model, seed).out_info
    return state, _one_draw.trace(model, state, seed).out_info


def capacity(draw: Shapes, chains: int = 1) -> int:
    """Return the most draws in one stretch of so many vmapped chains, whatever the run's length."""
    fitting = min(_BYTES_OF_A_CHAIN, _BYTES_OF_A_BATCH // chains) // max(size_in_bytes(draw), 1)
    return min(max(fitting, 1), _MOST_DRAWS_IN_A_STRETCH)


def size_in_bytes(tree: PyTree) -> int:
    """Count the bytes of a pytree of arrays, or of their shapes."""
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def usable_cores() -> int:
    """Count the cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def key_of(seed: Array) -> Array:
    """Return the random key whose two words are `seed`."""
    return jax.random.wrap_key_data(seed, impl="threefry2x32")


@functools.cache
def compiled_advance(backend: str) -> BoundedJit[tuple[State, Recorded]]:
    """Return the jitted function that runs a stretch of one chain, reusing the state's memory."""
    return BoundedJit(_advance, donate_argnums=1, compiler_options=_compiler_options(backend))


def _compiler_options(backend: str) -> dict[str, str | int]:
    if backend != "cpu":
        return {}
    return {name: value for name, value in _CPU_OPTIONS.items() if _is_known_to_xla(name, value)}


def _is_known_to_xla(name: str, value: str | int) -> bool:
    """Try an option on an empty program, since options come and go between versions of XLA."""
    try:
        jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


@BoundedJit
def _start(model: Sampler, seed: Array) -> State:
    return loop.start(model, key_of(seed))


@BoundedJit
def _one_draw(model: Sampler, state: State, seed: Array) -> Recorded:
    return loop.record(model, state, loop.stream(key_of(seed), loop.RECORDS))


def _advance(
    model: Sampler, state: State, seed: Array, stretch: Stretch, *, capacity: int, keep: Names
) -> tuple[State, Recorded]:
    return loop.advance(model, state, key_of(seed), stretch, capacity=capacity, keep=keep)


@BoundedJit
def _start_all(models: Sampler, seeds: Array, *, mesh: Mesh) -> State:
    return _over_chains(lambda model, seed: loop.start(model, key_of(seed)), mesh)(models, seeds)


@functools.partial(BoundedJit, donate_argnums=1)
def _advance_all(
    models: Sampler,
    states: State,
    seeds: Array,
    stretch: Stretch,
    *,
    capacity: int,
    keep: Names,
    mesh: Mesh,
) -> tuple[State, Recorded]:
    advance_one = functools.partial(_advance, stretch=stretch, capacity=capacity, keep=keep)
    return _over_chains(advance_one, mesh)(models, states, seeds)


def _over_chains(function: Callable[..., Result], mesh: Mesh) -> Callable[..., Result]:
    """Map a function over chains. With `shard_map`, no device waits for another's loops."""
    spec = PartitionSpec("chains")
    return jax.shard_map(
        jax.vmap(function), mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False
    )

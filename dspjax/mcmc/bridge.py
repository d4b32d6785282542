"""A kernel of BlackJAX or NumPyro as a step, and a model as an algorithm of BlackJAX."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import jax
from jax import Array, lax
from jaxtyping import PyTree

from dspjax.mcmc.loop import check_count, in_user_units, strongly_typed
from dspjax.mcmc.protocol import Model, State, Step
from dspjax.ownership import key_for, standard_key
from dspjax.random.keys import fast_key

if TYPE_CHECKING:
    from numpyro.infer.mcmc import MCMCKernel


def blackjax_step(
    algorithm: Callable[..., Any],
    log_density: Callable[[State], Array],
    *,
    variables: str | Sequence[str] | None = None,
    get: Callable[[State], Any] | None = None,
    put: Callable[[State, Any], State] | None = None,
    repeats: int = 1,
    **parameters: Any,
) -> Step:
    """A step that moves part of the state by `repeats` transitions of a BlackJAX kernel.

    `algorithm`, such as `blackjax.nuts`, is built with `parameters`, such as `step_size`.
    `log_density(state)` must hold every term of the log posterior in which the part appears.
    The part is either the `variables` of `state.extra` (or of a state that is a dict, a named tuple
    or a dataclass), or the pytree that `get(state)` reads and `put(state, position)` writes.

    Returns:
        A function `(state, key) -> state`, for `compose` or a model's `with_steps`.

    Examples:
        >>> import blackjax, jax
        >>> step = dsp.blackjax_step(
        ...     blackjax.mala, lambda state: -state["x"] ** 2 / 2, variables="x", step_size=0.5
        ... )
        >>> bool(step({"x": jax.numpy.array(50.0)}, jax.random.key(0))["x"] < 50)
        True
    """
    check_count("repeats", repeats, least=1)
    get, put = _part(variables, get, put)

    def blackjax_transitions(state: State, key: Array) -> State:
        kernel = algorithm(lambda position: log_density(put(state, position)), **parameters)
        keys = jax.random.split(standard_key(key), 1 + repeats)
        # Other steps have changed the target, so no density or gradient is carried over.
        start = strongly_typed(kernel.init(get(state), keys[0]))
        end, _ = lax.scan(lambda own, key: (kernel.step(key, own)[0], None), start, keys[1:])
        return put(state, end.position)

    return blackjax_transitions


def numpyro_step(
    kernel: Callable[..., "MCMCKernel"],
    log_density: Callable[[State], Array],
    *,
    variables: str | Sequence[str] | None = None,
    get: Callable[[State], PyTree] | None = None,
    put: Callable[[State, PyTree], State] | None = None,
    repeats: int = 1,
    **parameters: object,
) -> Step:
    """As `blackjax_step`, for a class of NumPyro's kernels, such as `numpyro.infer.NUTS`.

    The kernel is built with `parameters`, such as `step_size`, and does not adapt them.

    Returns:
        A function `(state, key) -> state`, for `Gibbs`, `compose` or a model's `with_steps`.

    Examples:
        >>> import jax
        >>> from numpyro.infer import NUTS
        >>> options = {"variables": "x", "step_size": 0.5, "repeats": 50}
        >>> step = dsp.numpyro_step(NUTS, lambda s: -s["x"] ** 2 / 2, **options)
        >>> bool(abs(step({"x": jax.numpy.array(9.0)}, jax.random.key(0))["x"]) < 4)
        True
    """
    check_count("repeats", repeats, least=1)
    get, put = _part(variables, get, put)
    if not isinstance(kernel, type):
        raise TypeError("Pass the kernel's class, such as NUTS, and its options by name after it.")
    takes = inspect.signature(kernel).parameters
    fixed = {name: False for name in ("adapt_step_size", "adapt_mass_matrix") if name in takes}

    def numpyro_transitions(state: State, key: Array) -> State:
        def potential(position: PyTree) -> Array:
            return -log_density(put(state, position))

        own = kernel(potential_fn=potential, **parameters | fixed)
        start = strongly_typed(own.init(standard_key(key), 0, get(state), (), {}))
        end = lax.fori_loop(0, repeats, lambda _, now: own.sample(now, (), {}), start)
        return put(state, getattr(end, own.sample_field))

    return numpyro_transitions


def as_sampling_algorithm(model: Model) -> Any:
    """A `blackjax.SamplingAlgorithm` on the model's state. Its info is a draw in the user's units.

    `init(position, rng_key)` takes a state to start from, or None or {} for `model.init(rng_key)`.

    Returns:
        A pair of pure functions: `init`, and `step(rng_key, state)`, which gives the next state and
        its draw.

    Examples:
        >>> import jax
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, kernel="gibbs")
        >>> algorithm = dsp.as_sampling_algorithm(model)
        >>> def first_draw(key):
        ...     start_key, step_key = jax.random.split(key)
        ...     return algorithm.step(step_key, algorithm.init(None, start_key))[1]
        >>> jax.eval_shape(first_draw, jax.random.key(0))["beta"].shape
        (100,)
    """
    from blackjax.base import SamplingAlgorithm  # slow to import

    def init(position: State = None, rng_key: Array | None = None) -> State:
        if jax.tree.leaves(position):
            expected = jax.eval_shape(model.init, jax.random.key(0))
            if type(position) is not type(expected):
                raise TypeError("The position must be a state. Pass model.init(key), or {}.")
            return strongly_typed(position)
        if rng_key is None:
            raise TypeError("A fresh state needs a key: init(None, key).")
        return strongly_typed(model.init(key_for(model.init, fast_key(rng_key))))

    def step(rng_key: Array, state: State) -> tuple[State, dict[str, Array]]:
        sweep_key, record_key = jax.random.split(fast_key(rng_key))
        state = strongly_typed(model.step(state, key_for(model.step, sweep_key)))
        draw, variables = model.record(state, key_for(model.record, record_key)), model.variables
        return state, {name: in_user_units(variables.get(name), draw[name]) for name in draw}

    return SamplingAlgorithm(init, step)  # type: ignore[arg-type]


def _part(
    variables: str | Sequence[str] | None, get: Callable | None, put: Callable | None
) -> tuple[Callable, Callable]:
    """The functions that read and write what a kernel moves."""
    if variables is None and get is not None and put is not None:
        return get, put
    if variables is None or get is not None or put is not None:
        raise TypeError("Say what the kernel moves: either variables=, or both get= and put=.")
    return _accessors((variables,) if isinstance(variables, str) else tuple(variables))


def _accessors(names: tuple[str, ...]) -> tuple[Callable, Callable]:
    def get(state: State) -> dict[str, Any]:
        own = state if isinstance(state, dict) else _variables_of(state)
        if unknown := [name for name in names if name not in own]:
            raise ValueError(
                f"The state has no variable {unknown[0]!r} of your own. "
                "Add it with model.with_variables, or pass get= and put=."
            )
        return {name: own[name] for name in names}

    def put(state: State, position: dict[str, Any]) -> State:
        if isinstance(state, dict):
            return state | position
        if hasattr(state, "extra"):
            return state.replace(extra=state.extra | position)
        if isinstance(state, tuple):
            return state._replace(**position)  # type: ignore[attr-defined]
        return dataclasses.replace(state, **position)

    return get, put


def _variables_of(state: State) -> dict[str, PyTree]:
    if hasattr(state, "extra"):
        return state.extra
    return state._asdict() if hasattr(state, "_asdict") else getattr(state, "__dict__", {})

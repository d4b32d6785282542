"""Turns a kernel of BlackJAX or NumPyro into a step, and a model into a BlackJAX algorithm.

A kernel is an MCMC transition. A step is a function (state, key) -> state that leaves the posterior
invariant, and a sweep is one pass through all of a model's steps. dspjax draws with a quicker
kind of random key than JAX's own: `fast_key` converts to that kind, and `standard_key` back.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence, Set
from typing import TYPE_CHECKING, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from dspjax.checks import check_count
from dspjax.mcmc.loop import all_in_user_units
from dspjax.mcmc.protocol import Recorded, Sampler, State, Step
from dspjax.ownership import module_of, standard_key
from dspjax.pytree import strongly_typed
from dspjax.random.keys import fast_key

if TYPE_CHECKING:  # BlackJAX is slow to import, and NumPyro is optional.
    from blackjax.base import SamplingAlgorithm
    from numpyro.infer.mcmc import MCMCKernel

Getter: TypeAlias = Callable[[State], PyTree]
Setter: TypeAlias = Callable[[State, PyTree], State]

# A kernel is started afresh in every sweep, so it must leave its target invariant from its first
# transition on, with nothing remembered. These are the modules of BlackJAX's kernels that do. A
# kernel inside a function of the user's is known by the module of its state's class, such as
# "composed._seam". Any other is refused, which includes those that a later release adds.
_EXACT_IN_BLACKJAX = {
    *("hmc", "nuts", "dynamic_hmc", "rmhmc", "adjusted_mclmc", "adjusted_mclmc_dynamic"),
    *("mala", "barker", "random_walk", "slice"),
    *("composed.step_size", "composed.trajectory_length", "composed._seam"),
}
_CORRECTED_IN_BLACKJAX = {"elliptical_slice", "marginal_latent_gaussian", "ghmc"}
"""The kernels that are exact once `blackjax_step` has corrected their density or their start.

"marginal_latent_gaussian" is the module of `blackjax.mgrad_gaussian`.
"""
_EXACT_IN_NUMPYRO = {"NUTS", "HMC", "BarkerMH", "MCMCKernel"}


def blackjax_step(
    algorithm: Callable[..., "SamplingAlgorithm"],
    log_density: Callable[[State], Array],
    *,
    variables: str | Sequence[str] | None = None,
    get: Getter | None = None,
    put: Setter | None = None,
    repeats: int = 1,
    **parameters: object,
) -> Step:
    """Return a step that moves part of the state by `repeats` transitions of a BlackJAX kernel.

    `algorithm`, such as `blackjax.nuts`, is built with `parameters`, such as `step_size`.
    `log_density(state)` must hold every term of the log posterior in which the part appears.
    Include the prior even for `elliptical_slice` and `mgrad_gaussian`. They multiply their target
    by a normal density, which this step divides out again, so that it only shapes the proposals. A
    kernel that would not leave the posterior invariant is refused.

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
    get, put = _accessors(variables, get, put)
    function, options = _unwrapped(algorithm, parameters)
    module = _blackjax_module(function, _EXACT_IN_BLACKJAX | _CORRECTED_IN_BLACKJAX)
    is_independent = module == "random_walk" and "proposal_distribution" in options
    if is_independent and options.get("proposal_logdensity_fn") is None:
        raise ValueError(
            "blackjax.irmh would take its proposal to be symmetric, and sample another posterior. "
            "Pass the proposal's log density as proposal_logdensity_fn=."
        )

    def blackjax_transitions(state: State, key: Array) -> State:
        def target(position: PyTree) -> Array:
            return log_density(put(state, position)) - _implied_prior(module, options, position)

        kernel = algorithm(target, **parameters)
        keys = jax.random.split(standard_key(key), 1 + repeats)
        # Other steps have changed the target, so no density or gradient is carried over.
        start = strongly_typed(kernel.init(get(state), keys[0]))
        if module is None:  # A function of the user's, which may hand on a kernel of BlackJAX.
            _blackjax_module(type(start), _EXACT_IN_BLACKJAX)
        elif module.startswith("adjusted_mclmc") and ravel_pytree(start.position)[0].size < 2:
            raise ValueError("adjusted_mclmc never moves a single number. Use blackjax.nuts.")
        elif module == "ghmc":
            start = start._replace(momentum=_momentum(keys[0], start.position, options))
        end, _ = lax.scan(lambda own, key: (kernel.step(key, own)[0], None), start, keys[1:])
        return put(state, end.position)

    return blackjax_transitions


def numpyro_step(
    kernel: Callable[..., "MCMCKernel"],
    log_density: Callable[[State], Array],
    *,
    variables: str | Sequence[str] | None = None,
    get: Getter | None = None,
    put: Setter | None = None,
    repeats: int = 1,
    **parameters: object,
) -> Step:
    """Return a step that moves part of the state by `repeats` transitions of a NumPyro kernel.

    `kernel` is the class `NUTS`, `HMC` or `BarkerMH`. It is built with `parameters`, such as
    `step_size`, and does not adapt them. The other arguments are those of `blackjax_step`.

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
    get, put = _accessors(variables, get, put)
    if not isinstance(kernel, type):
        raise TypeError("Pass the kernel's class, such as NUTS, and its options by name after it.")
    theirs = {cls.__name__ for cls in kernel.__mro__ if module_of(cls).startswith("numpyro.")}
    if not theirs <= _EXACT_IN_NUMPYRO:
        raise ValueError(
            f"NumPyro's {kernel.__name__} cannot be a step: it needs a whole NumPyro model, or "
            "a population of points that lasts between transitions. Use NUTS, HMC or BarkerMH; or, "
            "with no gradient, blackjax_step and blackjax.additive_step_random_walk."
        )
    if parameters.get("kinetic_fn") is not None:
        raise ValueError(
            "NumPyro draws normal momenta under any kinetic_fn, and would sample another "
            "posterior. Leave it out, and set inverse_mass_matrix."
        )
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


def as_sampling_algorithm(model: Sampler) -> "SamplingAlgorithm":
    """Return the model's sweep as a `blackjax.SamplingAlgorithm`, for BlackJAX's own loops.

    `init(position, rng_key)` takes a state to start from, or None or {} for `model.init(rng_key)`.

    Returns:
        A pair of pure functions: `init`, and `step(rng_key, state)`, which gives the next state and
        its draw in the units of the data.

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
        return strongly_typed(model.init(fast_key(rng_key)))

    def step(rng_key: Array, state: State) -> tuple[State, Recorded]:
        sweep_key, record_key = jax.random.split(fast_key(rng_key))
        state = strongly_typed(model.step(state, sweep_key))
        return state, all_in_user_units(model, model.record(state, record_key))

    return SamplingAlgorithm(init, step)  # type: ignore[arg-type]


def _unwrapped(
    algorithm: Callable, options: dict[str, PyTree]
) -> tuple[Callable, dict[str, PyTree]]:
    """Return the function that builds a kernel, and all the options that it will be given."""
    if isinstance(algorithm, functools.partial):
        return _unwrapped(algorithm.func, algorithm.keywords | options)
    inner = getattr(algorithm, "differentiable", None)  # as BlackJAX's top-level names hold it
    return (algorithm, options) if inner is None else _unwrapped(inner, options)


def _blackjax_module(code: Callable, allowed: Set[str]) -> str | None:
    """Return the module of a kernel or of its state, or None for the user's own. Refuse others."""
    path = module_of(code)
    if not path.startswith("blackjax."):
        return None
    if (module := path.removeprefix("blackjax.mcmc.")) in allowed:
        return module
    if module in _CORRECTED_IN_BLACKJAX:
        raise ValueError(
            f"The kernel of {path} needs a correction that depends on its parameters. Pass it to "
            "blackjax_step itself, with those by name, and not inside a function."
        )
    raise ValueError(
        f"The kernel of {path} is not known to keep the posterior exactly: unadjusted, weighted "
        "and approximate kernels do not. Use one with a Metropolis correction, such as "
        "blackjax.nuts, blackjax.mala or blackjax.adjusted_mclmc."
    )


def _implied_prior(
    module: str | None, options: dict[str, PyTree], position: PyTree
) -> Array | float:
    """Return the normal log density, less its constant, that a kernel adds to its target."""
    if module not in ("elliptical_slice", "marginal_latent_gaussian"):
        return 0.0
    mean = options.get("mean")
    errors = ravel_pytree(position)[0] - (0 if mean is None else ravel_pytree(mean)[0])
    if options.get("cov_svd") is not None:
        _, variances, rotation = options["cov_svd"]
        return -jnp.sum((rotation @ errors) ** 2 / variances) / 2
    covariance = jnp.asarray(options.get("cov", options.get("covariance")))
    if covariance.ndim == 1:  # These are the variances of independent entries.
        return -errors @ (errors / covariance) / 2
    return -errors @ jnp.linalg.solve(covariance, errors) / 2


def _momentum(key: Array, position: PyTree, options: dict[str, PyTree]) -> PyTree:
    """Draw the first momentum of `ghmc` from its metric. Its own `init` ignores the metric."""
    from blackjax.mcmc import metrics  # slow to import

    scale = options["momentum_inverse_scale"]
    is_metric = callable(scale) or hasattr(scale, "_fields") or getattr(scale, "ndim", 0) > 1
    metric = metrics.default_metric(scale if is_metric else ravel_pytree(scale)[0] ** 2)
    return metric.sample_momentum(jax.random.fold_in(key, 2), position)


def _accessors(
    variables: str | Sequence[str] | None, get: Getter | None, put: Setter | None
) -> tuple[Getter, Setter]:
    """Return the functions that read and write the part of a state that a kernel moves."""
    if variables is None and get is not None and put is not None:
        return get, put
    if variables is None or get is not None or put is not None:
        raise TypeError("Say what the kernel moves: either variables=, or both get= and put=.")
    names = (variables,) if isinstance(variables, str) else tuple(variables)
    return functools.partial(_get_variables, names), _put_variables


def _get_variables(names: Sequence[str], state: State) -> dict[str, PyTree]:
    if isinstance(state, dict):
        own = state
    elif hasattr(state, "extra"):
        own = state.extra
    elif hasattr(state, "_asdict"):
        own = state._asdict()
    else:
        own = getattr(state, "__dict__", {})
    if unknown := [name for name in names if name not in own]:
        raise ValueError(
            f"The state has no variable {unknown[0]!r} of your own. "
            "Add it with model.with_variables, or pass get= and put=."
        )
    return {name: own[name] for name in names}


def _put_variables(state: State, position: dict[str, PyTree]) -> State:
    if isinstance(state, dict):
        return state | position
    if hasattr(state, "extra"):
        return state.replace(extra=state.extra | position)
    if hasattr(state, "_replace"):
        return state._replace(**position)
    return dataclasses.replace(state, **position)

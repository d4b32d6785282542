"""The group `sampler_state`: each chain's last state, an array for each leaf.

A state holds its model. Those leaves are left out, unless a step has changed them.
"""

import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from dspjax.mcmc import loop
from dspjax.mcmc.protocol import State
from dspjax.mcmc.trees import leaves_by_name
from dspjax.models.one_series import OneSeries
from dspjax.models.sweep.adoption import mark_of
from dspjax.posterior.names import check_names
from dspjax.posterior.old_models import in_present_units
from dspjax.sampling.settings import Settings

_IN_EVERY_FORMAT = re.compile(r"y|signal|extra\..*|components\.0\.(beta|omega|prior\.(h|mu))")
_ACCEPTANCE = re.compile(r"(^|^rows\.|\.prior\.)acceptance\.")
_TUNING = re.compile(r"(rows\.|common\.(layers\.\d+\.)?)?(noise\.(inner\.)?)?tuning\.")


def check_storable(shapes: State) -> None:
    leaves = _named_leaves(shapes)
    check_names({name: _axes(name, like.ndim) for name, like in leaves.items()})
    for name, like in leaves.items():
        if jax.dtypes.issubdtype(like.dtype, jax.dtypes.prng_key):
            raise TypeError(
                f"The state holds a random key, {name}, which cannot be saved. "
                "Use the key that each step is given, or hold jax.random.key_data(key)."
            )


def state_group(states: list[State], model: Any) -> xr.Dataset:
    chains = [_named_leaves(state) for state in states]
    known = _named_leaves(model, prefix="model.")
    group = {}
    for name, leaf in chains[0].items():
        values = [chain[name] for chain in chains]
        if name in known:
            original = np.asarray(known[name], leaf.dtype)
            if all(np.array_equal(value, original, equal_nan=True) for value in values):
                continue
        group[name] = _stacked(name, values)
    return xr.Dataset(group)


def migrated_states(
    group: xr.Dataset, model: Any, shapes: State, settings: Settings
) -> list[State]:
    """`states_from`, for a group of format 1 or 2."""
    group = _with_new_leaves(
        group, model, shapes, settings, lambda name: not _IN_EVERY_FORMAT.fullmatch(name)
    )
    states = states_from(group, model, shapes, settings)
    if not isinstance(model, OneSeries):
        return states
    with settings.precision():
        # The model has gained leaves, so its old checksum would pass for another model's.
        mark = jax.jit(mark_of)(loop.strongly_typed(model))
        states = [state.replace(model_mark=mark) for state in in_present_units(states)]
        return jax.tree.map(np.array, states)


def _with_new_leaves(
    group: xr.Dataset,
    model: Any,
    shapes: State,
    settings: Settings,
    may_lack: Callable[[str], object],
) -> xr.Dataset:
    """With each leaf that it lacks as its chain would start it."""
    lacking = _named_leaves(shapes).keys() - {*group, *_named_leaves(model, prefix="model.")}
    lacking = {name for name in lacking if not _ACCEPTANCE.search(name)}
    if not lacking or not all(map(may_lack, lacking)):  # A file that was cut is then refused.
        return group
    with settings.precision():
        seeds = map(jnp.asarray, settings.chain_seeds())
        keys = [jax.random.wrap_key_data(seed, impl="threefry2x32") for seed in seeds]
        chains = [_named_leaves(jax.jit(loop.start)(model, key)) for key in keys]
        return group.assign({name: _stacked(name, [c[name] for c in chains]) for name in lacking})


def states_from(group: xr.Dataset, model: Any, shapes: State, settings: Settings) -> list[State]:
    """The inverse of `state_group`, as copies, since the sampler overwrites its state."""
    # Another device, or another release, may make other moves.
    group, chains = _with_new_leaves(group, model, shapes, settings, _TUNING.match), settings.chains
    known, wanted = _named_leaves(model, prefix="model."), _named_leaves(shapes)
    stacks = {name: [leaf] * chains for name, leaf in known.items()}
    # No step reads the shares that moves accepted, so a fit outlives a change of the moves.
    stacks |= {name: [0.0] * chains for name in wanted if _ACCEPTANCE.search(name)}
    stacks |= {str(name): list(values.to_numpy()) for name, values in group.items()}
    saved = {
        name for name in map(str, group) if not (_ACCEPTANCE.search(name) or _TUNING.match(name))
    }
    misfits = sorted(saved - set(wanted)) + [
        name
        for name, like in wanted.items()
        if list(map(np.shape, stacks.get(name, ()))) != [like.shape] * chains
    ]
    if misfits:
        raise ValueError(
            f"This fit cannot be continued, because its saved state does not suit the model at "
            f"{misfits[0]}. It was cut, or made by another version of dspjax. Start a new fit."
        )
    return [
        jax.tree.unflatten(
            jax.tree.structure(shapes),
            [np.array(stacks[name][chain], like.dtype) for name, like in wanted.items()],
        )
        for chain in range(chains)
    ]


def _stacked(name: str, values: list[Any]) -> tuple[list[str], np.ndarray]:
    return _axes(name, np.ndim(values[0])), np.stack(values)


def _axes(name: str, ndim: int) -> list[str]:
    return ["chain", *(f"{name}_dim_{axis}" for axis in range(ndim))]


def _named_leaves(tree: Any, prefix: str = "") -> dict[str, Any]:
    leaves = leaves_by_name(tree, "").items()
    return {prefix + name.replace("/", "%2F"): leaf for name, leaf in leaves}

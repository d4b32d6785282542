"""The group `sampler_state`: each chain's last state, with an array (chain, ...) for each leaf.

A state is a pytree that holds its model too. The model's leaves are left out, unless sampling has
changed them. The group may list the `required` leaves, and then any other that it lacks starts as
in a new chain.
"""

import fnmatch
import re
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from jax.typing import ArrayLike

from dspjax.mcmc import loop
from dspjax.mcmc.chains import key_of
from dspjax.mcmc.protocol import Sampler, State
from dspjax.mcmc.trees import leaves_by_name
from dspjax.posterior import migrations
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.names import check_names
from dspjax.sampling.settings import Settings
from dspjax.variables import numbered_axes

_OF_MOVES = re.compile(
    r"(rows\.|common\.(layers\.\d+\.)?)?(noise\.(inner\.)?)?tuning\.|.*\.prior\.acceptance\."
)
"""The leaves that belong to Metropolis moves. Another device or release may make other moves."""


def check_storable(shapes: State) -> None:
    """Refuse, before the run, a state that a file could not hold."""
    leaves = _named_leaves(shapes)
    check_names({name: _axes(name, like.ndim) for name, like in leaves.items()})
    for name, like in leaves.items():
        if jax.dtypes.issubdtype(like.dtype, jax.dtypes.prng_key):
            raise TypeError(
                f"The state holds a random key, {name}, which cannot be saved. "
                "Use the key that each step is given, or hold jax.random.key_data(key)."
            )


def state_group(states: Sequence[State], model: Sampler) -> xr.Dataset:
    """Return the group `sampler_state` for the states of a model's chains."""
    chains = [_named_leaves(state) for state in states]
    known = _named_leaves(model, prefix="model.")
    group = {}
    for name, leaf in chains[0].items():
        values = [chain[name] for chain in chains]
        if name in known:
            original = np.asarray(known[name], leaf.dtype)
            if all(np.array_equal(value, original, equal_nan=True) for value in values):
                continue
        group[name] = _axes(name, np.ndim(leaf)), np.stack(values)
    return xr.Dataset(group)


def states_from(fit: Fit, model: Sampler, shapes: State, settings: Settings) -> list[State]:
    """Return a copy of each chain's last state, for `model`, whose states have these `shapes`."""
    group, wanted = groups_of(fit).get("sampler_state", xr.Dataset()), _named_leaves(shapes)
    saved = {str(name): list(values.to_numpy()) for name, values in group.items()}
    known = _named_leaves(model, prefix="model.").items()
    by_chain: dict[str, Sequence[ArrayLike]] = {n: [leaf] * settings.chains for n, leaf in known}
    by_chain |= saved
    lacking = wanted.keys() - by_chain.keys()
    required = group.attrs.get("required", "*").split()
    needed = (name for pattern in required for name in fnmatch.filter(lacking, pattern))
    if lacking and all(map(_OF_MOVES.match, needed)):
        starts = _first_states(model, settings)
        by_chain |= {name: [start[name] for start in starts] for name in lacking}

    misfits = [name for name in saved if name not in wanted and not _OF_MOVES.match(name)]
    for name, like in wanted.items():
        if list(map(np.shape, by_chain.get(name, ()))) != [like.shape] * settings.chains:
            misfits.append(name)
    if misfits:
        raise ValueError(
            f"This fit cannot be continued, because its saved state does not suit the model at "
            f"{misfits[0]}. It was cut, or made by another version of dspjax. Start a new fit."
        )
    states = []
    for chain in range(settings.chains):
        leaves = [np.array(by_chain[name][chain], like.dtype) for name, like in wanted.items()]
        states.append(jax.tree.unflatten(jax.tree.structure(shapes), leaves))
    with settings.precision():
        return migrations.converted_states(states, model, fit.attrs)


def _first_states(model: Sampler, settings: Settings) -> list[dict[str, Array]]:
    with settings.precision():
        seeds = map(jnp.asarray, settings.chain_seeds())
        return [_named_leaves(jax.jit(loop.start)(model, key_of(seed))) for seed in seeds]


def _axes(name: str, ndim: int) -> list[str]:
    return ["chain", *numbered_axes(name, ndim)]


def _named_leaves(tree: State | Sampler, prefix: str = "") -> dict[str, Array]:
    leaves = leaves_by_name(tree, "").items()
    return {prefix + name.replace("/", "%2F"): leaf for name, leaf in leaves}

"""One-step forecasts from many origins, by one chain that is shown one more row each time."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd


def hidden(Y: pd.DataFrame, first: int) -> pd.DataFrame:
    """With every row from `first` on missing, so that a model's scaling has not seen them."""
    return Y.mask(np.broadcast_to(np.arange(len(Y))[:, None] >= first, Y.shape))


def next_rows(
    model: Any, Y: pd.DataFrame, first: int, read: Callable, *, warmup: int, sweeps: int
) -> Iterator[Any]:
    """For each origin t, `read(state, t, key)` after each sweep of a chain that has seen Y[:t].

    Row t is missing, so the state holds a forecast of its coefficients and variances. The first
    fifth of each origin's sweeps are discarded.
    """

    @jax.jit
    def advance(state: Any, y: jax.Array, t: int, key: jax.Array) -> tuple[Any, Any]:
        def sweep(state: Any, key: jax.Array) -> tuple[Any, Any]:
            sweep_key, read_key = jax.random.split(key)
            state = state.model.sweep(state, sweep_key)
            return state, read(state, t, read_key)

        keys = jax.random.split(key, sweeps + 1)
        return jax.lax.scan(sweep, state.with_data(y, keys[0]), keys[1:])

    state = jax.jit(model.init)(jax.random.key(0))
    for i, t in enumerate([first] * (warmup // sweeps) + list(range(first, len(Y)))):
        state, found = advance(state, jnp.asarray(hidden(Y, t)), t, jax.random.key(i + 1))
        if i >= warmup // sweeps:
            yield jax.tree.map(lambda draws: np.asarray(draws)[sweeps // 5 :], found)


def at(state: Any, t: int, key: jax.Array, names: tuple[str, ...]) -> dict[str, jax.Array]:
    """These variables at time t, in the user's units."""
    values, variables = state.model.record(state, key), state.model.variables
    found = {name: variables[name].to_user_units(values[name]) for name in names}
    return {name: v[t] if "time" in variables[name].dims else v for name, v in found.items()}


def log_mixture(y: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> float:
    """The log density of an equal mixture of normals."""
    errors = (y - means)[..., None]
    squares = (errors * np.linalg.solve(covariances, errors)).sum(axis=(-1, -2))
    logs = -(squares + np.linalg.slogdet(2 * np.pi * covariances)[1]) / 2
    return float(np.logaddexp.reduce(logs, axis=None) - np.log(logs.size))

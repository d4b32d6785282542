"""A panel over future times, and its simulation onward from a recorded draw.

The static columns, the layers' weights and the noise's side inputs (such as an exposure) are made
anew for the future times. The static coefficients stay as they were drawn. Each row, which has a
series' own changing terms, and each layer, which has common ones, continues from its last recorded
state.
"""

from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from dspjax.data.panels import as_table, by_series
from dspjax.models.base import FutureInputs, Recorded
from dspjax.models.inputs import along_time_in, check_given
from dspjax.models.panel import effects, ends
from dspjax.models.panel.inputs import noise_by_series, noise_of
from dspjax.models.panel.layer import Shared
from dspjax.models.panel.parts import Part
from dspjax.models.panel.state import PanelArrays, PanelState
from dspjax.models.rows import bare, stacked
from dspjax.models.several_inputs import naming
from dspjax.models.sweep.state import State, TermSum
from dspjax.noise.base import Noise
from dspjax.noise.offset import Offset
from dspjax.pytree import Frozen, map_along_time
from dspjax.terms.state import Setting

AnyPanel = TypeVar("AnyPanel", bound=PanelArrays)
AnyFrozen = TypeVar("AnyFrozen", bound=Frozen)


def ahead(model: AnyPanel, setting: Setting, index: pd.Index, inputs: FutureInputs) -> AnyPanel:
    """Return the panel over the future times `index`. `setting` has the fitted times."""
    given = model.design.planned if inputs.get("X") is None else inputs["X"]
    names, X = model.labels["series"], _predictors(model, given, index)
    parts = tuple(part.ahead(setting, index, X, names) for part in model.parts)
    y = np.asarray(inputs.get("y", np.full((len(index), len(names)), np.nan)))
    observation = model.observation.ahead(model.series, index, y)
    response = model.standardised(y)
    noise = _noise(model, inputs, index, needed=np.ones(y.shape, bool))
    for i, name in enumerate(names):
        naming(name, noise_of(noise, i).check, y[:, i], index)
    return model.replace(
        response=response,
        observation=observation,
        parts=parts,
        rows=_rows_ahead(model.rows, parts, noise, np.asarray(response)),
        shared=tuple(_layers_ahead(own, parts) for own in model.shared),
    )


def tables(model: PanelArrays, inputs: FutureInputs, index: pd.Index) -> dict[str, pd.DataFrame]:
    """Return X and the side inputs at the times `index`, as the model's arguments lay them out."""
    names, X = model.labels["series"], _predictors(model, inputs.get("X"), index)
    for part in model.parts:
        if part.predictors:
            columns = np.moveaxis(part.with_traits(X, len(index)), 2, 0)
            X |= dict(zip(part.predictors, columns, strict=True))
    found = {"X": as_table(np.stack(list(X.values()), 2), index, names, list(X))} if X else {}
    noise = _noise(model, inputs, index, needed=np.zeros((len(index), len(names)), bool))
    return found | {name: pd.DataFrame(x, index, names) for name, x in along_time_in(noise)}


def forecast(model: PanelArrays, draw: Recorded, key: Array) -> PanelState:
    """Simulate a state of a model from `ahead`, onward from a recorded draw.

    Only each series' total static coefficients matter here, so their split into common ones and
    deviations is not that of the draw.
    """
    row_key, *keys = jax.random.split(key, 1 + len(model.shared))

    def going_on(sums: TermSum, last: Array, key: Array) -> State:
        return bare(jax.vmap(ends.forecast)(sums, last, jax.random.split(key, len(last))))

    totals = [draw["level"][:, None]]
    for part in model.parts[1:]:
        if part.is_own and len(part.units):
            totals.append(draw[f"{part.title}_effect_size"])
        elif len(part.units):
            totals.append(jnp.tile(draw[f"{part.title}_start"], (len(totals[0]), 1)))
    start = effects.starting(model, jnp.hstack(totals))
    layers = tuple(
        going_on(shared.layers, draw[f"{model.name_of(shared)}_ends"], own_key)
        for shared, own_key in zip(model.shared, keys, strict=True)
    )
    return model.state_of(start, layers, going_on(model.rows, draw["own_ends"], row_key))


def _predictors(model: PanelArrays, X: ArrayLike | None, index: pd.Index) -> dict[str, np.ndarray]:
    """Return each column of the user's future X by its name, with the shape (time, series)."""
    if X is None:
        return {}
    if not model.predictors:
        raise ValueError("This Panel has no predictors. Leave X out.")
    values, columns = by_series(X, index, model.labels["series"])
    if columns == [f"x{j}" for j in range(len(model.predictors))]:  # X had no names of its own.
        columns = list(model.predictors)
    return dict(zip(columns, np.moveaxis(values, 2, 0), strict=True))


def _noise(model: PanelArrays, inputs: FutureInputs, index: pd.Index, needed: np.ndarray) -> Noise:
    """Return the noise with its future side inputs, which must be known where `needed` is True."""
    noise = model.arguments["noise"]
    names = [name for name, _ in along_time_in(noise)]
    if unknown := inputs.keys() - {"X", "y", *names}:
        raise TypeError(f"A forecast of this model does not take {min(unknown)}=.")
    for name in names:
        check_given(name, inputs)
    return noise_by_series(noise, inputs, index, model.labels["series"], needed)


def _rows_ahead(
    rows: TermSum, parts: Sequence[Part], noise: Noise, response: np.ndarray
) -> TermSum:
    every = range(response.shape[1])
    future = {
        part.own_name: stacked([part.changes_of(i) for i in every])
        for part in parts
        if part.is_own and part.changes
    }
    terms = tuple(_with_times_of(future.get(term.name, term), term) for term in rows.components)
    noises = stacked([Offset(noise=noise_of(noise, i)) for i in every])
    noise = _with_times_of(noises, rows.noise)
    return rows.replace(response=response.T, components=terms, noise=noise)


def _layers_ahead(shared: Shared, parts: Sequence[Part]) -> Shared:
    count, layers = len(shared.weights), shared.layers
    future = {
        part.title: stacked([part.common_changes()] * count)
        for part in parts
        if part.is_common and part.changes
    }
    layers = layers.replace(
        response=np.full((count, len(parts[0].loadings)), np.nan),
        components=tuple(_with_times_of(future[term.name], term) for term in layers.components),
    )
    weights = shared.weights if shared.part is None else parts[shared.part].layer_weights
    return shared.replace(layers=layers, weights=weights)


def _with_times_of(source: Frozen, target: AnyFrozen) -> AnyFrozen:
    """Return `target`, with the fields that run along time taken from a `source` of its form."""
    found = (values for _, values in along_time_in(source))
    return map_along_time(lambda *_: next(found), target)

"""A panel over future times, and its simulation onward from a recorded draw.

The static columns, the layers' weights and the noise's side inputs (such as an exposure) are made
anew for the future times. The static coefficients stay as they were drawn. Each row, which has a
series' own changing terms, and each layer, which has common ones, continues from its last recorded
state.
"""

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
from dspjax.models.panel import effects, ends, hyperparameters
from dspjax.models.panel.building import own_terms
from dspjax.models.panel.inputs import noise_by_series, noise_of
from dspjax.models.panel.layer import Shared
from dspjax.models.panel.state import PanelArrays, PanelState
from dspjax.models.rows import stacked
from dspjax.models.several_inputs import naming
from dspjax.models.sweep.state import State, TermSum
from dspjax.noise.base import Noise
from dspjax.noise.offset import Known
from dspjax.pytree import map_along_time
from dspjax.terms.state import Setting

AnyPanel = TypeVar("AnyPanel", bound=PanelArrays)


def ahead(model: AnyPanel, setting: Setting, index: pd.Index, inputs: FutureInputs) -> AnyPanel:
    """Return the panel over the future times `index`. `setting` has the fitted times."""
    given = model.design.planned if inputs.get("X") is None else inputs["X"]
    names, X = model.labels["series"], _predictors(model, given, index)
    parts = tuple(part.ahead(setting, index, X, names) for part in model.parts)
    y = np.asarray(inputs.get("y", np.full((len(index), len(names)), np.nan)))
    observation = model.observation.ahead(model.series, index, y)
    response, rows = np.asarray(model.standardised(y)), []
    noise = _noise(model, inputs, index, is_needed=True)
    for i, name in enumerate(names):
        own = noise_of(noise, i)
        naming(name, own.check, y[:, i], index)
        own = own.standardised(model.scale[i])
        rows.append(TermSum(response=response[:, i], components=own_terms(parts, i), noise=own))

    def layers_ahead(shared: Shared) -> Shared:
        titles = [term.name for term in shared.layers.components]
        terms = tuple(part.changes_in(None) for part in parts if part.title in titles)
        layer = TermSum(response=np.full(len(index), np.nan), components=terms, noise=Known())
        return shared.replace(
            layers=_on_times_of([layer] * len(shared.weights), shared.layers),
            weights=shared.weights if shared.part is None else parts[shared.part].layer_weights,
        )

    return model.replace(
        response=response,
        observation=observation,
        parts=parts,
        rows=_on_times_of(rows, model.rows),
        shared=tuple(map(layers_ahead, model.shared)),
        is_ahead=True,
    )


def tables(model: PanelArrays, inputs: FutureInputs, index: pd.Index) -> dict[str, pd.DataFrame]:
    """Return X and the side inputs at the times `index`, as the model's arguments lay them out."""
    names, X = model.labels["series"], _predictors(model, inputs.get("X"), index)
    for part in model.parts:
        if part.predictors:
            columns = np.moveaxis(part.with_traits(X, len(index)), 2, 0)
            X |= dict(zip(part.predictors, columns, strict=True))
    found = {"X": as_table(np.stack(list(X.values()), 2), index, names, list(X))} if X else {}
    noise = _noise(model, inputs, index, is_needed=False)
    return found | {name: pd.DataFrame(x, index, names) for name, x in along_time_in(noise)}


def forecast(model: PanelArrays, draw: Recorded, key: Array) -> PanelState:
    """Simulate a state of a model from `ahead`, onward from a recorded draw.

    Only each series' total static coefficients matter here, so their split into common ones and
    deviations is not that of the draw.
    """
    row_key, *keys = jax.random.split(key, 1 + len(model.shared))

    def going_on(sums: TermSum, last: Array, key: Array) -> State:
        return jax.vmap(ends.forecast)(sums, last, jax.random.split(key, len(last)))

    totals = jnp.zeros(model.guess.shape).at[:, 0].set(draw["level"])
    for part in model.parts[1:]:
        if len(part.units):
            kind = "effect_size" if part.is_own else "start"
            totals = totals.at[:, part.places].set(draw[f"{part.title}_{kind}"])
    layers = [
        going_on(shared.layers, draw[f"{shared.name}_ends"], own_key)
        for shared, own_key in zip(model.shared, keys, strict=True)
    ]
    unused = hyperparameters.starting(model.first_row)
    common = model.common_of(effects.starting(model, totals), unused, layers)
    return model.state_of(going_on(model.rows, draw["own_ends"], row_key), common)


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


def _noise(model: PanelArrays, inputs: FutureInputs, index: pd.Index, *, is_needed: bool) -> Noise:
    """Return the noise with its future side inputs, which can have gaps unless `is_needed`."""
    noise = model.arguments["noise"]
    names = [name for name, _ in along_time_in(noise)]
    if unknown := inputs.keys() - {"X", "y", *names}:
        raise TypeError(f"A forecast of this model does not take {min(unknown)}=.")
    for name in names:
        check_given(name, inputs)
    return noise_by_series(noise, inputs, index, model.labels["series"], np.array(is_needed))


def _on_times_of(futures: list[TermSum], sums: TermSum) -> TermSum:
    """Give each of a stack of sums the fields that run along time in one of the `futures`."""
    found = (values for _, values in along_time_in(stacked(futures)))
    return map_along_time(lambda *_: next(found), sums)

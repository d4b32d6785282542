"""What one draw of a panel records, and the axes and the units of each variable.

A term's variables are named by its title, such as "pooled_season_12". A path is recorded whole, as
its static columns times their coefficients plus its changes. Of the states behind those changes,
which are a "row" of own terms for each series and "layers" of common ones, only the "ends"
(parameters and last states) and the largest shocks (innovations under a shrinkage prior) are kept.
The main layer has a weight of 1 in every series, and a factor is a copy of it with other weights.
"""

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.models.base import Recorded
from dspjax.models.panel import ends, hyperparameters
from dspjax.models.panel.layer import Shared, offset_noise
from dspjax.models.panel.parts import Part
from dspjax.models.panel.state import PanelArrays, PanelState
from dspjax.models.rows import EACH, row_of
from dspjax.models.sweep.state import State
from dspjax.terms import Beta, Term
from dspjax.terms.state import TermState
from dspjax.variables import Variable

_STATISTICS = "sample_stats"
_SHOCKS_IN_ALL = 4000
"""A draw has room for this many shocks of each kind, which its series share equally."""


def observations(state: PanelState, key: Array) -> Recorded:
    """Return the signal, new data, and the log likelihood of each time and of each value."""
    model, keys = state.model, jax.random.split(key, len(state.rows.y))

    def one(row: State, key: Array) -> tuple[Array, Array, Array]:
        around = offset_noise(row.model)
        noise, signal = around.noise, row.signal + around.offset
        fit = jnp.where(jnp.isnan(row.y), 0, noise.log_likelihood(row.noise, row.y, signal))
        return noise.draw(row.noise, signal, key), fit, signal

    y, fits, signal = jax.vmap(one, out_axes=1)(state.regressions, keys)
    y, fits = model.observation.with_zeros(model.predictive(y, signal), fits, key)
    return {
        "signal": signal - sum(path for term, path in _paths(state) if term.is_error),
        "y": y,
        "log_likelihood": fits.sum(axis=1),
        "cell_log_likelihood": fits,
    }


def record(state: PanelState, key: Array) -> Recorded:
    """Return one draw of all of a panel's variables, on the standardised scale."""
    model, values = state.model, observations(state, key)
    values |= _with_changes(_static_values(state), state) | _of_layers(state) | state.recorded_extra
    for name, law in hyperparameters.laws_of(model.first_row).items():
        values[name] = law.value(state.common.hyperparameters.positions[name], 1.0)
    for name, log_scale in state.common.hyperparameters.log_scales.items():
        values[f"{name}_scale"] = jnp.exp(log_scale)

    def of_row(row: State) -> Recorded:
        noise = offset_noise(row.model).noise.record(row.noise)
        noise.pop("outlier", None)
        shocks = ends.largest_shocks(row, _shocks_kept(model))
        return noise | shocks | {"own_ends": ends.as_vector(row)}

    for name, value in jax.vmap(of_row)(state.regressions).items():
        values[name] = value.T if name in model.noise_variables else value
    return values | {"total_log_likelihood": values["log_likelihood"].sum()}


def variables(model: PanelArrays) -> dict[str, Variable]:
    """Describe what `record` returns. What is common is in the units of a typical series."""
    unit, scale = model.unit, model.scale
    found = model.observed_variables | {
        "level": Variable(("series",), scale, model.centre),
        "pooled_level": Variable((), unit, model.centre[0] / scale[0] * unit),
        "pooled_level_spread": Variable((), unit),
        "factors": Variable(("time", "factor"), unit),
        "own_ends": Variable(("series", "own_end"), group=_STATISTICS),
    }
    for part in model.parts[1:]:
        found |= _part_variables(model, part)
    found |= {name: entry for name, entry in model.noise_variables.items() if name != "outlier"}
    for term in model.first_row.components:
        found |= _shock_variables(term, "series")
        kinds = (f"{term.prefix}kind",) if term.shock_shape else ()
        found[f"{term.prefix}background_scale"] = Variable(kinds)
    for shared in model.shared:
        found |= _layer_variables(model, shared)
    return found


def _static_values(state: PanelState) -> Recorded:
    """Record the static coefficients, and the paths that they alone would give."""
    model, found = state.model, state.common.effects
    spreads = model.reach * jnp.exp(found.log_spreads)
    values = {"level": found.totals[:, 0], "pooled_level": found.common[0]}
    values["pooled_level_spread"] = spreads[0]
    pieces = map(model.by_part, (found.common, found.deviations, spreads))
    for part, common, deviations, spread in list(zip(model.parts, *pieces, strict=True))[1:]:
        if part.is_common and part.is_regression:
            values[f"{part.title}_beta"] = jnp.tile(common, (len(part.loadings), 1))
        elif part.is_common and part.is_uniform:
            values[part.title] = part.loadings @ common
        if part.is_own:
            values[part.own_name] = part.static_effect(deviations).T
        if len(common) and part.is_common:
            values[f"{part.title}_start"] = common
        if len(common) and part.is_own:
            values[f"{part.title}_effect_size"] = common + deviations
            values[f"{part.title}_spread"] = spread
    return values


def _with_changes(static: Recorded, state: PanelState) -> Recorded:
    """Add the changing terms of the rows and the layers to the paths of `_static_values`."""
    model, values = state.model, dict(static)
    for term, own in zip(model.rows.components, state.rows.components, strict=True):
        if term.name in values:
            values[term.name] += _contributions(term, own).T
    for shared, layers in zip(model.shared, state.common.layers, strict=True):
        if shared.part is None:
            for term, own in _main_layer(shared, layers):
                values[term.name] += term.contribution(own)
        else:
            part = model.parts[shared.part]
            name = f"{part.title}_beta"
            values[name] = values[name].at[:, np.array(part.varying)].add(layers.signal.T)
    return values


def _of_layers(state: PanelState) -> Recorded:
    """Record the layers' ends and largest shocks, the factors, and the main layer's parameters."""
    model, values = state.model, {}
    largest = functools.partial(ends.largest_shocks, count=_shocks_kept(model))
    for shared, layers in zip(model.shared, state.common.layers, strict=True):
        whole = layers.replace(model=shared.layers)
        values[f"{model.name_of(shared)}_ends"] = jax.vmap(ends.as_vector)(whole)
        values |= jax.vmap(largest)(whole)
        if shared.part is not None:
            continue
        if len(layers.signal) > 1:
            values["factors"] = layers.signal[1:].T
        for term, own in _main_layer(shared, layers):
            recorded = term.record(own)
            values |= {term.prefix + name: recorded[name] for name in _parameter_names(term)}
    return values


def _shocks_kept(model: PanelArrays) -> int:
    """Return how many shocks a draw keeps for each series and kind, to find changepoints.

    At most one time in ten counts as a change, and one change may take several shocks, so one in
    four times is enough. Very many series keep fewer, to save memory, but at least three and
    one more for every fifty times.
    """
    length, series = model.response.shape
    return min(max(min(length // 4, _SHOCKS_IN_ALL // series), 3 + length // 50), length)


def _paths(state: PanelState) -> Iterator[tuple[Term, Array]]:
    """Yield each changing term with what it adds to the signal, of shape (time, series)."""
    model = state.model
    for term, own in zip(model.rows.components, state.rows.components, strict=True):
        yield term, _contributions(term, own).T
    for shared, layers in zip(model.shared, state.common.layers, strict=True):
        for term, own in zip(shared.layers.components, layers.components, strict=True):
            yield term, jnp.sum(shared.weights * _contributions(term, own)[..., None], axis=0)


def _contributions(terms: Term, states: TermState) -> Array:
    """Return the contribution of each of a stack of terms, with time as the last axis."""
    return jax.vmap(type(terms).contribution)(terms, states)


def _main_layer(shared: Shared, layers: State) -> Iterator[tuple[Term, TermState]]:
    """Pair the terms of the main layer, which precedes the factors, with their states."""
    return zip(row_of(shared.layers.components, 0), row_of(layers.components, 0), strict=True)


def _parameter_names(term: Term) -> list[str]:
    if term.prior is None or term.prior.background is None:
        return list(term.parameters)
    return [*term.parameters, "background"]


def _part_variables(model: PanelArrays, part: Part) -> dict[str, Variable]:
    found, coefs, units = {}, (f"{part.title}_coef",), model.unit / part.units
    if part.is_common and part.is_regression:
        found[f"{part.title}_beta"] = Variable(("time", *coefs), units)
    elif part.is_common and part.is_uniform:
        found[part.title] = Variable(("time",), model.unit)
    if part.is_own:
        found[part.own_name] = Variable(EACH, model.scale)
    if len(part.units) and part.is_common:
        found[f"{part.title}_start"] = Variable(coefs, units)
    if len(part.units) and part.is_own:
        each = model.scale[:, None] / part.units
        found[f"{part.title}_effect_size"] = Variable(("series", *coefs), each)
        found[f"{part.title}_spread"] = Variable(coefs, units)
    return found


def _layer_variables(model: PanelArrays, shared: Shared) -> dict[str, Variable]:
    name = model.name_of(shared)
    found = {f"{name}_ends": Variable((f"{name}_layer", f"{name}_end"), group=_STATISTICS)}
    for term in row_of(shared.layers, 0).components:
        found |= _shock_variables(term, f"{name}_layer")
        if shared.part is not None:
            continue
        for own in _parameter_names(term):
            entry = term.variables[own]
            if not isinstance(term.parameters.get(own), Beta):  # It is an sd, and so has units.
                entry = entry._replace(scale=entry.scale * model.unit)
            found[term.prefix + own] = entry
    return found


def _shock_variables(term: Term, first: str) -> dict[str, Variable]:
    """Describe what `largest_shocks` keeps of a term, for each label of the axis `first`."""
    dims = first, f"{term.prefix}shock_kind"
    return {
        f"{term.prefix}shock": Variable((*dims, "rank"), group=_STATISTICS),
        f"{term.prefix}shock_time": Variable((*dims, "rank"), group=_STATISTICS),
        f"{term.prefix}shock_background": Variable(dims, group=_STATISTICS),
    }

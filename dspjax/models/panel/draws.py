"""What a draw of a panel records, in which units, and how a forecast goes on from it."""

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.models.panel import effects, hyperparameters, layer
from dspjax.models.panel.hyperparameters import Named
from dspjax.models.panel.state import PanelArrays, PanelState
from dspjax.models.rows import EACH, bare, row_of
from dspjax.models.sweep.state import State, TermSum
from dspjax.noise.offset import Offset
from dspjax.terms import Term
from dspjax.variables import Variable

_STATISTICS = "sample_stats"
_SHOCKS_IN_ALL = 4000
"""A draw has room for this many shocks of each kind, which its series share equally."""


def observations(state: PanelState, key: Array) -> Named:
    """The signal, new data, and the log likelihood of each time and of each value."""
    model, keys = state.model, jax.random.split(key, len(state.rows.y))

    def one(row: State, key: Array) -> tuple[Array, Array, Array]:
        assert isinstance(row.model.noise, Offset)
        noise, signal = row.model.noise.noise, row.signal + row.model.noise.offset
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


def record(state: PanelState, key: Array) -> Named:
    model, values = state.model, observations(state, key)
    values |= _of_effects(state) | _of_layers(state) | state.recorded_extra
    for name, law in hyperparameters.laws_of(model.first_row).items():
        values[name] = law.value(state.common.hyperparameters.positions[name], 1.0)
    for name, log_scale in state.common.hyperparameters.log_scales.items():
        values[f"{name}_scale"] = jnp.exp(log_scale)

    def of_row(row: State) -> Named:
        assert isinstance(row.model.noise, Offset)
        noise = row.model.noise.noise.record(row.noise)
        noise.pop("outlier", None)
        return (
            noise | layer.largest_shocks(row, _shocks_kept(model)) | {"own_ends": layer.ends(row)}
        )

    for name, value in jax.vmap(of_row)(state.regressions).items():
        values[name] = value.T if name in model.noise.variables("time", 1.0) else value
    return values | {"total_log_likelihood": values["log_likelihood"].sum()}


def forecast(model: PanelArrays, draw: Named, key: Array) -> PanelState:
    """On a model from `ahead`. The common coefficients count among the deviations."""
    row_key, *keys = jax.random.split(key, 1 + len(model.shared))

    def going_on(layers: TermSum, ends: Array, key: Array) -> State:
        states = jax.vmap(layer.forecast)(layers, ends, jax.random.split(key, len(ends)))
        return bare(states)

    totals = [draw["level"][:, None]]
    for part in model.parts[1:]:
        if part.is_own and len(part.units):
            totals.append(draw[f"{part.title}_effect_size"])
        elif len(part.units):
            totals.append(jnp.tile(draw[f"{part.title}_start"], (len(totals[0]), 1)))
    start = effects.starting(model, jnp.hstack(totals))
    layers = tuple(
        going_on(shared.layers, draw[f"{_name(model, i)}_ends"], own_key)
        for i, (shared, own_key) in enumerate(zip(model.shared, keys, strict=True))
    )
    return model.state_of(start, layers, going_on(model.rows, draw["own_ends"], row_key))


def variables(model: PanelArrays) -> dict[str, Variable]:
    """What the series have in common is in the units of a typical one."""
    unit, scale, row = model.unit, model.scale, model.first_row
    found = model.observed_variables | {
        "level": Variable(("series",), scale, model.centre),
        "pooled_level": Variable((), unit, model.centre[0] / scale[0] * unit),
        "pooled_level_spread": Variable((), unit),
        "factors": Variable(("time", "factor"), unit),
        "own_ends": Variable(("series", "own_end"), group=_STATISTICS),
    }
    for part in model.parts[1:]:
        coefs, units = (f"{part.title}_coef",), unit / part.units
        if part.is_common and part.is_regression:
            found[f"{part.title}_beta"] = Variable(("time", *coefs), units)
        elif part.is_common and part.loadings.ndim == 2:
            found[part.title] = Variable(("time",), unit)
        if part.is_own:
            found[f"own_{part.name}"] = Variable(EACH, scale)
        if len(part.units) and part.is_common:
            found[f"{part.title}_start"] = Variable(coefs, units)
        if len(part.units) and part.is_own:
            each = scale[:, None] / part.units
            found[f"{part.title}_effect_size"] = Variable(("series", *coefs), each)
            found[f"{part.title}_spread"] = Variable(coefs, units)
    for name, entry in model.noise.variables("time", scale).items():
        if name != "outlier":
            found[name] = entry._replace(dims=(*entry.dims, "series"))
    for term in row.components:
        found |= _shock_variables(term, "series")
        found[f"{term.prefix}background_scale"] = Variable(
            (f"{term.prefix}kind",) * len(term.shock_shape)
        )
    for i, shared in enumerate(model.shared):
        layers = f"{(name := _name(model, i))}_layer"
        found[f"{name}_ends"] = Variable((layers, f"{name}_end"), group=_STATISTICS)
        for term in row_of(shared.layers, 0).components:
            found |= _shock_variables(term, layers)
            for own, entry in _hyperparameters_of(term).items() if shared.part is None else ():
                found[term.prefix + own] = entry._replace(
                    scale=entry.scale * unit ** _has_units(term, own)
                )
    return found


def _of_effects(state: PanelState) -> Named:
    model, found = state.model, state.common.effects
    spreads = model.reach * jnp.exp(found.log_spreads)
    values = {"level": found.totals[:, 0], "pooled_level": found.common[0]}
    values["pooled_level_spread"] = spreads[0]
    pieces = map(model.by_part, (found.common, found.deviations, spreads))
    for part, common, deviations, spread in list(zip(model.parts, *pieces, strict=True))[1:]:
        if part.is_common and part.is_regression:
            values[f"{part.title}_beta"] = jnp.tile(common, (len(part.loadings), 1))
        elif part.is_common and part.loadings.ndim == 2:
            values[part.title] = part.loadings @ common
        if part.is_own:
            axes = f"t{'i' * (part.loadings.ndim - 2)}k,ik->ti"
            values[f"own_{part.name}"] = jnp.einsum(axes, part.loadings, deviations)
        if len(common) and part.is_common:
            values[f"{part.title}_start"] = common
        if len(common) and part.is_own:
            values[f"{part.title}_effect_size"] = common + deviations
            values[f"{part.title}_spread"] = spread
    for term, own in zip(model.rows.components, state.rows.components, strict=True):
        if term.name in values:
            values[term.name] += jax.vmap(type(term).contribution)(term, own).T
    for shared, layers in zip(model.shared, state.common.layers, strict=True):
        if shared.part is not None:
            part = model.parts[shared.part]
            name = f"{part.title}_beta"
            values[name] = values[name].at[:, np.array(part.varying)].add(layers.signal.T)
            continue
        for term, own in zip(
            *row_of((shared.layers.components, layers.components), 0), strict=True
        ):
            values[term.name] += term.contribution(own)
    return values


def _of_layers(state: PanelState) -> Named:
    values = {}
    for i, (shared, layers) in enumerate(zip(state.model.shared, state.common.layers, strict=True)):
        values[f"{_name(state.model, i)}_ends"] = jax.vmap(layer.ends)(
            layers.replace(model=shared.layers)
        )
        largest = functools.partial(layer.largest_shocks, count=_shocks_kept(state.model))
        values |= jax.vmap(largest)(layers.replace(model=shared.layers))
        if shared.part is not None:
            continue
        if len(layers.signal) > 1:
            values["factors"] = layers.signal[1:].T
        for term, own in zip(
            *row_of((shared.layers.components, layers.components), 0), strict=True
        ):
            recorded = term.record(own)
            values |= {term.prefix + name: recorded[name] for name in _hyperparameters_of(term)}
    return values


def _shocks_kept(model: PanelArrays) -> int:
    """Return how many shocks a draw keeps for each series and kind, to read changes from.

    At most one time in ten counts as a change, and one change may take several shocks, so one in
    four times is enough. Very many series keep fewer, to save memory, but at least three and
    one more for every fifty times.
    """
    length, series = model.response.shape
    return min(max(min(length // 4, _SHOCKS_IN_ALL // series), 3 + length // 50), length)


def _paths(state: PanelState) -> Iterator[tuple[Term, Array]]:
    """What each changing term adds to the signal, of shape (time, series)."""
    model = state.model
    for term, own in zip(model.rows.components, state.rows.components, strict=True):
        yield term, jax.vmap(type(term).contribution)(term, own).T
    for shared, layers in zip(model.shared, state.common.layers, strict=True):
        for term, own in zip(shared.layers.components, layers.components, strict=True):
            paths = jax.vmap(type(term).contribution)(term, own)
            yield term, jnp.sum(shared.weights * paths[..., None], axis=0)


def _hyperparameters_of(term: Term) -> dict[str, Variable]:
    names = [
        *term.parameters,
        *["background"] * bool(term.prior and term.prior.background is not None),
    ]
    return {name: term.variables[name] for name in names}


def _has_units(term: Term, name: str) -> bool:
    return name not in term.parameters or term.parameters[name].unit(2.0) == 2


def _shock_variables(term: Term, first: str) -> dict[str, Variable]:
    dims = first, f"{term.prefix}shock_kind"
    return {
        f"{term.prefix}shock": Variable((*dims, "rank"), group=_STATISTICS),
        f"{term.prefix}shock_time": Variable((*dims, "rank"), group=_STATISTICS),
        f"{term.prefix}shock_background": Variable(dims, group=_STATISTICS),
    }


def _name(model: PanelArrays, i: int) -> str:
    part = model.shared[i].part
    return "shared" if part is None else model.parts[part].title

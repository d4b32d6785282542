"""What one draw of a panel records, and the axes and the units of each variable.

A term's variables are named by its title, such as "pooled_season_12". A path is recorded whole, as
its static columns times their coefficients plus its changes. Of the states behind those changes,
which are a "row" of own terms for each series and "layers" of common ones, only the "ends"
(parameters and last states) and the largest shocks (innovations under a shrinkage prior) are kept.
The main layer has a weight of 1 in every series, and a factor is a copy of it with other weights.
"""

import functools
from collections.abc import Callable, Iterator
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.models.base import Recorded
from dspjax.models.panel import ends, hyperparameters
from dspjax.models.panel.layer import offset_noise
from dspjax.models.panel.parts import Part
from dspjax.models.panel.state import Effects, PanelArrays, PanelState
from dspjax.models.rows import EACH, row_of
from dspjax.models.sweep.state import State
from dspjax.terms import Beta, Term
from dspjax.terms.samplers import sampler_of
from dspjax.terms.state import TermState
from dspjax.variables import Numbers, Variable

Entry: TypeAlias = tuple[str, Variable, Callable[[Effects], Numbers]]
"""The name of a variable, its description, and its value given the static coefficients."""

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
    signal -= jax.vmap(_errors, out_axes=1)(state.rows.replace(model=model.rows))
    for shared, layers in zip(model.shared, state.common.layers, strict=True):
        signal -= shared.effect(jax.vmap(_errors)(layers.replace(model=shared.layers)))
    return {
        "signal": signal,
        "y": y,
        "log_likelihood": fits.sum(axis=1),
        "cell_log_likelihood": fits,
    }


def record(state: PanelState, key: Array) -> Recorded:
    """Return one draw of all of a panel's variables, on the standardised scale."""
    model, common, count = state.model, state.common, _shocks_kept(state.model)
    values = observations(state, key) | state.recorded_extra
    values |= {name: jnp.asarray(at(common.effects)) for name, _, at in _static_entries(model)}
    for name, law in hyperparameters.laws_of(model.first_row).items():
        values[name] = law.value(common.hyperparameters.positions[name], 1.0)
    for name, log_scale in common.hyperparameters.log_scales.items():
        values[f"{name}_scale"] = jnp.exp(log_scale)
    noise = jax.vmap(type(model.noise).record, out_axes=-1)(model.noise, state.rows.noise)
    values |= {name: noise[name] for name in noise if name != "outlier"}

    # So far each path has only the effect of its static columns, and the changes are added to it.
    values |= jax.vmap(lambda row: ends.record(row, "own", count))(state.regressions)
    for term, own in zip(model.rows.components, state.rows.components, strict=True):
        if term.name in values:
            values[term.name] += jax.vmap(_contribution)(term, own).T
    for shared, layers in zip(model.shared, common.layers, strict=True):
        whole = layers.replace(model=shared.layers)
        values |= jax.vmap(functools.partial(ends.record, name=shared.name, count=count))(whole)
        if shared.part is None:
            values = _with_main_layer(values, whole)
        else:
            name, varying = f"{shared.name}_beta", model.parts[shared.part].varying
            values[name] = values[name].at[:, varying].add(layers.signal.T)
    return values | {"total_log_likelihood": values["log_likelihood"].sum()}


def variables(model: PanelArrays) -> dict[str, Variable]:
    """Describe what `record` returns. What is common is in the units of a typical series."""
    found = model.observed_variables | {name: entry for name, entry, _ in _static_entries(model)}
    found["factors"] = Variable(("time", "factor"), model.unit)
    found |= {name: entry for name, entry in model.noise_variables.items() if name != "outlier"}
    found |= ends.variables(model.rows, "own", "series")
    for term in model.first_row.components:
        kinds = (f"{term.prefix}kind",) if term.shock_shape else ()
        found[f"{term.prefix}background_scale"] = Variable(kinds)
    for shared in model.shared:
        found |= ends.variables(shared.layers, shared.name, f"{shared.name}_layer")
        for term in row_of(shared.layers.components, 0) if shared.part is None else ():
            for name in _parameter_names(term):
                entry = term.variables[name]
                if not isinstance(term.parameters.get(name), Beta):  # An sd has units.
                    entry = entry._replace(scale=entry.scale * model.unit)
                found[term.prefix + name] = entry
    return found


def _with_main_layer(values: Recorded, layers: State) -> Recorded:
    """Add the main layer's changes and parameters to a draw, and the paths of any factors."""
    found = {"factors": layers.signal[1:].T} if len(layers.signal) > 1 else {}
    for sampler, own in row_of(layers, 0).pairs:
        term, recorded = sampler.term, sampler.term.record(own)
        found[term.name] = values[term.name] + _contribution(term, own)
        found |= {term.prefix + name: recorded[name] for name in _parameter_names(term)}
    return values | found


def _static_entries(model: PanelArrays) -> Iterator[Entry]:
    """Yield the static coefficients and their spreads, and the paths that they alone would give."""
    unit, middle = model.unit, model.centre[0] / model.scale[0]
    yield "level", Variable(("series",), model.scale, model.centre), lambda at: at.totals[:, 0]
    yield "pooled_level", Variable((), unit, middle * unit), lambda at: at.common[0]
    yield "pooled_level_spread", Variable((), unit), lambda at: _spreads(model, at)[0]
    for part in model.parts[1:]:
        yield from _entries_of(model, part)


def _entries_of(model: PanelArrays, part: Part) -> Iterator[Entry]:
    """Do the same for one term. A regression's common path is that of its coefficients."""
    title, places, columns = part.title, part.places, part.loadings
    coef, units = f"{title}_coef", model.unit / part.units
    if part.is_common and part.is_regression:
        path = Variable(("time", coef), units)
        yield f"{title}_beta", path, lambda at: jnp.tile(at.common[places], (len(columns), 1))
    elif part.is_common and part.is_uniform:
        yield title, Variable(("time",), model.unit), lambda at: columns @ at.common[places]
    if part.is_own:
        path = Variable(EACH, model.scale)
        yield part.own_name, path, lambda at: part.static_effect(at.deviations).T
    if len(units) and part.is_common:
        yield f"{title}_start", Variable((coef,), units), lambda at: at.common[places]
    if len(units) and part.is_own:
        sizes = Variable(("series", coef), model.scale[:, None] / part.units)
        yield f"{title}_effect_size", sizes, lambda at: at.totals[:, places]
        yield f"{title}_spread", Variable((coef,), units), lambda at: _spreads(model, at)[places]


def _spreads(model: PanelArrays, effects: Effects) -> Array:
    """Return the scale of the series' deviations from each common coefficient."""
    return jnp.multiply(model.reach, jnp.exp(effects.log_spreads))


def _errors(state: State) -> Array:
    """Return the sum of those terms of a row or a layer that count as noise, and not as signal."""
    paths = (sampler.contribution(own) for sampler, own in state.pairs if sampler.term.is_error)
    return sum(paths, jnp.zeros_like(state.signal))


def _shocks_kept(model: PanelArrays) -> int:
    """Return how many shocks a draw keeps for each series and kind, to find changepoints.

    At most one time in ten counts as a change, and one change may take several shocks, so one in
    four times is enough. Very many series keep fewer, to save memory, but at least three and
    one more for every fifty times.
    """
    length, series = model.response.shape
    return min(max(min(length // 4, _SHOCKS_IN_ALL // series), 3 + length // 50), length)


def _parameter_names(term: Term) -> list[str]:
    """Name what is recorded of a term of the main layer, beside its path."""
    if term.prior is None or term.prior.background is None:
        return list(term.parameters)
    return [*term.parameters, "background"]


def _contribution(term: Term, state: TermState) -> Array:
    return sampler_of(term).contribution(state)

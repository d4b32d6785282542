"""From a panel's data and parts to its units, its rows and its layers."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from dspjax.data.panels import check_known, one_by_series
from dspjax.models.panel import rough
from dspjax.models.panel.layer import Shared, layer_of
from dspjax.models.panel.parts import Part
from dspjax.models.panel.rough import Rough, Units
from dspjax.models.rows import Tree, stacked
from dspjax.models.sweep.state import TermSum
from dspjax.noise.base import Noise
from dspjax.noise.in_model import with_typical_change
from dspjax.noise.offset import Known, Offset
from dspjax.pytree import map_along_time
from dspjax.terms import Term, Trend
from dspjax.terms.paths import Paths

_MOST_FACTORS, _NO_SHOCKS = 8, 1e-7


def noise_by_series(
    noise: Noise,
    given: Mapping[str, object],
    index: pd.Index,
    names: Sequence[str],
    seen: np.ndarray,
) -> Noise:
    """With each side input of shape (time, series). Those in `given` take the place of its own."""

    def place(name: str, own: object, fill: float) -> np.ndarray:
        if name == "covariates":
            raise ValueError("The noise of a Panel cannot have covariates. Leave them out.")
        values = one_by_series(given.get(name, own), index, names, name)
        check_known(values[..., None], seen, (index, names, ["value"]), name, "Fill it in.")
        return np.where(np.isnan(values), fill, values)

    return map_along_time(place, noise)


def noise_of(noise: Noise, series: int) -> Noise:
    return map_along_time(lambda _, values, fill: values[:, series], noise)


def units_and_fit(
    z: np.ndarray, parts: Sequence[Part], *, has_units: bool, proportional: bool | None
) -> tuple[Units, Rough]:
    """Unless it is stated, the scaling under which the common terms explain more."""
    has_common = any(is_in_main_layer(part) for part in parts)

    def trial(proportional: bool) -> tuple[Units, Rough]:
        units = rough.units_of(z, proportional=proportional)
        units = units if has_units else Units(np.ones(z.shape[1]), 0.0)
        return units, rough.rough_fit(units.response(z), parts, has_common=has_common)

    if proportional is not None:
        return trial(proportional)
    return max(map(trial, (True, False)), key=lambda own: round(own[1].log_likelihood(own[0]), 6))


def rows_of(
    response: np.ndarray, parts: Sequence[Part], noise: Noise, units: Units, fit: Rough
) -> TermSum:
    own = [part for part in parts if part.is_own and part.changes]
    terms = [part.changes_of(0) for part in own]
    # The collapsed moves of the noise ride on those of the narrow terms.
    is_bare = all(isinstance(term, Paths) or term.is_wide for term in terms)
    still = Trend(level=False, slope=False, prior=None, name="still").replace(level_scale=1e-6)
    rows = []
    for i, (step, stride) in enumerate(zip(*rough.typical(fit.own), strict=True)):
        inner = with_typical_change(noise_of(noise, i).standardised(units.scales[i]), step)
        terms = [*[still] * is_bare, *(part.changes_of(i) for part in own)]
        rows.append(layer_of(response[:, i], terms, Offset(noise=inner), step, stride))
    return stacked(rows)


def layers_of(parts: Sequence[Part], fit: Rough, factors: int) -> tuple[Shared, ...]:
    sds, stops = rough.typical(fit.own)[0], np.cumsum([len(part.units) for part in parts])
    found = []
    if terms := [part.common_changes() for part in parts if is_in_main_layer(part)]:
        axes = rough.principal_axes(fit.own)[:factors]
        paths = [fit.common, *(rough.along(fit.own, axis, sds) for axis in axes)]
        columns = [
            np.arange(stop - len(part.units), stop)
            for part, stop in zip(parts, stops, strict=True)
            if part.is_common and part.loadings.ndim == 2
        ]
        # A jump in a factor could as well be one in a few series, and chains would stick at either.
        calm = [term.replace(tau=term.tau and _NO_SHOCKS) for term in terms]
        main = Shared(
            layers=stacked([_layer(path, calm if k else terms) for k, path in enumerate(paths)]),
            weights=np.vstack([np.ones(len(sds)), *axes])[:, None],
            is_steady=np.ones(len(paths)),
            columns=np.tile(np.concatenate(columns), (len(paths), 1)),
            has_columns=1.0 * (np.arange(len(paths)) == 0),
        )
        found.append(main)
    for k, part in enumerate(parts):
        if part.is_common and part.varying:
            varying, weights = list(part.varying), weights_of(part)
            paths = [rough.along(fit.own, own, sds) for own in weights]
            own = Shared(
                layers=stacked([_layer(p, [part.common_changes()], np.median(sds)) for p in paths]),
                weights=weights,
                is_steady=1.0 * np.all(weights == weights[:, :1], axis=(1, 2)),
                columns=(stops[k] - len(part.units) + np.array(varying))[:, None],
                has_columns=np.ones(len(varying)),
                part=k,
            )
            found.append(own)
    return tuple(found)


def count_factors(parts: Sequence[Part], fit: Rough) -> int:
    if not any(map(is_in_main_layer, parts)):
        return 0
    standing_out = rough.factors_above_noise(fit.steps)
    return max(min(standing_out, _MOST_FACTORS, min(fit.steps.shape) - 2), 0)


def weights_of(part: Part) -> np.ndarray:
    """Of the layers of a regression's coefficients."""
    return np.moveaxis(np.asarray(part.loadings)[..., list(part.varying)], 2, 0)


def is_in_main_layer(part: Part) -> bool:
    return part.is_common and part.changes is not None and not part.is_regression


def _layer(steps: np.ndarray, terms: Sequence[Term], least: float = 0.0) -> TermSum:
    step, stride = (max(float(own[0]), least) for own in rough.typical(steps[:, None]))
    return layer_of(np.nancumsum(steps), terms, Known(), step, stride)


def rows_ahead(rows: TermSum, parts: Sequence[Part], noise: Noise, response: np.ndarray) -> TermSum:
    """Over the future times of these parts."""
    every = range(response.shape[1])
    future = {
        f"own_{part.name}": stacked([part.changes_of(i) for i in every])
        for part in parts
        if part.is_own and part.changes
    }
    terms = tuple(_with_times_of(future.get(term.name, term), term) for term in rows.components)
    noises = stacked([Offset(noise=noise_of(noise, i)) for i in every])
    noise = _with_times_of(noises, rows.noise)
    return rows.replace(response=response.T, components=terms, noise=noise)


def layers_ahead(shared: Shared, parts: Sequence[Part]) -> Shared:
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
    weights = shared.weights if shared.part is None else weights_of(parts[shared.part])
    return shared.replace(layers=layers, weights=weights)


def _with_times_of(source: Tree, target: Tree) -> Tree:
    """`target`, with what runs along time in `source`."""
    found: list[np.ndarray] = []
    map_along_time(lambda _, values, fill: found.append(values), source)
    return map_along_time(lambda *_: found.pop(0), target)

"""From a panel's data and terms to the arrays that its sampler works on.

The series are standardised, and a rough least-squares fit gives the units of the priors. Each
series then gets a row, which is the sum of its own changing terms. The changing terms that the
series have in common become layers, each of which adds to a series in proportion to a fixed weight.
A factor is a copy of the main layer with other weights. A "part" is a term taken apart into static
columns and changes over time, and a "trait" is a predictor that is constant within each series.
"""

from collections.abc import Sequence

import numpy as np

from dspjax.models.panel import rough
from dspjax.models.panel.inputs import noise_of
from dspjax.models.panel.layer import Shared, layer_of
from dspjax.models.panel.parts import Part
from dspjax.models.panel.rough import RoughFit, Units
from dspjax.models.panel.state import PanelArrays
from dspjax.models.rows import stacked
from dspjax.models.sweep.state import TermSum
from dspjax.noise.base import Noise
from dspjax.noise.in_model import with_typical_change
from dspjax.noise.offset import Known, Offset
from dspjax.observation.link import Observation
from dspjax.terms import Term, Trend
from dspjax.terms.paths import Paths
from dspjax.variables import root_mean_square

_MOST_FACTORS = 8
"""The data choose at most this many factors."""
_NO_SHOCKS = 1e-7
"""A global scale tau so small that a term's shrinkage prior gives it next to no shocks."""


def build(
    z: np.ndarray,
    parts: Sequence[Part],
    noise: Noise,
    observation: Observation,
    *,
    factors: int | None,
    proportional: bool | None,
    shard: bool,
) -> tuple[PanelArrays, int]:
    """Return the arrays of a panel, and its number of factors.

    Args:
        z: The data after any transform, of shape (time, series).
        parts: The level, and then a part for each term.
        noise: The noise, with a column for each series in any input such as an exposure.
        observation: The link between y and z.
        factors: The number of factors, or None to let the data choose it.
        proportional: Whether each series has a scale of its own, or None to let the data choose.
        shard: Whether to share the series out among the devices.
    """
    is_trait = np.concatenate([part.is_trait for part in parts])
    if proportional is None and (
        observation.power == 0 or is_trait.any() or not noise.standardises
    ):
        proportional = False
    units, fit = _units_and_fit(np.asarray(noise.rough_signal(z)), parts, noise, proportional)
    response = units.response(z)
    factors = _count_factors(parts, fit) if factors is None else int(factors)
    # The level and the traits explain differences between the series, so their priors must be as
    # wide as the levels are spread.
    is_between_series = is_trait | (np.arange(len(is_trait)) == 0)
    spread_of_levels = max(float(root_mean_square(fit.coefficients[:, 0])), 1)
    arrays = PanelArrays(
        response=response,
        centre=units.scales * units.middle,
        scale=units.scales,
        unit=np.median(units.scales),
        observation=observation,
        parts=tuple(parts),
        reach=np.where(is_between_series, spread_of_levels, 1.0),
        guess=fit.coefficients,
        rows=_rows(response, parts, noise, units, fit),
        shared=(*_main_layers(parts, fit, factors), *_coefficient_layers(parts, fit)),
        shard=shard,
    )
    return arrays, factors


def _units_and_fit(
    z: np.ndarray, parts: Sequence[Part], noise: Noise, proportional: bool | None
) -> tuple[Units, RoughFit]:
    """Standardise and fit roughly. With `proportional` None, the likelier scaling is taken."""
    has_common = any(part.is_in_main_layer for part in parts)

    def trial(proportional: bool) -> tuple[Units, RoughFit]:
        units = Units(np.ones(z.shape[1]), 0.0)  # Counts have no units.
        if noise.standardises:
            units = rough.units_of(z, proportional=proportional)
        return units, rough.rough_fit(units.response(z), parts, has_common=has_common)

    if proportional is not None:
        return trial(proportional)
    return max(map(trial, (True, False)), key=lambda own: round(own[1].log_likelihood(own[0]), 6))


def _count_factors(parts: Sequence[Part], fit: RoughFit) -> int:
    if not any(part.is_in_main_layer for part in parts):
        return 0
    standing_out = rough.factors_above_noise(fit.differences)
    return max(min(standing_out, _MOST_FACTORS, min(fit.differences.shape) - 2), 0)


def _rows(
    response: np.ndarray, parts: Sequence[Part], noise: Noise, units: Units, fit: RoughFit
) -> TermSum:
    """Stack the sum of each series' own changing terms, with priors scaled to that series."""
    own = [part for part in parts if part.is_own and part.changes]
    first = [part.changes_of(0) for part in own]
    padding = []
    if all(isinstance(term, Paths) or term.is_wide for term in first):
        # The noise's sd moves with the terms that have a small state, so add a negligible one.
        still = Trend(level=False, slope=False, prior=None, name="still")
        padding.append(still.replace(level_scale=1e-6))
    rows = []
    changes = rough.typical_changes(fit.own_differences)
    for i, (typical, gross) in enumerate(zip(*changes, strict=True)):
        inner = with_typical_change(noise_of(noise, i).standardised(units.scales[i]), typical)
        terms = [*padding, *(part.changes_of(i) for part in own)]
        rows.append(layer_of(response[:, i], terms, Offset(noise=inner), typical, gross))
    return stacked(rows)


def _main_layers(parts: Sequence[Part], fit: RoughFit, factors: int) -> list[Shared]:
    """Stack the layer of the common trends, seasons and errors, and a copy for each factor."""
    terms = [part.common_changes() for part in parts if part.is_in_main_layer]
    if not terms:
        return []
    own = fit.own_differences
    sds, axes = rough.typical_changes(own)[0], rough.principal_axes(own)[:factors]
    # A shock in a factor could as well be one in a few series, and chains would stick at either.
    calm = [term if term.tau is None else term.replace(tau=_NO_SHOCKS) for term in terms]
    layers = [_layer(fit.common_differences, terms)]
    layers += [_layer(rough.projection(own, axis, sds), calm) for axis in axes]
    columns = [
        places
        for part, places in zip(parts, _column_numbers(parts), strict=True)
        if part.is_common and part.is_uniform
    ]
    main = Shared(
        layers=stacked(layers),
        weights=np.vstack([np.ones(len(sds)), *axes])[:, None],
        is_steady=np.ones(len(layers)),
        columns=np.tile(np.concatenate(columns), (len(layers), 1)),
        has_columns=(np.arange(len(layers)) == 0).astype(float),
    )
    return [main]


def _coefficient_layers(parts: Sequence[Part], fit: RoughFit) -> list[Shared]:
    """For each regression, stack a layer for each of its common coefficients that changes."""
    own, found = fit.own_differences, []
    sds = rough.typical_changes(own)[0]
    for k, (part, places) in enumerate(zip(parts, _column_numbers(parts), strict=True)):
        if part.is_common and part.varying:
            weights, terms = part.layer_weights, [part.common_changes()]
            differences = [rough.projection(own, predictor, sds) for predictor in weights]
            shared = Shared(
                layers=stacked([_layer(each, terms, np.median(sds)) for each in differences]),
                weights=weights,
                is_steady=np.all(weights == weights[:, :1], axis=(1, 2)).astype(float),
                columns=places[list(part.varying), None],
                has_columns=np.ones(len(weights)),
                part=k,
            )
            found.append(shared)
    return found


def _layer(differences: np.ndarray, terms: Sequence[Term], least: float = 0.0) -> TermSum:
    """Build a layer from a rough estimate of its differences, with units of at least `least`."""
    changes = rough.typical_changes(differences[:, None])
    typical, gross = (max(float(own[0]), least) for own in changes)
    return layer_of(np.nancumsum(differences), terms, Known(), typical, gross)


def _column_numbers(parts: Sequence[Part]) -> list[np.ndarray]:
    """Return the indices of each part's static columns among those of the whole panel."""
    stops = np.cumsum([len(part.units) for part in parts])
    return np.split(np.arange(stops[-1]), stops[:-1])

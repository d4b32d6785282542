"""From a panel's data and terms to the arrays that its sampler works on.

The series are standardised, and a pilot fit by least squares gives the units of the priors. Each
series then gets a row, which is the sum of its own changing terms. The changing terms that the
series have in common become layers, each of which adds to a series in proportion to a fixed weight.
A factor is a copy of the main layer with other weights. A "part" is a term taken apart into static
columns and changes over time, and a "trait" is a predictor that is constant within each series.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from dspjax.models.building import calibrated
from dspjax.models.panel.inputs import noise_of
from dspjax.models.panel.layer import Shared
from dspjax.models.panel.parts import Part, columns_of
from dspjax.models.panel.pilot import PilotFit, factors_above_noise, pilot_fit, typical_changes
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
"""The data choose at most this many factors. [effort]"""
_NO_SHOCKS = 1e-7
"""A global scale tau so small that a term's shrinkage prior gives it next to no shocks."""


def build(
    z: np.ndarray,
    parts: tuple[Part, ...],
    noise: Noise,
    observation: Observation,
    *,
    factors: int | None,
    proportional: bool | None,
    shard: bool,
) -> PanelArrays:
    """Return the arrays of a panel.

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
    if proportional is None and (observation.power == 0 or is_trait.any()):
        proportional = False
    signal = np.asarray(noise.rough_signal(z))
    fit = pilot_fit(signal, parts, has_units=noise.standardises, proportional=proportional)
    response = z / fit.scales - fit.middle
    # The level and the traits explain differences between the series, so their priors must be as
    # wide as the levels are spread.
    reach = np.ones(len(is_trait))
    reach[0] = reach[is_trait] = np.maximum(root_mean_square(fit.coefficients[:, 0]), 1)
    return PanelArrays(
        response=response,
        centre=fit.scales * fit.middle,
        scale=fit.scales,
        unit=np.median(fit.scales),
        observation=observation,
        parts=parts,
        reach=reach,
        guess=fit.coefficients,
        rows=_rows(response, parts, noise, fit),
        shared=(*_main_layers(parts, fit, factors), *_coefficient_layers(parts, fit)),
        shard=shard,
    )


def own_terms(parts: Sequence[Part], series: int) -> tuple[Term, ...]:
    """Return the changing terms that are the own of the series at this position."""
    return tuple(part.changes_in(series) for part in parts if part.is_own and part.changes)


def _rows(response: np.ndarray, parts: Sequence[Part], noise: Noise, fit: PilotFit) -> TermSum:
    """Stack the sum of each series' own changing terms, with priors scaled to that series."""
    padding, rows = [], []
    if all(isinstance(term, Paths) or term.is_wide for term in own_terms(parts, 0)):
        # The noise's sd moves with the terms that have a small state, so add a negligible one.
        still = Trend(level=False, slope=False, prior=None, name="still")
        padding.append(still.replace(level_scale=1e-6))
    for i, y in enumerate(response.T):
        own = with_typical_change(noise_of(noise, i).standardised(fit.scales[i]), fit.typical[i])
        terms = [*padding, *own_terms(parts, i)]
        rows.append(_sum_of(y, terms, Offset(noise=own), fit.typical[i], fit.gross[i]))
    return stacked(rows)


def _main_layers(parts: Sequence[Part], fit: PilotFit, factors: int | None) -> Iterator[Shared]:
    """Stack the layer of any common trends, seasons and errors, and a copy for each factor."""
    if not (terms := [part.changes_in(None) for part in parts if part.is_in_main_layer]):
        return
    if factors is None:
        standing_out = factors_above_noise(fit.own + fit.common[:, None])
        factors = min(standing_out, _MOST_FACTORS, min(fit.own.shape) - 2)
    axes, columns = fit.principal_axes()[:factors], columns_of(parts)
    # A shock in a factor could as well be one in a few series, and chains would stick at either.
    calm = [term if term.tau is None else term.replace(tau=_NO_SHOCKS) for term in terms]
    layers = [_layer(fit.common, terms), *(_layer(fit.along(axis), calm) for axis in axes)]
    yield Shared(
        name="shared",
        layers=stacked(layers),
        weights=np.insert(axes, 0, 1.0, axis=0)[:, None],
        columns=np.tile(np.flatnonzero(columns.is_common & columns.is_uniform), (len(layers), 1)),
        has_columns=np.append(1.0, np.zeros(len(axes))),
    )


def _coefficient_layers(parts: Sequence[Part], fit: PilotFit) -> Iterator[Shared]:
    """For each regression, stack a layer for each of its common coefficients that changes."""
    least = np.median(fit.typical)
    for k, part in enumerate(parts):
        if part.is_common and part.varying:
            weights, terms = part.layer_weights, [part.changes_in(None)]
            yield Shared(
                name=part.title,
                layers=stacked([_layer(fit.along(each), terms, least) for each in weights]),
                weights=weights,
                columns=part.first + np.array(part.varying)[:, None],
                has_columns=np.ones(len(weights)),
                part=k,
            )


def _layer(differences: np.ndarray, terms: Sequence[Term], least: float = 0.0) -> TermSum:
    """Build a layer from a rough estimate of its differences, with units of at least `least`."""
    typical, gross = np.maximum(typical_changes(differences[:, None]), least).ravel()
    return _sum_of(np.nancumsum(differences), terms, Known(), typical, gross)


def _sum_of(
    y: np.ndarray, terms: Sequence[Term], noise: Noise, typical_change: float, gross_change: float
) -> TermSum:
    """Build a row or a layer, with its priors in units of the typical and the gross change of y."""
    components = tuple(calibrated(term, typical_change, gross_change) for term in terms)
    return TermSum(response=y, components=components, noise=noise)

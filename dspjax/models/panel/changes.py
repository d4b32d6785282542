"""The changes in a panel, in one series or in all of them.

Shocks are the innovations that a shrinkage prior governs. A panel's fit keeps only the largest
shocks of each draw, with their times, along the axis "rank". The rest count as zero here. Sizes are
on the scale on which the terms add up: under a log, 0.1 is about a tenth.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from dspjax.data.notes import listed, note
from dspjax.models.changes.shocks import (
    ALL,
    Shocks,
    as_row,
    as_table,
    find_changes,
    kinds_of,
    thinned_draws,
)
from dspjax.models.panel.parts import Part
from dspjax.models.panel.state import PanelArrays

if TYPE_CHECKING:
    import xarray as xr

_MOST_DRAWS = 500
_SHARED_FLOOR = 0.25
"""The least shared change, in units of y's typical change. In one series alone the least is 1."""
_FAST_DAMPING = 0.75
"""A slope that keeps less than this share of itself at each time soon leaves only a level shift."""
_COLUMNS = ["time", "probability", "size", "kind", "series", "term", "coef"]
_COLUMNS += ["time_lower", "time_upper", "size_lower", "size_upper"]


class _Source(NamedTuple):
    """One term as it acts on one series, on all of them, or through one factor."""

    part: Part
    """The term, as the panel holds it."""
    name: str
    """The names of its variables in the fit start with this."""
    position: int
    """Its place along the first axis of those variables, after chain and draw."""
    series: str
    coefs: tuple[int, ...]
    """For a regression, the positions of the coefficients whose shocks it has."""
    floor: float
    """The least level shift that counts, on the standardised scale."""
    scale: float
    """The factor from the standardised scale to that of the terms."""


def panel_changes(
    groups: Mapping[str, xr.Dataset], model: PanelArrays, min_probability: float
) -> pd.DataFrame:
    """Return the table of `changepoints` from the groups of a panel's fit."""
    if "own_ends" not in groups.get("sample_stats", ()):
        raise ValueError(
            "Change points need draws that this fit lacks. Sample again without keep=."
        )
    recorded = groups["sample_stats"].assign(groups.get("posterior", {}))
    recorded = thinned_draws(recorded, _MOST_DRAWS)
    rows, crowded = [], []
    for source in _sources(model):
        for rivals, unit in _rival_shocks(source, recorded, len(model.series.index)):
            if any(_is_crowded(own, recorded.sizes["rank"]) for own in rivals):
                crowded.append(source.series)
            # Most series have no change, which the total size of their shocks shows without a scan.
            could_change = [np.abs(own.draws).sum(axis=1) > own.floor for own in rivals]
            if np.any(could_change, axis=0).mean() < min_probability:
                continue
            for change in find_changes(rivals, min_probability):
                times, sizes = change.times_and_sizes()
                rows.append(as_row(change, times, source.scale / unit * sizes, source.series))
    if crowded:
        note(
            f"This fit keeps {recorded.sizes['rank']} shocks of each kind for each series, and "
            f"{listed(list(dict.fromkeys(crowded)))} had more, so smaller changes there may be "
            "missing. To list them all, fit fewer series together."
        )
    table = as_table(rows, _COLUMNS, model.series.index)
    return table if model.predictors else table.drop(columns="coef")


def _sources(model: PanelArrays) -> Iterator[_Source]:
    """Yield each series' own terms, and then the common ones."""
    typical_changes, scales = np.asarray(model.rows.components[0].step), np.asarray(model.scale)
    for i, series in enumerate(model.labels["series"]):
        for part in model.parts:
            if part.is_own:
                floor = typical_changes[i]
                yield _Source(part, part.own_name, i, series, part.varying, floor, scales[i])
    floor, scale = _SHARED_FLOOR * np.median(typical_changes), float(model.unit)
    for part in (part for part in model.parts if part.is_common):
        # A regression has a shared path for each coefficient, and another term one for each factor.
        names = [ALL] * len(part.varying) or [ALL, *model.labels["factor"]]
        for i, series in enumerate(names):
            yield _Source(part, part.title, i, series, part.varying[i : i + 1], floor, scale)


def _rival_shocks(
    source: _Source, recorded: xr.Dataset, length: int
) -> list[tuple[list[Shocks], float]]:
    """Return a source's shocks at all `length` times, in groups that could explain one change.

    Kinds of shock compete, but each coefficient is a group of its own. With each group comes the
    divisor of its predictor, or else 1. A steady term has no group.
    """
    part, name, i, _, coefs, floor, _ = source
    if part.changes is None or f"{name}_shock" not in recorded:
        return []
    sizes, times, backgrounds = (  # The first two have the shape (draw, kind, rank).
        np.concatenate(recorded[f"{name}_{variable}"].to_numpy()[:, :, i])
        for variable in ("shock", "shock_time", "shock_background")
    )
    kinds = ["coefficient"] * len(coefs) or kinds_of(part.changes)
    found = []
    for j, spread in enumerate(np.broadcast_to(part.changes.spreads, len(kinds))):
        draws = np.zeros((len(sizes), length))
        np.put_along_axis(draws, times[:, j].astype(int), sizes[:, j] * spread, axis=1)
        found.append(Shocks(kinds[j], name, draws, floor, backgrounds[:, [j]] * spread))
    if coefs:
        return [
            ([own._replace(coef=part.labels[k])], float(part.units[k]))
            for own, k in zip(found, coefs, strict=True)
        ]
    damping = np.median(recorded.get(f"{name}_damping", 1.0))
    if "slope" in kinds and damping < _FAST_DAMPING:
        # In the end, a shock to a damped slope moves the level by the sum of a geometric series.
        j = kinds.index("slope")
        shifts = sum((own.draws for own in found[:j]), found[j].draws / (1 - damping))
        found = [found[0]._replace(kind="level", draws=shifts)]
    return [(found, 1.0)]


def _is_crowded(shocks: Shocks, kept: int) -> bool:
    """Say whether, in most draws, even the smallest of the `kept` shocks exceeds the floor."""
    return bool(np.median(np.sum(np.abs(shocks.draws) > shocks.floor, axis=1)) >= kept)

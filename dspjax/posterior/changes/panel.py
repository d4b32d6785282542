"""The changes in a panel, in one series or in all of them.

Shocks are the innovations that a shrinkage prior governs. A panel's fit keeps only the largest
shocks of each draw, with their times, along the axis "rank". The rest count as zero here. Sizes are
on the scale on which the terms add up: under a log, 0.1 is about a tenth.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.data.notes import listed, note
from dspjax.models.panel.model import Panel
from dspjax.models.panel.parts import Part
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.changes.shocks import SLOPE_TIMES, Row, Shocks, as_row, as_table, find_changes
from dspjax.posterior.totals import ALL
from dspjax.terms import Season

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
    floor: float
    """The least level shift that counts, on the standardised scale."""
    scale: float
    """The factor from the standardised scale to that of the terms."""


def panel_changes(fit: Fit, model: Panel, min_probability: float) -> pd.DataFrame:
    """Return the table of `changepoints` for the fit of a panel."""
    recorded = _thinned_draws(fit)
    rows: list[Row] = []
    crowded = []
    for source in _sources(model):
        shocks = _shocks_of(source, recorded, len(model.series.index))
        rows += _rows(source, shocks, min_probability)
        if any(_is_crowded(own, recorded.sizes["rank"]) for own in shocks):
            crowded.append(source.series)
    if crowded:
        note(
            f"This fit keeps {recorded.sizes['rank']} shocks of each kind for each series, and "
            f"{listed(list(dict.fromkeys(crowded)))} had more, so smaller changes there may be "
            "missing. To list them all, fit fewer series together."
        )
    table = as_table(rows, _COLUMNS, model.series.index)
    return table if model.predictors else table.drop(columns="coef")


def _thinned_draws(fit: Fit) -> xr.Dataset:
    """Return some draws of the shocks, and of the damping of any slopes."""
    groups = groups_of(fit)
    recorded = groups.get("sample_stats", xr.Dataset())
    if "own_ends" not in recorded:
        raise ValueError(
            "Change points need draws that this fit lacks. Sample again without keep=."
        )
    posterior = groups.get("posterior", xr.Dataset())
    dampings = {name: draws for name, draws in posterior.items() if str(name).endswith("_damping")}
    stride = math.ceil(recorded.sizes["chain"] * recorded.sizes["draw"] / _MOST_DRAWS)
    return recorded.assign(dampings).isel(draw=slice(None, None, stride))


def _sources(model: Panel) -> Iterator[_Source]:
    """Yield each series' own terms, and then the common ones. `step` is y's typical change."""
    typical_changes, scales = np.asarray(model.rows.components[0].step), np.asarray(model.scale)
    for i, series in enumerate(model.labels["series"]):
        for part in (part for part in model.parts if part.is_own):
            yield _Source(part, f"own_{part.name}", i, series, typical_changes[i], scales[i])
    floor = _SHARED_FLOOR * np.median(typical_changes)
    for part in (part for part in model.parts if part.is_common):
        # A regression has a shared path for each coefficient, and another term one for each factor.
        names = [ALL for _ in part.varying] if part.varying else [ALL, *model.labels["factor"]]
        for i, series in enumerate(names):
            yield _Source(part, part.title, i, series, floor, float(model.unit))


def _shocks_of(source: _Source, recorded: xr.Dataset, length: int) -> list[Shocks]:
    """Return each kind of a source's shocks, at all `length` times. A steady term has none."""
    part, name, i = source.part, source.name, source.position
    if part.changes is None or f"{name}_shock" not in recorded:
        return []
    sizes, times, backgrounds = (  # The first two have the shape (draw, kind, rank).
        np.concatenate(recorded[f"{name}_{variable}"].to_numpy()[:, :, i])
        for variable in ("shock", "shock_time", "shock_background")
    )
    if isinstance(part.changes, Season):
        kinds = ["season"]
    elif part.is_regression:
        kinds = ["coefficient"] * sizes.shape[1]
    else:
        kinds = list(part.changes.shocked)
    is_shared = part.is_common and name == part.title
    coefs = part.varying[i : i + 1] if is_shared else part.varying
    spreads, found = np.broadcast_to(part.changes.spreads, len(kinds)), []
    for j, kind in enumerate(kinds):
        draws = np.zeros((len(sizes), length))
        np.put_along_axis(draws, times[:, j].astype(int), sizes[:, j] * spreads[j], axis=1)
        floor = source.floor / SLOPE_TIMES if kind == "slope" else source.floor
        coef = part.labels[coefs[j]] if coefs else ""
        found.append(Shocks(kind, name, draws, floor, backgrounds[:, [j]] * spreads[j], coef))
    if "slope" not in kinds or f"{name}_damping" not in recorded:
        return found
    if (damping := float(recorded[f"{name}_damping"].median())) >= _FAST_DAMPING:
        return found
    # In the end, a shock to a damped slope moves the level by the sum of a geometric series.
    j = kinds.index("slope")
    shifts = sum((own.draws for own in found[:j]), found[j].draws / (1 - damping))
    return [found[0]._replace(kind="level", draws=shifts, floor=source.floor)]


def _is_crowded(shocks: Shocks, kept: int) -> bool:
    """Say whether, in most draws, even the smallest of the `kept` shocks exceeds the floor."""
    return bool(np.median(np.sum(np.abs(shocks.draws) > shocks.floor, axis=1)) >= kept)


def _rows(source: _Source, shocks: list[Shocks], min_probability: float) -> Iterator[Row]:
    """Yield a source's changes. Kinds of shock compete to explain one, but coefficients do not."""
    part = source.part
    for rivals in [[own] for own in shocks] if part.is_regression else [shocks]:
        # Most series have no change, which the total size of their shocks shows without a scan.
        could_change = [np.abs(own.draws).sum(axis=1) > own.floor for own in rivals]
        if not rivals or np.any(could_change, axis=0).mean() < min_probability:
            continue
        for change in find_changes(rivals, min_probability):
            coef, (times, sizes) = change.shocks.coef, change.times_and_sizes()
            unit = float(part.units[list(part.labels).index(coef)]) if coef else 1.0
            yield as_row(change, times, source.scale / unit * sizes, source.series)

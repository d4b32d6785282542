"""The changes in all of a panel's series or in one, read from the largest shocks of each draw."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.data.notes import listed, note
from dspjax.models.panel.model import Panel
from dspjax.models.panel.parts import Part
from dspjax.posterior import shocks
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.shocks import Change, Channel
from dspjax.posterior.totals import ALL
from dspjax.terms import Season

_MOST_DRAWS, _OF_A_STEP, _OF_AN_OWN_STEP = 500, 0.25, 1.0
_BRIEF = 0.75
_COLUMNS = ["time", "probability", "size", "kind", "series", "term", "coef"]
_ENDS = ["time_lower", "time_upper", "size_lower", "size_upper"]


def panel_changes(idata: Fit, model: Panel, least: float) -> pd.DataFrame:
    """Sizes are on the scale of the terms: under a log, 0.1 is about a tenth."""
    recorded = groups_of(idata).get("sample_stats", xr.Dataset())
    if "own_ends" not in recorded:
        raise ValueError(
            "Change points need draws that this fit lacks. Sample again without keep=."
        )
    posterior = groups_of(idata).get("posterior", xr.Dataset())
    recorded = recorded.assign({n: x for n, x in posterior.items() if str(n).endswith("_damping")})
    stride = -(-recorded.sizes["chain"] * recorded.sizes["draw"] // _MOST_DRAWS)
    recorded, rows = recorded.isel(draw=slice(None, None, stride)), list[dict[str, object]]()
    steps = np.asarray(model.rows.components[0].step)
    crowded = []
    for i, (name, step) in enumerate(zip(model.labels["series"], steps, strict=True)):
        for part in (part for part in model.parts if part.is_own):
            channels = _channels(
                recorded, model, part, f"own_{part.name}", i, _OF_AN_OWN_STEP * step
            )
            rows += _rows(channels, part, name, float(model.scale[i]), least)
            crowded += [name] * _is_crowded(recorded, channels)
    bar = _OF_A_STEP * np.median(steps)
    for part in (part for part in model.parts if part.is_common):
        names = [ALL] * len(part.varying) or [ALL, *model.labels["factor"]]
        for i, name in enumerate(names):
            channels = _channels(recorded, model, part, part.title, i, bar)
            rows += _rows(channels, part, name, float(model.unit), least)
            crowded += [name] * _is_crowded(recorded, channels)
    if crowded:
        note(
            f"This fit keeps {recorded.sizes['rank']} shocks of each kind for each series, and "
            f"{listed(list(dict.fromkeys(crowded)))} had more, so smaller changes there may be "
            "missing. To list them all, fit fewer series together."
        )
    table = pd.DataFrame(rows, columns=[*_COLUMNS, *_ENDS])
    table = table.sort_values("time", kind="stable", ignore_index=True)
    times = {n: model.series.index[table[n].to_numpy(int)] for n in ("time", *_ENDS[:2])}
    table = table.astype(dict.fromkeys(["probability", "size", *_ENDS[2:]], float)).assign(**times)
    return table if model.predictors else table.drop(columns="coef")


def _channels(
    recorded: xr.Dataset, model: Panel, part: Part, name: str, i: int, bar: float
) -> list[Channel]:
    """Of one row or layer. There are none if hardly any draw has a shock near the bar."""
    if f"{name}_shock" not in recorded:
        return []
    sizes, times, backgrounds = (
        np.concatenate(recorded[f"{name}_{each}"].to_numpy()[:, :, i])
        for each in ("shock", "shock_time", "shock_background")
    )
    assert part.changes is not None
    kinds: Sequence[str] = ["season"] if isinstance(part.changes, Season) else []
    kinds = (
        kinds or ["coefficient"] * sizes.shape[1] * part.is_regression or list(part.changes.shocked)
    )
    coefs = part.varying[i : i + 1] if name == part.title and part.role != "own" else part.varying
    spreads, found = np.broadcast_to(part.changes.spreads, len(kinds)), []
    for j, kind in enumerate(kinds):
        dense = np.zeros((len(sizes), len(model.series.index)))
        np.put_along_axis(dense, times[:, j].astype(int), sizes[:, j] * spreads[j], axis=1)
        coef = part.labels[coefs[j]] if coefs else ""
        own_bar = bar / (shocks.SLOPE_STEPS if kind == "slope" else 1)
        found.append(Channel(kind, name, dense, own_bar, backgrounds[:, [j]] * spreads[j], coef))
    if "slope" in kinds and (damping := _damping(recorded, name)) < _BRIEF:
        # Such a slope soon dies away, and leaves a step.
        j = kinds.index("slope")
        steps, others = found[j].shocks / (1 - damping), [own.shocks for own in found[:j]]
        found = [found[0]._replace(kind="level", shocks=sum(others, steps), least=bar)]
    return found


def _is_crowded(recorded: xr.Dataset, channels: list[Channel]) -> bool:
    """Whether, in most draws, even the smallest shock that was kept is as large as a change."""
    counts = (np.sum(np.abs(own.shocks) > own.least, axis=1) for own in channels)
    return any(np.median(count) >= recorded.sizes["rank"] for count in counts)


def _damping(recorded: xr.Dataset, name: str) -> float:
    return float(recorded[f"{name}_damping"].median()) if f"{name}_damping" in recorded else 1.0


def _rows(
    channels: list[Channel], part: Part, series: str, scale: float, least: float
) -> Iterator[dict[str, object]]:
    for rivals in [[own] for own in channels] if part.is_regression else [channels]:
        could = [np.abs(own.shocks).sum(axis=1) > own.least for own in rivals]
        if rivals and np.any(could, axis=0).mean() >= least:
            for change in shocks.changes_in(rivals, least):
                coef = change.channel.coef
                unit = part.units[list(part.labels).index(coef)] if coef else 1.0
                yield _row(change, scale / float(unit)) | {"series": series}


def _row(change: Change, unit: float) -> dict[str, object]:
    times, sizes = shocks.times_and_sizes(change)
    return shocks.as_row(change, times, unit * sizes)

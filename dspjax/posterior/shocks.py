"""The changes in an additive fit, read from its shocks.

In one draw, a stretch of time holds a change if its shocks add up to more than a bar, and still do
with two more steps on each side, so that a blip is none. The bar is half of the noise's sd, or
three times the size of the term's ordinary innovations if that is more. All are ordinary but the
twenty largest, which count for at least 3% of them and at most 10%. What is under a quarter of a
typical step cannot be seen in y, however fine the noise. A change's probability is the share of the
draws in which its stretch holds one, in the likelier direction. A damped slope can make a step
too, so a change of slope that does not last is listed as one of level.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.errors import Either, Message
from dspjax.observation.transform import in_units_of
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.labels import labels_of
from dspjax.terms import Regression, Season, Term
from dspjax.variables import root_mean_square

_MOST_DRAWS, _MOST_NUMBERS = 2000, 10**7
_WIDTHS = (1, 3, 5, 7, 11, 15, 23, 35, 51)
_COST_OF_DOUBLING = 0.03
"""The probability that a stretch twice as wide must add."""
_OF_THE_NOISE, _OF_THE_ORDINARY, _OF_A_STEP, _BLIP = 0.5, 3.0, 0.25, 2
_MANY = 20
SLOPE_STEPS = 5
"""A change of slope must move the level past its bar within this many steps."""
_LASTING = 0.25
"""And in as many steps after it, by this share of what it did meanwhile."""
_WIDEST_STEP = 11
"""Over a longer stretch, the slope from before it says nothing of where the path would be."""
_ECHO, _ECHO_STEPS = 0.05, 8
_COUNT_NOISE, _VARIANCE_BAR = 0.3, np.log(1.5)
_TIMES, _SIZES = ("time", "time_lower", "time_upper"), ("size", "size_lower", "size_upper")
_MIDDLE_AND_ENDS = 0.5, 0.025, 0.975


class Channel(NamedTuple):
    """One kind of shock of one term. Arrays have a row for each draw."""

    kind: str
    term: str
    shocks: np.ndarray
    least: Any
    """The bar that the noise sets, which may run along time."""
    background: Any = 0.0
    coef: str = ""


class Change(NamedTuple):
    channel: Channel
    start: int
    stop: int
    holds: np.ndarray
    """The draws in which the stretch holds it."""
    probability: float


def additive_changes(idata: Fit, model: Any, term: str | None, least: float) -> pd.DataFrame:
    """The changes of one term, or of all."""
    if term not in (None, "sigma", *model.contributions):
        raise ValueError(f"This fit has no term {term!r}. It has {', '.join(model.contributions)}.")
    try:
        posterior = _thinned(idata)
        rows = [
            _row(change, posterior, model)
            for rivals in _channels(posterior, model, term)
            for change in _with_steps_named(changes_in(rivals, least), posterior)
        ]
    except KeyError as error:
        raise ValueError(
            Message(
                "Change points need draws that this fit does not keep. ",
                Either(
                    "Sample again without keep= and summary_only, and pass the whole fit.",
                    "Fit again without --summary-only.",
                ),
            )
        ) from error
    columns = ["time", "probability", "size", "kind", *_TIMES[1:], *_SIZES[1:], "term", "coef"]
    table = pd.DataFrame(_without_echoes(rows), columns=columns).sort_values(
        "time", kind="stable", ignore_index=True
    )
    dates = {name: labels_of(posterior)[table[name].to_numpy(int)] for name in _TIMES}
    table = table.astype(dict.fromkeys(["probability", *_SIZES], float)).assign(**dates)
    return table if model.predictors else table.drop(columns="coef")


def _without_echoes(rows: list[dict]) -> list[dict]:
    """Shrinkage relaxes beside a huge jump, so a tiny change there is a part of it."""

    def is_echo(row: dict, jump: dict) -> bool:
        reach = {"level": 1, "slope": SLOPE_STEPS}.get(row["kind"], np.inf)
        is_near = row["term"] == jump["term"] and abs(row["time"] - jump["time"]) <= _ECHO_STEPS
        return is_near and reach * abs(row["size"]) < _ECHO * abs(jump["size"])

    jumps = [row for row in rows if row["kind"] == "level"]
    return [row for row in rows if not any(is_echo(row, jump) for jump in jumps)]


def check_probability(value: float) -> None:
    if not 0 < value <= 1:
        raise ValueError(f"min_probability must lie in (0, 1], but it is {value!r}.")


def _thinned(idata: Fit) -> xr.Dataset:
    posterior = groups_of(idata)["posterior"]
    most = np.clip(_MOST_NUMBERS // posterior.sizes["time"], 200, _MOST_DRAWS)
    stride = -(-posterior.sizes["chain"] * posterior.sizes["draw"] // most)
    return posterior.isel(draw=slice(None, None, stride)).assign_attrs(idata.attrs)


def _flat(draws: xr.DataArray) -> np.ndarray:
    """(draw, time), where a scalar has one time."""
    return draws.to_numpy().reshape(draws.sizes["chain"] * draws.sizes["draw"], -1)


def _channels(posterior: xr.Dataset, model: Any, only: str | None) -> Iterator[list[Channel]]:
    """Those that could each explain the same change come together."""
    names = ["sigma", *(f"{term.prefix}sd" for term in model.components if term.is_error)]
    sds = [_flat(posterior[name]) for name in names if name in posterior]
    least = _OF_THE_NOISE * (np.sqrt(sum(sd**2 for sd in sds)) if sds else _COUNT_NOISE)
    visible = _OF_A_STEP * model.components[0].step * model.scale if sds else 0.0
    least = np.maximum(least, visible)
    for term in model.components:
        if term.prior is not None and not term.is_error and only in (None, term.name):
            yield from _of_term(term, posterior, least, model.scale)
    if only in (None, "sigma") and "sigma" in posterior and "time" in posterior["sigma"].dims:
        steps = _steps(np.log(np.hypot(_flat(posterior["sigma"]), visible)))
        yield [Channel("variance", "sigma", steps, _VARIANCE_BAR)]


def _of_term(term: Term, posterior: xr.Dataset, least: Any, scale: Any) -> Iterator[list[Channel]]:
    def column(name: str, j: int) -> Any:
        draws = posterior[term.prefix + name]
        return _flat(draws[..., j] if term.shock_shape or name == "beta" else draws)

    def background(j: int) -> Any:
        return column("background", j) if f"{term.prefix}background" in posterior else 0.0

    if isinstance(term, Regression):
        for j in term.varying:
            steps, units = _steps(column("beta", j), term.order), term.scale[j] / scale
            bar = least * units / SLOPE_STEPS ** (term.order - 1)
            yield [Channel("coefficient", term.name, steps, bar, coef=term.names[j])]
    elif isinstance(term, Season):
        yield [Channel("season", term.name, column("shock", 0), least, background(0))]
    else:
        bars = {kind: least / (SLOPE_STEPS if kind == "slope" else 1) for kind in term.shocked}
        yield [
            Channel(kind, term.name, column("shock", j), bar, background(j))
            for j, (kind, bar) in enumerate(bars.items())
        ]


def _steps(paths: np.ndarray, order: int = 1) -> np.ndarray:
    return np.pad(np.diff(paths, order, axis=1), ((0, 0), (order, 0)))


def changes_in(rivals: list[Channel], least: float) -> list[Change]:
    """The likeliest stretches that do not touch. One holds a change if any of the rivals does."""
    length = rivals[0].shocks.shape[1]
    tests, candidates = [_Test(channel) for channel in rivals], []
    for width in (width for width in _WIDTHS if width <= min(max(11, length // 10), length)):
        starts = np.arange(length - width + 1)
        chances = np.any([test.holds(starts, width) for test in tests], axis=0).mean(axis=0)
        merits = chances - _COST_OF_DOUBLING * np.log2(width)
        candidates += [(merits[start], start, width) for start in starts[chances >= least]]
    free, changes = np.ones(length, bool), []
    for _, start, width in sorted(candidates, reverse=True):
        if not free[start : start + width].all():
            continue
        free[max(start - _BLIP, 0) : start + width + _BLIP] = False
        held = [test.holds(np.array([start]), width)[:, 0] for test in tests]
        first, *others = np.argsort([-own.mean() for own in held], kind="stable")
        kinds = {first: np.any(held, axis=0).mean()}
        kinds |= {j: chance for j in others if (chance := (held[j] & held[first]).mean()) >= least}
        changes += [Change(rivals[j], start, start + width, held[j], p) for j, p in kinds.items()]
    return changes


def _with_steps_named(changes: list[Change], posterior: xr.Dataset) -> list[Change]:
    """A change of slope is a step if the path soon goes on as it did before."""
    named: dict[tuple[int, str], Change] = {}
    for change in changes:
        channel, first, last = change.channel, change.start - _BLIP - 1, change.stop + _BLIP
        is_brief = change.stop - change.start <= _WIDEST_STEP
        if channel.kind == "slope" and is_brief and last + SLOPE_STEPS <= channel.shocks.shape[1]:
            steps = _steps(_flat(posterior[channel.term]))
            if (earlier := steps[:, 1 : max(first, 0) + 1][:, -SLOPE_STEPS:]).size:
                steps = steps - earlier.mean(axis=1, keepdims=True)
                during = np.median(steps[change.holds, first + 1 : last].sum(axis=1))
                after = np.median(steps[change.holds, last : last + SLOPE_STEPS].sum(axis=1))
                if abs(after) < _LASTING * abs(during):
                    change = change._replace(channel=channel._replace(kind="level", shocks=steps))
        named.setdefault((change.start, change.channel.kind), change)
    return list(named.values())


class _Test:
    def __init__(self, channel: Channel) -> None:
        # A season's shocks have sizes but no signs, and add up as variances do.
        self._power = 2 if channel.kind == "season" else 1
        self._totals = np.pad(np.cumsum(channel.shocks**self._power, axis=1), ((0, 0), (1, 0)))
        rare = np.clip(_MANY / channel.shocks.shape[1], 0.03, 0.1)
        usual = np.quantile(np.abs(channel.shocks), 1 - rare, axis=1, keepdims=True)
        ordinary = np.hypot(usual, 1.645 * channel.background)
        bars = np.maximum(channel.least, _OF_THE_ORDINARY * ordinary) ** self._power
        self._bars = np.broadcast_to(bars, channel.shocks.shape)

    def holds(self, starts: np.ndarray, width: int) -> np.ndarray:
        inner, outer = self._sums(starts, width), self._sums(starts - _BLIP, width + 2 * _BLIP)
        bar = np.maximum(self._bars[:, starts], self._bars[:, starts + width - 1])
        up, down = (np.minimum(way * inner, way * outer) > bar for way in (1, -1))
        return np.where(up.sum(axis=0) >= down.sum(axis=0), up, down)

    def _sums(self, starts: np.ndarray, width: int) -> np.ndarray:
        first, stop = np.clip([starts, starts + width], 0, self._totals.shape[1] - 1)
        return self._totals[:, stop] - self._totals[:, first]


def times_and_sizes(change: Change) -> tuple[np.ndarray, np.ndarray]:
    """In each draw that holds the change. The time is that of the stretch's largest shock."""
    near = _near(change)
    shocks = change.channel.shocks[change.holds, near]
    times = near.start + np.abs(shocks).argmax(axis=1)
    if change.channel.kind == "season":
        return times, root_mean_square(shocks.T) * np.sqrt(shocks.shape[1])
    return times, shocks.sum(axis=1)


def _near(change: Change) -> slice:
    return slice(max(change.start - _BLIP, 0), change.stop + _BLIP)


def _row(change: Change, posterior: xr.Dataset, model: Any) -> dict[str, Any]:
    channel, power, (times, sizes) = change.channel, model.power, times_and_sizes(change)
    if channel.kind == "variance":
        sizes = _steps(_flat(posterior["sigma"]))[change.holds, _near(change)].sum(axis=1)
    if power is not None and channel.kind != "coefficient":
        # Beside predictors, the trend is the level at their zero, where y may never have been.
        is_level = "trend" in posterior and not model.predictors
        # A fall that takes several steps began from the level before the first.
        before = times - 1
        if channel.kind == "level" and is_level:
            before = np.full_like(times, max(change.start - _BLIP - 1, 0))
        level = _flat(posterior["trend" if is_level else "signal"])[change.holds, before]
        sizes = in_units_of(posterior.attrs, level + sizes) - in_units_of(posterior.attrs, level)
    return as_row(change, times, sizes)


def as_row(change: Change, times: np.ndarray, sizes: np.ndarray) -> dict[str, object]:
    channel, dates = change.channel, np.quantile(times, _MIDDLE_AND_ENDS, method="nearest")
    return {
        "probability": change.probability,
        "kind": channel.kind,
        "term": channel.term,
        "coef": channel.coef,
        **dict(zip(_TIMES, dates, strict=True)),
        **dict(zip(_SIZES, np.quantile(sizes, _MIDDLE_AND_ENDS), strict=True)),
    }

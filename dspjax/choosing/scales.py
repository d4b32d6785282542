"""The scale and the kind of noise, by the probability that each gives to y, in its own units."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, logsumexp, stdtr

from dspjax.choosing.errors import changing_scales, spikes_removed, worth_of_changing
from dspjax.choosing.screen import FREEDOM, Screening, screen
from dspjax.noise.base import Noise
from dspjax.noise.binomial import Binomial
from dspjax.noise.negative_binomial import NegativeBinomial
from dspjax.wiring.observation import FEWEST_AMOUNTS, Bounds, limits_of
from dspjax.wiring.transform import Logit, forward

_POWERS = np.linspace(0, 1, 5)
_NO_POWER, _LOG = 0.6, 0.15
"""The prior of the power: none, and if it has one, the log. Its posterior median has no cliff."""
_AGAINST_A_FLOOR = 20.0
"""The Bayes factor, "strong" for Kass and Raftery (1995), that a floor within reach has to earn."""
_TINY = 1e-8
"""A power of smaller values is lost in rounding, beside the 1 that Box-Cox takes from it."""
_BLUNDERS = 0.005
"""The share of values that no candidate is asked to explain."""
SMALL_COUNT, _FOR_COUNTS = 25, 4.0
"""Larger counts are as good as real numbers. Smaller ones start with these log odds."""


class Scale(NamedTuple):
    """One way to read y."""

    name: str
    evidence: float = 0.0
    power: float | None = None
    logit: Logit | None = None
    counts: Noise | None = None
    has_hurdle: bool = False
    is_among_powers: bool = False
    """Whether it was chosen from the Box-Cox family."""

    @property
    def transform(self) -> str | float | Logit | None:
        return self.logit or ("log" if self.power == 0 else self.power)

    def of(self, y: np.ndarray) -> np.ndarray:
        """y where the terms add up, with NaN for the zeros of a hurdle."""
        y = np.where(y == 0, np.nan, y - bool(self.counts)) if self.has_hurdle else y
        if self.counts is not None:
            return self.counts.rough_signal(y)
        return np.asarray(forward(y if self.logit is None else self.logit.odds(y), self.power))


def first_guess(y: np.ndarray) -> np.ndarray:
    """A scale on which seasons can be sought before the scale is chosen."""
    return np.sqrt(y) if np.nanmin(y) >= 0 else y


def floor_credence(y: np.ndarray, bounds: Bounds | None) -> float:
    """The factor, from 0 to 1, on the prior probability of a scale that rules out negative values.

    Stated bounds decide the matter, and so do exact zeros. That y has been positive so far does
    not. The floor of a power is harmless while zero is far off, so the factor falls as the largest
    drop that y has had comes near to its present level.
    """
    seen = y[~np.isnan(y)]
    if bounds is not None:
        return float(limits_of(bounds)[0] >= 0)
    if seen.min() <= 0:
        return float(seen.min() == 0)
    reach = np.max(np.maximum.accumulate(seen) - seen) / np.median(seen[-3:])
    return float(_AGAINST_A_FLOOR ** -(min(reach, 1) ** 2))


def rank_scales(
    y: np.ndarray,
    groups: Sequence[np.ndarray],
    guess: Screening,
    bounds: Bounds | None,
    zeros: float | None,
    *,
    has_effects: bool,
) -> list[Scale]:
    """The best first. `guess` is the fit of `first_guess`, and `zeros` a hurdle's evidence."""
    seen = y[~np.isnan(y)]
    if np.ptp(seen) == 0:
        return [Scale("y as it is")]
    is_count = floor_credence(y, bounds) > 0 and not np.any(seen % 1)
    if is_count and seen.max() == 1:
        return [Scale("yes or no", counts=Binomial())]
    cell = _cell(seen) if np.any(seen % 1) else 1.0
    logit = _logit(seen, *limits_of(bounds or (None, None)))
    is_small = is_count and np.median(seen[seen > 0]) < SMALL_COUNT
    y = y if is_small or zeros is not None else spikes_removed(y, guess)
    real = functools.partial(
        _real,
        groups=groups,
        cell=cell,
        logit=logit,
        has_effects=has_effects,
        credence=floor_credence(y, bounds) if seen.min() >= 0 else 0.0,
    )
    found, amounts = real(y), np.where(y == 0, np.nan, y)
    if is_small:
        found.append(_counts(y, groups))
    if zeros is not None and np.count_nonzero(seen) >= FEWEST_AMOUNTS:
        apart = real(amounts) + ([_counts(amounts - 1, groups)] if is_small else [])
        found += [
            own._replace(
                name=f"{own.name}, with zeros apart", evidence=own.evidence + zeros, has_hurdle=True
            )
            for own in apart
        ]
    return sorted(found, key=lambda own: -own.evidence)


def _cell(seen: np.ndarray) -> float:
    """What y may be rounded to: its least gap, unless a steep line makes all its gaps wide."""
    gaps, finest = np.diff(np.unique(seen)), 1e-9 * np.ptp(seen)
    changes = np.abs(np.diff(gaps))
    unevenness = np.median(changes[changes > finest]) if np.any(changes > finest) else np.inf
    return float(max(min(gaps.min(), 100 * unevenness), finest))


def _real(
    y: np.ndarray,
    groups: Sequence[np.ndarray],
    cell: float,
    logit: Logit | None,
    has_effects: bool,
    credence: float,
) -> list[Scale]:
    seen = y[~np.isnan(y)]
    smoothing = screen(first_guess(y), groups).smoothing

    def evidence(z: np.ndarray, slopes: np.ndarray) -> float:
        """Each value stands for the cell that rounds to it, so that counts can be compared."""
        fit = screen(z, groups, smoothing=smoothing)

        def at(scales: np.ndarray | float) -> float:
            near, half = -np.abs(fit.errors) / scales, cell * slopes[1:] / scales / 2
            masses = stdtr(FREEDOM, near + half) - stdtr(FREEDOM, near - half)
            return _with_blunders(masses, seen, cell)

        changing = at(changing_scales(fit)[0]) - worth_of_changing(len(seen))
        return max(at(fit.scale), changing) - min(fit.cost, _most_cost(fit.columns, seen, cell))

    found = []
    if credence and seen.min() > 0 and np.ptp(seen):
        unit = np.exp(np.mean(np.log(seen)))
        each = [evidence(forward(y / unit, p), (seen / unit) ** (p - 1) / unit) for p in _POWERS]
        found.append(_median_power(np.array(each), _power_prior(seen, has_effects, credence)))
    else:
        found.append(Scale("y as it is", evidence(y, np.ones(len(seen)))))
    if logit is not None and np.ptp(seen):
        slopes = 1 / (seen - logit.lower) + 1 / (logit.upper - seen)
        found.append(Scale("the logit", evidence(np.log(logit.odds(y)), slopes), 0.0, logit))
    return found


def _power_prior(seen: np.ndarray, has_effects: bool, credence: float) -> np.ndarray:
    """From the log to no transform, which are the two scales on which an effect can be read.

    A series that has grown much is expected to vary more as it does.
    """
    first, *_, last = map(np.median, np.array_split(seen, min(3, len(seen))))
    none = _NO_POWER * (1 if has_effects else min(first / last, 1) ** 3) + 1e-3
    none = 1 - credence * (1 - none)
    log = 1 if seen.max() < _TINY else 1 - _LOG / 3 if has_effects else _LOG
    return np.append((1 - none) * np.append(log, np.full(19, (1 - log) / 19)), none)


def _median_power(evidences: np.ndarray, prior: np.ndarray) -> Scale:
    powers = np.linspace(0, 1, len(prior))
    near = np.clip(evidences.argmax(), 1, len(_POWERS) - 2) + np.array([-1, 0, 1])
    parabola = np.polyval(np.polyfit(_POWERS[near], evidences[near], 2), powers)
    is_near = (_POWERS[near[0]] <= powers) & (powers <= _POWERS[near[-1]])
    with np.errstate(divide="ignore"):
        logs = np.where(is_near, parabola, np.interp(powers, _POWERS, evidences)) + np.log(prior)
    total = float(logsumexp(logs))
    power = round(float(powers[np.searchsorted(np.cumsum(np.exp(logs - total)), 0.5)]), 2)
    if power == 1:
        return Scale("y as it is", total, is_among_powers=True)
    name = f"y to the power {power}" if power else "the log of y"
    return Scale(name, total, power, is_among_powers=True)


def _logit(seen: np.ndarray, lower: float, upper: float) -> Logit | None:
    return Logit(float(lower), float(upper)).around(seen) if np.isfinite(upper - lower) else None


def _counts(y: np.ndarray, groups: Sequence[np.ndarray]) -> Scale:
    """Least squares gives the means, since most of the values may be zero."""
    fit, seen = screen(y, groups, robust=False), y[~np.isnan(y)]
    counts, means = seen[1:], np.maximum(seen[1:] - fit.errors, 0.1 * seen.mean() + 1e-3)
    sizes = np.geomspace(0.1, 300, 9)[:, None]
    logs = -sizes * np.log1p(means / sizes) - counts * np.log1p(sizes / means)
    masses = np.exp(logs - np.log(counts + sizes) - betaln(sizes, counts + 1))
    fits = logsumexp([_with_blunders(mass, seen, 1.0) for mass in masses]) - np.log(len(sizes))
    cost = min(fit.cost, _most_cost(fit.columns, seen, 1.0))
    return Scale("counts", float(fits) - cost + _FOR_COUNTS, counts=NegativeBinomial())


def _with_blunders(masses: np.ndarray, seen: np.ndarray, cell: float) -> float:
    """The log probability of y. A wild value has the same for all candidates, and so has no say.

    So has the first, which none predicts.
    """
    distances = np.abs(seen - np.median(seen))
    width = np.median(distances) + cell
    wild = cell / (np.pi * width * (1 + (distances / width) ** 2))
    return float(np.log(wild[0]) + np.log((1 - _BLUNDERS) * masses + _BLUNDERS * wild[1:]).sum())


def _most_cost(columns: np.ndarray, seen: np.ndarray, cell: float) -> float:
    """A fit that is exact need know no coefficient more finely than a cell."""
    return columns.shape[1] * float(np.log1p(np.ptp(seen) / cell * len(seen)))

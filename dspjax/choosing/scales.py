"""This file chooses the scale of y on which a model's terms add up.

The candidates are y as it is, a Box-Cox power down to the log, the logit between two bounds, and
counts. Each may leave y's zeros to a hurdle model. They are compared by their evidence: the log
probability that the quick fit (the local level model of `screen.py`) gives to y by its
one-step-ahead predictions. So that densities and counts can be compared, a real value stands for
the interval that rounds to it, whose width is called y's resolution.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, logsumexp, stdtr

from dspjax.choosing import constants as c
from dspjax.choosing.errors import changing_scales, spikes_removed, volatility_threshold
from dspjax.choosing.screen import Screening, log_mean_exp, observed, screen
from dspjax.noise.base import Noise
from dspjax.noise.binomial import Binomial
from dspjax.noise.negative_binomial import NegativeBinomial
from dspjax.observation.bounds import Bounds, limits_of
from dspjax.observation.link import FEWEST_AMOUNTS
from dspjax.observation.transform import Logit, forward
from dspjax.observation.zeros import Zeros


class Candidate(NamedTuple):
    """This is one candidate for the transform of y, or for its distribution as counts."""

    name: str
    """The model's notes call it by these words."""
    evidence: float = 0.0
    """This is the log probability that it gives to y."""
    power: float | None = None
    """The Box-Cox power is 0 for the log, and for the logit, which is the log of the odds."""
    logit: Logit | None = None
    counts: Noise | None = None
    """If y is counts, this is their distribution."""
    zeros: Zeros | None = None
    """If this hurdle model explains the zeros, the terms see only the other values."""
    is_box_cox: bool = False
    """If true, it was chosen from the whole Box-Cox family, even if it is no transform."""

    @property
    def transform(self) -> str | float | Logit | None:
        """Return the option `transform` of a model on this scale."""
        return self.logit or ("log" if self.power == 0 else self.power)

    def apply(self, y: np.ndarray) -> np.ndarray:
        """Return y on this scale, with NaN for the zeros of a hurdle."""
        if self.zeros:
            y = np.where(y == 0, np.nan, y)
        if self.counts is not None:
            # Past a hurdle, y is 1 plus a count.
            return np.asarray(self.counts.rough_signal(y - 1 if self.zeros else y))
        return np.asarray(forward(y if self.logit is None else self.logit.odds(y), self.power))


def provisional(y: np.ndarray) -> np.ndarray:
    """Return y on a scale that serves until one is chosen: sqrt(y), unless y is ever negative."""
    return np.sqrt(y) if np.nanmin(y) >= 0 else y


def floor_credence(y: np.ndarray, bounds: Bounds | None) -> float:
    """Return a factor, from 0 to 1, on the prior probability of a scale that rules out y < 0.

    Stated bounds decide the matter, and so do exact zeros. That y has been positive so far does
    not. A Box-Cox power's floor at zero is harmless while zero is far off, so the factor shrinks as
    y's largest fall from a peak comes near to y's present level.
    """
    seen = observed(y)
    if bounds is not None:
        return float(limits_of(bounds)[0] >= 0)
    if seen.min() <= 0:
        return float(seen.min() == 0)
    largest_fall = np.max(np.maximum.accumulate(seen) - seen)
    reach = min(largest_fall / np.median(seen[-c.PRESENT_LEVEL_POINTS :]), 1)
    return float(c.FLOOR_BAYES_FACTOR ** -(reach**c.FLOOR_REACH_EXPONENT))


def are_small_counts(y: np.ndarray) -> bool:
    """Return whether y has positive values, which are all whole and are mostly small."""
    positive = y[y > 0]
    return bool(positive.size and not np.any(positive % 1) and np.median(positive) < c.SMALL_COUNT)


def rank_scales(
    y: np.ndarray,
    groups: Sequence[np.ndarray],
    provisional_fit: Screening,
    bounds: Bounds | None,
    hurdle: tuple[Zeros, float] | None,
    *,
    has_effects: bool,
) -> list[Candidate]:
    """Return the scales that y allows, in order of falling evidence.

    Args:
        y: The series, of shape (T,), with NaN in its gaps.
        groups: The columns of its seasons and predictors, as `screen` takes them.
        provisional_fit: The quick fit of `provisional(y)`.
        bounds: The lowest and the highest y that can be, if the user has stated them.
        hurdle: If y has zeros, a model of which values they are, and its log probability of them.
        has_effects: Whether the user will read effects off the model, which favours the log or no
            transform over the powers between them.
    """
    seen = observed(y)
    if np.ptp(seen) == 0:
        return [Candidate("y as it is")]
    may_be_counts = floor_credence(y, bounds) > 0 and not np.any(seen % 1)
    if may_be_counts and seen.max() == 1:
        return [Candidate("yes or no", counts=Binomial())]
    try_counts = may_be_counts and are_small_counts(seen)
    if not try_counts and hurdle is None:
        y = spikes_removed(y, provisional_fit)
    resolution, credence = _resolution(seen), floor_credence(y, bounds) if seen.min() >= 0 else 0.0
    lower, upper = limits_of(bounds or (None, None))
    logit = Logit(float(lower), float(upper)).around(seen) if np.isfinite(upper - lower) else None

    def candidates(y: np.ndarray, least_count: int) -> list[Candidate]:
        found = _as_real_values(y, groups, resolution, logit, has_effects, credence)
        return [*found, _as_counts(y - least_count, groups)] if try_counts else found

    found = candidates(y, 0)
    if hurdle is not None and np.count_nonzero(seen) >= FEWEST_AMOUNTS:
        zeros, of_zeros = hurdle
        for scale in candidates(np.where(y == 0, np.nan, y), 1):
            name, evidence = f"{scale.name}, with zeros apart", scale.evidence + of_zeros
            found.append(scale._replace(name=name, evidence=evidence, zeros=zeros))
    return sorted(found, key=lambda scale: -scale.evidence)


def _resolution(seen: np.ndarray) -> float:
    """Estimate the unit to which y was rounded, as the least gap between its distinct values.

    On a steep line all the gaps are wide, so the estimate is also limited by how uneven the gaps
    are. `seen` holds y's observed values.
    """
    if not np.any(seen % 1):
        return 1.0
    gaps, finest = np.diff(np.unique(seen)), c.LEAST_RESOLUTION * np.ptp(seen)
    changes = np.abs(np.diff(gaps))
    unevenness = np.median(changes[changes > finest]) if np.any(changes > finest) else np.inf
    return float(max(min(gaps.min(), c.RESOLUTION_PER_UNEVENNESS * unevenness), finest))


def _as_real_values(
    y: np.ndarray,
    groups: Sequence[np.ndarray],
    resolution: float,
    logit: Logit | None,
    has_effects: bool,
    credence: float,
) -> list[Candidate]:
    """Return the best Box-Cox scale, which may be y as it is, and the logit if there is one."""
    seen, discount = observed(y), screen(provisional(y), groups).discount

    def evidence(transformed: np.ndarray, jacobian: np.ndarray) -> float:
        """Return the evidence under a constant variance or a changing one, whichever is more."""
        fit = screen(transformed, groups, discount=discount)
        scales = np.array(np.broadcast_arrays(fit.scale, changing_scales(fit)[0]))
        # The lower tail keeps the difference of the two t probabilities accurate.
        middle, half = -np.abs(fit.errors) / scales, resolution * jacobian[1:] / scales / 2
        upper, lower = stdtr(c.DEGREES_OF_FREEDOM, [middle + half, middle - half])
        constant, changing = _evidences(fit, upper - lower, seen, resolution)
        return max(constant, changing - volatility_threshold(len(seen)))

    if credence and seen.min() > 0 and np.ptp(seen):
        unit = np.exp(np.mean(np.log(seen)))
        evidences = [
            evidence(forward(y / unit, power), (seen / unit) ** (power - 1) / unit)
            for power in c.FITTED_POWERS
        ]
        found = [_median_power(np.array(evidences), _power_prior(seen, has_effects, credence))]
    else:
        found = [Candidate("y as it is", evidence(y, np.ones(len(seen))))]
    if logit is not None and np.ptp(seen):
        jacobian = 1 / (seen - logit.lower) + 1 / (logit.upper - seen)
        of_logit = evidence(np.log(logit.odds(y)), jacobian)
        found.append(Candidate("the logit", of_logit, power=0.0, logit=logit))
    return found


def _power_prior(seen: np.ndarray, has_effects: bool, credence: float) -> np.ndarray:
    """Return the prior probabilities of evenly spaced Box-Cox powers, from 0 (the log) to 1.

    `credence` is the result of `floor_credence`. The two ends have extra mass, since only there is
    an effect easy to read. Where no effect is to be read, a series that has grown much is expected
    to vary more as it grows.
    """
    untransformed = c.PRIOR_UNTRANSFORMED
    if not has_effects:
        first, *_, last = map(np.median, np.array_split(seen, min(c.GROWTH_SEGMENTS, len(seen))))
        untransformed *= min(first / last, 1) ** c.GROWTH_EXPONENT
    untransformed += c.LEAST_PRIOR_UNTRANSFORMED
    untransformed = 1 - credence * (1 - untransformed)
    log = c.PRIOR_LOG_WITH_EFFECTS if has_effects else c.PRIOR_LOG
    if seen.max() < c.TOO_SMALL_FOR_POWERS:
        log = 1.0
    between = len(c.CANDIDATE_POWERS) - 2
    given_a_transform = np.append(log, np.full(between, (1 - log) / between))
    return np.append((1 - untransformed) * given_a_transform, untransformed)


def _median_power(evidences: np.ndarray, prior: np.ndarray) -> Candidate:
    """Return the scale at the posterior median of the power, with the whole family's evidence.

    The evidences at the few fitted powers are interpolated to the prior's finer grid: by a parabola
    around the best, and linearly elsewhere. Unlike the mode, the median moves by degrees.
    """
    powers, fitted = c.CANDIDATE_POWERS, c.FITTED_POWERS
    best = np.clip(evidences.argmax(), 1, len(fitted) - 2)
    near = slice(best - 1, best + 2)
    parabola = np.polyval(np.polyfit(fitted[near], evidences[near], 2), powers)
    is_near = (fitted[best - 1] <= powers) & (powers <= fitted[best + 1])
    interpolated = np.where(is_near, parabola, np.interp(powers, fitted, evidences))
    with np.errstate(divide="ignore"):
        logs = interpolated + np.log(prior)
    total = float(logsumexp(logs))
    power = float(powers[np.searchsorted(np.cumsum(np.exp(logs - total)), 0.5)])
    if power == 1:
        return Candidate("y as it is", total, is_box_cox=True)
    name = f"y to the power {power}" if power else "the log of y"
    return Candidate(name, total, power, is_box_cox=True)


def _as_counts(y: np.ndarray, groups: Sequence[np.ndarray]) -> Candidate:
    """Return the negative binomial scale, with its evidence averaged over a grid of dispersions.

    The means come from least squares, since a robust fit of mostly zeros would ignore the rest.
    """
    fit, seen = screen(y, groups, robust=False), observed(y)
    counts = seen[1:]
    means = np.maximum(counts - fit.errors, c.LEAST_MEAN_SHARE * seen.mean() + c.LEAST_MEAN)
    sizes = c.DISPERSION_GRID[:, None]
    logs = -sizes * np.log1p(means / sizes) - counts * np.log1p(sizes / means)
    masses = np.exp(logs - np.log(counts + sizes) - betaln(sizes, counts + 1))
    evidence = log_mean_exp(_evidences(fit, masses, seen, resolution=1.0))
    return Candidate("counts", evidence + c.COUNT_LOG_ODDS, counts=NegativeBinomial())


def _evidences(
    fit: Screening, masses: np.ndarray, seen: np.ndarray, resolution: float
) -> np.ndarray:
    """Return the log probability of y for each row of `masses`, less the fit's Occam penalty.

    A row holds a candidate's probability of each value but the first. These are mixed with a Cauchy
    distribution that is the same for all the candidates, so that a gross error has no say. The
    first value, which none predicts, has the Cauchy's probability.
    """
    distances = np.abs(seen - np.median(seen))
    width = np.median(distances) + resolution
    cauchy = resolution / (np.pi * width * (1 + (distances / width) ** 2))
    mixed = (1 - c.CONTAMINATION) * masses + c.CONTAMINATION * cauchy[1:]
    # An exact fit would pay without limit for the precision of its estimates. So the penalty is
    # capped at the cost of coefficients that are as fine as y's resolution.
    cap = fit.columns.shape[1] * np.log1p(np.ptp(seen) / resolution * len(seen))
    return np.log(cauchy[0]) + np.log(mixed).sum(axis=1) - min(fit.penalty, cap)

"""These diagnostics look for what the quick fit of `screen.py` leaves out.

The quick fit is a local level model with a drift and a regression. The diagnostics find smooth
curves, bursts, a changing variance, spikes and level shifts. Each reads either the fit's
one-step-ahead `errors`, or its `adjusted` series, which is y less seasons and predictors. The
variogram at a lag is the variance of the adjusted series' differences at that lag.
"""

import numpy as np

from dspjax.choosing import constants as c
from dspjax.choosing.screen import Screening, log_mean_exp
from dspjax.models.typical_change import robust_sd, without_spikes
from dspjax.variables import root_mean_square


def is_smooth_curve(fit: Screening) -> bool:
    """Return whether the variogram is convex over some range of lags.

    The variogram of a random walk is straight, and that of AR(1) errors is concave.
    """
    ratio = c.SMOOTH_LAG_RATIO

    def is_convex_from(lag: int) -> bool:
        near, middle, far = (_variogram(fit, k) for k in (lag, ratio * lag, ratio**2 * lag))
        first_slope = max(middle - near, 0) / (ratio - 1)
        second_slope = (far - middle) / (ratio**2 - ratio)
        return second_slope > c.SMOOTH_STEEPENING * (first_slope + c.SMOOTH_SLOPE_MARGIN * near)

    longest = max(len(fit.adjusted) // c.SMOOTH_POINTS_PER_LAG, 1)
    return any(is_convex_from(lag) for lag in c.SMOOTH_LAGS if lag <= longest)


def excess_sd(fit: Screening) -> float:
    """Return the square root of the excess of a short lag's variogram over that of a random walk.

    The result is in the units of the fit's y. It is 0 unless the excess is large beside the
    variogram at lag 1, which marks a series that is much smoother than a random walk.
    """
    near = _variogram(fit, 1)
    excess = _variogram(fit, c.INTRADAY_NOISE_LAG) - c.INTRADAY_NOISE_LAG * near
    return excess**0.5 if excess > c.INTRADAY_NOISE_EXCESS * near else 0.0


def _variogram(fit: Screening, lag: int) -> float:
    return float(np.var(fit.adjusted[lag:] - fit.adjusted[:-lag]))


def has_bursts(fit: Screening) -> bool:
    """Return whether the series often leaps, and then falls back over a few time intervals.

    An outlier would be gone at the next time, and a level shift would stay.
    """
    y, changes, duration = fit.adjusted, np.abs(fit.changes), c.BURST_DURATION
    threshold = c.LEAP_SDS * robust_sd(changes)
    times = duration + 1 + np.flatnonzero(changes[duration:-duration] > threshold)
    levels = np.median(y[times[:, None] - np.arange(1, duration + 1)], axis=1)
    before, peak, *later = (y[times + lag] - levels for lag in (-1, 0, 1, duration))
    # The fall after a leap is a large change too, but it leads back to the level.
    is_leap = np.abs(peak) > np.abs(before) + c.LEAP_DEPARTURE * threshold
    if threshold == 0 or is_leap.sum() < max(c.FEWEST_LEAPS, len(changes) / c.MOST_POINTS_PER_LEAP):
        return False
    next_share, last_share = (np.median(left[is_leap] / peak[is_leap]) for left in later)
    least, most = c.BURST_NEXT_SHARES
    return bool(least < next_share < most and last_share < c.BURST_LAST_SHARE)


def volatility_threshold(count: int) -> float:
    """Return the log Bayes factor that a changing variance needs in a series of `count` points."""
    return c.VOLATILITY_EVIDENCE + c.VOLATILITY_EVIDENCE_PER_POINT * count


def changing_scales(fit: Screening) -> tuple[np.ndarray, float]:
    """Test whether the errors of one stretch of time have a scale of their own.

    The errors are taken to have Laplace's distribution. The mean absolute error inside the stretch
    and that outside are each shrunk by one pseudo-observation at the overall mean.

    Returns:
        Each error's scale under the likeliest stretch; and the log Bayes factor against a constant
        scale, averaged over the stretches.
    """
    sizes = np.abs(fit.errors) / fit.scale
    ceiling = np.quantile(sizes, c.VOLATILITY_WINSOR_QUANTILE)
    sizes = np.minimum(sizes, ceiling) + c.VOLATILITY_OFFSET
    count, totals = len(sizes), np.append(0, np.cumsum(sizes))
    ends = np.unique(np.linspace(0, count, c.VOLATILITY_SEGMENTS + 1).astype(int))
    starts, stops = (ends[each] for each in np.triu_indices(len(ends), 1))

    def evidence(total: np.ndarray, length: np.ndarray | int) -> np.ndarray:
        """Return the log likelihood of errors with one scale, less a BIC penalty for that scale."""
        return -length * np.log((total + sizes.mean()) / (length + 1)) - np.log1p(length) / 2

    inside, lengths = totals[stops] - totals[starts], stops - starts
    evidences = evidence(inside, lengths) + evidence(totals[-1] - inside, count - lengths)
    best, times = evidences.argmax(), np.arange(count)
    is_inside = (starts[best] <= times) & (times < stops[best])
    means = (np.bincount(is_inside, sizes) + sizes.mean()) / (np.bincount(is_inside) + 1)
    gain = log_mean_exp(evidences) - float(evidence(totals[-1], count))
    return fit.scale * means[is_inside.astype(int)], gain


def spikes_removed(y: np.ndarray, fit: Screening) -> np.ndarray:
    """Return y with NaN at each spike, which is a large change that the next one undoes.

    A spike drags the quick fit's level along, so the errors after it would mislead.
    """
    excess = fit.changes - without_spikes(fit.changes)
    # No change follows the last, so any excess there counts as undone.
    following = np.append(excess[1:], -excess[-1])
    is_spike = np.append(False, excess * following < 0)
    y = y.copy()
    y[np.flatnonzero(~np.isnan(y))[is_spike]] = np.nan
    return y


def largest_shift(fit: Screening) -> float:
    """Return the largest change that is no spike, over the root mean square of such changes."""
    shifts = without_spikes(fit.changes - np.median(fit.changes))
    return np.abs(shifts).max() / root_mean_square(shifts)


def largest_error(fit: Screening) -> float:
    """Return the largest absolute error in robust sds, or 1 if most errors are zero."""
    sd = robust_sd(fit.errors)
    return np.abs(fit.errors).max() / sd if sd > 0 else 1.0

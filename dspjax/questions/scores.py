"""The scores of forecasts against what happened, and those of the seasonal naive forecast.

The mean absolute scaled error (MASE) is the absolute error of the median, over the mean absolute
error that the naive forecast had in the past. The continuous ranked probability score (CRPS) and
the interval score are proper scoring rules, in the units of y. For all three, lower is better.
"""

import numpy as np
import pandas as pd
import scoringrules
from numpy.typing import ArrayLike
from scipy.special import ndtri

from dspjax.data.notes import note
from dspjax.errors import Option
from dspjax.models.words import listed
from dspjax.posterior.draws import median_and_interval

SCORES = "mase", "crps", "interval_score", "coverage"
NAIVE = "seasonal naive"
"""The name of the naive forecast in the table of a backtest."""


def score_draws(draws: np.ndarray, truth: np.ndarray, level: float) -> np.ndarray:
    """Return the `SCORES` (score, time) of draws (draw, time). MASE is left unscaled."""
    # This is the CRPS of the empirical distribution. The default estimator varies by version.
    crps = scoringrules.crps_ensemble(np.nan_to_num(truth), draws.T, estimator="qd")
    return _scores(median_and_interval(draws, level), crps, truth, level)


def score_naive(past: np.ndarray, truth: np.ndarray, period: int, level: float) -> np.ndarray:
    """Score the seasonal naive forecast, as `score_draws` does a model's.

    It repeats the last value seen at each point of the cycle, and has the normal errors of a
    seasonal random walk.
    """
    latest = pd.Series(past).groupby(np.arange(len(past)) % period).ffill().ffill().bfill()
    cycles, places = np.divmod(np.arange(len(truth)), period)
    mean = latest.to_numpy()[-period:][places]
    sd = np.sqrt(np.mean(_naive_errors(past, period) ** 2) * (cycles + 1))
    quantiles = mean + ndtri((1 + level) / 2) * sd * np.array([[0], [-1], [1]])
    # A past that repeats exactly forecasts a point, whose CRPS is its absolute error.
    known = np.nan_to_num(truth)
    crps = scoringrules.crps_normal(known, mean, sd) if sd.all() else np.abs(known - mean)
    return _scores(quantiles, crps, truth, level)


def mase_unit(past: np.ndarray, period: int) -> float:
    """Return the divisor of MASE, which is zero for a past that repeats exactly."""
    return float(np.mean(np.abs(_naive_errors(past, period))))


def mean_scores(scores: dict[str, np.ndarray], seen: np.ndarray, units: np.ndarray) -> pd.DataFrame:
    """Average each model's scores over the origins, and warn of any mean that is not finite.

    Args:
        scores: For each model's name, an array (origin, score, horizon).
        seen: Whether y was observed, of shape (origin, horizon).
        units: The `mase_unit` of each origin.
    """
    horizons, frames = np.arange(1, seen.shape[1] + 1), []
    if not seen.any(axis=0).all():
        note(
            f"The scores at horizon {listed(horizons[~seen.any(axis=0)])} are NaN, since y is "
            "missing there after every origin. Ask for more with ",
            Option("origins"),
            ".",
        )
    if lacking := np.sum(units == 0):
        note(
            f"MASE leaves out {lacking} of {len(units)} origins, and is NaN where none is left. "
            "Before them y repeats exactly, so it has no unit. Compare the models by CRPS."
        )
    is_counted = np.stack([seen & (units > 0)[:, None], seen, seen, seen], axis=1)
    for name, own in scores.items():
        own = own.copy()
        own[:, 0] /= np.where(units > 0, units, 1)[:, None]
        if (broken := is_counted & ~np.isfinite(own)).any():
            note(
                f"The {listed(np.array(SCORES)[broken.any(axis=(0, 2))])} of {name} overflowed at "
                f"{broken.any(axis=(1, 2)).sum()} of {len(units)} origins, so the table has values "
                "that are not finite. Rescale y, or shorten the horizon."
            )
        with np.errstate(invalid="ignore"):
            means = np.sum(own, axis=0, where=is_counted) / is_counted.sum(axis=0)
        columns = dict(zip(SCORES, means, strict=True))
        frames.append(pd.DataFrame({"model": name, "horizon": horizons, **columns}))
    return pd.concat(frames, ignore_index=True)


def _scores(quantiles: np.ndarray, crps: ArrayLike, truth: np.ndarray, level: float) -> np.ndarray:
    median, lower, upper = quantiles
    interval = scoringrules.interval_score(np.nan_to_num(truth), lower, upper, 1 - level)
    scores = np.abs(truth - median), crps, interval, (lower <= truth) & (truth <= upper)
    return np.array(np.broadcast_arrays(*scores))  # scoringrules may drop an axis of length 1.


def _naive_errors(past: np.ndarray, period: int) -> np.ndarray:
    """Return the seasonal differences, or the first differences if gaps leave none of those."""
    errors = past[period:] - past[:-period]
    return np.diff(past[~np.isnan(past)]) if np.isnan(errors).all() else errors[~np.isnan(errors)]

"""Signs that a model does not suit its data, each as a message that names the cure.

Most concern the models of Kowal, Matteson and Ruppert (2019), which have independent noise and
unbounded shocks (heavy-tailed innovations), and so read any other pattern in the data as shocks.
"""

from typing import cast

import numpy as np

from dspjax.data.notes import listed, note
from dspjax.errors import Either, Message
from dspjax.mcmc.protocol import Sampler
from dspjax.models.base import Model
from dspjax.models.one_series import OneSeries
from dspjax.posterior.arviz_compat import Fit, groups_of

CROSSES_ZERO = "The 95% interval reaches below zero"
"""The warning of `note_crossing_zero` starts with this, by which it can be filtered."""
_PLAIN_CORRELATION, _PLAIN_SEASON = 0.25, 0.4
"""The least autocorrelations that get a warning: of residuals at lag 1, and at a season's lag."""
_LONGEST_SEASON = 400
_FEWEST_VALUES = 30
_ABSURD_WIDTH = 4
"""A forecast's 95% interval is absurd if it is this many times as wide as the data's range."""
_USE_AUTO = "Pass --auto, in place of any flags that choose the model."


def misfit(fit: Fit, sampler: Sampler) -> str | None:
    """Return a warning if the residuals plainly show a season or autocorrelation."""
    if not sampler.is_as_in_paper:
        return None
    model = cast(OneSeries, sampler)
    y = model.series.values
    signal = _posterior_mean(fit, "beta" if model.signal_is_path else "signal")
    if signal is None or np.sum(~np.isnan(y)) < _FEWEST_VALUES:
        return None
    residuals = np.asarray(model.noise.rough_signal(y)) - signal
    # A flexible trend absorbs a season, so the search is in the residuals plus the trend.
    trend = _posterior_mean(fit, "beta") if model.components[0].has_level else None
    if period := _period_of_season(residuals if trend is None else residuals + trend):
        return Message(
            f"y repeats every {period} time points, and this model reads that as noise or as "
            "changes. ",
            Either(
                f"Use dspjax.auto(y), or dspjax.Additive with the seasonal term Season({period}).",
                _USE_AUTO,
            ),
        )
    correlation, count = _autocorrelations(residuals)[1], np.sum(~np.isnan(residuals))
    if not model.is_count and correlation > max(_PLAIN_CORRELATION, 3 / count**0.5):
        return Message(
            f"The residuals are autocorrelated ({correlation:.2f} at lag 1), and this model takes "
            "them to be independent, so it finds false changes and its bands are too narrow. ",
            Either(
                "Use dspjax.auto(y), or dspjax.Additive with the term Autocorrelation(1).",
                _USE_AUTO,
            ),
        )
    return None


def absurdity(draws: np.ndarray, model: Model) -> str | None:
    """Return a warning if a forecast of y (chain, draw, time) ends far wider than the data."""
    if not model.is_as_in_paper:
        return None
    y = model.series.values
    least, most = np.nanmin(y), np.nanmax(y)
    lower, upper = np.quantile(draws[..., -1], [0.025, 0.975])
    # Beyond the data's own length, the range may grow as the sd of an integrated random walk does.
    span = (most - least) * max(draws.shape[-1] / len(y), 1) ** 1.5
    if model.is_count:
        span = max(span, 1)
    if upper - lower <= _ABSURD_WIDTH * span:
        return None
    return Message(
        f"The forecast's 95% interval ends at {lower:.4g} to {upper:.4g}, where the data lie "
        f"between {least:.4g} and {most:.4g}: this model expects shocks of any size. ",
        Either(
            "Forecast with dspjax.auto(y), or give the prior a background= and a bound=.", _USE_AUTO
        ),
    )


def note_crossing_zero(draws: np.ndarray, model: Model) -> None:
    """Suggest `bounds` if y has never been negative, and its forecast (draw, time, ...) may be."""
    y = model.series.values
    if not model.lacks_bounds or np.nanmin(y) < 0:
        return
    crosses = (np.mean(draws < 0, axis=0) > 0.025).any(axis=0)
    if not crosses.any():
        return
    which = f" for {listed(np.array(model.labels['series'])[crosses])}" if y.ndim > 1 else ""
    note(
        CROSSES_ZERO + which,
        ", though y has been positive so far. If y cannot be negative, fit it with ",
        Either("bounds=(0, None)", "--bounds 0,none"),
        "; if it can, ",
        Either("bounds=(None, None)", "--bounds none,none"),
        " says so.",
    )


def _posterior_mean(fit: Fit, name: str) -> np.ndarray | None:
    groups = groups_of(fit)
    if name in groups.get("summary", ()):
        return groups["summary"][name].sel(statistic="mean").to_numpy()
    if name in groups.get("posterior", ()):
        return groups["posterior"][name].to_numpy().mean(axis=(0, 1))
    return None


def _period_of_season(y: np.ndarray) -> int | None:
    """Return the first lag at which y's differences correlate far more than at a shorter lag."""
    differences, count = np.diff(y), np.sum(~np.isnan(y))
    if np.isnan(differences).all():
        return None
    # Without clipping, two jumps would look like a season.
    clipped = np.clip(differences, *np.nanquantile(differences, [0.1, 0.9]))
    correlations = _autocorrelations(clipped)[: min(len(y) // 3, _LONGEST_SEASON) + 1]
    rises = np.minimum(correlations, correlations - np.minimum.accumulate(correlations))
    if rises.max() <= max(_PLAIN_SEASON, 5 / count**0.5):
        return None
    is_peak = rises >= np.maximum(np.append(rises[1:], -1), 0.8 * rises.max())
    return int(is_peak.argmax())


def _autocorrelations(values: np.ndarray) -> np.ndarray:
    """Return the sample autocorrelations from lag 0, with each gap taken to be at the mean."""
    centred = np.nan_to_num(values - np.nanmean(values))
    products = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(centred))) ** 2)[: len(centred)]
    return products / (products[0] or 1)

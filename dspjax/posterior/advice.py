"""Signs that a model does not suit its data, each with its cure.

Most concern the paper's models. Those have independent noise and unbounded shocks, so they read any
other pattern as shocks.
"""

from typing import Any

import numpy as np

from dspjax.data.notes import listed, note
from dspjax.errors import Either, Message
from dspjax.models.one_series import OneSeries
from dspjax.models.panel.model import Panel
from dspjax.models.sweep.moves import narrow_terms
from dspjax.posterior.arviz_compat import Fit, groups_of

_PLAIN_CORRELATION, _PLAIN_SEASON = 0.25, 0.4
_LONGEST_SEASON, _FEWEST_POINTS = 400, 30
_AUTO = "Pass --auto, in place of any flags that choose the model."
_ABSURD = 4
"""The width of a 95% interval, in ranges of the data, at a horizon up to their length."""
CROSSES_ZERO = "The 95% interval reaches below zero"


def misfit(fit: Fit, model: Any) -> str | None:
    """What the residuals plainly show, if anything."""
    if not _is_preset(model) or np.sum(~np.isnan(model.series.values)) < _FEWEST_POINTS:
        return None
    path = _mean(fit, "beta" if model.signal_is_path else "signal")
    if path is None:
        return None
    residuals = model.noise.rough_signal(model.series.values) - path
    # A trend will follow a season, so it is put back before one is looked for.
    trend = _mean(fit, "beta") if model.components[0].has_level else None
    if period := _season(residuals if trend is None else residuals + trend):
        return Message(
            f"y repeats every {period} steps, and this model reads that as noise or as changes. ",
            Either(
                f"Use dspjax.auto(y), or dspjax.Additive with the seasonal term Season({period}).",
                _AUTO,
            ),
        )
    correlation, count = _correlations(residuals)[1], np.sum(~np.isnan(residuals))
    if model.noise.standardises and correlation > max(_PLAIN_CORRELATION, 3 / count**0.5):
        return Message(
            f"The residuals are autocorrelated ({correlation:.2f} at lag 1), and this model takes "
            "them to be independent, so it finds false changes and its bands are too narrow. ",
            Either(
                "Use dspjax.auto(y), or dspjax.Additive with the term Autocorrelation(1).", _AUTO
            ),
        )
    return None


def absurdity(draws: np.ndarray, model: Any) -> str | None:
    """Whether a forecast of y, of shape (chain, draw, time), is far wider than the data."""
    if not _is_preset(model):
        return None
    y = model.series.values
    lower, upper = np.quantile(draws[..., -1], [0.025, 0.975])
    span = (np.nanmax(y) - np.nanmin(y)) * max(draws.shape[-1] / len(y), 1) ** 1.5
    if upper - lower <= _ABSURD * max(span, not model.noise.standardises):
        return None
    return Message(
        f"The forecast's 95% interval ends at {lower:.4g} to {upper:.4g}, where the data lie "
        f"between {np.nanmin(y):.4g} and {np.nanmax(y):.4g}: this model expects shocks of any "
        "size. ",
        Either(
            "Forecast with dspjax.auto(y), or give the prior a background= and a bound=.", _AUTO
        ),
    )


def note_crossing_zero(draws: np.ndarray, model: OneSeries | Panel) -> None:
    """Mention `bounds` if y has never been negative and its forecast, (draw, time), may be."""
    y = model.series.values
    # The paper's models have no such option.
    is_unstated = "bounds" in model.arguments and model.arguments["bounds"] is None
    if not is_unstated or np.nanmin(y) < 0:
        return
    if (crosses := ((draws < 0).mean(axis=0) > 0.025).any(axis=0)).any():
        labels = model.labels[model.variables["y"].dims[-1]] if y.ndim > 1 else None
        names = () if labels is None else np.array(labels)[crosses]
        note(
            CROSSES_ZERO + f" for {listed(names)}" * (y.ndim > 1),
            ", though y has been positive so far. If y cannot be negative, fit it with ",
            Either("bounds=(0, None)", "--bounds 0,none"),
            "; if it can, ",
            Either("bounds=(None, None)", "--bounds none,none"),
            " says so.",
        )


def _is_preset(model: Any) -> bool:
    is_ours = hasattr(model, "components") and model.observation_dim == "time"
    return is_ours and model.series.values.ndim == 1 and not narrow_terms(model)


def _mean(fit: Fit, name: str) -> np.ndarray | None:
    groups = groups_of(fit)
    if name in groups.get("summary", ()):
        return groups["summary"][name].sel(statistic="mean").to_numpy()
    if name in groups.get("posterior", ()):
        return groups["posterior"][name].to_numpy().mean(axis=(0, 1))
    return None


def _season(y: np.ndarray) -> int | None:
    """The first lag at which the differences correlate far more than at some shorter one."""
    steps, count = np.diff(y), np.sum(~np.isnan(y))
    if np.isnan(steps).all():
        return None
    clipped = np.clip(steps, *np.nanquantile(steps, [0.1, 0.9]))  # Two jumps are no season.
    correlations = _correlations(clipped)[: min(len(y) // 3, _LONGEST_SEASON) + 1]
    rises = np.minimum(correlations, correlations - np.minimum.accumulate(correlations))
    if rises.max() <= max(_PLAIN_SEASON, 5 / count**0.5):
        return None
    is_peak = rises >= np.maximum(np.append(rises[1:], -1), 0.8 * rises.max())
    return int(is_peak.argmax())


def _correlations(values: np.ndarray) -> np.ndarray:
    centred = np.nan_to_num(values - np.nanmean(values))
    products = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(centred))) ** 2)[: len(centred)]
    return products / (products[0] or 1)

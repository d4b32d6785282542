"""The effect of an intervention: the data after it, less a forecast made from before it."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.choosing.model import counterfactual_model
from dspjax.data import Series
from dspjax.models.additive import FEWEST
from dspjax.posterior.arviz_compat import groups_of
from dspjax.posterior.forecast import forecast
from dspjax.posterior.labels import as_coordinate
from dspjax.questions.sentences import describe_impact
from dspjax.questions.subject import subject_of
from dspjax.sampling import sample


def impact(y: Any, X: Any = None, *, start: Any, model: Any = None, **options: Any) -> xr.Dataset:
    """What y gained from `start` on, over what would have been. X holds control series.

    Args:
        y: The whole series; or a model or a fit of it, of which the earlier part is fitted anew.
        start: The first affected time, or its position in an array.
        model: In place of `auto`, a function that builds a model from (y) or (y, X), or a model.
        options: Those of `sample`.

    Returns:
        Draws of `counterfactual`, `effect`, `cumulative`, `mean_effect` and `relative_effect`, the
        `tail_probability`, and the sentences of `summary` as the attribute "summary".
    """
    subject = subject_of(y, X, counterfactual_model if model is None else model)
    series, first = subject.series, _position(start, subject.series)
    observed, before = series.values[first:], subject.before(first)
    fit, inputs = sample(before, **options), subject.inputs(slice(first, None))
    seen = ~np.isnan(observed)
    # Where y is missing X may be too, and nothing is counted there.
    inputs = {
        name: given.mask(given.isna(), given.ffill().bfill()) for name, given in inputs.items()
    }
    future = forecast(
        fit, horizon=len(observed), seed=options.get("seed", 0), model=before, **inputs
    )
    counterfactual = future["y"].assign_coords(time=as_coordinate(series.index[first:], "time"))
    effect = observed - counterfactual
    mean_effect = effect.isel(time=seen).mean("time")
    shares = float((mean_effect <= 0).mean()), float((mean_effect >= 0).mean())
    result = xr.Dataset(
        {
            "y": ("time", observed, {"long_name": series.name}),
            "counterfactual": counterfactual,
            "effect": effect,
            "cumulative": effect.fillna(0).cumsum("time"),
            "mean_effect": mean_effect,
            "relative_effect": mean_effect / abs(counterfactual.isel(time=seen).mean("time")),
            "tail_probability": (min(shares) * mean_effect.size + 1) / (mean_effect.size + 1),
            "y_before": ("time_before", series.values[:first]),
        },
        {"time_before": as_coordinate(series.index[:first], "time_before")},
        {"controls": ", ".join(before.predictors)},
    )
    if "posterior_predictive" in groups_of(fit):
        fitted = groups_of(fit)["posterior_predictive"]["y"].median(("chain", "draw"))
        result["fitted"] = "time_before", fitted.to_numpy()
    return result.assign_attrs(summary=describe_impact(result))


def _position(start: Any, series: Series) -> int:
    index = series.index
    try:
        if index.dtype.kind in "iuf":
            if isinstance(start, bool) or not isinstance(start, Integral | float):
                raise TypeError
            label = start
        elif isinstance(start, Integral):
            raise TypeError
        elif isinstance(index, pd.PeriodIndex):
            label = pd.Period(start, index.freq)
        elif isinstance(index, pd.DatetimeIndex):
            label = pd.Timestamp(start)
            label = label.tz_localize(index.tz) if label.tz is None else label
        else:
            label = pd.Timedelta(start)
        first = int(np.sum(index < label))
    except (TypeError, ValueError):
        raise ValueError(
            f"start must be a time of y, such as {index[len(index) // 2]}, not {start!r}."
        ) from None
    seen = ~np.isnan(series.values)
    if seen[:first].sum() < FEWEST or not seen[first:].any():
        raise ValueError(
            f"start={start!r} leaves {seen[:first].sum()} observations before it and "
            f"{seen[first:].sum()} from it on, where y runs from {index[0]} to {index[-1]}. "
            f"Choose a start with at least {FEWEST} before it and one after."
        )
    return first

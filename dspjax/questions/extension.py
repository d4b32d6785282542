"""The model of a series that has gained new points, and how surprising they are to the old fit."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dspjax.data import as_future_predictors, as_numbers
from dspjax.data.grid import time_order
from dspjax.data.labels import dated, unwrap
from dspjax.data.notes import note
from dspjax.data.series import at_rows
from dspjax.errors import Message, OptionError, message_of
from dspjax.models.base import Model
from dspjax.models.design import Arguments
from dspjax.models.inputs import Labelled
from dspjax.models.rebuilding import Change, inputs_of, map_data, rebuilt, with_additions_of
from dspjax.observation.zeros import Zeros
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.draws import median_and_interval
from dspjax.posterior.forecast import forecast
from dspjax.posterior.future import given_inputs, held_out, model_ahead
from dspjax.posterior.labels import as_coordinate
from dspjax.posterior.prediction import predict
from dspjax.pytree import as_code
from dspjax.questions.subject import auto_call_of, chosen_again


class Extension(NamedTuple):
    """What an update works out before it draws anything."""

    model: Model
    """The model of the old points and the new."""
    surprise: xr.Dataset | None
    """The new points beside the old fit's forecast of them, if it could make one."""
    is_changed: bool = False
    """Whether the model had to take another form to hold the new points."""
    ahead: Model | None = None
    """The old model over the new points alone, if its draws can be reweighted by them."""


def with_more_times(
    fit: Fit, old: Model, y: ArrayLike, X: ArrayLike | None, side_inputs: Mapping[str, ArrayLike]
) -> Extension:
    """Extend the model of a fit by values of y at times that follow it, and by their inputs."""
    is_several = old.series.values.ndim > 1
    labels = None if is_several else unwrap(dated(y), "new_y")[1]
    if labels is not None:
        _check_no_overlap(labels, old)
    index, rows, values = held_out(old, y)
    order = time_order(index[rows] if labels is None else labels, "new_y")
    inputs = given_inputs(X=X, **side_inputs)
    tables = old.future_tables(old.place_inputs(index, rows, inputs), index)
    if "X" in inputs_of(old, slice(0)) and "X" not in tables:
        as_future_predictors(None, old.predictors, index)  # This raises, and says what is needed.
    added = {**tables, **dict.fromkeys(("y", "Y"), at_rows(values, rows, len(index)))}

    def longer(name: str, data: Labelled) -> Labelled:
        if name not in added:
            raise ValueError(f"An update needs the {name} of the new points. Pass {name}= with it.")
        if name == "X":  # Each term has some of its columns.
            return pd.concat([data, added[name].loc[:, list(data.columns)]])
        if data.ndim == 1:
            return pd.concat([data, pd.Series(np.ravel(added[name]), index, name=data.name)])
        return pd.concat([data, pd.DataFrame(np.asarray(added[name]), index, data.columns)])

    new, is_changed = longer_model(old, longer)
    new = new.with_planned(X)
    try:
        with warnings.catch_warnings(action="ignore"):
            draws = forecast(fit, horizon=len(index), model=old, **tables)["y"].to_numpy()
    except ValueError as error:
        note(f"The surprise of the new points is left out. {error}")
        return Extension(new, None, is_changed)
    coords = {"time": as_coordinate(index[rows[order]], "time")}
    if is_several:
        coords["series"] = xr.Variable("series", old.labels["series"])
    surprise = _surprise(draws[:, :, rows[order]], values[order], coords)
    if is_changed or not old.can_reweight:
        return Extension(new, surprise, is_changed)
    return Extension(new, surprise, ahead=model_ahead(old, index, rows, inputs, values))


def with_more_points(
    fit: Fit, old: Model, y: ArrayLike, x: ArrayLike | None, side_inputs: Mapping[str, ArrayLike]
) -> Extension:
    """Extend the spline of a fit by values of y at any x within its limits."""
    if x is None:
        raise ValueError("An update of a Spline needs the x of the new points. Pass it as X.")
    values = as_numbers(unwrap(dated(y), "new_y")[0], name="new_y").reshape(-1)
    draws = predict(fit, x, seed=0, model=old, **side_inputs)["y"]
    if draws.sizes["x"] != len(values):
        raise ValueError(
            f"new_y has {len(values)} values and X has {draws.sizes['x']}. Give each one x."
        )
    added = {**side_inputs, "y": values}

    def longer(name: str, data: pd.Series) -> pd.Series:
        return pd.Series(np.append(data, np.broadcast_to(added[name], len(values))), name=data.name)

    old_x = old.arguments["x"]
    every_x = old_x.append(pd.Index(np.atleast_1d(x), name=old_x.name))
    new = rebuilt(old.with_design(arguments=old.arguments | {"x": every_x}), longer)
    return Extension(new, _surprise(draws.to_numpy(), values, {"x": draws["x"].variable}))


def longer_model(old: Model, longer: Change) -> tuple[Model, bool]:
    """Return the model of all the points, and whether it had to change to hold the new ones.

    `longer(name, table)` appends the new rows to y or to another input along time.
    """
    arguments = map_data(longer, old.arguments)
    try:
        return with_additions_of(old, type(old)(**arguments)), False
    except ValueError as error:
        try:
            new, change = _changed_to_hold(old, arguments)
        except ValueError:
            kind = OptionError if isinstance(error, OptionError) else ValueError
            cure = " To change the model, build it on all the data, and sample it."
            raise kind(Message(message_of(error), cure)) from None
    note("The model's scale cannot hold some of the new values, so ", change)
    return new, True


def _changed_to_hold(old: Model, arguments: Arguments) -> tuple[Model, str]:
    """Return a model that can hold the longer data in `arguments`, and the change in words.

    `auto` chooses again. A model of the user's own is changed only for a value on the edge of its
    transform's range, since a value beyond that contradicts what the user stated. Where no change
    helps, this raises a ValueError.
    """
    longer = old.with_design(arguments=arguments)
    if (call := auto_call_of(old)) is not None:
        new = chosen_again(longer, call).before(len(longer.given_y))
        return new, f"auto has chosen again on all the data. {new.design.notes[0]}"
    if (logit := old.observation.logit) is not None:
        wider = logit.around(longer.given_y.to_numpy())
        bounds = arguments["bounds"] or (logit.lower, logit.upper)
        arguments = arguments | {"transform": wider, "bounds": bounds}
        change = f"the transform is now {as_code(wider)}, with bounds={bounds}."
    elif old.power is not None:
        arguments, change = arguments | {"zeros": Zeros()}, "it now has zeros=dsp.Zeros()."
    else:
        raise ValueError("The model has no transform that could be changed.")
    return with_additions_of(old, type(old)(**arguments)), change


def _check_no_overlap(labels: pd.Index, old: Model) -> None:
    """Refuse new labels 0, 1, ... if the fit has them too. Otherwise they mean "unlabelled"."""
    times = old.series.index
    has_zero = old.series.labelled and times.dtype.kind == "i" and times[0] <= 0
    if has_zero and labels.equals(pd.RangeIndex(len(labels))):
        raise ValueError(
            "The times of new_y overlap those of the fit. Pass only the points that follow it, "
            "with their own index or as an array."
        )


def _surprise(draws: np.ndarray, values: np.ndarray, coords: dict[str, xr.Variable]) -> xr.Dataset:
    """Set new values beside their forecast, each with its two-sided tail probability."""
    draws = draws.reshape(-1, *values.shape)
    nearer_tail = np.minimum((draws <= values).sum(axis=0), (draws >= values).sum(axis=0))
    probability = np.minimum(2 * (nearer_tail + 1) / (len(draws) + 1), 1)
    median, lower, upper = median_and_interval(draws)
    columns = {
        "y": values,
        "lower": lower,
        "median": median,
        "upper": upper,
        "tail_probability": np.where(np.isnan(values), np.nan, probability),
    }
    return xr.Dataset({name: (tuple(coords), own) for name, own in columns.items()}, coords)

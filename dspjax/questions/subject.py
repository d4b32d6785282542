"""The subject of an impact or a backtest: a whole series, and a way to model any first part of it.

The user may give it as data with a function that builds a model, as a model, or as a fit.
"""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple, TypeAlias, TypeGuard, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dspjax.choosing import auto
from dspjax.data import Series, as_predictors, as_series
from dspjax.data.panels import as_panel, as_table, by_series, holds_several
from dspjax.mcmc.protocol import Sampler
from dspjax.models.base import Model
from dspjax.models.design import Arguments, AutoCall
from dspjax.models.inputs import Labelled, labelled
from dspjax.models.rebuilding import inputs_of, until, with_additions_of
from dspjax.posterior.arviz_compat import Fit, has_users_variables, is_fit
from dspjax.posterior.fitted_model import model_of
from dspjax.sampling.fingerprint import fingerprint

Builder: TypeAlias = Callable[..., Model]
"""A function that builds a model from (y) or from (y, X)."""
Modelled: TypeAlias = Model | Fit
"""A model or a fit, either of which carries its own data."""


class Subject(NamedTuple):
    """A series, with the models and the inputs that are needed to forecast it from any time."""

    series: Series
    before: Callable[[int], Model]
    """Given n, builds the model of the first n times, which has seen nothing later."""
    tables: dict[str, Labelled]
    """X and any other inputs, such as exposure, at all times and under `forecast`'s keywords."""
    is_auto: bool = False
    """Whether `auto` chooses each of those models."""

    @property
    def X(self) -> pd.DataFrame:
        """The predictors, of which there may be none."""
        return self.tables.get("X", pd.DataFrame(index=self.series.index))

    def inputs(self, rows: slice) -> dict[str, Labelled]:
        """Return the `tables` at some times."""
        return {name: table.iloc[rows] for name, table in self.tables.items()}

    def inputs_ahead(self, first: int, horizon: int) -> dict[str, Labelled]:
        """Return the `tables` for a forecast from position `first`, with any gaps filled.

        An input can be missing only where y is, and nothing is counted there.
        """
        inputs = self.inputs(slice(first, first + horizon))
        return {name: table.ffill().bfill().fillna(1) for name, table in inputs.items()}

    def until(self, stop: int) -> "Subject":
        """Return the subject as if its series had only the first `stop` times."""
        values, index = self.series.values[:stop], self.series.index[:stop]
        series = dataclasses.replace(self.series, values=values, index=index, rows=np.arange(stop))
        return self._replace(series=series, tables=self.inputs(slice(stop)))


def is_modelled(given: ArrayLike | Modelled | Builder | None) -> TypeGuard[Modelled]:
    """Say whether an argument of the user's is a model or a fit."""
    return isinstance(given, Sampler) or is_fit(given)


def as_model(given: Modelled, own: Builder | Modelled | None = None) -> Model:
    """Return a model as it is, or that of a fit. `own` is the fit's model, if the user gave it."""
    if has_users_variables(given):  # A sampler has the attributes that its fit will have.
        raise ValueError("This needs forecasts, which a Gibbs sampler does not make. Use a model.")
    if is_fit(given):
        return model_of(given, cast(Model, own) if isinstance(own, Sampler) else None)
    return cast(Model, given)


def is_auto(builder: Builder | Modelled) -> bool:
    """Say whether a builder is the function `auto`, perhaps with some of its options set."""
    return (builder.func if isinstance(builder, functools.partial) else builder) is auto


def subject_of(
    y: ArrayLike | Modelled, X: ArrayLike | None, model: Builder | Modelled | None
) -> Subject:
    """Read the user's arguments. `model` builds a model, or is a model or a fit of all of y."""
    if is_modelled(y):
        if X is not None:
            raise TypeError("A model or a fit carries its own X. Leave X out.")
        return _subject_of_model(as_model(y, model))
    series, names = as_panel(y) if holds_several(y) else (as_series(y), None)
    if is_modelled(model):
        subject = _subject_of_model(as_model(model))
        _check_same_data(series, subject.series)
        return subject
    if not callable(model):
        raise TypeError(f"model must be a model, or a function that builds one, not {model!r}.")
    tables = {} if X is None else {"X": _on_grid(X, series, names)}
    data = labelled(series.values, series, names), *tables.values()
    return Subject(
        series, lambda stop: model(*(table.iloc[:stop] for table in data)), tables, is_auto(model)
    )


def auto_call_of(model: Model) -> AutoCall | None:
    """Return the call of `auto` that chose a model, or None if the model is the user's own.

    A model may not record that call, as when it was built from `auto`'s printed code. It is then
    recognised if `auto` makes the same model from its data.
    """
    if model.design.auto_call is not None or (call := model.possible_auto_call) is None:
        return model.design.auto_call
    bounds = call["bounds"]
    for stated in dict.fromkeys([bounds, bounds or model.design.assumed_bounds]):
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            chosen = chosen_again(model, {**call, "bounds": stated}).before(len(model.series.index))
            arguments: Arguments = chosen.arguments | {"bounds": bounds}
            if fingerprint(type(chosen)(**arguments)) == fingerprint(model):
                return call
    return None


def chosen_again(model: Model, call: AutoCall) -> Subject:
    """Return a subject of the model's data, whose models `auto` chooses afresh, as in `call`."""
    X = inputs_of(model, slice(None)).get("X")
    if X is not None and call["columns"]:
        X = X[call["columns"]]
    choose = functools.partial(
        auto, holidays=call["holidays"], bounds=call["bounds"], period=call["period"]
    )
    subject, with_call = subject_of(model.given_y, X, choose), model.with_design(auto_call=call)
    return subject._replace(before=lambda stop: with_additions_of(with_call, subject.before(stop)))


def _subject_of_model(model: Model) -> Subject:
    if not model.can_be_shortened:
        raise ValueError(
            "This takes a model of one series with one measurement at each time, or a Panel. "
            f"This {type(model).__name__} is neither, so use another model."
        )
    if (call := auto_call_of(model)) is not None:
        return chosen_again(model, call)  # Its transform, terms and priors have seen all of y.
    # An autoregression's own `series` lacks the values that serve only as lags.
    series = as_series(model.given_y) if model.series.values.ndim == 1 else model.series
    return Subject(series, functools.partial(until, model), inputs_of(model, slice(None)))


def _check_same_data(given: Series, own: Series) -> None:
    has_other_dates = given.labelled and own.labelled and not given.index.equals(own.index)
    if has_other_dates or not np.array_equal(given.values, own.values, equal_nan=True):
        raise ValueError(
            "model= was built on other data or dates than y. Build it on the whole of y, of "
            "which only the earlier part is fitted, or pass a function such as "
            "lambda y: TrendFilter(y)."
        )


def _on_grid(X: ArrayLike, series: Series, names: list[str] | None) -> Labelled:
    """Return X with a row for each time of the series. `names` are those of a panel's series."""
    if names is None:
        values, columns = as_predictors(X, series)
        return labelled(values, series, columns)
    values, predictors = by_series(X, series.index, names)
    return as_table(values, series.index, names, predictors)

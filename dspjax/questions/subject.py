"""What a question is asked of: data with a way to model them, a model, or a fit."""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from dspjax.choosing import auto
from dspjax.data import Series, as_predictors, as_series
from dspjax.data.panels import as_panel, as_table, by_series, holds_several
from dspjax.models.base import Model
from dspjax.models.design import AutoCall
from dspjax.models.gibbs import Gibbs
from dspjax.models.inputs import Labelled, labelled
from dspjax.models.one_series import OneSeries
from dspjax.models.panel.model import Panel
from dspjax.models.rebuilding import inputs_of, until, with_additions_of
from dspjax.posterior.arviz_compat import is_fit, is_gibbs
from dspjax.posterior.recipe import model_of
from dspjax.sampling.fingerprint import fingerprint
from dspjax.terms import Events


class Subject(NamedTuple):
    series: Series
    before: Callable[[int], OneSeries]
    """The model of the first so many times, which has seen nothing later."""
    inputs: Callable[[slice], dict[str, Any]]
    """X and the side inputs at some times."""
    is_auto: bool = False
    """Whether `auto` chooses each of those models."""

    def until(self, stop: int) -> "Subject":
        """As if there were only so many times."""
        values, index = self.series.values[:stop], self.series.index[:stop]
        series = dataclasses.replace(self.series, values=values, index=index, rows=np.arange(stop))
        return self._replace(
            series=series, inputs=lambda rows: self.inputs(slice(*rows.indices(stop)))
        )


def subject_of(y: Any, X: Any, model: Any) -> Subject:
    """`model` builds one from (y) or (y, X), or is a model or a fit of the whole of y."""
    if any(isinstance(each, Gibbs) or is_gibbs(each) for each in (y, model)):
        raise ValueError("This needs forecasts, which a Gibbs sampler does not make. Use a model.")
    if isinstance(y, Model) or is_fit(y):
        if X is not None:
            raise TypeError("A model or a fit carries its own X. Leave X out.")
        return _of_model(
            model_of(y, model if isinstance(model, Model) else None) if is_fit(y) else y
        )
    series, names = as_panel(y) if holds_several(y) else (as_series(y), None)
    if isinstance(model, Model) or is_fit(model):
        subject = _of_model(model if isinstance(model, Model) else model_of(model))
        own = subject.series
        is_dated = series.labelled and own.labelled
        if not np.array_equal(series.values, own.values, equal_nan=True) or (
            is_dated and not series.index.equals(own.index)
        ):
            raise ValueError(
                "model= was built on other data or dates than y. Build it on the whole of y, of "
                "which only the earlier part is fitted, or pass a function such as "
                "lambda y: TrendFilter(y)."
            )
        return subject
    if not callable(model):
        raise TypeError(f"model must be a model, or a function that builds one, not {model!r}.")
    table = None if X is None else _on_grid(X, series, names)
    values = labelled(series.values, series, names)

    def before(stop: int) -> OneSeries:
        return (
            model(values.iloc[:stop])
            if table is None
            else model(values.iloc[:stop], table.iloc[:stop])
        )

    def inputs(rows: slice) -> dict[str, Labelled]:
        return {} if table is None else {"X": table.iloc[rows]}

    return Subject(series, before, inputs, is_auto(model))


def is_auto(builder: object) -> bool:
    """Whether it is the function `auto`, perhaps with some of its options set."""
    return (builder.func if isinstance(builder, functools.partial) else builder) is auto


def auto_call_of(model: Model) -> AutoCall | None:
    """The call of `auto` that chose a model, or None if the model is the user's own.

    A model from `auto`'s printed code, or from a file of format 3, does not record that call. It
    is recognised if `auto` makes the same model from its data.
    """
    if model.design.auto_call is not None or model.arguments.get("headroom") is None:
        return model.design.auto_call
    terms = model.arguments["pooled" if isinstance(model, Panel) else "terms"]
    holidays = next((term.holidays for term in terms if isinstance(term, Events)), None)
    bounds = model.arguments["bounds"]
    call = AutoCall(holidays=holidays, bounds=bounds, period=None, columns=[])
    # The `auto` of format 3 chose for a positive series as if its floor had been stated.
    for stated in [bounds] if bounds else [None, (0.0, None)]:
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            chosen = chosen_again(model, call | {"bounds": stated}).before(len(model.series.index))
            if fingerprint(type(chosen)(**chosen.arguments | {"bounds": bounds})) == fingerprint(
                model
            ):
                return call
    return None


def chosen_again(model: Model, call: AutoCall) -> Subject:
    """The data of a model, with `auto` to choose afresh for any first part of them."""
    y = model.arguments["Y" if isinstance(model, Panel) else "y"]
    X = inputs_of(model, slice(None)).get("X")
    X = X[call["columns"]] if X is not None and call["columns"] else X
    choose = functools.partial(
        auto, holidays=call["holidays"], bounds=call["bounds"], period=call["period"]
    )
    subject, marked = subject_of(y, X, choose), model.with_design(auto_call=call)
    return subject._replace(before=lambda stop: with_additions_of(marked, subject.before(stop)))


def _of_model(model: Model) -> Subject:
    if not isinstance(model, OneSeries | Panel):
        raise ValueError(f"This takes a model of one series, not a {type(model).__name__}.")
    if isinstance(model, OneSeries) and model.series.values.ndim > 1:
        raise ValueError("This takes a model of one series, with one measurement at each time.")
    if model.observation_dim != "time":
        raise ValueError(f"A {type(model).__name__} has no times to forecast. Use another model.")
    if (call := auto_call_of(model)) is not None:
        return chosen_again(model, call)  # Its transform, terms and priors have seen all of y.
    series = model.series if isinstance(model, Panel) else as_series(model.arguments["y"])
    return Subject(
        series,
        lambda stop: cast(OneSeries, until(model, stop)),
        lambda rows: inputs_of(model, rows),
    )


def _on_grid(X: ArrayLike, series: Series, names: list[str] | None) -> Labelled:
    if names is None:
        values, columns = as_predictors(X, series)
        return labelled(values, series, columns)
    values, predictors = by_series(X, series.index, names)
    return as_table(values, series.index, names, predictors)

"""What a question is asked of: data with a way to model them, a model, or a fit."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from dspjax.data import Series, as_predictors, as_series
from dspjax.data.panels import as_panel, as_table, by_series, holds_several
from dspjax.models.gibbs import Gibbs
from dspjax.models.panel import Panel
from dspjax.posterior.arviz_compat import is_fit, is_gibbs
from dspjax.posterior.recipe import model_of
from dspjax.wiring.inputs import Labelled, labelled
from dspjax.wiring.model import Model
from dspjax.wiring.rebuilding import inputs_of, until
from dspjax.wiring.sweeping import Sweeping


class Subject(NamedTuple):
    series: Series
    before: Callable[[int], Model]
    """The model of the first so many times, which has seen nothing later."""
    inputs: Callable[[slice], dict[str, Any]]
    """X and the side inputs at some times."""

    def until(self, stop: int) -> "Subject":
        """As if there were only so many times."""
        values, index = self.series.values[:stop], self.series.index[:stop]
        series = dataclasses.replace(self.series, values=values, index=index, rows=np.arange(stop))
        return Subject(series, self.before, lambda rows: self.inputs(slice(*rows.indices(stop))))


def subject_of(y: Any, X: Any, model: Any) -> Subject:
    """`model` builds one from (y) or (y, X), or is a model or a fit of the whole of y."""
    if any(isinstance(each, Gibbs) or is_gibbs(each) for each in (y, model)):
        raise ValueError("This needs forecasts, which a Gibbs sampler does not make. Use a model.")
    if isinstance(y, Sweeping) or is_fit(y):
        if X is not None:
            raise TypeError("A model or a fit carries its own X. Leave X out.")
        return _of_model(
            model_of(y, model if isinstance(model, Sweeping) else None) if is_fit(y) else y
        )
    series, names = as_panel(y) if holds_several(y) else (as_series(y), None)
    if isinstance(model, Sweeping) or is_fit(model):
        subject = _of_model(model if isinstance(model, Sweeping) else model_of(model))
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

    def before(stop: int) -> Model:
        return (
            model(values.iloc[:stop])
            if table is None
            else model(values.iloc[:stop], table.iloc[:stop])
        )

    return Subject(series, before, lambda rows: {} if table is None else {"X": table.iloc[rows]})


def _of_model(model: Sweeping) -> Subject:
    if not isinstance(model, Model | Panel):
        raise ValueError(f"This takes a model of one series, not a {type(model).__name__}.")
    if isinstance(model, Model) and model.series.values.ndim > 1:
        raise ValueError("This takes a model of one series, with one measurement at each time.")
    if model.observation_dim != "time":
        raise ValueError(f"A {type(model).__name__} has no times to forecast. Use another model.")
    series = model.series if isinstance(model, Panel) else as_series(model.arguments["y"])
    return Subject(
        series, lambda stop: cast(Model, until(model, stop)), lambda rows: inputs_of(model, rows)
    )


def _on_grid(X: ArrayLike, series: Series, names: list[str] | None) -> Labelled:
    if names is None:
        values, columns = as_predictors(X, series)
        return labelled(values, series, columns)
    values, predictors = by_series(X, series.index, names)
    return as_table(values, series.index, names, predictors)

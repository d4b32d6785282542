"""The calendars of a model's `Events` and `Zeros`, and a model that takes those of a saved fit.

A calendar holds the days of each holiday and the regression columns made from them. A fit's draws
belong to the holidays that it was sampled with, whichever version of the `holidays` package is
installed later. A model that the user builds again has to be given the fit's calendars.
"""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from dspjax.mcmc.protocol import Sampler
from dspjax.models.base import Model
from dspjax.observation.zeros import Zeros
from dspjax.ownership import is_ours
from dspjax.pytree import Frozen, fields
from dspjax.terms import Events
from dspjax.terms.calendar import Calendar

Dated = Events | Zeros
"""A part of a model that can hold a calendar."""
Node = TypeVar("Node")
AnyModel = TypeVar("AnyModel", bound=Model)


def events_in(node: object) -> list[Events]:
    """Return every `Events` term in a model, or among its arguments, in order."""
    return [part for part in _dated_in(node) if isinstance(part, Events)]


def calendars_of(model: Sampler) -> list[Calendar]:
    """Return the calendar of each `Events` among the model's arguments, and then any of `Zeros`."""
    return [part.calendar for part in _dated_in(model.arguments)]


def with_calendars(model: AnyModel, calendars: Sequence[Calendar]) -> AnyModel:
    """Give the model other `calendars_of`. If the counts differ, return it unchanged.

    The calendar of `Zeros` may be left out, and then stays as it is.
    """
    own = calendars_of(model)
    counts = len(own), len(events_in(model.arguments))
    if len(calendars) not in counts or all(map(_is_same, own, calendars)):
        return model
    # The priors' units depend on the columns, so the model is built anew. A subclass of the user's
    # may have a constructor that takes other arguments.
    preset = next(cls for cls in type(model).__mro__ if is_ours(cls))
    with warnings.catch_warnings(action="ignore"):  # The user saw them at the first build.
        new = preset(**_with_each(calendars, model.arguments))
    kept = {name: getattr(model.design, name) for name in ("auto_call", "notes", "planned")}
    design = dataclasses.replace(new.design, **kept, is_edited=model.design.is_edited)
    if not design.is_edited:
        additions = {"custom_steps": model.custom_steps, "extra": model.extra, "design": design}
        return model.replace(**vars(new) | additions)
    pairs = zip(_dated_in(model), placed := _dated_in(new), strict=True)
    if not all(np.array_equal(_by_time(old), _by_time(now)) for old, now in pairs):
        raise ValueError(
            "This fit has other holidays than its model, which was changed by replace and cannot "
            "be built again with them. Install the version of holidays that it was fitted with."
        )
    return _with_each([part.calendar for part in placed], model).replace(design=design)


def _is_same(first: Calendar, second: Calendar) -> bool:
    def plain(calendar: Calendar) -> tuple[object, ...]:
        days = {name: own.tolist() for name, own in calendar.holidays.items()}
        return days, list(calendar.years), calendar.weeks, calendar.columns

    return plain(first) == plain(second)


def _by_time(part: Dated) -> np.ndarray:
    """Return the array along time that a part has made from its calendar."""
    return np.asarray(part.chances if isinstance(part, Zeros) else part.loadings)


def _dated_in(node: object) -> list[Dated]:
    """Return every `Events` in `node`, in order, and then any `Zeros` that has holidays."""
    found: list[Dated] = []

    def collect(part: Dated) -> Dated:
        found.append(part)
        return part

    _map_dated(collect, node)
    return sorted(found, key=lambda part: isinstance(part, Zeros))


def _with_each(calendars: Sequence[Calendar], node: Node) -> Node:
    given = dict(zip(_dated_in(node), calendars, strict=False))
    return _map_dated(lambda part: part.replace(calendar=given.get(part, part.calendar)), node)


def _map_dated(function: Callable[[Dated], Dated], node: Node) -> Node:
    """Apply `function` to each part with a calendar, even in fields that `jax.tree.map` skips."""
    new: object = node
    if isinstance(node, Events) or (isinstance(node, Zeros) and node.holidays):
        new = function(node)
    elif isinstance(node, Frozen):
        own = {field.name: getattr(node, field.name) for field in fields(node)}
        new = node.replace(**_map_dated(function, own))
    elif isinstance(node, dict):
        new = {name: _map_dated(function, item) for name, item in node.items()}
    elif isinstance(node, tuple) and type(node) is tuple:
        new = tuple(_map_dated(function, item) for item in node)
    return new  # type: ignore[return-value]

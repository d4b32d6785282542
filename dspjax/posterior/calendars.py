"""The calendars of a model's `Events`, and a model that takes those of a saved fit.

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
from dspjax.ownership import is_ours
from dspjax.pytree import Frozen, fields
from dspjax.terms import Events
from dspjax.terms.calendar import Calendar

Node = TypeVar("Node")
AnyModel = TypeVar("AnyModel", bound=Model)


def events_in(node: object) -> list[Events]:
    """Return every `Events` term in a model, or among its arguments, in order."""
    found: list[Events] = []

    def collect(term: Events) -> Events:
        found.append(term)
        return term

    _map_events(collect, node)
    return found


def calendars_of(model: Sampler) -> list[Calendar]:
    """Return the calendar of each `Events` term among the arguments of the model's constructor."""
    return [term.calendar for term in events_in(model.arguments)]


def with_calendars(model: AnyModel, calendars: Sequence[Calendar]) -> AnyModel:
    """Give the model one calendar for each `Events`. If the counts differ, return it unchanged."""
    own = calendars_of(model)
    if len(own) != len(calendars) or all(map(_is_same, own, calendars)):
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
    pairs = zip(events_in(model), placed := events_in(new), strict=True)
    if not all(np.array_equal(old.loadings, now.loadings) for old, now in pairs):
        raise ValueError(
            "This fit has other holidays than its model, which was changed by replace and cannot "
            "be built again with them. Install the version of holidays that it was fitted with."
        )
    return _with_each([term.calendar for term in placed], model).replace(design=design)


def _is_same(first: Calendar, second: Calendar) -> bool:
    def plain(calendar: Calendar) -> tuple[object, ...]:
        days = {name: own.tolist() for name, own in calendar.holidays.items()}
        return days, list(calendar.years), calendar.weeks, calendar.columns

    return plain(first) == plain(second)


def _with_each(calendars: Sequence[Calendar], node: Node) -> Node:
    remaining = iter(calendars)
    return _map_events(lambda term: term.replace(calendar=next(remaining)), node)


def _map_events(function: Callable[[Events], Events], node: Node) -> Node:
    """Apply `function` to each `Events` in `node`, even in fields that `jax.tree.map` skips."""
    new: object = node
    if isinstance(node, Events):
        new = function(node)
    elif isinstance(node, Frozen):
        own = {field.name: getattr(node, field.name) for field in fields(node)}
        new = node.replace(**_map_events(function, own))
    elif isinstance(node, dict):
        new = {name: _map_events(function, item) for name, item in node.items()}
    elif isinstance(node, tuple) and type(node) is tuple:
        new = tuple(_map_events(function, item) for item in node)
    return new  # type: ignore[return-value]

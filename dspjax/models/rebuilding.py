"""The same model on other times: a part of its series, or a longer one."""

from collections.abc import Callable
from typing import TypeVar

import pandas as pd
from jaxtyping import PyTree

from dspjax.models.base import Model
from dspjax.models.inputs import Labelled
from dspjax.pytree import Frozen, fields

AnyModel = TypeVar("AnyModel", bound=Model)
Change = Callable[[str, Labelled], Labelled]
"""From the name of an input that runs along time, and its Series or DataFrame, to another."""


def rebuilt(model: AnyModel, change: Change) -> AnyModel:
    """Built afresh, so that its scaling and its priors' units come from the changed data alone."""
    return with_additions_of(model, type(model)(**map_data(change, model.arguments)))


def with_additions_of(old: Model, new: AnyModel) -> AnyModel:
    """Give a model what was added to `old` after its constructor had run."""
    new = new.replace(custom_steps=old.custom_steps, extra=old.extra)
    return new.with_design(auto_call=old.design.auto_call)


def until(model: AnyModel, stop: int) -> AnyModel:
    """The model of the first `stop` times."""
    return rebuilt(model, lambda _, data: data.iloc[:stop])


def inputs_of(model: Model, rows: slice) -> dict[str, Labelled]:
    """X and the side inputs at these times, by the names that a forecast takes."""
    found: dict[str, list] = {}
    map_data(lambda name, data: found.setdefault(name, []).append(data.iloc[rows]), model.arguments)
    tables = {"X": pd.concat(found["X"], axis=1)} if "X" in found else {}
    return {name: given[0] for name, given in found.items() if name not in ("y", "Y")} | tables


def map_data(change: Change, node: PyTree, name: str = "") -> PyTree:
    """Apply `change` to every Series and DataFrame among a model's arguments."""
    if isinstance(node, pd.Series | pd.DataFrame):
        return change("X" if name == "x" else name, node)  # that of a Smooth is a column of X
    if isinstance(node, dict):
        return {key: map_data(change, value, key) for key, value in node.items()}
    if type(node) is tuple:
        return tuple(map_data(change, value, name) for value in node)
    if isinstance(node, Frozen):
        given = {field.name: getattr(node, field.name) for field in fields(node) if field.init}
        return node.replace(**map_data(change, given))
    return node

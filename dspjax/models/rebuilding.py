"""A model built again by its constructor, on a part of its series or on a longer one."""

from collections.abc import Callable
from typing import TypeVar

import pandas as pd
from jaxtyping import PyTree

from dspjax.models.base import Model
from dspjax.models.inputs import Labelled
from dspjax.pytree import Frozen, fields

AnyModel = TypeVar("AnyModel", bound=Model)
Change = Callable[[str, Labelled], Labelled]
"""A function of the name and the table of an input along time, which returns its new table."""


def rebuilt(model: AnyModel, change: Change) -> AnyModel:
    """Build a model again on changed data. Its standardisation and priors' units are found anew."""
    return with_additions_of(model, type(model)(**map_data(change, model.arguments)))


def with_additions_of(old: Model, new: AnyModel) -> AnyModel:
    """Give a model what was added to `old` after its constructor had run."""
    new = new.replace(custom_steps=old.custom_steps, extra=old.extra)
    return new.with_design(auto_call=old.design.auto_call, assumed_bounds=old.design.assumed_bounds)


def until(model: AnyModel, stop: int) -> AnyModel:
    """Return the model of the first `stop` times."""
    return rebuilt(model, lambda _, data: data.iloc[:stop])


def inputs_of(model: Model, rows: slice) -> dict[str, Labelled]:
    """Return X and inputs such as an exposure at these `rows`, under a forecast's names."""
    found: dict[str, list[Labelled]] = {}
    map_data(lambda name, data: found.setdefault(name, []).append(data.iloc[rows]), model.arguments)
    # Each term has its own columns of X, while any other input is the same wherever it occurs.
    return {
        name: pd.concat(tables, axis=1) if name == "X" else tables[0]
        for name, tables in found.items()
        if name not in ("y", "Y")
    }


def map_data(change: Change, node: PyTree, name: str = "") -> PyTree:
    """Apply `change` to every Series and DataFrame among a model's arguments."""
    if isinstance(node, pd.Series | pd.DataFrame):
        return change("X" if name == "x" else name, node)  # A Smooth's x is a column of X.
    if isinstance(node, dict):
        return {key: map_data(change, value, key) for key, value in node.items()}
    if type(node) is tuple:
        return tuple(map_data(change, value, name) for value in node)
    if isinstance(node, Frozen):
        given = {field.name: getattr(node, field.name) for field in fields(node) if field.init}
        return node.replace(**map_data(change, given))
    return node

"""The group `model`: the call that rebuilds a fit's model, as JSON and arrays, with no pickle.

Reading a recipe calls only the constructors of dspjax's own models and parts.
"""

import importlib
import json
import warnings
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from dspjax.models.gibbs import Gibbs
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.calendars import calendar_attrs, with_calendars_of
from dspjax.posterior.comparison import other_data
from dspjax.posterior.conversion import data_groups
from dspjax.posterior.labels import as_index, as_plain
from dspjax.pytree import Frozen, fields

_PACKAGE = "dspjax"


def model_of(fit: Fit, model: Any = None) -> Any:
    """The model of a fit. One with parts or steps of the user's own must be passed as `model`."""
    groups = groups_of(fit)
    if "model" not in groups:
        raise ValueError("This fit carries no model. Pass the whole result of dspjax.sample.")
    if model is not None:
        if data := other_data(groups, data_groups(model)):
            raise ValueError(f"This fit comes from {data}. Pass as model= the one that was fitted.")
        return with_calendars_of(groups, model)
    if reason := groups["model"].attrs.get("unavailable"):
        raise ValueError(
            f"The model of this fit cannot be rebuilt, because {reason}. "
            "Build it again, and pass it as model=."
        )
    return with_calendars_of(groups, _called(groups["model"]))


def recipe_of(model: Any) -> xr.Dataset:
    """A recipe that has been seen to rebuild `model`, or else the reason why there is none."""
    arrays: dict[str, np.ndarray] = {}
    calendars = calendar_attrs(model)
    try:
        if isinstance(model, Gibbs):
            raise TypeError("a file holds no functions of yours")
        call = _encode_call(type(model), model.arguments, "", arrays)
        if model.design.planned is not None:
            call["planned"] = _encode(model.design.planned, "planned", arrays)
        if model.design.auto_call is not None:
            call["auto"] = _encode(model.design.auto_call, "auto", arrays)
        recipe = unlabelled(arrays).assign_attrs(calendars, call=json.dumps(call))
        if _same(rebuild(recipe), model):
            return recipe
        reason = "its steps or parts were changed after it was built"
    except (TypeError, ValueError) as error:
        reason = str(error).rstrip(".")
    return xr.Dataset({"unavailable": 1}, attrs=calendars | {"unavailable": reason})


def unlabelled(arrays: dict[str, np.ndarray], *shared: str) -> xr.Dataset:
    """A dataset in which every array starts with the `shared` axes, and has the rest to itself."""
    return xr.Dataset(
        {
            name: ([*shared, *(f"{name}_dim_{i}" for i in range(array.ndim - len(shared)))], array)
            for name, array in arrays.items()
        }
    )


def rebuild(recipe: xr.Dataset) -> Any:
    """The model that a recipe describes."""
    return with_calendars_of({"model": recipe}, _called(recipe))


def _called(recipe: xr.Dataset) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The user saw them when the model was first built.
        call = json.loads(recipe.attrs["call"])
        model = _decode(call, recipe).with_design(auto_call=_decode(call.get("auto"), recipe))
    return (
        model.with_design(planned=_decode(call["planned"], recipe)) if "planned" in call else model
    )


def _same(rebuilt: Any, model: Any) -> bool:
    structures = {jax.tree.structure(rebuilt), jax.tree.structure(model)}
    return len(structures) == 1 and all(
        np.array_equal(*pair, equal_nan=True)
        for pair in zip(jax.tree.leaves(rebuilt), jax.tree.leaves(model), strict=True)
    )


def _encode_call(cls: type, arguments: dict, path: str, arrays: dict) -> dict:
    if cls.__module__.partition(".")[0] != _PACKAGE:
        raise TypeError(f"{cls.__name__} is not part of dspjax")
    encoded = {name: _encode(value, path + name, arrays) for name, value in arguments.items()}
    return {"type": "call", "module": cls.__module__, "class": cls.__name__, "arguments": encoded}


def _encode(value: Any, path: str, arrays: dict) -> Any:
    """JSON that refers to arrays by name. They are added to `arrays`."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    match value:
        case None | bool() | int() | float() | str():
            return value
        case Frozen():
            own = {f.name: getattr(value, f.name) for f in fields(value) if f.init}
            return _encode_call(type(value), own, f"{path}.", arrays)
        case list() | tuple():
            items = [_encode(item, f"{path}.{i}", arrays) for i, item in enumerate(value)]
            return items if isinstance(value, list) else {"type": "tuple", "items": items}
        case dict():
            return {"type": "dict", "items": _encode(list(value.items()), path, arrays)}
        case pd.Series() | pd.DataFrame():
            kind = "series" if value.ndim == 1 else "frame"
            names = value.name if value.ndim == 1 else value.columns.tolist()
            parts = {"values": value.to_numpy(), "index": value.index, "names": names}
            return {"type": kind} | {k: _encode(v, f"{path}.{k}", arrays) for k, v in parts.items()}
        case xr.DataArray():
            labels = {str(dim): value.get_index(dim).tolist() for dim in value.indexes}
            parts = {"values": value.to_numpy(), "labels": labels, "dims": value.dims}
            return {"type": "labelled"} | {
                k: _encode(v, f"{path}.{k}", arrays) for k, v in parts.items()
            }
        case pd.Index():
            arrays[path], attrs = as_plain(value)
            frequency = value.freqstr if isinstance(value, pd.DatetimeIndex) else None
            name = _encode(value.name, path, arrays)
            return {"type": "index", "array": path, "name": name, "freq": frequency} | attrs
        case np.ndarray() | jax.Array() if value.dtype.kind in "biufMm":
            arrays[path] = np.array(value)
            return {"type": "array", "array": path}
    raise TypeError(f"its argument {path} is a {type(value).__name__}, which cannot be stored")


def _decode(node: Any, recipe: xr.Dataset) -> Any:
    if isinstance(node, list):
        return [_decode(item, recipe) for item in node]
    if not isinstance(node, dict):
        return node
    match node["type"]:
        case "call":
            arguments = {name: _decode(item, recipe) for name, item in node["arguments"].items()}
            return _own_class(node["module"], node["class"])(**arguments)
        case "tuple":
            return tuple(_decode(node["items"], recipe))
        case "dict":
            return dict(_decode(node["items"], recipe))
        case "series" | "frame":
            values, index, names = _decode([node["values"], node["index"], node["names"]], recipe)
            if node["type"] == "series":
                return pd.Series(values, index, name=names)
            return pd.DataFrame(values, index, names)
        case "labelled":
            return xr.DataArray(*_decode([node["values"], node["labels"], node["dims"]], recipe))
        case "index":
            index = as_index(recipe[node["array"]].to_numpy(), node)
            return _with_frequency(index, node["freq"]).rename(_decode(node["name"], recipe))
        case "array":
            return recipe[node["array"]].to_numpy()
    raise ValueError(f"This fit's model holds an unknown {node['type']!r}. Upgrade dspjax.")


def _with_frequency(index: pd.Index, frequency: str | None) -> pd.Index:
    try:
        return pd.DatetimeIndex(index, freq=frequency) if frequency else index
    except ValueError:  # a calendar with holidays, which its name does not describe
        return index


def _own_class(module: str, name: str) -> type:
    """Public names come first, so that a file outlives a move between modules."""
    name = "DynamicRegression" if name == "MeasuredRegression" else name
    found = getattr(importlib.import_module(_PACKAGE), name, None)
    if found is None and module.startswith(f"{_PACKAGE}.") and "__" not in module:
        found = getattr(importlib.import_module(module), name, None)
    if not (isinstance(found, type) and issubclass(found, Frozen)):
        raise ValueError(f"{module}.{name} is not a model or a part of this version of dspjax.")
    return found

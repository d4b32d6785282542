"""Models and their parts (terms, priors, noise) as JSON and arrays, with no pickle.

An object is stored under the name of its class, and not of its module, so a file still loads if the
class moves. Decoding makes only dspjax's own classes, and calls none of their constructors. A field
that the JSON lacks takes its default. All the arrays of one dtype lie end to end in one variable, a
"pool".
"""

import dataclasses
import functools
import hashlib
import importlib
import json
import math
import pkgutil
from collections import defaultdict
from typing import Any, TypeAlias

import jax
import numpy as np
import pandas as pd
import xarray as xr

from dspjax.ownership import is_ours
from dspjax.posterior.labels import as_index, as_plain

Node: TypeAlias = dict[str, Any]
"""A JSON object whose entry "type" says what it stands for, and so which others it has."""
Json: TypeAlias = "Node | list[Json] | str | float | None"

_CONTENT = "content"
_PACKAGES = "models", "noise", "observation", "priors", "terms"


def encode(value: object) -> xr.Dataset:
    """Return a value as a dataset, with its JSON in the attribute `content`.

    Raises:
        TypeError: If it holds a function, or an object of a class that is not dspjax's.
    """
    encoder = _Encoder()
    content = json.dumps(encoder.encode(value))
    pools = {name: (f"{name}_entry", np.concatenate(own)) for name, own in encoder.pools.items()}
    return xr.Dataset(pools, attrs={_CONTENT: content})


def decode(dataset: xr.Dataset) -> Any:
    """Return the value from which `encode` made a dataset."""
    return Decoder(dataset).decode(json.loads(dataset.attrs[_CONTENT]))


def class_named(name: str) -> type:
    """Return the dataclass or named tuple of this name, from among the models and their parts."""
    if name not in _storable_classes():
        raise ValueError(f"{name} is not a model or a part of this version of dspjax.")
    return _storable_classes()[name]


class _Encoder:
    def __init__(self) -> None:
        self.pools: dict[str, list[np.ndarray]] = defaultdict(list)
        self._starts: dict[tuple[str, bytes], int] = {}

    def encode(self, value: object) -> Json:
        match value:
            case str():
                return str(value)
            case np.generic():
                return {"type": "scalar", "values": self._array(np.asarray(value))}
            case None | int() | float():
                return value
            case np.ndarray() | jax.Array():
                return self._array(np.asarray(value))
            case list():
                return [self.encode(item) for item in value]
            case tuple() if type(value) is tuple:
                return self._node("tuple", items=list(value))
            case dict():
                return self._node("dict", items=[list(pair) for pair in value.items()])
            case pd.Series():
                values = value.to_numpy()
                return self._node("series", values=values, index=value.index, names=value.name)
            case pd.DataFrame():
                values = value.to_numpy()
                return self._node("frame", values=values, index=value.index, names=value.columns)
            case xr.DataArray():
                labels = dict(value.indexes)
                return self._node("labelled", values=value.values, labels=labels, dims=value.dims)
            case pd.Index():
                return self._index(value)
        cls = type(value)
        if _storable_classes().get(cls.__name__) is not cls:
            raise TypeError(f"{cls.__name__} is not part of dspjax")
        fields = {name: self.encode(getattr(value, name)) for name in _field_names(cls)}
        return {"type": "object", "class": cls.__name__, "fields": fields}

    def _node(self, kind: str, **parts: object) -> Node:
        return {"type": kind} | {name: self.encode(part) for name, part in parts.items()}

    def _index(self, index: pd.Index) -> Node:
        if isinstance(index, pd.RangeIndex):
            return self._node("range", ends=[index.start, index.stop, index.step], name=index.name)
        if index.inferred_type == "mixed" and all(type(label) is tuple for label in index):
            return self._node("tuples", items=index.tolist())  # as the columns of a panel's X
        values, attrs = as_plain(index)
        frequency = index.freqstr if isinstance(index, pd.DatetimeIndex) else None
        labels = values.tolist() if values.dtype == object else values
        return self._node("index", values=labels, name=index.name, freq=frequency, **attrs)

    def _array(self, array: np.ndarray) -> Node:
        if array.dtype.kind not in "biufMm":
            raise TypeError(f"an array of the type {array.dtype} cannot be stored")
        flat = array.ravel().view(_pool_dtype(array.dtype))
        pool = self.pools[flat.dtype.name]
        key = flat.dtype.name, hashlib.sha256(flat.data).digest()
        if key not in self._starts:  # Equal arrays are stored once.
            self._starts[key] = sum(map(len, pool))
            pool.append(flat)
        place = {"start": self._starts[key], "shape": list(array.shape)}
        return {"type": "array", "dtype": array.dtype.name, **place}


class Decoder:
    """Turns JSON back into the values that it stands for, given the dataset with their arrays."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset

    def decode(self, node: Json) -> Any:
        """Return the value of any part of the JSON."""
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        return self.decode_node(node) if isinstance(node, dict) else node

    def decode_node(self, node: Node) -> object:
        """Return the value of a JSON object."""

        def part(name: str) -> Any:
            return self.decode(node[name])

        match node["type"]:
            case "object":
                fields = {name: self.decode(field) for name, field in node["fields"].items()}
                return _assembled(class_named(node["class"]), fields)
            case "array":
                dtype, start = np.dtype(node["dtype"]), node["start"]
                pool = self.dataset[_pool_dtype(dtype).name].to_numpy()
                flat = pool[start : start + math.prod(node["shape"])]
                return flat.view(dtype).reshape(node["shape"]).copy()
            case "scalar":
                return part("values")[()]
            case "tuple":
                return tuple(part("items"))
            case "dict":
                return dict(part("items"))
            case "series":
                return pd.Series(part("values"), part("index"), name=part("names"))
            case "frame":
                return pd.DataFrame(part("values"), part("index"), part("names"))
            case "labelled":
                return xr.DataArray(part("values"), part("labels"), part("dims"))
            case "range":
                return pd.RangeIndex(*node["ends"], name=part("name"))
            case "tuples":
                return pd.Index(part("items"), tupleize_cols=False)
            case "index":
                index = as_index(part("values"), node)
                return _with_frequency(index, node["freq"]).rename(part("name"))
        raise ValueError(f"This fit's model holds an unknown {node['type']!r}. Upgrade dspjax.")


def _assembled(cls: type, saved: dict[str, object]) -> object:
    """Make an object from its fields, without the checks and the work of its constructor."""
    if unknown := saved.keys() - _field_names(cls):
        raise ValueError(f"This fit has an unknown {cls.__name__}.{min(unknown)}. Upgrade dspjax.")
    if not dataclasses.is_dataclass(cls):
        return cls(**saved)
    made = object.__new__(cls)
    for field in dataclasses.fields(cls):
        if field.name in saved:
            vars(made)[field.name] = saved[field.name]
        elif callable(field.default_factory):  # A plain default is an attribute of the class.
            vars(made)[field.name] = field.default_factory()
    return made


def _with_frequency(index: pd.Index, frequency: str | None) -> pd.Index:
    try:
        return pd.DatetimeIndex(index, freq=frequency) if frequency else index
    except ValueError:  # The name of a custom business day does not give its holidays.
        return index


def _pool_dtype(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.int64) if dtype.kind in "Mm" else dtype


def _has_fields(cls: type) -> bool:
    return dataclasses.is_dataclass(cls) or hasattr(cls, "_fields")


def _field_names(cls: type) -> list[str]:
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(cls._fields)  # type: ignore[attr-defined]


@functools.cache
def _storable_classes() -> dict[str, type]:
    found = {}
    for name in _PACKAGES:
        package = importlib.import_module(f"dspjax.{name}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            for cls in vars(importlib.import_module(module.name)).values():
                if isinstance(cls, type) and is_ours(cls) and _has_fields(cls):
                    found[cls.__name__] = cls
    return found

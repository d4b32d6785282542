"""Whether a saved fit comes from the model and the settings at hand."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.errors import Message, Option, Part
from dspjax.models.additive import Additive
from dspjax.models.rebuilding import inputs_of
from dspjax.posterior import conversion
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.calendars import AnyModel, with_calendars_of
from dspjax.posterior.comparison import other_data
from dspjax.posterior.formats import first_format
from dspjax.posterior.gaps import Groups
from dspjax.posterior.recipe import rebuild, recipe_of
from dspjax.posterior.storage import read_groups
from dspjax.pytree import as_code
from dspjax.sampling.fingerprint import CALLS_HOST, fingerprint, fingerprints
from dspjax.sampling.job import Job
from dspjax.sampling.settings import Settings
from dspjax.terms import Events, Trend

_OTHER_MODEL = "other data or another model"
_OTHER_CODE = "another model (a step or a part of your own has changed, or a value that it reads)"
_WITH_FLAGS = "seed", "chains", "warmup", "thin", "level"
_BRIEF = "model", "order", "prior", "noise", "kernel"


def mismatch(path: Path, attrs: Mapping[str, Any], job: Job) -> str | None:
    """Why the file with these attributes is not a part of this job."""
    groups = read_groups(path, only=("model", "observed_data", "constant_data"))
    if reason := _other_model(attrs, groups, job.model, job.fingerprints):
        return reason
    changed = Settings.from_attrs(attrs).differences(job.settings)
    parts: list[Part] = []
    for name, (old, new) in changed.items():
        was = Option(name, old) if name in _WITH_FLAGS else f"{name}={old!r}"
        parts += ["; " * bool(parts), was, f", not {new!r}"]
    if parts:  # The precision and the padding show in a trace too.
        return Message("other settings (", *parts, ")")
    return _other_code(attrs, job.fingerprints)


def as_first_chosen(path: Path, attrs: Mapping[str, Any], model: AnyModel) -> AnyModel:
    """A run that `auto` began in version 0.1.0 goes on with the model that it chose then."""
    if not (
        isinstance(model, Additive) and model.design.notes and attrs.get("model") == "Additive"
    ):
        return model
    groups = read_groups(path, only=("model", "posterior"))
    if "call" not in groups["model"].attrs:
        return model
    saved = with_calendars_of(groups, rebuild(groups["model"]))
    if saved.arguments["headroom"] is not None or not _asked_alike(saved, model):
        return model
    warnings.warn(
        f"{path} was begun with an earlier choice of auto, and goes on with that model. Delete it "
        "to fit today's.",
        stacklevel=2,
    )
    return saved


def _asked_alike(saved: Additive, model: Additive) -> bool:
    """Whether `auto` could have made both from one call."""

    def call(own: Additive) -> list:
        X = inputs_of(own, slice(None)).get("X", pd.DataFrame())
        countries = [term.holidays for term in own.terms if isinstance(term, Events)]
        return [own.arguments["y"], X.sort_index(axis=1), (countries, own.arguments["bounds"])]

    (y, X, options), (other_y, other_X, other_options) = call(saved), call(model)
    first = saved.terms[0]
    is_chosen = isinstance(first, Trend) and as_code(first.prior) != as_code(Trend().prior)
    pairs = (y, other_y), (X, other_X)
    return (
        is_chosen
        and options == other_options
        and all(np.array_equal(*pair, equal_nan=True) for pair in pairs)
        and y.index.astype(str).equals(other_y.index.astype(str))
    )


def check_model(fit: Fit, model: Any) -> None:
    attrs, own = fit.attrs, fingerprints(model, Settings.from_attrs(fit.attrs))
    if reason := _other_model(attrs, groups_of(fit), model, own) or _other_code(attrs, own):
        raise ValueError(
            f"model= is not the model of this fit, which comes from {reason}. "
            "Build it as it was first built."
        )


def _other_model(
    attrs: Mapping[str, Any], groups: Groups, model: Any, own: Mapping[str, str]
) -> str | None:
    data = other_data(groups, conversion.data_groups(model))
    if attrs.get("fingerprint") == own["fingerprint"]:
        return data
    # Another release may have hashed the same call otherwise.
    if "call" in groups.get("model", xr.Dataset()).attrs:
        same = fingerprint(rebuild(groups["model"])) == own["fingerprint"]
        return data if same else _OTHER_MODEL
    if first_format(attrs) != 1 or not _looks_alike(attrs, model):
        return _OTHER_MODEL
    if not data:
        _warn("was saved in format 1, which records only the data and the names of the parts")
    return data


def _other_code(attrs: Mapping[str, Any], own: Mapping[str, str]) -> str | None:
    """Only a change that must be the user's is refused. Any other doubt is a warning."""
    if "code_fingerprint" not in attrs or "code_fingerprint" not in own:
        return None
    was_in, *was = attrs["code_fingerprint"].split()
    is_in, *now = own["code_fingerprint"].split()
    if was != now and was_in == is_in:
        return _OTHER_CODE
    if was != now:
        _warn("was saved under other versions or on other devices, so its code cannot be compared")
    elif CALLS_HOST in now:
        _warn("has a callback to Python, whose code cannot be compared")
    return None


def _looks_alike(attrs: Mapping[str, Any], model: Any) -> bool:
    """All that a format-1 file with no recipe can show, beside its data."""
    same_names = all(attrs.get(name) == model.attrs.get(name) for name in _BRIEF)
    return same_names and "call" not in recipe_of(model).attrs


def _warn(because: str) -> None:
    warnings.warn(
        f"A fit with steps or parts of your own {because}. They are taken to be unchanged: "
        "start a new fit if they are not.",
        stacklevel=2,
    )

"""Whether a saved fit comes from the model and the settings at hand."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dspjax.errors import Message, Option, Part
from dspjax.posterior import conversion
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.recipe import rebuild, recipe_of
from dspjax.posterior.storage import FORMAT_ATTRIBUTE, read_groups
from dspjax.sampling.fingerprint import fingerprint, fingerprints
from dspjax.sampling.job import Job
from dspjax.sampling.settings import Settings

Groups = Mapping[str, xr.Dataset]

_OTHER_MODEL = "other data or another model"
_OTHER_CODE = "another model (a step or a part of your own has changed, or a value that it reads)"
_WITH_FLAGS = "seed", "chains", "warmup", "thin", "level"
_BRIEF = "model", "order", "prior", "noise", "kernel"


def mismatch(path: Path, attrs: Mapping[str, Any], job: Job) -> str | None:
    """Why the file with these attributes is not a part of this job."""

    def groups() -> Groups:
        return read_groups(path, only=("model", "observed_data", "constant_data"))

    if reason := _other_model(attrs, groups, job.model, job.fingerprints):
        return reason
    changed = Settings.from_attrs(attrs).differences(job.settings)
    parts: list[Part] = []
    for name, (old, new) in changed.items():
        was = Option(name, old) if name in _WITH_FLAGS else f"{name}={old!r}"
        parts += ["; " * bool(parts), was, f", not {new!r}"]
    return Message("other settings (", *parts, ")") if parts else None


def check_model(fit: Fit, model: Any) -> None:
    if reason := _other_model(fit.attrs, lambda: groups_of(fit), model, fingerprints(model)):
        raise ValueError(
            f"model= is not the model of this fit, which comes from {reason}. "
            "Build it as it was first built."
        )


def _other_model(
    attrs: Mapping[str, Any], read: Callable[[], Groups], model: Any, own: Mapping[str, str]
) -> str | None:
    if attrs.get("fingerprint") == own["fingerprint"]:
        return _other_code(attrs.get("code_fingerprint", ""), own.get("code_fingerprint", ""))
    # Another release may have hashed the same call otherwise.
    groups = read()
    if "call" in groups.get("model", xr.Dataset()).attrs:
        same = fingerprint(rebuild(groups["model"])) == own["fingerprint"]
        return None if same else _OTHER_MODEL
    if attrs[FORMAT_ATTRIBUTE] == 1 and _looks_alike(attrs, groups, model):
        _warn("was saved in format 1, which records only the data and the names of the parts")
        return None
    return _OTHER_MODEL


def _other_code(saved: str, own: str) -> str | None:
    if saved.partition(" ")[0] != own.partition(" ")[0]:
        _warn("was saved under another version of Python, whose code cannot be compared")
        return None
    return None if saved == own else _OTHER_CODE


def _looks_alike(attrs: Mapping[str, Any], groups: Groups, model: Any) -> bool:
    """All that a format-1 file with no recipe can show."""
    if "call" in recipe_of(model).attrs:
        return False
    if any(attrs.get(name) != model.attrs.get(name) for name in _BRIEF):
        return False
    data = conversion.data_groups(model)
    return all(
        name in data[group] and np.array_equal(saved, data[group][name], equal_nan=True)
        for group in data.keys() & groups.keys()
        for name, saved in groups[group].items()
    )


def _warn(because: str) -> None:
    warnings.warn(
        f"A fit with steps or parts of your own {because}. They are taken to be unchanged: "
        "start a new fit if they are not.",
        stacklevel=2,
    )

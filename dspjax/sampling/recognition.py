"""Whether a saved fit comes from the call at hand, and which model its chains resume with.

A fit never holds the draws of two different priors. So if the call that built the model is the
same, the chains resume with the model in the fit, even if an upgrade has changed what that call
builds or what `auto` chooses. Any other call is refused.
"""

from pathlib import Path
from typing import cast

import jax
import numpy as np
import pandas as pd

from dspjax.data.notes import note
from dspjax.errors import Message, Option, Part
from dspjax.mcmc.protocol import Sampler
from dspjax.models.base import Model
from dspjax.models.rebuilding import inputs_of
from dspjax.posterior import migrations
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.calendars import with_calendars
from dspjax.posterior.comparison import other_data
from dspjax.posterior.conversion import data_groups
from dspjax.posterior.fitted_model import model_of
from dspjax.posterior.gaps import Groups
from dspjax.posterior.migrations import Attrs
from dspjax.posterior.saved_model import (
    UNAVAILABLE,
    UNCOMPARABLE,
    model_group,
    saved_calendars,
    saved_model,
)
from dspjax.posterior.storage import read_groups
from dspjax.sampling.fingerprint import (
    CALLS_HOST,
    environment,
    fingerprint,
    has_lasting_fingerprint,
    identify,
)
from dspjax.sampling.job import Job
from dspjax.sampling.settings import Settings

_IDENTIFYING_GROUPS = "model", "observed_data", "constant_data"
_OTHER_MODEL = "other data or another model"
_OTHER_CODE = "another model (a step or a part of your own has changed, or a value that it reads)"
_WITH_FLAGS = "seed", "chains", "warmup", "thin", "level"
"""The settings that the command line has too."""
_NAMES_OF_PARTS = "model", "order", "prior", "noise", "kernel"


def model_to_continue(fit: Fit, given: Sampler | None) -> Sampler:
    """Return the model with which a fit resumes. A `given` model that is not its own is refused."""
    groups, attrs = groups_of(fit), fit.attrs
    if given is None or "model" not in groups:  # Without the group, `model_of` says what is wrong.
        return migrations.as_continued(model_of(fit), None, groups, attrs)
    model = _as_begun(groups, attrs, given)
    own = identify(model, Settings.from_attrs(attrs))[0]
    if reason := _other_model(groups, attrs, model, own) or _other_code(attrs, own):
        raise ValueError(
            f"model= is not the model of this fit, which comes from {reason}. "
            "Build it as it was first built."
        )
    return model


def as_begun(path: Path, attrs: Attrs, model: Sampler) -> Sampler:
    """Return the model with which a saved fit resumes, or else `model`, for `mismatch` to refuse.

    `attrs` are those of the file, and are empty if there is none yet.
    """
    if not attrs:
        return model
    return _as_begun(read_groups(path, only=_IDENTIFYING_GROUPS), attrs, model)


def mismatch(path: Path, attrs: Attrs, job: Job) -> str | None:
    """Say why the file with these attributes is not from this job's run, or return None."""
    groups = read_groups(path, only=_IDENTIFYING_GROUPS)
    if reason := _other_model(groups, attrs, job.model, job.fingerprints):
        return reason
    parts: list[Part] = []
    for name, (old, new) in Settings.from_attrs(attrs).differences(job.settings).items():
        was = Option(name, old) if name in _WITH_FLAGS else f"{name}={old!r}"
        parts += ["; " if parts else "", was, f", not {new!r}"]
    if parts:  # The precision and the padding show in a trace too, so they are named first.
        return Message("other settings (", *parts, ")")
    return _other_code(attrs, job.fingerprints)


def _as_begun(groups: Groups, attrs: Attrs, given: Sampler) -> Sampler:
    if not given.arguments:  # No constructor of dspjax's built it, so no upgrade has changed it.
        return given
    model, saved = cast(Model, given), saved_model(groups["model"])
    has_same_data = not other_data(groups, data_groups(model))
    if saved is None:
        if not has_same_data:
            return model
        model = with_calendars(model, saved_calendars(groups["model"]))
        return migrations.as_continued(None, model, groups, attrs)
    is_same_call = fingerprint(saved) == fingerprint(model)
    saved = migrations.as_continued(saved, model, groups, attrs)
    if not (has_same_data if is_same_call else _is_same_call_of_auto(saved, model)):
        return model
    if not _has_same_numbers(saved, model):
        note(
            "This call builds another model than when the fit was begun, as can happen after an "
            "upgrade. The chains go on with the fit's own model. Start a new fit for the new one."
        )
    return saved.with_design(auto_call=model.design.auto_call, planned=model.design.planned)


def _is_same_call_of_auto(saved: Model, model: Model) -> bool:
    if (call := model.auto_call) is None or saved.design.is_edited or saved.extra:
        return False
    if saved.design.auto_call != call:
        return False
    # Another choice may share the predictors out among other terms.
    X, y = [], []
    for own in saved, model:
        X.append(inputs_of(own, slice(None)).get("X", pd.DataFrame()).sort_index(axis=1))
        y.append({"constant_data": data_groups(own)["constant_data"][["y"]]})
    is_same_X = list(X[0]) == list(X[1]) and np.array_equal(X[0], X[1], equal_nan=True)
    return is_same_X and not other_data(*y)


def _has_same_numbers(saved: Model, model: Model) -> bool:
    return saved.has_form_of(model) and all(
        np.allclose(old, new, rtol=1e-6, atol=1e-9, equal_nan=True)
        for old, new in zip(jax.tree.leaves(saved), jax.tree.leaves(model), strict=True)
    )


def _other_model(groups: Groups, attrs: Attrs, model: Sampler, own: Attrs) -> str | None:
    """Compare the data and the call. `own` has the model's hashes."""
    data = other_data(groups, data_groups(model))
    if attrs.get("fingerprint") == own["fingerprint"]:
        return data
    if (saved := saved_model(groups["model"])) is not None:
        return data if fingerprint(saved) == own["fingerprint"] else _OTHER_MODEL
    is_same_software = attrs.get("code_fingerprint", "").startswith(environment())
    is_lasting = has_lasting_fingerprint(model)
    if is_same_software or (is_lasting and UNCOMPARABLE not in groups["model"].attrs):
        return _OTHER_MODEL
    # The hashes cannot be compared, so all that is left is what the fit says of its model.
    has_same_names = all(attrs.get(name) == model.attrs.get(name) for name in _NAMES_OF_PARTS)
    can_be_saved, built = UNAVAILABLE not in model_group(model).attrs, cast(Model, model)
    if not has_same_names or (can_be_saved and not built.extra and not built.design.is_edited):
        return _OTHER_MODEL
    if not data:
        _warn("was saved by another version, so only its data and its parts' names can be compared")
    return data


def _other_code(attrs: Attrs, own: Attrs) -> str | None:
    """Compare the traces. Only a change that must be the user's is refused. Any doubt warns."""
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


def _warn(because: str) -> None:
    note(
        f"A fit with steps or parts of your own {because}. They are taken to be unchanged: "
        "start a new fit if they are not."
    )

"""The group `model` of a fit, which holds the model as built, with its constructor's arguments.

A file holds no code. So for a model with terms, priors, noise or sampler steps that the user wrote,
the group has only the reason why it lacks the model, and the holiday calendars of any `Events`.
"""

from collections.abc import Sequence

import xarray as xr

from dspjax.mcmc.protocol import Sampler
from dspjax.models.base import Model
from dspjax.posterior.calendars import calendars_of
from dspjax.posterior.encoding import decode, encode
from dspjax.terms.calendar import Calendar

UNAVAILABLE = "unavailable"
"""The attribute that says why the group lacks the model."""
UNCOMPARABLE = "uncomparable"
"""The group has this attribute if the same model may now have another `fingerprint`."""


def model_group(model: Sampler) -> xr.Dataset:
    """Return the group `model` for a fit of this model."""
    if model.custom_steps is not None:
        return group_without_model("a file cannot hold your own steps", calendars_of(model))
    try:
        return encode(model)
    except (TypeError, ValueError) as error:
        return group_without_model(str(error), calendars_of(model))


def group_without_model(reason: str, calendars: Sequence[Calendar] = ()) -> xr.Dataset:
    """Return the group of a model that cannot be saved. `reason` follows the word "because"."""
    # A fit leaves out a group that has no variable.
    return encode(list(calendars)).assign({UNAVAILABLE: 1}).assign_attrs({UNAVAILABLE: reason})


def saved_model(group: xr.Dataset) -> Model | None:
    """Return the model in the group, if it has one."""
    return None if UNAVAILABLE in group.attrs else decode(group)


def saved_calendars(group: xr.Dataset) -> list[Calendar]:
    """Return the calendars of the fit's `Events`, whether or not the group has its model."""
    model = saved_model(group)
    return decode(group) if model is None else calendars_of(model)

"""The model of a file of format 1, 2 or 3, which holds only the call of its constructor.

The attribute `call` of the group `model` has that call as JSON, and names arrays in the group.
Format 3 has the holiday calendars of any `Events` beside it. Earlier formats kept none. A "format"
is a numbered layout of the saved file, and "units" are how a model centres and scales its data.
"""

import json
import re
import warnings

import numpy as np
import xarray as xr

from dspjax.data.calendars import Spans, days_in_intervals, spans_of, weeks_in
from dspjax.data.holiday_lists import Days, by_lasting_name, holidays_of, lasting_name
from dspjax.data.notes import listed
from dspjax.models.base import Model
from dspjax.models.one_series import OneSeries
from dspjax.models.rebuilding import rebuilt
from dspjax.posterior.calendars import events_in, with_calendars
from dspjax.posterior.encoding import Decoder, Node, class_named
from dspjax.posterior.gaps import Groups
from dspjax.posterior.migrations.units import has_other_priors, in_former_units
from dspjax.posterior.migrations.versions import FORMAT_VERSION, Attrs, first_format
from dspjax.posterior.saved_model import (
    UNAVAILABLE,
    group_without_model,
    model_group,
    saved_calendars,
)
from dspjax.pytree import as_code
from dspjax.terms import Events, Season, Term, Trend
from dspjax.terms.calendar import Calendar, Column, usual_weeks, years_near

_RENAMED = {"MeasuredRegression": "DynamicRegression"}


def built_model_group(groups: Groups, attrs: Attrs) -> xr.Dataset:
    """Return the group `model` with the model that its call builds, in the units of its release."""
    old = groups["model"]
    calendars = list(map(_calendar, json.loads(old.attrs.get("calendars", "{}")).values()))
    if "call" not in old.attrs:
        return group_without_model(old.attrs[UNAVAILABLE], calendars)
    try:
        with warnings.catch_warnings(action="ignore"):  # The user saw them at the first build.
            model = _CallDecoder(old).decode(json.loads(old.attrs["call"]))
        model = with_calendars(model, calendars or lost_calendars(model, groups, attrs))
        return model_group(_in_its_release(model, attrs))
    except (ImportError, TypeError, ValueError) as error:  # The draws must open all the same.
        new = group_without_model(f"its call fails ({error})", calendars)
        return old.assign(new).assign_attrs(new.attrs)


def as_fitted(model: Model, groups: Groups, attrs: Attrs) -> Model:
    """Return a model that the user has built again, as the release of its fit would have built it.

    The caller has given it any calendars that the fit holds.
    """
    return _in_its_release(_with_lost_calendars(model, groups, attrs), attrs)


def as_continued(saved: Model | None, given: Model | None, groups: Groups, attrs: Attrs) -> Model:
    """Return the model with which a fit's chains resume: the `saved` one, or else the `given` one.

    If the call of `auto` that chose `given` could have chosen `saved`, the result records it.
    """
    if saved is None:
        assert given is not None
        model = _with_lost_calendars(given, groups, attrs)
        return model if has_other_priors(attrs, model) else _in_its_release(model, attrs)
    if given is not None and _was_chosen_by_auto(saved, attrs, given):
        saved = saved.with_design(auto_call=given.design.auto_call)
    is_in_former_units = first_format(attrs) <= 2 and isinstance(saved, OneSeries)
    return rebuilt(saved, lambda _, data: data) if is_in_former_units else saved


def _with_lost_calendars(model: Model, groups: Groups, attrs: Attrs) -> Model:
    if first_format(attrs) > 2 or saved_calendars(groups["model"]):
        return model
    return with_calendars(model, lost_calendars(model, groups, attrs))


def _in_its_release(model: Model, attrs: Attrs) -> Model:
    if first_format(attrs) < FORMAT_VERSION and model.lacks_bounds:
        # `auto` chose for a positive series as if its floor at zero had been stated.
        model = model.with_design(assumed_bounds=(0.0, None))
    return in_former_units(model, attrs)


class _CallDecoder(Decoder):
    def decode_node(self, node: Node) -> object:
        match node["type"]:
            case "call":
                arguments = {name: self.decode(own) for name, own in node["arguments"].items()}
                name = str(node["class"])
                return class_named(_RENAMED.get(name, name))(**arguments)
            case "array":
                return self.dataset[node["array"]].to_numpy()
            case "index":
                node = node | {"values": {"type": "array", "array": node["array"]}}
        return super().decode_node(node)


def _calendar(plain: Node) -> Calendar:
    holidays = {name: np.array(days.split(), "M8[D]") for name, days in plain["holidays"].items()}
    columns = [(name, offset) for name, offset in plain["columns"]]
    return Calendar(holidays, plain["years"], plain["weeks"], columns)


def _was_chosen_by_auto(saved: Model, attrs: Attrs, chosen: Model) -> bool:
    """Say whether the call of `auto` that made `chosen` could have made an old fit's `saved` too.

    Formats 1 to 3 did not record the call of `auto`. But `auto` tuned the prior of its trend, as
    users seldom do, and its options show in the model. The caller compares the data.
    """
    call = chosen.design.auto_call
    if call is None or first_format(attrs) == FORMAT_VERSION or "bounds" not in saved.arguments:
        return False
    priors = [as_code(term.prior) for term in _terms(saved) if isinstance(term, Trend)]
    return (
        any(prior not in ("None", as_code(Trend().prior)) for prior in priors)
        and _countries(saved) == _countries(chosen)
        and saved.arguments["bounds"] in (call["bounds"], chosen.arguments["bounds"])
        and (call["period"] is None or _periods(saved) == _periods(chosen))
    )


def _terms(model: Model) -> list[Term]:
    lists = ("terms", "shared", "pooled", "own")
    return [term for name in lists for term in model.arguments.get(name, ())]


def _countries(model: Model) -> set[str | None]:
    return {term.holidays for term in events_in(model.arguments)}


def _periods(model: Model) -> set[object]:
    return {term.period for term in _terms(model) if isinstance(term, Season)}


def lost_calendars(model: Model, groups: Groups, attrs: Attrs) -> list[Calendar]:
    """Work out the calendars of a fit of format 2, from its columns and the installed holidays."""
    if first_format(attrs) > 2:
        return []
    return [_lost_calendar(term, model, groups) for term in events_in(model)]


def _lost_calendar(term: Events, model: Model, groups: Groups) -> Calendar:
    """Format 2 had national holidays alone, and a column for each name that they went by."""
    index, interval, own = model.series.index, model.series.interval, term.own_days
    weeks = term.weeks or (usual_weeks(index[:1]) if weeks_in(interval) else None)
    spans, dim = spans_of(index, interval, weeks), f"{term.prefix}coef"
    code, near = term.holidays, years_near(spans)
    shown, years = holidays_of(code, near, regional=False) if code else ({}, [])
    labels = next((group[dim].to_numpy() for group in groups.values() if dim in group.coords), None)
    if labels is None:  # A checkpoint of the warm-up has no draws.
        columns = term.columns_for(shown, spans, _terms(model))
    else:
        columns = [_column(str(label), own) for label in labels]
    names = list(dict.fromkeys(name for name, _ in columns if name not in own))
    known = set(map(lasting_name, shown))
    if lost := [name for name in names if lasting_name(name) not in known]:
        raise ValueError(
            f"This fit has effects for {listed(lost)}, which neither its model nor the installed "
            "holidays package lists, and it was saved without its calendar. Install the version "
            "of holidays that it was fitted with, or fit the model afresh."
        )
    reach = (
        spans[0][:1] - np.timedelta64(term.after, "D"),
        spans[1][-1:] + np.timedelta64(term.before, "D"),
    )
    return Calendar(_days_of_columns(shown, names, reach), years, weeks, columns)


def _column(label: str, own: Days) -> Column:
    """Split a label such as "Easter +1" into an event and an offset, unless it is in `own`."""
    found = None if label in own else re.fullmatch(r"(.*) ([+-]\d+)", label)
    return (found[1], int(found[2])) if found else (label, 0)


def _days_of_columns(shown: Days, names: list[str], reach: Spans) -> Days:
    """Share out the days of each holiday among the names that it has had.

    A day in the data keeps its name. Any other takes the name that has the most days in the data.
    `shown` has each holiday's days, `names` are the fit's, and `reach` spans the data.
    """
    none = np.array([], "M8[D]")
    days = {name: shown.get(name, none) for name in names}
    days = {name: own[own < reach[1][0]] for name, own in days.items()}
    for holiday, every in by_lasting_name(shown).items():
        if kin := [name for name in names if lasting_name(name) == holiday]:
            best = max(kin, key=lambda name: days_in_intervals(days[name], *reach)[0])
            others = np.concatenate([none, *(days[name] for name in kin if name != best)])
            days[best] = np.setdiff1d(every, others)
    return days

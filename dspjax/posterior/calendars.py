"""The calendars of a fit's `Events`, which its draws belong to whatever package is installed."""

import json
import re
import warnings
from collections.abc import Mapping
from typing import TypeVar, cast

import numpy as np
import xarray as xr

from dspjax.data.calendars import Spans, days_in_steps, spans_of, weeks_in
from dspjax.data.holiday_lists import Days, by_lasting_name, holidays_of, lasting_name
from dspjax.data.notes import listed
from dspjax.models.additive import Additive
from dspjax.models.panel.model import Panel
from dspjax.models.panel.parts import ROLES
from dspjax.models.rebuilding import with_additions_of
from dspjax.terms import Events
from dspjax.terms.calendar import Calendar, Column, usual_weeks, years_near

Groups = Mapping[str, xr.Dataset]
AnyModel = TypeVar("AnyModel")


def calendar_attrs(model: object) -> dict[str, str]:
    """For the group `model`. They stand beside the call, which a fit with own parts lacks."""
    plain = {name: _as_plain(term.calendar) for name, term in _events_of(model).items()}
    return {"calendars": json.dumps(plain)} if plain else {}


def with_calendars_of(groups: Groups, model: AnyModel) -> AnyModel:
    """The model with the columns of events that the fit in `groups` has."""
    if isinstance(model, Panel):
        return cast(
            AnyModel, _panel_with(json.loads(groups["model"].attrs.get("calendars", "{}")), model)
        )
    if not (isinstance(model, Additive) and (events := _events_of(model))):
        return model
    saved = json.loads(groups["model"].attrs.get("calendars", "{}"))
    calendars = {
        name: _from_plain(saved[name]) if name in saved else _of_format_2(groups, model, term)
        for name, term in events.items()
    }
    if all(_as_plain(calendars[n]) == _as_plain(term.calendar) for n, term in events.items()):
        return model
    terms = tuple(
        given.replace(calendar=calendars[term.name]) if term.name in events else given
        for given, term in zip(model.arguments["terms"], model.components, strict=False)
    )
    arguments: dict = model.arguments | {"terms": terms}
    with warnings.catch_warnings(action="ignore"):  # The user saw them at the first build.
        new = Additive(**arguments)
    changes = {name: getattr(new, name) for name in ("design", "components", "noise")}
    pairs = list(zip(model.components, new.components, strict=True))
    if all(np.array_equal(a.rough_columns, b.rough_columns) for a, b in pairs if a.name in events):
        # The priors' units are as they were, so parts that the user has replaced can stay.
        kept = (a.replace(calendar=b.calendar) if isinstance(b, Events) else a for a, b in pairs)
        changes |= {"components": tuple(kept), "noise": model.noise}
    kept_design = {name: getattr(model.design, name) for name in ("auto_call", "notes")}
    return model.replace(**changes).with_design(**kept_design)


def _panel_with(saved: dict, model: Panel) -> Panel:
    if all(
        saved.get(name) == json.loads(json.dumps(_as_plain(term.calendar)))
        for name, term in _events_of(model).items()
    ):
        return model
    arguments: dict = model.arguments | dict.fromkeys(ROLES, ())
    for part in model.parts[1:]:
        own = {"calendar": _from_plain(saved[part.title])} if part.title in saved else {}
        arguments[part.role] += (part.given.replace(**own),)
    with warnings.catch_warnings(action="ignore"):  # The user saw them at the first build.
        return with_additions_of(model, Panel(**arguments)).with_design(
            planned=model.design.planned
        )


def _events_of(model: object) -> dict[str, Events]:
    if isinstance(model, Panel):
        return {part.title: part.given for part in model.parts if isinstance(part.given, Events)}
    terms = model.components if isinstance(model, Additive) else ()
    return {term.name: term for term in terms if isinstance(term, Events) and term.calendar}


def _as_plain(calendar: Calendar) -> dict:
    holidays = {name: " ".join(days.astype(str)) for name, days in calendar.holidays.items()}
    return calendar._replace(holidays=holidays)._asdict()  # type: ignore[arg-type]


def _from_plain(plain: dict) -> Calendar:
    holidays = {name: np.array(days.split(), "M8[D]") for name, days in plain["holidays"].items()}
    columns = [(name, offset) for name, offset in plain["columns"]]
    return Calendar(holidays, plain["years"], plain["weeks"], columns)


def _of_format_2(groups: Groups, model: Additive, term: Events) -> Calendar:
    """That format kept no calendar, and had a column for each name that the package displayed."""
    index, step, own = model.series.index, model.series.step, term.dates or {}
    weeks = term.weeks or (usual_weeks(index[:1]) if weeks_in(step) else None)
    spans, dim = spans_of(index, step, weeks), f"{term.prefix}coef"
    code, near = term.holidays, years_near(spans)
    shown, years = holidays_of(code, near, regional=False) if code else ({}, [])
    labels = next((group[dim].to_numpy() for group in groups.values() if dim in group.coords), None)
    if labels is None:  # as in a checkpoint of the warm-up
        columns = term.columns_for(shown, spans, model.components)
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
    return Calendar(_shared_out(shown, names, reach), years, weeks, columns)


def _column(label: str, own: Days) -> Column:
    found = None if label in own else re.fullmatch(r"(.*) ([+-]\d+)", label)
    return (found[1], int(found[2])) if found else (label, 0)


def _shared_out(shown: Days, names: list[str], reach: Spans) -> Days:
    """Days in the data keep their columns. Others go to their holiday's best known column."""
    none = np.array([], "M8[D]")
    days = {name: shown.get(name, none) for name in names}
    days = {name: own[own < reach[1][0]] for name, own in days.items()}
    for holiday, every in by_lasting_name(shown).items():
        if kin := [name for name in names if lasting_name(name) == holiday]:
            best = max(kin, key=lambda name: days_in_steps(days[name], *reach)[0])
            others = np.concatenate([none, *(days[name] for name in kin if name != best)])
            days[best] = np.setdiff1d(every, others)
    return days

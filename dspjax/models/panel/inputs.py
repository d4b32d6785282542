"""What a panel's constructor checks, and how it labels its axes."""

import dataclasses
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dspjax.checks import check_part
from dspjax.data import Series
from dspjax.data.panels import rows_after
from dspjax.mcmc.loop import check_count
from dspjax.models.design import Labels
from dspjax.models.panel import building
from dspjax.models.panel.parts import ROLES, Part, Role
from dspjax.models.several_inputs import naming
from dspjax.noise.base import Noise
from dspjax.observation.link import Observation
from dspjax.terms import Regression, Smooth, Term

FEWEST = 3


def check_longest(series: Series) -> None:
    if (most := np.sum(~np.isnan(series.values), axis=0).max()) < FEWEST:
        raise ValueError(f"The longest series of Y has {most} values, and a Panel needs {FEWEST}.")


def as_roles(*lists: Sequence[Term]) -> dict[Role, tuple[Term, ...]]:
    found = {}
    for role, terms in zip(ROLES, lists, strict=True):
        terms = (terms,) if isinstance(terms, Term) else terms
        if not isinstance(terms, list | tuple):
            raise TypeError(f"{role} must be a list of terms, such as [Trend()], not {terms!r}.")
        for term in terms:
            check_part("Each term", term, Term, "terms.Trend")
        found[role] = tuple(terms)
    if not any(found.values()):
        raise ValueError(
            "A Panel needs terms, as in shared=[Trend()]. dspjax.auto(Y) chooses some."
        )
    return found


def on_scale(
    series: Series, names: list[str], noise: Noise, observation: Observation
) -> tuple[Observation, np.ndarray]:
    """The observation, and Y where the terms add up. An error names its series."""
    Y = series.values
    check_longest(series)
    for i, name in enumerate(names):
        own, its_noise = dataclasses.replace(series, values=Y[:, i]), building.noise_of(noise, i)
        naming(name, its_noise.check, own.values, own.index)
        if observation.zeros is not None:  # A series may have any number of other values, or none.
            own = dataclasses.replace(own, values=np.where(own.values == 0, np.nan, own.values))
        naming(name, observation.replace(zeros=None, headroom=None).placed, own, its_noise)
    placed = observation.placed(series, noise)
    return placed, np.asarray(placed.to_scale(Y))


def planned_of(
    terms: dict[Role, tuple[Term, ...]], series: Series, names: list[str]
) -> pd.DataFrame | None:
    """Gather the values that the terms' predictors have after the last time of the series."""
    tables = [
        rows_after(term.X if isinstance(term, Regression) else term.x, series, names)
        for role in ROLES
        for term in terms[role]
        if isinstance(term, Regression | Smooth)
    ]
    found = [table for table in tables if table is not None]
    return pd.concat(found, axis=1, sort=True) if found else None


def check_parts(parts: list[Part], factors: int | None, shape: tuple[int, ...]) -> None:
    titles = [part.title for part in parts]
    titles += [f"own_{part.name}" for part in parts if part.role == "pooled"]
    for name, count in Counter(titles).items():
        if count > 1:
            raise ValueError(f"Two of the panel's terms would be {name!r}. Give one another name=.")
    if factors is None or not check_count("factors", factors, least=0):
        return
    if not any(map(building.is_in_main_layer, parts)):
        raise ValueError("factors are copies of the shared changes. Add one, as shared=[Trend()].")
    if factors > (most := min(shape) - 2):
        raise ValueError(
            f"Y of shape {shape} cannot bear factors={factors}. Ask for at most {most}."
        )


def labels_of(parts: list[Part], names: list[str], factors: int) -> Labels:
    labels: Labels = {"series": names, "factor": [f"factor_{j + 1}" for j in range(factors)]}
    for part in parts[1:]:
        labels[f"{part.title}_coef"] = list(part.labels)
        kinds = [part.labels[j] for j in part.varying] or list(getattr(part.changes, "shocked", ()))
        labels[f"own_{part.name}_kind"] = labels[f"{part.title}_kind"] = kinds
    return labels

"""How a panel reads and checks the user's data, terms and noise, and how it labels its axes.

A term's "role" is shared, pooled or own, and a `Part` is a term as the panel holds it. The "link"
is the `Observation`: any transform, bounds and zeros between y and the sum of the terms.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dspjax.checks import check_count, check_part
from dspjax.data import Series
from dspjax.data.panels import check_known, one_by_series, rows_after
from dspjax.models.additive import FEWEST
from dspjax.models.base import FutureInputs
from dspjax.models.design import Labels
from dspjax.models.panel.parts import ROLES, Part, Role
from dspjax.models.several_inputs import naming
from dspjax.noise.base import Noise
from dspjax.observation.link import Observation
from dspjax.pytree import has_side_inputs, map_along_time
from dspjax.terms import Regression, Smooth, Term


def check_longest(series: Series) -> None:
    """Refuse a panel in which no series has enough values."""
    if (most := np.sum(~np.isnan(series.values), axis=0).max()) < FEWEST:
        raise ValueError(f"The longest series of Y has {most} values, and a Panel needs {FEWEST}.")


def as_roles(*lists: Sequence[Term]) -> dict[Role, tuple[Term, ...]]:
    """Check the lists of shared, pooled and own terms, and return them by their roles."""
    found = {}
    for role, terms in zip(ROLES, lists, strict=True):
        terms = (terms,) if isinstance(terms, Term) else terms
        if not isinstance(terms, list | tuple):
            raise TypeError(f"{role} must be a list of terms, such as [Trend()], not {terms!r}.")
        for term in terms:
            check_part("Each term", term, Term, "terms.Trend")
            if has_side_inputs(term.prior):
                raise ValueError("The priors of a Panel cannot have covariates. Leave them out.")
        found[role] = tuple(terms)
    if not any(found.values()):
        raise ValueError(
            "A Panel needs terms, as in shared=[Trend()]. dspjax.auto(Y) chooses some."
        )
    return found


def noise_by_series(
    noise: Noise, given: FutureInputs, index: pd.Index, names: Sequence[str], needed: np.ndarray
) -> Noise:
    """Return the noise with each side input, such as an exposure, as an array (time, series).

    An input that is `given` takes the place of the noise's own. It must be known where `needed`.
    """

    def place(name: str, own: ArrayLike, fill: float) -> np.ndarray:
        if name == "covariates":
            raise ValueError("The noise of a Panel cannot have covariates. Leave them out.")
        values = one_by_series(given.get(name, own), index, names, name)
        check_known(values[..., None], needed, (index, names, ["value"]), name, "Fill it in.")
        return np.where(np.isnan(values), fill, values)

    return map_along_time(place, noise)


def noise_of(noise: Noise, series: int) -> Noise:
    """Return one series' noise, from one whose side inputs have a column for each series."""
    return map_along_time(lambda _, values, fill: values[:, series], noise)


def on_scale(
    series: Series, names: list[str], noise: Noise, observation: Observation
) -> tuple[Observation, np.ndarray]:
    """Check each series against the noise and the link, with its name in any error.

    Return the link as set up for the data, and Y on the scale on which the terms add up.
    """
    check_longest(series)
    Y, plain = series.values, observation.replace(zeros=None, headroom=None)
    # Beside modelled zeros, a series may have any number of other values, or none.
    amounts = Y if observation.zeros is None else np.where(Y == 0, np.nan, Y)
    for i, name in enumerate(names):
        own = noise_of(noise, i)
        naming(name, own.check, Y[:, i], series.index)
        naming(name, plain.placed, dataclasses.replace(series, values=amounts[:, i]), own)
    placed = observation.placed(series, noise)
    return placed, np.asarray(placed.to_scale(Y))


def planned_of(
    terms: dict[Role, tuple[Term, ...]], series: Series, names: list[str]
) -> pd.DataFrame | None:
    """Return the terms' predictors after the last time of the series, or None if there are none."""
    tables = [
        rows_after(term.X if isinstance(term, Regression) else term.x, series, names)
        for term in itertools.chain(*terms.values())
        if isinstance(term, Regression | Smooth)
    ]
    found = [table for table in tables if table is not None]
    return pd.concat(found, axis=1, sort=True) if found else None


def check_parts(parts: Sequence[Part], factors: int | None, shape: tuple[int, ...]) -> None:
    """Refuse terms that would have the same name, or factors that the panel cannot have."""
    titles = [part.title for part in parts]
    titles += [part.own_name for part in parts if part.role == "pooled"]
    for name in titles:
        if titles.count(name) > 1:
            raise ValueError(f"Two of the panel's terms would be {name!r}. Give one another name=.")
    if factors is None or not check_count("factors", factors, least=0):
        return
    if not any(part.is_in_main_layer for part in parts):
        raise ValueError("factors are copies of the shared changes. Add one, as shared=[Trend()].")
    if factors > (most := min(shape) - 2):
        raise ValueError(
            f"Y of shape {shape} cannot bear factors={factors}. Ask for at most {most}."
        )


def labels_of(parts: Sequence[Part], names: list[str], factors: int) -> Labels:
    """Return the labels of the series, the factors, and each term's columns and kinds of shock."""
    labels: Labels = {"series": names, "factor": [f"factor_{j + 1}" for j in range(factors)]}
    for part in parts[1:]:
        labels[f"{part.title}_coef"] = list(part.labels)
        kinds = [part.labels[j] for j in part.varying] or list(getattr(part.changes, "shocked", ()))
        labels[f"{part.own_name}_kind"] = labels[f"{part.title}_kind"] = kinds
    return labels

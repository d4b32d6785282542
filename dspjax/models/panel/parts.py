"""A panel's terms, each taken apart into static columns and changes that start from zero.

A season or a regression is a design matrix (its "static columns") times its initial coefficients,
plus the effect of their changes since. The initial coefficients of all the terms are drawn
together, as one hierarchical regression. A trend has only changes, since the panel has a level.

The changes are a term of their own. All the series have one copy of it in common, or each has its
own, or both. A "layer" is a sum of common copies, which adds to each series with fixed weights. A
"row" is the sum of one series' own copies. The package's docstring has the model's equation.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, NamedTuple, Self, TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from dspjax.data import Series
from dspjax.data.notes import listed
from dspjax.data.panels import as_table, by_series, check_known, is_trait
from dspjax.filters.system import Block
from dspjax.pytree import Frozen, host, static
from dspjax.terms import Events, Regression, Season, Smooth, Term, Trend
from dspjax.terms.base import with_calibration
from dspjax.terms.paths import Paths
from dspjax.terms.regression import as_names
from dspjax.terms.shape import bends
from dspjax.terms.smooth import knots_of
from dspjax.terms.state import Setting
from dspjax.variables import Numbers, root_mean_square

Role: TypeAlias = Literal["shared", "pooled", "own"]
ROLES: tuple[Role, ...] = "shared", "pooled", "own"
_START = 1e-6
"""The prior sd that holds the start of a trend's, a season's or a coefficient's changes at zero."""


class SeasonChanges(Season):
    """The changes of a season's harmonics since the first time."""

    start_prior: ClassVar[None] = None

    def block(self, values: dict[str, Array]) -> Block:
        return super().block(values).replace(initial_variances=_START**2, columns=None)


class Part(Frozen):
    """One term of a panel, as its k static columns and its changes."""

    name: str = static()
    """The term's name, such as "season_12"."""
    role: Role = static()
    """Whether the term is common to the series ("shared"), each one's "own", or both ("pooled")."""
    loadings: Numbers
    """The static columns: (time, k) if they are the same for all, or else (time, series, k)."""
    units: Numbers
    """The divisor (k,) of each column: a regression's root mean square about `origins`, else 1."""
    first: int = static(default=0)
    """The position of its first static column among those of the whole panel."""
    varying: tuple[int, ...] = static(default=())
    """The positions of a regression's coefficients that change over time."""
    is_regression: bool = static(default=False)
    """Whether the term is a `Regression`, whose columns are its predictors."""

    given: Term = host(default=None)
    """The user's term with its predictors or dates filled in, from which the panel is rebuilt."""
    changes: Term | None = host(default=None)
    """The term of the changes since the first time, or None if there are none."""
    labels: Sequence[str] = host(default=())
    """The name of each static column."""
    placed: Season | Events | None = host(default=None)
    """The `Season` or `Events` after `Term.place`, which makes the static columns, or else None."""
    predictors: Sequence[str] = host(default=())
    """The names of the columns of X that the term reads."""
    origins: np.ndarray = host(default=None)
    """The means (series, predictor) at which a regression centres X, or the knots of a `Smooth`."""
    traits: np.ndarray = host(default=None)
    """The values (series, predictor) of predictors constant within every series, and else NaN."""

    @property
    def title(self) -> str:
        """The name of the term in a fit, such as "pooled_season_12"."""
        return f"{self.role}_{self.name}"

    @property
    def own_name(self) -> str:
        """The name in a fit of what the term adds to each series beyond the common part."""
        return f"own_{self.name}"

    @property
    def places(self) -> slice:
        """The positions of the term's static columns among those of the whole panel."""
        return slice(self.first, self.first + len(self.units))

    @property
    def is_common(self) -> bool:
        """Whether all the series have some of the term in common."""
        return self.role != "own"

    @property
    def is_own(self) -> bool:
        """Whether each series has some of the term to itself."""
        return self.role != "shared"

    @property
    def is_uniform(self) -> bool:
        """Whether the static columns are the same in every series, as a season's are."""
        return self.loadings.ndim == 2

    @property
    def is_in_main_layer(self) -> bool:
        """Whether the term has common changes in the main layer, whose weights are all 1."""
        return self.is_common and self.changes is not None and not self.is_regression

    @property
    def is_trait(self) -> np.ndarray:
        """Whether each static column is a trait: a predictor constant within every series."""
        if not self.is_regression:
            return np.zeros(len(self.units), bool)
        return ~np.isnan(self.traits).all(axis=0)

    @property
    def layer_weights(self) -> Numbers:
        """The scaled predictors (coefficient, time, series) of the time-varying coefficients."""
        return self.loadings[..., self.varying].transpose(2, 0, 1)

    def static_effect(self, coefficients: Array) -> Array:
        """Multiply its columns by their share of `coefficients`, which are (series, every column).

        The result has the shape (series, time).
        """
        axes = "tk,ik->it" if self.is_uniform else "tik,ik->it"
        return jnp.einsum(axes, self.loadings, coefficients[:, self.places])

    def columns_in(self, series: int | Array) -> Numbers:
        """Return the static columns (time, k) of the series at this position."""
        return self.loadings if self.is_uniform else self.loadings[:, series]

    def changes_in(self, series: int | None) -> Term:
        """Return the term of one series' own changes, or with None that of the common ones.

        A regression's common changes are the path of one coefficient, with a predictor of 1. Each
        time-varying coefficient has a layer, which multiplies that path by its `layer_weights`.
        """
        assert self.changes is not None
        term = self.changes.replace(name=self.title if series is None else self.own_name)
        if not self.is_regression:
            return term
        assert isinstance(term, Paths)
        length = len(self.loadings)
        X = np.ones((length, 1)) if series is None else self.columns_in(series)[:, self.varying]
        ones = np.ones(X.shape[1])
        variances = np.outer([_START**2, 1 / length**2][: term.order], ones)
        return term.replace(loadings=X, initial_variances=variances, scale=ones)

    def ahead(
        self, setting: Setting, index: pd.Index, X: Mapping[str, np.ndarray], names: Sequence[str]
    ) -> Self:
        """Return the part over the future times `index`.

        `setting` is that on which the term was placed. X maps each predictor's name to its future
        values (time, series), and `names` are those of the series.
        """
        if self.predictors:
            values = self.with_traits(X, len(index))
            cure = "A forecast needs the future predictors of every series. Pass them as X."
            check_known(values, np.array(True), (index, names, self.predictors), "X", cure)
            return self.replace(loadings=self._columns(values))
        loadings: Numbers = np.ones((len(index), len(self.units)))
        if self.placed:
            loadings = self.placed.ahead(setting, index, None).loadings
        changes = self.changes and self.changes.ahead(setting, index, None)
        return self.replace(loadings=loadings, changes=changes)

    def with_traits(self, X: Mapping[str, np.ndarray], length: int) -> np.ndarray:
        """Stack X as (length, series, predictor). A trait that X lacks keeps its past value."""
        unknown = np.full((length, len(self.traits)), np.nan)
        values = np.stack([X.get(name, unknown) for name in self.predictors], axis=2)
        return np.where(np.isnan(values), self.traits, values)

    def _columns(self, X: np.ndarray) -> np.ndarray:
        """Turn predictors (time, series, predictor) into static columns (time, series, k)."""
        if self.is_regression:
            return np.nan_to_num((X - self.origins) / self.units)
        return np.nan_to_num(bends(X.ravel(), self.origins)).reshape(*X.shape[:2], -1)


class Columns(NamedTuple):
    """What is known of each static column of a whole panel."""

    is_common: np.ndarray
    """Whether it has a coefficient that is common to the series."""
    is_own: np.ndarray
    """Whether it has a deviation for each series."""
    is_uniform: np.ndarray
    """Whether it is the same in every series."""
    group: np.ndarray
    """The index of its group, whose deviations in one series share a factor on their variances.

    A term's columns are one group, so a series may have an unusual season as a whole. But each
    predictor of a regression is a group by itself.
    """


def columns_of(parts: Sequence[Part]) -> Columns:
    """Describe the static columns of all the parts, in order."""
    flags = [
        (part.is_common, part.is_own, part.is_uniform, j == 0 or part.is_regression)
        for part in parts
        for j in range(len(part.units))
    ]
    is_common, is_own, is_uniform, starts_group = np.transpose(flags)
    return Columns(is_common, is_own, is_uniform, np.cumsum(starts_group) - 1)


def setting_of(Y: Series, signal: np.ndarray) -> Setting[Term]:
    """Return the data that `Term.place` needs, as one typical series with centre 0 and scale 1.

    `signal` (time, series) roughly estimates each series' signal, such as the log rate of counts.
    The typical series is the cumulative sum of the median, across series, of its first differences.
    """
    typical = pd.DataFrame(signal).diff().median(axis=1).fillna(0).cumsum().to_numpy()
    return Setting(dataclasses.replace(Y, values=typical), typical, 0.0, 1.0, ())


def take_apart(
    terms: Mapping[Role, Sequence[Term]], setting: Setting, Y: Series, names: Sequence[str]
) -> tuple[Part, ...]:
    """Return the pooled level and a part for each term, for a table Y of series with `names`."""
    ones = np.ones((len(Y.index), 1))
    parts = [Part(name="level", role="pooled", loadings=ones, units=ones[0])]
    for role, own in terms.items():
        setting = setting._replace(terms=[t for t in own if not isinstance(t, Regression | Smooth)])
        for term in own:
            if isinstance(term, Regression | Smooth):
                part = _of_predictors(term, role, Y, names)
            else:
                part = _of_times(term, role, setting)
            parts.append(part.replace(first=parts[-1].places.stop))
    return tuple(parts)


def _of_times(term: Term, role: Role, setting: Setting) -> Part:
    """Take apart a term that depends on the time alone, such as a trend, a season or events."""
    placed, none = term.place(setting), np.zeros((len(setting.response), 0))
    part = Part(name=placed.name, role=role, loadings=none, units=none[0], given=term)
    if isinstance(placed, Trend):
        return part.replace(changes=placed.replace(level_scale=_START))
    if not isinstance(placed, Season | Events):
        return part.replace(changes=placed)
    labels, count = list(placed.labels()[f"{placed.prefix}coef"]), placed.loadings.shape[1]
    labels += [f"knot_{k + 1}" for k in range(count - len(labels))]
    part = part.replace(
        loadings=placed.loadings, units=np.ones(count), labels=labels, placed=placed
    )
    if isinstance(placed, Events):
        return part.replace(given=term.replace(dates=placed.dates, calendar=placed.calendar))
    changes = object.__new__(SeasonChanges)
    vars(changes).update(vars(placed))
    return part.replace(changes=changes if placed.prior or placed.wander else None)


def _of_predictors(term: Regression | Smooth, role: Role, Y: Series, names: Sequence[str]) -> Part:
    """Take apart a term of predictors, whose columns may differ between the series."""
    field, seen = "X" if isinstance(term, Regression) else "x", ~np.isnan(Y.values)
    X, predictors = by_series(getattr(term, field), Y.index, names)
    cure = "Fill it in, or leave y empty there too."
    check_known(X, seen, (Y.index, names, predictors), "X", cure)
    observed = X[seen]
    for j in np.flatnonzero(np.ptp(observed, axis=0) == 0):
        raise ValueError(
            f"The column {predictors[j]!r} of X is the same for all series and times, so it cannot "
            "be told from the level. Drop it."
        )
    part = Part(
        name=term.name or type(term).__name__.lower(),
        role=role,
        loadings=X,
        units=np.ones(len(predictors)),
        given=term.replace(**{field: as_table(X, Y.index, names, predictors)}),
        predictors=predictors,
        traits=np.where(is_trait(X), np.fmin.reduce(X), np.nan),
    )
    if isinstance(term, Smooth):
        if len(predictors) > 1:
            raise ValueError(f"Smooth takes one predictor, not {listed(predictors)}.")
        labels = ["line", *(f"knot_{k + 1}" for k in range(term.knots - 2))]
        knots = knots_of(observed[:, 0], term.knots)
        part = part.replace(origins=knots, labels=labels, units=np.ones(len(labels)))
    else:
        if term.sparse:
            raise ValueError("No coefficient of a Panel can be sparse. Leave sparse out.")
        # A predictor is centred within each series. But a trait is centred at its mean over all the
        # series, as is any predictor of a series with no values.
        counts = seen.sum(axis=0)[:, None]
        means = X.sum(axis=0, where=seen[..., None]) / np.maximum(counts, 1)
        origins = np.where(is_trait(X) | (counts == 0), observed.mean(axis=0), means)
        held = as_names("static", term.prior is None or term.static, predictors, predictors)
        varying = tuple(j for j, name in enumerate(predictors) if name not in held)
        paths = Paths(prior=term.prior, tau=term.tau, order=term.order)
        part = part.replace(
            is_regression=True,
            origins=origins,
            units=root_mean_square((X - origins)[seen]),
            labels=predictors,
            varying=varying,
            changes=with_calibration(paths, last=len(X) - 1) if varying else None,
        )
    return part.replace(loadings=part._columns(X))

"""A panel's terms, each taken apart into static columns and changes that start from zero."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from jax import Array

from dspjax.data import Series
from dspjax.data.notes import listed
from dspjax.data.panels import as_table, by_series, check_known, is_trait
from dspjax.pytree import Frozen, has_side_inputs, host, static
from dspjax.statespace.system import Block
from dspjax.terms import Events, Regression, Season, Smooth, Term, Trend
from dspjax.terms.paths import Paths
from dspjax.terms.regression import as_names
from dspjax.terms.shape import bends
from dspjax.terms.smooth import knots_of
from dspjax.terms.state import Setting
from dspjax.variables import Numbers, root_mean_square

Role: TypeAlias = Literal["shared", "pooled", "own"]
ROLES: tuple[Role, ...] = "shared", "pooled", "own"
_START = 1e-6
"""The sd of a first state that a static coefficient stands in for."""


class SeasonChanges(Season):
    """How far a season's waves have moved since the start."""

    start_prior: ClassVar[None] = None

    def block(self, values: dict[str, Array]) -> Block:
        return super().block(values).replace(initial_variances=_START**2, columns=None)


class Part(Frozen):
    """What one term comes to."""

    name: str = static()
    role: Role = static()
    loadings: Numbers
    """The static columns: (time, k) if they are the same for all, or else (time, series, k)."""
    units: Numbers
    """What each column has been divided by."""
    varying: tuple[int, ...] = static(default=())
    """The coefficients of a regression that change."""
    is_regression: bool = static(default=False)

    given: Term = host(default=None)
    """In a form that builds the same part again."""
    changes: Term | None = host(default=None)
    labels: Sequence[str] = host(default=())
    placed: Term | None = host(default=None)
    """The term that makes the columns, unless predictors do."""
    predictors: Sequence[str] = host(default=())
    origins: np.ndarray = host(default=None)
    """What each series' predictors are measured from; or the knots of a `Smooth`."""
    traits: np.ndarray = host(default=None)
    """(series, predictor): the value of one that never changes within a series, and else NaN."""

    @property
    def title(self) -> str:
        return f"{self.role}_{self.name}"

    @property
    def is_common(self) -> bool:
        return self.role != "own"

    @property
    def is_own(self) -> bool:
        return self.role != "shared"

    @property
    def is_trait(self) -> np.ndarray:
        """For each column."""
        if not self.is_regression:
            return np.zeros(self.loadings.shape[-1], bool)
        return ~np.isnan(self.traits).all(axis=0)

    def changes_of(self, series: int) -> Term:
        """A series' own copy."""
        assert self.changes is not None
        term = self.changes.replace(name=f"own_{self.name}")
        if not self.is_regression:
            return term
        return _paths(term, self.loadings[:, series, list(self.varying)])

    def common_changes(self) -> Term:
        """That of a regression is for one coefficient, whose column is its layer's weights."""
        assert self.changes is not None
        term = self.changes.replace(name=self.title)
        return _paths(term, np.ones((len(self.loadings), 1))) if self.is_regression else term

    def ahead(
        self, setting: Setting, index: pd.Index, X: Mapping[str, np.ndarray], names: Sequence[str]
    ) -> Self:
        """X has the future values of some predictors, each of shape (time, series)."""
        if not self.predictors:
            changes = self.changes and self.changes.ahead(setting, index, None)
            columns = self.placed and self.placed.ahead(setting, index, None).rough_columns
            loadings = np.ones((len(index), len(self.units))) if columns is None else columns
            return self.replace(loadings=loadings, changes=changes)
        values = self.with_traits(X, len(index))
        cure = "A forecast needs the future predictors of every series. Pass them as X."
        check_known(
            values, np.ones(values.shape[:2], bool), (index, names, self.predictors), "X", cure
        )
        return self.replace(loadings=self._columns(values))

    def with_traits(self, X: Mapping[str, np.ndarray], length: int) -> np.ndarray:
        """Its predictors at new times. A trait that X lacks is as it was."""
        unknown = np.full((length, len(self.traits)), np.nan)
        values = np.stack([X.get(name, unknown) for name in self.predictors], axis=2)
        return np.where(np.isnan(values), self.traits, values)

    def _columns(self, X: np.ndarray) -> np.ndarray:
        if self.is_regression:
            return np.nan_to_num((X - self.origins) / self.units)
        return np.nan_to_num(bends(X.ravel(), self.origins)).reshape(*X.shape[:2], -1)


def level_of(length: int) -> Part:
    """Every panel has it, and its trends start from zero."""
    ones = np.ones((length, 1))
    return Part(name="level", role="pooled", loadings=ones, units=ones[0], labels=["level"])


def parts_of(
    terms: Sequence[Term], role: Role, setting: Setting, Y: Series, names: Sequence[str]
) -> list[Part]:
    """`setting` is that of one series on the panel's grid."""
    if any(has_side_inputs(term.prior) for term in terms):
        raise ValueError("The priors of a Panel cannot have covariates. Leave them out.")
    setting = setting._replace(terms=[t for t in terms if not isinstance(t, Regression | Smooth)])
    return [
        _of_predictors(term, role, Y, names)
        if isinstance(term, Regression | Smooth)
        else _of_times(term, role, setting)
        for term in terms
    ]


def _of_times(term: Term, role: Role, setting: Setting) -> Part:
    placed, given = term.place(setting), term
    changes: Term | None = (
        placed.replace(level_scale=_START) if isinstance(placed, Trend) else placed
    )
    loadings, labels = np.zeros((len(setting.series.index), 0)), []
    if is_static := isinstance(placed, Season | Events):
        loadings, changes = np.asarray(placed.rough_columns), None
        labels = list(placed.labels()[f"{placed.prefix}coef"])
        labels += [f"knot_{k + 1}" for k in range(loadings.shape[1] - len(labels))]
    if isinstance(placed, Season) and (placed.prior or placed.wander):
        vars(changes := object.__new__(SeasonChanges)).update(vars(placed))
    if isinstance(placed, Events):
        given = term.replace(dates=placed.dates, calendar=placed.calendar)
    return Part(
        name=placed.name,
        role=role,
        loadings=loadings,
        units=np.ones(len(labels)),
        given=given,
        changes=changes,
        labels=labels,
        placed=placed if is_static else None,
    )


def _of_predictors(term: Regression | Smooth, role: Role, Y: Series, names: Sequence[str]) -> Part:
    field, seen = "X" if isinstance(term, Regression) else "x", ~np.isnan(Y.values)
    X, predictors = by_series(getattr(term, field), Y.index, names)
    cure = "Fill it in, or leave y empty there too."
    check_known(X, seen, (Y.index, names, predictors), "X", cure)
    observed = np.ma.masked_array(X, np.broadcast_to(~seen[..., None], X.shape))
    if (is_constant := observed.min(axis=(0, 1)) == observed.max(axis=(0, 1))).any():
        raise ValueError(
            f"The column {predictors[is_constant.argmax()]!r} of X is the same for all series and "
            "times, so it cannot be told from the level. Drop it."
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
        knots = knots_of(observed.compressed(), term.knots)
        part = part.replace(origins=knots, labels=labels, units=np.ones(len(labels)))
    else:
        if term.sparse:
            raise ValueError("No coefficient of a Panel can be sparse. Leave sparse out.")
        # A predictor that changes is compared within a series, and a trait between them.
        overall = observed.mean(axis=(0, 1)).data
        origins = np.where(is_trait(X), overall, np.ma.filled(observed.mean(axis=0), np.nan))
        origins = np.where(np.isnan(origins), overall, origins)
        held = as_names("static", term.prior is None or term.static, predictors, predictors)
        varying = tuple(j for j, name in enumerate(predictors) if name not in held)
        paths = Paths(prior=term.prior, tau=term.tau, order=term.order).replace(last=len(X) - 1)
        part = part.replace(
            is_regression=True,
            origins=origins,
            units=root_mean_square((X - origins)[seen]),
            labels=predictors,
            varying=varying,
            changes=paths if varying else None,
        )
    return part.replace(loadings=part._columns(X))


def _paths(term: Term, loadings: Numbers) -> Term:
    assert isinstance(term, Paths)
    length, count = loadings.shape
    variances = np.array([_START**2, 1 / length**2][: term.order])[:, None] * np.ones(count)
    return term.replace(loadings=loadings, initial_variances=variances, scale=np.ones(count))

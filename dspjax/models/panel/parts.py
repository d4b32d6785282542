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
from typing import ClassVar, Literal, Self, TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from dspjax.data import Series
from dspjax.data.notes import listed
from dspjax.data.panels import as_table, by_series, check_known, is_trait
from dspjax.filters.system import Block
from dspjax.pytree import Frozen, has_side_inputs, host, static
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
"""The prior sd that holds the start of a trend's, a season's or a coefficient's changes at zero."""


class SeasonChanges(Season):
    """The changes of a season's harmonics since the first time."""

    start_prior: ClassVar[None] = None

    @classmethod
    def of(cls, season: Season) -> Self:
        """Return the changes of a season that `Term.place` has set up for the data."""
        changes = object.__new__(cls)
        vars(changes).update(vars(season))
        return changes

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
    def layer_weights(self) -> np.ndarray:
        """The scaled predictors (coefficient, time, series) of the time-varying coefficients."""
        return np.moveaxis(np.asarray(self.loadings)[..., list(self.varying)], 2, 0)

    @property
    def is_trait(self) -> np.ndarray:
        """Whether each static column is a trait: a predictor constant within every series."""
        if not self.is_regression:
            return np.zeros(self.loadings.shape[-1], bool)
        return ~np.isnan(self.traits).all(axis=0)

    def static_effect(self, coefficients: Array) -> Array:
        """Multiply the static columns by coefficients (series, k), giving (series, time)."""
        axes = "tk,ik->it" if self.is_uniform else "tik,ik->it"
        return jnp.einsum(axes, self.loadings, coefficients)

    def changes_of(self, series: int) -> Term:
        """Return the term of the own changes of the series at this position."""
        assert self.changes is not None
        term = self.changes.replace(name=self.own_name)
        if not self.is_regression:
            return term
        return _paths(term, self.loadings[:, series, list(self.varying)])

    def common_changes(self) -> Term:
        """Return the term of the common changes.

        For a regression it is the path of one coefficient, with a predictor of 1. Each time-varying
        coefficient has a layer of its own, which multiplies that path by its `layer_weights`.
        """
        assert self.changes is not None
        term = self.changes.replace(name=self.title)
        return _paths(term, np.ones((len(self.loadings), 1))) if self.is_regression else term

    def ahead(
        self, setting: Setting, index: pd.Index, X: Mapping[str, np.ndarray], names: Sequence[str]
    ) -> Self:
        """Return the part over the future times `index`.

        `setting` is that on which the term was placed. X maps each predictor's name to its future
        values (time, series), and `names` are those of the series.
        """
        if not self.predictors:
            changes = self.changes and self.changes.ahead(setting, index, None)
            columns = self.placed and self.placed.ahead(setting, index, None).loadings
            loadings = np.ones((len(index), len(self.units))) if columns is None else columns
            return self.replace(loadings=loadings, changes=changes)
        values = self.with_traits(X, len(index))
        cure = "A forecast needs the future predictors of every series. Pass them as X."
        check_known(
            values, np.ones(values.shape[:2], bool), (index, names, self.predictors), "X", cure
        )
        return self.replace(loadings=self._columns(values))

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


def setting_of(Y: Series, signal: np.ndarray) -> Setting[Term]:
    """Return the data that `Term.place` needs, as one typical series with centre 0 and scale 1.

    `signal` (time, series) roughly estimates each series' signal, such as the log rate of counts.
    The typical series is the cumulative sum of the median, across series, of its first differences.
    """
    typical = pd.DataFrame(signal).diff().median(axis=1).fillna(0).cumsum().to_numpy()
    return Setting(dataclasses.replace(Y, values=typical), typical, 0.0, 1.0, ())


def level_of(length: int) -> Part:
    """Return the pooled constant level, which is the first part of every panel."""
    ones = np.ones((length, 1))
    return Part(name="level", role="pooled", loadings=ones, units=ones[0], labels=["level"])


def parts_of(
    terms: Sequence[Term], role: Role, setting: Setting, Y: Series, names: Sequence[str]
) -> list[Part]:
    """Take apart the terms of one role, for the table Y whose series have these `names`."""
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
    """Take apart a term that depends on the time alone, such as a trend, a season or events."""
    placed, given = term.place(setting), term
    changes: Term | None = (
        placed.replace(level_scale=_START) if isinstance(placed, Trend) else placed
    )
    loadings, labels = np.zeros((len(setting.series.index), 0)), []
    if is_static := isinstance(placed, Season | Events):
        loadings, changes = np.asarray(placed.loadings), None
        labels = list(placed.labels()[f"{placed.prefix}coef"])
        labels += [f"knot_{k + 1}" for k in range(loadings.shape[1] - len(labels))]
    if isinstance(placed, Season) and (placed.prior or placed.wander):
        changes = SeasonChanges.of(placed)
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
    """Take apart a term of predictors, whose columns may differ between the series."""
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
        # A trait is centred at its mean over all the series, and any other predictor within each.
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
    """Give a regression's changes these loadings (time, k), and first levels of nearly zero."""
    assert isinstance(term, Paths)
    length, count = loadings.shape
    variances = np.array([_START**2, 1 / length**2][: term.order])[:, None] * np.ones(count)
    return term.replace(loadings=loadings, initial_variances=variances, scale=np.ones(count))

"""A regression term, whose coefficients may shrink to zero, stay constant or change over time.

Each predictor is centred at an origin and divided by its root mean square about that origin, so
that the priors do not depend on its units. The results are the term's loadings. A predictor is
uncentred (its origin is zero) unless the model has a level (an intercept or a trend) to absorb the
shift. Beside a level, a predictor with a static coefficient is centred at its mean. So is one with
a changing coefficient if it lies far from zero and the level changes too, since the two changes
could otherwise not be told apart.

A constant's tag says where its value came from, and `choosing/constants.py` explains the tags.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dspjax.checks import check_choice
from dspjax.data import Series, as_future_predictors, as_predictors
from dspjax.data.arrays import is_tracer
from dspjax.data.measurements import as_design
from dspjax.data.notes import note
from dspjax.errors import Either, Message, Option, OptionError
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.pytree import argument
from dspjax.pytree import static as static_field
from dspjax.terms.base import Term, with_calibration
from dspjax.terms.gates import Gates
from dspjax.terms.paths import Paths
from dspjax.terms.state import Setting
from dspjax.variables import Numbers, Scale, array_library, root_mean_square

INTERCEPT = "intercept"
NEAR, _FAR = 10, 20
"""A predictor with a changing coefficient is not centred if its mean is within NEAR sds of zero.

Beyond _FAR sds it is centred at its mean, and in between at a share of that mean. [judgement]"""
_MOST_REACH = 1e3
"""A level's prior widens to cancel a regression's mean, up to this many sds of y. [judgement]"""
_INTERCEPT_VARIANCE = 100
"""An intercept's prior variance is this times 1 + reach^2, in variances of y. [judgement]"""


class Regression(Paths):
    """A regression x_t . beta_t, with coefficients piecewise constant (order 1) or linear (2).

    Their first values have a horseshoe prior, so an irrelevant predictor shrinks to zero. Beside a
    level, it does not matter where the zero of a static predictor lies. A changing coefficient
    turns its line about the predictor's zero, or about its mean if that is far from zero.

    Examples:
        >>> macro = dsp.datasets.us_macro()
        >>> terms = [dsp.terms.Trend(), dsp.terms.Regression(macro[["unemp"]], static=True)]
        >>> model = dsp.Additive(macro["infl"], terms)
    """

    X: ArrayLike | None = argument(kw_only=False)
    """The predictors: a column for each, and a row for each time of y."""
    prior: Prior | None = DynamicHorseshoe(phi=0.5, bound=3.0)
    """The shrinkage prior on the changes of the coefficients. None holds them constant.

    The default fixes phi, the persistence of the changes' log variances, since a learned one would
    expect bursts of large changes and widen forecasts.
    """
    static: bool | Iterable[str] = argument(default=())
    """The names of the coefficients to hold constant, or True for all."""
    sparse: bool | Iterable[str] = argument(default=())
    """The names of the coefficients that can switch off for a period, or True for all."""

    intercept: bool = static_field(default=False, init=False)
    """Whether a column of ones comes before the predictors."""
    centres: bool = static_field(default=True, init=False)
    """Whether predictors may be centred. It is False in a model that recomputes the loadings."""
    origins: Numbers | None = dataclasses.field(default=None, init=False)
    """What has been subtracted from each column of the loadings, or None if no level absorbs it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("order", self.order, (1, 2))
        if self.X is None:
            raise TypeError("Regression needs the predictors: Regression(X).")

    def reach(self, setting: Setting[Term]) -> Scale:
        """Return how many sds of y the contribution may lie from zero, for a level to cancel."""
        X, names = self._table(setting.series)
        observed = _observed(X, setting.response)
        shifted = observed - self._origins(observed, names, setting)
        ratios = root_mean_square(shifted) / _sds(shifted)
        return array_library(ratios).minimum(ratios.max(), _MOST_REACH)

    def place(self, setting: Setting[Term]) -> Self:
        X, names = self._table(setting.series)
        xp, length = array_library(X, setting.response), len(setting.series.index)
        every, varies, gated = self._choices(names)
        observed = _observed(X, setting.response)
        origins = self._origins(observed, names, setting)
        units = root_mean_square(shifted := observed - origins)
        loadings, level_variances = xp.nan_to_num((X - origins) / units), xp.ones(len(names))
        if self.intercept:
            _check_room_for_intercept(observed, names)
            loadings = xp.hstack([xp.ones((len(X), 1)), loadings])
            units, origins = xp.append(1.0, units), xp.append(0.0, origins)
            wide = _INTERCEPT_VARIANCE * (1 + self.reach(setting) ** 2)
            level_variances = xp.append(wide, level_variances)
        elif any(term.has_level for term in setting.terms):
            _check_not_constant(observed, names, "trend", "Drop the column")
        if has_level := self._level(names, setting):
            _note_far(shifted, names)
        is_intercept = np.arange(len(every)) < self.intercept
        columns = tuple(np.flatnonzero(gated).tolist())
        # `variances` and `is_shrunk` have a row for the first levels, and at order 2 for slopes.
        variances = xp.stack([level_variances, varies / length**2][: self.order])
        # A gate (a 0/1 switch) could not be told from a level that a horseshoe had shrunk to zero.
        is_shrunk = np.array([~is_intercept & ~gated, varies][: self.order])
        placed = (
            super()
            .place(setting)
            .replace(
                X=None,  # The loadings take its place.
                names=every,
                predictors=list(names),
                loadings=loadings.reshape(*setting.series.values.shape, -1),
                origins=origins / units if has_level and self.centres else None,
                prior=self.prior if varies.any() else None,
                initial_variances=variances,
                scale=setting.scale / units,
                gates=Gates(patience=float(length), columns=columns) if columns else None,
                fixed=tuple(np.flatnonzero(~varies).tolist()),
                shrunk=tuple(np.flatnonzero(is_shrunk).tolist()),
            )
        )
        return with_calibration(placed, shift=setting.centre * is_intercept)

    def ahead(self, setting: Setting[Term], index: pd.Index, X: pd.DataFrame | None) -> Self:
        assert self.loadings is not None
        X = as_future_predictors(X, self.predictors, index)
        X = np.hstack([np.ones((len(X), int(self.intercept))), X])
        origins = 0 if self.origins is None else self.origins
        loadings = X * self.scale / setting.scale - origins
        return self.replace(loadings=loadings.reshape(-1, *self.loadings.shape[1:]))

    def _table(self, series: Series) -> tuple[np.ndarray, tuple[str, ...]]:
        """Return X and its names, with a row for each value of y. A time may have several."""
        assert self.X is not None
        if series.values.ndim == 1:
            X, names = as_predictors(self.X, series)
        else:  # DynamicRegression has already put the table on the grid.
            on_grid = dataclasses.replace(series, rows=np.arange(len(series.index)))
            X, names = as_design(self.X, on_grid)
            X = X.reshape(-1, len(names))
        # A model's constructor may have set the names, since a traced table has none.
        return X, tuple(self.names) or names

    def _choices(self, names: tuple[str, ...]) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
        """Name the coefficients, any intercept first. Mark those that vary, and the sparse ones."""
        every = (INTERCEPT, *names) if self.intercept else names
        static = as_names("static", self.prior is None or self.static, every, every)
        sparse = as_names("sparse", self.sparse, every, names)
        return every, ~np.isin(every, static), np.isin(every, sparse)

    def _level(
        self, names: tuple[str, ...], setting: Setting[Term]
    ) -> Literal["constant", "changing"] | None:
        """Say what kind of level the model has, or None if it has none that is always on."""
        if self.intercept:
            _, varies, gated = self._choices(names)
            if gated[0]:
                return None
            return "changing" if varies[0] else "constant"
        for term in setting.terms:
            if term.has_level:
                return "changing" if term.prior and term.shocked else "constant"
        return None

    def _origins(
        self, observed: Numbers, names: tuple[str, ...], setting: Setting[Term]
    ) -> Numbers:
        """Return the origin at which each predictor is centred, in the user's units."""
        xp, level = array_library(observed), self._level(names, setting)
        if level is None or not self.centres:
            return xp.zeros(len(names))
        _, varies, gated = self._choices(names)
        is_static = ~(varies | gated)[int(self.intercept) :]
        shares = origin_shares(observed) if level == "changing" else 0.0
        return xp.nanmean(observed, axis=0) * xp.where(is_static, 1, shares)


def origin_shares(X: Numbers) -> Numbers:
    """Return the share of each column's mean that is subtracted if its coefficient changes."""
    return array_library(X).clip((_distances(X) - NEAR) / (_FAR - NEAR), 0, 1)


def as_names(
    option: str,
    given: bool | Iterable[str],
    names: Sequence[str],
    every: Sequence[str] | None = None,
) -> tuple[str, ...]:
    """Check an option that picks one or more of `names`, and return them. True picks `every`."""
    if every is not None and isinstance(given, bool | np.bool_):
        return tuple(every) if given else ()
    if not isinstance(given, Iterable):
        raise TypeError(f"{option} must be a list of names from {', '.join(names)}, not {given!r}.")
    picked = (given,) if isinstance(given, str) else tuple(map(str, given))
    if unknown := [name for name in picked if name not in names]:
        raise ValueError(
            f"{option} names {unknown[0]!r}, which is not a coefficient. "
            f"Choose from {', '.join(names)}."
        )
    return picked


def _observed(X: Numbers, y: Numbers) -> Numbers:
    """Return X with NaN in the rows at which y is missing."""
    xp = array_library(X, y)
    return xp.where(xp.isnan(y)[:, None], np.nan, X)


def _sds(observed: Numbers) -> Numbers:
    """Return the sd of each column, or 1 for a constant one."""
    return root_mean_square(observed - array_library(observed).nanmean(observed, axis=0))


def _distances(observed: Numbers) -> Numbers:
    """Return the distance of each column's mean from zero, in the column's sds."""
    return abs(array_library(observed).nanmean(observed, axis=0)) / _sds(observed)


def _note_far(observed: Numbers, names: tuple[str, ...]) -> None:
    if not is_tracer(observed) and (distances := _distances(observed)).max(initial=0) > _FAR:
        note(
            f"The column {names[distances.argmax()]!r} of X lies {distances.max():,.0f} sds from "
            "zero, so a change of its coefficient cannot be told from one of the level, and its "
            "effect may be missed. Subtract its mean, or hold its coefficient constant."
        )


def _check_room_for_intercept(observed: Numbers, names: tuple[str, ...]) -> None:
    if INTERCEPT in names:
        raise OptionError(
            f"X has a column named {INTERCEPT!r}, and ",
            Either("intercept=True", "the model"),
            " adds another. Drop or rename the column, or pass ",
            Option("intercept", False),
            ".",
        )
    cure = Message("Drop the column, or pass ", Option("intercept", False))
    _check_not_constant(observed, names, "intercept", cure)


def _check_not_constant(observed: Numbers, names: tuple[str, ...], rival: str, cure: str) -> None:
    if is_tracer(observed):
        return
    constant = np.nanmin(observed, axis=0) == np.nanmax(observed, axis=0)
    if constant.any():
        raise OptionError(
            f"The column {names[constant.argmax()]!r} of X is constant, so it cannot be told from "
            f"the {rival}. ",
            cure,
            ".",
        )

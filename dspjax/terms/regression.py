"""Predictors, whose coefficients shrink to zero, stay constant or change."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from dspjax.checks import check_choice
from dspjax.data import Series, as_future_predictors, as_predictors
from dspjax.data.arrays import is_tracer
from dspjax.errors import Either, Message, Option, OptionError
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.pytree import argument
from dspjax.pytree import static as static_field
from dspjax.terms.gates import Gates
from dspjax.terms.paths import Paths
from dspjax.terms.state import Setting
from dspjax.variables import array_library, root_mean_square

INTERCEPT = "intercept"


class Regression(Paths):
    """x_t . beta_t, with coefficients that are piecewise constant (order 1) or linear (order 2).

    All start under a horseshoe prior, so an irrelevant predictor shrinks to zero. Columns are
    scaled but not centred: centring would move a changing coefficient into the level.

    Examples:
        >>> macro = dsp.datasets.us_macro()
        >>> terms = [dsp.terms.Trend(), dsp.terms.Regression(macro[["unemp"]], static=True)]
        >>> model = dsp.Additive(macro["infl"], terms)
    """

    X: Any = argument(kw_only=False)
    """The predictors: a column for each, and a row for each time of y."""
    prior: Prior | None = DynamicHorseshoe(phi=0.5, bound=3.0)
    """On the changes. None allows none. A learned phi would expect bursts, and widen forecasts."""
    static: bool | Iterable[str] = argument(default=())
    """The names of the coefficients to hold constant, or True for all."""
    sparse: bool | Iterable[str] = argument(default=())
    """The names of the coefficients that can switch off for a period, or True for all."""

    intercept: bool = static_field(default=False, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("order", self.order, (1, 2))
        if self.X is None:
            raise TypeError("Regression needs the predictors: Regression(X).")

    def reach(self, series: Series) -> Any:
        """A level must be free to cancel a column whose mean dwarfs its spread."""
        observed = _observed(as_predictors(self.X, series)[0], series.values)
        xp = array_library(observed)
        centred = observed - xp.nanmean(observed, axis=0)
        return xp.minimum(xp.max(root_mean_square(observed) / root_mean_square(centred)), 1e3)

    def place(self, setting: Setting) -> Self:
        X, names = as_predictors(self.X, setting.series)
        names = self.names or names
        xp, length = array_library(X, setting.response), len(X)
        observed, every = _observed(X, setting.response), (INTERCEPT,) * self.intercept + names
        static = as_names("static", True if self.prior is None else self.static, every, every)
        sparse = as_names("sparse", self.sparse, every, names)
        units = root_mean_square(observed)
        loadings, level_variances = xp.nan_to_num(X / units), xp.ones(len(names))
        if self.intercept:
            _check_room_for_intercept(observed, names)
            units, loadings = xp.append(1.0, units), xp.hstack([xp.ones((length, 1)), loadings])
            level_variances = xp.append(
                100 * (1 + self.reach(setting.series) ** 2), level_variances
            )
        elif any(term.has_level for term in setting.terms):
            _check_not_constant(observed, names, "trend", "Drop the column")
        varies = np.array([name not in static for name in every])
        # A gate could not be told from a level that a horseshoe had already shrunk to zero.
        gated = np.array([name in sparse for name in every])
        is_intercept = np.arange(len(every)) < self.intercept
        columns = tuple(np.flatnonzero(gated).tolist())
        return (
            super()
            .place(setting)
            .replace(
                names=every,
                loadings=loadings,
                prior=self.prior if varies.any() else None,
                initial_variances=xp.stack([level_variances, varies / length**2][: self.order]),
                scale=setting.scale / units,
                shift=setting.centre * is_intercept,
                gates=Gates(patience=float(length), columns=columns) if columns else None,
                fixed=tuple(np.flatnonzero(~varies).tolist()),
                shrunk=tuple(
                    np.flatnonzero([~is_intercept & ~gated, varies][: self.order]).tolist()
                ),
            )
        )

    def ahead(self, setting: Setting, index: pd.Index, X: Any) -> Self:
        X = as_future_predictors(X, self.predictors, index)
        X = np.hstack([np.ones((len(X), int(self.intercept))), X])
        return self.replace(loadings=X * self.scale / setting.scale)

    @property
    def predictors(self) -> list[str]:
        return list(self.names[self.intercept :])


def as_names(
    option: str, given: Any, names: Sequence[str], every: Sequence[str] | None = None
) -> tuple[str, ...]:
    """An option that picks some coefficients, by one name or by several. True picks `every`."""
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


def _observed(X: Any, y: Any) -> Any:
    xp = array_library(X, y)
    return xp.where(xp.isnan(y)[:, None], np.nan, X)


def _check_room_for_intercept(observed: Any, names: tuple[str, ...]) -> None:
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


def _check_not_constant(observed: Any, names: tuple[str, ...], rival: str, cure: str) -> None:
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

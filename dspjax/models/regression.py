"""Time-varying regression: y_t = x_t . beta_t + noise, with shrinkage on beta's differences."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from dspjax.checks import check_choice, check_part
from dspjax.data import Series, as_predictors, as_series
from dspjax.data.measurements import is_design
from dspjax.models.additive import Additive
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.terms.regression import INTERCEPT, Regression, as_names
from dspjax.variables import array_library
from dspjax.wiring.inputs import labelled, stored
from dspjax.wiring.model import Model


class DynamicRegression(Additive):
    """A regression whose coefficients change over time.

    Unless they are `sparse` they start under a horseshoe, so an irrelevant one shrinks to zero.

    Args:
        y: The series. It may hold NaN, and skipped steps of its index are missing values too.
            With m measurements at each time, it has the shape (T, m).
        X: The predictors, with a column for each. Rows go by the index, or else by position. With
            several measurements it has the shape (T, m, p), and xarray can name its last axis.
        order: 1 for piecewise constant coefficients, 2 for piecewise linear ones.
        intercept: Whether to add a coefficient named "intercept".
        static: The names of the coefficients to hold constant, "intercept" among them if you like.
        sparse: Those that can switch off for a period. True stands for all but the intercept.
        prior: On the changes of the coefficients.
        noise: The law of y around the signal.
        kernel: "collapsed", or "gibbs" for the paper's sweep.
        scan: "sequential" or "parallel" in time. "auto" suits the backend.

    Examples:
        >>> macro = dsp.datasets.us_macro()
        >>> dsp.DynamicRegression(macro["infl"], macro[["unemp"]], static=["unemp"]).predictors
        ['unemp']
    """

    _centres: ClassVar[bool] = True

    def __init__(
        self,
        y: Any,
        X: Any,
        *,
        order: int = 1,
        intercept: bool = True,
        static: Sequence[str] = (),
        sparse: bool | Sequence[str] = False,
        prior: Prior = DynamicHorseshoe(),
        noise: Noise = Gaussian(),
        kernel: str = "collapsed",
        scan: str = "auto",
    ) -> None:
        order, series = check_choice("order", order, (1, 2)), as_series(y)
        X, names = as_predictors(X, series)
        choices = coefficient_choices(names, intercept=intercept, static=static, sparse=sparse)
        X = labelled(X, series, names)
        Model.__init__(
            self,
            series,
            [coefficients(X, names, order, prior, choices).replace(centres=self._centres)],
            noise=noise,
            kernel=kernel,
            scan=scan,
            centred=is_centred(choices),
            fewest=order + 3,
        )
        self.arguments.update({"prior": stored(prior, series), "X": X, "order": order} | choices)

    def __new__(cls, y: object = None, X: ArrayLike = (), *_: object, **options: object) -> Self:
        from dspjax.models.measurements import MeasuredRegression  # which is a subclass

        own = MeasuredRegression if cls is DynamicRegression and is_design(X) else cls
        return cast(Self, super().__new__(own))

    __new__.__wrapped__ = __init__  # type: ignore[attr-defined]  # for its signature

    @property
    def contributions(self) -> tuple[str, ...]:
        return ()

    @property
    def constant_data(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        X = self.arguments["X"].to_numpy()
        ones = np.ones((len(X), int(self.arguments["intercept"])))
        return {"X": (("time", "coef"), np.hstack([ones, X]))}


class _OnSharedColumns(DynamicRegression):
    __init__ = DynamicRegression.__init__
    _centres = False


def regression_or_constants(
    series: Series, X: Any, names: tuple[str, ...], *, prior: Prior | None, **options: Any
) -> DynamicRegression:
    """On columns that are already on the grid. With no prior, every coefficient is constant.

    One of several series: a fixed mu is on the standardised scale, so that it serves them all.
    Chains start from a ridge regression, or the first sweep would lose the factors in the noise.
    """
    on_grid = dataclasses.replace(series, rows=np.arange(len(X)))
    X = labelled(X, series, names)
    # Side inputs with no index have the rows of the series as it came.
    prior, options["noise"] = prior and stored(prior, series), stored(options["noise"], series)
    choice = {"prior": prior} if prior else {"static": (INTERCEPT, *as_predictors(X, on_grid)[1])}
    model = _OnSharedColumns(on_grid, X, **choice, **options)
    term = cast(Regression, model.components[0])
    xp = array_library(model.response, term.loadings)
    columns = term.loadings * ~xp.isnan(model.response)[:, None]
    gram = columns.T @ columns + xp.eye(columns.shape[1])
    guess = xp.linalg.solve(gram, columns.T @ xp.nan_to_num(model.response))
    term = term.replace(prior=prior and term.prior and term.prior.replace(mu=prior.mu), guess=guess)
    return model.replace(components=(term,))


def coefficient_choices(
    names: tuple[str, ...], *, intercept: Any, static: Any, sparse: Any
) -> dict[str, Any]:
    """These three options, checked."""
    every = (INTERCEPT, *names) if intercept else names
    return {
        "intercept": bool(intercept),
        "static": as_names("static", static, every),
        "sparse": as_names("sparse", sparse, every, names),
    }


def is_centred(choices: dict[str, Any]) -> bool:
    """An intercept that switches off must be zero in the user's units."""
    return choices["intercept"] and INTERCEPT not in choices["sparse"]


def coefficients(
    X: Any, names: tuple[str, ...], order: int, prior: Prior, choices: dict[str, Any]
) -> Regression:
    """The one term of a regression."""
    check_part("prior", prior, Prior, "DynamicHorseshoe")
    return Regression(X, order=order, prior=prior).replace(names=names, is_bare=True, **choices)

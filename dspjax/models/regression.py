"""Time-varying regression: y_t = x_t . beta_t + noise, with shrinkage on beta's differences."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dspjax.checks import check_choice
from dspjax.data import Series, as_predictors, as_series
from dspjax.data.arrays import is_tracer
from dspjax.data.measurements import as_design, as_measurements, is_design
from dspjax.models.building import build
from dspjax.models.coefficients import coefficient_choices, coefficients, is_centred, with_intercept
from dspjax.models.design import Labels
from dspjax.models.inputs import labelled
from dspjax.models.one_series import OneSeries
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe


class DynamicRegression(OneSeries):
    """A regression whose coefficients change over time.

    Their first values have a horseshoe prior, unless they are `sparse`, so that the coefficient of
    an irrelevant predictor shrinks to zero.

    Args:
        y: The series. It may hold NaN, and times that its index skips are missing values too.
            With m measurements at each time, it has the shape (T, m).
        X: The predictors, with a column for each. Rows are matched to y by index, or else by
            position. With several measurements it has the shape (T, m, p), and xarray can name its
            last axis.
        order: 1 for piecewise constant coefficients, 2 for piecewise linear ones.
        intercept: Whether to add a coefficient named "intercept".
        static: The names of the coefficients to hold constant, "intercept" among them if you like.
        sparse: The names of the coefficients that can switch off for a period. True stands for all
            but the intercept.
        prior: The shrinkage prior on the changes of the coefficients.
        noise: The distribution of y around the signal.
        kernel: "collapsed", or "gibbs" for the sweep of Kowal, Matteson and Ruppert (2019).
        scan: Whether the filters are "sequential" or "parallel" in time. "auto" suits the device.

    Examples:
        >>> macro = dsp.datasets.us_macro()
        >>> dsp.DynamicRegression(macro["infl"], macro[["unemp"]], static=["unemp"]).predictors
        ['unemp']
    """

    in_words = "a regression"

    def __init__(
        self,
        y: ArrayLike | Series,
        X: ArrayLike,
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
        order, (series, X, names, labels) = check_choice("order", order, (1, 2)), _read(y, X)
        if series.values.ndim == 2 and len(series.index) <= order:
            raise ValueError(f"Y needs more than {order} times for its coefficients to change.")
        choices = coefficient_choices(names, intercept=intercept, static=static, sparse=sparse)
        table = _labelled_table(X, series, names)
        arrays, design = build(
            series,
            [coefficients(table, names, order, prior, choices)],
            noise=noise,
            kernel=kernel,
            scan=scan,
            centred=is_centred(choices),
            fewest=order + 3,
        )
        y = labelled(series.values, series, labels.get("measurement"))
        design = design.with_call(
            {"y": y, "X": table, "prior": design.terms[0].prior, "order": order, **choices},
            labels=design.labels | labels,
            constant_data={"X": (("time", *labels, "coef"), with_intercept(X, choices))},
        )
        super().__init__(arrays, design)


def _read(
    y: ArrayLike | Series, X: ArrayLike
) -> tuple[Series, np.ndarray, tuple[str, ...], Labels]:
    """Return y and X on one grid, the predictors' names, and the labels of any measurements."""
    if isinstance(y, Series) or not is_design(X):
        series = as_series(y)
        return series, *as_predictors(X, series), {}
    series, columns = as_measurements(y)
    return series, *as_design(X, series), {"measurement": columns}


def _labelled_table(X: np.ndarray, series: Series, names: tuple[str, ...]) -> ArrayLike:
    if X.ndim == 2 or is_tracer(X):
        return labelled(X, series, names)
    return xr.DataArray(X, {"coef": list(names)}, ("time", "measurement", "coef"))

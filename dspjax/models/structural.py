"""A structural time series: y_t = trend_t + the sum of the seasons_t + x_t . beta_t + noise.

Each term has a prior of its own, and all their paths are drawn jointly. A season is a regression on
sines and cosines, so it has no level that the trend could take.
"""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from dspjax.checks import check_choice, check_part
from dspjax.data import Series, as_predictors, as_series
from dspjax.models.building import build
from dspjax.models.design import ConstantData
from dspjax.models.inputs import labelled, stored
from dspjax.models.one_series import OneSeries
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.terms import Regression, Term
from dspjax.terms.paths import Differences
from dspjax.terms.regression import as_names
from dspjax.terms.season import Harmonics
from dspjax.terms.waves import as_waves, one_for_each

MOST_BY_DEFAULT = 6
"""The most harmonics by default. Six make any monthly pattern, and the cost grows as the square."""


class StructuralModel(OneSeries):
    """A trend, seasons and predictors, any of which can change abruptly.

    Args:
        y: The series. It may hold NaN, and times that its index skips are missing values too.
        X: Predictors, with a column for each.
        periods: The number of times in each season's cycle, which need not be whole. None reads
            one period from the dates.
        harmonics: The number of harmonics in a season: one value, or one for each period.
        order: 1, 2 or 3, for a trend that is piecewise constant, linear or quadratic.
        prior: The shrinkage prior on the changes of the trend.
        seasonal_prior: The prior on the changes of a season: one, or one for each period.
        regression_prior: The prior on the changes of the predictors' coefficients.
        static: The names of the predictors and the seasons ("season_12") to hold constant.
        noise: The distribution of y around the signal.
        kernel: "collapsed", or "gibbs" for the sweep of Kowal, Matteson and Ruppert (2019).
        scan: Whether the filters are "sequential" or "parallel" in time. "auto" suits the device.

    Examples:
        >>> macro = dsp.datasets.us_macro()
        >>> model = dsp.StructuralModel(macro["unemp"], periods=4, static=["season_4"])
    """

    in_words = "a trend"

    def __init__(
        self,
        y: ArrayLike | Series,
        X: ArrayLike | None = None,
        *,
        periods: float | Sequence[float] | None = None,
        harmonics: int | Sequence[int] | None = None,
        order: int = 2,
        prior: Prior = DynamicHorseshoe(),
        seasonal_prior: Prior | Sequence[Prior] = DynamicHorseshoe(),
        regression_prior: Prior = DynamicHorseshoe(),
        static: Sequence[str] = (),
        noise: Noise = Gaussian(),
        kernel: str = "collapsed",
        scan: str = "auto",
    ) -> None:
        order, series = check_choice("order", order, (1, 2, 3)), as_series(y)
        seasons = as_waves(series, periods, harmonics, whole_up_to=12, usual=MOST_BY_DEFAULT)
        X, names = (None, ()) if X is None else as_predictors(X, series)
        if not seasons and X is None:
            raise ValueError("With no period and no X there is only a trend. Use TrendFilter(y).")
        static = as_names("static", static, [*(season.name for season in seasons), *names])
        priors: list[Prior] = one_for_each("seasonal_prior", seasonal_prior, len(seasons))
        check_part("prior", prior, Prior, "DynamicHorseshoe")
        terms: list[Term] = [Differences(name="trend", order=order, prior=prior)]
        for waves, own in zip(seasons, priors, strict=True):
            check_part("seasonal_prior", own, Prior, "DynamicHorseshoe")
            terms.append(Harmonics(waves=waves, prior=None if waves.name in static else own))
        arguments = {
            "prior": stored(prior, series),
            "periods": tuple(season.period for season in seasons),
            "harmonics": tuple(max(season.harmonics) for season in seasons),
            "seasonal_prior": tuple(stored(own, series) for own in priors),
            "order": order,
            "static": static,
        }
        constant_data: ConstantData = {}
        if X is not None:
            constant_data["X"] = ("time", "regression_coef"), X
            check_part("regression_prior", regression_prior, Prior, "DynamicHorseshoe")
            X, fixed = labelled(X, series, names), [name for name in static if name in names]
            terms.append(Regression(X, prior=regression_prior, static=fixed).replace(names=names))
            arguments |= {"X": X, "regression_prior": stored(regression_prior, series)}
        arrays, design = build(
            series,
            terms,
            noise=noise,
            kernel=kernel,
            scan=scan,
            centred=True,
            fewest=order + 3,
        )
        super().__init__(arrays, design.with_call(arguments, constant_data=constant_data))

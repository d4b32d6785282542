"""Bayesian trend filtering: y_t = beta_t + noise, with shrinkage on beta's differences."""

from numpy.typing import ArrayLike

from dspjax.checks import check_choice, check_flag, check_part
from dspjax.data import Series, as_series
from dspjax.models.building import build
from dspjax.models.one_series import OneSeries
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.terms.paths import Differences


class TrendFilter(OneSeries):
    """A trend that is piecewise constant (order 1), linear (2) or quadratic (3).

    Args:
        y: The series. It may hold NaN, and times that its index skips are missing values too.
        order: The order of the differences that are shrunk. At 0, the trend itself is shrunk.
        sparse: Whether the trend can switch off, and be exactly zero for a period.
        prior: The shrinkage prior on the differences.
        noise: The distribution of y around the signal.
        kernel: "collapsed", or "gibbs" for the sweep of Kowal, Matteson and Ruppert (2019).
        scan: Whether the filters are "sequential" or "parallel" in time. "auto" suits the device.

    Examples:
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, noise=dsp.StudentT())
    """

    in_words = "a trend"

    def __init__(
        self,
        y: ArrayLike | Series,
        *,
        order: int = 2,
        sparse: bool = False,
        prior: Prior = DynamicHorseshoe(),
        noise: Noise = Gaussian(),
        kernel: str = "collapsed",
        scan: str = "auto",
    ) -> None:
        order, series = check_choice("order", order, (0, 1, 2, 3)), as_series(y)
        sparse = check_flag("sparse", sparse)
        check_part("prior", prior, Prior, "DynamicHorseshoe")
        arrays, design = build(
            series,
            [Differences(order=order, sparse=sparse, prior=prior)],
            noise=noise,
            kernel=kernel,
            scan=scan,
            centred=order > 0 and not sparse,
            fewest=order + 3,
        )
        arguments = {"prior": design.terms[0].prior, "order": order, "sparse": sparse}
        super().__init__(arrays, design.with_call(arguments))

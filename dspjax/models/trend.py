"""Bayesian trend filtering: y_t = beta_t + noise, with shrinkage on beta's differences."""

from typing import Any

from dspjax.checks import check_choice, check_flag, check_part
from dspjax.data import as_series
from dspjax.models.additive import Additive
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.terms.paths import Differences
from dspjax.wiring.inputs import stored
from dspjax.wiring.model import Model


class TrendFilter(Additive):
    """A trend that is piecewise constant (order 1), linear (2) or quadratic (3).

    Args:
        y: The series. It may hold NaN, and skipped steps of its index are missing values too.
        order: The differences that are shrunk. At order 0, beta itself is shrunk toward zero.
        sparse: Whether the trend can switch off, and be exactly zero for a period.
        prior: On those differences.
        noise: The law of y around the signal.
        kernel: "collapsed", or "gibbs" for the paper's sweep.
        scan: "sequential" or "parallel" in time. "auto" suits the backend.

    Examples:
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, noise=dsp.StudentT())
    """

    def __init__(
        self,
        y: Any,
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
        Model.__init__(
            self,
            series,
            [Differences(order=order, sparse=sparse, prior=prior)],
            noise=noise,
            kernel=kernel,
            scan=scan,
            centred=order > 0 and not sparse,
            fewest=order + 3,
        )
        self.arguments.update({"prior": stored(prior, series), "order": order, "sparse": sparse})

    @property
    def contributions(self) -> tuple[str, ...]:
        return ()

"""A local linear trend, whose level and slope both have innovations with a shrinkage prior.

trend_t = trend_(t-1) + drift + slope_t + a level innovation
slope_t = damping slope_(t-1) + a slope innovation
"""

import dataclasses
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.checks import check_flag, check_number
from dspjax.filters.small import Matrix
from dspjax.filters.system import Block
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.pytree import Number, Pair, static
from dspjax.terms.base import Term
from dspjax.terms.parameters import Beta, Parameter
from dspjax.terms.regression import Regression
from dspjax.terms.state import Setting
from dspjax.variables import Scale, array_library


class Trend(Term):
    """A local linear trend, which wanders and can also shift abruptly in its level or its slope.

    It is a smooth trend with `level=False`, a local level with `slope=False`, and a constant with
    both.

    Examples:
        >>> model = dsp.Additive(dsp.datasets.nile(), [dsp.terms.Trend(damped=True)])
    """

    level: bool = static(default=True)
    """Whether the level has innovations of its own."""
    slope: bool = static(default=True)
    """Whether there is a slope that changes."""
    damped: bool = static(default=False)
    """Whether the slope dies away."""
    drift: bool = static(default=False)
    """Whether a constant slope lies under the changing one."""
    prior: Prior | None = DynamicHorseshoe(phi=0.5, background=0.7, bound=10.0)
    tau: Number | None = 0.1
    slope_size: Number = 0.2
    """The ratio of the slope's innovations to the level's.

    It applies to the prior's background, which is the small innovations at every time,
    and to tau, the global scale of the rare large ones.
    """
    slope_scale: Number = 0.5
    """The prior sd of the first slope, in typical changes of y."""
    drift_scale: Number = 0.5
    """The prior sd of the drift, in typical changes of y."""
    damping_prior: Pair = (3.0, 2.0)
    """The shapes of a Beta prior on the share of a damped slope that is left at the next time."""

    level_scale: Scale = dataclasses.field(default=10.0, init=False)
    """The prior sd of the first level, which is wide enough to cancel any regression's mean."""

    has_level: ClassVar[bool] = True
    is_wide = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("level", "slope", "damped", "drift"):
            check_flag(name, getattr(self, name))
        for name in ("slope_size", "slope_scale", "drift_scale"):
            check_number(self, name, above=0)
        check_number(self, "damping_prior", above=0, pair=True)
        if self.damped and not self.slope:
            raise ValueError("With slope=False there is no slope to damp. Leave damped out.")

    def block(self, values: dict[str, Array]) -> Block:
        damping = values.get("damping", 1.0)
        kept = np.flatnonzero([True, self.slope, self.drift])  # of (trend, slope, drift)
        transition: Matrix = [[1, 1, 1], [0, damping, 0], [0, 0, 1]]
        sds = [
            self.level_scale,
            self.slope_scale * self.calibration.gross_change,
            self.drift_scale * self.calibration.gross_change,
        ]
        return Block(
            loadings=np.ones(len(kept)),
            transition=[[transition[i][j] for j in kept] for i in kept],
            initial_variances=jnp.array([sds[i] for i in kept]) ** 2,
        )

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {"damping": Beta(*self.damping_prior)} if self.damped else {}

    @property
    def shocked(self) -> dict[str, int]:
        return {kind: i for i, kind in enumerate(("level", "slope")) if getattr(self, kind)}

    @property
    def spreads(self) -> Scale:
        if self.level and self.slope:
            return array_library(self.slope_size).array([1.0, self.slope_size])
        return self.slope_size if self.slope else 1.0

    @property
    def carries_drift(self) -> bool:
        """Whether the trend can rise at a steady rate with no innovations."""
        return self.drift or (self.slope and not self.damped)

    def place(self, setting: Setting[Term]) -> Self:
        reaches = [1.0, *(t.reach(setting) for t in setting.terms if isinstance(t, Regression))]
        widest = array_library(*reaches).array(reaches).max()
        prior = self.prior if self.shocked else None
        if prior is not None and prior.bound is not None:  # It limits both kinds of shock alike.
            prior = prior.replace(bound=prior.bound / self.spreads)
        return super().place(setting).replace(prior=prior, level_scale=10 * widest)

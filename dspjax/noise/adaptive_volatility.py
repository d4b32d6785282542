"""Normal noise whose log variance g is a random walk with a shrinkage prior on its innovations.

This follows Cho and Matteson (2024). Given mixture indicators, the log of each squared residual is
a normal observation of g_t. So g is a local level, and is updated by the same Metropolis moves as a
trend of order 1. The shrinkage prior's h holds the log variances of g's innovations.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.checks import check_normal_prior, check_part
from dspjax.filters.filters import Filters
from dspjax.filters.path import PathProblem
from dspjax.moves.paths import path_kernels
from dspjax.moves.target import Position, Tunings, first_tunings, in_turn, path_target
from dspjax.noise.base import Coupling, Noise, VarianceState, bounded, rough_log_variance
from dspjax.noise.volatility import observe_log_variance
from dspjax.priors.base import Prior, PriorState, forecast_h, gibbs_sweep
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.pytree import Pair
from dspjax.random.variates import normal
from dspjax.variables import Scale, Variable

_PREFIX = "volatility_"
_ANCHOR = -6.0
"""The global scale of g's innovations, which have no units, is half-Cauchy with scale exp(-3)."""


class AdaptiveState(VarianceState):
    """The variables of an adaptive volatility, beside the path g, which is `log_variance`."""

    prior: PriorState
    """The state of the shrinkage prior on g's innovations."""
    tuning: Tunings = dataclasses.field(default_factory=dict)
    """The proposal scales of the Metropolis moves of `prior`."""

    @property
    def acceptance(self) -> dict[str, Array]:
        """The latest acceptance rate of each of those moves, under its name in a fit."""
        return {_PREFIX + move: own.acceptance for move, own in self.tuning.items()}


class AdaptiveVolatility(Noise[AdaptiveState]):
    """Normal noise whose variance can stay constant for long, and then jump.

    y_t ~ N(signal_t, exp(g_t)), and the differences g_t - g_(t-1) have a shrinkage prior.

    Examples:
        >>> noise = dsp.AdaptiveVolatility(prior=dsp.Horseshoe())
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, noise=noise)
    """

    prior: Prior = DynamicHorseshoe()
    """The prior on the differences of g. A fit has its variables, with the prefix "volatility_"."""
    initial_prior: Pair = (0.0, 10.0)
    """The mean and standard deviation of a normal prior on the first g_t - log var(y)."""

    def __post_init__(self) -> None:
        check_part("prior of AdaptiveVolatility", self.prior, Prior, "DynamicHorseshoe")
        check_normal_prior(self, "initial_prior")
        if not self.prior.separable:
            raise ValueError(
                f"{type(self.prior).__name__} ties several paths together, and the volatility is "
                "one. Give AdaptiveVolatility a prior such as DynamicHorseshoe()."
            )

    def init(self, y: Array, *, parallel: bool) -> AdaptiveState:
        prior = self.prior.start(jnp.full(y.shape, _ANCHOR + 2), anchor=_ANCHOR)
        log_variance = jnp.full(y.shape, rough_log_variance(y))
        state = AdaptiveState(log_variance=log_variance, prior=_on_differences(prior, parallel))
        return self._with_first_tunings(state)

    def update(
        self, state: AdaptiveState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> AdaptiveState:
        """Move the prior's variables with g integrated out, draw g, and run the prior's own steps.

        The Metropolis moves run even if the model has kernel="gibbs". Without them, g and the
        variances of its innovations would hold each other in place.
        """
        mixture_key, move_key, path_key, split_key, prior_key = jax.random.split(key, 5)
        seen = observe_log_variance(mixture_key, y - signal, bounded(state.log_variance))
        (mean, sd), filters = self.initial_prior, state.prior.filters
        data = PathProblem(
            values=seen.values - mean,
            precisions=seen.precisions,
            variances=state.prior.variances,
            initial_variances=jnp.full(1, sd**2),
            order=1,
        )
        kernels = list(path_kernels(self.prior, len(y), filters).items())
        target, start = path_target(data, self.prior, filters), Position((state.prior,))
        moved, tuning = in_turn(move_key, kernels, target, start, state.tuning)
        (prior,) = moved.priors
        levels, shocks, _ = filters.draw_path(path_key, data.replace(variances=prior.variances))
        prior = gibbs_sweep(self.prior, prior.with_shocks(shocks, split_key), prior_key)
        return AdaptiveState(log_variance=mean + levels, prior=prior, tuning=tuning)

    def simulate(self, key: Array, length: int, *, parallel: bool) -> AdaptiveState:
        prior_key, first_key, path_key = jax.random.split(key, 3)
        prior = _on_differences(self.prior.simulate(prior_key, length, anchor=_ANCHOR), parallel)
        mean, sd = self.initial_prior
        state = _simulate_path(path_key, mean + sd * normal(first_key), prior)
        return self._with_first_tunings(state)

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> AdaptiveState:
        own = {name.removeprefix(_PREFIX): draw[name] for name in draw if name.startswith(_PREFIX)}
        h_key, path_key = jax.random.split(key)
        prior = forecast_h(self.prior, own, h_key, horizon)
        return _simulate_path(path_key, 2 * jnp.log(draw["sigma"][-1]), prior)

    def record(self, state: AdaptiveState) -> dict[str, Array]:
        own = {_PREFIX + name: value for name, value in self.prior.record(state.prior).items()}
        return super().record(state) | own

    def variables(self, dim: str, scale: Scale) -> dict[str, Variable]:
        variables = {"sigma": Variable((dim,), scale=scale)}
        for name, entry in self.prior.variables((), 0.0).items():
            dims = tuple(dim if own == "time" else _PREFIX + own for own in entry.dims)
            variables[_PREFIX + name] = Variable(dims)
        return variables

    def _with_first_tunings(self, state: AdaptiveState) -> AdaptiveState:
        kernels = path_kernels(self.prior, len(state.log_variance), state.prior.filters)
        return state.replace(tuning=first_tunings(kernels.items(), size=1))


def _on_differences(prior: PriorState, parallel: bool) -> PriorState:
    """Mark the first time as having no innovation, and choose the filters."""
    return prior.replace(active=jnp.arange(len(prior.h)) > 0, filters=Filters(parallel))


def _simulate_path(key: Array, last: Array, prior: PriorState) -> AdaptiveState:
    """Simulate g onward from the value `last`, with innovations of the prior's variances."""
    innovations = jnp.sqrt(prior.variances) * normal(key, prior.h.shape)
    return AdaptiveState(log_variance=last + jnp.cumsum(innovations), prior=prior)

"""Normal noise whose log variance g is a random walk with shrinkage on its steps.

After Cho and Matteson (2024). Given mixture indicators, each log(residual^2) is a normal reading of
g_t, so g is a trend of order 1 and is drawn as one.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.checks import check_number, check_part
from dspjax.moves.paths import path_kernels
from dspjax.moves.target import Position, Tunings, first_tunings, in_turn, path_target
from dspjax.noise.base import Coupling, Noise, PseudoObservations, bounded, rough_log_variance
from dspjax.noise.stochastic_volatility import observe_log_variance
from dspjax.priors.base import Prior, PriorState
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.pytree import Frozen, Pair
from dspjax.random.variates import normal
from dspjax.statespace.filters import Filters
from dspjax.statespace.path import PathProblem
from dspjax.variables import Variable

_PREFIX = "volatility_"
_ANCHOR = -6.0
"""tau is half-Cauchy with a scale of 0.05. Steps of a log variance have no units."""


class AdaptiveState(Frozen):
    log_variance: Array
    prior: PriorState
    tuning: Tunings = dataclasses.field(default_factory=dict)


class AdaptiveVolatility(Noise):
    """y_t ~ N(signal_t, exp(g_t)), where g can stand still for long and then jump.

    Examples:
        >>> noise = dsp.AdaptiveVolatility(prior=dsp.Horseshoe())
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, noise=noise)
    """

    prior: Prior = DynamicHorseshoe()
    """On the steps of g. Its variables are recorded with the prefix "volatility_"."""
    initial_prior: Pair = (0.0, 10.0)
    """The mean and standard deviation of a normal prior on the first g_t - log var(y)."""

    def __post_init__(self) -> None:
        check_part("prior of AdaptiveVolatility", self.prior, Prior, "DynamicHorseshoe")
        check_number(self, "initial_prior", pair=True)
        if isinstance(self.initial_prior[1], float) and self.initial_prior[1] <= 0:
            raise ValueError(f"initial_prior is (mean, sd) with sd > 0, not {self.initial_prior}.")
        if not self.prior.separable:
            raise ValueError(
                f"{type(self.prior).__name__} ties several paths together, and the volatility is "
                "one. Give AdaptiveVolatility a prior such as DynamicHorseshoe()."
            )

    def init(self, y: Array, *, parallel: bool) -> AdaptiveState:
        prior = self.prior.start(jnp.full(y.shape, _ANCHOR + 2), anchor=_ANCHOR)
        log_variance = jnp.full(y.shape, rough_log_variance(y))
        return self._tuned(
            AdaptiveState(log_variance=log_variance, prior=_for_steps(prior, parallel))
        )

    def update(
        self, state: AdaptiveState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> AdaptiveState:
        """A collapsed sweep of g, whatever the model's kernel, as g and its h pin each other."""
        mixture_key, move_key, path_key, split_key, prior_key = jax.random.split(key, 5)
        seen = observe_log_variance(mixture_key, y - signal, bounded(state.log_variance))
        data, filters = self._problem(state.prior, seen), state.prior.filters
        kernels = list(path_kernels(self.prior, len(y), filters).items())
        target, start = path_target(data, self.prior, filters), Position((state.prior,))
        ((prior,), *_), tuning = in_turn(move_key, kernels, target, start, state.tuning)
        levels, shocks, _ = filters.draw_path(path_key, data.replace(variances=prior.variances))
        prior = self.prior.sweep(prior.with_shocks(shocks, split_key), prior_key)
        return AdaptiveState(
            log_variance=self.initial_prior[0] + levels, prior=prior, tuning=tuning
        )

    def simulate(self, key: Array, length: int, *, parallel: bool) -> AdaptiveState:
        prior_key, first_key, path_key = jax.random.split(key, 3)
        prior = _for_steps(self.prior.simulate(prior_key, length, anchor=_ANCHOR), parallel)
        mean, sd = self.initial_prior
        return self._tuned(_go_on(path_key, mean + sd * normal(first_key), prior))

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> AdaptiveState:
        own = {name.removeprefix(_PREFIX): draw[name] for name in draw if name.startswith(_PREFIX)}
        h_key, path_key = jax.random.split(key)
        prior = self.prior.restore(own, horizon)
        prior = prior.replace(h=self.prior.simulate_h(prior, h_key, own["h"][-1]))
        return _go_on(path_key, 2 * jnp.log(draw["sigma"][-1]), prior)

    def record(self, state: AdaptiveState) -> dict[str, Array]:
        own = {_PREFIX + name: value for name, value in self.prior.record(state.prior).items()}
        return super().record(state) | own

    def variables(self, dim: str, scale: Any) -> dict[str, Variable]:
        own = {
            _PREFIX + name: Variable(tuple(dim if d == "time" else _PREFIX + d for d in entry.dims))
            for name, entry in self.prior.variables((), 0.0).items()
        }
        return {"sigma": Variable((dim,), scale=scale)} | own

    def acceptance(self, state: AdaptiveState) -> dict[str, Array]:
        return {_PREFIX + move: own.acceptance for move, own in state.tuning.items()}

    def _tuned(self, state: AdaptiveState) -> AdaptiveState:
        kernels = path_kernels(self.prior, len(state.log_variance), state.prior.filters)
        return state.replace(tuning=first_tunings(kernels.items(), size=1))

    def _problem(self, prior: PriorState, seen: PseudoObservations) -> PathProblem:
        mean, sd = self.initial_prior
        return PathProblem(
            values=seen.values - mean,
            precisions=seen.precisions,
            variances=prior.variances,
            initial_variances=jnp.full(1, sd**2),
            order=1,
        )


def _for_steps(prior: PriorState, parallel: bool) -> PriorState:
    """No step leads to the first time."""
    return prior.replace(active=jnp.arange(len(prior.h)) > 0, filters=Filters(parallel))


def _go_on(key: Array, last: Array, prior: PriorState) -> AdaptiveState:
    steps = jnp.sqrt(prior.variances) * normal(key, prior.h.shape)
    return AdaptiveState(log_variance=last + jnp.cumsum(steps), prior=prior)

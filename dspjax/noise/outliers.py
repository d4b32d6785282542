"""A sparse additive term around another noise: y_t = signal_t + outlier_t + noise_t.

The outlier is 0, or with probability `rate` a normal that multiplies the noise's sd by a factor of
4, 16, 64, and so on, each a third as likely as the one before. That tail is heavier than the
horseshoe's, so even a tall spike is likelier an outlier than two level shifts. Given the factor,
the outlier is integrated out: the signal (the sum of a model's terms) sees only a larger variance,
and the inner noise, that of the ordinary observations, sees the residual divided by the factor.
"""

from collections.abc import Hashable, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from dspjax.checks import check_number, check_part
from dspjax.moves.target import Spikes
from dspjax.noise.base import (
    Coupling,
    Noise,
    NoiseState,
    PseudoObservations,
    log_variance_in,
    rough_log_variance,
    rough_residuals,
)
from dspjax.noise.gaussian import Gaussian
from dspjax.pytree import Number, Pair
from dspjax.random.gamma import log_gamma
from dspjax.random.variates import normal, uniform
from dspjax.variables import Scale, Variable

_FACTORS = 4.0 ** np.arange(11)
"""The possible factors on the noise's sd. The first, which is 1, means that there is no outlier."""
_ODDS = 3.0 ** -np.arange(10)
"""The prior odds of each factor after the first, against the factor 4."""


class OutlierState(NoiseState):
    """The variables of the outliers, and of the noise that they surround."""

    inner: NoiseState
    """The state of the ordinary observations' noise."""
    rate: Array
    """The probability that an observation is an outlier."""
    factors: Array
    """The noise's sd at each time with the outlier, over that without. It is 1 if there is none."""
    outlier: Array
    """The outlier at each time, which is drawn only to be recorded."""

    # A sampler's step reads and sets the inner noise's variance just as it would without outliers.

    @property
    def log_variance(self) -> Array:
        return log_variance_in(self.inner)

    def replace(self, **changes: Array | NoiseState | None) -> Self:
        if "log_variance" in changes:
            changes["inner"] = self.inner.replace(log_variance=changes.pop("log_variance"))
        return super().replace(**changes)


class Outliers(Noise[OutlierState]):
    """Another noise with rare spikes of any size added, which leave the signal alone.

    A fit records the spike at each time as "outlier", and their probability as "outlier_rate".

    Examples:
        >>> noise = dsp.Outliers(noise=dsp.StochasticVolatility(), rate_prior=(1, 100))
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, noise=noise)
    """

    noise: Noise = Gaussian()
    """The noise of the ordinary observations."""
    rate_prior: Pair = (1.0, 50.0)
    """The shapes of a Beta prior on the share of the observations that are outliers."""
    widest: Number = float(_FACTORS[-1])
    """The largest factor by which an outlier may multiply the noise's sd, from 4 up.

    A small one keeps the mean of a forecast's draws stable.
    """

    def __post_init__(self) -> None:
        check_part("noise of Outliers", self.noise, Noise, "Gaussian")
        check_number(self, "rate_prior", above=0, pair=True)
        check_number(self, "widest", above=4, closed=True)
        if not self.noise.standardises:
            raise ValueError(
                f"Outliers adds a real number to y, so it cannot go around the counts of "
                f"{type(self.noise).__name__}. For spiky counts, use NegativeBinomial alone."
            )
        if isinstance(self.noise, Outliers):
            raise ValueError("This noise has outliers already. Use Outliers once.")

    def init(self, y: Array, *, parallel: bool) -> OutlierState:
        # Spikes start as outliers, since a path that has followed one is slow to leave it.
        residuals = rough_residuals(y)
        sizes = jnp.abs(residuals) * jnp.exp(-rough_log_variance(y) / 2)  # in sds
        is_spike = sizes > 3
        outlier = jnp.where(is_spike, residuals, 0)
        factors = 4 ** jnp.ceil(jnp.log(sizes) / np.log(4) + 0.5)  # at least twice the size
        return OutlierState(
            inner=self.noise.init(y - outlier, parallel=parallel),
            rate=jnp.asarray(self.rate_prior[0] / sum(self.rate_prior)),
            factors=jnp.where(is_spike, jnp.minimum(factors, self.widest), 1),
            outlier=outlier,
        )

    def update(
        self, state: OutlierState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> OutlierState:
        """Draw the factors, then the rate and the inner noise given them, and last the outliers."""
        factor_key, rate_key, inner_key, outlier_key = jax.random.split(key, 4)
        state = self._draw_factors(state, y, signal, factor_key)
        count = jnp.sum(state.factors > 1)
        rate = self._draw_rate(rate_key, count, jnp.sum(~jnp.isnan(y)) - count)
        narrowed = (y - signal) / state.factors
        inner = self.noise.update(state.inner, narrowed, jnp.zeros_like(y), inner_key, coupling)
        return self._draw_outliers(state.replace(inner=inner, rate=rate), y, signal, outlier_key)

    def refresh(self, state: OutlierState, y: Array, signal: Array, key: Array) -> OutlierState:
        factor_key, outlier_key = jax.random.split(key)
        state = self._draw_factors(state, y, signal, factor_key)
        return self._draw_outliers(state, y, signal, outlier_key)

    def pseudo_observations(self, state: OutlierState, y: Array) -> PseudoObservations:
        values, precisions = self.noise.pseudo_observations(state.inner, y)
        return PseudoObservations(values, precisions / state.factors**2)

    def log_likelihood(self, state: OutlierState, y: Array, signal: Array) -> Array:
        return logsumexp(self._log_joint(state, y - signal), axis=0)

    def draw(self, state: OutlierState, signal: Array, key: Array) -> Array:
        factor_key, inner_key = jax.random.split(key)
        factors = _choose_factors(factor_key, self._probabilities(state.rate), signal.shape)
        return signal + factors * self.noise.draw(state.inner, jnp.zeros_like(signal), inner_key)

    def simulate(self, key: Array, length: int, *, parallel: bool) -> OutlierState:
        inner_key, rate_key = jax.random.split(key)
        inner = self.noise.simulate(inner_key, length, parallel=parallel)
        return _without_outliers(inner, self._draw_rate(rate_key, 0, 0), length)

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> OutlierState:
        inner = self.noise.forecast(draw, key, horizon)
        return _without_outliers(inner, draw["outlier_rate"], horizon)

    def record(self, state: OutlierState) -> dict[str, Array]:
        own = {"outlier": state.outlier, "outlier_rate": state.rate}
        return self.noise.record(state.inner) | own

    def variables(self, dim: str, scale: Scale) -> dict[str, Variable]:
        own = {"outlier": Variable((dim,), scale=scale), "outlier_rate": Variable()}
        return self.noise.variables(dim, scale) | own

    def adopt(self, state: OutlierState, ratio: Array) -> OutlierState:
        inner = self.noise.adopt(state.inner, ratio)
        return state.replace(inner=inner, outlier=state.outlier * ratio)

    def log_scale(self, state: OutlierState) -> Array:
        return self.noise.log_scale(state.inner)

    def log_variance(self, state: OutlierState) -> Array:
        return self.noise.log_variance(state.inner)

    def check(self, y: np.ndarray, index: Sequence[Hashable]) -> None:
        self.noise.check(y, index)

    def standardised(self, scale: Scale) -> Self:
        return self.replace(noise=self.noise.standardised(scale))

    def spikes(self, state: OutlierState) -> Spikes:
        """Return the factors and their prior, for the moves that integrate the signal out."""
        return Spikes(state.factors, _FACTORS, self._probabilities(state.rate)[:, 0])

    def _draw_factors(
        self, state: OutlierState, y: Array, signal: Array, key: Array
    ) -> OutlierState:
        """Draw the factors, and then the inner noise's auxiliary variables given them."""
        factor_key, inner_key = jax.random.split(key)
        log_joint = self._log_joint(state, y - signal)
        factors = _choose_factors(factor_key, jnp.exp(log_joint - log_joint.max(axis=0)), y.shape)
        factors = jnp.where(jnp.isnan(y), 1, factors)
        narrowed = (y - signal) / factors
        inner = self.noise.refresh(state.inner, narrowed, jnp.zeros_like(y), inner_key)
        return state.replace(factors=factors, inner=inner)

    def _draw_outliers(
        self, state: OutlierState, y: Array, signal: Array, key: Array
    ) -> OutlierState:
        """Draw the outlier's summand of each residual, which is normal given the factor."""
        share = 1 - state.factors**-2  # of the residual's variance
        precisions = self.noise.pseudo_observations(state.inner, y).precisions
        outlier = share * (y - signal) + jnp.sqrt(share / precisions) * normal(key, y.shape)
        return state.replace(outlier=jnp.where(state.factors > 1, outlier, 0))

    def _draw_rate(self, key: Array, outliers: Array | int, others: Array | int) -> Array:
        """Draw the rate from its Beta posterior, given the counts of outliers and of the rest."""
        a, b = self.rate_prior
        first, second = log_gamma(key, jnp.stack([a + outliers, b + others]))
        return jax.nn.sigmoid(first - second)

    def _probabilities(self, rate: Array) -> Array:
        """Return the prior probability of each of the `_FACTORS`, as a column."""
        is_allowed = self.widest >= jnp.asarray(_FACTORS[1:], float)
        odds = jnp.where(is_allowed, jnp.asarray(_ODDS, float), 0)
        return jnp.append(1 - rate, rate * odds / odds.sum())[:, None]

    def _log_joint(self, state: OutlierState, residuals: Array) -> Array:
        """Return log p(factor, y_t), with a row for each factor and a column for each time."""
        fit = jax.vmap(self.noise.log_likelihood, (None, 0, None))
        fits = fit(state.inner, residuals / _FACTORS[:, None], jnp.zeros_like(residuals))
        return fits + jnp.log(self._probabilities(state.rate) / _FACTORS[:, None])


def _choose_factors(key: Array, weights: Array, shape: tuple[int, ...]) -> Array:
    """Draw a factor for each time, with probabilities in proportion to the rows of `weights`."""
    left, chosen = uniform(key, shape) * weights.sum(axis=0), jnp.ones(shape)
    for weight, factor in zip(weights, _FACTORS[1:].tolist(), strict=False):
        left -= weight
        chosen = jnp.where(left > 0, factor, chosen)
    return chosen


def _without_outliers(inner: NoiseState, rate: Array, length: int) -> OutlierState:
    """Return a state with no outliers yet, since `Outliers.draw` draws its own."""
    return OutlierState(inner=inner, rate=rate, factors=jnp.ones(length), outlier=jnp.zeros(length))

"""A sparse additive term around another noise: y_t = signal_t + outlier_t + noise_t.

The outlier is 0, or with probability `rate` a normal that widens the noise's sd by 4, 16,
64, and so on, each a third as likely as the one before. That tail is heavier than the horseshoe's,
so even a tall spike is likelier an outlier than two changes. Given the factor, the outlier is
integrated out: the path sees only a larger variance, and the inner noise a smaller residual.
"""

from typing import Any, Self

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
    rough_log_variance,
    rough_residuals,
)
from dspjax.noise.gaussian import Gaussian
from dspjax.noise.variates import log_gamma
from dspjax.pytree import Frozen, Number, Pair
from dspjax.random.variates import normal, uniform
from dspjax.variables import Variable

_FACTORS = 4.0 ** np.arange(11)
_SHARES = 3.0 ** -np.arange(10)


class OutlierState(Frozen):
    inner: NoiseState
    rate: Array
    factors: Array
    """The noise's standard deviation with the outlier over that without; 1 where there is none."""
    outlier: Array

    @property
    def log_variance(self) -> Array:
        return self.inner.log_variance

    def replace(self, **changes: Any) -> Self:
        """The collapsed moves set `log_variance`, which belongs to the inner noise."""
        if "log_variance" in changes:
            changes["inner"] = self.inner.replace(log_variance=changes.pop("log_variance"))
        return super().replace(**changes)


class Outliers(Noise):
    """Rare spikes of any size, which are recorded as "outlier" and leave the signal alone.

    Examples:
        >>> noise = dsp.Outliers(noise=dsp.StochasticVolatility(), rate_prior=(1, 100))
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, noise=noise)
    """

    noise: Noise = Gaussian()
    """The noise of the ordinary observations."""
    rate_prior: Pair = (1.0, 50.0)
    """The shapes of a Beta prior on the share of the observations that are outliers."""
    widest: Number = float(_FACTORS[-1])
    """The largest factor of the noise's sd, from 4 up. A small one tames a forecast's mean."""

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
        """Spikes start as outliers: a path that has once taken one is slow to let it go."""
        residuals = rough_residuals(y)
        sizes = jnp.abs(residuals) * jnp.exp(-rough_log_variance(y) / 2)
        outlier = jnp.where(sizes > 3, residuals, 0)
        return OutlierState(
            inner=self.noise.init(y - outlier, parallel=parallel),
            rate=jnp.asarray(self.rate_prior[0] / sum(self.rate_prior)),
            factors=jnp.where(
                sizes > 3,
                jnp.minimum(4 ** jnp.ceil(jnp.log(sizes) / np.log(4) + 0.5), self.widest),
                1,
            ),
            outlier=outlier,
        )

    def update(
        self, state: OutlierState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> OutlierState:
        """The factors, then the rate and the inner noise given them, and last the outliers."""
        factor_key, rate_key, inner_key, outlier_key = jax.random.split(key, 4)
        state = self.draw_factors(state, y, signal, factor_key)
        count = jnp.sum(state.factors > 1)
        rate = self._draw_rate(rate_key, count, jnp.sum(~jnp.isnan(y)) - count)
        narrowed = (y - signal) / state.factors
        inner = self.noise.update(state.inner, narrowed, jnp.zeros_like(y), inner_key, coupling)
        return self.draw_outliers(state.replace(inner=inner, rate=rate), y, signal, outlier_key)

    def refresh(self, state: OutlierState, y: Array, signal: Array, key: Array) -> OutlierState:
        factor_key, outlier_key = jax.random.split(key)
        state = self.draw_factors(state, y, signal, factor_key)
        return self.draw_outliers(state, y, signal, outlier_key)

    def draw_factors(
        self, state: OutlierState, y: Array, signal: Array, key: Array
    ) -> OutlierState:
        """With the inner noise's auxiliary variables integrated out, which are then drawn anew."""
        factor_key, inner_key = jax.random.split(key)
        heights = self._log_joint(state, y - signal)
        factors = _choose(factor_key, jnp.exp(heights - heights.max(axis=0)), y.shape)
        factors = jnp.where(jnp.isnan(y), 1, factors)
        narrowed = (y - signal) / factors
        inner = self.noise.refresh(state.inner, narrowed, jnp.zeros_like(y), inner_key)
        return state.replace(factors=factors, inner=inner)

    def draw_outliers(
        self, state: OutlierState, y: Array, signal: Array, key: Array
    ) -> OutlierState:
        """The outlier's part of each residual. Nothing is conditioned on it."""
        share = 1 - state.factors**-2
        precisions = self.noise.pseudo_observations(state.inner, y).precisions
        outlier = share * (y - signal) + jnp.sqrt(share / precisions) * normal(key, y.shape)
        return state.replace(outlier=jnp.where(state.factors > 1, outlier, 0))

    def pseudo_observations(self, state: OutlierState, y: Array) -> PseudoObservations:
        values, precisions = self.noise.pseudo_observations(state.inner, y)
        return PseudoObservations(values, precisions / state.factors**2)

    def log_likelihood(self, state: OutlierState, y: Array, signal: Array) -> Array:
        return logsumexp(self._log_joint(state, y - signal), axis=0)

    def draw(self, state: OutlierState, signal: Array, key: Array) -> Array:
        factor_key, inner_key = jax.random.split(key)
        factors = _choose(factor_key, self._probabilities(state.rate), signal.shape)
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

    def variables(self, dim: str, scale: Any) -> dict[str, Variable]:
        own = {"outlier": Variable((dim,), scale=scale), "outlier_rate": Variable()}
        return self.noise.variables(dim, scale) | own

    def spikes(self, state: OutlierState) -> Spikes:
        return Spikes(state.factors, _FACTORS, self._probabilities(state.rate)[:, 0])

    def adopt(self, state: OutlierState, ratio: Array) -> OutlierState:
        inner = self.noise.adopt(state.inner, ratio)
        return state.replace(inner=inner, outlier=state.outlier * ratio)

    # The rest is the inner noise's.

    @property
    def collapses(self) -> bool:
        return self.noise.collapses

    def log_prior(self, state: OutlierState) -> Array:
        return self.noise.log_prior(state.inner)

    def log_scale(self, state: OutlierState) -> Array:
        return self.noise.log_scale(state.inner)

    def log_variance(self, state: OutlierState) -> Array:
        return self.noise.log_variance(state.inner)

    def check(self, y: Any, index: Any) -> None:
        self.noise.check(y, index)

    def check_proper(self) -> None:
        self.noise.check_proper()

    def standardised(self, scale: Any) -> Self:
        return self.replace(noise=self.noise.standardised(scale))

    def with_typical_step(self, step: Any) -> Self:
        return self.replace(noise=self.noise.with_typical_step(step))

    def acceptance(self, state: OutlierState) -> dict[str, Array]:
        return self.noise.acceptance(state.inner)

    def _probabilities(self, rate: Array) -> Array:
        """Of each factor, as a column."""
        shares = jnp.where(
            self.widest >= jnp.asarray(_FACTORS[1:], float), jnp.asarray(_SHARES, float), 0
        )
        return jnp.append(1 - rate, rate * shares / shares.sum())[:, None]

    def _log_joint(self, state: OutlierState, residuals: Array) -> Array:
        """log p(factor, y_t), with a row for each factor."""
        fit = jax.vmap(self.noise.log_likelihood, (None, 0, None))
        fits = fit(state.inner, residuals / _FACTORS[:, None], jnp.zeros_like(residuals))
        return fits + jnp.log(self._probabilities(state.rate) / _FACTORS[:, None])

    def _draw_rate(self, key: Array, outliers: Any, others: Any) -> Array:
        a, b = self.rate_prior
        first, second = log_gamma(key, jnp.stack([a + outliers, b + others]))
        return jax.nn.sigmoid(first - second)


def _choose(key: Array, weights: Array, shape: tuple[int, ...]) -> Array:
    """A factor for each time, in proportion to the rows of `weights`."""
    left, chosen = uniform(key, shape) * weights.sum(axis=0), jnp.ones(shape)
    for weight, factor in zip(weights, _FACTORS[1:].tolist(), strict=False):
        left -= weight
        chosen = jnp.where(left > 0, factor, chosen)
    return chosen


def _without_outliers(inner: NoiseState, rate: Array, length: int) -> OutlierState:
    """`draw` adds its own."""
    return OutlierState(inner=inner, rate=rate, factors=jnp.ones(length), outlier=jnp.zeros(length))

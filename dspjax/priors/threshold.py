"""A dynamic horseshoe whose persistence drops after a large innovation, so a change stands alone.

    h_t = mu + phi (1 - drop s_t) (h_(t-1) - mu) + eta_t
    P(s_t = 1) = logistic(h_(t-1) - mu - threshold)

Wu, Schafer and Matteson (2024) switch on log(omega_(t-1)^2) itself, and omega then has no normal
conditional. Switching on h keeps every draw exact. Given s_t and a Polya-Gamma precision zeta_t,
the switch is one more normal reading of h_(t-1).
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betaln
from jax.typing import ArrayLike

from dspjax.checks import check_number
from dspjax.compilation import one_kernel
from dspjax.elementary import log, softplus
from dspjax.priors.base import PriorState
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.pytree import Pair
from dspjax.random.log_chi_square import component_moments
from dspjax.random.polya_gamma import polya_gamma
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal, uniform
from dspjax.variables import Variable


class ThresholdShrinkage(DynamicHorseshoe):
    """For change points. It records `threshold` and `drop` beside phi and mu.

    Examples:
        >>> prior = dsp.ThresholdShrinkage(drop_prior=(2, 1))
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, prior=prior)
    """

    threshold_prior: Pair = (6.0, 3.0)
    """The mean and standard deviation of a normal prior on the h - mu at which phi drops."""
    drop_prior: Pair = (5.0, 1.0)
    """The shapes of a Beta prior on the share of phi that is lost."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "threshold_prior", pair=True)
        check_number(self, "drop_prior", above=0, pair=True)
        if isinstance(self.threshold_prior[1], float) and self.threshold_prior[1] <= 0:
            raise ValueError(
                f"threshold_prior is (mean, sd) with sd > 0, not {self.threshold_prior}."
            )

    @property
    def updates(self) -> tuple[str, ...]:
        precisions, *rest = (name for name in super().updates if name != "draw_effects")
        return precisions, "draw_effects", *rest

    def start(self, h: Array, *, anchor: ArrayLike) -> PriorState:
        state, (a, b) = super().start(h, anchor=anchor), self.drop_prior
        return state.with_own(
            threshold=jnp.full(h.shape[1:], self.threshold_prior[0], float),
            drop=jnp.full(h.shape[1:], a / (a + b), float),
            switches=jnp.zeros(h.shape, bool),
            zeta=jnp.full(h.shape, 0.1),
        )

    def log_transition(self, state: PriorState, previous: Array, current: Array) -> Array:
        calm, switched = self._log_branches(state, previous, current)
        return calm + softplus(switched - calm) - softplus(self._log_odds(state, previous))

    # The Gibbs steps. The first switch has no effect, since h starts at mu, and is left out.

    def draw_precisions(self, state: PriorState, key: Array) -> PriorState:
        """One block given h: the threshold, then the switches, then xi and zeta."""
        switch_key, precision_key = jax.random.split(key)
        state = self.draw_switches(state, switch_key)
        eta = self.innovations(self._switched(state), state.previous, state.h)
        tilts = jnp.stack([eta, self._log_odds(state, state.previous)])
        xi, zeta = polya_gamma(precision_key, tilts)
        return state.with_own(xi=xi, zeta=zeta)

    @one_kernel
    def draw_switches(self, state: PriorState, key: Array) -> PriorState:
        """The threshold with the switches integrated out, and then they."""
        threshold_key, switch_key = jax.random.split(key)
        calm, switched = self._log_branches(state, state.previous, state.h)
        excess, (mean, sd) = state.previous - state.mu, self.threshold_prior
        evidence = switched - calm + state.own["threshold"]

        def log_density(threshold: Array) -> Array:
            fit = softplus(evidence - threshold) - softplus(excess - threshold)
            return jnp.sum(fit, axis=0) - ((threshold - mean) / sd) ** 2 / 2

        threshold = slice_step(threshold_key, log_density, state.own["threshold"], width=4 * sd)
        switches = uniform(switch_key, excess.shape) < jax.nn.sigmoid(evidence - threshold)
        return state.with_own(threshold=threshold, switches=switches)

    def draw_effects(self, state: PriorState, key: Array) -> PriorState:
        """drop given h, xi and the switches, where its likelihood is normal; then any effects."""
        drop_key, effect_key = jax.random.split(key)
        loading = -state.phi * state.own["switches"] * (state.previous - state.mu)
        drop = self._draw_slope(state, drop_key, loading, state.own["drop"], self._log_drop_kernel)
        state = state.with_own(drop=drop)
        return state if self.covariates is None else super().draw_effects(state, effect_key)

    def draw_phi(self, state: PriorState, key: Array) -> PriorState:
        loading = _kept(state) * (state.previous - state.mu)
        phi = self._draw_slope(state, key, loading, state.phi, self._log_phi_kernel)
        return state.replace(phi=phi)

    @one_kernel
    def draw_mu(self, state: PriorState, key: Array) -> PriorState:
        """mu with mu + threshold held still, so that the switches have no say in it."""
        loading = jnp.concatenate([jnp.ones_like(state.h[:1]), 1 - self._switched(state).phi[1:]])
        (centre, sd), threshold = self.threshold_prior, state.own["threshold"]
        weights = state.own["xi"] * loading
        precision = jnp.sum(weights * loading, axis=0) + 1 / sd**2
        pull = (
            jnp.sum(weights * self.normal_residuals(state), axis=0) + (threshold - centre) / sd**2
        )
        mean = state.mu + pull / precision
        new = self.draw_mu_given(state, key, lambda mu: -precision * (mu - mean) ** 2 / 2)
        return new.with_own(threshold=threshold + state.mu - new.mu)

    def draw_h(self, state: PriorState, key: Array) -> PriorState:
        """All of h at once: solve its tridiagonal precision against a perturbed linear term."""
        means, precisions = component_moments(state.own["indicators"])
        precisions = jnp.where(state.active, precisions, 0)
        values = jnp.where(state.active, state.log_squares - means - state.mu, 0)
        xi, zeta, phi = state.own["xi"], state.own["zeta"], self._switched(state).phi
        weights, noise = precisions + _next(zeta), normal(key, (2, *xi.shape))
        pull = precisions * values + jnp.sqrt(weights) * noise[0]
        pull += _next(state.own["switches"] - 0.5 + zeta * state.own["threshold"])
        push = xi * self.conditional_drift(state) + jnp.sqrt(xi) * noise[1]
        lower = (-phi * xi).at[0].set(0)
        bands = lower.T, (weights + xi + _next(phi**2 * xi)).T, _next(lower).T
        linear = pull + push - _next(phi * push)
        solved = lax.linalg.tridiagonal_solve(*bands, linear.T[..., None])
        return state.replace(h=state.mu + solved[..., 0].T)

    def normal_residuals(self, state: PriorState) -> Array:
        return super().normal_residuals(self._switched(state))

    # The prior, and the draws.

    def simulate_parameters(self, state: PriorState, key: Array) -> PriorState:
        rest_key, threshold_key, drop_key = jax.random.split(key, 3)
        (mean, sd), (a, b), shape = self.threshold_prior, self.drop_prior, state.mu.shape
        state = super().simulate_parameters(state, rest_key)
        threshold = mean + sd * normal(threshold_key, shape)
        return state.with_own(threshold=threshold, drop=jax.random.beta(drop_key, a, b, shape))

    def simulate_h(self, state: PriorState, key: Array, last: Array) -> Array:
        def forward(previous: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
            push, bar = point
            kept = 1 - state.own["drop"] * (self._log_odds(state, previous) > bar)
            current = state.mu + state.phi * kept * (previous - state.mu) + push
            return current, current

        eta_key, switch_key = jax.random.split(key)
        eta = self._simulate_eta(eta_key, state.h.shape)
        pushes = eta if state.drift is None else eta + state.drift
        return lax.scan(forward, last, (pushes, jax.random.logistic(switch_key, eta.shape)))[1]

    def log_hyperprior(self, state: PriorState) -> Array:
        threshold = jax.scipy.stats.norm.logpdf(state.own["threshold"], *self.threshold_prior)
        drop = self._log_drop_kernel(state.own["drop"]) - betaln(*self.drop_prior)
        return super().log_hyperprior(state) + jnp.sum(threshold + drop)

    def record(self, state: PriorState) -> dict[str, Array]:
        return super().record(state) | {name: state.own[name] for name in ("threshold", "drop")}

    def restore(self, draw: dict[str, Array], horizon: int) -> PriorState:
        state = super().restore(draw, horizon)
        return state.with_own(threshold=draw["threshold"], drop=draw["drop"])

    def variables(self, series: tuple[str, ...], log_unit: Any) -> dict[str, Variable]:
        own = {"threshold": Variable(series), "drop": Variable(series)}
        return super().variables(series, log_unit) | own

    def _switched(self, state: PriorState) -> Any:
        """The state with a phi for each time."""
        return state.replace(phi=state.phi * _kept(state))

    def _log_odds(self, state: PriorState, previous: Array) -> Array:
        return previous - state.mu - state.own["threshold"]

    def _log_branches(self, state: PriorState, previous: Array, current: Array) -> tuple:
        """log p(s_t, h_t | h_(t-1)) - log p(s_t = 0 | h_(t-1)), for s_t = 0 and 1."""
        dropped = state.replace(phi=state.phi * (1 - state.own["drop"]))
        calm = super().log_transition(state, previous, current)
        switched = super().log_transition(dropped, previous, current)
        return calm, switched + self._log_odds(state, previous)

    def _draw_slope(
        self, state: PriorState, key: Array, loading: Array, value: Any, log_prior: Any
    ) -> Array:
        """A parameter that adds `loading` times itself to the mean of h_t."""
        weights = state.own["xi"] * loading
        precision = jnp.sum(weights * loading, axis=0)
        pull = jnp.sum(weights * self.normal_residuals(state), axis=0)

        def log_density(new: Array) -> Array:
            return (new - value) * (pull - precision * (new - value) / 2) + log_prior(new)

        return slice_step(key, log_density, value, width=2.0)

    def _log_drop_kernel(self, drop: Array) -> Array:
        a, b = self.drop_prior
        inside = (a - 1) * log(drop) + (b - 1) * log(1 - drop)
        return jnp.where((drop > 0) & (drop < 1), inside, -jnp.inf)


def _kept(state: PriorState) -> Array:
    return 1 - state.own["drop"] * state.own["switches"]


def _next(values: Array) -> Array:
    """Each time's successor, and 0 after the last."""
    return jnp.concatenate([values[1:], jnp.zeros_like(values[:1])])

"""A dynamic horseshoe whose persistence drops after a large innovation, so a change stands alone.

    h_t = mu + phi (1 - drop s_t) (h_(t-1) - mu) + eta_t
    P(s_t = 1) = logistic(h_(t-1) - mu - threshold)

Here h_t is the log variance of the innovation omega_t, mu is its level, and eta_t ~ Z(1/2, 1/2) is
normal given a Polya-Gamma precision xi_t.

Wu, Schafer and Matteson (2024) let the switch s_t depend on log(omega_(t-1)^2) itself, and omega
then has no normal conditional. Letting s_t depend on h keeps every draw exact. Given s_t and its
Polya-Gamma precision zeta_t, the switch is one more normal observation of h_(t-1).
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from dspjax.checks import check_normal_prior, check_number
from dspjax.compilation import one_kernel
from dspjax.elementary import softplus
from dspjax.priors.base import PriorState
from dspjax.priors.dynamic import DynamicHorseshoe, log_beta_kernel
from dspjax.priors.z_process import at_next_time, observed_deviations
from dspjax.pytree import Pair
from dspjax.random.distributions import log_beta_function
from dspjax.random.polya_gamma_exact import polya_gamma_exact
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal, uniform
from dspjax.variables import Scale, Variable


class ThresholdShrinkage(DynamicHorseshoe):
    """A dynamic horseshoe for change points, under which a large innovation tends to stand alone.

    Once the log variance h exceeds its level mu by `threshold`, its persistence phi is likely to
    lose the share `drop` of its value for the next time. `threshold` and `drop` are learned, and
    recorded beside phi and mu.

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
        check_normal_prior(self, "threshold_prior")
        check_number(self, "drop_prior", above=0, pair=True)

    @property
    def updates(self) -> tuple[str, ...]:
        # `draw_effects` updates `drop` too, so it runs even without covariates.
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

    # The Gibbs steps. The first time's switch has no effect on h, which starts at mu.

    def draw_precisions(self, state: PriorState, key: Array) -> PriorState:
        """Draw the threshold, the switches, and then the precisions xi and zeta, all given h."""
        switch_key, precision_key = jax.random.split(key)
        state = self._draw_switches(state, switch_key)
        eta = self.innovations(_with_phi_by_time(state), state.previous, state.h)
        tilts = jnp.stack([eta, _switch_log_odds(state, state.previous)])
        xi, zeta = polya_gamma_exact(precision_key, tilts)
        return state.with_own(xi=xi, zeta=zeta)

    def draw_effects(self, state: PriorState, key: Array) -> PriorState:
        """Update `drop`, and then any covariates' effects, given h, xi and the switches."""
        drop_key, effect_key = jax.random.split(key)
        regressor = -state.persistence * state.own["switches"] * (state.previous - state.mu)
        drop = self._draw_coefficient(
            state, drop_key, regressor, state.own["drop"], self._log_drop_kernel
        )
        state = state.with_own(drop=drop)
        return state if self.covariates is None else super().draw_effects(state, effect_key)

    def draw_phi(self, state: PriorState, key: Array) -> PriorState:
        """Update phi given h, xi and the switches."""
        regressor = _share_of_phi_kept(state) * (state.previous - state.mu)
        phi = self._draw_coefficient(state, key, regressor, state.persistence, self._log_phi_kernel)
        return state.replace(phi=phi)

    @one_kernel
    def draw_mu(self, state: PriorState, key: Array) -> PriorState:
        """Update mu with mu + threshold held fixed, so that the switches' odds do not change."""
        phi = _with_phi_by_time(state).persistence
        regressor = jnp.concatenate([jnp.ones_like(state.h[:1]), 1 - phi[1:]])
        precision, score = self._likelihood(state, regressor)
        # The threshold moves against mu, so its normal prior counts as one more observation.
        (centre, sd), threshold = self.threshold_prior, state.own["threshold"]
        precision += 1 / sd**2
        mean = state.mu + (score + (threshold - centre) / sd**2) / precision
        new = self.draw_mu_given(state, key, lambda mu: -precision * (mu - mean) ** 2 / 2)
        return new.with_own(threshold=threshold + state.mu - new.mu)

    def draw_h(self, state: PriorState, key: Array) -> PriorState:
        """Draw all of h at once, by a tridiagonal solve whose right side is randomly perturbed."""
        values, precisions = observed_deviations(state)
        xi, zeta, phi = state.own["xi"], state.own["zeta"], _with_phi_by_time(state).persistence
        weights, noise = precisions + at_next_time(zeta), normal(key, (2, *xi.shape))
        # Each h_t is observed through its own shock, and through the next time's switch.
        from_data = precisions * values + jnp.sqrt(weights) * noise[0]
        from_data += at_next_time(state.own["switches"] - 0.5 + zeta * state.own["threshold"])
        from_prior = xi * self._drift_given_xi(state) + jnp.sqrt(xi) * noise[1]
        right_side = from_data + from_prior - at_next_time(phi * from_prior)
        lower = (-phi * xi).at[0].set(0)
        bands = lower.T, (weights + xi + at_next_time(phi**2 * xi)).T, at_next_time(lower).T
        solved = lax.linalg.tridiagonal_solve(*bands, right_side.T[..., None])
        return state.replace(h=state.mu + solved[..., 0].T)

    # The prior, with the switches integrated out.

    def log_transition(self, state: PriorState, previous: Array, current: Array) -> Array:
        off, on = self._log_branches(state, previous, current)
        return off + softplus(on - off) - softplus(_switch_log_odds(state, previous))

    def simulate_parameters(self, state: PriorState, key: Array) -> PriorState:
        rest_key, threshold_key, drop_key = jax.random.split(key, 3)
        (mean, sd), (a, b), shape = self.threshold_prior, self.drop_prior, state.mu.shape
        state = super().simulate_parameters(state, rest_key)
        threshold = mean + sd * normal(threshold_key, shape)
        return state.with_own(threshold=threshold, drop=jax.random.beta(drop_key, a, b, shape))

    def simulate_h(self, state: PriorState, key: Array, last: Array) -> Array:
        def forward(previous: Array, noise: tuple[Array, Array]) -> tuple[Array, Array]:
            push, logistic = noise
            kept = 1 - state.own["drop"] * (_switch_log_odds(state, previous) > logistic)
            current = state.mu + state.persistence * kept * (previous - state.mu) + push
            return current, current

        eta_key, switch_key = jax.random.split(key)
        eta = self._simulate_eta(eta_key, state.h.shape)
        pushes = eta if state.drift is None else eta + state.drift
        return lax.scan(forward, last, (pushes, jax.random.logistic(switch_key, eta.shape)))[1]

    def log_hyperprior(self, state: PriorState) -> Array:
        threshold = jax.scipy.stats.norm.logpdf(state.own["threshold"], *self.threshold_prior)
        drop = self._log_drop_kernel(state.own["drop"]) - log_beta_function(*self.drop_prior)
        return super().log_hyperprior(state) + jnp.sum(threshold + drop)

    # What a fit records of each draw.

    def record(self, state: PriorState) -> dict[str, Array]:
        return super().record(state) | {name: state.own[name] for name in ("threshold", "drop")}

    def restore(self, draw: dict[str, Array], horizon: int) -> PriorState:
        state = super().restore(draw, horizon)
        return state.with_own(threshold=draw["threshold"], drop=draw["drop"])

    def variables(self, series: tuple[str, ...], log_unit: Scale) -> dict[str, Variable]:
        own = {"threshold": Variable(series), "drop": Variable(series)}
        return super().variables(series, log_unit) | own

    # Helpers.

    @one_kernel
    def _draw_switches(self, state: PriorState, key: Array) -> PriorState:
        """Update the threshold with the switches integrated out, and then draw them given it."""
        threshold_key, switch_key = jax.random.split(key)
        off, on = self._log_branches(state, state.previous, state.h)
        # At a threshold of 0, these would be each switch's prior and posterior log odds.
        prior_odds = state.previous - state.mu
        posterior_odds = on - off + state.own["threshold"]
        mean, sd = self.threshold_prior

        def log_density(threshold: Array) -> Array:
            fit = softplus(posterior_odds - threshold) - softplus(prior_odds - threshold)
            return jnp.sum(fit, axis=0) - ((threshold - mean) / sd) ** 2 / 2

        threshold = slice_step(threshold_key, log_density, state.own["threshold"], width=4 * sd)
        switches = uniform(switch_key, state.h.shape) < jax.nn.sigmoid(posterior_odds - threshold)
        return state.with_own(threshold=threshold, switches=switches)

    def _log_branches(
        self, state: PriorState, previous: Array, current: Array
    ) -> tuple[Array, Array]:
        """Return log p(s_t, h_t | h_(t-1)) - log p(s_t = 0 | h_(t-1)), for s_t = 0 and for 1."""
        dropped = state.replace(phi=state.persistence * (1 - state.own["drop"]))
        off = super().log_transition(state, previous, current)
        on = super().log_transition(dropped, previous, current)
        return off, on + _switch_log_odds(state, previous)

    def _residuals(self, state: PriorState) -> Array:
        return super()._residuals(_with_phi_by_time(state))

    def _log_drop_kernel(self, drop: Array) -> Array:
        return log_beta_kernel(drop, self.drop_prior)


def _switch_log_odds(state: PriorState, previous: Array) -> Array:
    return previous - state.mu - state.own["threshold"]


def _share_of_phi_kept(state: PriorState) -> Array:
    return 1 - state.own["drop"] * state.own["switches"]


def _with_phi_by_time(state: PriorState) -> PriorState:
    """Return the state with a phi for each time, which has dropped wherever the switch is on."""
    return state.replace(phi=state.persistence * _share_of_phi_kept(state))

"""The dynamic shrinkage process: h persists, so large innovations come in clusters."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from dspjax.checks import check_number
from dspjax.compilation import one_kernel
from dspjax.elementary import log
from dspjax.priors.base import PriorState
from dspjax.priors.z_process import ZProcess
from dspjax.pytree import Number, Pair, along_time
from dspjax.random.polya_gamma import polya_gamma
from dspjax.random.polya_gamma_general import polya_gamma_general
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal
from dspjax.variables import Variable


class DynamicHorseshoe(ZProcess):
    """h_t = mu + phi (h_(t-1) - mu) + z_t . effect + eta_t, with eta_t ~ Z(1/2, 1/2).

    Examples:
        >>> prior = dsp.DynamicHorseshoe(phi=0.5, bound=10)
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, prior=prior)
    """

    phi: Number | None = None
    """The persistence of h. A value in (-1, 1) holds it fixed, and None learns it."""
    phi_prior: Pair = (10.0, 2.0)
    """(phi + 1) / 2 is Beta with these shapes."""
    covariates: Any = along_time(fill=0.0, default=None)
    """z, of shape (T,) or (T, k). A positive effect makes a change likelier where z is large."""
    effect_prior: Pair = (0.0, 5.0)
    """The mean and standard deviation of each effect's normal prior."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "phi", above=-1, below=1, optional=True)
        check_number(self, "phi_prior", above=0, pair=True)
        check_number(self, "effect_prior", pair=True)
        if isinstance(self.effect_prior[1], float) and self.effect_prior[1] <= 0:
            raise ValueError(f"effect_prior is (mean, sd) with sd > 0, not {self.effect_prior}.")

    @property
    def updates(self) -> tuple[str, ...]:
        precisions, *rest = super().updates
        phi = ("draw_phi",) if self.phi is None else ()
        effects = () if self.covariates is None else ("draw_effects",)
        return precisions, *phi, *effects, *rest

    def start(self, h: Array, *, anchor: ArrayLike) -> PriorState:
        phi = jnp.full(h.shape[1:], 0.7 if self.phi is None else self.phi, float)
        state = super().start(h, anchor=anchor).replace(phi=phi)
        if self.covariates is None:
            return state
        if len(self.covariates) != len(h):
            raise ValueError(
                f"covariates has {len(self.covariates)} rows, and there are {len(h)} innovations. "
                "Give it one row for each."
            )
        return self._with_effects(state, jnp.zeros((self._z.shape[1], *h.shape[1:])))

    def adopt(self, state: PriorState, shift: Array) -> PriorState:
        state = super().adopt(state, shift)
        if self.phi is not None:
            state = state.replace(phi=jnp.zeros_like(state.phi) + self.phi)
        return state if self.covariates is None else self._with_effects(state, state.own["effect"])

    @one_kernel
    def draw_phi(self, state: PriorState, key: Array) -> PriorState:
        """phi given h and xi, where its likelihood is normal."""
        lagged = state.previous - state.mu
        weights = state.own["xi"] * lagged
        precision = jnp.sum(weights * lagged, axis=0)
        pull = jnp.sum(weights * self.normal_residuals(state), axis=0)

        def log_density(phi: Array) -> Array:
            change = phi - state.phi
            return change * (pull - precision * change / 2) + self._log_phi_kernel(phi)

        return state.replace(phi=slice_step(key, log_density, state.phi, width=2.0))

    @jax.default_matmul_precision("highest")  # A GPU would round float32 factors to 10 bits.
    def draw_effects(self, state: PriorState, key: Array) -> PriorState:
        """The covariates' effects given h and xi: a weighted regression for each series."""
        z, (mean, sd) = self._z, self.effect_prior

        def regress(xi: Array, target: Array, noise: Array) -> Array:
            root = jnp.linalg.cholesky(z.T * xi @ z + jnp.eye(z.shape[1]) / sd**2)
            pull = z.T @ (xi * target) + mean / sd**2 + root @ noise
            return jax.scipy.linalg.cho_solve((root, True), pull)

        draw = jax.vmap(regress, -1, -1) if state.h.ndim > 1 else regress
        noise = normal(key, state.own["effect"].shape)
        target = self.normal_residuals(state) + state.drift
        return self._with_effects(state, draw(state.own["xi"], target, noise))

    def simulate_parameters(self, state: PriorState, key: Array) -> PriorState:
        phi_key, effect_key = jax.random.split(key)
        if self.phi is None:
            a, b = self.phi_prior
            state = state.replace(phi=2 * jax.random.beta(phi_key, a, b, state.mu.shape) - 1)
        if self.covariates is not None:
            mean, sd = self.effect_prior
            effects = mean + sd * normal(effect_key, state.own["effect"].shape)
            state = self._with_effects(state, effects)
        return state

    def log_hyperprior(self, state: PriorState) -> Array:
        total = super().log_hyperprior(state)
        if self.phi is None:
            a, b = self.phi_prior
            total += jnp.sum(self._log_phi_kernel(state.phi) - _log_beta(a, b) - jnp.log(2))
        if self.covariates is not None:
            total += jnp.sum(jax.scipy.stats.norm.logpdf(state.own["effect"], *self.effect_prior))
        return total

    def record(self, state: PriorState) -> dict[str, Array]:
        effects = {} if self.covariates is None else {"effect": state.own["effect"]}
        return super().record(state) | {"phi": state.phi} | effects

    def restore(self, draw: dict[str, Array], horizon: int) -> PriorState:
        state = super().restore(draw, horizon).replace(phi=draw["phi"])
        return state if self.covariates is None else self._with_effects(state, draw["effect"])

    def variables(self, series: tuple[str, ...], log_unit: Any) -> dict[str, Variable]:
        own = {"phi": Variable(series), "effect": Variable(("covariate", *series))}
        return super().variables(series, log_unit) | own

    @property
    def _z(self) -> Array:
        return jnp.asarray(self.covariates, float).reshape(len(self.covariates), -1)

    def _with_effects(self, state: PriorState, effects: Array) -> PriorState:
        return state.with_own(effect=effects).replace(
            drift=jnp.matmul(self._z, effects, precision="highest")
        )

    def _log_phi_kernel(self, phi: Array) -> Array:
        a, b = self.phi_prior
        inside = (a - 1) * log((1 + phi) / 2) + (b - 1) * log((1 - phi) / 2)
        return jnp.where(jnp.abs(phi) < 1, inside, -jnp.inf)


class DynamicShrinkage(DynamicHorseshoe):
    """The dynamic horseshoe with eta_t ~ Z(alpha, beta).

    (1/2, 1/2) is the horseshoe, (1/2, 1) Strawderman-Berger, (1, b) normal-exponential-gamma, and
    two small equal shapes come near to Jeffreys' prior.

    Examples:
        >>> prior = dsp.DynamicShrinkage(0.5, 1.0)
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, prior=prior)
    """

    alpha: Number = dataclasses.field(default=0.5, kw_only=False)
    """The first shape of eta's Z distribution. A small one shrinks harder."""
    beta: Number = dataclasses.field(default=0.5, kw_only=False)
    """The second shape. A small one jumps more."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "alpha", above=0)
        check_number(self, "beta", above=0)

    @property
    def shapes(self) -> tuple[Any, Any]:
        return self.alpha, self.beta

    @property
    def log_normaliser(self) -> Any:
        return _log_beta(self.alpha, self.beta)

    def draw_xi(self, key: Array, eta: Array) -> Array:
        shape = jnp.asarray(self.alpha + self.beta, float)
        return lax.cond(
            shape == 1, lambda: polya_gamma(key, eta), lambda: polya_gamma_general(key, shape, eta)
        )


def _log_beta(a: Any, b: Any) -> Array:
    """JAX's own `betaln` is accurate to six digits only."""
    return gammaln(a) + gammaln(b) - gammaln(a + b)

"""The dynamic shrinkage process (Kowal, Matteson and Ruppert, 2019).

The log variance h of the innovations is an autoregression, so large innovations come in clusters.
Its level is mu and its errors are eta_t ~ Z(alpha, beta), which are normal given Polya-Gamma
precisions xi_t. This file adds its coefficient phi, its covariates and the shapes alpha and beta to
the Gibbs steps of `z_process.py`.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy.typing as npt
from jax import Array, lax
from jax.typing import ArrayLike

from dspjax.checks import check_normal_prior, check_number
from dspjax.compilation import one_kernel
from dspjax.elementary import log
from dspjax.priors.base import PriorState
from dspjax.priors.z_process import ZProcess
from dspjax.pytree import Number, Pair, along_time
from dspjax.random.distributions import log_beta_function
from dspjax.random.polya_gamma_exact import polya_gamma_exact
from dspjax.random.polya_gamma_general import polya_gamma_general
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal
from dspjax.variables import Scale, Variable

STARTING_PHI = 0.7


class DynamicHorseshoe(ZProcess):
    """The dynamic horseshoe: most innovations are tiny, and large ones come in clusters.

    Each innovation is N(0, exp(h_t)), where h_t = mu + phi (h_(t-1) - mu) + z_t . effect + eta_t.
    The eta_t are independent Z(1/2, 1/2), which is the log of a squared Cauchy. z holds any
    covariates, and exp(mu / 2) is the global scale.

    Examples:
        >>> prior = dsp.DynamicHorseshoe(phi=0.5, bound=10)
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, prior=prior)
    """

    phi: Number | None = None
    """The persistence of h. A value in (-1, 1) holds it fixed, and None learns it."""
    phi_prior: Pair = (10.0, 2.0)
    """The shapes of a Beta prior on (phi + 1) / 2."""
    covariates: npt.ArrayLike | None = along_time(fill=0.0, default=None)
    """z, of shape (T,) or (T, k). A positive effect makes a change likelier where z is large."""
    effect_prior: Pair = (0.0, 5.0)
    """The mean and standard deviation of each effect's normal prior."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_phi()
        check_number(self, "phi_prior", above=0, pair=True)
        check_normal_prior(self, "effect_prior")

    @property
    def updates(self) -> tuple[str, ...]:
        names = list(super().updates)
        # Both steps below follow the draw of the precisions xi, on which they condition.
        if self.covariates is not None:
            names.insert(1, "draw_effects")
        if self.phi is None:
            names.insert(1, "draw_phi")
        return tuple(names)

    def start(self, h: Array, *, anchor: ArrayLike) -> PriorState:
        phi = self._starting_phi(h.shape[1:])
        state = super().start(h, anchor=anchor).replace(phi=phi)
        if self.covariates is None:
            return state
        rows, columns = self._z.shape
        if rows != len(h):
            raise ValueError(
                f"covariates has {rows} rows, and there are {len(h)} innovations. "
                "Give it one row for each."
            )
        return self._with_effects(state, jnp.zeros((columns, *h.shape[1:])))

    def adopt(self, state: PriorState, shift: Array) -> PriorState:
        state = super().adopt(state, shift)
        if self.phi is not None:
            state = state.replace(phi=jnp.zeros_like(state.persistence) + self.phi)
        return state if self.covariates is None else self._with_effects(state, state.own["effect"])

    @one_kernel
    def draw_phi(self, state: PriorState, key: Array) -> PriorState:
        """Update phi given h and the Polya-Gamma precisions xi."""
        lagged = state.previous - state.mu
        phi = self._draw_coefficient(state, key, lagged, state.persistence, self._log_phi_kernel)
        return state.replace(phi=phi)

    @jax.default_matmul_precision("highest")  # A GPU would round float32 factors to 10 bits.
    def draw_effects(self, state: PriorState, key: Array) -> PriorState:
        """Draw the covariates' effects given h and xi, by a weighted regression for each series."""
        z, (mean, sd) = self._z, self.effect_prior

        def regress(xi: Array, target: Array, noise: Array) -> Array:
            root = jnp.linalg.cholesky(z.T * xi @ z + jnp.eye(z.shape[1]) / sd**2)
            perturbed = z.T @ (xi * target) + mean / sd**2 + root @ noise
            return jax.scipy.linalg.cho_solve((root, True), perturbed)

        assert state.drift is not None
        draw = jax.vmap(regress, -1, -1) if state.h.ndim > 1 else regress
        noise = normal(key, state.own["effect"].shape)
        target = self._residuals(state) + state.drift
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
            total += self._log_phi_prior(state.persistence)
        if self.covariates is not None:
            total += jnp.sum(jax.scipy.stats.norm.logpdf(state.own["effect"], *self.effect_prior))
        return total

    def record(self, state: PriorState) -> dict[str, Array]:
        effects = {} if self.covariates is None else {"effect": state.own["effect"]}
        return super().record(state) | {"phi": state.persistence} | effects

    def restore(self, draw: dict[str, Array], horizon: int) -> PriorState:
        state = super().restore(draw, horizon).replace(phi=draw["phi"])
        return state if self.covariates is None else self._with_effects(state, draw["effect"])

    def variables(self, series: tuple[str, ...], log_unit: Scale) -> dict[str, Variable]:
        own = {"phi": Variable(series), "effect": Variable(("covariate", *series))}
        return super().variables(series, log_unit) | own

    # The methods that `VectorShrinkage`, whose phi is a matrix, overrides.

    def _check_phi(self) -> None:
        check_number(self, "phi", above=-1, below=1, optional=True)

    def _starting_phi(self, series: tuple[int, ...]) -> Array:
        return jnp.full(series, STARTING_PHI if self.phi is None else self.phi, float)

    def _log_phi_prior(self, phi: Array) -> Array:
        return jnp.sum(self._log_phi_kernel(phi) - log_beta_function(*self.phi_prior) - jnp.log(2))

    # Helpers.

    @property
    def _z(self) -> Array:
        z = jnp.asarray(self.covariates, float)
        return z.reshape(len(z), -1)

    def _with_effects(self, state: PriorState, effects: Array) -> PriorState:
        drift = jnp.matmul(self._z, effects, precision="highest")
        return state.with_own(effect=effects).replace(drift=drift)

    def _log_phi_kernel(self, phi: Array) -> Array:
        return log_beta_kernel((1 + phi) / 2, self.phi_prior)

    def _draw_coefficient(
        self,
        state: PriorState,
        key: Array,
        regressor: Array,
        value: Array,
        log_prior: Callable[[Array], Array],
    ) -> Array:
        """Slice-sample a parameter in (-1, 1) that multiplies `regressor` in the mean of h_t."""
        precision, score = self._likelihood(state, regressor)

        def log_density(new: Array) -> Array:
            change = new - value
            return change * (score - precision * change / 2) + log_prior(new)

        return slice_step(key, log_density, value, width=2.0)


class DynamicShrinkage(DynamicHorseshoe):
    """The dynamic horseshoe with any shapes: the innovations of h are Z(alpha, beta).

    (1/2, 1/2) is the horseshoe, (1/2, 1) Strawderman-Berger, (1, b) normal-exponential-gamma, and
    two small equal shapes come near to Jeffreys' prior.

    Examples:
        >>> prior = dsp.DynamicShrinkage(0.5, 1.0)
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, prior=prior)
    """

    alpha: Number = dataclasses.field(default=0.5, kw_only=False)
    """The first shape of the Z distribution. A small one makes tiny variances likelier."""
    beta: Number = dataclasses.field(default=0.5, kw_only=False)
    """The second shape. A small one makes huge variances likelier."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "alpha", above=0)
        check_number(self, "beta", above=0)

    @property
    def shapes(self) -> tuple[Number, Number]:
        return self.alpha, self.beta

    @property
    def _log_normaliser(self) -> Array:
        return log_beta_function(self.alpha, self.beta)

    def _draw_xi(self, key: Array, eta: Array) -> Array:
        shape = jnp.asarray(self.alpha + self.beta, float)
        return lax.cond(
            shape == 1,
            lambda: polya_gamma_exact(key, eta),
            lambda: polya_gamma_general(key, shape, eta),
        )


def log_beta_kernel(x: Array, shapes: Pair) -> Array:
    """Return the log density of a Beta distribution up to a constant, and -inf outside (0, 1)."""
    a, b = shapes
    inside = (a - 1) * log(x) + (b - 1) * log(1 - x)
    return jnp.where((x > 0) & (x < 1), inside, -jnp.inf)

"""Shrinkage that spreads between series: h_t = mu + Phi (h_(t-1) - mu) + drift_t + eta_t.

The entries of eta_t are independent Z(alpha, beta). Given their Polya-Gamma precisions, the rows of
Phi are weighted regressions, mu has a normal likelihood, and one series' h given the others has a
tridiagonal precision. A sweep costs O(T p^3 + p^4).
"""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jax.scipy.special import betaln
from jax.typing import ArrayLike

from dspjax.checks import check_number
from dspjax.priors.base import PriorState
from dspjax.priors.dynamic import DynamicShrinkage
from dspjax.pytree import Number
from dspjax.random.distributions import z_sample
from dspjax.random.log_chi_square import component_moments
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal, uniform
from dspjax.variables import Variable

_SQUARINGS = 16
_EXACT_TRIES = 1000


class VectorShrinkage(DynamicShrinkage):
    """For a regression: a change in one coefficient can make a change in another likelier.

    `phi[i, j]` is the effect of coefficient j's last h on coefficient i's. Its diagonal has
    `phi_prior`, the rest is normal around zero, and the whole is restricted to be stable.

    Examples:
        >>> macro = dsp.datasets.us_macro()
        >>> prior = dsp.VectorShrinkage(spillover=0.1)
        >>> model = dsp.DynamicRegression(macro["infl"], macro[["unemp"]], prior=prior)
    """

    phi: Any = None
    """A stable (p, p) matrix, in the order of the coefficients that vary, to hold it fixed."""
    spillover: Number = 0.2
    """Each off-diagonal entry of phi has the prior sd spillover / sqrt(p - 1)."""

    local: ClassVar[bool] = False
    separable: ClassVar[bool] = False

    def __post_init__(self) -> None:
        phi = self.phi
        vars(self).update(phi=None)  # The inherited check is for a single number.
        super().__post_init__()
        vars(self).update(phi=_checked_matrix(phi))
        check_number(self, "spillover", above=0)

    def check_series(self, shape: tuple[int, ...]) -> None:
        """`shape` is that of h after its time axis."""
        if not shape:
            raise ValueError(
                "VectorShrinkage links the coefficients of a regression, and this is a single "
                "series. Use DynamicShrinkage or DynamicHorseshoe."
            )
        if self.phi is not None and self.phi.shape != 2 * shape:
            raise ValueError(
                f"phi of VectorShrinkage has the shape {self.phi.shape}, but {shape[0]} "
                "coefficients vary, counting any intercept. Give each a row and a column."
            )

    def labels(self, dim: str, names: list[str]) -> dict[str, list[str]]:
        """The labels of phi's second axis, given those of its first."""
        return {_lagged(dim): names}

    def start(self, h: Array, *, anchor: ArrayLike) -> PriorState:
        self.check_series(h.shape[1:])
        phi = 0.7 * jnp.eye(h.shape[1]) if self.phi is None else jnp.asarray(self.phi, float)
        return DynamicShrinkage.start(self.replace(phi=None), h, anchor=anchor).replace(phi=phi)

    def innovations(self, state: PriorState, previous: Array, current: Array) -> Array:
        eta = current - state.mu - _times(_phi(state), previous - state.mu)
        return eta if state.drift is None else eta - state.drift

    def draw_h(self, state: PriorState, key: Array) -> PriorState:
        """Each series in turn. The next transitions of the others are further readings of it."""
        phi, xi = _phi(state), state.own["xi"]
        means, precisions = component_moments(state.own["indicators"])
        precisions = jnp.where(state.active, precisions, 0)
        pulls = precisions * jnp.where(state.active, state.log_squares - means - state.mu, 0)

        def draw_one(residuals: Array, series: tuple[Array, ...]) -> tuple[Array, Array]:
            j, old, precision, pull, column = series
            is_own = jnp.arange(len(phi)) == j
            others = jnp.where(is_own, 0, column)
            weight = _later(jnp.sum(xi * others**2, axis=1))
            pull += weight * old + _later(jnp.sum(xi * others * residuals, axis=1))
            precision += weight
            new = state.filters.draw_autoregression(
                jax.random.fold_in(key, j),
                pull / jnp.where(precision > 0, precision, 1),
                precision,
                phi=column[j],
                drift=old - column[j] * _earlier(old) - residuals[:, j],
                xi=xi[:, j],
            )
            change = (new - old)[:, None]
            return residuals + is_own * change - column * _earlier(change), new

        series = jnp.arange(len(phi)), (state.h - state.mu).T, precisions.T, pulls.T, phi.T
        # Forward or backward at random, the step is reversible, which a bound needs.
        order = jnp.where(
            uniform(jax.random.fold_in(key, len(phi))) < 0.5, series[0], series[0][::-1]
        )
        ordered = tuple(part[order] for part in series)
        _, deviations = lax.scan(draw_one, self.normal_residuals(state), ordered)
        return state.replace(h=state.mu + deviations[order].T)

    @jax.default_matmul_precision("highest")
    def draw_phi(self, state: PriorState, key: Array) -> PriorState:
        """Each row in turn, by an elliptical slice (Murray, Adams and MacKay, 2010).

        The ellipse comes from the row's normal posterior, with N(0, 1) standing in for the prior of
        its diagonal entry. The slice corrects for that, and keeps phi stable.
        """
        lagged, size = state.previous - state.mu, len(state.mu)
        targets = self.normal_residuals(state) + _times(_phi(state), lagged)

        def draw_row(phi: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
            i, xi, target = row
            noise_key, slice_key = jax.random.split(jax.random.fold_in(key, i))
            prior = jnp.where(jnp.arange(size) == i, 1, self._spillover_sd(size) ** -2)
            root = jnp.linalg.cholesky(lagged.T * xi @ lagged + jnp.diag(prior))
            mean = cho_solve((root, True), lagged.T @ (xi * target))
            axis = solve_triangular(root.T, normal(noise_key, (size,)))

            def turned(angle: Array) -> Array:
                return phi.at[i].add((phi[i] - mean) * (jnp.cos(angle) - 1) + axis * jnp.sin(angle))

            def log_density(angle: Array) -> Array:
                trial = turned(angle)
                height = self._log_phi_kernel(trial[i, i]) + trial[i, i] ** 2 / 2
                return jnp.where(_is_stable(trial), height, -jnp.inf)

            return turned(slice_step(slice_key, log_density, jnp.zeros(()), width=math.tau)), None

        rows = jnp.arange(size), state.own["xi"].T, targets.T
        return state.replace(phi=lax.scan(draw_row, _phi(state), rows)[0])

    @jax.default_matmul_precision("highest")
    def draw_mu(self, state: PriorState, key: Array) -> PriorState:
        """Each mu in turn, under their joint normal likelihood given h and xi, and then mu_0."""
        xi, loadings = state.own["xi"], jnp.eye(len(state.mu)) - _phi(state)
        weighted = xi * self.normal_residuals(state)
        precision = jnp.diag(xi[0]) + loadings.T * jnp.sum(xi[1:], axis=0) @ loadings
        pull = weighted[0] + jnp.sum(weighted[1:], axis=0) @ loadings

        def with_levels(levels: Array) -> PriorState:
            return state.replace(mu=levels[:-1], mu_0=levels[-1])

        def draw_one(j: Array, levels: Array) -> Array:
            def log_density(level: Array) -> Array:
                trial = with_levels(levels.at[j].set(level))
                change = trial.mu - state.mu
                return change @ (pull - precision @ change / 2) + self.log_mu_density(trial)

            own_key = jax.random.fold_in(key, j)
            return levels.at[j].set(slice_step(own_key, log_density, levels[j], width=30.0))

        levels = jnp.append(state.mu, jnp.asarray(state.mu_0))
        return with_levels(lax.fori_loop(0, len(levels), draw_one, levels))

    def simulate_parameters(self, state: PriorState, key: Array) -> PriorState:
        """phi is drawn until it is stable.

        That is exact unless a thousand tries fail. From then on `spillover` shrinks with each try.
        """
        phi_key, effect_key = jax.random.split(key)
        state = DynamicShrinkage.simulate_parameters(self.replace(phi=0.0), state, effect_key)
        if self.phi is not None:
            return state
        size, (a, b) = len(state.mu), self.phi_prior

        def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            own_key, cross_key = jax.random.split(jax.random.fold_in(phi_key, carry[0]))
            fading = 0.99 ** jnp.maximum(carry[0] - _EXACT_TRIES, 0).astype(float)
            cross = fading * self._spillover_sd(size) * normal(cross_key, (size, size))
            own = 2 * jax.random.beta(own_key, a, b, (size,)) - 1
            # The bound ends the loop even if phi_prior has all its mass within rounding of 1.
            own = jnp.clip(own, -fading, fading)
            return carry[0] + 1, jnp.where(jnp.eye(size, dtype=bool), own, cross)

        def unfinished(carry: tuple[Array, Array]) -> Array:
            return ~_is_stable(carry[1]) & (carry[0] < 10 * _EXACT_TRIES)

        _, phi = lax.while_loop(unfinished, attempt, (jnp.int32(0), jnp.eye(size)))
        return state.replace(phi=phi)

    def simulate_h(self, state: PriorState, key: Array, last: Array) -> Array:
        def forward(previous: Array, push: Array) -> tuple[Array, Array]:
            current = state.mu + _times(_phi(state), previous - state.mu) + push
            return current, current

        eta = z_sample(key, *self.shapes, state.h.shape)
        return lax.scan(forward, last, eta if state.drift is None else eta + state.drift)[1]

    def log_hyperprior(self, state: PriorState) -> Array:
        """Up to a constant: the log of the chance that the unrestricted phi is stable."""
        total = DynamicShrinkage.log_hyperprior(self.replace(phi=0.0), state)
        if self.phi is not None:
            return total
        phi, size = _phi(state), len(state.mu)
        own = self._log_phi_kernel(jnp.diag(phi)) - betaln(*self.phi_prior) - math.log(2)
        cross = jax.scipy.stats.norm.logpdf(phi, scale=self._spillover_sd(size))
        total += jnp.sum(jnp.where(jnp.eye(size, dtype=bool), own, cross))
        return jnp.where(_is_stable(phi), total, -jnp.inf)

    def variables(self, series: tuple[str, ...], log_unit: Any) -> dict[str, Variable]:
        matrix = Variable((*series, *map(_lagged, series)))
        return super().variables(series, log_unit) | {"phi": matrix}

    def _spillover_sd(self, size: int) -> Any:
        return self.spillover / math.sqrt(max(size - 1, 1))


def _is_stable(phi: Array) -> Array:
    """Whether phi^65536 has a norm under 1: the spectral radius is under 1, by about 1e-5 or more.

    Unlike the eigenvalues of a matrix that is not symmetric, this runs on any backend.
    """

    def square(_: int, power: Array) -> Array:
        return jnp.matmul(power, power, precision="highest")

    return jnp.sum(lax.fori_loop(0, _SQUARINGS, square, lax.stop_gradient(phi)) ** 2) < 1


def _checked_matrix(phi: Any) -> Any:
    if phi is None or isinstance(phi, jax.core.Tracer):
        return phi
    if hasattr(phi, "columns") or hasattr(phi, "coords"):
        raise TypeError(
            "phi of VectorShrinkage is read by position, so its labels would be ignored. "
            "Put it in the order of the coefficients, and pass phi.to_numpy()."
        )
    try:
        matrix = np.array(phi, float)
    except (TypeError, ValueError):
        matrix = np.zeros(())
    if matrix.ndim != 2 or not 0 < len(matrix) == len(matrix.T) or not np.isfinite(matrix).all():
        raise ValueError(
            f"phi of VectorShrinkage must be a square matrix of finite numbers, not {phi!r}."
        )
    if (radius := np.abs(np.linalg.eigvals(matrix)).max()) >= 1:
        raise ValueError(
            f"phi of VectorShrinkage is not stable: it has an eigenvalue of size {radius:.3g}, so "
            "forecasts would explode. Scale it until every eigenvalue is smaller than 1."
        )
    return matrix


def _phi(state: PriorState) -> Array:
    assert state.phi is not None
    return state.phi


def _times(phi: Array, deviations: Array) -> Array:
    return jnp.matmul(deviations, phi.T, precision="highest")


def _earlier(series: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(series[:1]), series[:-1]])


def _later(series: Array) -> Array:
    return jnp.append(series[1:], 0)


def _lagged(dim: str) -> str:
    return f"lagged_{dim}"

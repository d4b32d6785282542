"""A dynamic shrinkage process on p series, whose log variances are a vector autoregression.

    h_t = mu + Phi (h_(t-1) - mu) + drift_t + eta_t

h_t holds the log variances of the p innovations at time t of T, and drift_t is the effect of any
covariates. The entries of eta_t are independent Z(alpha, beta). Given their Polya-Gamma precisions
xi, the rows of Phi are weighted regressions, mu has a normal likelihood, and one series' h given
the others has a tridiagonal precision. A Gibbs sweep costs O(T p^3 + p^4).
"""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from dspjax.checks import check_number
from dspjax.priors.base import MU_SLICE_WIDTH, PriorState
from dspjax.priors.dynamic import STARTING_PHI, DynamicShrinkage
from dspjax.priors.z_process import at_next_time, observed_deviations
from dspjax.pytree import Number
from dspjax.random.distributions import z_sample
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal, uniform
from dspjax.variables import Scale, Variable

_SQUARINGS = 16
_EXACT_TRIES = 1000


class VectorShrinkage(DynamicShrinkage):
    """A prior for a regression, in which a change in one coefficient can lead to one in another.

    The coefficients' log variances h follow a vector autoregression, in which `phi[i, j]` is the
    effect of coefficient j's last h on coefficient i's. The diagonal of phi has `phi_prior`, its
    other entries are normal around zero, and the whole matrix is restricted to be stable.

    Examples:
        >>> macro = dsp.datasets.us_macro()
        >>> prior = dsp.VectorShrinkage(spillover=0.1)
        >>> model = dsp.DynamicRegression(macro["infl"], macro[["unemp"]], prior=prior)
    """

    phi: npt.ArrayLike | None = None  # type: ignore[assignment]
    """A stable (p, p) matrix, in the order of the coefficients that vary, to hold it fixed."""
    spillover: Number = 0.2
    """Each off-diagonal entry of phi has the prior sd spillover / sqrt(p - 1)."""

    local: ClassVar[bool] = False
    separable: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "spillover", above=0)

    def check_series(self, series: tuple[int, ...]) -> None:
        """Refuse innovations whose shape after the time axis, `series`, does not suit phi."""
        if not series:
            raise ValueError(
                "VectorShrinkage links the coefficients of a regression, and this is a single "
                "series. Use DynamicShrinkage or DynamicHorseshoe."
            )
        if self.phi is not None and np.shape(self.phi) != (*series, *series):
            raise ValueError(
                f"phi of VectorShrinkage has the shape {np.shape(self.phi)}, but {series[0]} "
                "coefficients vary, counting any intercept. Give each a row and a column."
            )

    def variables(self, series: tuple[str, ...], log_unit: Scale) -> dict[str, Variable]:
        matrix = Variable((*series, *map(lagged_dim, series)))
        return super().variables(series, log_unit) | {"phi": matrix}

    def draw_h(self, state: PriorState, key: Array) -> PriorState:
        """Draw the whole path of each series' h in turn, given those of the others."""
        phi, xi, order = state.persistence, state.own["xi"], jnp.arange(len(state.mu))
        values, precisions = observed_deviations(state)

        def draw_one(residuals: Array, series: tuple[Array, ...]) -> tuple[Array, Array]:
            j, old, precision, weighted, column = series
            is_own = jnp.arange(len(phi)) == j
            # The other series' transitions to the next time are further observations of this h.
            others = jnp.where(is_own, 0, column)
            weight = at_next_time(jnp.sum(xi * others**2, axis=1))
            weighted += weight * old + at_next_time(jnp.sum(xi * others * residuals, axis=1))
            precision += weight
            new = state.filters.draw_autoregression(
                jax.random.fold_in(key, j),
                weighted / jnp.where(precision > 0, precision, 1),
                precision,
                phi=column[j],
                drift=old - column[j] * _at_previous_time(old) - residuals[:, j],
                xi=xi[:, j],
            )
            change = (new - old)[:, None]
            return residuals + is_own * change - column * _at_previous_time(change), new

        # Going forward or backward at random makes the step reversible. Under a prior's `bound` it
        # serves as a Metropolis proposal, which needs that.
        order = jnp.where(uniform(jax.random.fold_in(key, len(phi))) < 0.5, order, order[::-1])
        by_column = state.h - state.mu, precisions, precisions * values, phi
        series = order, *(part.T[order] for part in by_column)
        _, deviations = lax.scan(draw_one, self._residuals(state), series)
        return state.replace(h=state.mu + deviations[order].T)

    @jax.default_matmul_precision("highest")
    def draw_phi(self, state: PriorState, key: Array) -> PriorState:
        """Update each row of phi by elliptical slice sampling (Murray, Adams and MacKay, 2010).

        The ellipse comes from the row's normal posterior, with N(0, 1) standing in for the prior of
        its diagonal entry. The slice corrects for that, and keeps phi stable.
        """
        lagged, size = state.previous - state.mu, len(state.mu)
        targets = self._residuals(state) + self._carried_over(state, state.previous)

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
        return state.replace(phi=lax.scan(draw_row, state.persistence, rows)[0])

    @jax.default_matmul_precision("highest")
    def draw_mu(self, state: PriorState, key: Array) -> PriorState:
        """Slice-sample each mu in turn under their joint normal likelihood, and then mu_0."""
        xi, loadings = state.own["xi"], jnp.eye(len(state.mu)) - state.persistence
        weighted = xi * self._residuals(state)
        precision = jnp.diag(xi[0]) + loadings.T * jnp.sum(xi[1:], axis=0) @ loadings
        score = weighted[0] + jnp.sum(weighted[1:], axis=0) @ loadings

        def with_levels(levels: Array) -> PriorState:
            return state.replace(mu=levels[:-1], mu_0=levels[-1])

        def draw_one(j: Array, levels: Array) -> Array:
            def log_density(level: Array) -> Array:
                trial = with_levels(levels.at[j].set(level))
                change = trial.mu - state.mu
                return change @ (score - precision @ change / 2) + self.log_mu_density(trial)

            level = slice_step(
                jax.random.fold_in(key, j), log_density, levels[j], width=MU_SLICE_WIDTH
            )
            return levels.at[j].set(level)

        levels = jnp.append(state.mu, jnp.asarray(state.mu_0))
        return with_levels(lax.fori_loop(0, len(levels), draw_one, levels))

    def simulate_parameters(self, state: PriorState, key: Array) -> PriorState:
        """Draw any covariates' effects from their prior, and phi from its own until it is stable.

        That is exact unless a thousand tries fail. From then on each try shrinks phi further.
        """
        phi_key, effect_key = jax.random.split(key)
        # With phi fixed, the base class draws the effects alone.
        state = DynamicShrinkage.simulate_parameters(self.replace(phi=0.0), state, effect_key)
        if self.phi is not None:
            return state
        size, (a, b) = len(state.mu), self.phi_prior

        def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            tries, _ = carry
            own_key, cross_key = jax.random.split(jax.random.fold_in(phi_key, tries))
            fading = 0.99 ** jnp.maximum(tries - _EXACT_TRIES, 0).astype(float)
            cross = fading * self._spillover_sd(size) * normal(cross_key, (size, size))
            own = 2 * jax.random.beta(own_key, a, b, (size,)) - 1
            # The clip ends the loop even if phi_prior has all its mass within rounding of 1.
            own = jnp.clip(own, -fading, fading)
            return tries + 1, jnp.where(jnp.eye(size, dtype=bool), own, cross)

        def unfinished(carry: tuple[Array, Array]) -> Array:
            tries, phi = carry
            return ~_is_stable(phi) & (tries < 10 * _EXACT_TRIES)

        _, phi = lax.while_loop(unfinished, attempt, (jnp.int32(0), jnp.eye(size)))
        return state.replace(phi=phi)

    def _check_phi(self) -> None:
        if self.phi is not None and not isinstance(self.phi, jax.core.Tracer):
            object.__setattr__(self, "phi", _as_stable_matrix(self.phi))

    def _starting_phi(self, series: tuple[int, ...]) -> Array:
        self.check_series(series)
        if self.phi is None:
            return STARTING_PHI * jnp.eye(series[0])
        return jnp.asarray(self.phi, float)

    def _log_phi_prior(self, phi: Array) -> Array:
        """Return phi's log density, up to a constant: the log prior probability of stability."""
        cross = jax.scipy.stats.norm.logpdf(phi, scale=self._spillover_sd(len(phi)))
        total = jnp.sum(jnp.where(jnp.eye(len(phi), dtype=bool), 0, cross))
        total += super()._log_phi_prior(jnp.diag(phi))
        return jnp.where(_is_stable(phi), total, -jnp.inf)

    def _carried_over(self, state: PriorState, previous: Array) -> Array:
        return jnp.matmul(previous - state.mu, state.persistence.T, precision="highest")

    def _simulate_eta(self, key: Array, shape: tuple[int, ...]) -> Array:
        # The base class's closed form would change the forecasts of saved fits under a given seed.
        return z_sample(key, *self.shapes, shape)

    def _spillover_sd(self, size: int) -> Number:
        return self.spillover / math.sqrt(max(size - 1, 1))


def lagged_dim(dim: str) -> str:
    """Return the name of phi's second axis in a fit, given that of its first."""
    return f"lagged_{dim}"


def _is_stable(phi: Array) -> Array:
    """Test whether phi^65536 has a norm under 1, so that its spectral radius is clearly under 1.

    The margin is about 1e-5. Unlike the eigenvalues of a matrix that is not symmetric, this can be
    computed on any backend.
    """

    def square(_: int, power: Array) -> Array:
        return jnp.matmul(power, power, precision="highest")

    return jnp.sum(lax.fori_loop(0, _SQUARINGS, square, lax.stop_gradient(phi)) ** 2) < 1


def _as_stable_matrix(phi: npt.ArrayLike) -> np.ndarray:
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


def _at_previous_time(series: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(series[:1]), series[:-1]])

"""Stretches of a `System` that are independent of each other, given the states at their ends.

A system's state is x_t = s_t + intercept + innovations, where s_t = transition x_(t-1).
"""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from dspjax.filters import kalman, small
from dspjax.filters.small import Entry, Matrix, Vector, less
from dspjax.filters.system import Observation, System
from dspjax.pytree import Frozen, static
from dspjax.random.variates import uniform


class Grid(Frozen):
    """`count` adjacent windows of `length` times each, of which the first starts at `offset`."""

    offset: Array
    count: int = static()
    length: int = static()

    @classmethod
    def drawn(cls, key: Array, size: int, length: int) -> Self:
        """Draw a grid on a series of `size` times, which must be at least two windows long.

        The grid touches each end of the series with probability 1/3.
        """
        count = (size - length // 2) // length
        share = jnp.clip(3 * uniform(key) - 1, 0, 1)
        offset = jnp.round(share * (size - count * length)).astype(jnp.int32)
        return cls(offset=offset, count=count, length=length)

    @property
    def starts(self) -> Array:
        """The first time of each window."""
        return self.offset + self.length * jnp.arange(self.count, dtype=jnp.int32)

    def paste(self, series: Array, pieces: Array) -> Array:
        """Return the series with new values in the windows, given as (count, length, ...)."""
        covered = pieces.reshape(self.count * self.length, *series.shape[1:])
        return lax.dynamic_update_slice_in_dim(series, covered, self.offset, 0)


class Window(System):
    """A stretch of a system, given its first state and the state that follows its last.

    No transition leads into a known state, so the first time of `transition` holds the one that
    leads out of the window. The state is held as a list of scalars.
    """

    start: Float[Array, " state"]
    """The known s_1."""
    end: list[Observation]
    """What the state after the window says of its s, as independent observations."""

    @classmethod
    def of(
        cls, system: System, first: Array, length: int, states: Array, typical_change: Array
    ) -> Self:
        """Cut out the `length` times from `first` on.

        `states` is a draw of every x_t, with s_1 in place of x_1. `typical_change` is the size of a
        typical difference of y, which sets the scale of rounding errors.
        """
        is_inside = first + length < len(states)
        after = jnp.minimum(first + length, len(states) - 1)
        leaving = small.map_varying(lambda entry: entry[after], system.dynamics)
        # A direction with no innovations needs some slack, since the states are rounded.
        slack = typical_change * max(1e-5, 3 * jnp.finfo(states.dtype).eps ** 0.5)
        gaps = list(map(less, system.parts(states[after]), leaving.intercept))
        end = _uncorrelated(gaps, leaving.covariance, slack**2)

        def inside(entry: Array) -> Array:
            return cut(entry, first, length)

        # The known first state has had its intercept and its innovation, unless it is s_1.
        is_known = (np.arange(length) == 0) & (first > 0)
        intercept, variances = small.map_varying(
            lambda entry: jnp.where(is_known, 0, inside(entry)),
            (system.intercept, system.variances),
        )
        return cls(
            values=inside(system.values),
            precisions=inside(system.precisions),
            loadings=small.map_varying(inside, system.loadings),
            transition=small.map_varying(
                lambda entry: inside(entry).at[0].set(entry[after]), system.transition
            ),
            intercept=intercept,
            selection=small.map_varying(inside, system.selection),
            variances=variances,
            initial_root=jnp.zeros_like(system.initial_root),
            columns=inside(system.columns),
            column_sds=system.column_sds,
            shapes=system.shapes,
            shock_shapes=system.shock_shapes,
            start=states[first],
            end=[each._replace(precision=jnp.where(is_inside, each.precision, 0)) for each in end],
        )

    def log_likelihood(self) -> Array:
        """Return the log density of its data and its end, given its start, up to a constant."""
        # An accelerator takes all the windows at once, and so filters each one in sequence.
        belief, found = kalman.kalman_filter(self, kalman.first_belief(self, self.start), unroll=16)
        total = kalman.log_density(found)
        for observation in self.end:
            belief, found = kalman.observe(belief, observation)
            total += kalman.log_density(found)
        return total


def cut(series: Array, first: Array, length: int) -> Array:
    """Return the `length` rows of a series from `first` on."""
    return lax.dynamic_slice_in_dim(series, first, length, allow_negative_indices=False)


def _uncorrelated(values: Vector, covariance: Matrix, least_variance: Entry) -> list[Observation]:
    """Rewrite values = x + N(0, covariance) as independent scalar observations of x."""
    size, observations = len(values), []
    # Gaussian elimination on the rows (covariance, loadings, value) leaves a diagonal covariance.
    rows = [
        [*left, *loadings, value]
        for left, loadings, value in zip(covariance, small.identity(size), values, strict=True)
    ]
    while rows:
        precision = 1 / jnp.maximum(rows[0][0], least_variance)
        observations.append(Observation(rows[0][-1 - size : -1], rows[0][-1], precision))
        rows = small.eliminate(rows, precision)
    return observations

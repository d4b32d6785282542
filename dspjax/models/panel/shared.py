"""The step that draws a panel's common paths, jointly with the mean of the series' own.

Series i has w_i f_t + u_it in its signal, where the "layer" f is a sum of common terms, w_i is a
fixed weight, and the "row" u_i is the sum of the series' own terms. The data identify only the
totals, so given every u_i a layer could hardly move. But an own term has the same transition in all
the series. So its innovations e_it, of variances v_it, can be written as

    e_it = w_i m_t + r_it,   with m_t = sum(w_i e_it / v_it) / sum(w_i^2 / v_it) over the series.

Under the prior, m_t is normal with the variance 1 / sum(w_i^2 / v_it), and is independent of the
departures r_it. Its path is one more copy of that term, which adds to the series just as the layer
does. The first states and the static coefficients' deviations are split in the same way.

Given only the departures, a layer and those means are one small state space. Its data are the
weighted means of the series' residuals. It takes one sweep (MCMC iteration) of the sampler for one
series, after which each u_i is shifted by w_i times the change of its mean. With equal variances in
all the series, that is the same as integrating the own terms out.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from dspjax.filters.filters import Filters
from dspjax.filters.system import Block, Draw, integrate, split, stack
from dspjax.models.panel.effects import common_sds, deviation_sds
from dspjax.models.panel.layer import Given, Shared, beside
from dspjax.models.panel.state import Effects, PanelArrays, PanelState
from dspjax.models.rows import bare, row_of
from dspjax.models.sweep.plan import sweep
from dspjax.models.sweep.problems import blocks_of, draw_states, with_draws
from dspjax.models.sweep.state import State
from dspjax.noise.offset import KnownState
from dspjax.terms.base import with_calibration
from dspjax.terms.paths import Paths
from dspjax.terms.state import TermState


class Own(NamedTuple):
    """One own term in all the series. Each array has a first axis of series."""

    draw: Draw
    """The term's states, its first state, and its innovations in units of their sds."""
    inverse_sds: Array
    """The reciprocals of the innovations' prior sds, of shape (series, time, entry)."""
    inverse_root: Array
    """The inverse of a square root of the first state's prior covariance."""

    def mean(self, block: Block, weights: Array, filters: Filters) -> tuple[Block, TermState]:
        """Return the prior and the present value of the term's mean path m, for these weights w.

        `block` is that of any one series, and gives the loadings and the transition.
        """
        roots = weights[:, None, None] * self.inverse_sds
        variances = 1 / jnp.sum(roots**2, axis=0)
        omega = variances * jnp.sum(roots * self.draw.shocks, axis=0)
        roots = weights[:, None, None] * self.inverse_root
        root = jnp.linalg.cholesky(jnp.einsum("iab,iac->bc", roots, roots))
        pull = jnp.einsum("iab,iac,ic->b", roots, self.inverse_root, self.draw.initial)
        initial = cho_solve((root, True), pull)
        block = Block(
            loadings=block.loadings,
            transition=block.transition,
            variances=variances,
            initial_root=solve_triangular(root, jnp.eye(len(root)), lower=True, trans="T"),
        ).over(len(omega))
        beta = _path_of(filters, block, initial, omega)
        return block, _state_of(beta, omega, initial, jnp.zeros(0))

    def shifted(self, weights: Array, old: TermState, new: TermState) -> Self:
        """Add to each series' draw its weight times the change of the mean path."""
        draw, each = self.draw, weights[:, None, None]
        return self._replace(
            draw=draw._replace(
                states=draw.states + each * (new.beta - old.beta),
                shocks=draw.shocks + each * (new.omega - old.omega) * self.inverse_sds,
                initial=draw.initial + each[:, 0] * (new.initial - old.initial),
            )
        )


class Carry(NamedTuple):
    """The variables of the series that one layer's sweep changes, and hands to the next."""

    owns: list[Own]
    """The draws of each own term."""
    residuals: Array
    """The noise's normal pseudo-observations less the whole signal, of shape (series, time)."""
    effects: Effects
    """The static coefficients."""


def draw_shared(state: PanelState, key: Array) -> PanelState:
    """Draw the states of the series' own terms anew, and then sweep each layer in turn."""
    if not state.common.layers:
        return state.map_rows(draw_states, key)
    row_key, own_key, *keys = jax.random.split(key, 2 + len(state.common.layers))
    owns, residuals, precisions = state.across(_draw_row, row_key)
    carry, layers = Carry(owns, residuals, state.common.effects), []
    for shared, old, layer_key in zip(state.model.shared, state.common.layers, keys, strict=True):

        def one(carry: Carry, entry: tuple[Shared, State, Array]) -> tuple[Carry, State]:
            return _sweep_layer(state, carry, precisions, *entry)

        carry, new = lax.scan(one, carry, (shared, old, jax.random.split(layer_key, len(old.y))))
        layers.append(new)

    state = state.with_common(layers=tuple(layers), effects=carry.effects)
    return state.map_rows(with_draws, own_key, [own.draw for own in carry.owns])


def _draw_row(row: State, key: Array) -> tuple[list[Own], Array, Array]:
    """Draw one series' own states, and return them with its residuals and their precisions."""
    blocks, (values, precisions), owns = blocks_of(row), row.pseudo_observations, []
    least = jnp.finfo(values.dtype).tiny ** 0.25  # This sd stands in for 0, which has no inverse.
    drawn = row.model.filters.draw_system(key, stack(blocks, values, precisions))
    for block, draw in zip(blocks, split(drawn, blocks), strict=True):
        root = block.initial_root + least * jnp.eye(len(draw.initial))
        inverse_sds = lax.rsqrt(jnp.maximum(block.variances, least**2))
        owns.append(Own(draw, inverse_sds, jnp.linalg.inv(root)))
        values -= jnp.sum(block.loadings * draw.states, axis=1) + block.columns @ draw.coefficients
    return owns, values, precisions


def _sweep_layer(
    state: PanelState, carry: Carry, precisions: Array, shared: Shared, layer: State, key: Array
) -> tuple[Carry, State]:
    """Sweep one layer beside the means of the series' own terms, and shift the series to match.

    The means need weights that are the same at all times. If the layer's are not, the means get
    loadings of zero and the series are not shifted.
    """
    model, weights, effects = state.model, shared.weights.T, carry.effects
    is_steady = 1.0 * jnp.all(weights == weights[:, :1])
    steady = jnp.where(is_steady, weights[:, 0], 1)
    factor = None if shared.part is None else is_steady
    means = _mean_paths(state, carry.owns, steady, factor, shared.layers.filters)
    static, start = _static_coefficients(model, effects, shared, steady, is_steady)
    nothing = jnp.zeros((len(layer.y), 0))
    givens = [*(given for given, _ in means.values()), static]
    old = [*(own for _, own in means.values()), _state_of(nothing, nothing, nothing[0], start)]
    whole = layer.replace(
        model=beside(shared.layers, givens), components=(*layer.components, *old)
    ).summed()

    # At each time, the series' residuals amount to one normal observation of this signal.
    information = jnp.sum(precisions * weights**2, axis=0)
    pull = jnp.sum(precisions * weights * carry.residuals, axis=0)
    y = whole.signal + pull / jnp.where(information > 0, information, 1)
    swept = sweep(whole.replace(y=y, noise=KnownState(precisions=information)), key)

    count, owns = len(layer.components), list(carry.owns)
    for i, before, after in zip(means, old, swept.components[count:], strict=False):
        owns[i] = owns[i].shifted(steady * is_steady, before, after)
    coefficients = swept.components[-1].coefficients
    assert coefficients is not None
    common, mean = jnp.split(coefficients - start, [len(shared.columns)])
    shifts = is_steady * steady[:, None] * mean
    effects = effects.replace(
        common=effects.common.at[shared.columns].add(common),
        deviations=effects.deviations.at[:, _averaged_columns(model)].add(shifts),
    )
    carry = Carry(owns, carry.residuals - weights * (swept.signal - whole.signal), effects)
    layer = swept.replace(model=shared.layers, components=swept.components[:count]).summed()
    return carry, bare(layer)


def _mean_paths(
    state: PanelState, owns: list[Own], weights: Array, factor: Array | None, filters: Filters
) -> dict[int, tuple[Given, TermState]]:
    """Return the mean path of each own term, as a term and its state, by the term's index.

    `factor` multiplies their loadings, unless it is None.
    """
    row, found = row_of(state.regressions, 0), {}
    for i, (term, first) in enumerate(zip(row.model.components, blocks_of(row), strict=True)):
        # A regression's paths load on each series' own predictors, so no one shift suits them all.
        if not isinstance(term, Paths):
            block, mean = owns[i].mean(first, weights, filters)
            like = with_calibration(term, held=term.values(row.components[i]))
            found[i] = Given(whole=block, like=like, weight=factor, name=f"mean_{term.name}"), mean
    return found


def _static_coefficients(
    model: PanelArrays, effects: Effects, shared: Shared, weights: Array, is_steady: Array
) -> tuple[Given, Array]:
    """Return the static coefficients that are drawn with a layer, as a term and their values.

    They are the layer's common coefficients, and then the weighted means of the deviations. A layer
    starts from zero, so without them its whole path could not move up or down.
    """
    averaged = _averaged_columns(model)
    pulls = weights[:, None] / deviation_sds(model, effects)[:, averaged] ** 2
    mean_variances = 1 / jnp.sum(weights[:, None] * pulls, axis=0)
    means = mean_variances * jnp.sum(pulls * effects.deviations[:, averaged], axis=0)
    values = jnp.append(shared.has_columns * effects.common[shared.columns], means)
    variances = shared.has_columns * common_sds(model, effects)[shared.columns] ** 2
    uniform = [part for part in model.parts if part.is_uniform]
    if shared.part is None:
        common = jnp.hstack([part.loadings for part in uniform if part.is_common])
    else:
        common = jnp.ones((len(model.response), 1))
    own = jnp.hstack([part.loadings for part in uniform if part.is_own])
    block = Block(
        columns=jnp.hstack([common, is_steady * own]),
        column_variances=jnp.append(variances, mean_variances),
    )
    return Given(whole=block, name="start"), values


def _averaged_columns(model: PanelArrays) -> np.ndarray:
    """Return the indices of the columns that have deviations, and are the same in all series."""
    return np.flatnonzero(model.columns.is_own & model.columns.is_uniform)


def _path_of(filters: Filters, block: Block, initial: Array, innovations: Array) -> Array:
    """Return the states (time, entry) that follow from a term's first state and its innovations."""
    if not filters.parallel:
        nothing = jnp.zeros(len(innovations))
        return integrate(stack([block], nothing, nothing), initial, innovations)
    # A term's transition is constant, so each round doubles the number of innovations in a state.
    power = jnp.eye(1) if block.transition is None else jnp.asarray(block.transition, float)
    power = jnp.kron(power, jnp.eye(len(initial) // len(power)))
    path, reach = innovations.at[0].add(initial), 1
    while reach < len(path):
        path += jnp.pad(path[:-reach], ((reach, 0), (0, 0))) @ power.T
        power, reach = power @ power, 2 * reach
    return path


def _state_of(beta: Array, omega: Array, initial: Array, coefficients: Array) -> TermState:
    return TermState(
        beta=beta,
        omega=omega,
        initial=initial,
        coefficients=coefficients,
        prior=None,
        initial_prior=None,
    )

"""The shared states, drawn together with the mean of the series' own.

Given the own trends a shared one could hardly move, since the data know only their sums. But the
own terms have one transition, so the weighted mean of their innovations is itself a path of that
term, and independent of the departures from it. Holding only those, a layer and that mean are one
small state space. With equal variances in all series, that integrates the own terms out exactly.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from dspjax.models.panel.effects import common_sds, deviation_sds
from dspjax.models.panel.layer import Given, Shared, beside
from dspjax.models.panel.state import Effects, PanelState, with_common
from dspjax.models.rows import bare, row_of
from dspjax.models.sweep.plan import sweep
from dspjax.models.sweep.problems import blocks_of, draw_states
from dspjax.models.sweep.state import State
from dspjax.noise.offset import KnownState
from dspjax.statespace.system import Block, Draw, integrate, split, stack
from dspjax.terms.paths import Paths
from dspjax.terms.state import TermState


class Own(NamedTuple):
    """One term's draw in every series, and the inverse roots of its prior's variances."""

    draw: Draw
    inverse_sds: Array
    inverse_root: Array

    def mean(self, block: Block, weights: Array) -> tuple[Block, TermState]:
        """The prior and the value of the path whose multiples come nearest to the series' own."""
        roots = weights[:, None, None] * self.inverse_sds
        variances = 1 / jnp.sum(roots**2, axis=0)
        omega = variances * jnp.sum(roots * self.draw.shocks, axis=0)
        roots = weights[:, None, None] * self.inverse_root
        root = jnp.linalg.cholesky(jnp.einsum("iab,iac->bc", roots, roots))
        pull = jnp.einsum("iab,iac,ic->b", roots, self.inverse_root, self.draw.initial)
        initial, nothing = cho_solve((root, True), pull), jnp.zeros(len(omega))
        block = Block(
            loadings=block.loadings,
            transition=block.transition,
            variances=variances,
            initial_root=solve_triangular(root, jnp.eye(len(root)), lower=True, trans="T"),
        ).over(len(omega))
        beta = integrate(stack([block], nothing, nothing), initial, omega)
        return block, _state_of(beta, omega, initial, jnp.zeros(0))

    def shifted(self, weights: Array, old: TermState, new: TermState) -> Self:
        draw, each = self.draw, weights[:, None, None]
        return self._replace(
            draw=draw._replace(
                states=draw.states + each * (new.beta - old.beta),
                shocks=draw.shocks + each * (new.omega - old.omega) * self.inverse_sds,
                initial=draw.initial + each[:, 0] * (new.initial - old.initial),
            )
        )


class Moving(NamedTuple):
    """What one layer's draw hands to the next."""

    owns: list[Own]
    residuals: Array
    effects: Effects


def draw_shared(state: PanelState, key: Array) -> PanelState:
    """The rows' states anew, and then a sweep of each layer."""
    if not state.common.layers:
        return state.map_rows(draw_states, key)
    row_key, own_key, *keys = jax.random.split(key, 2 + len(state.common.layers))
    owns, residuals, precisions = state.across(_draw_row, row_key)
    moving, layers = Moving(owns, residuals, state.common.effects), []
    for shared, old, layer_key in zip(state.model.shared, state.common.layers, keys, strict=True):

        def one(moving: Moving, entry: tuple[Shared, State, Array]) -> tuple[Moving, State]:
            return _sweep_layer(state, moving, precisions, *entry)

        moving, new = lax.scan(one, moving, (shared, old, jax.random.split(layer_key, len(old.y))))
        layers.append(new)

    def with_draws(row: State, draws: list[Draw], key: Array) -> State:
        return row.map_components(
            lambda i, sampler, own: sampler.with_draw(own, draws[i], jax.random.fold_in(key, i))
        ).summed()

    state = with_common(state, layers=tuple(layers), effects=moving.effects)
    return state.map_rows(with_draws, own_key, [own.draw for own in moving.owns])


def _draw_row(row: State, key: Array) -> tuple[list[Own], Array, Array]:
    blocks, (values, precisions), owns = blocks_of(row), row.pseudo_observations, []
    least = jnp.finfo(values.dtype).tiny ** 0.25
    drawn = row.model.filters.draw_system(key, stack(blocks, values, precisions))
    for block, draw in zip(blocks, split(drawn, blocks), strict=True):
        root = block.initial_root + least * jnp.eye(len(draw.initial))
        owns.append(
            Own(draw, lax.rsqrt(jnp.maximum(block.variances, least**2)), jnp.linalg.inv(root))
        )
        values -= jnp.sum(block.loadings * draw.states, axis=1) + block.columns @ draw.coefficients
    return owns, values, precisions


def _sweep_layer(
    state: PanelState, moving: Moving, precisions: Array, shared: Shared, layer: State, key: Array
) -> tuple[Moving, State]:
    model, weights, length = state.model, shared.weights.T, len(layer.y)
    row = row_of(state.regressions, 0)
    first = blocks_of(row)
    # A regression's paths load on each series' own predictors, so no one shift suits them all.
    terms = [i for i, term in enumerate(model.rows.components) if not isinstance(term, Paths)]
    steady = jnp.where(shared.is_steady, weights[:, 0], 1)
    means = [moving.owns[i].mean(first[i], steady) for i in terms]
    givens, weight = [], None if shared.part is None else shared.is_steady
    for i, (block, _) in zip(terms, means, strict=True):
        like = (term := row.model.components[i]).replace(held=term.values(row.components[i]))
        givens.append(Given(whole=block, like=like, weight=weight, name=f"mean_{term.name}"))
    # The static coefficients move too, since a path could otherwise not leave its start.
    effects, alike = moving.effects, np.flatnonzero(model.is_own & model.is_uniform)
    pulls = steady[:, None] / deviation_sds(model, effects)[:, alike] ** 2
    mean_variances = 1 / jnp.sum(steady[:, None] * pulls, axis=0)
    mean = mean_variances * jnp.sum(pulls * effects.deviations[:, alike], axis=0)
    start = jnp.append(shared.has_columns * effects.common[shared.columns], mean)
    variances = shared.has_columns * common_sds(model, effects)[shared.columns] ** 2
    columns = model.uniform_columns("is_common") if shared.part is None else jnp.ones((length, 1))
    columns = jnp.hstack([columns, shared.is_steady * model.uniform_columns("is_own")])
    static = Block(columns=columns, column_variances=jnp.append(variances, mean_variances))
    givens.append(Given(whole=static, name="start"))
    nothing = jnp.zeros((length, 0))
    old = [*(own for _, own in means), _state_of(nothing, nothing, nothing[0], start)]
    whole = layer.replace(
        model=beside(shared.layers, givens),
        components=(*layer.components, *old),
    ).summed()

    information = jnp.sum(precisions * weights**2, axis=0)
    pull = jnp.sum(precisions * weights * moving.residuals, axis=0)
    y = whole.signal + pull / jnp.where(information > 0, information, 1)
    whole = whole.replace(y=y, noise=KnownState(precisions=information))
    swept = sweep(whole, key)

    count, owns = len(layer.components), list(moving.owns)
    for i, before, after in zip(terms, old, swept.components[count:], strict=False):
        owns[i] = owns[i].shifted(steady * shared.is_steady, before, after)
    coefficients = swept.components[-1].coefficients
    assert coefficients is not None
    common, mean = jnp.split(coefficients - start, [len(variances)])
    effects = effects.replace(
        common=effects.common.at[shared.columns].add(common),
        deviations=effects.deviations.at[:, alike].add(shared.is_steady * steady[:, None] * mean),
    )
    moving = Moving(owns, moving.residuals - weights * (swept.signal - whole.signal), effects)
    layer = swept.replace(model=shared.layers, components=swept.components[:count]).summed()
    return moving, bare(layer)


def _state_of(beta: Array, omega: Array, initial: Array, coefficients: Array) -> TermState:
    return TermState(
        beta=beta,
        omega=omega,
        initial=initial,
        coefficients=coefficients,
        prior=None,
        initial_prior=None,
    )

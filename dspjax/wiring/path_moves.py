"""The scalar moves, applied to one path at a time given everything else."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.moves.sweep import move_path
from dspjax.moves.target import Target
from dspjax.statespace.draws import draw_path
from dspjax.statespace.path import PathProblem
from dspjax.wiring.state import State
from dspjax.wiring.systems import trend_problem


def move_trend(state: State, key: Array) -> State:
    """Where the signal is the one path, the noise's variance can move with its h."""
    (term,), (own,), noise = state.model.components, state.components, state.model.noise
    assert own.prior is not None
    prior, change = move_path(
        Target(data=trend_problem(state), prior=term.prior),
        own.prior,
        key,
        noise=(noise, state.noise) if noise.collapses else None,
    )
    moved = state.replace(components=(own.replace(prior=prior),))
    if not noise.collapses:
        return moved
    return moved.with_noise(state.noise.replace(log_variance=state.noise.log_variance + change))


def move_each(state: State, i: int, key: Array) -> State:
    """Each varying path's h, and then the path itself, which the next one is conditioned on."""
    term, own = state.model.components[i], state.components[i]
    values, precisions = state.pseudo_observations
    everyone = own.prior
    assert everyone is not None

    def move(signal: Array, column: tuple) -> tuple[Array, tuple]:
        j, loading, levels, initial_variances = column
        move_key, draw_key = jax.random.split(jax.random.fold_in(key, j))
        weights = precisions * loading**2
        seen = weights > 0
        data = PathProblem(
            values=jnp.where(seen, levels + (values - signal) / jnp.where(seen, loading, 1), 0),
            precisions=weights,
            variances=weights,
            initial_variances=initial_variances,
            order=term.order,
        )
        target = Target(data=data, prior=term.prior)
        one = everyone.column(j) if term.paths else everyone
        one, _ = move_path(target, one, move_key)
        new = draw_path(draw_key, target.problem(one), parallel=one.parallel).levels
        moved = {name: getattr(one, name) for name in ("h", "mu", "phi", "background")}
        return signal + loading * (new - levels), (new, moved, one.acceptance)

    initial, loadings = term.start_variances(own), term.loadings_given(own)
    if term.paths:
        loadings, beta, initial = map(term.only_varying, (loadings, own.beta, initial))
        columns = jnp.arange(beta.shape[1]), loadings.T, beta.T, initial.T
        signal, found = lax.scan(move, state.signal, columns)
        beta, moved, acceptance = jax.tree.map(jnp.transpose, found)
        beta = own.beta.at[:, term.varying].set(beta) if term.fixed else beta
    else:
        column = 0, loadings, own.beta, initial
        signal, (beta, moved, acceptance) = move(state.signal, column)
    prior = everyone.replace(**moved, acceptance=jax.tree.map(jnp.mean, acceptance))
    return state.with_component(i, own.replace(beta=beta, prior=prior)).replace(signal=signal)

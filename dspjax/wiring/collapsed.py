"""A step that runs Metropolis kernels on a model, with some of its states integrated out."""

import dataclasses
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.moves.target import Kernel, Position, Tunings, first_tunings, in_turn, path_target
from dspjax.moves.windows import in_windows
from dspjax.statespace.path import PathProblem
from dspjax.wiring.adoption import on_current_data
from dspjax.wiring.order import Declaration
from dspjax.wiring.state import State
from dspjax.wiring.targets import Moving


@dataclasses.dataclass(frozen=True, kw_only=True)
class Move:
    """A step `(state, key) -> state`. It leaves stale the states that it integrates out."""

    kernels: tuple[tuple[str, Kernel], ...]
    """Each with the name of its tuning, and of its acceptance rate in a fit."""
    declaration: Declaration
    moved: tuple[int, ...]
    """The terms whose priors and parameters may move."""
    integrated: tuple[int, ...]
    """The terms whose states are integrated out."""
    noise: bool = False
    outliers: bool = False
    scope: Literal["at once", "path by path", "in windows"] = "at once"
    passes: int | None = None
    """Over each window. With None, the sites have one, and trades more where the data shift."""
    size: int = 0
    """Of the vector of parameters."""

    @property
    def __name__(self) -> str:
        return " + ".join(name for name, _ in self.kernels)

    def __repr__(self) -> str:
        return f"<move {self.__name__}, {self.scope}>"

    def __call__(self, state: State, key: Array) -> State:
        return self.unchecked(*on_current_data(state, key))

    def unchecked(self, state: State, key: Array) -> State:
        """For a state whose y has not changed."""
        tunings = {name: state.tuning.get(name, own) for name, own in self.start(state).items()}
        run = self._path_by_path if self.scope == "path by path" else self._together
        state, tunings = run(state, tunings, key)
        return state.replace(tuning={n: tunings.get(n, own) for n, own in state.tuning.items()})

    def start(self, state: State) -> Tunings:
        """Before any learning. Each path that moves by itself has its own."""
        shape = state.model.components[self.moved[0]].shock_shape * (self.scope == "path by path")
        return first_tunings(self.kernels, self.size, shape)

    def _together(self, state: State, tunings: Tunings, key: Array) -> tuple[State, Tunings]:
        moving = Moving(state, self.moved, noise=self.noise, outliers=self.outliers)
        arguments = key, self.kernels, moving.target(self.integrated), moving.position(), tunings
        if self.scope == "at once":
            position, tunings = in_turn(*arguments)
        else:
            pairs = [(state.model.components[i], state.components[i]) for i in self.integrated]
            states = [
                jnp.vstack([term.first_state(own), term.states(own)[1:]]) for term, own in pairs
            ]
            held = {"states": jnp.hstack(states), "step": state.model.components[0].step}
            position, tunings = in_windows(
                *arguments, **held, passes=self.passes or (None if len(self.kernels) > 1 else 1)
            )
        return moving.state_at(position), tunings

    def _path_by_path(self, state: State, tunings: Tunings, key: Array) -> tuple[State, Tunings]:
        """Each varying path's h, and then the path itself, which the next one is conditioned on."""
        (i,), filters = self.moved, state.model.filters
        term, own = state.model.components[i], state.components[i]
        (values, precisions), everyone = state.pseudo_observations, own.prior
        assert everyone is not None

        def move(signal: Array, column: tuple) -> tuple[Array, tuple]:
            j, loading, levels, initial_variances, tunings = column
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
            target = path_target(data, term.prior, filters)
            start = Position((everyone.column(j) if term.paths else everyone,))
            end, tunings = in_turn(move_key, self.kernels, target, start, tunings)
            new = filters.draw_path(
                draw_key, data.replace(variances=end.priors[0].variances)
            ).levels
            moved = {
                name: getattr(end.priors[0], name) for name in ("h", "mu", "phi", "background")
            }
            return signal + loading * (new - levels), ((new, moved), tunings)

        tables = term.loadings_given(own), own.beta, term.start_variances(own)
        if term.paths:
            columns = jnp.arange(len(term.varying)), *(term.only_varying(x).T for x in tables)
            signal, (found, tunings) = lax.scan(move, state.signal, (*columns, tunings))
            beta, moved = jax.tree.map(jnp.transpose, found)
            beta = own.beta.at[:, term.varying].set(beta) if term.fixed else beta
        else:
            signal, ((beta, moved), tunings) = move(state.signal, (0, *tables, tunings))
        own = own.replace(beta=beta, prior=everyone.replace(**moved))
        return state.with_component(i, own).replace(signal=signal), tunings

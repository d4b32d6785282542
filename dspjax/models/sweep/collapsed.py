"""A step that runs Metropolis kernels on a model, with some of its states integrated out."""

import dataclasses
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.models.sweep.adoption import on_current_data
from dspjax.models.sweep.order import Declaration
from dspjax.models.sweep.state import State
from dspjax.models.sweep.targets import Moving
from dspjax.moves.paths import WeightedPaths, path_by_path
from dspjax.moves.target import Kernel, Tunings, first_tunings, in_turn
from dspjax.moves.windows import in_windows
from dspjax.terms.paths import Paths
from dspjax.terms.samplers import PathSampler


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
        tunings = {
            name: state.tuning.get(name, own) for name, own in self.first_tunings(state).items()
        }
        run = self._path_by_path if self.scope == "path by path" else self._together
        state, tunings = run(state, tunings, key)
        return state.replace(tuning={n: tunings.get(n, own) for n, own in state.tuning.items()})

    def first_tunings(self, state: State) -> Tunings:
        """Return the proposal scales before any adaptation, for each path if they move in turn."""
        is_by_path = self.scope == "path by path"
        shape = state.model.components[self.moved[0]].shock_shape if is_by_path else ()
        return first_tunings(self.kernels, self.size, shape)

    def _together(self, state: State, tunings: Tunings, key: Array) -> tuple[State, Tunings]:
        moving = Moving(state, self.moved, noise=self.noise, outliers=self.outliers)
        arguments = key, self.kernels, moving.target(self.integrated), moving.position(), tunings
        if self.scope == "at once":
            position, tunings = in_turn(*arguments)
        else:
            pairs = [state.pairs[i] for i in self.integrated]
            states = [
                jnp.vstack([sampler.first_state(own), sampler.states(own)[1:]])
                for sampler, own in pairs
            ]
            position, tunings = in_windows(
                *arguments,
                states=jnp.hstack(states),
                step=jnp.asarray(state.model.components[0].step),
                passes=self.passes or (None if len(self.kernels) > 1 else 1),
            )
        return moving.state_at(position), tunings

    def _path_by_path(self, state: State, tunings: Tunings, key: Array) -> tuple[State, Tunings]:
        (i,), (values, precisions) = self.moved, state.pseudo_observations
        term, own = state.model.components[i], state.components[i]
        assert isinstance(term, Paths) and term.prior is not None and own.prior is not None
        rows, loadings = (len(own.beta), -1), term.loadings_given(own.replace(gates=None))
        gating = None
        if term.gates is not None and own.gates is not None:
            gating = term.gates.of_every_path(own.gates, own.beta.shape)
        paths = WeightedPaths(
            levels=term.only_varying(own.beta),
            loadings=term.only_varying(loadings.reshape(*rows, *term.paths)),
            initial_variances=term.only_varying(PathSampler(term).start_variances(own)),
            residuals=(values - state.signal).reshape(rows),
            precisions=precisions.reshape(rows),
            gating=jax.tree.map(term.only_varying, gating),
        )
        draw, end, tunings = path_by_path(key, self.kernels, paths, term.prior, own.prior, tunings)

        def with_varying(old: Array, new: Array) -> Array:
            return old.at[:, term.varying].set(new) if term.fixed else new

        moved = own.replace(beta=with_varying(own.beta, draw.levels), prior=end.priors[0])
        if gating is not None:
            assert term.gates is not None and own.gates is not None and end.on is not None
            on = term.gates.only_gated(with_varying(gating.on, end.on))
            moved = moved.replace(gates=own.gates.replace(on=on))
        signal = state.signal + (term.contribution(moved) - term.contribution(own))
        return state.with_component(i, moved).replace(signal=signal), tunings

"""A step that runs Metropolis kernels on a model, with some of its states integrated out.

Given the states, the log variance h of an innovation is held tightly by that innovation, so Gibbs
steps change it slowly. A `Move` changes h and the parameters under the Kalman filter's marginal
likelihood instead. This file hands a model's state to the kernels of `dspjax.moves`, and takes
their result back. A "tuning" holds a kernel's proposal scales and its latest acceptance rate.
"""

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

Scope = Literal["at once", "path by path", "in windows"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Move:
    """A step `(state, key) -> state` of Metropolis kernels that share one target.

    The states that it integrates out keep their old values, and must be drawn again before use.
    """

    kernels: tuple[tuple[str, Kernel], ...]
    """The kernels in order, each under the name of its tuning and of its acceptance rate."""
    declaration: Declaration
    """What the move reads and integrates out, for the check of a sweep's order."""
    moved: tuple[int, ...]
    """The indices of the terms whose priors and parameters may move."""
    integrated: tuple[int, ...]
    """The indices of the terms whose states are integrated out."""
    noise: bool = False
    """Whether the noise's sd may move too."""
    outliers: bool = False
    """Whether the outliers' factors on that sd may move too."""
    scope: Scope = "at once"
    """Whether the kernels see all at once, one path given the others, or one window of times."""
    size: int = 0
    """The length of the vector of parameters that the move changes."""

    @property
    def __name__(self) -> str:
        return " + ".join(name for name, _ in self.kernels)

    def __repr__(self) -> str:
        return f"<move {self.__name__}, {self.scope}>"

    def __call__(self, state: State, key: Array) -> State:
        return self.unchecked(*on_current_data(state, key))

    def unchecked(self, state: State, key: Array) -> State:
        """Run the move, trusting that y has not changed since the noise's variables were drawn."""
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
        """Run the kernels on all the moved terms together, over all times or in windows."""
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
            # With None, the kernels run more often on the windows where the level shifts more.
            passes = None if len(self.kernels) > 1 else 1
            position, tunings = in_windows(
                *arguments,
                states=jnp.hstack(states),
                typical_change=jnp.asarray(state.model.components[0].step),
                passes=2 if state.model.filters.parallel else passes,
            )
        return moving.state_at(position), tunings

    def _path_by_path(self, state: State, tunings: Tunings, key: Array) -> tuple[State, Tunings]:
        """Run the kernels on each path of one term in turn, given the others, and draw it anew."""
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
        contribution = state.model.samplers[i].contribution
        signal = state.signal + (contribution(moved) - contribution(own))
        return state.with_component(i, moved).replace(signal=signal), tunings

"""The translation between a model's state and what a Metropolis kernel of `dspjax.moves` works on.

A kernel sees a `Position`, which holds the variables that it may change, and a `Target`, which is
their posterior with some terms' states integrated out and all else held as it is in the state. A
shock is an innovation under a shrinkage prior, and h is its log variance.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from dspjax.models.sweep.problems import conditional, log_resolution_prior
from dspjax.models.sweep.state import State
from dspjax.moves.target import Position, Source, Target
from dspjax.noise import in_model
from dspjax.noise.base import log_variance_in
from dspjax.terms.base import Term
from dspjax.terms.parameters import HalfNormal, Parameter
from dspjax.terms.samplers import sampler_of


def free_parameters(term: Term) -> dict[str, Parameter]:
    """Return the priors of the parameters that a term learns by itself, and no panel sets."""
    held = term.calibration.held or ()
    return {name: law for name, law in term.parameters.items() if name not in held}


class Moving:
    """The part of a state that one move may change.

    Args:
        state: The state before the move.
        terms: The indices of the terms whose shrinkage priors and parameters may change.
        noise: Whether the noise's sd may change, if it has one constant sd.
        outliers: Whether the outliers' factors on that sd may change, if it has any.
    """

    def __init__(self, state: State, terms: Sequence[int], *, noise: bool, outliers: bool) -> None:
        model = state.model
        self._state, self._scale = state, in_model.learned_scale(model.noise) if noise else None
        self._shocked = {i: prior for i in terms if (prior := model.components[i].prior)}
        self._laws = {
            (i, n): law for i in terms for n, law in free_parameters(model.components[i]).items()
        }
        self._spikes = in_model.spikes(model.noise, state.noise) if outliers else None
        self._log_unit = jnp.log(in_model.SIGMA_SCALE * model.components[0].step)

    def position(self) -> Position:
        """Return the present position. If the noise's sd moves, its log is the last parameter."""
        state, spikes = self._state, self._spikes
        parameters = [state.components[i].parameters[name] for i, name in self._laws]
        if self._scale is not None:
            parameters.append(log_variance_in(state.noise) / 2 - self._log_unit)
        priors = tuple(own for i in self._shocked if (own := state.components[i].prior))
        return Position(priors, tuple(parameters), spikes and spikes.factors)

    def state_at(self, position: Position) -> State:
        """Return the state with the variables of a position written into it."""
        state = self._state
        for i, new in zip(self._shocked, position.priors, strict=True):
            own = state.components[i]
            assert own.prior is not None
            # A season's variances come from its squared shocks, so these scale with exp(h).
            new = new.replace(log_squares=own.prior.log_squares + (new.h - own.prior.h))
            state = state.with_component(i, own.replace(prior=new))
        for (i, name), value in zip(self._laws, position.parameters, strict=False):
            own = state.components[i]
            state = state.with_component(i, own.replace(parameters=own.parameters | {name: value}))
        if self._spikes:
            state = state.replace(noise=state.noise.replace(factors=position.factors))
        if self._scale is None:
            return state
        log_variance = 2 * (position.parameters[-1] + self._log_unit)
        return state.with_noise(state.noise.replace(log_variance=log_variance))

    def target(self, integrated: Sequence[int]) -> Target:
        """Return the posterior of a position, with the states of these terms integrated out."""
        model = self._state.model
        given = conditional(self._state, integrated)

        def log_prior(position: Position) -> Array:
            state = self.state_at(position)
            total = given(state)[1]
            for law, value in zip(self._laws.values(), position.parameters, strict=False):
                total += law.log_density(value)
            for i, prior in self._shocked.items():
                own = state.components[i].prior
                assert own is not None
                total += prior.log_density(own)
            if self._scale is None:
                return total
            wall = log_resolution_prior(state, model.noise.log_scale(state.noise))
            return total + self._scale.log_prior(state.noise) + wall

        is_sd = [isinstance(law, HalfNormal) for law in self._laws.values()]
        if self._scale is not None:
            is_sd.append(True)
        return Target(
            problem=lambda position: given(self.state_at(position))[0],
            log_prior=log_prior,
            sources=tuple(self._source(i, integrated) for i in self._shocked),
            filters=model.filters,
            length=len(self._state.y),
            is_sd=tuple(is_sd),
            spikes=self._spikes,
        )

    def _source(self, i: int, integrated: Sequence[int]) -> Source:
        """Say where the shocks of term i enter the joint state vector of the integrated terms."""
        terms, states = self._state.model.components, self._state.components
        before = sum(len(sampler_of(terms[j]).first_state(states[j])) for j in integrated if j < i)
        entries = tuple(before + max(entry, 0) for entry in terms[i].shocked.values())
        return Source(self._shocked[i], entries, jnp.asarray(terms[i].spreads ** 2))

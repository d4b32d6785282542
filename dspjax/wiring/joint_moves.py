"""The general moves, applied to a group of terms whose states are all integrated out."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from dspjax.moves import parameters, reshapes, runs, trades
from dspjax.moves.metropolis import Proposal, metropolis
from dspjax.priors.base import PriorState
from dspjax.statespace.draws import whiten
from dspjax.wiring.positions import NOISE, Positions
from dspjax.wiring.state import State
from dspjax.wiring.systems import given_the_rest, rest_of

Group = Sequence[int]
_RESHAPED = "h", "log_squares", "mu", "mu_0", "phi"
_WITH_A_STEP = 0.2


class Dose(NamedTuple):
    """How many turns each kind of proposal has in one move."""

    parameters: int
    reshapes: int
    trades: int


class Point(NamedTuple):
    positions: Array
    priors: dict[int, dict[str, Any]]
    """The fields of each moving term's prior that a reshape changes."""
    factors: Array | None
    """Those of the outliers."""


def move_terms(
    state: State, group: Group, movers: Group, key: Array, *, name: str, dose: Dose
) -> State:
    """Move the parameters and priors of the `movers`, which may name the `NOISE`.

    Their sds trade off against all those of the group. `name` is that of the acceptance rate.
    """
    space = _Space(state, group, movers, dose)
    turns = space.parameter_turns() * dose.parameters + space.reshape_turns() * dose.reshapes
    return space.run(turns + space.trade_turns(dose.trades), key, name)


class _Space:
    """The variables that move, as a `Point`, with their density and the proposals on them."""

    def __init__(self, state: State, group: Group, movers: Group, dose: Dose) -> None:
        self._state, self._group, self._movers = state, group, movers
        self._rest = rest_of(state, group)
        self._layout, self._terms = Positions(state, group), state.model.components
        self._rereads = dose.trades // 3
        self._spikes: Any = state.model.noise.spikes(state.noise) if self._rereads else None
        self._reshapes = {
            i: kinds
            for i in group
            if (prior := self._terms[i].prior)
            and (kinds := reshapes.allowed(prior, slides=dose.trades > 0))
        }
        self._priors: dict[int, Any] = {i: state.components[i].prior for i in self._reshapes}

    def run(self, turns: list[Proposal], key: Array, name: str) -> State:
        if not turns:
            return self._state
        start = Point(
            self._layout.read(self._state),
            {i: _reshaped(prior) for i, prior in self._priors.items()},
            self._spikes and self._spikes.factors,
        )
        end, accepted = metropolis(key, start, turns, self._log_density)
        share = {name: jnp.mean(accepted, dtype=float)}
        return self._at(end).replace(acceptance=self._state.acceptance | share)

    def parameter_turns(self) -> list[Proposal]:
        among, own_sds = (self._layout.of(self._movers, only_sds=flag) for flag in (False, True))
        sds, length = self._layout.of([NOISE, *self._group], only_sds=True), len(self._state.y)

        def step(point: Point, uniforms: Array) -> tuple[Point, Array]:
            positions = parameters.step_one(point.positions, uniforms, among, length)
            return point._replace(positions=positions), jnp.zeros(())

        def turn(point: Point, uniforms: Array) -> tuple[Point, Array]:
            positions, odds = parameters.turn_pair(point.positions, uniforms, own_sds, sds, length)
            return point._replace(positions=positions), odds

        return [step] * len(among) + [turn] * (len(own_sds) if len(sds) > 1 else 0)

    def reshape_turns(self) -> list[Proposal]:
        def reshape(i: int, kind: Callable, point: Point, uniforms: Array) -> tuple[Point, Array]:
            new, odds = kind(self._prior(point, i), uniforms)
            return point._replace(priors=point.priors | {i: _reshaped(new)}), odds

        turns: list[Proposal] = []
        for i in (i for i in self._priors if i in self._movers):
            own = [functools.partial(reshape, i, kind) for kind in self._reshapes[i]]
            turns += own * min(self._priors[i].mu.size, 2)
        return turns

    def trade_turns(self, count: int) -> list[Proposal]:
        """Some of them also step in an sd, so that a background can give way to a shock."""
        local = [i for i in self._priors if self._terms[i].prior.local]
        sds, length = self._layout.of(self._movers, only_sds=True), len(self._state.y)
        free = jnp.ones(length, bool)

        def raised(point: Point, changes: Sequence[Array]) -> Point:
            pairs = zip(local, changes, strict=False)
            moved = {i: _reshaped(reshapes.raised(self._prior(point, i), x)) for i, x in pairs}
            return point._replace(priors=point.priors | moved)

        def trade(point: Point, uniforms: Array) -> tuple[Point, Array]:
            priors = [self._prior(point, i) for i in local]
            changes, odds = trades.trade(priors, uniforms, free=free)
            if len(sds):
                stepped = parameters.step_one(point.positions, uniforms[-3:], sds, length)
                positions = jnp.where(uniforms[-4] < _WITH_A_STEP, stepped, point.positions)
                point = point._replace(positions=positions)
            return raised(point, changes), odds

        def reread(point: Point, uniforms: Array) -> tuple[Point, Array]:
            spikes = self._spikes._replace(factors=point.factors)
            values, precisions = self._at(point).pseudo_observations
            values, precisions = values - self._rest, precisions * spikes.factors**2
            change, factors, odds = runs.reread(
                self._prior(point, local[0]), spikes, values, precisions, uniforms, free=free
            )
            return raised(point, [change])._replace(factors=factors), odds

        rereads = self._rereads if self._spikes else 0
        return [trade] * (count - rereads) + [reread] * rereads if local else []

    def _prior(self, point: Point, i: int) -> PriorState:
        return self._priors[i].replace(**point.priors[i])

    def _at(self, point: Point) -> State:
        state = self._state
        for i in point.priors:
            state = state.with_component(
                i, state.components[i].replace(prior=self._prior(point, i))
            )
        if point.factors is not None:
            state = state.replace(noise=state.noise.replace(factors=point.factors))
        return self._layout.write(state, point.positions)

    def _log_density(self, point: Point) -> Array:
        """Up to the outliers' prior, which a trade accounts for."""
        system, total = given_the_rest(self._at(point), self._group, self._rest)
        total += whiten(system, parallel=self._state.model.parallel).terms.sum()
        total += sum(self._terms[i].prior.log_density(self._prior(point, i)) for i in self._priors)
        return total + self._layout.log_prior(self._state, point.positions)


def _reshaped(prior: Any) -> dict[str, Any]:
    return {name: getattr(prior, name) for name in _RESHAPED}

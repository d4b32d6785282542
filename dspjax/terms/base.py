"""What every term of a model is: a block of the state space, with parameters and a prior."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from dspjax.checks import check_number, check_part
from dspjax.data import Series
from dspjax.moves.given_shocks import move_h
from dspjax.priors.base import Prior, PriorState
from dspjax.priors.dynamic import DynamicHorseshoe, DynamicShrinkage
from dspjax.priors.horseshoe import Horseshoe, draw_scales
from dspjax.pytree import Frozen, Number, static
from dspjax.random.variates import normal, uniform
from dspjax.statespace.system import Block, Draw, integrate, stack
from dspjax.terms.parameters import HalfNormal, Parameter
from dspjax.terms.state import Setting, TermState, horseshoe_factors, with_innovations
from dspjax.variables import Variable, log_unit

NARROW = 6
"""The most entries in the state of a term that is not wide."""


class Term(Frozen):
    """One part of a sum. A subclass defines `block`, and names its `parameters` and `shocked`.

    Everything is on the standardised scale, where y has variance 1 and `step` is a typical step.

    Examples:
        >>> import numpy as np
        >>> class Walk(dsp.terms.Term):
        ...     def block(self, values):
        ...         return dsp.terms.Block(loadings=np.ones(1), variances=self.step**2 * np.ones(1))
        >>> model = dsp.Additive(dsp.datasets.nile(), [Walk(name="walk")])
    """

    prior: Prior | None = None
    """On the innovations of the `shocked` entries."""
    tau: Number | None = None
    """Holds the prior's tau, at this many typical steps over sqrt(T). None learns it."""
    name: str = static(default="")
    """In a fit, its contribution has this name, and its other variables start with it."""

    # The model fills these in.
    step: Any = dataclasses.field(default=1.0, init=False)
    stride: Number = dataclasses.field(default=1.0, init=False)
    """A typical step with all of any drift and jumps, which measures slopes and bounds."""
    scale: Any = dataclasses.field(default=1.0, init=False)
    """With `shift`, the way to the user's units."""
    shift: Any = dataclasses.field(default=0.0, init=False)
    anchor_offset: Any = dataclasses.field(default=0.0, init=False)
    """Where the prior of tau lies; under the noise's scale, if it `follows_noise`."""
    follows_noise: bool = static(default=False, init=False)
    guess: Any = dataclasses.field(default=0.0, init=False)
    """Rough coefficients of the `design`, for chains to start from."""
    last: Any = dataclasses.field(default=-1, init=False)
    """The last time before any padding."""
    held: dict[str, Array] | None = dataclasses.field(default=None, init=False)
    """The values of those `parameters` that a panel sets for all of its series."""

    has_level: ClassVar[bool] = False
    """Whether its first entry can carry the mean of y."""
    is_error: ClassVar[bool] = False
    """Whether it counts as noise, and is left out of the recorded signal."""
    shrinks_start: ClassVar[bool] = False
    """Whether a horseshoe multiplies the prior variances of its first state and coefficients."""
    start_prior: ClassVar[Prior] = Horseshoe()

    def __post_init__(self) -> None:
        if self.prior is not None:
            check_part(f"prior of {type(self).__name__}", self.prior, Prior, "DynamicHorseshoe")
        check_number(self, "tau", above=0, optional=True)
        if not isinstance(self.name, str) or "/" in self.name:
            raise ValueError(f"A term's name must be text with no slash, not {self.name!r}.")

    # What a new term defines.

    def block(self, values: dict[str, Array]) -> Block:
        """Its states or static columns, given the values of its parameters."""
        raise NotImplementedError(f"{type(self).__name__} must define block(self, values).")

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The prior of each number that the block depends on."""
        return {}

    @property
    def shocked(self) -> dict[str, int]:
        """The entries of the state whose innovations have the `prior`, by their labels."""
        return {}

    # What it may change.

    @property
    def steps(self) -> tuple[Any, ...]:
        """Further steps `(state, key) -> state` of the model's sweep, run after the new states."""
        return ()

    @property
    def spreads(self) -> Any:
        """A factor on the sd of each shocked entry's innovations."""
        return 1.0

    @property
    def design(self) -> Any:
        """Columns (T, p) whose coefficients are its first state or its coefficients, if any."""
        return None

    @property
    def is_wide(self) -> bool:
        """Whether the state is so large that other terms' moves should hold it still."""

        def loadings(term: Term) -> Array:
            values = {n: law.value(law.start, term.step) for n, law in term.parameters.items()}
            return jnp.asarray(term.block(values).loadings)

        return jax.eval_shape(loadings, self).shape[-1] > NARROW

    @property
    def carries_drift(self) -> bool:
        """Whether it can rise at a steady rate with no innovations."""
        return False

    def place(self, setting: Setting) -> Self:
        """On the host: the term with all that it needs from the data."""
        is_first = self is next((term for term in setting.terms if term.has_level), None)
        return self.replace(
            name=self.name or type(self).__name__.lower(),
            scale=setting.scale,
            shift=setting.centre if is_first else 0.0,
            last=len(setting.series.index) - 1,
        )

    def ahead(self, setting: Setting, index: pd.Index, X: Any) -> Self:
        """On the host: the term over the future times `index`. X holds the future predictors."""
        return self

    def reach(self, series: Series) -> Any:
        """How many sds of y from zero its contribution may lie, for a level to make up."""
        return 1.0

    def labels(self) -> dict[str, Sequence[str]]:
        """Of every axis but time."""
        return {self._shock_dims[0]: list(self.shocked)} if self._shock_dims else {}

    # The rest serves the model.

    def _reach_in(self, setting: Setting) -> Any:
        """`reach`, for a term of which it depends on the others."""
        return self.reach(setting.series)

    @property
    def prefix(self) -> str:
        return f"{self.name}_"

    @property
    def order(self) -> int:
        """The number of first times that have no innovation."""
        return 1

    @property
    def updates(self) -> tuple[str, ...]:
        """The prior's steps that the sweep runs. The collapsed moves see to the background."""
        if self.prior is None:
            return ()
        return ("draw_h",) if self._moves_h_alone else self.prior.updates

    @property
    def own_moves(self) -> tuple[str, ...]:
        """The Metropolis steps among those, and in `with_draw`."""
        is_bounded = self.prior and self.prior.bound is not None and self.updates
        return ("bound",) if is_bounded and not self._moves_h_alone else ()

    @property
    def shock_shape(self) -> tuple[int, ...]:
        return (len(self.shocked),) if len(self.shocked) > 1 else ()

    def calibrated(self, step: Any, guess: Any, *, follows_noise: bool) -> Self:
        """Once every term is placed: with its prior on the standardised scale."""
        term = self.replace(step=step, guess=guess, follows_noise=follows_noise)
        if (prior := self.prior) is None:
            return term
        if not self.shocked:
            raise ValueError(
                f"{self.name} has a prior, but no innovations for it. Leave the prior out, or name "
                "the entries of the state that it governs in `shocked`."
            )
        prior.check_series(self.shock_shape)
        length = self.length((self.last + 1,))
        if prior.mu is not None:
            prior = prior.replace(mu=prior.mu - self._log_unit)
        elif self.tau is not None:
            prior = prior.replace(mu=log_unit(self.tau * step) - np.log(length))
        if prior.bound is not None:
            prior = prior.replace(bound=prior.bound * (self.stride / step))
        count = length * int(np.prod(self.shock_shape))
        offset = -np.log(count) + (0.0 if follows_noise else log_unit(step))
        return term.replace(prior=prior.in_units(step), anchor_offset=offset)

    def length(self, shape: tuple[int, ...]) -> int:
        """Of its states, given the shape of y."""
        return shape[0]

    def anchor(self, log_scale: Array) -> Array:
        return jnp.asarray(self.anchor_offset + (log_scale if self.follows_noise else 0.0))

    def values(self, state: TermState) -> dict[str, Array]:
        return (self.held or {}) | {
            name: law.value(state.parameters[name], self.step)
            for name, law in self.free_parameters.items()
        }

    @property
    def free_parameters(self) -> dict[str, Parameter]:
        return {name: law for name, law in self.parameters.items() if name not in (self.held or ())}

    def full_block(self, state: TermState) -> Block:
        """At its full shape, with the variances that the priors give."""
        block = self.block(self.values(state)).over(len(state.beta))
        size = block.loadings.shape[1]
        if state.prior is not None:
            columns = list(block.variances.T)
            for entry, own in zip(self.shocked.values(), self.variances(state).T, strict=True):
                columns[entry] += own
            block = block.replace(variances=jnp.stack(columns, axis=1))
        if state.initial_prior is None:
            return block
        factors = horseshoe_factors(state.initial_prior)
        return block.replace(
            initial_root=block.initial_root * jnp.sqrt(factors[:size]),
            column_variances=block.column_variances * factors[size:],
        )

    def variances(self, state: TermState) -> Array:
        """What the prior adds to each shocked entry."""
        assert state.prior is not None
        return state.prior.variances.reshape(len(state.beta), -1) * self.spreads**2

    def coefficients(self, state: TermState) -> Array:
        return state.coefficients

    def first_state(self, state: TermState) -> Array:
        return state.initial

    def states(self, state: TermState) -> Array:
        """Those of its block, at each time."""
        return state.beta

    def contribution(self, state: TermState) -> Array:
        """What it adds to the signal."""
        block = self.block(self.values(state)).over(len(state.beta))
        return jnp.sum(block.loadings * state.beta, 1) + jnp.sum(
            block.columns * state.coefficients, 1
        )

    def init(self, key: Array, length: int, level: Array, log_scale: Array) -> TermState:
        """With the guessed coefficients, and every h under `level`."""
        laws = self.parameters
        jitter = uniform(key, (len(laws),)) - 0.5
        positions = {name: law.start + jitter[i] for i, (name, law) in enumerate(laws.items())}
        values = {name: law.value(positions[name], self.step) for name, law in laws.items()}
        block = self.block(values).over(length)
        size, count = block.loadings.shape[1], block.columns.shape[1]
        start, omega = jnp.zeros(size + count) + self.guess, jnp.zeros((length, *self.shock_shape))
        return TermState(
            beta=jnp.tile(start[:size], (length, 1)),
            omega=omega,
            initial=start[:size],
            prior=self._start_prior(omega + level - 3, log_scale),
            initial_prior=self._start_horseshoe(size + count if self.shrinks_start else 0),
            coefficients=start[size:],
            parameters=positions,
        )

    def simulate(self, key: Array, length: int, log_scale: Array) -> TermState:
        """Everything from the prior."""
        keys = jax.random.split(key, 6)
        state = self.init(key, length, log_scale, log_scale)
        if self.prior is not None and state.prior is not None:
            prior = self.prior.simulate(keys[0], state.omega.shape, anchor=state.prior.anchor)
            prior = self.prior.refresh(prior.replace(active=state.prior.active), keys[1])
            state = state.replace(prior=prior)
        if state.initial_prior is not None:
            shape = state.initial_prior.h.shape
            state = state.replace(
                initial_prior=self.start_prior.simulate(keys[2], shape, anchor=0.0)
            )
        positions = {
            name: law.simulate(jax.random.fold_in(keys[3], i))
            for i, (name, law) in enumerate(self.parameters.items())
        }
        state = self.simulate_rest(state.replace(parameters=positions), keys[4])
        block, (first_key, column_key, path_key) = (
            self.full_block(state),
            jax.random.split(keys[5], 3),
        )
        initial = jnp.sum(block.initial_root * normal(first_key, block.initial_root.shape[1:]), 1)
        sds = jnp.sqrt(block.column_variances)
        return self.unroll(state, initial, sds * normal(column_key, sds.shape), path_key)

    def simulate_rest(self, state: TermState, key: Array) -> TermState:
        """Any further variable that its block depends on, from the prior."""
        return state

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> TermState:
        """The next `horizon` times of a recorded draw, whose names have lost the prefix."""
        h_key, rest_key, path_key = jax.random.split(key, 3)
        state = self.going_on(draw, h_key, horizon)
        positions = {
            name: law.position(draw[name], self.step) for name, law in self.parameters.items()
        }
        state = self.simulate_rest(state.replace(parameters=positions), rest_key)
        system = stack([self.full_block(state)], jnp.zeros(horizon), jnp.zeros(horizon))
        initial = system.joined(system.advance(system.parts(draw.get("last", state.initial))))
        coefficients = draw["effect_size"] if len(state.coefficients) else state.coefficients
        return self.unroll(state, initial, coefficients, path_key)

    def going_on(self, draw: dict[str, Array], key: Array, horizon: int) -> TermState:
        """A state whose h goes on from a recorded draw."""
        state = self.init(key, horizon, jnp.zeros(()), jnp.zeros(()))
        if self.prior is None:
            return state
        prior = self.prior.restore(draw, horizon)
        return state.replace(
            prior=prior.replace(h=self.prior.simulate_h(prior, key, draw["h"][-1]))
        )

    def unroll(
        self, state: TermState, initial: Array, coefficients: Array, key: Array
    ) -> TermState:
        """With new innovations from the prior."""
        block, (shock_key, own_key) = self.full_block(state), jax.random.split(key)
        shocks, nothing = normal(shock_key, block.variances.shape), jnp.zeros(len(state.beta))
        system = stack([block], nothing, nothing)
        states = integrate(system, initial, jnp.sqrt(block.variances) * shocks)
        return self.with_draw(state, Draw(states, shocks, initial, coefficients), own_key)

    def with_draw(self, state: TermState, draw: Draw, key: Array) -> TermState:
        state = state.replace(
            beta=draw.states, initial=draw.initial, coefficients=draw.coefficients
        )
        if state.prior is None:
            return state
        # Of an entry's innovation, the prior has only its share beside the block's own variance.
        entries, (split_key, own_key) = list(self.shocked.values()), jax.random.split(key)
        scaled, block = draw.shocks[:, entries], self.block(self.values(state))
        if not (isinstance(block.variances, float) and block.variances == 0):
            others, own = block.over(len(scaled)).variances[:, entries], self.variances(state)
            scaled = own**0.5 * scaled + others**0.5 * normal(split_key, scaled.shape)
            scaled /= jnp.sqrt(own + others)
        return with_innovations(state, scaled.reshape(state.omega.shape), own_key)

    def run_update(self, name: str, state: PriorState, key: Array) -> PriorState:
        assert self.prior is not None
        if self._moves_h_alone and name == "draw_h":
            return move_h(self.prior, state, key)
        return self.prior.run_step(name, state, key)

    def draw_initial_scales(self, state: TermState, key: Array) -> TermState:
        if state.initial_prior is None:
            return state
        values = self.scaled_start(state) * jnp.exp(
            state.initial_prior.softened(state.initial_prior.h) / 2
        )
        prior, start = self.start_prior, state.initial_prior
        if type(prior) is Horseshoe and prior.mu is None and prior.background is None:
            return state.replace(initial_prior=draw_scales(prior, start, values, key))
        return state.replace(initial_prior=prior.update(start, values, key))

    def scaled_start(self, state: TermState) -> Array:
        """What the horseshoe shrinks, over its prior sds."""
        block = self.full_block(state)
        sds = jnp.append(jnp.diag(block.initial_root), jnp.sqrt(block.column_variances))
        return jnp.append(state.initial, state.coefficients) / sds

    def adopt(self, state: TermState, old: Self) -> TermState:
        """The state of the same term in a model of other data, in this one's units."""
        ratio = old.scale / self.scale
        shift = (old.shift - self.shift) / self.scale * self._level_entries(state)
        state = state.replace(
            beta=ratio * state.beta + shift,
            initial=ratio * state.initial,
            coefficients=None if state.coefficients is None else ratio * state.coefficients,
            parameters={
                name: law.position(law.unit(ratio) * old.values(state)[name], self.step)
                if isinstance(law, HalfNormal)
                else state.parameters[name]
                for name, law in self.parameters.items()
            },
        )
        if self.prior is None or state.prior is None:
            return state
        change = old._log_unit - self._log_unit
        prior = self.prior.adopt(state.prior, change)
        return state.replace(prior=prior, omega=state.omega * jnp.exp(change / 2))

    def record(self, state: TermState) -> dict[str, Array]:
        own = self.values(state)
        if len(state.initial):
            own["last"] = state.beta[self.last]
        if len(state.coefficients):
            own["effect_size"] = state.coefficients
        if self.prior is not None and state.prior is not None:
            background = state.prior.background
            own["shock"] = state.omega if background is None else background.shocks
            own |= self.prior.record(state.prior)
        return own

    @property
    def variables(self) -> dict[str, Variable]:
        """By names without the prefix."""
        own = {name: Variable(scale=law.unit(self.scale)) for name, law in self.parameters.items()}
        own["last"] = Variable((f"{self.prefix}entry",), self.scale, group="sample_stats")
        own["effect_size"] = Variable((f"{self.prefix}coef",), self.scale)
        if self.prior is not None:
            own["shock"] = Variable(("time", *self._shock_dims), self._shock_scale)
            own |= self.prior.variables(self._shock_dims, self._log_unit)
        return own

    @property
    def _moves_h_alone(self) -> bool:
        """Whether the prior is one of ours with every parameter fixed."""
        prior: Any = self.prior
        is_plain = type(prior) in (Horseshoe, DynamicHorseshoe, DynamicShrinkage)
        return is_plain and prior.updates == ("draw_precisions", "draw_indicators", "draw_h")

    @property
    def _shock_dims(self) -> tuple[str, ...]:
        return (f"{self.prefix}kind",) if self.shock_shape else ()

    @property
    def _shock_scale(self) -> Any:
        return self.scale * self.spreads

    @property
    def _log_unit(self) -> Any:
        return log_unit(self._shock_scale)

    def _level_entries(self, state: TermState) -> Any:
        return np.arange(len(state.initial)) == 0

    def _start_horseshoe(self, count: int) -> PriorState | None:
        return self.start_prior.start(jnp.zeros(count), anchor=0.0) if count else None

    def _start_prior(self, h: Array, log_scale: Array) -> PriorState | None:
        if self.prior is None:
            return None
        active = jax.lax.broadcasted_iota(jnp.int32, h.shape, 0) >= self.order
        return self.prior.start(h, anchor=self.anchor(log_scale)).replace(active=active)

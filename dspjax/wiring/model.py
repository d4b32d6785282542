"""What every model shares: one state, one sweep, and one way to describe its draws."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from dspjax.checks import check_choice, check_part
from dspjax.compilation import as_a_kernel
from dspjax.data import Series
from dspjax.data.arrays import is_tracer
from dspjax.mcmc.loop import strongly_typed
from dspjax.mcmc.steps import compose
from dspjax.noise.base import Noise, NoiseState, rough_log_variance
from dspjax.noise.outliers import Outliers
from dspjax.ownership import is_ours
from dspjax.priors.base import Prior
from dspjax.pytree import along_time, checksum, host, map_along_time, static
from dspjax.random.keys import fast_key
from dspjax.random.variates import uniform
from dspjax.statespace.filters import Filters
from dspjax.terms.base import Term
from dspjax.terms.paths import Differences
from dspjax.terms.state import Setting, TermState
from dspjax.variables import Numbers, Variable, array_library, log_unit
from dspjax.wiring import adoption, origins, plan, steps, systems, transform
from dspjax.wiring.collapsed import Move
from dspjax.wiring.inputs import as_argument, check_response, labelled, on_grid, standardise
from dspjax.wiring.observation import Observation
from dspjax.wiring.order import check_order
from dspjax.wiring.plan import Plan
from dspjax.wiring.state import State
from dspjax.wiring.sweeping import Sweeping
from dspjax.wiring.typical_steps import rough_fit

Step = Callable[[State, Array], State]
OWN_INPUTS = "response", "loadings", "chances", "is_zero", "is_gap"
"""What runs along time, and is not asked of the user for a forecast."""


class Model(Sweeping):
    """A sum of terms, seen through noise. A subclass builds it from the user's arguments."""

    response: Array = along_time(fill=np.nan)
    """(y - centre) / scale, after any transform."""
    centre: Numbers
    scale: Numbers
    power: float | None
    """Of the Box-Cox transform. None for none, or NaN in a model that only sweeps."""
    components: tuple[Term, ...]
    """The terms, placed on the data."""
    noise: Noise
    observation: Observation = Observation()
    kernel: str = static()
    scan: str = static()
    is_calm: bool = host(default=False)
    """Whether no step of y stands out, so that `sample` can do without the trades."""

    def __init__(
        self,
        series: Series,
        terms: Sequence[Term],
        *,
        noise: Noise,
        kernel: str,
        scan: str,
        centred: bool,
        fewest: int,
        power: float | None = None,
        observation: Observation = Observation(),
        as_in_paper: bool = True,
    ) -> None:
        """Every model of one series is built here. A subclass then adds its own `arguments`.

        In the paper's models tau's prior follows the noise, and chains start from zero.
        """
        check_part("noise", noise, Noise, "Gaussian")
        noise, labels = on_grid(noise, series)
        labels |= {f"volatility_{dim}": names for dim, names in labels.items()}
        placed = [on_grid(term, series) for term in terms]
        for _, own in placed:
            labels |= own
        if not is_tracer(series.values):
            check_response(series, noise, fewest, varies_about=centred if as_in_paper else None)
        observation = observation.placed(series, noise, power)
        amounts = observation.amounts(series.values)
        response, centre, scale = standardise(amounts, noise, centred=centred, power=power)
        setting = Setting(series, response, centre, scale, [term for term, _ in placed])
        components = [term.place(setting) for term in setting.terms]
        standard = noise.standardised(scale)
        stride, step, guesses, is_calm = rough_fit(
            standard.rough_signal(response),
            components,
            fit=not as_in_paper,
            spiky=not as_in_paper and isinstance(noise, Outliers),
        )
        components = [
            term.replace(stride=stride).calibrated(step, guess, follows_noise=as_in_paper)
            for term, guess in zip(components, guesses, strict=True)
        ]
        if not as_in_paper or any(term.prior and term.prior.background for term in terms):
            standard = standard.with_typical_step(step)
        for term in components:
            labels |= term.labels()
        options = {
            "kernel": check_choice("kernel", kernel, ("collapsed", "gibbs")),
            "scan": check_choice("scan", scan, ("auto", "sequential", "parallel")),
        }
        given = {"y": labelled(series.values, series), "noise": as_argument(noise, series, labels)}
        data = {
            "series": series,
            "response": response,
            "centre": centre,
            "scale": scale,
            "power": power,
            "observation": observation,
        }
        parts = {"components": tuple(components), "noise": standard, "labels": labels}
        vars(self).update(
            options | data | parts, arguments=options | given, is_calm=is_calm, extra={}
        )

    @property
    def order(self) -> int:
        return self.components[0].order

    @property
    def prior(self) -> Prior | None:
        return self.components[0].prior

    @property
    def filters(self) -> Filters:
        return Filters.chosen(self.scan)

    @property
    def parallel(self) -> bool:
        """Whether draws are parallel in time, which an accelerator wants and a CPU does not."""
        return self.filters.parallel

    def standardised(self, y: Numbers) -> Numbers:
        """From the user's units to those of a state."""
        amounts = self.observation.amounts(y)
        return (transform.forward(amounts, self.power) - self.centre) / self.scale

    # The sweep.

    def init(self, key: Array) -> State:
        """A starting point that is rough enough to follow the data, and differs between chains."""
        model: Model = strongly_typed(self)
        key, y, zero = fast_key(key), model.response, jnp.zeros(())

        def start(level: Array, log_scale: Array) -> tuple[TermState, ...]:
            return tuple(
                term.init(jax.random.fold_in(key, i), term.length(y.shape), level, log_scale)
                for i, term in enumerate(model.components)
            )

        # Otherwise a season's peaks would start as outliers.
        rest = y - model.signal(start(zero, zero)) if model.noise.standardises else y
        noise = model.noise.init(rest, parallel=self.parallel)
        values, precisions = model.noise.pseudo_observations(noise, rest)
        level = rough_log_variance(jnp.where(precisions > 0, values, jnp.nan))
        level = level - 1 - 3 * uniform(key)
        return model._state(y, start(level, model.noise.log_scale(noise)), noise)

    @property
    def default_steps(self) -> tuple[Step, ...]:
        return plan.default_steps(self)

    @property
    def moves(self) -> tuple[Move, ...]:
        """Those that `collapsed_moves` stands for."""
        return plan.collapsed_moves(self)

    @property
    def plan(self) -> Plan:
        """The `steps`, with each move by itself. Print it, or change it for `with_steps`."""
        moves: tuple[Step, ...] = *self.moves, steps.draw_states
        each = (moves if step is steps.collapsed_moves else (step,) for step in self.steps)
        return Plan(step for group in each for step in group)

    def adopt(self, state: State, key: Array) -> State:
        """The state with this model's data and in its units."""
        return adoption.adopt(self, state, key)

    def extend(self, state: State, key: Array) -> State:
        """A state of this model, from one of the same model on the first part of its series.

        The paths go on flat over the new times, so give it a short warm-up.
        """
        return self.adopt(self.stretched(state, state.model.components[0].last + 1), key)

    def stretched(self, state: State, seen: int | Array) -> State:
        """Its first `seen` times, with the last of them repeated up to this model's length."""
        return adoption.stretched(state, seen, len(self.response))

    def sweep(self, state: State, key: Array) -> State:
        """One sweep of a state that is this model's own."""
        updates = {name for term in self.components for name in term.updates}
        check_order(planned := self.plan, updates, [term.name for term in self.components])
        state, key = adoption.on_current_data(strongly_typed(state), fast_key(key))
        for step, own_key in zip(planned, jax.random.split(key, len(planned)), strict=True):
            if is_ours(step) and hasattr(step, "declaration"):
                state = as_a_kernel(
                    compose(getattr(step, "unchecked", step), _typed), state, own_key
                )
            else:
                state = strongly_typed(compose(step, adoption.settle)(state, own_key))
        return state

    # The states. A model whose states have another structure changes these.

    @property
    def signal_is_path(self) -> bool:
        first, *others = self.components
        return not others and type(first) is Differences and first.gates is None

    def signal(self, components: tuple[TermState, ...]) -> Array:
        first, *rest = (
            term.contribution(own) for term, own in zip(self.components, components, strict=True)
        )
        return sum(rest, first)

    def draw_states(self, state: State, key: Array) -> State:
        return systems.draw_all(state, key)

    def problem_of(self, state: State, integrated: Sequence[int]) -> systems.Given:
        return systems.problem_of(state, integrated)

    def log_marginal(self, state: State) -> Array:
        """Return the log density of y in the user's units, with the states integrated out.

        It is conditional on the rest of the state, such as h, sigma and a Student-t's weights, and
        is differentiable. Counts have no such density in closed form, so theirs is that of the
        Polya-Gamma pseudo-observations, which serves to move anything but the noise's parameters.
        """
        model = state.model
        total = model._standardised_log_marginal(state) + jnp.sum(model._log_jacobians(state.y))
        if (zeros := model.observation.zeros) is not None:
            total += jnp.sum(zeros.applied(state.y, 0.0, jax.random.key(0))[1])  # Nothing is drawn.
        return total

    def _standardised_log_marginal(self, state: State) -> Array:
        return systems.log_marginal(state)

    def _log_jacobians(self, response: Numbers) -> Numbers:
        """Return the log of each standardised value's derivative in y, and 0 in the gaps."""
        xp, jacobians = array_library(response, self.scale, self.power), -log_unit(self.scale) / 2
        if self.power is not None:
            z = xp.nan_to_num(self.centre + self.scale * response)
            logs = transform.log_inverse(z, self.power)
            slopes = (self.power - 1) * logs + self.observation.log_slope(logs)
            jacobians += xp.where(xp.isnan(self.power), 0, slopes)
        return jacobians * ~xp.isnan(response)

    # The prior.

    def simulate(self, key: Array) -> State:
        """Parameters and data from the prior; `record` reads them. Missing values stay missing."""
        self.noise.check_proper()
        model: Model = strongly_typed(self)
        noise_key, data_key, *keys = jax.random.split(fast_key(key), 2 + len(self.components))
        noise = model.noise.simulate(noise_key, len(self.response), parallel=self.parallel)
        log_scale = model.noise.log_scale(noise)
        components = tuple(
            term.simulate(own_key, term.length(self.response.shape), log_scale)
            for term, own_key in zip(model.components, keys, strict=True)
        )
        return model.redraw_data(model._state(model.response, components, noise), data_key)

    def redraw_data(self, state: State, key: Array) -> State:
        """New data given the parameters."""
        data_key, noise_key = jax.random.split(key)
        y = self.noise.draw(state.noise, state.signal, data_key)
        return state.replace(y=jnp.where(jnp.isnan(state.y), jnp.nan, y)).refreshed(noise_key)

    # Forecasts.

    @property
    def predictors(self) -> list[str]:
        """The columns of X that a forecast needs."""
        return [name for term in self.components for name in getattr(term, "predictors", ())]

    def ahead(self, index: pd.Index, inputs: dict[str, Any]) -> Self:
        """The model over the future times `index`, whose side inputs are in `inputs` by name.

        "y", if present, holds held-out observations, and "X" the predictors. All are in the user's
        units.
        """

        def future(name: str, past: Numbers, fill: float) -> Numbers:
            if name in OWN_INPUTS:
                return past
            if name not in inputs:
                raise ValueError(f"A forecast needs the future {name}. Pass {name}= with it.")
            return np.reshape(inputs[name], (len(index), *past.shape[1:]))

        X = inputs.get("X")
        if X is not None and not self.predictors:
            raise ValueError(f"This {type(self).__name__} has no predictors. Leave X out.")
        X = None if X is None else pd.DataFrame(X, index, self.predictors)
        y = inputs.get("y", np.full(len(index), np.nan))
        observation = self.observation.ahead(self.series, index, y)
        model = map_along_time(future, self).replace(observation=observation)
        setting = Setting(self.series, self.response, self.centre, self.scale, self.components)
        return model.replace(
            response=model.standardised(y),
            components=tuple(term.ahead(setting, index, X) for term in model.components),
            noise=model.noise.with_inputs_standardised(self.scale),
        )

    def forecast(self, draw: dict[str, Array], key: Array) -> State:
        """On a model from `ahead`: a state that goes on from a recorded draw. `record` reads it."""
        horizon = len(self.response)
        noise_key, *keys = jax.random.split(key, 1 + len(self.components))
        draws = [
            {
                name: draw[term.prefix + name]
                for name in term.variables
                if term.prefix + name in draw
            }
            for term in self.components
        ]
        draws = origins.draws_about_origins(self.components, draws)
        components = [
            term.forecast(own, own_key, horizon)
            for term, own, own_key in zip(self.components, draws, keys, strict=True)
        ]
        noise = self.noise.forecast(draw, noise_key, horizon)
        return self._state(self.response, tuple(components), noise)

    # The draws.

    def record(self, state: State, key: Array) -> dict[str, Array]:
        """One draw on the standardised scale; `variables` leads to the user's units."""
        values = {} if self.signal_is_path else {"signal": state.signal}
        components, offsets = origins.about_zero(self.components, state.components)
        for i, (term, own) in enumerate(zip(self.components, components, strict=True)):
            values |= {term.prefix + name: value for name, value in term.record(own).items()}
            if term.is_error:
                values["signal"] -= term.contribution(own)
            if term.name in self.contributions:
                values[term.name] = term.contribution(own) + offsets.get(i, 0)
        fit = self.noise.log_likelihood(state.noise, state.y, state.signal)
        fit = jnp.where(jnp.isnan(state.y), 0, fit)
        y = self.noise.draw(state.noise, state.signal, key)
        if self.power is not None or self.observation.acts:
            z, signal = (self.centre + self.scale * each for each in (y, state.signal))
            y = self.observation.from_scale(z, signal, self.power)
        if (zeros := self.observation.zeros) is not None:
            y, fit = zeros.applied(y, fit, jax.random.fold_in(key, 1))
        values |= {"y": y, "log_likelihood": fit, "total_log_likelihood": jnp.sum(fit)}
        return values | state.extra_by_name | self.noise.record(state.noise)

    def acceptance(self, state: State) -> dict[str, Array]:
        """The share of its proposals that each Metropolis move last accepted."""
        made = self.plan.names
        shares = {n: jnp.mean(own.acceptance) for n, own in state.tuning.items() if n in made}
        shares |= self.noise.acceptance(state.noise)
        for term, own in zip(self.components, state.components, strict=True):
            if own.prior is not None:
                shares |= {term.prefix + move: x for move, x in own.prior.acceptance.items()}
        return {f"acceptance_{move}": share for move, share in shares.items()}

    @property
    def contributions(self) -> tuple[str, ...]:
        """The terms whose parts in the signal are recorded, under their names."""
        return tuple(term.name for term in self.components)

    @property
    def variables(self) -> dict[str, Variable]:
        dim, jacobians = self.observation_dim, self._log_jacobians(self.response)
        y = Variable((dim,), self.scale, self.centre, "posterior_predictive")
        if self.power is not None or self.observation.acts:
            y = Variable((dim,), group="posterior_predictive")
        described = {
            "signal": Variable((dim,), self.scale, self.centre),
            "y": y,
            "log_likelihood": Variable((dim,), 1.0, jacobians, "log_likelihood"),
            "total_log_likelihood": Variable((), 1.0, jacobians.sum(), "sample_stats"),
        }
        for term in self.components:
            described |= {term.prefix + name: entry for name, entry in term.variables.items()}
            if term.name in self.contributions:
                shift = term.shift if term.has_level else 0.0
                described[term.name] = Variable((dim,), self.scale, shift)
        return described | self.noise.variables(dim, self.scale)

    @property
    def attrs(self) -> dict[str, Any]:
        return {
            "model": type(self).__name__,
            "order": self.order,
            "prior": "none" if self.prior is None else type(self.prior).__name__,
            "noise": type(self.noise).__name__,
            "kernel": self.kernel,
        }

    @property
    def default_thin(self) -> int:
        return plan.default_thin(self)

    @property
    def default_warmup(self) -> int:
        return plan.default_warmup(self)

    def padded(self, length: int) -> Self:
        """The same posterior, with missing values after the end. tau's prior keeps the true T."""
        if self.custom_steps is not None or self.extra or not all(map(is_ours, self.components)):
            raise NotImplementedError("A step, term or variable of yours may depend on the length.")

        def pad(_: str, values: np.ndarray, fill: float) -> np.ndarray:
            widths = [(0, length - len(values))] + [(0, 0)] * (values.ndim - 1)
            return np.pad(values, widths, constant_values=fill)

        return map_along_time(pad, self)

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value}" for name, value in list(self.attrs.items())[1:])
        return f"{type(self).__name__}(length={np.shape(self.response)[-1]}, {settings})"

    def _state(self, y: Array, components: tuple[TermState, ...], noise: NoiseState) -> State:
        def prepared(_: int, term: Term, own: TermState) -> TermState:
            if own.prior is None:
                return own
            acceptance = dict.fromkeys(term.own_moves, 0.0)
            return own.replace(prior=own.prior.replace(acceptance=acceptance, filters=self.filters))

        state = State(
            model=self,
            y=y,
            signal=self.signal(components),
            components=components,
            noise=noise,
            extra=self.extra,
            tuning={},
            model_mark=adoption.mark_of(self),
            data_mark=checksum(y),
        )
        moves = [*self.moves * (self.kernel == "collapsed"), *self.plan]
        tuning = {n: x for m in moves if isinstance(m, Move) for n, x in m.start(state).items()}
        return strongly_typed(state.replace(tuning=tuning).map_components(prepared))


def _typed(state: State, key: Array) -> State:
    return strongly_typed(state)

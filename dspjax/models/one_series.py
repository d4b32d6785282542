"""The model of one series: a sum of terms, seen through noise.

Subclasses such as `TrendFilter` choose the terms. A sweep is one MCMC iteration, and its steps are
functions `(state, key) -> state`. `models/base.py` describes the methods that are overridden here.
"""

import math
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from dspjax.data import Series
from dspjax.data.measurements import as_future_design, for_each_measurement
from dspjax.data.notes import note
from dspjax.mcmc.protocol import Step
from dspjax.models.base import FutureInputs, Model, Recorded
from dspjax.models.design import Design
from dspjax.models.future_inputs import place_inputs
from dspjax.models.inputs import with_future_inputs
from dspjax.models.sweep import adoption, density, draws, origins, plan, problems, start
from dspjax.models.sweep.collapsed import Move
from dspjax.models.sweep.moves import narrow_terms
from dspjax.models.sweep.plan import Plan
from dspjax.models.sweep.state import State, TermSum
from dspjax.models.typical_change import rough_columns
from dspjax.models.words import listed, periods_among, term_in_words, with_prior_and_noise
from dspjax.noise.in_model import noise_attrs
from dspjax.ownership import is_ours
from dspjax.priors.base import Prior
from dspjax.pytree import is_all_ours, map_along_time, strongly_typed
from dspjax.terms.base import Term
from dspjax.terms.events import Events
from dspjax.terms.paths import Paths
from dspjax.terms.season import periods_of
from dspjax.terms.smooth import Smooth
from dspjax.terms.state import Setting
from dspjax.variables import Variable

_USUAL_STATE_SIZE = 4
"""The size that `state_size` assumes for the state vector of a term with no `rough_columns`."""
_FAR_FOR_FLOAT32 = 1e5
"""With a predictor this many sds from zero, the level cancels most of the digits of a float32."""


class OneSeries(TermSum, Model[State]):
    """A sum of terms, with the design that labels it. `models.building.build` makes both."""

    in_words: ClassVar[str] = "a sum of terms"
    """What the model is, for its `description`. "of order 2" or the like follows."""

    def __init__(self, arrays: TermSum, design: Design) -> None:
        vars(self).update(vars(arrays), extra={}, design=design)

    @property
    def terms(self) -> tuple[Term, ...]:
        """The model's terms, before `Term.place` set them up for the data."""
        given = self.design.terms
        return tuple(t.replace(calendar=None) if isinstance(t, Events) else t for t in given)

    @property
    def prior(self) -> Prior | None:
        """The shrinkage prior of the first term, on the standardised scale."""
        return self.components[0].prior

    # The sweep.

    def init(self, key: Array) -> State:
        return self._with_additions(start.init(self, key))

    @property
    def default_steps(self) -> tuple[Step, ...]:
        return plan.default_steps(self)

    @property
    def plan(self) -> Plan:
        """The `steps`, with each move by itself. Print it, or change it for `with_steps`."""
        return plan.plan_of(self, self.steps)

    def sweep(self, state: State, key: Array) -> State:
        return plan.sweep(state, key, self.plan)

    @property
    def has_quick_sweep(self) -> bool:
        return self.kernel == "gibbs"  # Calling its steps one by one would take 25% longer.

    @property
    def default_thin(self) -> int:
        return plan.default_thin(self)

    @property
    def default_warmup(self) -> int:
        return plan.default_warmup(self)

    def log_marginal(self, state: State) -> Array:
        """Return the log density of y in the user's units, with the states integrated out.

        It is differentiable, and is conditional on the rest of the state, such as the innovations'
        log variances h, the noise's sd and a Student-t's weights.

        Counts have no such density in closed form, so theirs is that of the Polya-Gamma
        pseudo-observations, which serves to move anything but the noise's parameters.
        """
        total = problems.log_marginal(state) + jnp.sum(state.model.log_jacobians(state.y))
        unused_key = jax.random.key(0)
        _, of_zeros = state.model.observation.with_zeros(state.y, jnp.zeros(()), unused_key)
        return total + jnp.sum(of_zeros)

    # The prior.

    def simulate(self, key: Array) -> State:
        state, data_key = start.simulate(self, key)
        return self.redraw_data(self._with_additions(state), data_key)

    def redraw_data(self, state: State, key: Array) -> State:
        return start.redraw_data(state, key)

    # The draws.

    def record(self, state: State, key: Array) -> Recorded:
        return state.recorded_extra | draws.record(state, key)

    def acceptance(self, state: State) -> Recorded:
        return draws.acceptance(state, self.plan.names)

    @property
    def variables(self) -> dict[str, Variable]:
        return draws.variables(self)

    @property
    def sure_variables(self) -> dict[str, Variable]:
        found = super().sure_variables
        if self.signal_is_path:  # It is recorded as beta.
            del found["signal"]
        return found

    @property
    def is_count(self) -> bool:
        return not self.noise.standardises

    @property
    def sweep_size(self) -> int:
        if self.measurements is None:
            return self.response.size
        return max(self.response.size, self.times * len(self.labels["coef"]))

    def check_float32(self) -> None:
        if (distance := origins.farthest(self.components)) > _FAR_FOR_FLOAT32:
            note(
                f"A column of X lies {distance:,.0f} sds from zero, so in float32 the level and "
                "the forecasts are lost in rounding. Subtract its mean, or use float64."
            )

    @property
    def attrs(self) -> dict[str, object]:
        return self.brief | noise_attrs(self.noise) | super().attrs

    def __repr__(self) -> str:
        length = np.shape(self.response)[-1] // (self.measurements or 1)
        shown = {"length": length, "measurements": self.measurements, **self.brief}
        shown |= self.design.attrs if self.design else {}
        text = ", ".join(f"{name}={value}" for name, value in shown.items() if value is not None)
        return f"{type(self).__name__}({text})"

    # What the analyses of a fit need to know.

    @property
    def description(self) -> str:
        what = listed([*map(term_in_words, periods_among(self.contributions)), self.in_words])
        what += f" of order {self.brief['order']}"
        return with_prior_and_noise(what, self.brief["prior"], self.noise)

    def order_of_path(self, name: str) -> int:
        paths = (term for term in self.components if isinstance(term, Paths))
        return next(term.order for term in paths if f"{term.prefix}beta" == name)

    @property
    def is_plain_sum(self) -> bool:
        return self.measurements is None and not self.has_lags

    @property
    def is_as_in_paper(self) -> bool:
        return self.can_be_shortened and not narrow_terms(self)

    @property
    def can_reweight(self) -> bool:
        # More data would move the knots of a curve, and the chances of zero.
        has_knots = any(isinstance(term, Smooth) for term in self.components)
        return self.is_plain_sum and not has_knots and self.observation.zeros is None

    @property
    def can_be_shortened(self) -> bool:
        return self.observation_dim == "time" and self.measurements is None

    @property
    def season_periods(self) -> list[float]:
        return periods_of(self.components)

    # Other times.

    @property
    def predictors(self) -> list[str]:
        return [name for term in self.components for name in term.predictors]

    @property
    def state_size(self) -> int:
        columns = map(rough_columns, self.components)
        return sum(_USUAL_STATE_SIZE if own is None else own[0].size for own in columns)

    def place_inputs(self, index: pd.Index, rows: np.ndarray, inputs: FutureInputs) -> FutureInputs:
        return place_inputs(self, self, index, rows, inputs)

    def ahead(self, index: pd.Index, inputs: FutureInputs) -> Self:
        if self.observation_dim != "time":
            raise ValueError("A Spline has no next time to forecast. Use dspjax.predict(fit, x).")
        times = index.repeat(self.measurements or 1)
        if self.measurements is not None:
            index, inputs = self._in_one_row(index, inputs)
        X, y = inputs.get("X"), inputs.get("y", np.full(len(index), np.nan))
        if X is not None and not self.predictors:
            raise ValueError(f"This {type(self).__name__} has no predictors. Leave X out.")
        X = None if X is None else pd.DataFrame(X, index, self.predictors)
        model = with_future_inputs(self, inputs)
        model.noise.check(y, times)
        setting = Setting(self.series, self.response, self.centre, self.scale, self.components)
        return model.replace(
            response=self.standardised(y),
            observation=self.observation.ahead(self.series, index, y),
            components=tuple(term.ahead(setting, index, X) for term in model.components),
        )

    def forecast(self, draw: Recorded, key: Array) -> State:
        return self._with_additions(start.forecast(self, draw, key))

    def log_predictive_density(self, draw: Recorded, key: Array) -> Array:
        if self.is_count or not self.is_plain_sum:
            return super().log_predictive_density(draw, key)
        state_key, signal_key, noise_key = jax.random.split(key, 3)
        state = self.forecast(draw, state_key)
        logs = density.log_predictive_density(state, signal_key, noise_key)
        if (zeros := self.observation.zeros) is None:
            return logs
        logs = jnp.where(jnp.isnan(state.y), 0, logs)
        return zeros.applied(state.signal, logs, jax.random.fold_in(key, 3))[1]

    def padded(self, length: int) -> Self:
        """Append missing values up to `length`. The priors, and so the posterior, stay the same."""
        if not self.can_be_shortened:
            return super().padded(length)
        if self.custom_steps is not None or self.extra or not all(map(is_ours, self.components)):
            raise NotImplementedError("A step, term or variable of yours may depend on the length.")

        def pad(_: str, values: np.ndarray, fill: float) -> np.ndarray:
            widths = [(0, length - len(values))] + [(0, 0)] * (values.ndim - 1)
            return np.pad(values, widths, constant_values=fill)

        return map_along_time(pad, self)

    def stretched(self, state: State, seen: int | Array) -> State:
        if self.measurements is not None:
            raise ValueError(
                "With several measurements at each time, start afresh: model.init(key)."
            )
        return super().stretched(state, seen)

    def as_sampled(self) -> Self:
        """Return a model with the same posterior that compiles sooner, or shares compiled code."""
        if self.custom_steps is not None:
            return self
        model = self
        if self.power is None and not self.observation.is_identity:
            model = self.replace(observation=self.observation.replace(power=math.nan))
        if self.design.is_calm and is_all_ours(self) and "trades" in self.plan.names:
            return model.with_steps(self.plan.without("trades"))
        return model

    def _adopt(self, state: State, key: Array) -> State:
        return adoption.adopt(self, state, key)

    def _with_sweep_of(self, other: Self) -> Self:  # type: ignore[override]
        return super()._with_sweep_of(other).replace(kernel=other.kernel, scan=other.scan)

    def _times_seen(self, state: State) -> int | Array:
        return state.model.components[0].calibration.last + 1

    def _with_additions(self, state: State) -> State:
        """Give a new state the user's variables, and proposal scales for the user's own plan."""
        moves = [step for step in self.plan if isinstance(step, Move)] if self.custom_steps else []
        return start.with_tunings(state, moves).replace(extra=strongly_typed(self.extra))

    def _in_one_row(self, index: pd.Index, inputs: FutureInputs) -> tuple[pd.Index, FutureInputs]:
        """Turn inputs that have a row for each future time into ones with a row for each value."""
        blank = np.full((len(index), self.measurements or 1), np.nan)
        future = Series(np.zeros(blank.shape), index, "y", np.arange(len(index)), False, "1")
        X = as_future_design(inputs.get("X"), self.predictors, future)
        flat = {"X": X.reshape(blank.size, -1), "y": np.ravel(inputs.get("y", blank))}
        for name in inputs.keys() - {"X", "y", "covariates"}:  # A prior's covariates go by time.
            flat[name] = for_each_measurement(inputs[name], future, name).ravel()
        return pd.RangeIndex(blank.size), {**inputs, **flat}

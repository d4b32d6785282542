"""What every model of time series offers, whether it has one series or several.

A model is a pytree of arrays on a standardised scale. It makes a first state, has a list of steps
`(state, key) -> state` that form one sweep, and records a draw from a state. Its labels and the
data in the user's units are apart from those arrays, in its `design`. A "side input" is an array
along time that a term, a prior or a noise needs, such as an exposure.
"""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from dspjax.data import Series
from dspjax.mcmc.protocol import Observed, Recorded, Sampler, Step
from dspjax.mcmc.steps import compose
from dspjax.mcmc.trees import leaves_by_name
from dspjax.models.design import Arguments, AutoCall, ConstantData, Design, Labels
from dspjax.observation.link import Observation
from dspjax.pytree import Frozen, along_time, host, static, strongly_typed
from dspjax.random.keys import fast_key
from dspjax.variables import Numbers, Scale, Variable, array_library

if TYPE_CHECKING:
    import xarray as xr

Arrays = TypeVar("Arrays", bound="Standardised")
AnyState = TypeVar("AnyState", bound="BaseState")
FutureInputs: TypeAlias = Mapping[str, Any]
"""Inputs at future times, as arrays or tables: "X", held-out "y", and side inputs by name."""


class Standardised(Frozen):
    """Data on the scale that a sampler works on, and the conversions to the user's units."""

    response: Numbers = along_time(fill=np.nan)
    """(z - centre) / scale, where z is y after any transform. It has NaN in the gaps."""
    centre: Scale = 0.0
    scale: Scale = 1.0
    observation: Observation = Observation()
    """The link between y and z."""

    @property
    def power(self) -> float | None:
        """The power of the Box-Cox transform, which is 0 for a log and None for no transform."""
        return self.observation.power

    def standardised(self, y: Numbers) -> Numbers:
        """Convert values of y from the user's units to those of a state."""
        return (self.observation.to_scale(y) - self.centre) / self.scale

    def log_jacobians(self, response: Numbers) -> Numbers:
        """Return the log derivative in y of each standardised value, and 0 in the gaps."""
        return self.observation.log_jacobians(response, self.centre, self.scale)

    def predictive(self, y: Array, signal: Array) -> Array:
        """Convert a standardised draw of y around a signal to the form of `y_variable`."""
        if self.observation.is_identity:
            return y
        z, around = (self.centre + self.scale * each for each in (y, signal))
        return self.observation.from_scale(z, around)

    def y_variable(self, dims: tuple[str, ...]) -> Variable:
        """Describe a recorded draw of y, which is in the user's units unless z is y itself."""
        if self.observation.is_identity:
            return Variable(dims, self.scale, self.centre, "posterior_predictive")
        return Variable(dims, group="posterior_predictive")


class BaseState(Frozen, Generic[Arrays]):
    """The fields that any state has. It carries its model, so a step needs only it and a key."""

    model: Arrays
    y: Array
    """The data on the standardised scale, with NaN in the gaps."""
    extra: dict[str, PyTree]
    """The user's own variables, which `with_variables` has added."""

    def with_extra(self, **values: PyTree) -> Self:
        """Return the state with some of the user's variables changed."""
        if unknown := values.keys() - self.extra.keys():
            name = min(unknown)
            raise KeyError(
                f"The state has no {name!r}. Add it by model.with_variables({name}=...)."
            )
        return self.replace(extra=self.extra | values)

    def with_data(self, y: ArrayLike, key: Array) -> Self:
        """Return the state with another y, given in the user's units.

        The standardisation stays as it is, and so do the priors.
        """
        y = jnp.asarray(y, self.y.dtype)
        if y.shape != self.y.shape:
            raise ValueError(
                f"y has the shape {y.shape}, and the state was made for {self.y.shape}. "
                "Give a value for every time and series, with NaN where there is none."
            )
        return self.replace(y=self.model.standardised(y)).refreshed(key)

    def refreshed(self, key: Array) -> Self:
        """Return the state with the noise's auxiliary variables drawn for the present y."""
        raise NotImplementedError

    @property
    def recorded_extra(self) -> Recorded:
        """The user's variables, with a name for each leaf."""
        return leaves_by_name(self.extra, separator="_")


class Model(Standardised, Sampler, Generic[AnyState]):
    """A model of one or more time series. A subclass defines the methods that raise here."""

    extra: dict[str, PyTree] = dataclasses.field(default_factory=dict)
    """The starting values of the user's own variables."""
    custom_steps: tuple[Step, ...] | None = static(default=None)
    """The sweep that `with_steps` has set in place of the default one."""
    design: Design = host(default=None)
    """The labels and the call. A model that has passed through `jit` or `vmap` has None."""

    # The sweep.

    def init(self, key: Array) -> AnyState:
        """Return a starting point, which roughly follows the data and differs between keys."""
        raise NotImplementedError

    @property
    def default_steps(self) -> tuple[Step, ...]:
        """The steps of the model's own sweep."""
        raise NotImplementedError

    @property
    def steps(self) -> tuple[Step, ...]:
        """The steps of one sweep, in order."""
        return self.default_steps if self.custom_steps is None else self.custom_steps

    def sweep(self, state: AnyState, key: Array) -> AnyState:
        """Run one sweep on a state that already has this model's data."""
        return compose(*self.steps)(state, key)

    def step(self, state: AnyState, key: Array) -> AnyState:
        """Run one sweep. The state may come from a model of the same form that had other data."""
        return self.sweep(self.adopt(state, jax.random.fold_in(fast_key(key), 1)), key)

    def with_steps(self, steps: Iterable[Step]) -> Self:
        """Return the model with another sweep, as in `model.with_steps([*model.steps, mine])`."""
        steps = tuple(steps)
        compose(*steps)  # This refuses anything that is not a step.
        return self.replace(custom_steps=steps)

    def with_variables(self, **starting_values: PyTree) -> Self:
        """Return the model with more variables in `state.extra`, which are recorded too."""
        names = leaves_by_name(self.extra | starting_values, separator="_").keys()
        if taken := (names | starting_values.keys()) & self.variables.keys():
            raise ValueError(f"The model already records {min(taken)!r}. Choose another name.")
        return self.replace(extra=self.extra | jax.tree.map(_as_real, starting_values))

    @property
    def default_warmup(self) -> int:
        """The number of sweeps that a chain of this model is expected to need as its warm-up."""
        raise NotImplementedError

    @property
    def default_thin(self) -> int:
        """The number of sweeps for each draw with which 4 chains of 1,000 should converge."""
        raise NotImplementedError

    # The prior.

    def simulate(self, key: Array) -> AnyState:
        """Draw the parameters and the data from the prior. Missing values stay missing."""
        raise NotImplementedError

    def redraw_data(self, state: AnyState, key: Array) -> AnyState:
        """Draw new data given all the other variables of a state."""
        raise NotImplementedError

    # The draws.

    def record(self, state: AnyState, key: Array) -> Recorded:
        """Return one draw on the standardised scale. `variables` maps it to the user's units."""
        raise NotImplementedError

    def acceptance(self, state: AnyState) -> Recorded:
        """Return the share of its proposals that each Metropolis move last accepted."""
        raise NotImplementedError

    @property
    def variables(self) -> dict[str, Variable]:
        """The axes, the ArviZ group and the units of each recorded variable."""
        raise NotImplementedError

    @property
    def sure_variables(self) -> dict[str, Variable]:
        """The entries of `variables` that are known to be recorded, without tracing a draw."""
        return {name: own for name, own in self.variables.items() if not name.endswith("shock")}

    def is_modelled(self, y: Numbers) -> Numbers:
        """Mark the values of y that enter the likelihood."""
        return y == y

    @property
    def is_count(self) -> bool:
        """Whether y is a count, and so has no units."""
        raise NotImplementedError

    @property
    def sweep_size(self) -> int:
        """The number of values or coefficients, whichever is larger, that one sweep visits."""
        return self.response.size

    # Other data and other times.

    def adopt(self, state: AnyState, key: Array) -> AnyState:
        """Give a state this model's data and units, unless it came from this model.

        So whatever a step has written to `state.y` or `state.model` lasts under the same model.
        """
        if not isinstance(state, BaseState):
            raise TypeError(
                f"Expected a state, as from model.init(key), not a {type(state).__name__}."
            )
        if not self.has_form_of(state.model):
            raise ValueError(
                "This state was made for a model of another length, or with other terms, priors "
                "or noise. Only the data and the numbers may differ. For a longer series use "
                "model.extend(state, key), or else start afresh with model.init(key)."
            )
        return strongly_typed(self._with_sweep_of(state.model))._adopt(strongly_typed(state), key)

    def has_form_of(self, other: "Model") -> bool:
        """Say whether two models differ only in their numbers and in how they are swept."""

        def form(model: Model) -> tuple[object, list[tuple[int, ...]]]:
            return jax.tree.structure(model), list(map(jnp.shape, jax.tree.leaves(model)))

        return type(other) is type(self) and form(self._with_sweep_of(other)) == form(other)

    def extend(self, state: AnyState, key: Array) -> AnyState:
        """Return a state of this model, from a state fitted to an initial stretch of its series.

        The paths continue flat over the new times, so give it a short warm-up.
        """
        return self.adopt(self.stretched(state, self._times_seen(state)), key)

    def stretched(self, state: AnyState, seen: int | Array) -> AnyState:
        """Keep the first `seen` times of a state, and repeat the last up to this model's length."""
        old, new = len(state.y), len(self.response)
        wanted = dict(jax.tree.leaves_with_path(jax.eval_shape(self.init, jax.random.key(0))))

        def stretch(path: tuple, leaf: Numbers) -> Numbers:
            xp, sizes = array_library(leaf, seen), np.shape(wanted.get(path, ()))
            for axis, pair in enumerate(zip(np.shape(leaf), sizes, strict=False)):
                if pair == (old, new):
                    leaf = xp.take(leaf, xp.minimum(xp.arange(new), seen - 1), axis)
            return leaf

        return jax.tree.map_with_path(stretch, state)

    # Forecasts.

    def place_inputs(self, index: pd.Index, rows: np.ndarray, inputs: FutureInputs) -> FutureInputs:
        """Check the user's inputs for the times `index[rows]`, and prepare them for `ahead`."""
        return inputs

    def future_tables(self, inputs: FutureInputs, index: pd.Index) -> FutureInputs:
        """Turn inputs from `place_inputs` into rows that can be appended to the `arguments`."""
        if "X" in inputs and self.predictors:
            return {**inputs, "X": pd.DataFrame(inputs["X"], index, self.predictors)}
        return inputs

    def with_planned(self, X: pd.DataFrame | None) -> Self:
        """Keep the rows of X that lie after y for later forecasts, if this model does so."""
        return self

    def ahead(self, index: pd.Index, inputs: FutureInputs) -> Self:
        """Return the model over the future times `index`, with its inputs in the user's units.

        It refuses held-out values of y, and side inputs, that the noise could not have.
        """
        raise NotImplementedError

    def forecast(self, draw: Recorded, key: Array) -> AnyState:
        """On a model from `ahead`, simulate a state that continues from a recorded draw."""
        raise NotImplementedError

    def log_predictive_density(self, draw: Recorded, key: Array) -> Array:
        """On a model from `ahead`, estimate the density of y at each time, given a recorded draw.

        The result is the log of an unbiased estimate, on the standardised scale.
        """
        state_key, _, noise_key = jax.random.split(key, 3)
        return self.record(self.forecast(draw, state_key), noise_key)["log_likelihood"]

    @property
    def predictors(self) -> Sequence[str]:
        """The names of the columns of X that a forecast takes."""
        return []

    @property
    def state_size(self) -> int:
        """Roughly the number of entries of the state vector at one time, over all the series."""
        raise NotImplementedError

    # New points, for a model whose observations lie at values of x and not at times.

    def curve_at(self, x: pd.Index, coefficients: np.ndarray) -> np.ndarray:
        """Evaluate at each x the curves whose coefficients lie along the last axis of an array."""
        raise NotImplementedError

    def at_points(self, x: pd.Index, inputs: FutureInputs) -> tuple[Self, dict[str, np.ndarray]]:
        """Return the model at new x, and the arrays that `observe` needs in every draw."""
        raise NotImplementedError

    def observe(self, draw: Recorded, key: Array) -> Array:
        """On a model from `at_points`, draw a standardised y around the "signal" of a draw."""
        raise NotImplementedError

    # What the analyses of a fit need to know.

    @property
    def description(self) -> str:
        """A sentence that says what the model is."""
        return f"The model is a {type(self).__name__}."

    def changes(
        self, groups: Mapping[str, "xr.Dataset"], times: pd.Index, var: str, min_probability: float
    ) -> pd.DataFrame:
        """Return the table of `changepoints`, if the model's `attrs` have "finds_changes".

        `groups` are those of a fit. Its posterior has the fit's attributes, and these `times`.
        """
        raise NotImplementedError

    def order_of_path(self, name: str) -> int:
        """Return the order of the differences of a recorded path that its prior shrinks."""
        return 1

    @property
    def is_plain_sum(self) -> bool:
        """Whether each time has one value of y, around a sum of terms that reads no earlier y."""
        return False

    @property
    def can_reweight(self) -> bool:
        """Whether its draws keep their meaning in the model of a longer series."""
        return False

    @property
    def can_be_shortened(self) -> bool:
        """Whether its forecasts can be tested, by fitting it again to the start of its series."""
        return False

    @property
    def season_periods(self) -> list[float]:
        """The period of each seasonal term, in time points."""
        return []

    @property
    def lacks_bounds(self) -> bool:
        """Whether the model has the option `bounds`, and the user has left it out."""
        return False

    @property
    def possible_auto_call(self) -> AutoCall | None:
        """The call of `auto` that may have chosen this model, to judge by its arguments alone."""
        return None

    # The design.

    def replace(self, **changes: object) -> Self:
        """Return a copy with some fields changed. Its design notes any change of the arrays."""
        if self.design and changes.keys() - {"design", "custom_steps", "extra"}:
            changes.setdefault("design", dataclasses.replace(self.design, is_edited=True))
        return super().replace(**changes)

    def with_design(self, **changes: object) -> Self:
        """Return the model with some fields of its design changed."""
        return self.replace(design=dataclasses.replace(self.design, **changes))  # type: ignore[arg-type]

    @property
    def series(self) -> Series:
        """The data on their grid of times, in the user's units."""
        return self.design.series

    @property
    def labels(self) -> Labels:
        """The labels of every axis but that of the observations."""
        return self.design.labels

    @property
    def arguments(self) -> Arguments:
        """The keyword arguments with which the constructor builds the same model again."""
        return self.design.arguments

    @property
    def auto_call(self) -> AutoCall | None:
        is_changed = self.design.is_edited or self.extra or self.custom_steps
        return None if is_changed else self.design.auto_call

    @property
    def given_y(self) -> pd.Series | pd.DataFrame:
        """The data among the `arguments`, with any values that serve only as lags."""
        return self.arguments["y"]

    @property
    def constant_data(self) -> ConstantData:
        """The predictors and other inputs that a fit shows."""
        return self.design.constant_data

    @property
    def observed_data(self) -> dict[str, Observed]:
        attrs = {"long_name": self.series.name}
        return {"y": Observed(self.variables["y"].dims, self.series.values, attrs)}

    @property
    def data_values(self) -> np.ndarray:
        return self.series.values

    @property
    def in_likelihood(self) -> np.ndarray:
        y = self.series.values
        return ~np.isnan(y) if y.ndim == 1 else np.asarray(self.is_modelled(y))

    @property
    def time_interval(self) -> str:
        return self.series.interval

    @property
    def has_labels(self) -> bool:
        return self.design is not None

    @property
    def coords(self) -> Labels:
        """The labels of every axis."""
        return {self.observation_dim: self.series.index, **self.labels}

    @property
    def attrs(self) -> dict[str, object]:
        """What a fit says of its model, so that it can be read without it."""
        own = {"model": type(self).__name__, "description": self.description}
        return own | (self.design.attrs if self.design else {})

    # What `adopt` and `extend` leave to a subclass.

    def _adopt(self, state: AnyState, key: Array) -> AnyState:
        """Do the work of `adopt`, for a state whose model has the same structure as this one."""
        raise NotImplementedError

    def _with_sweep_of(self, other: "Model") -> Self:
        return self.replace(custom_steps=other.custom_steps, extra=other.extra)

    def _times_seen(self, state: AnyState) -> int | Array:
        return len(state.y)


def _as_real(value: ArrayLike) -> ArrayLike:
    """Convert a Python integer to a float. An array keeps its type."""
    return float(value) if type(value) is int else value

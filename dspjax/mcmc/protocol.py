"""All that `run` and `sample` know of a model.

A model gives a first state, a sweep (one MCMC iteration) from one state to the next, and a record
of a state, which is one draw. Everything else has a default here. The user's `Gibbs` sampler keeps
most of the defaults, and the models of time series in `models/` replace them.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, Self, TypeAlias

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from dspjax.ownership import is_ours
from dspjax.pytree import Frozen
from dspjax.variables import Numbers, Variable, numbered_axes, unitless_variable

State: TypeAlias = PyTree
"""Any pytree of arrays. No step may change its structure, its shapes or its dtypes."""
Step: TypeAlias = Callable[[State, Array], State]
"""A pure function `(state, key) -> state` that leaves the posterior invariant."""
Recorded: TypeAlias = dict[str, Array]
"""One draw of a model's variables, by name."""
Shapes: TypeAlias = Mapping[str, jax.ShapeDtypeStruct]
"""The shape and the dtype of each variable of one draw."""


class Observed(NamedTuple):
    """An array of data in the user's units, with the names of its axes and any attributes."""

    dims: tuple[str, ...]
    values: np.ndarray
    attrs: Mapping[str, str] = {}


class Sampler(Frozen):
    """A model together with its Markov chain. A subclass defines the methods that raise here.

    It is a pytree, which is passed to `jit` as an argument, so new data of the same shape compile
    nothing anew.
    """

    # The chain.

    def init(self, key: Array) -> State:
        """Return a starting point, which should differ between keys."""
        raise NotImplementedError

    def step(self, state: State, key: Array) -> State:
        """Run one sweep. It leaves the posterior invariant, in a warm-up too."""
        raise NotImplementedError

    def adopt(self, state: State, key: Array) -> State:
        """Give this model's data to a state that may have come from another model."""
        return state

    def sweep(self, state: State, key: Array) -> State:
        """Run one sweep on a state that already has this model's data."""
        return self.step(state, key)

    @property
    def custom_steps(self) -> tuple[Step, ...] | None:
        """The steps of one sweep if the user chose them, and otherwise None."""
        return None

    @property
    def is_user_defined(self) -> bool:
        """Whether the user wrote `init` and `record` too, and so named the variables."""
        return False

    # The draws.

    def record(self, state: State, key: Array) -> Recorded:
        """Return one draw on the standardised scale. `variables` maps it to the data's units."""
        raise NotImplementedError

    def acceptance(self, state: State) -> Recorded:
        """Return the acceptance rate of each Metropolis move, named "acceptance_" and the move."""
        return {}

    @property
    def variables(self) -> dict[str, Variable]:
        """The axes, the ArviZ group and the units of recorded variables. Any may be left out."""
        return {}

    @property
    def sure_variables(self) -> dict[str, Variable]:
        """Those of the `variables` that are known to be recorded, without tracing a draw."""
        return {}

    def variables_of(self, draw: Shapes) -> dict[str, Variable]:
        """Describe every variable of a draw. One that `variables` leaves out has numbered axes."""
        declared = self.variables
        return {
            name: declared.get(name) or unitless_variable(name, numbered_axes(name, like.ndim))
            for name, like in draw.items()
        }

    # The prior, from which the joint-distribution test starts.

    def simulate(self, key: Array) -> State:
        """Draw the parameters and the data from the prior. Missing values stay missing."""
        raise TypeError(
            "The test starts from the prior, which this sampler does not know. Pass simulate=, a "
            "function key -> state that draws the parameters and then the data."
        )

    def redraw_data(self, state: State, key: Array) -> State:
        """Draw new data given the other variables of a state. By default the data stay."""
        return state

    # The length of a run.

    @property
    def default_warmup(self) -> int:
        """The number of sweeps that a chain of this model is expected to need as its warm-up."""
        return 1000

    @property
    def default_thin(self) -> int:
        """The number of sweeps per draw with which 4 chains of 1,000 draws should converge."""
        return 2

    @property
    def has_flexible_lengths(self) -> bool:
        """Whether `sample` may vary the default warm-up and thinning: not if the user set them."""
        lengths: list[object] = [type(self).default_warmup, type(self).default_thin]
        return all(isinstance(each, property) and is_ours(each.fget) for each in lengths)

    @property
    def sweep_size(self) -> int:
        """The number of values or coefficients, whichever is larger, that one sweep visits."""
        return self.data_values.size

    # How the chains are compiled and run. None of these changes the posterior.

    def padded(self, length: int) -> Self:
        """Return the model with missing values appended up to `length`, to share compiled code."""
        raise NotImplementedError("This model cannot be padded.")

    def as_sampled(self) -> "Sampler":
        """Return the model that `sample` runs in place of this one."""
        return self

    def for_batch(self, chains: int) -> Self:
        """Return the model to run if a device vmaps so many chains. It is `self` if that suits."""
        return self

    def check_states(self, states: Iterable[State], sweeps: int) -> None:
        """Raise a `FloatingPointError` if any chain's state, after so many sweeps, shows a fault.

        The states are fetched from the device only if they are iterated over.
        """

    def check_float32(self) -> None:
        """Warn if the model's results would be lost in the rounding of float32."""

    @property
    def has_quick_sweep(self) -> bool:
        """Whether a sweep is so quick that it should be compiled as a single native function."""
        return False

    @property
    def is_slow_to_compile(self) -> bool:
        """Whether compiling takes longer than sampling does, on a short series."""
        return False

    @property
    def shard(self) -> bool:
        """Whether one chain spreads its work over all the devices."""
        return False

    # What a fit holds beside the draws.

    @property
    def arguments(self) -> Mapping[str, object]:
        """The keyword arguments that build the same model again, or none if they are not known."""
        return {}

    @property
    def auto_call(self) -> Mapping[str, object] | None:
        """The options with which `auto` chose the model, unless it has been changed since."""
        return None

    @property
    def has_labels(self) -> bool:
        """Whether the model still has its times and names, which a JAX transformation drops."""
        raise NotImplementedError

    @property
    def coords(self) -> Mapping[str, Sequence[Hashable]]:
        """The labels of each axis that has any, by the axis' name."""
        raise NotImplementedError

    @property
    def attrs(self) -> dict[str, object]:
        """The model in brief, for the attributes of a fit."""
        return {"model": type(self).__name__}

    @property
    def observed_data(self) -> dict[str, Observed]:
        """The data by name, with NaN in any gaps."""
        raise NotImplementedError

    @property
    def data_values(self) -> np.ndarray:
        """The data as one array, a hash of which enters the random keys of the chains."""
        raise NotImplementedError

    @property
    def constant_data(self) -> Mapping[str, tuple[tuple[str, ...], Numbers]]:
        """The predictors and other inputs that a fit shows, each with the names of its axes."""
        return {}

    @property
    def in_likelihood(self) -> np.ndarray | None:
        """A mask of the values of y that enter the likelihood, or None if only the user knows."""
        return None

    @property
    def observation_dim(self) -> str:
        """The name of the first axis of y."""
        return "time"

    @property
    def time_interval(self) -> str | None:
        """The spacing of the times in words, such as "1 day", or None if it is not known."""
        return None

    @property
    def is_count(self) -> bool:
        """Whether y is a count, and so has no units."""
        return False

    @property
    def has_lags(self) -> bool:
        """Whether each y is also a predictor of later ones, so that none can be left out alone."""
        return False

    @property
    def is_as_in_paper(self) -> bool:
        """Whether y is one series of paths plus independent noise, whose residuals are checked.

        The paper is Kowal, Matteson and Ruppert (2019).
        """
        return False

    @property
    def is_large(self) -> bool:
        """Whether a fit by default keeps a summary of each series' paths in place of the draws."""
        return False


def check_sampler(candidate: object) -> Sampler:
    """Return the user's argument if it is a model, and otherwise refuse it."""
    if not isinstance(candidate, Sampler):
        raise TypeError(
            f"Expected a model, but got a {type(candidate).__name__}. "
            "Build one from the data, such as dspjax.TrendFilter(y)."
        )
    return candidate

"""y_i = f(x_i) + noise, where f is a cubic B-spline whose coefficients' differences are shrunk.

The knots are evenly spaced, so the coefficients are a path like a trend, with knots for times.
"""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from dspjax.checks import check_choice, check_part
from dspjax.data.limits import MAX_LENGTH
from dspjax.models.spline import scatter
from dspjax.models.spline.moves import LOCAL_MOVES, reversal, stretch, tent
from dspjax.moves.metropolis import Metropolis
from dspjax.moves.whole import Shift
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.pytree import host, map_along_time, static
from dspjax.statespace import spline
from dspjax.statespace.filters import Filters
from dspjax.terms.paths import Differences
from dspjax.terms.state import TermState
from dspjax.variables import Variable
from dspjax.wiring import plan
from dspjax.wiring.collapsed import Move
from dspjax.wiring.model import Model
from dspjax.wiring.state import State
from dspjax.wiring.systems import Given

FEWEST_KNOTS, MOST_KNOTS = 8, 100
"""By default."""


class Curve(Differences):
    """A path over the knots, seen through the basis."""

    basis: spline.Basis
    knots: int = static()

    def length(self, shape: tuple[int, ...]) -> int:
        return self.knots + 2

    def contribution(self, state: TermState) -> Array:
        return self.basis.curve(state.beta)

    @property
    def variables(self) -> dict[str, Variable]:
        def over_knots(dims: tuple[str, ...]) -> tuple[str, ...]:
            return tuple("knot" if dim == "time" else dim for dim in dims)

        return {name: v._replace(dims=over_knots(v.dims)) for name, v in super().variables.items()}


class Spline(Model):
    """A curve through points whose x, numbers or dates, may be uneven, tied and in any order.

    Noise that changes does so from point to point in the order of x.

    Args:
        y: The value at each point.
        x: The place of each point.
        knots: Their number: by default one for every two distinct x, from 8 to 100.
        order: The differences of the coefficients that are shrunk: 1, 2 or 3.
        limits: The ends of the knots, by default the range of x. `predict` reaches that far.
        prior: On those differences.
        noise: The law of y around the signal.
        kernel: "collapsed", or "gibbs" for the paper's sweep.
        scan: "sequential" or "parallel" in time. "auto" suits the backend.

    Examples:
        >>> macro = dsp.datasets.us_macro()
        >>> model = dsp.Spline(macro["infl"], macro["unemp"], knots=20, limits=(3, 12))
    """

    knots: int = static()
    limits: pd.Index = host()

    def __init__(
        self,
        y: Any,
        x: Any,
        *,
        knots: int | None = None,
        order: int = 2,
        limits: Any = None,
        prior: Prior = DynamicHorseshoe(),
        noise: Noise = Gaussian(),
        kernel: str = "collapsed",
        scan: str = "auto",
    ) -> None:
        order = check_choice("order", order, (1, 2, 3))
        x = scatter.as_positions(scatter.by_position(x, y, "x"), "x")
        series = scatter.sorted_series(y, x)
        knots, limits = _as_knots(knots, x), _as_limits(limits, x)
        check_part("prior", prior, Prior, "DynamicHorseshoe")
        prior = map_along_time(_refuse_side_input, prior)
        noise = map_along_time(lambda name, given, _: scatter.by_position(given, y, name), noise)
        shares = scatter.fractions(x, limits)[series.index]
        curve = Curve(order=order, prior=prior, basis=scatter.basis_at(shares, knots), knots=knots)
        super().__init__(
            series, [curve], noise=noise, kernel=kernel, scan=scan, centred=True, fewest=order + 3
        )
        if isinstance(series.values, np.ndarray) and np.ptp(shares[~np.isnan(series.values)]) == 0:
            raise ValueError("y is observed at only one x, so there is no curve to fit.")
        peaks = scatter.at_fractions(np.arange(-1, knots + 1) / (knots - 1), limits)
        self.labels["knot"] = peaks
        self.arguments.update({"y": _as_given(self.arguments["y"]), "x": x, "limits": limits})
        self.arguments.update({"knots": knots, "order": order, "prior": prior})
        self.arguments["noise"] = map_along_time(
            lambda _, values, fill: _as_given(values), self.arguments["noise"]
        )
        vars(self).update(knots=knots, limits=limits)

    @property
    def basis(self) -> spline.Basis:
        return self.components[0].basis  # type: ignore[attr-defined]

    @property
    def contributions(self) -> tuple[str, ...]:
        return ()

    @property
    def moves(self) -> tuple[Move, ...]:
        prior, size = self.prior, plan.size_of(self, [0], noise=True)
        assert prior is not None
        local = (tent,) * LOCAL_MOVES + (reversal,) * LOCAL_MOVES + (stretch,)
        kernel = Metropolis(local * prior.local + (Shift(0),) * (prior.mu is None), walks=size)
        move = plan.move(self, {"whole": kernel}, [0], noise=True)
        return (move,) if move.kernels else ()

    def problem_of(self, state: State, integrated: Sequence[int]) -> Given:
        """The data are reduced once, since a move changes their precisions by one factor."""
        problem, zero = self._problem(state, self.filters), jnp.zeros(())

        def given(moved: State) -> tuple[spline.SplineProblem, Array]:
            data, variances = problem.data, self.components[0].variances(moved.components[0])
            if self.noise.collapses:
                data = data.with_noise_change(moved.noise.log_variance - state.noise.log_variance)
            return problem._replace(data=data, variances=variances), zero

        return given

    def draw_states(self, state: State, key: Array) -> State:
        path_key, own_key = jax.random.split(key)
        path = self.filters.draw_path(path_key, self._problem(state, self.filters))
        own = self.components[0].with_paths(state.components[0], path, own_key)  # type: ignore[attr-defined]
        return state.with_component(0, own).summed()

    def _standardised_log_marginal(self, state: State) -> Array:
        return Filters().log_likelihood(self._problem(state, Filters()))  # which has a derivative

    def ahead(self, index: Any, inputs: dict[str, Any]) -> NoReturn:
        raise ValueError("A Spline has no next time to forecast. Use dspjax.predict(fit, x).")

    def padded(self, length: int) -> NoReturn:
        raise NotImplementedError("A Spline has no time axis to pad.")

    @property
    def observation_dim(self) -> str:
        return "point"

    @property
    def constant_data(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        x = self.arguments["x"][self.series.index]
        # netCDF has no time zones, so zoned dates are in UTC.
        x = x.tz_convert(None) if getattr(x, "tz", None) else x
        return {"x": (("point",), x.to_numpy())}

    @property
    def attrs(self) -> dict[str, Any]:
        return super().attrs | {"x": "x" if self.limits is None else self.limits.name}

    def _problem(self, state: State, filters: Filters) -> spline.SplineProblem:
        (curve,), (own,) = state.model.components, state.components
        data = filters.reduce(self.basis, *state.pseudo_observations, len(own.beta), self.order)
        return spline.SplineProblem(data, curve.variances(own), curve.start_variances(own))


def _as_knots(knots: Any, x: pd.Index) -> int:
    if knots is None:
        return int(np.clip(x.nunique() // 2, FEWEST_KNOTS, MOST_KNOTS))
    if not isinstance(knots, Integral) or not 2 <= int(knots) <= MAX_LENGTH:
        raise ValueError(
            f"knots is the number of evenly spaced knots, from 2 to {MAX_LENGTH:,}, not {knots!r}."
        )
    return int(knots)


def _as_limits(limits: Any, x: pd.Index) -> pd.Index:
    if x.min() == x.max():
        raise ValueError(f"x is constant (every value is {x[0]}), so there is no curve to fit.")
    if limits is None:
        return x[[x.argmin(), x.argmax()]]
    ends = scatter.as_positions(limits, "limits").rename(x.name)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(f"limits must be a pair (lowest, highest), not {limits!r}.")
    return ends


def _as_given(values: Any) -> Any:
    return values.sort_index() if isinstance(values, pd.Series | pd.DataFrame) else values


def _refuse_side_input(name: str, values: Any, fill: float) -> NoReturn:
    raise ValueError(
        f"A Spline's prior is over its knots and not its points, so it takes no {name}. "
        "Leave them out, or put y on a grid and use TrendFilter."
    )

"""y_i = f(x_i) + noise, where f is a cubic B-spline whose coefficients' differences are shrunk.

The knots are evenly spaced, so the coefficients are a path like a trend, with knots for times.
"""

from numbers import Integral
from typing import Any, NoReturn

import jax
import numpy as np
import pandas as pd
from jax import Array

from dspjax.checks import check_choice, check_part
from dspjax.data.limits import MAX_LENGTH
from dspjax.models.spline import scatter
from dspjax.models.spline.moves import move_variances
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.pytree import host, map_along_time, static
from dspjax.random.variates import normal
from dspjax.statespace import parallel_spline, spline
from dspjax.terms.base import Term
from dspjax.terms.paths import Differences
from dspjax.terms.state import TermState
from dspjax.variables import Variable
from dspjax.wiring.inputs import model_fields
from dspjax.wiring.model import Model
from dspjax.wiring.state import State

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
        fields = model_fields(
            series, [curve], noise=noise, kernel=kernel, scan=scan, centred=True, fewest=order + 3
        )
        if isinstance(series.values, np.ndarray) and np.ptp(shares[~np.isnan(series.values)]) == 0:
            raise ValueError("y is observed at only one x, so there is no curve to fit.")
        peaks = scatter.at_fractions(np.arange(-1, knots + 1) / (knots - 1), limits)
        fields["labels"]["knot"] = peaks
        fields["arguments"] |= {"y": _as_given(fields["arguments"]["y"]), "x": x, "limits": limits}
        fields["arguments"] |= {"knots": knots, "order": order, "prior": prior}
        fields["arguments"]["noise"] = map_along_time(
            lambda _, values, fill: _as_given(values), fields["arguments"]["noise"]
        )
        vars(self).update(fields, knots=knots, limits=limits)

    @property
    def basis(self) -> spline.Basis:
        return self.components[0].basis  # type: ignore[attr-defined]

    @property
    def contributions(self) -> tuple[str, ...]:
        return ()

    @property
    def filters(self) -> Any:
        return parallel_spline if self.parallel else spline

    def collapse(self, state: State, key: Array) -> State:
        move_key, draw_key = jax.random.split(key)
        state, data = move_variances(state, self.reduced(state), move_key)
        return self.draw_given(data, state, draw_key)

    def moves_of(self, term: Term) -> tuple[str, ...]:
        return ("whole",)

    def reduced(self, state: State) -> spline.Reduced:
        values, precisions = state.pseudo_observations
        size, gather = len(state.beta), self.filters.accumulate
        return spline.reduce_data(self.basis, values, precisions, size, self.order, gather)

    def draw_states(self, state: State, key: Array) -> State:
        return self.draw_given(self.reduced(state), state, key)

    def draw_given(self, data: spline.Reduced, state: State, key: Array) -> State:
        noise = normal(key, (self.order + len(state.beta),))
        path, (curve,) = (
            self.filters.spline_from_noise(noise, data, *self._variances(state)),
            self.components,
        )
        own = curve.with_paths(state.components[0], path, jax.random.fold_in(key, 1))  # type: ignore[attr-defined]
        return state.with_component(0, own).summed()

    def log_marginal(self, state: State) -> Array:
        data = self.replace(scan="sequential").reduced(state)  # which has a derivative
        return spline.spline_log_marginal(data, *self._variances(state))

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

    def _variances(self, state: State) -> tuple[Array, Array]:
        (component,), (own,) = state.model.components, state.components
        return component.variances(own), component.start_variances(own)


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

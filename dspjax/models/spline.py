"""An adaptive penalised spline: y_i = f(x_i) + noise, where f is a cubic B-spline.

The differences of its coefficients have a shrinkage prior. The knots are evenly spaced, so the
coefficients are a path like a trend, with knots for times.
"""

import math
from numbers import Integral
from typing import NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from dspjax.checks import check_choice, check_part
from dspjax.data import as_numbers
from dspjax.data.limits import MAX_LENGTH
from dspjax.models import scatter
from dspjax.models.base import FutureInputs, Recorded
from dspjax.models.building import build
from dspjax.models.one_series import OneSeries
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.noise.in_model import with_inputs_standardised
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.pytree import map_along_time
from dspjax.terms.paths import Curve

FEWEST_KNOTS, MOST_KNOTS = 8, 100
"""The range of the default number of knots."""


class Spline(OneSeries):
    """A curve through points whose x, numbers or dates, may be uneven, tied and in any order.

    A noise whose volatility changes does so from point to point, in the order of x.

    Args:
        y: The value at each point.
        x: The place of each point.
        knots: The number of knots: by default one for every two distinct x, from 8 to 100.
        order: The order of the coefficients' differences that are shrunk: 1, 2 or 3.
        limits: The ends of the knots, by default the range of x. `predict` reaches that far.
        prior: The shrinkage prior on the differences.
        noise: The distribution of y around the signal.
        kernel: "collapsed", or "gibbs" for the sweep of Kowal, Matteson and Ruppert (2019).
        scan: Whether the filters are "sequential" or "parallel" in time. "auto" suits the device.

    Examples:
        >>> macro = dsp.datasets.us_macro()
        >>> model = dsp.Spline(macro["infl"], macro["unemp"], knots=20, limits=(3, 12))
    """

    in_words = "a spline"

    def __init__(
        self,
        y: ArrayLike,
        x: ArrayLike,
        *,
        knots: int | None = None,
        order: int = 2,
        limits: ArrayLike | None = None,
        prior: Prior = DynamicHorseshoe(),
        noise: Noise = Gaussian(),
        kernel: str = "collapsed",
        scan: str = "auto",
    ) -> None:
        order = check_choice("order", order, (1, 2, 3))
        positions = scatter.as_positions(scatter.by_position(x, y, "x"), "x")
        series = scatter.sorted_series(y, positions)
        knots, ends = _as_knots(knots, positions), _as_limits(limits, positions)
        check_part("prior", prior, Prior, "DynamicHorseshoe")
        prior = map_along_time(_refuse_side_input, prior)
        noise = map_along_time(lambda name, given, _: scatter.by_position(given, y, name), noise)
        shares = scatter.fractions(positions, ends)[series.index]
        curve = Curve(order=order, prior=prior, basis=scatter.basis_at(shares, knots), knots=knots)
        arrays, design = build(
            series, [curve], noise=noise, kernel=kernel, scan=scan, centred=True, fewest=order + 3
        )
        if isinstance(series.values, np.ndarray) and np.ptp(shares[~np.isnan(series.values)]) == 0:
            raise ValueError("y is observed at only one x, so there is no curve to fit.")
        peaks = scatter.at_fractions(np.arange(-1, knots + 1) / (knots - 1), ends)
        noise = map_along_time(lambda _, values, fill: _as_given(values), design.arguments["noise"])
        arguments = {"y": _as_given(design.arguments["y"]), "x": positions, "limits": ends}
        arguments |= {"knots": knots, "order": order, "prior": prior, "noise": noise}
        if getattr(positions, "tz", None):  # netCDF has no time zones, so zoned dates are in UTC.
            positions = positions.tz_convert(None)
        places = positions[series.index].to_numpy()
        design = design.with_call(
            arguments,
            labels=design.labels | {"knot": peaks},
            constant_data={"x": (("point",), places)},
            attrs={"x": ends.name},
        )
        super().__init__(arrays, design)

    def curve_at(self, x: pd.Index, coefficients: np.ndarray) -> np.ndarray:
        shares = scatter.fractions(x, self.arguments["limits"])
        return np.asarray(scatter.basis_at(shares, self.arguments["knots"]).curve(coefficients))

    def at_points(self, x: pd.Index, inputs: FutureInputs) -> tuple[Self, dict[str, np.ndarray]]:
        unused = set(inputs)

        def place(name: str, fitted: np.ndarray, fill: float) -> np.ndarray:
            if name not in inputs:
                raise ValueError(f"A prediction needs the {name} at each x. Pass {name}= with it.")
            unused.discard(name)
            values, shape = as_numbers(inputs[name], name=name), (len(x), *fitted.shape[1:])
            if (values.ndim and values.size != math.prod(shape)) or np.isnan(values).any():
                raise ValueError(
                    f"{name} must be one number, or have a value for each x, with no NaN."
                )
            return values.reshape(shape) if values.ndim else np.full(shape, values)

        noise = map_along_time(place, self.noise)
        if unused:
            raise TypeError(f"A prediction of this model does not take {min(unused)}=.")
        noise.check(np.full(len(x), np.nan), x)
        noise = with_inputs_standardised(noise, self.scale)
        at_x = self.replace(response=np.zeros(len(x)), noise=noise)
        return at_x, {"nearest point": self._nearest_points(x)[None]}

    def observe(self, draw: Recorded, key: Array) -> Array:
        """Draw a standardised y at each new point, around the "signal" that the draw has there.

        A noise whose variance changes has a value only at the fitted points. It is simulated one
        point on from the nearest of them, as a forecast simulates it from the last.
        """
        changing = [
            name
            for name, variable in self.variables.items()
            if name in draw and self.observation_dim in variable.dims
        ]

        def at_one_point(i: Array, key: Array) -> Array:
            noise = map_along_time(lambda _, values, fill: values[i, None], self.noise)
            last = {name: draw[name][draw["nearest point"][i], None] for name in changing}
            state_key, data_key = jax.random.split(key)
            state = noise.forecast(draw | last, state_key, 1)
            return noise.draw(state, draw["signal"][i, None], data_key)[0]

        count = len(self.response)
        return jax.vmap(at_one_point)(jnp.arange(count), jax.random.split(key, count))

    def _nearest_points(self, x: pd.Index) -> np.ndarray:
        """Return the index, in ascending order of x, of the fitted point nearest to each x."""
        limits = self.arguments["limits"]
        fitted = np.sort(scatter.fractions(self.arguments["x"], limits))
        return np.searchsorted((fitted[1:] + fitted[:-1]) / 2, scatter.fractions(x, limits))


def _as_knots(knots: int | None, x: pd.Index) -> int:
    if knots is None:
        return int(np.clip(x.nunique() // 2, FEWEST_KNOTS, MOST_KNOTS))
    if not isinstance(knots, Integral) or not 2 <= int(knots) <= MAX_LENGTH:
        raise ValueError(
            f"knots is the number of evenly spaced knots, from 2 to {MAX_LENGTH:,}, not {knots!r}."
        )
    return int(knots)


def _as_limits(limits: ArrayLike | None, x: pd.Index) -> pd.Index:
    if x.min() == x.max():
        raise ValueError(f"x is constant (every value is {x[0]}), so there is no curve to fit.")
    if limits is None:
        return x[[x.argmin(), x.argmax()]]
    ends = scatter.as_positions(limits, "limits").rename(x.name)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(f"limits must be a pair (lowest, highest), not {limits!r}.")
    return ends


def _as_given(values: ArrayLike) -> ArrayLike:
    """Put values that are sorted by x back in the order of the user's rows."""
    return values.sort_index() if isinstance(values, pd.Series | pd.DataFrame) else values


def _refuse_side_input(name: str, values: ArrayLike, fill: float) -> NoReturn:
    raise ValueError(
        f"A Spline's prior is over its knots and not its points, so it takes no {name}. "
        "Leave them out, or put y on a grid and use TrendFilter."
    )

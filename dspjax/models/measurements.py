"""Y_ti = X_ti . beta_t + noise: a dynamic regression with several measurements at each time.

The noise sees all the measurements as one series, and so a state's `y` and `signal` are flat.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NoReturn, Self

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from numpy.typing import ArrayLike

from dspjax.checks import check_choice, check_part
from dspjax.data import Series
from dspjax.data.arrays import is_tracer
from dspjax.data.measurements import (
    as_design,
    as_future_design,
    as_measurements,
    for_each_measurement,
    in_one_row,
)
from dspjax.models.regression import DynamicRegression, coefficient_choices, is_centred
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.pytree import map_along_time
from dspjax.random.keys import fast_key
from dspjax.terms.repeated import RepeatedRegression
from dspjax.variables import Variable
from dspjax.wiring.inputs import labelled, on_grid, stored
from dspjax.wiring.model import Model
from dspjax.wiring.sparse_start import sparse_start
from dspjax.wiring.state import State

_EACH = "time", "measurement"


class MeasuredRegression(DynamicRegression):
    """What `DynamicRegression(Y, X)` builds, where X has the shape (T, m, p)."""

    def __init__(
        self,
        y: ArrayLike,
        X: ArrayLike,
        *,
        order: int = 1,
        intercept: bool = True,
        static: Sequence[str] = (),
        sparse: bool | Sequence[str] = False,
        prior: Prior = DynamicHorseshoe(),
        noise: Noise = Gaussian(),
        kernel: str = "collapsed",
        scan: str = "auto",
    ) -> None:
        order, (series, columns) = check_choice("order", order, (1, 2)), as_measurements(y)
        (design, names), count = as_design(X, series), len(columns)
        check_part("prior", prior, Prior, "DynamicHorseshoe")
        _check_noise(noise)
        if len(series.index) <= order:
            raise ValueError(f"Y needs more than {order} times for its coefficients to change.")
        choices = coefficient_choices(names, intercept=intercept, static=static, sparse=sparse)
        noise = map_along_time(lambda n, given, _: for_each_measurement(given, series, n), noise)
        times = _times_seen(series)
        placed, labels = on_grid(prior, times)
        term = RepeatedRegression(
            design.reshape(-1, len(names)),
            order=order,
            prior=map_along_time(lambda _, rows, fill: rows.repeat(count, axis=0), placed),
            measurements=count,
        )
        Model.__init__(
            self,
            in_one_row(series),
            [term.replace(names=names, is_bare=True, **choices)],
            noise=_flat(noise),
            kernel=kernel,
            scan=scan,
            centred=is_centred(choices),
            fewest=order + 3,
        )
        vars(self).update(series=series, labels=self.labels | labels | {_EACH[1]: columns})
        given = {"y": labelled(series.values, series, columns), "X": _named(design, names)}
        parts = {"prior": stored(prior, times), "noise": noise, "order": order}
        self.arguments.update(given | parts | choices)

    @property
    def measurements(self) -> int:
        """At each time, gaps included."""
        return self._term.measurements

    def init(self, key: Array) -> State:
        """A starting point, which differs between chains."""
        state, term = super().init(key), self._term
        is_free = term.prior is not None and term.prior.local and self.noise.standardises
        if not is_free or self.measurements >= len(term.varying):
            return state
        return sparse_start(state, jax.random.fold_in(fast_key(key), 1))

    def record(self, state: State, key: Array) -> dict[str, Array]:
        values = super().record(state, key)
        values |= {name: values[name].reshape(-1, self.measurements) for name in self._pointwise}
        cells = values["log_likelihood"].reshape(-1, self.measurements)
        return values | {"log_likelihood": cells.sum(axis=1), "cell_log_likelihood": cells}

    @property
    def variables(self) -> dict[str, Variable]:
        flat = super().variables
        fit = flat["log_likelihood"]
        shaped = {name: flat[name]._replace(dims=_EACH) for name in self._pointwise}
        shifts = fit.shift.reshape(-1, self.measurements)
        shaped["cell_log_likelihood"] = fit._replace(dims=_EACH, shift=shifts)
        return flat | shaped | {"log_likelihood": fit._replace(shift=shifts.sum(axis=1))}

    @property
    def constant_data(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        X = self.arguments["X"].to_numpy()
        ones = np.ones((*X.shape[:2], int(self.arguments["intercept"])))
        return {"X": ((*_EACH, "coef"), np.concatenate([ones, X], axis=2))}

    @property
    def attrs(self) -> dict[str, Any]:
        return super().attrs | {"model": DynamicRegression.__name__}

    def ahead(self, index: pd.Index, inputs: dict[str, Any]) -> Self:
        """`inputs` are as the user gave them, with a row for each time of `index`."""
        blank = np.zeros((len(index), self.measurements))
        future = Series(blank, index, "y", np.arange(len(index)), False, self.series.step)
        placed = {"X": as_future_design(inputs.get("X"), self.predictors, future)}
        for name in inputs.keys() - {"X", "y", "covariates"}:
            placed[name] = for_each_measurement(inputs[name], future, name)
        placed["y"] = inputs.get("y", np.nan * blank)
        flat = {name: rows.reshape(blank.size, *rows.shape[2:]) for name, rows in placed.items()}
        if "covariates" in inputs:
            flat["covariates"] = np.repeat(inputs["covariates"], self.measurements, axis=0)
        model = super().ahead(pd.RangeIndex(blank.size), flat)
        return model.replace(components=(model._term.with_covariates_by_time(),))

    def forecast(self, draw: dict[str, Array], key: Array) -> State:
        """A density then comes from the recorded likelihood, which is that of a whole time."""
        return super().forecast(draw, key)

    def stretched(self, state: State, seen: int | Array) -> NoReturn:
        raise ValueError("With several measurements at each time, start afresh: model.init(key).")

    def padded(self, length: int) -> NoReturn:
        raise NotImplementedError("Running it costs more than compiling it.")

    def __repr__(self) -> str:
        shape = np.shape(self.response)[-1] // self.measurements, self.measurements
        settings = ", ".join(f"{name}={value}" for name, value in list(self.attrs.items())[1:])
        return f"DynamicRegression(length={shape[0]}, measurements={shape[1]}, {settings})"

    @property
    def _term(self) -> RepeatedRegression:
        return self.components[0]  # type: ignore[return-value]

    @property
    def _pointwise(self) -> list[str]:
        """The variables that have a value for each measurement."""
        of_noise = self.noise.variables("time", 1.0)
        return ["signal", "y", *(name for name, own in of_noise.items() if "time" in own.dims)]


def _check_noise(noise: Noise) -> None:
    check_part("noise", noise, Noise, "Gaussian")
    if noise.variables("time", 1.0).get("sigma", Variable()).dims:
        raise ValueError(
            "A volatility needs one measurement at each time. With several, use Gaussian, "
            "StudentT or Outliers noise, or one for counts."
        )


def _flat(noise: Noise) -> Noise:
    return map_along_time(lambda _, table, fill: table.ravel(), noise)


def _times_seen(series: Series) -> Series:
    """A series that is observed wherever any measurement is, to match covariates to."""
    is_gap = False if is_tracer(series.values) else np.isnan(series.values).all(axis=1)
    return dataclasses.replace(series, values=np.where(is_gap, np.nan, np.zeros(len(series.index))))


def _named(design: np.ndarray, names: tuple[str, ...]) -> np.ndarray | xr.DataArray:
    if is_tracer(design):
        return design
    return xr.DataArray(design, {"coef": list(names)}, (*_EACH, "coef"))

"""A fit's model over future times, and the running of a simulation from each of its draws."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TypeAlias, TypeVar

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from numpy.typing import ArrayLike

from dspjax.checks import check_count
from dspjax.collector import collector_paused
from dspjax.data import as_numbers, future_index
from dspjax.data.frames import side_by_side
from dspjax.data.labels import dated, locate, unwrap
from dspjax.data.limits import MAX_EXPANSION, SMALL_GRID
from dspjax.data.series import at_rows
from dspjax.devices import in_float64
from dspjax.errors import Either, Message
from dspjax.models.base import FutureInputs, Model, Recorded
from dspjax.posterior.arviz_compat import Fit, groups_of, has_users_variables
from dspjax.posterior.draws import draws_of
from dspjax.posterior.fitted_model import model_of
from dspjax.posterior.seeds import simulation_words
from dspjax.programs import RetracingJit
from dspjax.random.keys import fast_key

AnyModel = TypeVar("AnyModel", bound=Model)
Result = TypeVar("Result")
Simulation: TypeAlias = Callable[[AnyModel, Recorded, Array], Result]
"""A function of a model of future times, one recorded draw, and a key for each path."""

_LAST_TIMES = 8
"""A simulation is given this many of a draw's last times, more than any order of differencing."""
_BATCH_SIZE = 2**20
"""One variable of one batch of draws has about this many numbers."""
_KEEP_ALL = Either(
    "Sample again without keep= and summary_only.", "Fit again without --summary-only."
)


def fitted_model(idata: Fit, model: Model | None) -> Model:
    """Return the model with which to forecast a fit: `model` if given, or else the fit's own."""
    if has_users_variables(idata):
        raise ValueError(
            "A Gibbs sampler has no next time to forecast. Append the future to its data as NaN, "
            "and record the path there."
        )
    return model_of(idata, model)


def posterior_shape(idata: Fit) -> tuple[int, int]:
    """Return the numbers of chains and of draws, and refuse a fit that keeps only summaries."""
    groups = groups_of(idata)
    sizes = groups.get("posterior", xr.Dataset()).sizes
    is_summary_only = "summary" in groups and idata.attrs.get("summary_only", True)
    if "chain" not in sizes or "draw" not in sizes or is_summary_only:
        raise ValueError(
            Message(
                "A forecast goes on from the draws of every chain, which this fit does not keep. ",
                _KEEP_ALL,
            )
        )
    return sizes["chain"], sizes["draw"]


def given_inputs(**inputs: ArrayLike | None) -> dict[str, ArrayLike]:
    """Return those of a function's optional inputs that the user has passed."""
    return {name: values for name, values in inputs.items() if values is not None}


def next_times(model: Model, horizon: int) -> pd.Index:
    """Return the labels of the `horizon` times that follow a model's data."""
    if model.observation_dim != "time":
        raise ValueError(
            f"A {type(model).__name__} has no next time to forecast. Use dspjax.predict(fit, x)."
        )
    return future_index(model.series.index, model.series.interval, horizon)


def held_out(model: Model, y: ArrayLike) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """Place values that follow a model's data on its grid of times.

    Returns:
        The future times up to the last of y, the position among them of each row of y, and the
        values of y, with any columns in the model's order.
    """
    names = model.labels.get("series", model.labels.get("measurement"))
    values, labels = _one_series(y) if names is None else _several_series(y, list(map(str, names)))
    count = len(values)
    if labels is None or labels.equals(pd.RangeIndex(count)):
        return next_times(model, count), np.arange(count), values
    horizon, most = 2 * count, max(SMALL_GRID, MAX_EXPANSION * count)
    while True:  # A long stretch of years would overflow the calendar, so the grid grows by stages.
        index = next_times(model, horizon)
        rows = locate(index, labels, "The future").astype(int)
        if rows.min() >= 0:
            return index[: rows.max() + 1], rows, values
        stray = labels[rows.argmin()]
        if horizon >= most or stray < index[-1]:
            raise ValueError(
                f"y has a value at {stray}, which is not among the times that follow the "
                f"fit: {index[0]}, {index[1]} and so on. Pass held-out observations alone."
            )
        horizon = min(4 * horizon, most)


def model_ahead(
    model: AnyModel,
    index: pd.Index,
    rows: np.ndarray,
    inputs: FutureInputs,
    y: np.ndarray | None = None,
) -> AnyModel:
    """Return the model over the future times `index`.

    The user's `inputs`, and any held-out `y`, have a row for each of the times `index[rows]`.
    """
    placed = model.place_inputs(index, rows, given_inputs(**inputs))
    if y is None:
        return model.ahead(index, placed)
    y = at_rows(y, rows, len(index))
    if model.power is not None and (wrong := model.observation.amounts(y) <= 0).any():
        raise ValueError(
            f"This model transforms y, so it gives no density to the {y[wrong][0]:g} at "
            f"{index[np.nonzero(wrong)[0][0]]}. Set that value to NaN, or fit with no transform."
        )
    return model.ahead(index, {**placed, "y": y})


def simulate(
    function: Simulation[AnyModel, Result],
    idata: Fit,
    model: AnyModel,
    ahead: AnyModel,
    seed: int,
    *,
    paths: int = 1,
    more_draws: Mapping[str, np.ndarray] | None = None,
) -> Iterator[Result]:
    """Call `function(ahead, draw, keys)` on each draw of a fit, and yield the results in batches.

    Args:
        function: The simulation. Its arrays come back on the host, with a first axis of draws.
        idata: The fit.
        model: The fit's model, which gives the centre and scale that standardise each draw.
        ahead: That model over future times, or at new points.
        seed: The user's seed. A draw's keys do not depend on the batch that it falls in.
        paths: The number of keys for each draw.
        more_draws: Further arrays, of which each draw is given the next row, in rotation.
    """
    words = simulation_words(check_count("seed", seed, least=0), idata, model.series.values)
    draws, variables = _last_of_draws(idata, model), model.variables
    count = len(next(iter(draws.values())))
    size_of_draw = paths * len(ahead.response) * model.state_size
    size_of_draw += max(values[0].size for values in draws.values())
    width = math.ceil(count / math.ceil(count * size_of_draw / _BATCH_SIZE))
    for begin in range(0, count, width):
        numbers = np.arange(begin, begin + width)  # Padding the last batch avoids a recompilation.
        batch = {
            name: variables[name].from_user_units(values[numbers % count])
            for name, values in draws.items()
        }
        batch |= {name: rows[numbers % len(rows)] for name, rows in (more_draws or {}).items()}
        try:
            with in_float64(), collector_paused():
                found = jax.device_get(
                    _run_batch(ahead, batch, numbers, words, function=function, paths=paths)
                )
        except KeyError as error:
            lack = f"A forecast needs the draws of {error.args[0]}, which this fit does not keep. "
            raise ValueError(Message(lack, _KEEP_ALL)) from error
        yield jax.tree.map(lambda values, kept=count - begin: values[:kept], found)


@RetracingJit
def _run_batch(
    ahead: AnyModel,
    draws: Recorded,
    numbers: Array,
    seed_words: Array,
    *,
    function: Simulation[AnyModel, Result],
    paths: int,
) -> Result:
    """Run `function` on each draw. `numbers` are the draws' indices, which fix their keys."""
    root = fast_key(seed_words)

    def from_one_draw(draw: Recorded, number: Array) -> Result:
        return function(ahead, draw, jax.random.split(jax.random.fold_in(root, number), paths))

    return jax.vmap(from_one_draw)(draws, numbers)


def _last_of_draws(idata: Fit, model: Model) -> dict[str, np.ndarray]:
    """Return the draws of all chains along one axis, with each path cut to its last times."""
    groups = groups_of(idata)
    posterior = groups["posterior"].assign(groups.get("sample_stats", xr.Dataset()))
    if posterior.sizes.get("time", len(model.series.index)) != len(model.series.index):
        raise ValueError("Times were cut from this fit. Forecast from the whole of it.")
    posterior = posterior.isel(time=slice(-_LAST_TIMES, None), missing_dims="ignore")
    arrays = {
        name: draws_of(posterior[[name]], name).transpose(..., *variable.dims).to_numpy()
        for name, variable in model.variables.items()
        if name in posterior.data_vars and name != "total_log_likelihood"
    }
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in arrays.items()}


def _one_series(y: ArrayLike) -> tuple[np.ndarray, pd.Index | None]:
    data, labels = unwrap(dated(y), "y")
    values = np.atleast_1d(as_numbers(data, name="y"))
    if values.size == 0 or values.shape[1:] not in ((), (1,)):
        raise ValueError(f"y must be one series of held-out values, not of shape {values.shape}.")
    return values.reshape(-1), labels


def _several_series(y: ArrayLike, names: list[str]) -> tuple[np.ndarray, pd.Index]:
    """Return a table's values in the order of `names`, and its index. An absent column is NaN."""
    table = side_by_side(np.atleast_2d(y) if isinstance(y, np.ndarray | list) else y)
    table = table.rename(columns=str)
    is_numbered = list(table) == [str(j) for j in range(len(names))]
    if is_numbered and not set(table) <= set(names):
        table.columns = pd.Index(names)
    if not (set(table) <= set(names) and table.columns.is_unique):
        raise ValueError(
            f"The new values have the columns {', '.join(table)}, and the fit has the series "
            f"{', '.join(names)}. Give each column the name of its series."
        )
    return table.reindex(columns=names).to_numpy(), table.index

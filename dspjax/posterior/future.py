"""A fit's model over future times, and the running of a simulation from each of its draws."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypedDict

import jax
import numpy as np
import pandas as pd
import xarray as xr

from dspjax.collector import collector_paused
from dspjax.data import as_future_predictors, as_numbers, future_index
from dspjax.data.frames import side_by_side
from dspjax.data.labels import dated, locate, unwrap
from dspjax.data.limits import MAX_EXPANSION, SMALL_GRID
from dspjax.devices import in_float64
from dspjax.errors import Either, Message
from dspjax.mcmc.loop import check_count
from dspjax.models.inputs import OWN_INPUTS
from dspjax.models.one_series import OneSeries
from dspjax.models.panel.model import Panel
from dspjax.models.regressions import Regressions
from dspjax.ownership import is_ours
from dspjax.posterior.arviz_compat import Fit, groups_of, is_gibbs
from dspjax.posterior.recipe import model_of
from dspjax.posterior.seeds import simulation_words
from dspjax.programs import RetracingJit
from dspjax.pytree import map_along_time
from dspjax.random.keys import fast_key

_LAST_TIMES = 8
"""Of each draw: more than any order of differences."""
_KEEP_ALL = Either(
    "Sample again without keep= and summary_only.", "Fit again without --summary-only."
)
_BATCH = 2**20  # numbers in one variable of one batch


class SideInputs(TypedDict, total=False):
    """What a model's parts need at new times. A part of your own may add other names.

    Attributes:
        exposure: That of `NegativeBinomial` noise: one number, or one for each new point.
        trials: Those of `Binomial` noise: one number, or one for each new point.
        covariates: Those of a prior that has them, with a row for each new point.
    """

    exposure: Any
    trials: Any
    covariates: Any


def fitted_model(idata: Fit, model: Any) -> Any:
    """Return the model under which a fit's draws go on into the future."""
    if is_gibbs(idata):
        raise ValueError(
            "A Gibbs sampler has no next time to forecast. Append the future to its data as NaN, "
            "and record the path there."
        )
    return model_of(idata, model)


def next_times(model: OneSeries, horizon: int) -> pd.Index:
    if model.observation_dim != "time":
        raise ValueError(
            f"A {type(model).__name__} has no next time to forecast. Use dspjax.predict(fit, x)."
        )
    return future_index(model.series.index, model.series.step, horizon)


def held_out(model: OneSeries, y: Any) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """The future times up to the last of y, the position of each row of y, and its values."""
    names = model.labels.get("series", model.labels.get("measurement"))
    names = None if names is None else list(map(str, names))
    values, labels = _one_series(y) if names is None else _several_series(y, names)
    count = len(values)
    if labels is None or labels.equals(pd.RangeIndex(count)):
        return next_times(model, count), np.arange(count), values
    horizon, most = 2 * count, max(SMALL_GRID, MAX_EXPANSION * count)
    while True:  # A long stretch of years would overflow the calendar, so it grows by stages.
        index = next_times(model, horizon)
        if (rows := locate(index, labels, "The future").astype(int)).min() >= 0:
            return index[: rows.max() + 1], rows, values
        if horizon >= most or _lies_before(labels[rows.argmin()], index[-1]):
            break
        horizon = min(4 * horizon, most)
    raise ValueError(
        f"y has a value at {labels[rows.argmin()]}, which is not among the times that follow the "
        f"fit: {index[0]}, {index[1]} and so on. Pass held-out observations alone."
    )


def _one_series(y: Any) -> tuple[np.ndarray, pd.Index | None]:
    data, labels = unwrap(dated(y), "y")
    values = np.atleast_1d(as_numbers(data, name="y"))
    if values.size == 0 or values.shape[1:] not in ((), (1,)):
        raise ValueError(f"y must be one series of held-out values, not of shape {values.shape}.")
    return values.reshape(-1), labels


def _several_series(y: Any, names: list[str]) -> tuple[np.ndarray, pd.Index]:
    """Columns go by name if they have names, and one that is left out is missing."""
    table = side_by_side(np.atleast_2d(y) if isinstance(y, np.ndarray | list) else y)
    table = table.rename(columns=str)
    if list(table) == list(map(str, range(len(names)))) and not set(table) <= set(names):
        table.columns = pd.Index(names)
    if not (set(table) <= set(names) and table.columns.is_unique):
        raise ValueError(
            f"The new values have the columns {', '.join(table)}, and the fit has the series "
            f"{', '.join(names)}. Give each column the name of its series."
        )
    return table.reindex(columns=names).to_numpy(), table.index


def _lies_before(label: Any, end: Any) -> bool:
    try:
        return bool(label < end)
    except TypeError:
        return False


def model_ahead(
    model: OneSeries, index: pd.Index, rows: np.ndarray, inputs: dict[str, Any], y: Any = None
) -> OneSeries:
    """The model over `index`. The user's `inputs` have a row for each of `index[rows]`."""
    placed = placed_inputs(model, index, rows, inputs)
    observed = np.full((len(index), *model.series.values.shape[1:]), np.nan)
    if y is not None:
        observed[rows], placed["y"] = y, observed
        if model.power is not None and (wrong := model.observation.amounts(observed) <= 0).any():
            raise ValueError(
                f"This model transforms y, so it gives no density to the {observed[wrong][0]:g} at "
                f"{index[np.nonzero(wrong)[0][0]]}. Set that value to NaN, or fit with no "
                "transform."
            )
    ahead = model.ahead(index, placed)
    if isinstance(model, Panel):
        return ahead  # type: ignore[unreachable]
    if isinstance(model, OneSeries) and model.measurements:
        observed, index = observed.ravel(), index.repeat(model.measurements)
    ahead.noise.check(observed, index)
    return ahead


def placed_inputs(
    model: OneSeries, index: pd.Index, rows: np.ndarray, inputs: dict[str, Any]
) -> dict[str, np.ndarray]:
    """X and the side inputs, each of shape (len(index), columns)."""
    inputs = {name: given for name, given in inputs.items() if given is not None}
    if isinstance(model, Panel):  # It matches them to its series itself.
        return inputs
    fills = _side_inputs(model)
    if unknown := inputs.keys() - fills.keys() - {"X"}:
        known = f"It takes {', '.join(fills)}." if fills else "It has no side inputs."
        raise TypeError(f"A forecast of this model does not take {min(unknown)}=. {known}")
    placed, is_measured = {}, "measurement" in model.labels
    for name, given in inputs.items():
        columns = _columns(model, name)
        if (name == "X" and columns is None) or (is_measured and name != "covariates"):
            placed[name] = given  # for the model to judge
            continue
        values = _matched(name, given, columns, index[rows])
        placed[name] = np.full((len(index), values.shape[1]), fills.get(name, 0.0), float)
        placed[name][rows] = values
    return placed


def simulate(
    function: Callable,
    idata: Fit,
    model: OneSeries,
    ahead: OneSeries,
    seed: int,
    *,
    paths: int = 1,
    loadings: dict[int, np.ndarray] | None = None,
) -> Iterator[Any]:
    """Batches of `function(ahead, draw, keys)`, with `paths` keys for each draw of the fit.

    `loadings` has draws of those of some terms, by the terms' positions.
    """
    seed = check_count("seed", seed, least=0)
    draws = _recorded_draws(idata, model)
    count = len(next(iter(draws.values())))
    size = paths * len(ahead.response) * _entries(model) + max(v[0].size for v in draws.values())
    width = -(-count // min(count, -(-count * size // _BATCH)))
    words = simulation_words(seed, idata, model.series.values)
    for begin in range(0, count, width):
        numbers = np.arange(begin, begin + width)  # The last batch is padded, and compiles nothing.
        batch = {
            name: model.variables[name].from_user_units(values[numbers % count])
            for name, values in draws.items()
        }
        own = {i: values[numbers % len(values)] for i, values in (loadings or {}).items()}
        try:
            with in_float64(), collector_paused():
                found = jax.device_get(
                    _run(ahead, (batch, own), numbers, words, function=function, paths=paths)
                )
        except KeyError as error:
            raise ValueError(
                Message(
                    f"A forecast needs the draws of {error.args[0]}, which this fit does not "
                    "keep. ",
                    _KEEP_ALL,
                )
            ) from error
        yield jax.tree.map(lambda values, kept=count - begin: values[:kept], found)


def is_plain(model: OneSeries) -> bool:
    """Whether the signal is a sum of terms, simulated in the ordinary way."""
    return type(model).forecast is OneSeries.forecast and model.measurements is None


def posterior_shape(idata: Fit) -> tuple[int, int]:
    sizes = getattr(groups_of(idata).get("posterior"), "sizes", {})
    is_brief = "summary" in groups_of(idata) and idata.attrs.get("summary_only", True)
    if "chain" not in sizes or "draw" not in sizes or is_brief:
        raise ValueError(
            Message(
                "A forecast goes on from the draws of every chain, which this fit does not keep. ",
                _KEEP_ALL,
            )
        )
    return sizes["chain"], sizes["draw"]


@RetracingJit
def _run(
    ahead: OneSeries, draws: tuple, numbers: Any, words: Any, *, function: Callable, paths: int
) -> Any:
    root = fast_key(words)

    def one(inputs: tuple[dict, dict], number: Any) -> Any:
        (draw, loadings), model = inputs, ahead
        if loadings:
            terms = enumerate(ahead.components)
            own = (t.replace(loadings=loadings[i]) if i in loadings else t for i, t in terms)
            model = ahead.replace(components=tuple(own))
        return function(model, draw, jax.random.split(jax.random.fold_in(root, number), paths))

    return jax.vmap(one)(draws, numbers)


def _entries(model: Any) -> int:
    """Roughly those of the state at one time."""
    if isinstance(model, Regressions):
        return model.weights.size
    if isinstance(model, Panel):
        return model.guess.size
    return sum(
        4 if term.rough_columns is None else term.rough_columns[0].size for term in model.components
    )


def _recorded_draws(idata: Fit, model: OneSeries) -> dict[str, np.ndarray]:
    groups = groups_of(idata)
    posterior = groups["posterior"].assign(groups.get("sample_stats", xr.Dataset()))
    if posterior.sizes.get("time", len(model.series.index)) != len(model.series.index):
        raise ValueError("Times were cut from this fit. Forecast from the whole of it.")
    if is_plain(model) or is_ours(type(model)):
        posterior = posterior.isel(time=slice(-_LAST_TIMES, None), missing_dims="ignore")
    arrays = {
        name: posterior[name].transpose("chain", "draw", *variable.dims).to_numpy()
        for name, variable in model.variables.items()
        if name in posterior.data_vars and name != "total_log_likelihood"
    }
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in arrays.items()}


def _side_inputs(model: OneSeries) -> dict[str, float]:
    """The inputs of the model's parts that run along time, and their values in a gap."""
    fills, pasts = {}, {}  # type: ignore[var-annotated]
    model = model.first_row if isinstance(model, Regressions) else model

    def note(name: str, values: Any, fill: float) -> Any:
        if name in OWN_INPUTS:
            return values
        if not np.array_equal(pasts.setdefault(name, values), values, True):
            raise ValueError(
                f"Two parts of this model have different {name}, and a forecast takes one table of "
                "them. Put all their columns in one table, give it to both, and fit again."
            )
        fills[name] = fill
        return values

    map_along_time(note, model)
    return fills


def _columns(model: OneSeries, name: str) -> Sequence[str] | None:
    if name == "X":
        return model.predictors or None
    return model.labels["covariate"] if name == "covariates" else None


def _matched(name: str, given: Any, columns: Sequence[str] | None, index: pd.Index) -> np.ndarray:
    """Of shape (rows, columns). For a side input, one number stands for every row."""
    if name != "X" and np.isscalar(given):
        given = np.full(len(index), given)
    if columns is None:
        data, labels = unwrap(given, name)
        given = as_numbers(data, name=name)
        given = given if labels is None else pd.DataFrame(given, labels)
    try:
        return as_future_predictors(given, columns or [name], index)
    except ValueError as error:
        raise ValueError(re.sub(r"\bX\b", name, str(error))) from None

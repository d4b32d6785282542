"""The fit of a longer series, from that of the shorter one.

A few unsurprising points only reweight the draws. Otherwise, and whenever enough such points have
gathered, the chains go on from where they ended. They target the posterior of the whole longer
series, so nothing builds up over many updates.
"""

import dataclasses
import warnings
from typing import Any, Unpack, cast

import jax
import numpy as np
import pandas as pd
import xarray as xr

from dspjax.data import as_future_predictors, as_numbers
from dspjax.data.grid import time_order
from dspjax.data.labels import dated, unwrap
from dspjax.data.notes import note
from dspjax.data.panels import rows_after
from dspjax.devices import platform
from dspjax.errors import Message, OptionError, message_of
from dspjax.mcmc.loop import check_count
from dspjax.models.base import Model
from dspjax.models.panel.model import Panel
from dspjax.models.rebuilding import Change, inputs_of, map_data, rebuilt, with_additions_of
from dspjax.models.spline import Spline
from dspjax.observation.transform import Logit
from dspjax.observation.zeros import Zeros
from dspjax.posterior.arviz_compat import Fit, as_fit, groups_of, is_gibbs
from dspjax.posterior.convergence import ConvergenceWarning, convergence_problem
from dspjax.posterior.forecast import forecast
from dspjax.posterior.future import SideInputs, held_out, is_plain, model_ahead, placed_inputs
from dspjax.posterior.labels import as_coordinate
from dspjax.posterior.prediction import predict
from dspjax.posterior.recipe import model_of
from dspjax.programs import RetracingJit
from dspjax.pytree import as_code
from dspjax.questions.reweighting import carried_over
from dspjax.questions.subject import auto_call_of, chosen_again
from dspjax.sampling.batching import padded_unasked
from dspjax.sampling.job import Job
from dspjax.sampling.options import ChainOptions
from dspjax.sampling.settings import Settings
from dspjax.sampling.single import allocated, run_job
from dspjax.terms import Smooth

_SHORTER = 5
"""After a few unsurprising points, the warm-up is a fresh fit's over this."""
_SURPRISING, _FEW = 0.01, 0.05
"""A tail probability, and a share of the old points."""


class _Options(ChainOptions, SideInputs):
    """Those of the chains, and the inputs at the new times."""


def update(
    fit: Fit,
    new_y: Any,
    X: Any = None,
    *,
    model: Any = None,
    draws: int | None = None,
    progress: bool | None = None,
    vectorize: bool | None = None,
    **options: Unpack[_Options],
) -> Fit:
    """A new fit, of the old points and those that follow them. The old fit is left as it is.

    An option of `sample` that is left out follows the old fit. If the model's scale cannot hold a
    new value, such as a zero under a log, the model is changed to one that can, with a warning.

    Args:
        fit: The fit so far.
        new_y: The points that follow it. Without an index they are the next steps.
        X: The predictors at the new times; for a `Spline`, the new x.
        model: The model of the fit, if it has parts of your own.
        draws: The number that each chain keeps, by default the old fit's.
        progress: Whether to show a bar, as in `sample`.
        vectorize: Whether to vmap the chains, as in `sample`.
        **options: Those of `sample`, and side inputs such as `exposure=`.

    Returns:
        A fit of the longer series. Its group `surprise` has each new point's `tail_probability`
        under the old fit's forecast.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> longer = dsp.update(fit, [850.0, 790.0], draws=200)
        >>> longer.surprise["time"].values.tolist()
        [1971, 1972]
    """
    if is_gibbs(fit) or "measurement" in (old := model_of(fit, model)).labels:
        raise ValueError("update cannot extend this model. Build it on all the data, and sample.")
    if old.design.is_edited:
        raise ValueError("This model was changed after it was built, so it cannot be built again.")
    inputs: dict[str, Any] = dict(options)
    asked = {name: inputs.pop(name) for name in ChainOptions.__annotations__ if name in inputs}
    extend = _more_points if isinstance(old, Spline) else _more_times
    new, surprise, ahead, is_changed = extend(fit, old, new_y, X, inputs, model)
    draws = check_count("draws", int(fit.attrs["draws"]) if draws is None else draws, least=1)
    vectorize = platform() != "cpu" if vectorize is None else vectorize
    added = len(new.response) - len(old.response)
    since = int(fit.attrs.get("reweighted", 0)) + added
    bar = _SURPRISING / np.prod(new.response.shape[1:])  # Among several series one is often odd.
    is_calm = (
        not is_changed and surprise is not None and not (surprise["tail_probability"] < bar).any()
    )
    few = max(_FEW * len(old.response), 1)
    is_mild = is_calm and added <= few
    job = allocated(Job(new, _settings(fit, new, draws, asked, is_mild=is_mild), draws), vectorize)
    if not is_changed:
        _start(job, Job(old, Settings.from_attrs(fit.attrs), 1).states_of(fit), len(old.response))
    may_reweight = asked.keys() <= {"seed"} and draws == fit.attrs["draws"] and _keeps_form(old)
    result = None
    if is_calm and may_reweight and since <= few and not old.design.is_approximate:
        result = _reweighted(job, fit, old, ahead)
    attrs = {} if result is None else {"reweighted": since}
    if result is None:
        result = run_job(job, None, progress, vectorize)
        if problem := job.checked(convergence_problem, result):
            warnings.warn(problem, ConvergenceWarning, stacklevel=2)
    extra = {} if surprise is None else {"surprise": surprise}
    return as_fit(groups_of(result) | extra, result.attrs | attrs)


def _keeps_form(model: Any) -> bool:
    """Whether its draws mean the same beside more points. Knots and chances of zero would move."""
    if not is_plain(model):
        return False
    has_knots = any(isinstance(term, Smooth) for term in model.components)
    return not has_knots and model.observation.zeros is None


def _settings(fit: Fit, new: Any, draws: int, asked: dict, *, is_mild: bool) -> Settings:
    was = Settings.from_attrs(fit.attrs)
    own: dict[str, Any] = {"series_key": f"update {len(new.response)}", "adaptive": False}
    own |= {"padded_length": padded_unasked(new), "warmup": None}
    own |= {"thin": None} if was.adaptive else {}
    settings = dataclasses.replace(was, **own | asked).for_model(new, draws)
    if is_mild and "warmup" not in asked:
        return dataclasses.replace(settings, warmup=settings.schedule(draws).warmup // _SHORTER)
    return settings


def _reweighted(job: Job, fit: Fit, old: Any, ahead: Any) -> Fit | None:
    """None, with the job as it was, unless the draws are as good as a converged run's."""
    if ahead is None or job.states is None or job.settings.keep or job.settings.summary_only:
        return None
    seed = int(job.settings.chain_seeds()[0][0])
    if (draws := carried_over(fit, old, ahead, seed)) is None:
        return None
    job.recorder.restore_draws(draws, job.schedule.draws)
    job.sweeps = job.schedule.sweeps
    if convergence_problem(result := job.fit(job.states), job.model) is None:
        return result
    job.recorder.count = job.sweeps = 0
    return None


def _start(job: Job, states: list[Any], seen: int) -> None:
    """From the old chains' last states, unless a new holiday or the like has changed the form."""
    model = cast(Model, job.padded)
    with job.settings.precision():
        starts = [model.stretched(state, seen) for state in states]
        steps = model.custom_steps  # The new points may call for other moves.
        starts = [own.replace(model=own.model.replace(custom_steps=steps)) for own in starts]
        if model.has_form_of(starts[0].model):
            job.states = [
                jax.device_get(_adopt(model, starts[i % len(starts)], seed))
                for i, seed in enumerate(job.settings.chain_seeds())
            ]


@RetracingJit
def _adopt(model: Any, state: Any, seed: Any) -> Any:
    return model.adopt(state, seed)


def _more_times(fit: Fit, old: Any, y: Any, X: Any, inputs: dict, given: Any) -> tuple:
    """The longer model, the surprise, the old model over the new times, and if the form changed."""
    is_several = old.series.values.ndim > 1
    labels = None if is_several else unwrap(dated(y), "new_y")[1]
    if (
        labels is not None
        and old.series.index.dtype.kind == "i"
        and labels.equals(pd.RangeIndex(len(labels)))
        and old.series.labelled
        and labels[0] >= old.series.index[0]
    ):
        raise ValueError(
            "The times of new_y overlap those of the fit. Pass only the points that follow it, "
            "with their own index or as an array."
        )
    index, rows, values = held_out(old, y)
    order = time_order(index[rows] if labels is None else labels, "new_y")
    observed = np.full((len(index), *values.shape[1:]), np.nan)
    observed[rows] = values
    placed: dict[str, Any] = placed_inputs(old, index, rows, inputs | {"X": X})
    if isinstance(old, Panel):
        placed = old.future_tables(placed, index)
    elif "X" in inputs_of(old, slice(0)) and X is None:
        as_future_predictors(None, old.predictors, index)  # says what is needed

    def longer(name: str, data: Any) -> Any:
        if name == "y":
            return pd.concat([data, pd.Series(observed, index, name=data.name)])
        if name == "Y":
            return pd.concat([data, pd.DataFrame(observed, index, data.columns)])
        if name not in placed:
            raise ValueError(f"An update needs the {name} of the new points. Pass {name}= with it.")
        if isinstance(old, Panel):
            return pd.concat([data, placed[name].loc[:, list(data.columns)]])
        if data.ndim == 1:
            return pd.concat([data, pd.Series(placed[name][:, 0], index, name=data.name)])
        table = pd.DataFrame(placed[name], index, old.predictors if name == "X" else data.columns)
        return pd.concat([data, table[data.columns]])

    new, is_changed = _longer_model(old, longer)
    if isinstance(new, Panel):
        new = new.with_design(planned=rows_after(X, new.series, new.labels["series"]))
    try:
        with warnings.catch_warnings(action="ignore"):
            draws = forecast(fit, horizon=len(index), model=old, **placed)["y"].to_numpy()
    except ValueError as error:
        warnings.warn(f"The surprise of the new points is left out. {error}", stacklevel=3)
        return new, None, None, is_changed
    coords: dict[str, Any] = {"time": as_coordinate(index[rows[order]], "time")}
    coords |= {"series": old.labels["series"]} if is_several else {}
    surprise = _surprise(draws[:, :, rows[order]], values[order], coords)
    if is_several or is_changed:
        return new, surprise, None, is_changed
    return new, surprise, model_ahead(old, index, rows, inputs | {"X": X}, values), False


def _longer_model(old: Model, longer: Change) -> tuple[Model, bool]:
    """The model of all the points, and whether it had to be changed to hold the new ones."""
    arguments = map_data(longer, old.arguments)
    try:
        return with_additions_of(old, type(old)(**arguments)), False
    except ValueError as error:
        try:
            new, change = _changed_to_hold(old, arguments)
        except ValueError:
            kind = OptionError if isinstance(error, OptionError) else ValueError
            cure = " To change the model, build it on all the data, and sample it."
            raise kind(Message(message_of(error), cure)) from None
    note("The model's scale cannot hold some of the new values, so ", change)
    return new, True


def _changed_to_hold(old: Model, arguments: dict) -> tuple[Model, str]:
    """A model that can hold the longer data in `arguments`, and the change in words.

    `auto` chooses again. A model of the user's own is changed only for a value on the edge of its
    transform's range, since a value beyond that contradicts what the user stated.
    """
    name = "Y" if "Y" in arguments else "y"
    y, scale = arguments[name], arguments.get("transform")
    if (call := auto_call_of(old)) is not None:
        new = chosen_again(old.with_design(arguments=arguments), call).before(len(y))
        return new, f"auto has chosen again on all the data. {new.design.notes[0]}"
    changes: dict = {}
    change = ""
    if isinstance(scale, Logit):
        wider, bounds = (
            scale.around(y.to_numpy()),
            arguments["bounds"] or (scale.lower, scale.upper),
        )
        changes = {"transform": wider, "bounds": bounds}
        change = f"the transform is now {as_code(wider)}, with bounds={bounds}."
    elif scale is not None:
        changes, change = {"zeros": Zeros()}, "it now has zeros=dsp.Zeros()."
    return with_additions_of(old, type(old)(**arguments | changes)), change


def _more_points(fit: Fit, old: Any, y: Any, x: Any, inputs: dict, given: Any) -> tuple:
    if x is None:
        raise ValueError("An update of a Spline needs the x of the new points. Pass it as X.")
    values = as_numbers(unwrap(dated(y), "new_y")[0], name="new_y").reshape(-1)
    draws = predict(fit, x, model=given, **inputs)["y"]
    if draws.sizes["x"] != len(values):
        raise ValueError(
            f"new_y has {len(values)} values and X has {draws.sizes['x']}. Give each one x."
        )
    added = inputs | {"y": values}

    def longer(name: str, data: pd.Series) -> pd.Series:
        return pd.Series(np.append(data, np.broadcast_to(added[name], len(values))), name=data.name)

    every = old.arguments["x"].append(pd.Index(np.atleast_1d(x), name=old.arguments["x"].name))
    new = rebuilt(old.with_design(arguments=old.arguments | {"x": every}), longer)
    return new, _surprise(draws.to_numpy(), values, {"x": draws["x"].variable}), None, False


def _surprise(draws: np.ndarray, values: np.ndarray, coords: dict[str, Any]) -> xr.Dataset:
    """The chance, twice that of the nearer tail, of a value at least as far out."""
    draws = draws.reshape(-1, *values.shape)
    nearer = np.minimum((draws <= values).sum(axis=0), (draws >= values).sum(axis=0))
    chance = np.where(np.isnan(values), np.nan, np.minimum(2 * (nearer + 1) / (len(draws) + 1), 1))
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    columns = {
        "y": values,
        "lower": lower,
        "median": median,
        "upper": upper,
        "tail_probability": chance,
    }
    return xr.Dataset({name: (tuple(coords), v) for name, v in columns.items()}, coords)

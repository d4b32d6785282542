"""Gathers the draws of one model's chains on the host, in the user's units and in float64."""

import math
from collections.abc import Mapping

import jax
import numpy as np
import xarray as xr

from dspjax.errors import Either, Message
from dspjax.mcmc.chains import Trace
from dspjax.mcmc.loop import as_names, in_user_units, select
from dspjax.mcmc.protocol import Sampler, Shapes
from dspjax.posterior import conversion
from dspjax.posterior.convergence import is_checked_path
from dspjax.posterior.gaps import Groups
from dspjax.sampling.settings import Settings
from dspjax.sampling.streaming import RunningSummary
from dspjax.variables import Variable, numbered_axes

_PROBES = 64
"""The most probes: elements of a summarised variable whose draws are kept to check convergence."""
_MOST_ELEMENTS_KEPT = 100
"""With `summary_only`, a variable of more elements is summarised even if it has no time axis."""
_BY_SERIES = "time", "series"
_BY_CELL = "cell_log_likelihood"
"""Where y is a table, this has an entry for each value, and `log_likelihood` one for each time."""


def is_summarised_unasked(model: Sampler, settings: Settings) -> bool:
    """Say whether a fit keeps, of all the series' paths, only a summary of the signal.

    A large model's fit does, unless the user has said what to store. The signal is y without noise.
    """
    return model.is_large and settings.keep is None and not settings.summary_only


class Recorder:
    """The store for up to `draws` draws of each chain, whose size is known before `allocate`.

    A variable is either kept, draw by draw, or streamed into a running summary. `shapes` are those
    of one draw as the chains make it, with any padding.
    """

    def __init__(self, model: Sampler, shapes: Shapes, settings: Settings, draws: int) -> None:
        self._model, self._settings, self._draws = model, settings, draws
        self._lengths = {dim: len(labels) for dim, labels in model.coords.items()}
        self._variables = _variables_to_store(model, shapes, settings)
        self.names = tuple(sorted(self._variables))
        """The variables that the chains must record."""
        self._layout = {name: self._stored_as(name, shapes[name]) for name in self.names}
        self._streamed = [name for name in self.names if self._is_streamed(name)]
        self._probes: dict[str, np.ndarray] = {}
        for name in self._streamed:
            if model.is_user_defined or is_checked_path(name):
                self._add_probes(name, shapes)
        self.count = 0
        """The number of draws that each chain has so far."""

    def rehearse(self) -> None:
        """Label a run of no draws, so that a name that a fit cannot hold is refused in time."""
        empty = {
            name: np.empty((1, 0, *shape), dtype)
            for name, (shape, dtype) in self._layout.items()
            if name not in self._streamed
        }
        conversion.draw_groups(self._model, self._variables, empty)
        leading = len(conversion.STATISTICS)
        rows = {n: np.broadcast_to(0.0, (leading, *self._layout[n][0])) for n in self._streamed}
        conversion.summary_group(self._model, self._variables, rows)

    @property
    def size_in_bytes(self) -> int:
        """The memory that the draws will take, with any copies that labelling them makes."""
        total, size = self._settings.chains * self._draws, 0
        for name, (shape, dtype) in self._layout.items():
            if name in self._streamed:
                size += math.prod(shape) * RunningSummary.bytes_per_element(total)
            else:
                copies = 2 if conversion.is_copied(self._model, self._variables[name]) else 1
                size += math.prod(shape) * copies * total * dtype.itemsize
        return size

    def allocate(self) -> None:
        """Take the memory for the draws."""
        leading = (self._settings.chains, self._draws)
        self._start_summaries()
        self._kept = {
            name: np.empty(leading + shape, dtype)
            for name, (shape, dtype) in self._layout.items()
            if name not in self._streamed
        }

    def append(self, trace: Trace) -> None:
        """Add the same number of draws from every chain."""
        rows = slice(self.count, self.count + trace[self.names[0]].shape[1])
        for name in self.names:
            draws = self._convert(name, trace[name])
            if name in self._streamed:
                self._stream(name, draws, rows)
            elif name in self._kept:
                self._kept[name][:, rows] = draws
        self.count = rows.stop

    def thin_out(self, stride: int) -> None:
        """Keep one draw in `stride` of the last two thirds. A summary has to start again."""
        kept = 0 if self._summaries else 2 * self.count // 3 // stride
        rows = self.count - 1 - stride * np.arange(kept)[::-1]
        for draws in self._kept.values():
            draws[:, :kept] = draws[:, rows]
        self._start_summaries()
        self.count = kept

    def groups(self) -> dict[str, xr.Dataset]:
        """Return the draws so far as a fit's groups, copying at most y and its log likelihood."""
        kept = {name: draws[:, : self.count] for name, draws in self._kept.items()}
        groups = conversion.draw_groups(self._model, self._variables, kept)
        for name, elements in self._probes.items():
            groups["sample_stats"].coords[f"{name}_element"] = elements
        if self._summaries:
            level = self._settings.level
            rows = {name: running.summary(level) for name, running in self._summaries.items()}
            groups["summary"] = conversion.summary_group(self._model, self._variables, rows)
            groups["summary"].attrs["level"] = level
            groups["summary_state"] = _unlabelled(
                {
                    f"{name}.{part}": array
                    for name, running in self._summaries.items()
                    for part, array in running.arrays.items()
                }
            )
        return groups

    def bare_groups(self) -> dict[str, xr.Dataset]:
        """Return all the draws so far in one group and any summaries in another, with no labels."""
        kept = {name: draws[:, : self.count] for name, draws in self._kept.items()}
        rows = {name: own.summary(self._settings.level) for name, own in self._summaries.items()}
        return {
            "posterior": _unlabelled(kept, "chain", "draw"),
            "summary": _unlabelled(rows, "statistic"),
        }

    def restore(self, groups: Groups, count: int) -> None:
        """Take over the draws and the summaries of a fit that has `count` draws in each chain."""
        self.restore_draws(conversion.draws_in(groups, self._model), count)
        for name, running in self._summaries.items():
            parts = {
                str(k).rpartition("."): v.to_numpy() for k, v in groups["summary_state"].items()
            }
            own = {part: array for (owner, _, part), array in parts.items() if owner == name}
            running.restore(own, count * self._settings.chains)

    def restore_draws(self, found: Mapping[str, np.ndarray], count: int) -> None:
        """Take the arrays in `found` as the first `count` draws of each chain."""
        # Nothing else depends on these variables, so a fit that lacks them resumes without them.
        for name in {_BY_CELL, *(f"{path}_probes" for path in self._probes)} - found.keys():
            self._kept.pop(name, None)
            self._probes.pop(name.removesuffix("_probes"), None)
        for name, draws in self._kept.items():
            stored = found.get(name)
            is_statistic = self._variables[name].group == "sample_stats"
            if stored is None and is_statistic and draws.dtype.kind == "f":
                draws[:, :count] = np.nan  # The chains made other moves, as on another device.
                continue
            if stored is None or stored.shape != draws[:, :count].shape:
                raise ValueError(
                    f"This fit cannot be continued, because draws of {name} were removed from it. "
                    "Pass the fit as dspjax.sample returned it."
                )
            draws[:, :count] = stored
        self.count = count

    def _start_summaries(self) -> None:
        total = self._settings.chains * self._draws
        self._summaries = {n: RunningSummary(self._layout[n][0], total) for n in self._streamed}

    def _is_streamed(self, name: str) -> bool:
        dims = self._variables[name].dims
        if is_summarised_unasked(self._model, self._settings):
            return dims == _BY_SERIES
        is_long = math.prod(self._layout[name][0]) > _MOST_ELEMENTS_KEPT
        has_time = "time" in dims or self._model.observation_dim in dims
        return self._settings.summary_only and (is_long or has_time)

    def _add_probes(self, name: str, recorded: Shapes) -> None:
        """Keep the draws of some evenly spaced elements of a variable that is summarised."""
        if (probes := f"{name}_probes") in recorded:
            raise ValueError(f"summary_only needs the name {probes}. Rename the variable.")
        size = math.prod(self._layout[name][0])
        self._probes[name] = np.linspace(0, size - 1, min(size, _PROBES)).astype(int)
        self._layout[probes] = (self._probes[name].shape, np.dtype(float))
        self._variables[probes] = Variable((f"{name}_element",), group="sample_stats")

    def _stored_as(self, name: str, like: jax.ShapeDtypeStruct) -> tuple[tuple[int, ...], np.dtype]:
        """Return the shape of one draw without its padding, and the dtype in which it is stored."""
        variable = self._variables[name]
        sizes = dict(zip(variable.dims, like.shape, strict=False))
        if self._settings.padded_length and "time" in sizes:
            sizes["time"] = self._lengths["time"]
        wrong = [dim for dim, size in sizes.items() if self._lengths.get(dim, size) != size]
        if wrong or len(variable.dims) != like.ndim:
            raise ValueError(
                f"{name} is recorded with the shape {like.shape}, which does not fit its axes "
                f"{variable.dims}. Correct its entry in the model's variables."
            )
        is_exact = like.dtype.kind in "biu" and variable.is_unitless
        return tuple(sizes.values()), np.dtype(like.dtype if is_exact else float)

    def _convert(self, name: str, recorded: np.ndarray) -> np.ndarray:
        """Cut the padding from the chains' new draws, convert their units, and check them."""
        variable = self._variables[name]
        recorded = recorded[:, :, *map(slice, self._layout[name][0])]
        with np.errstate(all="ignore"):
            values = in_user_units(variable, recorded.astype(self._layout[name][1], copy=False))
        if variable.group != "sample_stats" and not (finite := np.isfinite(values)).all():
            chain, draw = np.argwhere(~finite)[0, :2] + (0, self.count)
            precision = "try dtype='float64', " if self._settings.dtype == "float32" else ""
            raise FloatingPointError(
                Message(
                    f"{name} is not finite in draw {draw} of chain {chain}, so the fit was "
                    "stopped. To find the cause, ",
                    Either(precision),
                    "look for extreme values in the data",
                    Either(" and the prior's settings, and check any step of your own"),
                    ".",
                )
            )
        return values

    def _stream(self, name: str, chains: np.ndarray, rows: slice) -> None:
        for draws in zip(*chains, strict=True):  # by draw first, so that chunks do not matter
            for draw in draws:
                self._summaries[name].add(draw)
        if name in self._probes:
            probes = chains.reshape(*chains.shape[:2], -1)[..., self._probes[name]]
            self._kept[f"{name}_probes"][:, rows] = probes


def _variables_to_store(model: Sampler, shapes: Shapes, settings: Settings) -> dict[str, Variable]:
    keep = as_names(settings.keep)
    if keep and "log_likelihood" in keep:
        if settings.summary_only:
            raise ValueError("summary_only cannot keep log_likelihood. Take it out of keep.")
        if _BY_CELL in shapes:
            keep = (*keep, _BY_CELL)
    variables = select(model.variables_of(shapes), keep)
    if settings.summary_only and keep is None:
        pointwise = "log_likelihood", "posterior_predictive"
        return {name: each for name, each in variables.items() if each.group not in pointwise}
    if is_summarised_unasked(model, settings):
        return {
            n: each for n, each in variables.items() if n == "signal" or each.dims != _BY_SERIES
        }
    return variables


def _unlabelled(arrays: Mapping[str, np.ndarray], *shared: str) -> xr.Dataset:
    """Return a dataset whose arrays start with the `shared` axes, and share no others."""
    variables = {}
    for name, array in arrays.items():
        variables[name] = (*shared, *numbered_axes(name, array.ndim - len(shared))), array
    return xr.Dataset(variables)

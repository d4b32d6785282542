"""One model on its way to a fit, and the running of several such jobs side by side."""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import xarray as xr

from dspjax.collector import trim_heap
from dspjax.data.notes import note
from dspjax.devices import check_precision
from dspjax.mcmc import chains as engine
from dspjax.mcmc.protocol import State
from dspjax.mcmc.schedule import Schedule, rounds
from dspjax.models.gibbs import Gibbs
from dspjax.models.sweep import origins
from dspjax.posterior import conversion, migrations
from dspjax.posterior.arviz_compat import Fit, as_fit, groups_of, import_in_background
from dspjax.posterior.migrations import FORMAT_ATTRIBUTE, FORMAT_VERSION
from dspjax.posterior.saved_model import model_group
from dspjax.posterior.writing import reason_of
from dspjax.retracing import keyed
from dspjax.sampling import footprint, lengths, memory
from dspjax.sampling.fingerprint import identify
from dspjax.sampling.recorder import Recorder
from dspjax.sampling.settings import Settings
from dspjax.sampling.states import (
    check_storable,
    state_group,
    states_from,
)
from dspjax.sampling.watching import Watched

_LARGE_STATE_BYTES = 2**24
Finding = TypeVar("Finding")


class Job:
    """Building one traces shapes, but compiles and allocates nothing."""

    def __init__(self, model: Any, settings: Settings, draws: int) -> None:
        check_precision(settings.dtype)
        if settings.dtype == "float32":
            origins.check_float32(getattr(model, "components", ()))
        self.model, self.settings = model, settings
        self.fingerprints, code = identify(model, settings)  # before its code can change anything
        self.schedule = Schedule(settings.warmup, settings.thin, draws)
        if self.schedule.sweeps >= 2**31:
            raise ValueError(
                f"warmup + draws * thin is {self.schedule.sweeps:,} sweeps, over the limit of "
                f"{2**31 - 1:,}. Ask for fewer."
            )
        with settings.precision():
            self.padded = _as_it_is_run(model, settings)
            self.keyed = keyed(self.padded, code)
            self._state_shapes, shapes = engine.shapes_of(self.keyed)
        check_storable(self._state_shapes)
        self.recorder = Recorder(model, shapes, settings, draws)
        self.draw_shapes = {name: shapes[name] for name in self.recorder.names}
        self.sweeps, self.has_mixed = 0, False
        self.states: list[State] | None = None
        self.is_labelled = True
        # Whatever the fit will be unable to hold must be refused now, and not after the run.
        self.recorder.rehearse()
        conversion.data_groups(model)
        self._attrs()

    def working_bytes(self, room: int, *, vectorize: bool) -> int:
        """Roughly what the chains need on their device, or a ceiling if that is within `room`."""
        chains, state = self.settings.chains, self._state_shapes
        buffer = engine.capacity(self.draw_shapes) * engine.size_in_bytes(self.draw_shapes)
        held = chains * (2 * engine.size_in_bytes(state) + buffer)  # before a sweep and after it
        running = chains if vectorize else min(chains, engine.usable_cores())
        if (ceiling := held + running * footprint.sweep_ceiling(state)) <= room:
            return ceiling
        with self.settings.precision():
            return held + running * footprint.sweep_bytes(self.padded, state)

    def require_memory(self, *, vectorize: bool) -> None:
        chains, stored = self.settings.chains, self.recorder.size_in_bytes
        memory.require(stored, f"{chains} chains of {self.schedule.draws:,} draws", memory.REMEDIES)
        room = memory.device_bytes() or memory.available_bytes() - stored
        working = self.working_bytes(room, vectorize=vectorize)
        memory.require(working, f"The sweeps of {chains} chains", memory.SWEEP_REMEDIES, room)

    def hand_back_memory(self) -> None:
        """With a long series, a quarter of the process can be memory that it has freed."""
        if engine.size_in_bytes(self._state_shapes) > _LARGE_STATE_BYTES:
            trim_heap()

    def states_of(self, fit: Fit) -> list[State]:
        """Where each chain of `fit` stopped."""
        return states_from(fit, self.padded, self._state_shapes, self.settings)

    def resume(self, fit: Fit) -> None:
        """Go on from where a fit's chains stopped, and keep its draws if their priors are ours."""
        self.states = self.states_of(fit)
        if migrations.has_other_priors(fit.attrs, self.model):
            note(
                "This fit was saved by an earlier version, which scaled its priors in another way. "
                "Its chains warm up again under today's priors, and only the new draws are kept."
            )
            return
        groups = migrations.with_more_shocks(groups_of(fit), self.draw_shapes)
        self.recorder.restore(groups, int(fit.attrs["draws"]))
        self.sweeps = int(fit.attrs["sweeps"])

    def lengthen(self, fit: Fit) -> bool:
        """If the finished `fit` calls for a longer run, take over its draws and be ready."""
        can = self.settings.adaptive and self.settings.thin < lengths.most_thin(self.model)
        if not can or self.recorder.count < self.schedule.draws:
            return False
        meets_aim = self.checked(lengths.meets_aim, fit)
        self.has_mixed = bool(meets_aim)
        if meets_aim is None or meets_aim:
            return False
        self.states = self.states_of(fit)
        self.recorder.thin_out(lengths.GROWTH)
        self.schedule = warmup, thin, _ = lengths.longer(self.schedule, kept=self.recorder.count)
        self.settings = dataclasses.replace(self.settings, warmup=warmup, thin=thin)
        return True

    def fit(self, states: list[State]) -> Fit:
        """The draws so far, with all that continues them; or if that fails, the bare draws."""
        try:
            fit, self.is_labelled = self._labelled_fit(states), True
        except Exception as error:
            warnings.warn(
                f"The draws could not be labelled ({reason_of(error)}). They are all in the fit's "
                "posterior, with numbered axes, but it cannot be forecast or continued.",
                RuntimeWarning,
                stacklevel=2,
            )
            fit, self.is_labelled = as_fit(self.recorder.bare_groups(), {}), False
        return fit

    def checked(self, check: Callable[..., Finding], fit: Fit, **options: bool) -> Finding | None:
        """Return `check(fit, model)`. A check that fails only warns, so that no draw is lost."""
        try:
            return check(fit, self.model, **options) if self.is_labelled else None
        except Exception as error:
            message = f"The draws could not be checked ({reason_of(error)}). Check them with ArviZ."
            warnings.warn(message, RuntimeWarning, stacklevel=3)
            return None

    def _labelled_fit(self, states: list[State]) -> Fit:
        groups = self.recorder.groups() | self._fixed_groups
        self.hand_back_memory()
        groups["sampler_state"] = state_group(states, self.padded)
        attrs = self._attrs()
        if "posterior" in groups:
            groups["posterior"].attrs.update(attrs)
        return as_fit(groups, attrs)

    def _attrs(self) -> dict[str, object]:
        return conversion.plain_attrs(
            {
                **self.model.attrs,
                **vars(self.settings),
                "draws": self.recorder.count,
                "sweeps": self.sweeps,
                "time_step": None if isinstance(self.model, Gibbs) else self.model.series.step,
                "inference_library": "dspjax",
                **self.fingerprints,
                FORMAT_ATTRIBUTE: FORMAT_VERSION,
            }
        )

    @functools.cached_property
    def _fixed_groups(self) -> dict[str, xr.Dataset]:
        return conversion.data_groups(self.model) | {"model": model_group(self.model)}


def _as_it_is_run(model: Any, settings: Settings) -> Any:
    """Watched, or padded; and if it is calm, without the trades, which it then need not compile."""
    if isinstance(model, Gibbs):
        return Watched(model=model)
    model = model.padded(settings.padded_length) if settings.padded_length else model
    return model.as_sampled()


class Batch:
    """Jobs of one shape, schedule and position, whose chains run in step."""

    def __init__(self, jobs: list[Job], chains: engine.Chains) -> None:
        self._jobs, self._chains = jobs, chains
        self._count = jobs[0].settings.chains
        self.errors: dict[Job, FloatingPointError] = {}

    def run(self) -> Iterator[int]:
        """Yield the number of sweeps in each round. A job that fails is set aside in `errors`."""
        first = self._jobs[0]
        done, capacity = first.sweeps, engine.capacity(first.draw_shapes)
        first.hand_back_memory()
        for reached, traces in rounds(self._chains, first.schedule, done=done, capacity=capacity):
            if isinstance(first.padded, Watched):
                self._note_faults(reached)
            for job, own in zip(self._jobs, self._by_job(traces), strict=True):
                job.sweeps = reached
                if own and job not in self.errors:
                    try:
                        job.recorder.append(own)
                    except FloatingPointError as error:
                        self.errors[job] = error
            if len(self.errors) == len(self._jobs):
                return
            first.hand_back_memory()
            yield reached - done
            done = reached

    def fits(self) -> Iterator[tuple[Job, Fit]]:
        for job, states in zip(self._jobs, self._by_job(self._chains.states()), strict=True):
            if job not in self.errors:
                yield job, job.fit(states)

    def _note_faults(self, sweeps: int) -> None:
        for job, states in zip(self._jobs, self._by_job(self._chains.states()), strict=True):
            if job not in self.errors and (error := job.padded.fault_in(states, sweeps)):
                self.errors[job] = error

    def _by_job(self, by_chain: list) -> list[list]:
        return [by_chain[i * self._count : (i + 1) * self._count] for i in range(len(self._jobs))]


@contextlib.contextmanager
def started(jobs: list[Job], *, vectorize: bool, width: int = 0) -> Iterator[Batch]:
    """Start the chains of jobs whose recorders are allocated. `width` counts jobs."""
    settings, keep = jobs[0].settings, jobs[0].recorder.names
    models = [job.keyed for job in jobs for _ in range(settings.chains)]
    seeds = [seed for job in jobs for seed in job.settings.chain_seeds()]
    starts = [seed for job in jobs for seed in job.settings.start_seeds()]
    states = [state for job in jobs for state in job.states or ()]
    is_sharded = getattr(jobs[0].padded, "shard", False)  # Each chain in turn has all the devices.
    threads = 1 if is_sharded else engine.usable_cores()
    with settings.precision(), ThreadPoolExecutor(threads) as pool:
        chains: engine.Chains
        if vectorize and not is_sharded:
            import_in_background()
            width *= settings.chains
            chains = engine.VectorizedChains(
                models, seeds, states, keep=keep, starts=starts, width=width
            )
        else:
            chains = engine.ThreadedChains(
                models,
                seeds,
                states,
                keep=keep,
                starts=starts,
                pool=pool,
                while_compiling=import_in_background,
            )
        for job in jobs:
            job.states = None  # The chains hold them now.
        del states
        yield Batch(jobs, chains)

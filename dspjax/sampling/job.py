"""One model on its way to a fit: its settings, the draws so far, and where its chains stand.

A sweep is one MCMC iteration.
"""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable
from typing import TypeVar

import xarray as xr

from dspjax.collector import trim_heap
from dspjax.devices import check_precision, devices
from dspjax.mcmc.chains import Chain, capacity, shapes_of, size_in_bytes, usable_cores
from dspjax.mcmc.protocol import Sampler, State
from dspjax.posterior import conversion, migrations
from dspjax.posterior.arviz_compat import Fit, as_fit, groups_of
from dspjax.posterior.migrations import FORMAT_ATTRIBUTE, FORMAT_VERSION
from dspjax.posterior.saved_model import model_group
from dspjax.posterior.writing import reason_of
from dspjax.retracing import keyed
from dspjax.sampling import footprint, lengths, memory
from dspjax.sampling.fingerprint import identify
from dspjax.sampling.recorder import Recorder
from dspjax.sampling.settings import Settings
from dspjax.sampling.states import check_storable, state_group, states_from

_LARGE_STATE_BYTES = 2**24
Finding = TypeVar("Finding")


class Job:
    """A run of one model, for `draws` draws in each chain. A `Batch` does the sampling.

    Building a job traces the model's shapes, but compiles and allocates nothing. `among` is the
    number of such jobs whose chains are vmapped together.
    """

    def __init__(self, model: Sampler, settings: Settings, draws: int, among: int = 1) -> None:
        check_precision(settings.dtype)
        if settings.dtype == "float32":
            model.check_float32()
        self.model, self.settings = model, settings
        self.fingerprints, code = identify(model, settings)  # before its code can change anything
        self.schedule = settings.schedule(draws)
        with settings.precision():
            length = settings.padded_length
            sampled = (model.padded(length) if length else model).as_sampled()
            self.sampled = sampled.for_batch(self._chains_of_a_device(among))
            """The model whose chains are run, which has the same posterior as the user's."""
            self.keyed = keyed(self.sampled, code)
            """That model with the hash of any code of the user's, as compiled functions take it."""
            self._state_shapes, shapes = shapes_of(self.keyed)
        check_storable(self._state_shapes)
        self.recorder = Recorder(model, shapes, settings, draws)
        self.draw_shapes = {name: shapes[name] for name in self.recorder.names}
        self.sweeps = 0
        """The number of sweeps that each chain has made."""
        self.states: list[State] | None = None
        """The state from which each chain will resume, or None for new chains."""
        self.has_mixed = False
        """Whether `lengthen` has found that the draws need no longer run."""
        self.is_labelled = True
        """Whether the last fit had its labels and all its groups, and not just the draws."""
        # Whatever the fit will be unable to hold must be refused now, and not after the run.
        self.recorder.rehearse()
        conversion.data_groups(model)
        self._attrs()

    def among(self, jobs: int) -> "Job":
        """Return the job, before it has begun, as it runs best in a vmapped batch of so many."""
        if self.sampled.for_batch(self._chains_of_a_device(jobs)) is self.sampled:
            return self
        return Job(self.model, self.settings, self.schedule.draws, jobs)

    def take_chains(self) -> list[Chain]:
        """Return what each chain starts from, and let go of the `states`, which may be large."""
        seeds = self.settings.chain_seeds()
        starting_points = self.settings.superchains or len(seeds)
        states, self.states = self.states or [None] * len(seeds), None
        return [
            Chain(self.keyed, seed, seeds[i % starting_points], states[i])
            for i, seed in enumerate(seeds)
        ]

    def working_bytes(self, room: int, *, vectorize: bool) -> int:
        """Estimate the bytes that the chains need on their device.

        The estimate takes seconds, so a cheap upper bound is returned if it is within `room` bytes.
        """
        chains, state = self.settings.chains, self._state_shapes
        buffer = capacity(self.draw_shapes, chains if vectorize else 1) * size_in_bytes(
            self.draw_shapes
        )
        held = chains * (2 * size_in_bytes(state) + buffer)  # a state before a sweep, and after it
        running = chains if vectorize else min(chains, usable_cores())
        if (ceiling := held + running * footprint.sweep_ceiling(state)) <= room:
            return ceiling
        with self.settings.precision():
            return held + running * footprint.sweep_bytes(self.sampled, state)

    def require_memory(self, *, vectorize: bool) -> None:
        """Raise a `MemoryError` unless both the draws and the sweeps will fit."""
        chains, stored = self.settings.chains, self.recorder.size_in_bytes
        memory.require(stored, f"{chains} chains of {self.schedule.draws:,} draws", memory.REMEDIES)
        # Vmapped chains are dealt out to the devices, and must fit on the one that gets the most.
        count = len(devices()) if vectorize or self.sampled.shard else 1
        sharing = count if self.sampled.shard else chains / math.ceil(chains / count)
        room = int(sharing * memory.device_bytes()) or memory.available_bytes() - stored
        working = self.working_bytes(room, vectorize=vectorize)
        memory.require(working, f"The sweeps of {chains} chains", memory.SWEEP_REMEDIES, room)

    def hand_back_memory(self) -> None:
        """Give freed memory to the system. For a long series it can be a quarter of the process."""
        if size_in_bytes(self._state_shapes) > _LARGE_STATE_BYTES:
            trim_heap()

    def states_of(self, fit: Fit) -> list[State]:
        """Return the state in which each chain of a fit stopped."""
        return states_from(fit, self.sampled, self._state_shapes, self.settings)

    def resume(self, fit: Fit) -> None:
        """Resume from where a fit's chains stopped, and keep its draws if the priors match."""
        self.states = self.states_of(fit)
        groups = migrations.draws_to_keep(groups_of(fit), fit.attrs, self.model, self.draw_shapes)
        if groups is not None:
            self.recorder.restore(groups, int(fit.attrs["draws"]))
            self.sweeps = int(fit.attrs["sweeps"])

    def lengthen(self, fit: Fit) -> bool:
        """Say whether the finished `fit` calls for a longer run, and if so get ready for one."""
        can_grow = self.settings.adaptive and self.schedule.thin < lengths.most_thin(self.model)
        if not can_grow or self.recorder.count < self.schedule.draws:
            return False
        meets_aim = self.checked(lengths.meets_aim, fit)
        self.has_mixed = bool(meets_aim)
        if meets_aim is None or meets_aim:
            return False
        self.states = self.states_of(fit)
        self.recorder.thin_out(lengths.GROWTH)
        self.schedule = lengths.longer(self.schedule, kept=self.recorder.count)
        warmup, thin, _ = self.schedule
        self.settings = dataclasses.replace(self.settings, warmup=warmup, thin=thin)
        return True

    def fit(self, states: list[State]) -> Fit:
        """Return the draws so far with the chains' states or, on failure, the unlabelled draws."""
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

    def _chains_of_a_device(self, jobs: int) -> int:
        return math.ceil(jobs * self.settings.chains / len(devices()))

    def _labelled_fit(self, states: list[State]) -> Fit:
        groups = self.recorder.groups() | self._fixed_groups
        self.hand_back_memory()
        groups["sampler_state"] = state_group(states, self.sampled)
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
                "time_step": self.model.time_interval,
                "inference_library": "dspjax",
                **self.fingerprints,
                FORMAT_ATTRIBUTE: FORMAT_VERSION,
            }
        )

    @functools.cached_property
    def _fixed_groups(self) -> dict[str, xr.Dataset]:
        return conversion.data_groups(self.model) | {"model": model_group(self.model)}

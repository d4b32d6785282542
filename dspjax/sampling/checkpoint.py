"""A checkpoint is a saved fit that holds the draws so far."""

import functools
import os
import time
import warnings
from typing import Any

from dspjax.errors import Either, OptionError
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.calendars import AnyModel, calendar_attrs, with_calendars_of
from dspjax.posterior.storage import load, read_attrs, read_groups, save, writable
from dspjax.posterior.writing import reason_of, remove_partial_files
from dspjax.sampling.job import Job
from dspjax.sampling.recognition import as_first_chosen, mismatch


class Checkpoint:
    def __init__(self, path: str | os.PathLike, every: float) -> None:
        if not (isinstance(every, int | float) and every >= 0):
            raise ValueError(f"checkpoint_every must be a number of seconds, but it is {every!r}.")
        self._path, self._every = writable(path), every
        self._due = time.monotonic() + every

    @functools.cached_property
    def attrs(self) -> dict[str, Any]:
        """Those of the fit that was there at the start, if any."""
        return read_attrs(self._path) if self._path.exists() else {}

    def as_begun(self, model: AnyModel) -> AnyModel:
        """A run goes on with the choices of `auto` and the holidays that it began with."""
        model = as_first_chosen(self._path, self.attrs, model)
        if not (self.attrs and calendar_attrs(model)):
            return model
        return with_calendars_of(read_groups(self._path, only=("model", "posterior")), model)

    def resume(self, job: Job) -> None:
        """Bring `job` up to the checkpoint, if there is one. One from another run is refused."""
        if attrs := self.attrs:
            reason = mismatch(self._path, attrs, job)
            if not reason and attrs["draws"] > job.schedule.draws:
                reason = f"a longer run (it has {attrs['draws']} draws, not {job.schedule.draws})"
            if reason:
                raise OptionError(
                    f"The checkpoint {self._path} comes from ",
                    reason,
                    ". Repeat the ",
                    Either("call", "command"),
                    " that wrote it, delete it, or choose another path.",
                )
            if attrs["sweeps"] > job.sweeps:
                job.resume(load(self._path))
        remove_partial_files(self._path)

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def write(self, fit: Fit, job: Job) -> None:
        """A full disk must not cost the draws that are in memory, so it only warns."""
        try:
            if job.is_labelled:  # Bare draws must not replace a file that can be continued.
                save(fit, self._path)
        except Exception as error:
            message = f"The checkpoint is not up to date, but no draw is lost: {reason_of(error)}"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        self._due = time.monotonic() + self._every

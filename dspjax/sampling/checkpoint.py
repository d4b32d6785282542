"""A checkpoint, which is a saved fit that holds the draws of a run so far."""

import functools
import os
import time
import warnings
from typing import Any

from dspjax.errors import Either, OptionError
from dspjax.mcmc.protocol import Sampler
from dspjax.posterior import migrations
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.storage import load, read_attrs, save
from dspjax.posterior.writing import reason_of, remove_partial_files, writable
from dspjax.sampling.job import Job
from dspjax.sampling.recognition import as_begun, mismatch


class Checkpoint:
    """The file from which a run resumes, and to which it writes every `every` seconds."""

    def __init__(self, path: str | os.PathLike, every: float) -> None:
        if not (isinstance(every, int | float) and every >= 0):
            raise ValueError(f"checkpoint_every must be a number of seconds, but it is {every!r}.")
        self._path, self._every = writable(path), every
        self._due = time.monotonic() + every

    @functools.cached_property
    def attrs(self) -> dict[str, Any]:
        """The attributes of the fit that was in the file at the start, or an empty dict."""
        return read_attrs(self._path) if self._path.exists() else {}

    def as_begun(self, model: Sampler) -> Sampler:
        """Return the checkpoint's own model if the same call built it, or else `model`."""
        return as_begun(self._path, self.attrs, model)

    def resume(self, job: Job) -> Fit | None:
        """Bring a job up to the checkpoint, if there is one. One from another run is refused.

        Returns:
            The checkpoint itself, if it is finished but under other priors than the job's, so that
            a run would only replace its draws. Otherwise None.
        """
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
            is_finished = attrs["draws"] == job.schedule.draws and job.states is None
            if is_finished and migrations.has_other_priors(attrs, job.model):
                return load(self._path)
            if attrs["sweeps"] > job.sweeps:
                job.resume(load(self._path))
        remove_partial_files(self._path)
        return None

    @property
    def is_due(self) -> bool:
        """Whether it is time to write."""
        return time.monotonic() >= self._due

    def write(self, fit: Fit, job: Job) -> None:
        """Save the fit so far. A full disk only warns, so that no draw in memory is lost."""
        try:
            if job.is_labelled:  # Unlabelled draws must not replace a file that can be continued.
                save(fit, self._path)
        except Exception as error:
            message = f"The checkpoint is not up to date, but no draw is lost: {reason_of(error)}"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        self._due = time.monotonic() + self._every

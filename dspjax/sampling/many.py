"""`sample_many`: a mapping of models in, a mapping of fits out."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax

from dspjax.devices import check_precision, devices, platform
from dspjax.documentation import with_options_of
from dspjax.errors import Either, Message, Option, OptionError, message_of
from dspjax.mcmc.loop import check_count
from dspjax.mcmc.processes import from_every_process, own_share
from dspjax.posterior.convergence import ConvergenceWarning, convergence_problem
from dspjax.posterior.storage import read_attrs, save
from dspjax.posterior.writing import reason_of, remove_partial_files, writable
from dspjax.sampling import memory
from dspjax.sampling.batching import batches, finished, padded_length
from dspjax.sampling.console import Bar, progress_bar
from dspjax.sampling.fingerprint import sharing_traces
from dspjax.sampling.fits import Fits, file_name
from dspjax.sampling.job import Job
from dspjax.sampling.recognition import as_begun, mismatch
from dspjax.sampling.settings import Settings
from dspjax.sampling.single import sample


@with_options_of(sample)
def sample_many(
    models: Mapping[Any, Any],
    *,
    seed: int = 0,
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    thin: int | None = None,
    progress: bool | None = None,
    keep: Iterable[str] | None = None,
    summary_only: bool = False,
    level: float = 0.95,
    dtype: str = "float64",
    out: str | os.PathLike | None = None,
    pad: bool = True,
    vectorize: bool | None = None,
    batch_size: int | None = None,
) -> Fits:
    """Fit named models with the options of `sample`. A series' keys come from `seed` and its name.

    A value may also be a function of no arguments that builds the model. A series that fails, even
    there, is listed in the result's `failures`, and the others finish. Under `jax.distributed`,
    every process makes the same call and fits its share. An error that stops one process is raised
    there, and the others list its series as failures.

    Args:
        models: The models by name.
        out: A folder that takes each fit as it finishes. A rerun skips the fits that it holds.
            A fit that cannot be written stays in memory, with a warning.
        pad: Whether to pad series with missing values, so that near lengths compile only once.
        vectorize: Whether to vmap and shard the chains. None does so except on one CPU device.
        batch_size: The most series that run at once. None suits it to the cores and the memory.

    Returns:
        A mapping from the names to their fits, with the attributes `failures`, `unconverged` and
        `paths`.

    Examples:
        >>> y = dsp.datasets.nile()
        >>> fits = dsp.sample_many({"flow": dsp.auto(y), "half": dsp.auto(y / 2)}, draws=200)
        >>> list(fits), fits.failures
        (['flow', 'half'], {})
    """
    names = _names(models)
    draws = check_count("draws", draws, least=1)
    if batch_size is not None:
        check_count("batch_size", batch_size, least=1)
    settings = Settings(
        seed=seed,
        chains=chains,
        warmup=warmup,
        thin=thin,
        keep=keep,
        summary_only=summary_only,
        level=level,
        dtype=dtype,
    )
    if vectorize is None:
        vectorize = platform() != "cpu" or len(devices()) > 1
    ledger, share = _Ledger(out), own_share(names)
    try:
        check_precision(settings.dtype)
        ledger.make_folder()
        if out is None:  # Before thousands are planned. A series that is too large fails alone.
            free = memory.available_bytes()
            sizes = [memory.least_stored(models[names[name]], settings, draws) for name in share]
            ledger.check_memory([size for size in sizes if size <= free])
        # All are built before any is traced, since building one may change what another reads.
        built = {}
        for name in share:
            with ledger.blaming([name]):
                saved = ledger.saved(name)
                built[name] = saved, ledger.as_begun(name, saved, models[names[name]])
        with sharing_traces():
            for name in list(built):
                with ledger.blaming([name]):
                    own = dataclasses.replace(settings, series_key=name)
                    saved, model = built.pop(name)
                    ledger.plan(_job(model, own, draws, pad, saved), saved, vectorize)
        ledger.check_memory([job.recorder.size_in_bytes for job in ledger.waiting])
        total = sum(job.schedule.sweeps for job in ledger.waiting)
        with progress_bar(progress if jax.process_index() == 0 else False, total) as bar:
            planned = batches(ledger.take(), bar, vectorize=vectorize, batch_size=batch_size)
            for jobs, width in planned:
                with ledger.blaming([_name(job) for job in jobs]):
                    ledger.check_room(jobs)
                    _run(jobs, ledger, bar, vectorize, width)
    except KeyboardInterrupt:
        ledger.fail(share, "Interrupted.")
    except Exception as error:
        ledger.fail(share, _reason(error))
        ledger.exchange()  # Other processes would wait for this one.
        raise
    ledger.exchange()
    fits = ledger.gathered(names)
    _warn(ledger.unsaved, "could not be saved, but stayed in memory", "", RuntimeWarning)
    _warn(fits.failures, "could not be fitted", "failures", UserWarning)
    _warn(fits.unconverged, "may not have converged", "unconverged", ConvergenceWarning)
    return fits


class _Ledger:
    """What has become of each series of this process, by its name as text."""

    def __init__(self, out: str | os.PathLike | None) -> None:
        self._folder = None if out is None else Path(out)
        self.waiting: list[Job] = []
        self.fits: dict[str, Any] = {}
        self.failures: dict[str, str] = {}
        self.unsaved: dict[str, str] = {}
        self._unconverged: dict[str, str] = {}

    def make_folder(self) -> None:
        if self._folder is not None:
            self._folder = writable(self._folder / file_name("")).parent

    @contextlib.contextmanager
    def blaming(self, names: list[str]) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.fail(names, _reason(error))

    def fail(self, names: list[str], reason: str) -> None:
        """Those of `names` that have neither a fit nor an earlier failure."""
        for name in names:
            if name not in self.fits:
                self.failures.setdefault(name, reason)

    def saved(self, name: str) -> dict[str, Any]:
        """The attributes of its fit on disk, if it has one."""
        path = self._path(name)
        return read_attrs(path) if path and path.exists() else {}

    def as_begun(self, name: str, attrs: dict[str, Any], source: Any) -> Any:
        model, path = source() if callable(source) else source, self._path(name)
        return model if path is None else as_begun(path, attrs, model)

    def plan(self, job: Job, attrs: dict[str, Any], vectorize: bool) -> None:
        """Queue a job, unless its fit is on disk."""
        path = self._path(_name(job))
        if path is None or not attrs:
            job.require_memory(vectorize=vectorize)
            self.waiting.append(job)
            return
        reason = mismatch(path, attrs, job)
        if not reason and attrs["draws"] != job.schedule.draws:
            reason = Message(
                "other settings (",
                Option("draws", int(attrs["draws"])),
                f", not {job.schedule.draws})",
            )
        if reason:
            raise OptionError(
                f"{path} comes from ",
                reason,
                ". Delete it, or choose another ",
                Either("out", "--checkpoint"),
                ".",
            )
        self._enter(_name(job), path, attrs.get("convergence_warning"))

    def take(self) -> Iterator[Job]:
        while self.waiting:
            yield self.waiting.pop(0)

    def check_memory(self, sizes: list[int]) -> None:
        if self._folder is None:
            memory.require(
                sum(sizes),
                f"The fits of {len(sizes):,} series",
                Message(
                    "Send them to disk with ",
                    Either("out=folder", "--checkpoint FOLDER"),
                    ". ",
                    memory.REMEDIES,
                ),
            )

    def check_room(self, jobs: list[Job]) -> None:
        """Fits that the disk refused must not fill the memory, or all of them would be lost."""
        if self.unsaved:
            memory.require(
                sum(job.recorder.size_in_bytes for job in jobs),
                "Beside the fits that could not be saved, its batch",
                "Make room on the disk, and run it again.",
                memory.available_bytes() // 2,  # Sweeps need some too.
            )

    def finish(self, job: Job, fit: Any) -> None:
        name, problem = _name(job), job.checked(convergence_problem, fit, mixed=job.has_mixed)
        if path := self._path(name) if job.is_labelled else None:
            fit.attrs["convergence_warning"] = problem and str(problem)
            try:
                remove_partial_files(path)
                save(fit, path)
            except Exception as error:
                del fit.attrs["convergence_warning"]
                self.unsaved[name], path = reason_of(error), None
        self._enter(name, path or fit, problem)

    def exchange(self) -> None:
        """Tell the other processes what went wrong here, and wait to hear from them."""
        for failures, unconverged in from_every_process([self.failures, self._unconverged]):
            # This process's own stay as they are, since their copies have lost their options.
            self.failures = failures | self.failures
            self._unconverged = unconverged | self._unconverged

    def gathered(self, names: dict[str, Any]) -> Fits:
        """With the files of other processes, in the order and under the keys of `names`."""
        for name in names.keys() - self.failures.keys() - self.fits.keys():
            if (path := self._path(name)) and path.exists():
                self.fits[name] = path
        return Fits(
            *(
                {key: entries[name] for name, key in names.items() if name in entries}
                for entries in (self.fits, self.failures, self._unconverged)
            )
        )

    def _enter(self, name: str, fit: Any, problem: str | None) -> None:
        self.fits[name] = fit
        if problem:
            self._unconverged[name] = problem

    def _path(self, name: str) -> Path | None:
        return None if self._folder is None else self._folder / file_name(name)


def _run(jobs: list[Job], ledger: _Ledger, bar: Bar, vectorize: bool, width: int) -> None:
    for job, outcome in finished(jobs, bar, vectorize=vectorize, width=width):
        with ledger.blaming([_name(job)]):
            if isinstance(outcome, Exception):
                raise outcome
            ledger.finish(job, outcome)


def _job(model: Any, asked: Settings, draws: int, pad: bool, saved: dict[str, Any]) -> Job:
    settings = asked.resuming(model, draws, saved) if saved else asked.for_model(model, draws)
    length = padded_length(model) if pad else None
    return Job(model, dataclasses.replace(settings, padded_length=length), draws)


def _reason(error: Exception) -> str:
    return Message(f"{type(error).__name__}: ", message_of(error))


def _name(job: Job) -> str:
    return str(job.settings.series_key)


def _names(models: Any) -> dict[str, Any]:
    """The keys of `models` by their text."""
    if not isinstance(models, Mapping):
        raise TypeError(
            f"sample_many takes a mapping from names to models, not a {type(models).__name__}. "
            "For a table, pass {name: dspjax.TrendFilter(table[name]) for name in table}."
        )
    names = {str(key): key for key in models}
    if twins := [key for key in models if names[str(key)] != key]:
        raise ValueError(f"Two series have the name {twins[0]}. Rename one.")
    return names


def _warn(problems: dict[Any, str], verdict: str, attribute: str, category: type[Warning]) -> None:
    if problems:
        name, problem = next(iter(problems.items()))
        message = Message(
            f"{len(problems)} series {verdict}",
            Either(f"; see the result's .{attribute}" if attribute else ""),
            f". {name!r}: ",
            problem,
        )
        warnings.warn(message, category, stacklevel=3)

"""Defines `sample_many`, which fits many named models, and continues past any that fails."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import jax

from dspjax.checks import check_count
from dspjax.devices import check_precision, devices, platform
from dspjax.errors import Either, Message, Option, OptionError, message_of
from dspjax.mcmc.processes import from_every_process, own_share
from dspjax.mcmc.protocol import Sampler, check_sampler
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.convergence import ConvergenceWarning, convergence_problem
from dspjax.posterior.storage import read_attrs, save
from dspjax.posterior.writing import reason_of, remove_partial_files, writable
from dspjax.sampling import memory
from dspjax.sampling.batch import finished
from dspjax.sampling.batching import batches, padded_length
from dspjax.sampling.console import Bar, progress_bar
from dspjax.sampling.fingerprint import sharing_traces
from dspjax.sampling.fits import Fits, Name, file_name
from dspjax.sampling.job import Job
from dspjax.sampling.recognition import as_begun, mismatch
from dspjax.sampling.settings import Settings

Entry = TypeVar("Entry")
Source: TypeAlias = Sampler | Callable[[], Sampler]
"""A model, or a function that builds one."""


def sample_many(
    models: Mapping[Name, Source],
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
) -> Fits[Name]:
    """Fit named models with the options of `sample`. Random keys depend on `seed` and the name.

    A value may also be a function of no arguments that builds the model. A series that fails, even
    in being built, is listed in the result's `failures`, and the others finish. Under
    `jax.distributed`, every process makes the same call and fits its share. An error that stops one
    process is raised there, and the others list its series as failures.

    Args:
        models: The models by name.
        seed: The same seed gives the same draws. Another name gets other random numbers.
        chains: The number of independent chains of each model.
        draws: The number that each chain keeps.
        warmup: Sweeps (MCMC iterations) to discard.
        thin: Sweeps for each draw. With both left out, each model's chains run until they have
            mixed, as in `sample`.
        progress: Whether to show a bar. None shows one in a terminal or a notebook.
        keep: The variables to store, such as `["beta", "sigma"]`. None stores all.
        summary_only: For variables along time, store in place of draws the group `summary`: the
            mean, the sd, and an equal-tailed interval of probability `level`.
        level: The probability of the intervals that `summary_only` stores.
        dtype: The precision of the sampler, "float64" or "float32". Draws are stored in float64.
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
    names = _keys_by_text(models)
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
    ledger = _Ledger(out)
    share = {name: models[names[name]] for name in own_share(names)}
    try:
        check_precision(settings.dtype)
        ledger.make_folder()
        _plan(share, ledger, settings, draws, pad=pad, vectorize=vectorize)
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
    """The record of what has become of each series of this process, by its name as text."""

    def __init__(self, out: str | os.PathLike | None) -> None:
        self._folder = None if out is None else Path(out)
        self.has_folder = out is not None
        self.waiting: list[Job] = []
        self.fits: dict[str, Fit | Path] = {}
        self.failures: dict[str, str] = {}
        self.unsaved: dict[str, str] = {}
        """The reason why each fit that should be on disk is in memory."""
        self._unconverged: dict[str, str] = {}

    def make_folder(self) -> None:
        """Make any folder for the fits, and refuse one that cannot be written to."""
        if self._folder is not None:
            self._folder = writable(self._folder / file_name("")).parent

    @contextlib.contextmanager
    def blaming(self, names: list[str]) -> Iterator[None]:
        """Note any error within this context as the failure of these series, and continue."""
        try:
            yield
        except Exception as error:
            self.fail(names, _reason(error))

    def fail(self, names: Iterable[str], reason: str) -> None:
        """Note the failure of each of these series that has no fit and no earlier failure."""
        for name in names:
            if name not in self.fits:
                self.failures.setdefault(name, reason)

    def saved(self, name: str) -> dict[str, Any]:
        """Return the attributes of a series' fit on disk, which are empty if it has none."""
        path = self._path(name)
        return read_attrs(path) if path and path.exists() else {}

    def as_begun(self, name: str, attrs: dict[str, Any], source: Source) -> Sampler:
        """Build a series' model, with any choices that were made for its fit on disk."""
        model, path = check_sampler(source() if callable(source) else source), self._path(name)
        return model if path is None else as_begun(path, attrs, model)

    def plan(self, job: Job, attrs: dict[str, Any], vectorize: bool) -> None:
        """Queue a job, unless its fit is on disk. A file from another run is refused."""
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
        """Empty the queue, so that the ledger holds on to no job and its draws."""
        while self.waiting:
            yield self.waiting.pop(0)

    def check_memory(self, sizes: list[int]) -> None:
        """Refuse fits of these sizes in bytes, if they must all stay in memory and cannot."""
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
        """Refuse a batch if it would fill the memory, and so lose the fits that are not saved."""
        if self.unsaved:
            memory.require(
                sum(job.recorder.size_in_bytes for job in jobs),
                "Beside the fits that could not be saved, its batch",
                "Make room on the disk, and run it again.",
                memory.available_bytes() // 2,  # Sweeps need some too.
            )

    def finish(self, job: Job, fit: Fit) -> None:
        """Check a finished fit, and save it if there is a folder."""
        name, problem = _name(job), job.checked(convergence_problem, fit, mixed=job.has_mixed)
        path = self._path(name) if job.is_labelled else None
        if path:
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
            # This process's own stay as they are, since JSON turns a `Message` into plain text.
            self.failures = failures | self.failures
            self._unconverged = unconverged | self._unconverged

    def gathered(self, names: Mapping[str, Name]) -> Fits[Name]:
        """Return the fits, with other processes' files, under the user's keys and in order."""
        for name in names.keys() - self.failures.keys() - self.fits.keys():
            if (path := self._path(name)) and path.exists():
                self.fits[name] = path

        def by_key(entries: Mapping[str, Entry]) -> dict[Name, Entry]:
            return {key: entries[name] for name, key in names.items() if name in entries}

        return Fits(by_key(self.fits), by_key(self.failures), by_key(self._unconverged))

    def _enter(self, name: str, fit: Fit | Path, problem: str | None) -> None:
        self.fits[name] = fit
        if problem:
            self._unconverged[name] = problem

    def _path(self, name: str) -> Path | None:
        return None if self._folder is None else self._folder / file_name(name)


def _plan(
    sources: Mapping[str, Source],
    ledger: _Ledger,
    asked: Settings,
    draws: int,
    *,
    pad: bool,
    vectorize: bool,
) -> None:
    """Queue a job for each series that has no fit on disk yet."""
    # This check comes before thousands are traced. A series that is too large fails alone, later.
    if not ledger.has_folder:
        free = memory.available_bytes()
        models = [source for source in sources.values() if isinstance(source, Sampler)]
        sizes = [memory.least_stored(model, asked, draws) for model in models]
        ledger.check_memory([size for size in sizes if size <= free])
    # All are built before any is traced, since building one may change what another reads.
    built = {}
    for name, source in sources.items():
        with ledger.blaming([name]):
            saved = ledger.saved(name)
            built[name] = saved, ledger.as_begun(name, saved, source)
    with sharing_traces():
        for name in list(built):
            with ledger.blaming([name]):
                saved, model = built.pop(name)
                settings = asked.resuming(model, draws, saved)
                length = padded_length(model) if pad else None
                settings = dataclasses.replace(settings, series_key=name, padded_length=length)
                ledger.plan(Job(model, settings, draws), saved, vectorize)
    ledger.check_memory([job.recorder.size_in_bytes for job in ledger.waiting])


def _run(jobs: list[Job], ledger: _Ledger, bar: Bar, vectorize: bool, width: int) -> None:
    for job, outcome in finished(jobs, bar, vectorize=vectorize, width=width):
        with ledger.blaming([_name(job)]):
            if isinstance(outcome, Exception):
                raise outcome
            ledger.finish(job, outcome)


def _reason(error: Exception) -> str:
    return Message(f"{type(error).__name__}: ", message_of(error))


def _name(job: Job) -> str:
    return str(job.settings.series_key)


def _keys_by_text(models: Mapping[Name, Source]) -> dict[str, Name]:
    if not isinstance(models, Mapping):
        raise TypeError(
            f"sample_many takes a mapping from names to models, not a {type(models).__name__}. "
            "For a table, pass {name: dspjax.TrendFilter(table[name]) for name in table}."
        )
    names = {str(key): key for key in models}
    if twins := [key for key in models if names[str(key)] != key]:
        raise ValueError(f"Two series have the name {twins[0]}. Rename one.")
    return names


def _warn(
    problems: Mapping[Name, str], verdict: str, attribute: str, category: type[Warning]
) -> None:
    """Warn once of all these problems, with their number and the first of them."""
    if problems:
        name, problem = next(iter(problems.items()))
        message = Message(
            f"{len(problems)} series {verdict}",
            Either(f"; see the result's .{attribute}" if attribute else ""),
            f". {name!r}: ",
            problem,
        )
        warnings.warn(message, category, stacklevel=3)

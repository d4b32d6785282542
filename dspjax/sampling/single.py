"""Defines `sample`, which runs the chains of one model and returns a labelled fit."""

import dataclasses
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from dspjax.checks import check_count
from dspjax.devices import platform
from dspjax.errors import Either, Message
from dspjax.mcmc.protocol import Sampler, check_sampler
from dspjax.posterior.advice import misfit
from dspjax.posterior.arviz_compat import Fit, is_fit
from dspjax.posterior.convergence import ConvergenceWarning, convergence_problem
from dspjax.posterior.migrations import has_other_priors
from dspjax.sampling import memory
from dspjax.sampling.batch import started
from dspjax.sampling.batching import padded_length, padded_unasked
from dspjax.sampling.checkpoint import Checkpoint
from dspjax.sampling.console import Bar, deferred_interrupt, progress_bar
from dspjax.sampling.job import Job
from dspjax.sampling.recognition import model_to_continue
from dspjax.sampling.settings import Settings


def sample(
    model_or_fit: Sampler | Fit | None = None,
    /,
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
    vectorize: bool | None = None,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_every: float = 30.0,
    model: Sampler | None = None,
) -> Fit:
    """Draw from a model's posterior, and return ArviZ data in the user's units and labels.

    Given a fit, append to each chain the next `draws` draws that a longer run would have made. The
    fit keeps its settings, and needs `model` only if the model has classes or MCMC steps of your
    own. Ctrl-C returns the draws so far. A `ConvergenceWarning` says when the draws are not to be
    trusted.

    The groups `observed_data`, `posterior_predictive` and `log_likelihood` hold the observed values
    alone, and `predictions` holds the draws of y in its gaps. An autoregression has no
    `log_likelihood`, since `arviz.loo` would be invalid: compare it by `log_predictive_density`.

    Args:
        model_or_fit: A model, or a fit to continue.
        seed: The same seed gives the same draws. Another series gets other random numbers.
        chains: The number of independent chains.
        draws: The number that each chain keeps.
        warmup: Sweeps (MCMC iterations) to discard.
        thin: Sweeps for each draw. With both left out, the chains run until they have mixed, up to
            a cap. With one left out, or too few draws to judge by, it is the model's default.
        progress: Whether to show a bar. None shows one in a terminal or a notebook.
        keep: The variables to store, such as `["beta", "sigma"]`. None stores all.
        summary_only: For variables along time, store in place of draws the group `summary`: the
            mean, the sd, and an equal-tailed interval of probability `level`.
        level: The probability of the intervals that `summary_only` stores.
        dtype: The precision of the sampler, "float64" or "float32". Draws are stored in float64.
            A TPU or Metal device takes only "float32".
        vectorize: Whether to vmap the chains. None does so unless the default device is a CPU.
        checkpoint: A file that is written every `checkpoint_every` seconds and at the end. The same
            call resumes from it.
        checkpoint_every: The seconds between two writes of the checkpoint.
        model: The model of a fit that is continued, if it has classes or steps of your own.

    Returns:
        The fit: an `xarray.DataTree`, or under ArviZ 0.23 an `InferenceData`. Its group `posterior`
        has the draws, with the axes `chain` and `draw` first.

    Examples:
        >>> fit = dsp.sample(dsp.auto(dsp.datasets.nile()), seed=1)
        >>> fit.posterior["trend"].shape
        (4, 1000, 100)
    """
    draws = check_count("draws", draws, least=1)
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
    vectorize = platform() != "cpu" if vectorize is None else vectorize
    saver = None if checkpoint is None else Checkpoint(checkpoint, checkpoint_every)
    if is_fit(model_or_fit):
        job = _continued(model_or_fit, model, settings, draws, vectorize)
    elif model_or_fit is not None and model is not None:
        raise TypeError("Pass model= only to continue a fit: sample(fit, model=model).")
    else:
        model = check_sampler(model if model_or_fit is None else model_or_fit)
        model = saver.as_begun(model) if saver else model
        job = allocated(_fresh(model, settings, draws, saver.attrs if saver else {}), vectorize)
    if saver and (finished := saver.resume(job)) is not None:
        return finished
    fit = run_job(job, saver, progress, vectorize)
    job.hand_back_memory()
    done, draws = job.recorder.count, job.schedule.draws
    if done < draws:
        warnings.warn(
            Message(
                f"Interrupted: each chain has {done} of its {draws} draws.",
                Either(f" dspjax.sample(fit, draws={draws - done}) adds the rest."),
            ),
            stacklevel=2,
        )
    if problem := job.checked(convergence_problem, fit, mixed=job.has_mixed):
        warnings.warn(problem, ConvergenceWarning, stacklevel=2)
    if advice := job.checked(misfit, fit):
        warnings.warn(advice, stacklevel=2)
    return fit


def run_job(job: Job, saver: Checkpoint | None, progress: bool | None, vectorize: bool) -> Fit:
    """Run an allocated job until it needs no longer run, or until Ctrl-C, and return its fit."""
    with progress_bar(progress, job.schedule.sweeps, done=job.sweeps) as bar:
        fit, was_stopped = _run_schedule(job, saver, bar, vectorize)
        while not was_stopped and job.lengthen(fit):
            bar.add(job.schedule.sweeps - job.sweeps)
            fit, was_stopped = _run_schedule(job, saver, bar, vectorize)
    if job.recorder.count == 0:
        raise KeyboardInterrupt("Interrupted during warm-up, before any draw.")
    return fit


def _run_schedule(
    job: Job, saver: Checkpoint | None, bar: Bar, vectorize: bool
) -> tuple[Fit, bool]:
    """Run to the end of the job's schedule. Return the fit, and whether Ctrl-C cut it short."""
    with started([job], vectorize=vectorize) as batch, deferred_interrupt() as interrupt:
        for sweeps in batch.run():
            bar.count(sweeps)
            if interrupt.is_set():
                break
            if saver and saver.is_due:
                saver.write(batch.fits()[job], job)
        if job in batch.errors:
            raise batch.errors[job]
        fit = batch.fits()[job]
        if saver:
            saver.write(fit, job)
    return fit, interrupt.is_set()


def allocated(job: Job, vectorize: bool) -> Job:
    """Return the job with the memory for its draws taken, or refuse it if it will not fit."""
    job.require_memory(vectorize=vectorize)
    job.recorder.allocate()
    return job


def _fresh(model: Sampler, asked: Settings, draws: int, saved: Mapping[str, Any]) -> Job:
    """Plan a run from its start. `saved` has the attributes of its checkpoint, if there is one."""
    memory.require_draws(model, asked, draws)
    settings = asked.resuming(model, draws, saved)
    if saved:
        length = padded_length(model) if saved.get("padded_length") else None
    else:
        length = padded_unasked(model)
    return Job(model, dataclasses.replace(settings, padded_length=length), draws)


def _continued(
    fit: Fit, given: Sampler | None, asked: Settings, draws: int, vectorize: bool
) -> Job:
    """Plan `draws` more draws for each chain of a fit, under the fit's own settings."""
    model = model_to_continue(fit, given)
    settings = dataclasses.replace(Settings.from_attrs(fit.attrs), adaptive=False)
    # An option that is at its default is taken to have been left out.
    if clashes := asked.differences(Settings()).keys() & asked.differences(settings).keys():
        name = min(clashes)
        raise ValueError(
            f"A fit continues with its own settings, and this one has "
            f"{name}={getattr(settings, name)!r}. Leave {name} out, or sample the model afresh."
        )
    kept = 0 if has_other_priors(fit.attrs, model) else int(fit.attrs["draws"])
    job = allocated(Job(model, settings, kept + draws), vectorize)
    job.resume(fit)
    return job

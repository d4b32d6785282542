"""Sampling the command's models, and writing what comes of each."""

import contextlib
import warnings
from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path

import matplotlib

import dspjax
from dspjax.cli import folders, messages
from dspjax.cli.inputs import Inputs, check_numbers
from dspjax.cli.long_files import PANEL, PanelInputs
from dspjax.cli.output import Output
from dspjax.cli.planning import panel_task
from dspjax.cli.report import Report
from dspjax.cli.tasks import TASKS, Task
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.convergence import ConvergenceWarning, convergence_problem

_SAMPLING = "seed", "chains", "draws", "warmup", "thin", "progress", "summary_only", "level"
_NO_TIMES = "No column is taken as the time, so the rows count from 0 and are evenly spaced."


def fit_and_write(
    inputs: Inputs, places: dict[str, Path], options: Namespace, report: Report
) -> int:
    """The exit status. A series that fails is reported, and the others finish."""
    matplotlib.use("agg")  # The command opens no window.
    outputs = {name: Output(name, folder, report) for name, folder in places.items()}
    tasks, several = {}, len(places) > 1
    for name in inputs.ys:
        with _blaming(name, options, report, several=several):
            check_numbers(inputs.table[name])
            tasks[name] = TASKS[options.command](inputs.for_series(name), name, options)
            outputs[name].say(*tasks[name].opening[: 1 if several else None])
    if not tasks:
        return messages.FAILED
    report.say(*[_NO_TIMES] * (not inputs.has_times))
    return _finish(tasks, outputs, options, report)


def plan_and_write(inputs: PanelInputs, folder: Path, options: Namespace, report: Report) -> int:
    """The same for a panel, which is one fit."""
    matplotlib.use("agg")
    (task, faults), output = panel_task(inputs, options), Output(PANEL, folder, report)
    for name, fault in faults.items():
        report.error(f"{name} is left out, of the totals too. {fault}")
    output.say(*task.opening)
    return _finish({PANEL: task}, {PANEL: output}, options, report)


def _finish(
    tasks: dict[str, Task], outputs: dict[str, Output], options: Namespace, report: Report
) -> int:
    several = len(outputs) > 1
    fits = _sample(tasks, options, several=several)
    failures = getattr(fits, "failures", {})
    for name, reason in failures.items():
        report.error(f"{name}: {messages.in_flags(reason)}")
    is_cut_short = "Interrupted." in failures.values()
    for name, fit in fits.items():
        task, output = tasks[name], outputs[name]
        report.say("", *[f"{name}:"] * several)
        with _blaming(name, options, report, several=several):
            # The draws are saved first, so that no later error can lose them.
            output.save(fit, stale=folders.RESULTS[options.command])
            if options.json:
                output.facts["converged"] = convergence_problem(fit, task.model) is None
            output.say(*task.opening)
            task.answer(fit, output)
            output.finish()
        is_cut_short |= fit.attrs["draws"] < options.draws
    if is_cut_short:
        return messages.INTERRUPTED
    return messages.FAILED if report.errors else 0


def _sample(tasks: dict[str, Task], options: Namespace, *, several: bool) -> Mapping[str, Fit]:
    dspjax.enable_compilation_cache()
    models = {name: task.model for name, task in tasks.items()}
    settings = {name: getattr(options, name) for name in _SAMPLING}
    with warnings.catch_warnings():
        # The report says both, series by series.
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", r"\d+ series could not be fitted")
        if several:
            return dspjax.sample_many(models, out=options.checkpoint, **settings)
        ((name, model),) = models.items()
        return {name: dspjax.sample(model, checkpoint=options.checkpoint, **settings)}


@contextlib.contextmanager
def _blaming(name: str, options: Namespace, report: Report, *, several: bool) -> Iterator[None]:
    try:
        yield
    except Exception as problem:
        if options.debug:
            raise
        text = messages.explain(problem)
        report.error(f"{name}: {text}" if several and repr(name) not in text else text)

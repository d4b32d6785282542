"""Sampling the command's models, writing what comes of each, and choosing the exit status."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

import matplotlib

import dspjax
from dspjax.cli import folders, messages
from dspjax.cli.columns import check_numbers
from dspjax.cli.inputs import Inputs
from dspjax.cli.long_files import PANEL, PanelInputs
from dspjax.cli.options import Options
from dspjax.cli.output import Output
from dspjax.cli.planning import panel_task
from dspjax.cli.report import Report
from dspjax.cli.tasks import TASKS, Task, sampling_options, was_interrupted
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.convergence import ConvergenceWarning, convergence_problem


def run_each_series(
    inputs: Inputs, places: dict[str, Path], options: Options, report: Report
) -> int:
    """Fit each series alone, and return the exit status. If one fails, the others still finish."""
    outputs = {name: Output(name, folder, report) for name, folder in places.items()}
    tasks, several = {}, len(places) > 1
    for name in inputs.ys:
        with _reporting_errors(name, options, report, several=several):
            check_numbers(inputs.table[name])
            tasks[name] = TASKS[options.command](inputs.for_series(name), name, options)
            opening = tasks[name].opening
            outputs[name].say(*(opening[:1] if several else opening))
    if not tasks:
        return messages.FAILED
    if not inputs.has_times:
        report.say(
            "No column is taken as the time, so the rows count from 0 and are evenly spaced."
        )
    return _sample_and_answer(tasks, outputs, options, report)


def run_panel(inputs: PanelInputs, folder: Path, options: Options, report: Report) -> int:
    """Fit all the series as one panel, and return the exit status."""
    task, faults = panel_task(inputs, options)
    for name, fault in faults.items():
        report.error(f"{name} is left out, of the totals too. {fault}")
    output = Output(PANEL, folder, report)
    output.say(*task.opening)
    return _sample_and_answer({PANEL: task}, {PANEL: output}, options, report)


def _sample_and_answer(
    tasks: dict[str, Task], outputs: dict[str, Output], options: Options, report: Report
) -> int:
    matplotlib.use("agg")  # The command opens no window.
    several = len(outputs) > 1
    fits, failures = _sample(tasks, options, several=several)
    for name, reason in failures.items():
        report.error(f"{name}: {messages.in_flags(reason)}")
    is_cut_short = "Interrupted." in failures.values()
    for name, fit in fits.items():
        task, output = tasks[name], outputs[name]
        report.say("")
        if several:
            report.say(f"{name}:")
        with _reporting_errors(name, options, report, several=several):
            # The draws are saved first, so that no later error can lose them.
            output.save(fit, stale=folders.RESULTS[options.command])
            if options.json:
                output.facts["converged"] = convergence_problem(fit, task.model) is None
            output.say(*task.opening)
            task.answer(fit, output)
            output.finish()
        is_cut_short |= was_interrupted(fit, options)
    if is_cut_short:
        return messages.INTERRUPTED
    return messages.FAILED if report.errors else 0


def _sample(
    tasks: dict[str, Task], options: Options, *, several: bool
) -> tuple[Mapping[str, Fit], Mapping[str, str]]:
    """Return the fits by name, and the reason for each series that has none."""
    dspjax.enable_compilation_cache()
    models = {name: task.model for name, task in tasks.items()}
    settings = sampling_options(options)
    with warnings.catch_warnings():
        # The report gives failures and lack of convergence, series by series.
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", r"\d+ series could not be fitted")
        if several:
            fits = dspjax.sample_many(models, out=options.checkpoint, **settings)
            return fits, fits.failures
        ((name, model),) = models.items()
        return {name: dspjax.sample(model, checkpoint=options.checkpoint, **settings)}, {}


@contextlib.contextmanager
def _reporting_errors(
    name: str, options: Options, report: Report, *, several: bool
) -> Iterator[None]:
    """Report and suppress an error in the work on one series, naming it if there are several."""
    try:
        yield
    except Exception as problem:
        if options.debug:
            raise
        text = messages.explain(problem)
        report.error(f"{name}: {text}" if several and repr(name) not in text else text)

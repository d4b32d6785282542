"""Making a task of each series, sampling their models, and writing what comes of each."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import matplotlib

import dspjax
from dspjax.cli.inputs import Inputs
from dspjax.cli.long_files import PanelInputs
from dspjax.cli.messages import in_flags
from dspjax.cli.options import Options
from dspjax.cli.output import Output
from dspjax.cli.panel_task import panel_task
from dspjax.cli.report import Report
from dspjax.cli.tasks import Task, series_task
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.convergence import ConvergenceWarning, convergence_problem


def run(
    inputs: Inputs | PanelInputs, folders: dict[str, Path], options: Options, report: Report
) -> None:
    """Fit the panel, or each series alone. If one series fails, the others still finish."""
    matplotlib.use("agg")  # The command opens no window.
    outputs = {name: Output(name, folder, report) for name, folder in folders.items()}
    tasks, several = {}, len(folders) > 1
    for name, output in outputs.items():
        with report.catching(name if several else ""):
            if isinstance(inputs, PanelInputs):
                tasks[name] = panel_task(inputs, options)
            else:
                tasks[name] = series_task(inputs, name, options)
            output.say(*tasks[name].opening[: 1 if several else None])
    if not tasks:
        return
    if isinstance(inputs, Inputs) and not inputs.has_times:
        report.say(
            "No column is taken as the time, so the rows count from 0 and are evenly spaced."
        )
    for name, fit in _sample(tasks, options, report, several=several).items():
        task, output = tasks[name], outputs[name]
        report.say("")
        if several:
            report.say(f"{name}:")
        report.is_cut_short |= fit.attrs["draws"] < options.draws
        with report.catching(name if several else ""):
            output.save(fit)  # The draws are saved first, so that no later error can lose them.
            if options.json:
                output.facts["converged"] = convergence_problem(fit, task.model) is None
            output.say(*task.opening)
            task.answer(fit, output)
            output.finish()


def _sample(
    tasks: dict[str, Task], options: Options, report: Report, *, several: bool
) -> Mapping[str, Fit]:
    """Return the fits by name, and report each series that has none."""
    models = {name: task.model for name, task in tasks.items()}
    with warnings.catch_warnings():
        # The report gives failures and lack of convergence, series by series.
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", r"\d+ series could not be fitted")
        if not several:
            ((name, model),) = models.items()
            return {name: dspjax.sample(model, checkpoint=options.checkpoint, **options.sampling)}
        fits = dspjax.sample_many(models, out=options.checkpoint, **options.sampling)
    for name, reason in fits.failures.items():
        report.error(f"{name}: {in_flags(reason)}")
        report.is_cut_short |= reason == "Interrupted."
    return fits

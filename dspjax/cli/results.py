"""Sampling the command's models, and writing what comes of each."""

import warnings
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

import matplotlib
from matplotlib import pyplot

import dspjax
from dspjax.cli import folders, messages, report, tables
from dspjax.cli.inputs import Inputs
from dspjax.cli.models import build_model, future_inputs
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.convergence import ConvergenceWarning
from dspjax.wiring.model import Model

_SAMPLING = "seed", "chains", "draws", "warmup", "thin", "progress", "summary_only", "level"


def fit_and_write(inputs: Inputs, places: dict[str, Path], options: Namespace) -> int:
    """The exit status. A series that fails is reported, and the others finish."""
    models = _models(inputs, options)
    if not models:
        return messages.FAILED
    report.say(report.what_is_fitted(next(iter(models.values()))))
    fits = _sample(models, options, several=len(places) > 1)
    failures = getattr(fits, "failures", {})
    for name, reason in failures.items():
        messages.error(f"{name}: {reason}")
    written, is_cut_short = 0, "Interrupted." in failures.values()
    for name, fit in fits.items():
        report.say("", *[f"{name}:"] * (len(places) > 1))
        try:
            _write(fit, inputs, name, places[name], options)
            written += 1
        except Exception as problem:
            _report_failure(name, problem, options)
        is_cut_short |= fit.attrs["draws"] < options.draws
    if is_cut_short:
        return messages.INTERRUPTED
    return 0 if written == len(places) else messages.FAILED


def _models(inputs: Inputs, options: Namespace) -> dict[str, Model]:
    models = {}
    for name in inputs.ys:
        try:
            models[name] = build_model(inputs, name, options)
        except (ValueError, TypeError) as problem:
            _report_failure(name, problem, options)
        else:
            report.say(report.what_was_read(models[name], inputs.xs))
    return models


def _sample(models: dict[str, Model], options: Namespace, *, several: bool) -> Mapping[str, Fit]:
    dspjax.enable_compilation_cache()
    settings = {name: getattr(options, name) for name in _SAMPLING}
    with warnings.catch_warnings():
        # The report says both, series by series.
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", r"\d+ series could not be fitted")
        if several:
            return dspjax.sample_many(models, out=options.checkpoint, **settings)
        ((name, model),) = models.items()
        return {name: dspjax.sample(model, checkpoint=options.checkpoint, **settings)}


def _write(fit: Fit, inputs: Inputs, name: str, folder: Path, options: Namespace) -> None:
    """The draws are saved first, so that no later error can lose them."""
    dspjax.save(fit, folder / folders.FIT)
    for stale in (folders.SUMMARY, folders.PICTURE, folders.FORECAST):
        (folder / stale).unlink(missing_ok=True)
    level, future = options.level, None
    tables.write_table(tables.summary_table(fit, level), folder / folders.SUMMARY)
    report.say(*report.findings(fit, level))
    if horizon := options.horizon:
        shares = list(tables.forecast_shares(level).values())
        given = future_inputs(inputs, name, horizon)
        future = dspjax.forecast(fit, horizon=horizon, seed=options.seed, quantiles=shares, **given)
        table = tables.forecast_table(future, level)
        tables.write_table(table, folder / folders.FORECAST)
        report.say(report.outlook(table, level))
    matplotlib.use("agg")  # The command opens no window.
    figure = dspjax.plot(fit, level=level, forecast=future)
    figure.savefig(folder / folders.PICTURE, dpi=150)
    pyplot.close(figure)
    *first, last = (file for file in folders.RESULTS if (folder / file).exists())
    report.say(f"Wrote {', '.join(first)} and {last} in {folder}")


def _report_failure(name: str, problem: Exception, options: Namespace) -> None:
    if options.debug:
        raise problem
    text = messages.explain(problem)
    messages.error(text if repr(name) in text else f"{name}: {text}")

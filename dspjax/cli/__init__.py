"""The command `dspjax`.

    arguments, options    the flags, and the values that they are given
    inputs, long_files    from the file to the columns that are fitted
    columns               which columns the flags name
    tasks, panel_task     what each command fits, and what it makes of the fit
    models, forecasts     the model to fit, how far to forecast, and the backtest
    results               sampling, and running the tasks
    folders, output       the files that are written
    report, messages      what is printed, and the exit status

Imports wait until they are needed. So `--help` or a wrong flag loads no pandas, and a bad file or
folder is refused before JAX is loaded.
"""

import io
import sys
import warnings
from collections.abc import Sequence

from dspjax.cli.arguments import parse
from dspjax.cli.report import Report

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or the process's own, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A console may lack a name's letters.
    options = parse(sys.argv[1:] if argv is None else argv)
    report = Report(options)
    try:
        with warnings.catch_warnings(), report.catching():
            warnings.showwarning = report.warn  # type: ignore[assignment]

            from dspjax.cli.folders import result_folders
            from dspjax.cli.inputs import read_inputs
            from dspjax.cli.long_files import read_panel

            inputs = read_panel(options, report) or read_inputs(options)
            folders = result_folders(inputs.ys, options)

            from dspjax.cli.results import run

            run(inputs, folders, options, report)
    except KeyboardInterrupt:
        report.error("Interrupted.")
        report.is_cut_short = True
    return report.finish()

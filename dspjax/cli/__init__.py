"""The command `dspjax`.

    arguments, options    the flags, and the values that they are given
    inputs, long_files    from the file to the columns that are fitted
    columns               which columns the flags name
    models, horizons      the model to fit, and how far to forecast
    tasks, planning       what each command fits, and what it makes of the fit
    results               sampling, and the exit status
    folders, output       the files that are written
    tables                their CSV and JSON forms
    report, messages      what is printed

Imports wait until they are needed. So `--help` or a wrong flag loads no pandas, and a bad file or
folder is refused before JAX is loaded.
"""

import io
import sys
from collections.abc import Sequence

from dspjax.cli import messages
from dspjax.cli.arguments import parse
from dspjax.cli.options import Options
from dspjax.cli.report import Report

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or the process's own, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A console may lack a name's letters.
    options = parse(sys.argv[1:] if argv is None else argv)
    report = Report(options.command, as_json=options.json)
    try:
        with messages.plain_warnings(report.warn):
            status = _run(options, report)
    except KeyboardInterrupt:
        report.error("Interrupted.")
        status = messages.INTERRUPTED
    except Exception as problem:
        if options.debug:
            raise
        report.error(messages.explain(problem))
        status = messages.FAILED
    report.finish()
    return status


def _run(options: Options, report: Report) -> int:
    from dspjax.cli.folders import result_folders
    from dspjax.cli.inputs import check_memory, read_inputs
    from dspjax.cli.long_files import PANEL, read_panel

    if panel := read_panel(options):
        folder = result_folders([PANEL], options)[PANEL]

        from dspjax.cli.results import run_panel

        return run_panel(panel, folder, options, report)
    inputs = read_inputs(options)
    check_memory(inputs, options)
    places = result_folders(inputs.ys, options)

    from dspjax.cli.results import run_each_series

    return run_each_series(inputs, places, options, report)

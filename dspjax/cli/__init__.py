"""The command `dspjax`. Nothing heavy is imported until the arguments are known to be sound."""

import sys
from argparse import Namespace
from collections.abc import Sequence

from dspjax.cli import messages
from dspjax.cli.arguments import parse
from dspjax.cli.report import Report

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # A console may lack a name's letters.
    options = parse(argv)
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


def _run(options: Namespace, report: Report) -> int:
    """A bad file or folder is refused before JAX is imported."""
    from dspjax.cli.folders import result_folders
    from dspjax.cli.inputs import read_inputs
    from dspjax.cli.long_files import PANEL, read_panel

    if panel := read_panel(options):
        folder = result_folders([PANEL], options)[PANEL]

        from dspjax.cli.results import plan_and_write

        return plan_and_write(panel, folder, options, report)
    inputs = read_inputs(options)
    places = result_folders(inputs.ys, options)

    from dspjax.cli.results import fit_and_write

    return fit_and_write(inputs, places, options, report)

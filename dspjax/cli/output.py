"""What comes of one series: the files in its folder, its sentences, and its part of the JSON."""

import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

import dspjax
from dspjax.cli import folders, tables
from dspjax.cli.messages import in_flags
from dspjax.cli.report import Json, Report
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.writing import reason_of, replacing
from dspjax.questions.prose import listed


class Output:
    """The results of one series. A file that cannot be written is reported, and is not fatal."""

    def __init__(self, series: str, folder: Path, report: Report) -> None:
        self._folder, self._report = folder, report
        self._said: list[str] = []
        self._files: list[str] = []
        self._holds_earlier_results = False
        self.facts: dict[str, Json] = {"series": series, "folder": str(folder)}
        self.facts |= {"files": self._files, "summary": self._said}
        """The series' entry in the JSON document."""

    def say(self, *lines: str) -> None:
        """Print the lines that are new. A fit's summary starts with what was said before it."""
        new = [line for line in map(in_flags, lines) if line not in self._said]
        self._said += new
        self._report.say(*new)

    def save(self, fit: Fit, *, stale: Iterable[str]) -> None:
        """Save the fit, and only then delete the `stale` files that an earlier one has left.

        If it cannot be saved and there are such files, no more is written, so that the folder never
        mixes the results of two fits.
        """
        self._report.results.append(self.facts)
        try:
            dspjax.save(fit, self._folder / folders.FIT)
        except OSError as error:
            self._holds_earlier_results = any((self._folder / name).exists() for name in stale)
            reason = reason_of(error)
            if self._holds_earlier_results:
                reason += " The earlier results are left as they were."
            self._report.error(reason)
            return
        self._files.append(folders.FIT)
        for name in set(stale) - {folders.FIT}:
            (self._folder / name).unlink(missing_ok=True)

    def table(self, name: str, table: pd.DataFrame) -> None:
        """Write a CSV file. Every table but the long summary also goes into the JSON document."""
        self._write(name, lambda path: tables.write_table(table, path))
        if self._report.as_json and name != folders.SUMMARY:
            self.facts[Path(name).stem] = tables.records(table)

    def picture(self, name: str, figure: Figure) -> None:
        """Write a PNG file, and close the figure."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # Each letter that the font lacks warns.
            self._write(name, lambda path: figure.savefig(path, format="png", dpi=150))
        pyplot.close(figure)

    def finish(self) -> None:
        """Say which files were written."""
        if self._files:
            self._report.say(f"Wrote {listed(self._files)} in {self._folder}")

    def _write(self, name: str, write: Callable[[Path], None]) -> None:
        if self._holds_earlier_results:
            return
        try:
            with replacing(self._folder / name) as partial:
                write(partial)
        except OSError as error:
            self._report.error(reason_of(error))
        else:
            self._files.append(name)

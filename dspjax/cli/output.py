"""What comes of one series: the files in its folder, its sentences, and its part of the JSON."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure

import dspjax
from dspjax.cli.folders import RESULTS
from dspjax.cli.messages import in_flags
from dspjax.cli.report import Json, Report
from dspjax.models.words import listed
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.writing import reason_of, replacing

_STARTS_A_FORMULA = r"^([=+\-@\t\r])"


class Output:
    """The results of one series. A file that cannot be written is reported, and is not fatal."""

    def __init__(self, series: str, folder: Path, report: Report) -> None:
        self.report, self._folder, self._options = report, folder, report.options
        self._said: list[str] = []
        self._files: list[str] = []
        self._holds_earlier_results = False
        self.facts: dict[str, Json] = {
            "series": series,
            "folder": str(folder),
            "files": self._files,
            "summary": self._said,
        }
        """The series' entry in the JSON document."""

    def say(self, *lines: str) -> None:
        """Print the lines that are new. A fit's summary starts with what was said before it."""
        for line in [line for line in map(in_flags, lines) if line not in self._said]:
            self._said.append(line)
            self.report.say(line)

    def save(self, fit: Fit) -> None:
        """Save the fit, and only then delete the files that an earlier one has left.

        If it cannot be saved and there are such files, no more is written, so that the folder never
        mixes the results of two fits.
        """
        self.report.results.append(self.facts)
        own, *others = paths = [self._folder / name for name in RESULTS[self._options.command]]
        try:
            dspjax.save(fit, own)
        except OSError as error:
            self._holds_earlier_results = any(map(Path.exists, paths))
            left = " The earlier results are left as they were."
            self.report.error(reason_of(error) + (left if self._holds_earlier_results else ""))
            return
        self._files.append(own.name)
        for path in others:
            path.unlink(missing_ok=True)

    def result(self, name: str, result: Fit | xr.Dataset | pd.DataFrame) -> None:
        """Write the table of a result, and print its sentences."""
        self.table(name, dspjax.to_frame(result, level=self._options.level))
        self.say(*dspjax.summary(result, level=self._options.level).lines)

    def table(self, name: str, table: pd.DataFrame) -> None:
        """Write a CSV file. Every table but the long summary also goes into the JSON document."""
        self._write(name, lambda path: write_table(table, path))
        if self._options.json and name != "summary.csv":
            self.facts[Path(name).stem] = records(table)

    def plot(
        self, name: str, result: Fit | xr.Dataset | pd.DataFrame, forecast: xr.Dataset | None = None
    ) -> None:
        """Write the picture of a result."""
        self.picture(name, dspjax.plot(result, level=self._options.level, forecast=forecast))

    def picture(self, name: str, figure: Figure) -> None:
        """Write a PNG file, and close the figure."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # Each letter that the font lacks warns.
            self._write(name, lambda path: figure.savefig(path, format="png", dpi=150))
        pyplot.close(figure)

    def finish(self) -> None:
        """Say which files were written."""
        if self._files:
            self.report.say(f"Wrote {listed(self._files)} in {self._folder}")

    def _write(self, name: str, write: Callable[[Path], None]) -> None:
        if self._holds_earlier_results:
            return
        try:
            with replacing(self._folder / name) as partial:
                write(partial)
            self._files.append(name)
        except OSError as error:
            self.report.error(reason_of(error))


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a CSV file, with an apostrophe before text that a spreadsheet takes for a formula."""
    table.replace(_STARTS_A_FORMULA, r"'\1", regex=True).to_csv(path, index=False)


def records(table: pd.DataFrame) -> Json:
    """Return the rows for JSON, with times as in a CSV file and None for a number not finite."""
    texts = {name: str for name, column in table.items() if column.dtype.kind not in "biuf"}
    table = table.astype(texts).replace([np.inf, -np.inf], np.nan)
    return table.astype(object).where(table.notna(), None).to_dict("records")

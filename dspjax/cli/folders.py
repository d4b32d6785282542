"""The files and folders of the results. They are checked before the fit, so that none is lost."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from dspjax.cli.options import Options
from dspjax.posterior.writing import try_writing

_ALWAYS = "fit.nc", "summary.csv"
RESULTS = {
    "fit": (*_ALWAYS, "fit.png", "forecast.csv"),
    "forecast": (*_ALWAYS, "forecast.png", "forecast.csv", "backtest.png", "backtest.csv"),
    "changes": (*_ALWAYS, "changes.png", "changes.csv", "outliers.csv"),
    "impact": (*_ALWAYS, "impact.png", "impact.csv"),
}
"""The files that each command may write, of which the first is the fit. It touches no others."""

_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]", re.IGNORECASE)


def result_folders(names: Sequence[str], options: Options) -> dict[str, Path]:
    """Return the folder of each series: `--out` itself, or for several series one inside it.

    Raise an error if a folder cannot be written to, or if a file would be replaced unasked.
    """
    folders = {names[0]: options.out} if len(names) == 1 else _subfolders(names, options.out)
    inputs = [path for path in (options.file, options.checkpoint) if path]
    for folder in folders.values():
        _check_writable(folder)
        for path in (folder / name for name in RESULTS[options.command]):
            if path.is_dir() or any(_is_same(path, other) for other in inputs):
                raise ValueError(f"A result would replace {path}. Choose another --out.")
            if os.path.lexists(path) and not options.overwrite:
                raise ValueError(
                    f"{path} already exists. Pass --overwrite to replace the results, or choose "
                    "another --out."
                )
    return folders


def _is_same(path: Path, other: Path) -> bool:
    """Say whether two paths are one file, as they may be where letter case is ignored."""
    both_exist = path.exists() and other.exists()
    return path.samefile(other) if both_exist else path.resolve() == other.resolve()


def _subfolders(names: Sequence[str], out: Path) -> dict[str, Path]:
    """Choose folders whose names are valid on any system, and differ in more than letter case."""
    folders: dict[str, Path] = {}
    taken: set[str] = set()
    for name in names:
        stem = candidate = re.sub(r"[^\w-]+", "_", name).strip("_-")[:60] or "series"
        count = 1
        while candidate.casefold() in taken or _WINDOWS_DEVICES.fullmatch(candidate):
            count += 1
            candidate = f"{stem}-{count}"
        taken.add(candidate.casefold())
        folders[name] = out / candidate
    return folders


def _check_writable(folder: Path) -> None:
    """Test the nearest folder that exists, so that a command that is refused later makes none."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise ValueError(f"{nearest} is a file, and --out must be a folder. Choose another.")
    try:
        try_writing(nearest)
    except OSError as error:
        raise ValueError(
            f"The folder {nearest} cannot be written to ({error.strerror}). Choose another --out."
        ) from None

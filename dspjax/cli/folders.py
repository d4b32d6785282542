"""Where results go. It is all checked before the fit, and nothing is replaced unasked."""

import os
import re
from argparse import Namespace
from pathlib import Path

from dspjax.posterior.writing import try_writing


def picture(name: str) -> str:
    return f"{name}.png"


FIT, SUMMARY, FORECAST, BACKTEST = "fit.nc", "summary.csv", "forecast.csv", "backtest.csv"
CHANGES, OUTLIERS, IMPACT = "changes.csv", "outliers.csv", "impact.csv"
RESULTS = {
    "fit": (FIT, SUMMARY, picture("fit"), FORECAST),
    "forecast": (FIT, SUMMARY, picture("forecast"), FORECAST, picture("backtest"), BACKTEST),
    "changes": (FIT, SUMMARY, picture("changes"), CHANGES, OUTLIERS),
    "impact": (FIT, SUMMARY, picture("impact"), IMPACT),
}
"""What each command may write. It touches no other file."""

_PORTS = [port + digit for port in ("com", "lpt") for digit in "0123456789¹²³"]
_WINDOWS_DEVICES = "con", "prn", "aux", "nul", *_PORTS


def result_folders(names: list[str], options: Namespace) -> dict[str, Path]:
    """The folder of each series. Of several, each has one of its own inside `--out`."""
    folders = {names[0]: options.out} if len(names) == 1 else _subfolders(names, options.out)
    kept = [path for path in (options.file, options.checkpoint) if path]
    for folder in folders.values():
        _check_writable(folder)
        for path in (folder / name for name in RESULTS[options.command]):
            if path.is_dir() or any(_is_same(path, other) for other in kept):
                raise ValueError(f"A result would replace {path}. Choose another --out.")
            if os.path.lexists(path) and not options.overwrite:
                raise ValueError(
                    f"{path} already exists. Pass --overwrite to replace the results, or choose "
                    "another --out."
                )
    return folders


def _is_same(path: Path, other: Path) -> bool:
    """Two names may be one file, as where letter case is ignored."""
    both_exist = path.exists() and other.exists()
    return path.samefile(other) if both_exist else path.resolve() == other.resolve()


def _subfolders(names: list[str], out: Path) -> dict[str, Path]:
    """Valid everywhere, and distinct even where letter case is ignored."""
    folders: dict[str, Path] = {}
    taken = set(_WINDOWS_DEVICES)
    for name in names:
        stem = candidate = re.sub(r"[^\w-]+", "_", name).strip("_-")[:60] or "series"
        count = 1
        while candidate.casefold() in taken:
            count += 1
            candidate = f"{stem}-{count}"
        taken.add(candidate.casefold())
        folders[name] = out / candidate
    return folders


def _check_writable(folder: Path) -> None:
    """This leaves nothing behind, so a command that is refused later makes no folder."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise ValueError(f"{nearest} is a file, and --out must be a folder. Choose another.")
    try:
        try_writing(nearest)
    except OSError as error:
        raise ValueError(
            f"The folder {nearest} cannot be written to ({error.strerror}). Choose another --out."
        ) from None

"""Files that are written whole or not at all: first under a temporary name, and then renamed.

The command line imports this module at its start, so only the standard library is used here.
"""

import contextlib
import errno
import glob
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a file to write, which takes the place of `path` once it is whole and on the disk."""
    partial = _partial(path)
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        cure = "Free some space, or choose" if error.errno in _NO_ROOM else "Choose"
        message = f"{path} could not be written ({error.strerror or error}). {cure} another place."
        raise (OSError(error.errno, message) if error.errno else OSError(message)) from error
    finally:
        with contextlib.suppress(OSError):  # It must not hide the first error.
            partial.unlink()


def reason_of(error: Exception) -> str:
    """Say why a write failed, without the error's number."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else error.strerror
    return f"{type(error).__name__}: {error}"


def remove_partial_files(path: Path) -> None:
    """Remove what a process left beside `path` when it was killed while saving."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        partial.unlink(missing_ok=True)


def writable(path: str | os.PathLike) -> Path:
    """Make a file's folder, check that it may be written to, and return the absolute path.

    A full disk is no error yet, since room may be made before the file is written.
    """
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"{path} is not a file. Give a file name, such as fit.nc.")
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        try_writing(target.parent)
    except OSError as error:
        if isinstance(error, PermissionError) or error.errno == errno.EROFS:
            message = f"The folder {target.parent} cannot be written to. Choose another."
            raise PermissionError(message) from None
    return target


def try_writing(folder: Path) -> None:
    """Raise an `OSError` if the folder takes no file.

    On Windows, `os.access` calls every folder writable, and `tempfile` believes it: when it is
    refused, it tries two billion other names.
    """
    probe = _partial(folder / "dspjax")
    probe.touch(exist_ok=False)
    probe.unlink(missing_ok=True)


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")

"""A file for HDF5 to write to. HDF5 crashes the process if a write fails, so it is never told."""

import contextlib
import io
import os
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer

_LONGEST_KEPT = 2**20  # Longer writes are arrays, which HDF5 does not read back.


@contextlib.contextmanager
def unfailing(path: Path) -> Iterator[io.RawIOBase]:
    """A new file, whose first error is raised only when the block has ended."""
    with path.open("xb+", buffering=0) as disk, _signals_held():
        file = _Unfailing(disk)
        try:
            yield file
        finally:
            if file.error:
                raise file.error


class _Unfailing(io.RawIOBase):
    """After an error, short writes go to memory, since HDF5 reads its own structures back."""

    def __init__(self, disk: io.FileIO) -> None:
        self.error: OSError | None = None
        self._disk, self._position, self._length = disk, 0, 0
        self._kept: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._length)[whence]
        return self._position

    def write(self, buffer: "ReadableBuffer") -> int:
        data = rest = memoryview(buffer).cast("B")
        with self._noting_errors():
            self._disk.seek(self._position)
            while rest and not self.error:
                rest = rest[self._disk.write(rest) :]
        if self.error and len(data) <= _LONGEST_KEPT:
            self._kept.append((self._position, bytes(data)))
        self._length = max(self._length, self.seek(len(data), os.SEEK_CUR))
        return len(data)

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        with self._noting_errors():
            self._disk.seek(start)
            view[:] = self._disk.read(len(view)).ljust(len(view), b"\0")
        end = self.seek(len(view), os.SEEK_CUR)
        for at, data in self._kept:
            if (first := max(at, start)) < (last := min(at + len(data), end)):
                view[first - start : last - start] = data[first - at : last - at]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self._length = self._position if size is None else size
        with self._noting_errors():
            self._disk.truncate(self._length)
        return self._length

    @contextlib.contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Its traceback would hold views of memory that HDF5 frees.
            self.error = self.error or OSError(*error.args)


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """A handler that raises, as that of Ctrl-C does, would make a write fail too."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = signal.valid_signals() if is_main else ()
    handlers = {number: old for number in numbers if callable(old := signal.getsignal(number))}
    held: dict[int, FrameType | None] = {}
    try:
        for number in handlers:
            signal.signal(number, held.__setitem__)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number, handler in handlers.items():
            if number in held:
                handler(number, held[number])

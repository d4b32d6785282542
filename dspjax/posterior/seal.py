"""The "seal": a checksum of a whole HDF5 file, in 16 bytes after its end that HDF5 does not read.

HDF5's own checksums leave out its heap of text, and damage there can make it loop for ever. The
seal is checked before HDF5 reads anything. HDF5 cuts it off when another program edits the file.
"""

import os
import zlib
from pathlib import Path
from typing import BinaryIO

_MARK = b"dspjax crc32"
_SEAL_BYTES = len(_MARK) + 4
_BLOCK_BYTES = 2**20


def seal(file: BinaryIO) -> None:
    """Append to a file the checksum of all that it holds."""
    file.write(_seal_of(file, file.seek(0, os.SEEK_END)))


def is_broken(path: Path) -> bool:
    """Say whether a file has a checksum that its contents do not match."""
    with path.open("rb") as file:
        length = file.seek(max(0, file.seek(0, os.SEEK_END) - _SEAL_BYTES))
        found = file.read()
        # Either sign of a seal will do, since damage may hit the mark or HDF5's stated length.
        is_sealed = found.startswith(_MARK) or _stated_length(file) == length
        return is_sealed and found != _seal_of(file, length)


def _stated_length(file: BinaryIO) -> int:
    """Read the end-of-file address in HDF5's superblock, whose version decides where it lies."""
    file.seek(8)
    file.seek({b"\0": 40, b"\1": 44}.get(file.read(1), 28))
    return int.from_bytes(file.read(8), "little")


def _seal_of(file: BinaryIO, length: int) -> bytes:
    """Return the seal for the first `length` bytes, and leave the file's position after them."""
    checksum = 0
    file.seek(0)
    for start in range(0, length, _BLOCK_BYTES):
        checksum = zlib.crc32(file.read(min(_BLOCK_BYTES, length - start)), checksum)
    return _MARK + checksum.to_bytes(4, "little")

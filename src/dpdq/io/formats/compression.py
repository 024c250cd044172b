"""Compressed files, unpacked as they are read, and within the size limits."""

import sys
import zlib
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import IO

from dpdq.errors import InputError
from dpdq.io import limits

SUFFIX = r"(?:\.(?:gz|bz2|xz|zstd?))?"
ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
# For each format's first bytes, the module that reads it and its error for damaged data.
_CODECS = {
    (b"\x1f\x8b",): ("gzip", "BadGzipFile"),
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): ("bz2", ""),
    (b"\xfd7zXZ",): ("lzma", "LZMAError"),
    (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"): (ZSTD, "ZstdError"),
}
_READ_AHEAD = 200_000  # bytes that may have been read and not yet unpacked


def is_compressed(start: bytes) -> bool:
    return any(map(start.startswith, _CODECS))


def unpacked(file: IO[bytes], name: Path, step: int) -> Iterator[bytes]:
    """The contents of an open file, `step` bytes at a time. It need not be compressed."""
    start = file.read(8)
    file.seek(0)
    codec = next((codec for marks, codec in _CODECS.items() if start.startswith(marks)), None)
    if codec is None:
        yield from iter(lambda: file.read(step), b"")
        return
    module, total = import_module(codec[0]), 0
    try:
        with module.open(file) as stream:
            while data := stream.read(step):
                total += len(data)
                limits.check_expansion(name, file.tell(), total)
                yield data
    except (EOFError, zlib.error, getattr(module, codec[1], OSError)):
        raise InputError(
            f"{name} is cut short or damaged near byte {file.tell():,} of its compressed data. "
            "Copy or save it again."
        ) from None


def first_bytes(path: Path, name: Path) -> bytes:
    """The start of the contents. A file that unpacks without end is refused before it is parsed."""
    with path.open("rb") as file:
        chunks = unpacked(file, name, 65_536)
        start = next(chunks, b"")
        total = len(start)
        while total > 100 * (file.tell() - _READ_AHEAD) and (data := next(chunks, b"")):
            total += len(data)  # After an ordinary start, the rest is checked as it is read.
    return start

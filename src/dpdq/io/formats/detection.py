"""Which reader opens a path. A file's first bytes decide, since names often mislead."""

import gzip
import re
import shutil
import weakref
import zlib
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp

from dpdq.errors import InputError, listing
from dpdq.io.formats.binary import ArrayFile, ParquetFile
from dpdq.io.formats.decoding import GZIP_MARK, check_packing
from dpdq.io.formats.delimited import DelimitedFile
from dpdq.io.formats.records import RecordsFile
from dpdq.io.formats.source import Source
from dpdq.io.formats.workbooks import Workbook
from dpdq.io.options import ReadOptions

_TABLE_NAME = re.compile(r"(?i)\.(parquet|pq|xlsx|npy|(csv|tsv|jsonl|ndjson)(\.gz)?)$")
_BY_MARK: dict[bytes, type[Source]] = {
    b"PAR1\x15": ParquetFile,
    b"\x93NUMPY": ArrayFile,
    b"PK\x03\x04": Workbook,
}
_BY_SUFFIX: dict[str, type[Source]] = {".parquet": ParquetFile, ".pq": ParquetFile}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as plain xlsx",
    b"BZh91AY": "compressed with bzip2. Unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or use gzip",
    b"ARROW1": "an Arrow file. Save it as Parquet",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the table with `git lfs pull`",
    b"<!DOCTYPE": "a web page. Download the table itself",
}


def open_sources(path: Path, options: ReadOptions) -> list[Source]:
    """The file at `path`, or the table files in that folder and below it."""
    if not path.exists():
        raise InputError(f"There is no file or folder {path}.")
    if not path.is_dir():
        return [_open(path, options) if path.is_file() else _spooled(path, options)]
    files = sorted((file for file in path.rglob("*") if _is_shown(file, path)), key=_natural)
    tables = [file for file in files if _TABLE_NAME.search(file.name)] or files
    if not tables:
        raise InputError(f"The folder {path} holds no files.")
    # Jobs that write a file for each partition leave empty ones.
    sources = [_open(file, options) for file in [t for t in tables if t.stat().st_size] or tables]
    if others := sorted(file.name for file in set(files) - set(tables)):
        sources[0].notes.append(
            f"{path}: files that are not tables are skipped: {listing(others)}."
        )
    return sources


def _is_shown(file: Path, folder: Path) -> bool:
    hidden = any(part.startswith((".", "_", "~$")) for part in file.relative_to(folder).parts)
    return file.is_file() and not hidden


def _natural(file: Path) -> list[str]:
    """A key that puts part.2 before part.10."""
    return [re.sub(r"\d+", lambda run: run[0].zfill(20), part) for part in file.parts]


def _open(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        start = file.read(200)
    if not start:
        raise InputError(f"{path} is empty.")
    for mark, what in _UNREAD.items():
        if start.startswith(mark):
            raise InputError(f"{path} is {what}.")
    for mark, reader in _BY_MARK.items():
        if start.startswith(mark):
            return reader(path, options)
    if start.startswith(GZIP_MARK):
        with suppress(OSError, EOFError, zlib.error), gzip.open(path) as unpacked:
            start = unpacked.read(200)
    is_json = re.search(r"(?i)\.(jsonl?|ndjson)(\.gz)?$", path.name) or re.match(
        rb'[\s\xef\xbb\xbf\xff\xfe]*\[?\s*\{\s*"', start.replace(b"\0", b"")
    )
    reader = _BY_SUFFIX.get(path.suffix.lower(), RecordsFile if is_json else DelimitedFile)
    source = reader(path, options)
    check_packing(source)
    return source


def _spooled(pipe: Path, options: ReadOptions) -> Source:
    """A pipe can be read only once, so it is copied to a file that lasts as long as its reader."""
    copy = Path(mkdtemp(prefix="dpdq-")) / pipe.name
    try:
        with pipe.open("rb") as stream, copy.open("wb") as file:
            shutil.copyfileobj(stream, file)
        source = _open(copy, options)
    except BaseException:
        shutil.rmtree(copy.parent)
        raise
    weakref.finalize(source, shutil.rmtree, copy.parent)
    return source

"""Writing a file so that a failure, or a full disk, loses nothing."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from secrets import token_hex
from typing import BinaryIO

from dpdq.errors import InputError

AnyPath = str | PathLike[str]


def check_output(path: AnyPath, inputs: Iterable[AnyPath] = ()) -> None:
    """Refuse, before any long work, an output that cannot be written or that is an input."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file to write.")
    if not target.resolve().parent.is_dir():
        raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    for source in map(Path, inputs):
        if source.is_dir() and target.resolve().is_relative_to(source.resolve()):
            raise InputError(f"{target} is inside the input {source}. Write it somewhere else.")
        if target.exists() and source.exists() and target.samefile(source):
            raise InputError(f"{target} is an input. Give the output another name.")


@contextmanager
def atomic_write(path: AnyPath, inputs: Iterable[AnyPath] = ()) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only once it is whole and on the disk."""
    check_output(path, inputs)
    if Path(path).exists() and not Path(path).is_file():
        # A pipe or a device, such as /dev/stdout, holds nothing to lose and must not be replaced.
        with Path(path).open("wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:100]}.{token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)

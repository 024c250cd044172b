"""Writing a file so that a failure, or a full disk, loses nothing."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from secrets import token_hex
from typing import BinaryIO

from dpdq.errors import InputError
from dpdq.io.paths import expanded

AnyPath = str | PathLike[str]
STDOUT = 1


def descriptor(path: AnyPath) -> int | None:
    """The open file of this process that a name like `-`, /dev/stdout or /dev/fd/3 stands for."""
    if os.fspath(path) == "-":
        return STDOUT
    link = Path(path)
    for _ in range(8):
        place = f"{link.parent.resolve()}/{link.name}"
        if found := re.fullmatch(rf"/(?:dev|proc/{os.getpid()})/fd/(\d+)", place):
            return int(found[1])
        if not link.is_symlink():
            break
        link = link.parent / link.readlink()
    return None


def check_output(path: AnyPath, inputs: Iterable[AnyPath] = ()) -> None:
    """Refuse, before any long work, an output that cannot be written or that is an input."""
    target = Path(path)
    if os.fspath(path) == "-":
        return
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file to write.")
    if not target.resolve().parent.is_dir():
        raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    for source in (found for given in inputs for found in expanded(Path(given))):
        if source.is_dir() and target.resolve().is_relative_to(source.resolve()):
            raise InputError(f"{target} is inside the input {source}. Write it somewhere else.")
        if target.is_file() and target.samefile(source):
            raise InputError(f"{target} is an input. Give the output another name.")


@contextmanager
def atomic_write(path: AnyPath, inputs: Iterable[AnyPath] = ()) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only once it is whole and on the disk."""
    check_output(path, inputs)
    number = descriptor(path)
    if number is not None or (Path(path).exists() and not Path(path).is_file()):
        # A pipe or a device must not be replaced, and opening /dev/stdout anew would empty a log.
        with Path(path).open("wb") if number is None else os.fdopen(os.dup(number), "wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:100]}.{token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            if target.exists():
                _copy_access(target.stat(), draft)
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


def _copy_access(old: os.stat_result, draft: Path) -> None:
    """Keep the group, the owner and the permissions, as far as this user may set them."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(draft, owner, group)
    with suppress(PermissionError):  # Some shared drives have no permissions.
        draft.chmod(old.st_mode & 0o7777)

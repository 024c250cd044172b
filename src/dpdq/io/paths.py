"""The files that a path names: a file, a folder or a pattern such as `sales-*.csv`."""

import glob
import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path, PurePath

_WILDCARD = re.compile(r"[*?[]")


def expanded(path: Path) -> list[Path]:
    """The path if it exists, and otherwise whatever it matches as a pattern."""
    if path.exists():
        return [path]
    matches = glob.iglob(str(path.expanduser()), recursive=True)  # noqa: PTH207
    return list(map(Path, matches))


def files_of(path: Path) -> dict[Path, PurePath]:
    """Each file in a folder or a pattern's matches, and its name below their common folder."""
    root = path
    if not path.is_dir():
        root = Path(*takewhile(lambda part: not _WILDCARD.search(part), path.expanduser().parts))
    files = (file for match in expanded(path) for file in _below(match, frozenset()))
    return {file: file.relative_to(root) for file in sorted(files, key=natural_order)}


def is_hidden(name: PurePath) -> bool:
    """Whether this is what a system or a job leaves beside the data, such as `_SUCCESS`."""
    return any(part.startswith((".", "_", "~$")) for part in name.parts)


def natural_order(name: PurePath) -> list[str]:
    """A key that puts part.2 before part.10."""
    return [re.sub(r"\d+", lambda run: run[0].zfill(20), part) for part in name.parts]


def _below(path: Path, above: frozenset[Path]) -> Iterator[Path]:
    """Links to folders are followed, unless they lead back to a folder `above`."""
    if path.is_dir() and path.resolve() not in above:
        for child in path.iterdir():
            if not is_hidden(PurePath(child.name)):
                yield from _below(child, above | {path.resolve()})
    elif path.is_file() or not path.exists():  # A broken link is refused when it is opened.
        yield path

"""The one rule by which column names match, in Python and in files.

An exact spelling wins. Otherwise case, spaces and underscores do not count, unless that would
leave a choice between two columns.
"""

from collections import Counter
from collections.abc import Collection, Iterable

from dpdq.errors import unknown_name


def normalised(name: str) -> str:
    return "".join(name.casefold().replace("_", "").split())


def matched(names: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """Each name's spelling among the known ones, or the name itself if it has none."""
    names = list(names)
    own, theirs = _unambiguous({*names} - {*known}), _unambiguous({*known} - {*names})
    spelling = {own[key]: theirs[key] for key in own.keys() & theirs.keys()}
    return {name: spelling.get(name, name) for name in names}


def meant(asked: Iterable[str], known: Collection[str]) -> list[str]:
    """The known columns that a user means by these names. Other names are passed over."""
    return [found for name in asked if (found := matched([name], known)[name]) in known]


def spelt(name: str, known: Collection[str]) -> str:
    """The known column that a user means by this name."""
    found = matched([name], known)[name]
    if found not in known:
        raise unknown_name("column", name, known)
    return found


def _unambiguous(names: Collection[str]) -> dict[str, str]:
    counts = Counter(map(normalised, names))
    return {normalised(name): name for name in names if counts[normalised(name)] == 1}

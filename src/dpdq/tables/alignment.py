"""Settle which columns of two tables can be compared, and why the others cannot."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw

from dpdq.errors import InputError, listing, unknown_name
from dpdq.tables.samples import Sample, as_pair, as_sample, with_same_columns
from dpdq.tables.screening import LeftOut, screen


@dataclass(frozen=True)
class Aligned:
    """The current sample p and the reference q, with every column that they share.

    `kept` names those worth modelling, and `separating` those, kept or not, that never overlap.
    """

    p: Sample
    q: Sample
    kept: tuple[str, ...]
    separating: tuple[str, ...]
    left_out: tuple[LeftOut, ...]
    notes: tuple[str, ...]


def align(current: Any, reference: Any, ignore: str | Iterable[object]) -> Aligned:
    asked = [str(name) for name in ([ignore] if isinstance(ignore, str) else ignore)]
    p, q = _read(current, "current", asked), _read(reference, "reference", asked)
    if not (p.named and q.named):
        p, q = with_same_columns(p, q)
    ignored = _spelt(asked, [*_header(reference), *_header(current), *q.names, *p.names])
    p, notes = _respelt(p, q)
    shared, left_out = _shared(p, q, ignored)
    p, q = as_pair(p.select(shared), q.select(shared))
    p.refuse_infinities()
    q.refuse_infinities()
    found = screen(p, q)
    dropped = {column.name for column in found.left_out}
    kept = tuple(name for name in shared if name not in dropped)
    if not kept:
        reasons = "; ".join(f"{c.name!r}: {c.reason}" for c in found.left_out[:8])
        raise InputError(f"No column is left to compare ({reasons}). Add columns that vary.")
    return Aligned(p, q, kept, found.separating, (*left_out, *found.left_out), notes)


def _folded(name: object) -> str:
    return str(name).strip().casefold()


def _header(data: Any) -> list[Any]:
    if isinstance(data, Mapping):
        return list(data)
    return list(getattr(data, "column_names", getattr(data, "columns", ())))


def _spelt(asked: Sequence[str], names: Iterable[object]) -> list[str]:
    """The columns that a user meant. An exact spelling means that column alone."""
    known = list(dict.fromkeys(map(str, names)))
    for name in asked:
        if not _meant([name], known):
            raise unknown_name("column", name, known)
    return _meant(asked, known)


def _meant(asked: Sequence[str], names: Collection[Any]) -> list[Any]:
    loose = {_folded(name) for name in set(asked) - set(map(str, names))}
    return [name for name in names if str(name) in asked or _folded(name) in loose]


def _read(data: Any, role: str, asked: Sequence[str]) -> Sample:
    """Ignored columns are not read, so they may hold anything."""
    header = _header(data)
    unwanted = _meant(asked, header)
    if unwanted and len(unwanted) < len(header) == len(set(header)):
        if isinstance(data, Mapping):
            data = {name: cells for name, cells in data.items() if name not in unwanted}
        elif isinstance(table := nw.from_native(data, pass_through=True), nw.DataFrame):
            data = table.drop(unwanted).to_native()
    return as_sample(data, role)


def _respelt(p: Sample, q: Sample) -> tuple[Sample, tuple[str, ...]]:
    """p with q's spelling of each name that differs only in case or surrounding spaces."""
    own, theirs = _unambiguous({*p.names} - {*q.names}), _unambiguous({*q.names} - {*p.names})
    spelling = {own[key]: theirs[key] for key in sorted(own.keys() & theirs.keys())}
    if not spelling:
        return p, ()
    note = (
        "Names that differ only in case or spaces were matched: "
        f"{listing(spelling)} in the current sample with {listing(spelling.values())}."
    )
    return p.renamed(tuple(spelling.get(name, name) for name in p.names)), (note,)


def _unambiguous(names: Collection[str]) -> dict[str, str]:
    counts = Counter(map(_folded, names))
    return {_folded(name): name for name in names if counts[_folded(name)] == 1}


def _shared(p: Sample, q: Sample, ignored: Sequence[str]) -> tuple[list[str], list[LeftOut]]:
    reasons = dict.fromkeys(ignored, "you asked to ignore it")
    twins = set(map(_folded, ignored))
    for one, other in ((q, p), (p, q)):
        names = set(other.names)
        alone = (name for name in one.names if name not in names and _folded(name) not in twins)
        reasons |= dict.fromkeys(alone, f"only the {one.role} sample has it")
    in_p = set(p.names)
    shared = [name for name in q.names if name in in_p and name not in reasons]
    if not shared:
        raise InputError(
            f"No column is left to compare: the reference has {listing(q.names)}, and the current "
            f"sample has {listing(p.names)}. Give them a column in common, and do not ignore it."
        )
    return shared, list(map(LeftOut, reasons, reasons.values()))

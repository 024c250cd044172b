"""Find the columns that should not be modelled. They are judged by their values, not names."""

from dataclasses import dataclass
from hashlib import blake2b

import numpy as np
from scipy.special import betaln

from dpdq.numerics.arrays import Floats, Ints
from dpdq.tables.columns import Column
from dpdq.tables.samples import Sample

_COUNTER = "it looks like an identifier or a row counter"
_TEXT = "it looks like an identifier or free text"
_LATER = "its dates do not overlap, so it separates the samples by itself"


@dataclass(frozen=True)
class LeftOut:
    name: str
    reason: str


@dataclass(frozen=True)
class Screening:
    """`separating` names every column, kept or not, whose values tell the samples apart."""

    left_out: tuple[LeftOut, ...]
    separating: tuple[str, ...]


def screen(p: Sample, q: Sample) -> Screening:
    """The samples come from `as_pair`."""
    reasons: dict[str, str] = {}
    separating = []
    first_with: dict[bytes, str] = {}
    for j, name in enumerate(p.names):
        a, b = p.column(j), q.column(j)
        twin = first_with.setdefault(_fingerprint(a, b), name)
        if reason := _fault(a, b) or (twin != name and f"it repeats column {twin!r}"):
            reasons[name] = reason
        elif separates(a, b):
            separating.append(name)
            reasons |= {name: _LATER} if a.kind == "date" else {}
    if len(reasons) == len(p.names):  # whole numbers or dates with nothing beside them are the data
        reasons = {name: why for name, why in reasons.items() if why not in (_COUNTER, _LATER)}
    return Screening(tuple(map(LeftOut, reasons, reasons.values())), tuple(separating))


def _fingerprint(a: Column, b: Column) -> bytes:
    digest = blake2b(repr((a.levels, len(a.values))).encode())
    for column in (a, b):
        digest.update(np.ascontiguousarray(column.values).data)
    return digest.digest()


def _fault(a: Column, b: Column) -> str | None:
    x, y = a.present, b.present
    if not len(x) + len(y):
        return "every cell is missing"
    complete = len(x) == len(a.values) and len(y) == len(b.values)
    if complete and x.min() == x.max() == y.min() == y.max():
        return "it is constant"
    if a.kind == "category":
        unique = len(x) + len(y) >= 16 and _rarely_repeats(x) and _rarely_repeats(y)
        return _TEXT if unique else None
    if a.kind == "number" and all(np.array_equal(z, np.round(z)) for z in (x, y)):
        return _COUNTER if _numbers_rows(x, y) else None
    return None


def _rarely_repeats(codes: Ints) -> bool:
    return bool(np.count_nonzero(np.bincount(codes)) >= 0.9 * len(codes))


def _numbers_rows(x: Floats, y: Floats) -> bool:
    """Whether whole numbers count the rows, or avoid ties as no measurement would.

    In a measurement, ties are about half as common as neighbours one apart.
    """
    gaps = np.concatenate([np.diff(np.sort(x)), np.diff(np.sort(y))])
    if len(gaps) >= 12 and gaps[0] > 0 and np.all(gaps == gaps[0]):
        return True
    neighbours = np.count_nonzero(gaps == 1)
    return bool(neighbours >= 24 and np.count_nonzero(gaps == 0) <= neighbours / 50)


def separates(a: Column, b: Column) -> bool:
    """Whether the two share no value or range, in rows too many for that to be chance."""
    x, y = a.present, b.present
    both_miss = len(x) < len(a.values) and len(y) < len(b.values)
    n_a, n_b = (len(x), len(y)) if both_miss else (len(a.values), len(b.values))
    if np.log(2 * (n_a + n_b + 1)) + betaln(n_a + 1, n_b + 1) > np.log(1e-4):
        return False
    if not (len(x) and len(y)):
        return True
    if a.kind == "category":
        return not np.isin(x, y).any()
    return bool(x.max() < y.min() or y.max() < x.min())

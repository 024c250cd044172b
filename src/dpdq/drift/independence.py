"""Signs that the rows of a sample are not independent, as every p-value here assumes."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from dpdq.numerics.arrays import Floats
from dpdq.tables.columns import Column
from dpdq.tables.samples import Sample

_STRETCH = 5000  # consecutive rows that are looked at for dependence
_LAG = 8
_FALSE_ALARMS = 1e-3


@dataclass(frozen=True)
class Dependence:
    """`serial` names columns in which neighbouring rows are alike, the clearest first.

    `repeated` is the share of rows that copy another, if chance cannot account for them.
    """

    role: str
    serial: tuple[str, ...]
    repeated: float


def dependence(sample: Sample, rng: np.random.Generator) -> Dependence:
    return Dependence(sample.role, _serial(sample.take(slice(_STRETCH))), _repeated(sample, rng))


def _serial(sample: Sample) -> tuple[str, ...]:
    """Sorting by a column also makes neighbours alike, in every column related to it.

    It makes them no more alike than rows a few places apart, though, and a series or a cluster
    does. So a sorted table is held to that test, and any other to the plain one as well.
    """
    columns = [c for c in sample.columns if len(c.present) >= 50]
    loose = [c for c in columns if not _is_sorted(c)]
    # A table in order of date is a series, and a trend along it is dependence too.
    is_sorted = any(c.kind != "date" and np.ptp(c.present) and _is_sorted(c) for c in columns)
    threshold = -special.ndtri(_FALSE_ALARMS / max(2 * len(loose), 1))
    likeness = {c.name: _likeness(c, threshold, is_sorted) for c in loose}
    return tuple(sorted(filter(likeness.__getitem__, likeness), key=lambda name: -likeness[name]))


def _is_sorted(column: Column) -> bool:
    """Whether the column is in order or in groups, throughout or within those of another."""
    values = column.present
    steps = np.diff(values)
    rises = steps[steps != 0] > 0
    if len(rises) < 2 * len(np.unique(values)) and column.kind == "category":
        return len(rises) < len(values) / 4
    if np.count_nonzero(np.diff(rises)) <= 10:
        return True
    return bool(abs(rises.mean() - 0.5) > 0.35)


def _likeness(column: Column, threshold: float, is_sorted: bool) -> float:
    """By what share neighbours are closer than rows further apart, or 0 if that may be chance."""
    values = column.present if column.kind == "category" else stats.rankdata(column.present)

    def distances(others: Floats) -> Floats:
        gaps = values[: len(others)] - others
        return (gaps != 0).astype(float) if column.kind == "category" else np.abs(gaps)

    near = distances(values[1:])
    lags = [_LAG] if is_sorted else [_LAG, len(values) // 2]
    return max(
        _shortfall(near, distances(np.roll(values, -k)[: len(near)]), threshold) for k in lags
    )


def _shortfall(near: Floats, far: Floats, threshold: float) -> float:
    # The jump from one sorted group to the next is in many far pairs, and must not weigh much.
    near, far = np.minimum([near, far], max(np.quantile(near, 0.75), 1))
    gap = far.mean() - near.mean()
    error = np.sqrt((near.var() + far.var()) / len(near))
    return float(gap / far.mean()) if gap > max(threshold * error, 0.1 * far.mean()) else 0.0


def _repeated(sample: Sample, rng: np.random.Generator) -> float:
    """Rows of a few coarse columns coincide by chance, and still do with each column shuffled."""
    sample = sample.take(slice(10 * _STRETCH))
    digests = np.zeros((2, len(sample)), dtype=np.uint64)
    for j in range(len(sample.names)):
        codes = np.unique(sample.column(j).values, return_inverse=True)[1]
        marks = rng.integers(2**64, size=codes.max() + 1, dtype=np.uint64)[codes]
        digests ^= np.array([marks, rng.permutation(marks)])
    copies, by_chance = (len(sample) - len(np.unique(digest)) for digest in digests)
    suspect = copies >= max(0.05 * len(sample), 100 * by_chance, 20)
    return copies / len(sample) if suspect else 0.0

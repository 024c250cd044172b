"""The figures that monitoring rules are usually written in: PSI, Wasserstein distance and KS."""

from dataclasses import dataclass

import numpy as np

from dpdq.numerics.arrays import Floats
from dpdq.tables.columns import Column

_PSI_BINS = 10


@dataclass(frozen=True)
class Distances:
    """The last two are None for a category, and where a sample has no values."""

    psi: float
    wasserstein: float | None = None
    ks: float | None = None


@dataclass(frozen=True)
class _Distribution:
    """A column's values in rising order. `below[k]` is the weight of the first k of them."""

    values: Floats
    below: Floats
    missing: float
    rows: int

    @classmethod
    def of(cls, column: Column, weights: Floats | None) -> "_Distribution":
        if weights is None:
            values, rows = np.sort(column.present), len(column.values)
            return cls(values, np.arange(len(values) + 1.0), rows - len(values), rows)
        kept = np.flatnonzero(~column.missing & (weights > 0))
        kept = kept[np.argsort(column.values[kept])]
        below, missing = np.append(0, np.cumsum(weights[kept])), weights[column.missing].sum()
        return cls(column.values[kept], below, float(missing), int(np.count_nonzero(weights)))

    @property
    def distinct(self) -> Floats:
        return self.values[np.diff(self.values, prepend=-np.inf) > 0]

    def up_to(self, points: Floats) -> Floats:
        return self.below[np.searchsorted(self.values, points, side="right")]

    def shares(self, edges: Floats) -> Floats:
        """Of the bins that end at each edge, of the one beyond, and of the missing cells."""
        weights = np.append(
            np.diff(self.up_to(edges), prepend=0, append=self.below[-1]), self.missing
        )
        return weights / weights.sum()


def distances(
    a: Column, b: Column, a_weights: Floats | None, b_weights: Floats | None
) -> Distances:
    """Between a column of p and the same column of q, the reference."""
    p, q = _Distribution.of(a, a_weights), _Distribution.of(b, b_weights)
    points = np.union1d(p.distinct, q.distinct)
    by_value = a.kind == "category" or len(points) <= _PSI_BINS
    psi = _stability_index(p, q, points if by_value else _deciles(q))
    if a.kind == "category" or not (len(p.values) and len(q.values)):
        return Distances(psi)
    gaps = np.abs(p.up_to(points) / p.below[-1] - q.up_to(points) / q.below[-1])
    return Distances(psi, float(gaps[:-1] @ np.diff(points)), float(gaps.max()))


def _deciles(q: _Distribution) -> Floats:
    """A value that fills a whole decile gets a bin of its own."""
    if not len(q.values):
        return q.values
    levels = np.arange(_PSI_BINS + 1) / _PSI_BINS * q.below[-1] * (1 - 1e-12)
    quantiles = q.values[np.searchsorted(q.below[1:], levels)]
    repeated = quantiles[1:][np.diff(quantiles) == 0]
    return np.union1d(quantiles[1:-1], np.nextafter(repeated, -np.inf))


def _stability_index(p: _Distribution, q: _Distribution, edges: Floats) -> float:
    """Σ (p − q) log(p/q). An empty bin counts as half a row, or as the other's share if less."""
    a, b = p.shares(edges), q.shares(edges)
    a, b = a[a + b > 0], b[a + b > 0]
    a, b = np.where(a, a, np.minimum(0.5 / p.rows, b)), np.where(b, b, np.minimum(0.5 / q.rows, a))
    return float((a - b) @ np.log(a / b))

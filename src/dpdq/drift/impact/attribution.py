"""Which columns account for the expected change in a metric.

The reference is raked to the current rows one column at a time, always on the column that is
farthest off. Each step is credited with the change that it makes in the expected metric. A column
that only moves with another is in line once that one is, and so gets no credit.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpdq.numerics.arrays import Floats, Ints
from dpdq.numerics.logistic import effective_size
from dpdq.tables.columns import Column
from dpdq.tables.pair import PreparedPair

_MOST_STEPS = 25
_LEAST_EXCESS = 4.0  # standard deviations of a χ² statistic, for a column to count as off


@dataclass(frozen=True)
class Contribution:
    """One column's part in the expected change of a metric.

    Attributes
    ----------
    name : str
        The column.
    change : float
        How far the shift in that column moves the metric, in the metric's units.
    """

    name: str
    change: float


def contributions(pair: PreparedPair, levels: Floats, last: Sequence[str]) -> list[Contribution]:
    """The largest first. `levels` is what each row of q is expected to add to the metric.

    The columns in `last` are raked only when no other is off.
    """
    p, q = pair.p, pair.q
    most = int(np.clip(np.sqrt(min(len(p), len(q))) / 2, 2, 32))
    kept = ((name, p.names.index(name)) for name in pair.kept)
    cells = {name: _cells(p.column(j), q.column(j), most) for name, j in kept}
    shares = p.row_weights / p.row_weights.sum()
    targets = {name: _shares(a, shares, most) for name, (a, _) in cells.items()}
    weights = q.row_weights / q.row_weights.sum()
    changes: defaultdict[str, float] = defaultdict(float)
    for _ in range(_MOST_STEPS):
        held = {name: _shares(b, weights, most) for name, (_, b) in cells.items()}
        noise = 1 / effective_size(shares) + 1 / effective_size(weights)
        excess = {name: _excess(targets[name], held[name], noise) for name in cells}
        off = [name for name in cells if excess[name] > _LEAST_EXCESS]
        if not off:
            break
        name = max(off, key=lambda name: (name not in last, excess[name]))
        raked = weights * (targets[name] / np.maximum(held[name], 1e-300))[cells[name][1]]
        raked /= raked.sum()
        changes[name] += float((raked - weights) @ levels)
        weights = raked
    ranked = sorted(changes.items(), key=lambda item: -abs(item[1]))
    return [Contribution(name, change) for name, change in ranked]


def _shares(cell: Ints, weights: Floats, most: int) -> Floats:
    return np.bincount(cell, weights, most + 2).astype(float)


def _cells(a: Column, b: Column, most: int) -> tuple[Ints, Ints]:
    """The quantile bin or common level of each row, with cells for the rest and for missing."""
    if a.kind == "category":
        counts = np.bincount(np.concatenate([a.present, b.present]), minlength=len(a.levels) + 1)
        rank = np.argsort(np.argsort(-counts, kind="stable")).clip(max=most)
        x, y = (np.where(c.missing, most + 1, rank[c.values]) for c in (a, b))
        return x, y
    # Each bin holds rows of q, so that raking can reach it.
    edges = np.unique(b.present)[:-1]
    if len(edges) > most:
        edges = np.unique(np.quantile(b.present, np.arange(1, most) / most, method="lower"))
    x, y = (np.where(c.missing, most + 1, np.searchsorted(edges, c.values)) for c in (a, b))
    return x, y


def _excess(target: Floats, held: Floats, noise: float) -> float:
    """How far the χ² statistic, over the cells that raking can reach, is above chance."""
    reached = held > 0
    if reached.sum() < 2 or not target[reached].any():
        return 0.0
    target, held = target[reached] / target[reached].sum(), held[reached]
    statistic, freedom = np.sum(2 * (target - held) ** 2 / (target + held)) / noise, len(held) - 1
    return float((statistic - freedom) / np.sqrt(2 * freedom))

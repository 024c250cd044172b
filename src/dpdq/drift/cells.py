"""One column of two samples, reduced to counts in a few cells."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpdq.numerics.arrays import Bools, Floats, Ints

_QUANTILES = 64


@dataclass(frozen=True)
class Cells:
    """Cell k holds the values from `low[k]` to `high[k]`: `p[k]` rows of p, and `q[k]` of q.

    For a category, both ends are the index of one level. Weighted rows give fractional counts.
    """

    low: Floats
    high: Floats
    p: NDArray[Any]
    q: NDArray[Any]

    def __len__(self) -> int:
        return len(self.p)

    @property
    def pooled(self) -> NDArray[Any]:
        return self.p + self.q

    @property
    def midranks(self) -> Floats:
        """The share of all values that lie below the middle of each cell."""
        return (np.cumsum(self.pooled) - self.pooled / 2) / (self.pooled.sum() or 1)

    def take(self, cells: Ints) -> "Cells":
        return Cells(self.low[cells], self.high[cells], self.p[cells], self.q[cells])

    def place(self, values: NDArray[Any], missing: Bools) -> Ints:
        """The cell of each of the values that were counted, or `len(self)` for a missing one."""
        return np.where(missing, len(self), np.searchsorted(self.low[1:], values, side="right"))

    def reweighted(self, cell: Ints, weights: Floats, n_p: int) -> "Cells":
        """The same cells, with the weight of the rows in each. The first `n_p` rows are p's."""
        sides = slice(n_p), slice(n_p, None)
        p, q = (np.bincount(cell[s], weights[s], len(self) + 1)[:-1] for s in sides)
        return replace(self, p=p, q=q)

    def merged(self, most: int) -> "Cells":
        """Neighbours joined into at most `most` cells, as equal in count as ties allow."""
        if len(self) <= most:
            return self
        starts = np.flatnonzero(np.diff(np.floor(self.midranks * most), prepend=-1))
        p, q = (np.add.reduceat(counts, starts) for counts in (self.p, self.q))
        return Cells(self.low[starts], np.maximum.reduceat(self.high, starts), p, q)


def level_cells(x: Ints, y: Ints, levels: int) -> Cells:
    """A cell for each level that occurs."""
    index = np.arange(levels, dtype=float)
    cells = Cells(index, index, np.bincount(x, minlength=levels), np.bincount(y, minlength=levels))
    return cells.take(np.flatnonzero(cells.pooled))


def number_cells(x: Floats, y: Floats) -> Cells:
    """Cells for two sorted samples: finer in the tails, and one for each value that is common.

    The cuts depend on the pooled values alone, as a permutation test requires.
    """
    pooled = np.sort(np.concatenate([x, y]))
    n = len(pooled)
    firsts = np.flatnonzero(np.append(n > 0, pooled[1:] != pooled[:-1]))
    if len(firsts) > _QUANTILES:
        tails = np.geomspace(1, n / _QUANTILES, int(2 * np.log2(n / _QUANTILES)) + 1).astype(int)
        ranks = np.concatenate([np.arange(_QUANTILES) * n // _QUANTILES, tails, n - tails])
        common = np.flatnonzero(np.diff(firsts, append=n) >= n / _QUANTILES)
        cuts = [np.searchsorted(firsts, ranks, side="right") - 1, common, common + 1]
        firsts = firsts[np.unique(np.minimum(np.concatenate(cuts), len(firsts) - 1))]
    counts = np.diff(firsts, append=n)
    in_x = np.diff(np.searchsorted(x, pooled[firsts]), append=len(x))
    return Cells(pooled[firsts], pooled[firsts + counts - 1], in_x, counts - in_x)


def even_cells(x: Floats, y: Floats, most: int) -> Cells:
    """A histogram of two sorted samples. The end cells also count the outlying hundredths."""
    ends = [z[[len(z) // 200, -1 - len(z) // 200]] for z in (x, y) if len(z)]
    low, high = np.min(ends), np.max(ends)
    distinct = np.unique(np.concatenate([z[:: 1 + len(z) // 2000] for z in (x, y)]))
    step = np.diff(distinct).min() if len(distinct) > 1 else 1.0
    # Cells that hold unequal numbers of a grid's values would draw a comb.
    width = step * np.ceil((high - low + step) / step / most)
    edges = low - step / 2 + width * np.arange(int((high - low + step / 2) / width) + 2)
    p, q = (np.diff(np.searchsorted(z, edges[1:-1]), prepend=0, append=len(z)) for z in (x, y))
    return Cells(edges[:-1], edges[1:], p, q)


def moved_share(gaps: Floats, variances: Floats) -> float:
    """Total variation ½ Σ |gap|, with the part that sampling noise explains taken from each gap."""
    return float(np.sqrt(np.maximum(gaps**2 - variances, 0)).sum() / 2)

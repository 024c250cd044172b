"""Means and covariances from one blocked, threaded pass. They merge by addition."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from operator import add

import numpy as np
from scipy import sparse

from dpdq.errors import InputError
from dpdq.numerics.arrays import Floats, Ints, Rows
from dpdq.numerics.rows import NonFiniteError, blocks, dense, pilot_centre, scaled, shifted
from dpdq.numerics.threads import in_shares

FOLDS = 5
_BLOCK_CELLS = 200_000


@dataclass(frozen=True)
class Moments:
    """The total weight of some rows, their mean, and their covariance (divided by that weight).

    Where the whole covariance is not needed, `covariance` holds only its diagonal.
    """

    weight: float
    mean: Floats
    covariance: Floats

    @property
    def variances(self) -> Floats:
        return self.covariance if self.covariance.ndim == 1 else self.covariance.diagonal()

    def __add__(self, other: "Moments") -> "Moments":
        if not (self.weight and other.weight):
            return self if self.weight else other
        weight = self.weight + other.weight
        share = other.weight / weight
        gap = other.mean - self.mean
        covariance = _square(np.sqrt(share * (1 - share)) * gap, self.covariance.ndim)
        covariance += (1 - share) * self.covariance
        covariance += share * other.covariance
        return Moments(weight, self.mean + share * gap, covariance)


@dataclass(frozen=True)
class FoldMoments:
    """All that is kept of the rows of one sample: their number, and the moments of each fold."""

    n_rows: int = 0
    folds: Sequence[Moments] = ()

    @classmethod
    def of(
        cls, rows: Rows, weights: Floats | None, fold: Ints, n_folds: int, diagonal: bool = False
    ) -> "FoldMoments":
        if not len(fold):
            return cls()
        return cls(len(fold), _by_fold(rows, weights, fold, n_folds, diagonal))

    def __add__(self, other: "FoldMoments") -> "FoldMoments":
        if not (self.n_rows and other.n_rows):
            return self if self.n_rows else other
        if len(self.folds) != len(other.folds):
            raise InputError("A fit with a fixed penalty cannot go on with 'auto'. Start anew.")
        folds = [a + b for a, b in zip(self.folds, other.folds, strict=True)]
        return FoldMoments(self.n_rows + other.n_rows, folds)


def merged(parts: Iterable[Moments]) -> Moments:
    return reduce(add, parts)


def moments(rows: Rows, weights: Floats | None = None, *, diagonal: bool = False) -> Moments:
    return _by_fold(rows, weights, np.empty(0, int), 1, diagonal)[0]


def _by_fold(
    rows: Rows, weights: Floats | None, fold: Ints, folds: int, diagonal: bool
) -> list[Moments]:
    n, m = rows.shape
    centre = pilot_centre(rows, weights)

    def total(share: Sequence[slice]) -> list[_Sums]:
        sums = [_Sums(m, diagonal) for _ in range(folds)]
        for block in share:
            order, runs = _fold_by_fold(block, fold, folds)
            x = shifted(_taken(rows, order), centre)
            w = None if weights is None else weights[order]
            for own, run in zip(sums, runs, strict=True):
                own.include(x[run], None if w is None else w[run])
        return sums

    shares = in_shares(total, blocks(n, _block_size(rows, folds, diagonal)))
    return [reduce(add, sums).moments(centre) for sums in zip(*shares, strict=True)]


def _block_size(rows: Rows, folds: int, diagonal: bool) -> int:
    """Rows enough to outweigh the handling of an m × m product, and few enough to stay in cache."""
    m = max(rows.shape[1], 1)
    if sparse.issparse(rows):
        return 100_000
    if diagonal:
        return 250_000 // m
    size = folds * max(_BLOCK_CELLS // m, min(5 * m, 5000))
    return size if isinstance(rows, np.ndarray) else max(size, 1_000_000 // m)


def _fold_by_fold(block: slice, fold: Ints, folds: int) -> tuple[slice | Ints, list[slice]]:
    """The rows of a block sorted by fold, and the run of them that each fold then has."""
    if folds == 1:
        return block, [slice(None)]
    edges = np.cumsum([0, *np.bincount(fold[block], minlength=folds)])
    order = block.start + np.argsort(fold[block], kind="stable")
    return order, [slice(start, stop) for start, stop in pairwise(edges)]


def _taken(x: Rows, part: slice | Ints) -> Rows:
    """x[part]. On rows that lie together in memory, `take` is the quicker way."""
    quick = isinstance(x, np.ndarray) and x.flags.c_contiguous and not isinstance(part, slice)
    return x.take(part, axis=0) if quick else x[part]


def _square(vector: Floats, ndim: int) -> Floats:
    return np.outer(vector, vector) if ndim == 2 else vector**2


class _Sums:
    """Σ w, Σ w x and Σ w x xᵀ of centred rows."""

    def __init__(self, m: int, diagonal: bool) -> None:
        self.weight = 0.0
        self.first = np.zeros(m)
        self.second = np.zeros(m if diagonal else (m, m))

    @np.errstate(invalid="ignore", over="ignore")  # `moments` below reports them
    def include(self, x: Rows, weights: Floats | None) -> None:
        root = np.ones(x.shape[0]) if weights is None else np.sqrt(weights)
        x = x if weights is None else scaled(x, root)
        self.weight += x.shape[0] if weights is None else weights.sum()
        if self.second.ndim == 2:
            self.second += dense(x.T @ x)
        else:
            self.second += (
                (x * x).sum(axis=0) if sparse.issparse(x) else np.einsum("ij,ij->j", x, x)
            )
        self.first += root @ x  # last, since the product above hides the wait for memory

    def __add__(self, other: "_Sums") -> "_Sums":
        self.weight += other.weight
        self.first += other.first
        self.second += other.second
        return self

    def moments(self, centre: Floats) -> Moments:
        if not np.isfinite(self.second).all():
            raise NonFiniteError
        mean = self.first / (self.weight or 1)
        self.second /= self.weight or 1
        self.second -= _square(mean, self.second.ndim)
        return Moments(self.weight, centre + mean, self.second)

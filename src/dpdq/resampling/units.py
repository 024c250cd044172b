"""Which rows are independent, and the folds, subsamples and variances that follow from that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dpdq.errors import InputError
from dpdq.numerics.arrays import Bools, Floats, Ints
from dpdq.numerics.rows import uniform_picks


@dataclass(frozen=True)
class Folds:
    """`fold` gives the fold in which each row is held out."""

    fold: Ints
    count: int

    def test(self, k: int) -> Ints:
        return np.flatnonzero(self.fold == k)

    def train(self, k: int) -> Ints:
        """The rows that may be learnt from while fold k is held out."""
        return np.flatnonzero(self.fold != k)


@dataclass(frozen=True)
class Units:
    """The independent unit of each row: the row itself, its group, or its block of time.

    For two samples, the rows are those of p and then those of q, and a unit may span both.
    """

    unit: Ints

    @classmethod
    def independent(cls, n_rows: int) -> "Units":
        return cls(np.arange(n_rows))

    @classmethod
    def of(cls, n_rows: int, group: Ints | None = None, time: Floats | None = None) -> "Units":
        if time is not None:
            raise InputError("time is not supported yet.")
        return cls.independent(n_rows) if group is None else cls(_renumbered(group))

    def __len__(self) -> int:
        return len(self.unit)

    @cached_property
    def count(self) -> int:
        return int(self.unit.max(initial=-1)) + 1

    @property
    def are_rows(self) -> bool:
        """Whether every row is a unit of its own."""
        return self.count == len(self)

    def take(self, rows: Ints) -> "Units":
        return self.independent(len(rows)) if self.are_rows else Units(_renumbered(self.unit[rows]))

    def folds(
        self,
        count: int,
        rng: np.random.Generator,
        in_p: Bools | None = None,
        weights: Floats | None = None,
    ) -> Folds:
        """Up to `count` folds of whole units, with each sample's weighted units spread evenly."""
        in_p = np.ones(len(self), bool) if in_p is None else in_p
        counted = np.ones(len(self), bool) if weights is None else weights > 0
        has_p, has_q = (self.totals(counted & side) > 0 for side in (in_p, ~in_p))
        count = min(count, *(int(has.sum()) for has in (has_p, has_q) if has.any()))
        order = rng.permutation(self.count)
        # Units of p alone come first, then those of both samples, then those of q alone.
        stratum = np.select([has_p & ~has_q, has_p, has_q], [0, 1, 2], 3)
        fold = np.empty(self.count, int)
        fold[order[np.argsort(stratum[order], kind="stable")]] = np.arange(self.count) % count
        return Folds(fold[self.unit], count)

    def subsample(self, rows: Ints, most: int, rng: np.random.Generator) -> Ints:
        """A random subset of at most so many of these rows, in their order."""
        return rows[uniform_picks(len(rows), most, rng)]

    def totals(self, values: Floats | Bools) -> Floats:
        """The sum over each unit of a vector, or of a matrix with one row for each row."""
        ones, places = np.ones(len(self)), (self.unit, np.arange(len(self)))
        return sparse.csr_array((ones, places), shape=(self.count, len(self))) @ values

    def variance(self, contributions: Floats) -> float:
        """The variance of a statistic whose error is the sum of the rows' centred contributions."""
        totals = contributions if self.are_rows else self.totals(contributions)
        return float(totals @ totals)


def _renumbered(unit: Ints) -> Ints:
    return np.unique(unit, return_inverse=True)[1]

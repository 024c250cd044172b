"""A sum of decision trees as plain arrays, scored without walking down any tree.

The method is QuickScorer (Lucchese and others, 2015). A tree has one bit for each of its leaves,
from left to right. Each split that sends a row to the right clears the bits of the leaves on its
left, and the lowest bit that survives is the row's leaf. What the splits on one column clear
depends on that column alone, so it is looked up in a table, for many trees at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpdq.numerics.arrays import Bools, Floats, Ints
from dpdq.numerics.rows import blocks

_TREES_A_TABLE = 64
_ROWS_A_BLOCK = 1000

Cells = NDArray[np.float32]


class Nodes(NamedTuple):
    """One tree as a library gives it. Children come after their parent, and a leaf's are −1."""

    left: ArrayLike
    right: ArrayLike
    column: ArrayLike
    threshold: ArrayLike  # values from this one up go to the right
    missing_left: ArrayLike
    value: ArrayLike


@dataclass(frozen=True)
class Forest:
    """`leaves` has a row for each tree. The other arrays have an entry for each split.

    A tree has at most 64 leaves.
    """

    trees: NDArray[np.int32]
    columns: NDArray[np.int32]
    thresholds: Cells
    missing_left: Bools
    left_leaves: NDArray[np.uint64]  # a bit for each leaf to the left of the split
    leaves: Cells

    @classmethod
    def of(cls, trees: Sequence[Nodes]) -> "Forest":
        sizes = np.array([np.size(tree.left) for tree in trees])
        left, right, column, threshold, missing_left, value = map(
            np.concatenate, zip(*trees, strict=True)
        )
        roots, tree = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(trees)), sizes)
        is_split = left >= 0
        left, right = left + roots[tree], right + roots[tree]
        first, count = _leaf_ranges(roots, left, right, is_split)
        leaves = np.zeros((len(trees), count.max()), np.float32)
        leaves[tree[~is_split], first[~is_split]] = value[~is_split]
        width, start = count[left[is_split]].astype(np.uint64), first[is_split].astype(np.uint64)
        return cls(
            tree[is_split].astype(np.int32),
            column[is_split].astype(np.int32),
            threshold[is_split].astype(np.float32),
            missing_left[is_split].astype(bool),
            ((np.uint64(1) << width) - np.uint64(1)) << start,
            leaves,
        )

    def __len__(self) -> int:
        return len(self.leaves)

    def first(self, count: int) -> "Forest":
        """The sum of the first trees only."""
        kept = slice(np.searchsorted(self.trees, count))
        splits = {f.name: getattr(self, f.name)[kept] for f in fields(self) if f.name != "leaves"}
        return Forest(**splits, leaves=self.leaves[:count])

    def __call__(self, cells: Cells) -> Floats:
        """The sum over the trees, for `cells` with one array row for each column."""
        total = np.zeros(cells.shape[1])
        for group in blocks(len(self), _TREES_A_TABLE) if len(self) else ():
            total += self._sum(group, cells)
        return total

    def _sum(self, group: slice, cells: Cells) -> Floats:
        leaves = self.leaves[group]
        bits: Any = np.uint32 if leaves.shape[1] <= 32 else np.uint64
        lookups = []
        for splits in self._splits_by_column(group):
            thresholds, table = self._table(splits, group)
            values = cells[self.columns[splits[0]]]
            places = np.searchsorted(thresholds, values, "right") + np.isnan(values)
            lookups.append((table.astype(bits), places))
        total = np.empty(cells.shape[1])
        starts = np.arange(len(leaves), dtype=np.int32) * leaves.shape[1] - 1
        for block in blocks(len(total), _ROWS_A_BLOCK):
            alive = np.full((block.stop - block.start, len(leaves)), ~bits(0))
            for table, places in lookups:
                alive &= table.take(places[block], axis=0)
            lowest = np.bitwise_count(alive ^ (alive - bits(1)))
            total[block] = leaves.take(lowest + starts).sum(axis=1, dtype=float)
        return total

    def _splits_by_column(self, group: slice) -> list[Ints]:
        splits = np.flatnonzero((group.start <= self.trees) & (self.trees < group.stop))
        splits = splits[np.argsort(self.columns[splits], kind="stable")]
        ends = np.flatnonzero(np.diff(self.columns[splits])) + 1
        return np.split(splits, ends) if len(splits) else []

    def _table(self, splits: Ints, group: slice) -> tuple[Cells, NDArray[np.uint64]]:
        """The surviving bits of each tree after 0, 1, … thresholds, and last for a missing cell."""
        thresholds, passed = np.unique(self.thresholds[splits], return_inverse=True)
        trees, kept = self.trees[splits] - group.start, ~self.left_leaves[splits]
        table = np.full((len(thresholds) + 2, group.stop - group.start), ~np.uint64(0))
        np.bitwise_and.at(table, (passed + 1, trees), kept)
        np.bitwise_and.accumulate(table[:-1], out=table[:-1])
        to_right = ~self.missing_left[splits]
        np.bitwise_and.at(table[-1], trees[to_right], kept[to_right])
        return thresholds, table


def _leaf_ranges(roots: Ints, left: Ints, right: Ints, is_split: Bools) -> tuple[Ints, Ints]:
    """For each node, the place in its tree of the first leaf below it, and the number of them."""
    depths, nodes = [], roots
    while len(nodes := nodes[is_split[nodes]]):
        depths.append(nodes)
        nodes = np.concatenate([left[nodes], right[nodes]])
    first, count = np.zeros(len(left), int), np.ones(len(left), int)
    for nodes in reversed(depths):
        count[nodes] = count[left[nodes]] + count[right[nodes]]
    for nodes in depths:
        first[left[nodes]], first[right[nodes]] = first[nodes], first[nodes] + count[left[nodes]]
    return first, count

"""A sample held by Dask: work goes to its partitions, and only sums or a few rows come back.

Dask is imported only once a Dask collection has been passed.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np

from dpdq.errors import InputError
from dpdq.numerics.arrays import Ints
from dpdq.numerics.rows import stacked, uniform_picks
from dpdq.tables.samples import Sample, as_sample, checked_weights, is_dask

_FAN_IN = 8


def is_frame(collection: Any) -> bool:
    return hasattr(collection, "map_partitions")


def by_rows(array: Any, role: str) -> Any:
    """A Dask array as a matrix whose every block holds whole rows."""
    if not hasattr(array, "map_blocks") or array.ndim not in (1, 2):
        raise InputError(f"{role} must be a Dask dataframe, or a Dask array of 1 or 2 dimensions.")
    return array[:, None] if array.ndim == 1 else array.rechunk({1: -1})


@dataclass(frozen=True)
class Block:
    """One partition: an array or a table, and its weights."""

    data: Any
    weights: Any
    role: str

    @property
    def sample(self) -> Sample:
        return as_sample(self.data, self.role, self.weights)

    def take(self, rows: Ints) -> "Block":
        weights = None if self.weights is None else self.weights[rows]
        data = self.data.take(rows) if _is_table(self.data) else self.data[rows]
        return Block(data, weights, self.role)


@dataclass(frozen=True)
class Partitions:
    """`parts` are Dask tasks, or values if the sample is in memory and only the other is not."""

    role: str
    parts: Sequence[Any]
    known_lengths: Sequence[int] | None = None
    #: The number of columns, if it is known that they are a plain array of numbers.
    width: int | None = None

    @classmethod
    def of(cls, data: Any, role: str, weights: Any = None) -> Self:
        if not is_dask(data):
            weights = weights.compute() if is_dask(weights) else weights
            sample = as_sample(data, role, weights).without_weightless()
            block = Block(replace(sample, weights=None), sample.weights, role)
            return cls(
                role, [block], [len(sample)], len(sample.names) if sample.is_matrix else None
            )
        data = data if is_frame(data) else by_rows(data, role)
        rows = _pieces(data, role)
        shares = [None] * len(rows.parts) if weights is None else _aligned(weights, rows)
        parts = [
            _call(partial(_block, f"partition {k} of {role}"), part, share)
            for k, (part, share) in enumerate(zip(rows.parts, shares, strict=True))
        ]
        plain = not is_frame(data) and data.dtype.kind in "biuf"
        lengths = rows.known_lengths if weights is None else None
        return cls(role, parts, lengths, data.shape[1] if plain else None)

    def map(self, work: Callable[..., Any], *each: Sequence[Any]) -> "Partitions":
        """`work(*items, part)` for every part, with one item from each sequence. It is lazy."""
        rows = zip(self.parts, *each, strict=True)
        return Partitions(self.role, [_call(partial(work, *items), part) for part, *items in rows])

    def collect(self) -> list[Any]:
        return list(_dask().compute(*self.parts) if is_dask(self.parts[0]) else self.parts)

    def reduce(self, combine: Callable[[Any, Any], Any]) -> Any:
        """The parts, combined in a tree whose shape does not depend on the workers."""
        level = self.parts
        while len(level) > 1:
            groups = (level[k : k + _FAN_IN] for k in range(0, len(level), _FAN_IN))
            level = [_call(partial(_reduced, combine), *group) for group in groups]
        return Partitions(self.role, level).collect()[0]

    def kept(self) -> "Partitions":
        """Held by the workers of a cluster. The local scheduler would hold them in this process."""
        if not (is_dask(self.parts[0]) and _has_cluster()):
            return self
        return replace(self, parts=_dask().persist(*self.parts))

    @cached_property
    def _census(self) -> list[tuple[int, dict[int, int]]]:
        return self.map(_census).collect()

    @cached_property
    def lengths(self) -> Sequence[int]:
        return self.known_lengths or [length for length, _ in self._census]

    @property
    def firsts(self) -> list[int]:
        """The position in the whole sample of each partition's first row."""
        return [0, *accumulate(self.lengths)][:-1]

    def sample(self, most: int) -> Sample:
        """At most so many rows, drawn uniformly, and a row for each column with a missing cell."""
        total = sum(length for length, _ in self._census)  # which also refuses infinities
        picks = uniform_picks(total, most)
        if len(picks) < total:
            picks = np.union1d(picks, self._missing_rows()).astype(int)
        shares = np.split(picks, np.searchsorted(picks, self.firsts[1:]))
        local = [share - first for share, first in zip(shares, self.firsts, strict=True)]
        return _joined(self.map(_taken, local).collect(), self.role).sample

    def _missing_rows(self) -> list[int]:
        """An encoder that has seen these can encode every row."""
        rows: dict[int, int] = {}
        for first, (_, missing) in zip(self.firsts, self._census, strict=True):
            rows = {column: first + row for column, row in missing.items()} | rows
        return list(rows.values())


def _dask() -> Any:
    import dask

    return dask


def _has_cluster() -> bool:
    return hasattr(getattr(_dask().base.get_scheduler(), "__self__", None), "scheduler_info")


def _call(work: Callable[..., Any], *parts: Any) -> Any:
    return _dask().delayed(work, pure=False)(*parts) if is_dask(parts[0]) else work(*parts)


def _reduced(combine: Callable[[Any, Any], Any], *parts: Any) -> Any:
    return reduce(combine, parts)


def _is_table(data: Any) -> bool:
    return isinstance(data, Sample) or hasattr(data, "iloc")


def _pieces(collection: Any, role: str) -> Partitions:
    if is_frame(collection):
        return Partitions(role, collection.to_delayed())
    lengths = None if np.isnan(collection.shape[0]) else collection.chunks[0]
    return Partitions(role, list(collection.to_delayed().ravel()), lengths)


def _edges(pieces: Partitions) -> list[int]:
    return [0, *accumulate(pieces.known_lengths or pieces.map(_length).collect())]


def _length(piece: Any) -> int:
    return piece.shape[0]


def _aligned(weights: Any, rows: Partitions) -> list[Any]:
    """The weights of each partition, matched by position however they themselves are divided."""
    edges = _edges(rows)
    if not is_dask(weights):
        return np.split(checked_weights(weights, edges[-1], rows.role), edges[1:-1])
    if getattr(weights, "ndim", None) != 1:
        raise InputError(f"The weights of {rows.role} must be numbers, one for each row.")
    pieces = _pieces(weights, rows.role)
    own = _edges(pieces)
    if own[-1] != edges[-1]:
        raise InputError(f"{rows.role} has {edges[-1]} rows, but it has {own[-1]} weights.")

    def between(start: int, stop: int) -> Any:
        first = min(bisect_right(own, start), len(own) - 1) - 1
        last = max(bisect_left(own, stop), first + 1)
        wanted = slice(start - own[first], stop - own[first])
        return _call(partial(_cut, wanted), *pieces.parts[first:last])

    return [between(start, stop) for start, stop in pairwise(edges)]


def _cut(wanted: slice, *pieces: Any) -> Any:
    return np.concatenate([np.asarray(piece) for piece in pieces])[wanted]


def _block(role: str, data: Any, weights: Any) -> Block:
    data = data.tocsr() if hasattr(data, "tocsr") else data
    if weights is None:
        return Block(data, None, role)
    weights = checked_weights(weights, data.shape[0], role)
    block = Block(data, weights, role)
    return block if weights.all() else block.take(np.flatnonzero(weights))


def _census(block: Block) -> tuple[int, dict[int, int]]:
    """The number of rows, and the first row that each column misses."""
    sample = block.sample
    sample.refuse_infinities()
    if sample.is_matrix and not np.isnan(sample.data.sum()):
        return len(sample), {}
    missing = (sample.column(j).missing for j in range(len(sample.names)))
    return len(sample), {j: int(np.argmax(mask)) for j, mask in enumerate(missing) if mask.any()}


def _taken(rows: Ints, block: Block) -> Block:
    return block.take(rows)


def _joined(blocks: list[Block], role: str) -> Block:
    blocks = [b for b in blocks if isinstance(b.data, Sample) or b.data.shape[0]] or blocks[:1]
    if len(blocks) == 1:
        return replace(blocks[0], role=role)
    weights = None if blocks[0].weights is None else np.concatenate([b.weights for b in blocks])
    if not _is_table(blocks[0].data):
        return Block(stacked(*(block.data for block in blocks)), weights, role)
    import pandas as pd

    return Block(pd.concat([block.data for block in blocks]), weights, role)

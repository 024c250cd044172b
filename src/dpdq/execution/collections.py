"""Dask arrays and dataframes: as partitioned samples to fit, and as rows to score lazily.

Dask is imported only once one of its collections has been passed.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from dpdq.errors import InputError
from dpdq.execution.batches import Batches
from dpdq.execution.partitions import Partition, PartitionedSample
from dpdq.notices import notify
from dpdq.numerics.arrays import Floats
from dpdq.tables.samples import as_sample, checked_weights, is_dask

# The tasks of these shuffles give a partition's rows in the order in which they arrived.
_SHUFFLES = ("diskshuffle", "p2pshuffle", "hashjoinp2p")
_SORTS = ("sortindex", "sortvalues", "sort_index", "sort_values")


def partitioned(data: Any, role: str, weights: Any = None) -> PartitionedSample:
    """A Dask collection by its partitions, or a sample in memory as one partition."""
    if not is_dask(data):
        if is_dask(weights):
            _shared_shuffles(data, weights, role)
            weights = weights.compute()
        sample = as_sample(data, role, weights).without_weightless()
        whole = Partition(replace(sample, weights=None), role, sample.weights)
        width = len(sample.names) if sample.is_matrix else None
        return PartitionedSample(role, Batches.of([whole]), len(sample), width)
    import dask

    data = data if is_frame(data) else by_rows(data, role)
    shuffled = bool(_tasks_named(data, _SHUFFLES))
    # Optimised apart, the rows and their weights would each get a shuffle of their own.
    pieces = _pieces(data, optimize=weights is None or not shuffled)
    shares = [None] * len(pieces) if weights is None else _aligned(weights, data, pieces, role)
    edges = _known_edges(data) if weights is None else None
    make = dask.delayed(_partition, pure=False)
    parts = [
        make(piece, f"partition {k} of {role}", share, edges[k] if edges else 0)
        for k, (piece, share) in enumerate(zip(pieces, shares, strict=True))
    ]
    width = data.shape[1] if not is_frame(data) and data.dtype.kind in "biuf" else None
    batches = Batches.of(parts).map(_with_checked_weights)
    if shuffled and not _tasks_named(data, _SORTS):
        batches = batches.map(_sorted_by_hash)
    return PartitionedSample(role, batches, edges[-1] if edges else None, width)


def is_frame(collection: Any) -> bool:
    return hasattr(collection, "map_partitions")


def by_rows(array: Any, role: str) -> Any:
    """A Dask array as a matrix whose every block holds whole rows."""
    if not hasattr(array, "map_blocks") or array.ndim not in (1, 2):
        raise InputError(f"{role} must be a Dask dataframe, or a Dask array of 1 or 2 dimensions.")
    return array[:, None] if array.ndim == 1 else array.rechunk({1: -1})


def _pieces(collection: Any, optimize: bool) -> list[Any]:
    pieces = collection.to_delayed(optimize_graph=optimize)
    return pieces if is_frame(collection) else list(pieces.ravel())


def _tasks_named(collection: Any, words: tuple[str, ...]) -> set[str]:
    names = {str(key[0] if isinstance(key, tuple) else key) for key in collection.dask}
    return {name for name in names if any(word in name for word in words)}


def _known_edges(collection: Any) -> list[int] | None:
    if is_frame(collection) or np.isnan(collection.shape[0]):
        return None
    return [0, *accumulate(collection.chunks[0])]


def _edges(collection: Any, pieces: list[Any]) -> list[int]:
    return _known_edges(collection) or [0, *accumulate(Batches.of(pieces).map(_length))]


def _length(piece: Any) -> int:
    return piece.shape[0]


def _aligned(weights: Any, data: Any, pieces: list[Any], role: str) -> list[Any]:
    """The weights of each piece of the data, matched by position however they are divided."""
    import dask

    shuffles = _shared_shuffles(data, weights, role)
    edges = _edges(data, pieces)
    if not is_dask(weights):
        return np.split(checked_weights(weights, edges[-1], role), edges[1:-1])
    if getattr(weights, "ndim", None) != 1:
        raise InputError(f"The weights of {role} must be numbers, one for each row.")
    shares = _pieces(weights, optimize=not shuffles)
    own = _edges(weights, shares)
    if own[-1] != edges[-1]:
        raise InputError(f"{role} has {edges[-1]} rows, but it has {own[-1]} weights.")

    def between(start: int, stop: int) -> Any:
        first = min(bisect_right(own, start), len(own) - 1) - 1
        last = max(bisect_left(own, stop), first + 1)
        wanted = slice(start - own[first], stop - own[first])
        return dask.delayed(partial(_cut, wanted), pure=False)(*shares[first:last])

    return [between(start, stop) for start, stop in pairwise(edges)]


def _shared_shuffles(data: Any, weights: Any, role: str) -> set[str]:
    """After a shuffle, a position means something only to what came out of that very shuffle."""
    lazy = [collection for collection in (data, weights) if is_dask(collection)]
    found = [_tasks_named(collection, _SHUFFLES) for collection in lazy]
    if found[0] == (found[1] if len(found) > 1 else set()):
        return found[0]
    advice = "Take the rows and the weights as columns of one Dask dataframe, or persist it first."
    if not all(_tasks_named(c, _SORTS) for c, names in zip(lazy, found, strict=True) if names):
        raise InputError(
            f"The weights of {role} cannot be matched to its rows, since a shuffle (as in a merge) "
            f"gives rows in another order each time. {advice}"
        )
    notify(f"Rows of {role} that tie in a sort may get one another's weights. {advice}")
    return set()


def _cut(wanted: slice, *pieces: Any) -> Any:
    return np.concatenate([np.asarray(piece) for piece in pieces])[wanted]


def _partition(data: Any, role: str, weights: Any, first: int) -> Partition:
    return Partition(_plain(data), role, weights, first)


def _plain(piece: Any) -> Any:
    """Sparse rows as CSR, and masked numbers as missing ones."""
    if np.ma.isMaskedArray(piece) and piece.dtype.kind in "biuf":
        return np.ma.filled(piece.astype(float), np.nan)
    return piece.tocsr() if hasattr(piece, "tocsr") else piece


def _with_checked_weights(partition: Partition) -> Partition:
    """The partition without its rows of zero weight."""
    if partition.weights is None:
        return partition
    weights = checked_weights(partition.weights, len(partition), partition.role)
    partition = replace(partition, weights=weights)
    return partition if weights.all() else partition.take(np.flatnonzero(weights))


def _sorted_by_hash(partition: Partition) -> Partition:
    """Shuffled rows in an order that depends on their cells alone, so that every pass agrees."""
    import pandas as pd

    keys = pd.util.hash_pandas_object(pd.DataFrame(partition.data), index=False).to_numpy()
    return partition.take(np.lexsort([k for k in (partition.weights, keys) if k is not None]))


def without_rows(collection: Any) -> Any:
    """An empty table or array with the same columns."""
    if is_frame(collection):
        return collection._meta
    return np.empty((0, by_rows(collection, "X").shape[1]))


def lazily(score: Callable[[Any], Floats], collection: Any, names: str | list[str]) -> Any:
    """`score` of each partition. It gives one value for each row, or one for each of `names`."""
    import dask

    shared = dask.delayed([score], traverse=False, pure=False)  # sent once to each worker
    if is_frame(collection):
        meta = _of_frame(collection._meta, [score], names)
        return collection.map_partitions(_of_frame, shared, names, meta=meta)
    array = by_rows(collection, "X")
    if isinstance(names, str):
        return array.map_blocks(_of_array, shared, names, drop_axis=1, meta=np.empty(0))
    chunks = (array.chunks[0], (len(names),))
    return array.map_blocks(_of_array, shared, names, chunks=chunks, meta=np.empty((0, 0)))


def _of_array(rows: Any, score: list[Callable[[Any], Floats]], names: str | list[str]) -> Floats:
    if not rows.shape[0]:
        return np.empty(0 if isinstance(names, str) else (0, len(names)))
    return score[0](_plain(rows))


def _of_frame(rows: Any, score: list[Callable[[Any], Floats]], names: str | list[str]) -> Any:
    import pandas as pd

    values = _of_array(rows, score, names)
    if isinstance(names, str):
        return pd.Series(values, rows.index, name=names)
    return pd.DataFrame(values, rows.index, names)

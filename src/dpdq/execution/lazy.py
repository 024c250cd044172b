"""Score a Dask collection, and get a Dask collection back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dpdq.execution.partitions import by_rows, is_frame
from dpdq.numerics.arrays import Floats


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
    return score[0](rows)


def _of_frame(rows: Any, score: list[Callable[[Any], Floats]], names: str | list[str]) -> Any:
    import pandas as pd

    values = _of_array(rows, score, names)
    if isinstance(names, str):
        return pd.Series(values, rows.index, name=names)
    return pd.DataFrame(values, rows.index, names)

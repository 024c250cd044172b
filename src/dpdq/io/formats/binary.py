"""Parquet and npy files, which state their types and can be read from any row."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dpdq.errors import InputError, listing
from dpdq.io import limits
from dpdq.io.formats.layout import drop_index, named_columns, tidy
from dpdq.io.formats.source import Piece, Source
from dpdq.io.options import ReadOptions

# A piece much shorter than a row group, often 120,000 rows, would decode that group many times.
PIECE_CELLS, _PIECE_ROWS = 12_000_000, 250_000
_TEXT_WEIGHT = 4  # A string takes about this many times the memory of a number.
_SAVED_INDEX = re.compile(r"__index_level_\d+__|Unnamed: 0")


class _BinaryFile(Source):
    declares_types = True
    height: int

    def _set_columns(self, schema: pl.Schema, named: bool = True) -> None:
        limits.check_columns(self.path, len(schema))
        self.names = named_columns(self, [tidy(name) * named for name in schema])
        self.schema = dict(zip(self.names, schema.dtypes(), strict=True))
        for name in filter(_SAVED_INDEX.fullmatch, self.names):
            drop_index(self, name)
        odd = [name for name, t in self.schema.items() if t.is_nested() or t == pl.Binary]
        if odd:
            self.note(f"columns of lists, records or bytes are left out: {listing(odd)}.")
            self.schema = {name: t for name, t in self.schema.items() if name not in odd}

    def _step(self) -> int:
        weight = sum(_TEXT_WEIGHT if t == pl.String else 1 for t in self.schema.values())
        return min(max(PIECE_CELLS // max(weight, 1), 1), _PIECE_ROWS)

    def _runs(self) -> Iterator[tuple[int, int, float]]:
        step = self._step()
        for start in range(0, self.height, step):
            height = min(step, self.height - start)
            yield start, height, (start + height) / self.height


class ParquetFile(_BinaryFile):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with _parquet(path) as scan:
            self._set_columns(scan.collect_schema())
            self.height = scan.select(pl.len()).collect().item()

    def _step(self) -> int:
        """Whole row groups if they are small enough, since a group that is cut is decoded twice."""
        step = super()._step()
        if self.height <= step:
            return step
        with _parquet(self.path) as scan:
            # Polars does not list the groups, but it gives each a chunk of its own.
            column = scan.select(pl.first()).head(2 * step).collect(engine="in-memory").to_series()
        group = max(column.chunk_lengths()[0], 1)
        return max(step // group, 1) * group if group <= 1.25 * step else step

    def pieces(self) -> Iterator[Piece]:
        return (_ParquetRows(self.path.absolute(), self.names, *run) for run in self._runs())


@dataclass(frozen=True)
class _ParquetRows:
    path: Path
    names: list[str]
    start: int
    height: int
    done: float

    def load(self) -> pl.DataFrame:
        # Unlike Polars' own batches, slices are not read ahead, so memory stays bounded.
        with _parquet(self.path) as scan:
            rows = scan.slice(self.start, self.height).collect()
        rows.columns = self.names
        return rows


@contextmanager
def _parquet(path: Path) -> Iterator[pl.LazyFrame]:
    try:
        yield pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{path} is cut short, or is not sound Parquet ({reason}).") from None


class ArrayFile(_BinaryFile):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        array = _mapped(path)
        if array.ndim not in ((1,) if array.dtype.names else (1, 2)):
            raise InputError(f"{path} has {array.ndim} dimensions. A table has rows and columns.")
        limits.check_columns(path, array.shape[-1] * (array.ndim - 1))
        self._set_columns(_frame(array[:0], path).schema, named=bool(array.dtype.names))
        self.height = len(array)

    def pieces(self) -> Iterator[Piece]:
        return (_ArrayRows(self.path.absolute(), self.names, *run) for run in self._runs())


class _ArrayRows(_ParquetRows):
    def load(self) -> pl.DataFrame:
        rows = _frame(_mapped(self.path)[self.start : self.start + self.height], self.path)
        rows.columns = self.names
        return rows


def _mapped(path: Path) -> NDArray[Any]:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, TokenError, TypeError, OverflowError):
        raise InputError(
            f"{path} is cut short or damaged, or holds Python objects, which are not safe to load."
        ) from None


def _frame(array: NDArray[Any], path: Path) -> pl.DataFrame:
    if array.dtype.names:
        columns = {name: array[name] for name in array.dtype.names}
    else:
        columns = {str(place): column for place, column in enumerate(np.atleast_2d(array.T))}
    return pl.DataFrame([pl.Series(name, _plain(column, path)) for name, column in columns.items()])


def _plain(column: NDArray[Any], path: Path) -> NDArray[Any]:
    """A copy in a type that Polars holds, and in this machine's byte order."""
    types = {"b": "?", "i": "i8", "u": "u8", "f": "f8", "M": "M8[us]", "U": "U"}
    if column.dtype.kind not in types:
        raise InputError(f"{path} holds {column.dtype}, not real numbers, dates or text.")
    return np.array(column, dtype=types[column.dtype.kind])

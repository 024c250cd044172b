"""A file, or a folder of files, as one run of stored batches with the same column names."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from dpdq.errors import InputError, listing
from dpdq.io.dtypes.survey import SURVEYED, Evidence, Survey
from dpdq.io.formats.detection import open_sources
from dpdq.io.formats.footers import empty_rows
from dpdq.io.formats.source import Loaded, Piece, Source
from dpdq.io.options import ReadOptions
from dpdq.io.sampling import Budget, Reservoir
from dpdq.numerics.arrays import Seed
from dpdq.progress import tracked


def _folded(name: str) -> str:
    return name.casefold().replace(" ", "").replace("_", "")


def matched(names: Collection[str], known: Collection[str]) -> dict[str, str]:
    """Each name as `known` spells it, if only case, spaces and underscores differ."""
    own, theirs = set(names), set(known)
    spare = {_folded(name): name for name in known if name not in own}
    rivals = Counter(_folded(name) for name in own ^ theirs)
    return {
        name: spare.get(_folded(name), name)
        if name not in theirs and rivals[_folded(name)] == 2
        else name
        for name in names
    }


@dataclass(frozen=True)
class Batch:
    """A piece of one file under its table's names. It can be loaded in another process."""

    piece: Piece
    #: The table's name for each column to keep, or None to keep all as they are.
    names: Mapping[str, str] | None
    partition: Mapping[str, str | None]
    #: The number of the table's rows before this batch.
    start: int

    def load(self) -> pl.DataFrame:
        stored = self.piece.load()
        if self.names is not None and list(self.names.values()) != stored.columns:
            found = stored.to_dict()
            stored = pl.DataFrame([found[old].alias(new) for old, new in self.names.items()])
        constants = (pl.lit(v, pl.String).alias(name) for name, v in self.partition.items())
        return stored.with_columns(constants) if self.partition else stored

    def loaded(self) -> "Batch":
        return Batch(Loaded(self.load(), self.piece.done), None, {}, self.start)


class Scan:
    """What one pass over a table finds: evidence of types, the number of rows, and a sample.

    Files that declare a type for every column need no pass until a sample is asked for.
    """

    def __init__(self, path: Path, options: ReadOptions, budget: Budget, rng: Seed) -> None:
        self.path, self.sources = path, open_sources(path, options)
        self._names = [self._names_of(source) for source in self.sources]
        self._partitions = [self._partition_of(source) for source in self.sources]
        self._survey, self._reservoir = Survey(options.missing), Reservoir(budget, rng)
        self.has_passed = False
        self.empty_rows = 0
        for source, names in zip(self.sources, self._names, strict=True):
            for old, new in (names or {}).items():
                is_text = source.declares_types and source.schema[old] == pl.String
                self._survey.columns[new].declared_text |= is_text
                self._survey.declare(new, source.schema[old], source.height or 0)
        self.height = sum(source.height or 0 for source in self.sources)
        if any(map(_needs_survey, self.sources)) or any(self._partitions):
            self._pass(surveying=True)
        if self.height == self.empty_rows:
            raise InputError(f"{path} has no rows of data.")
        self.columns = self._filled_columns()
        if not self.columns:
            raise InputError(f"{path} has no columns of numbers, dates or text.")

    @property
    def headerless(self) -> bool:
        return self.sources[0].unnamed >= self.columns.keys()

    @property
    def is_held(self) -> bool:
        """Whether every row is in memory."""
        return self.has_passed and self._reservoir.is_whole

    def batches(self, what: str) -> Iterator[Batch]:
        ticks, ticked, start = tracked(range(100), what, 100), 0, 0
        files = zip(self.sources, self._names, self._partitions, strict=True)
        for finished, (source, names, partition) in enumerate(files):
            for piece in source.pieces():
                yield Batch(piece, names, partition, start)
                start += piece.height
                while ticked <= 100 * (finished + piece.done) / len(self.sources):
                    next(ticks, None)
                    ticked += 1

    def sample(self) -> pl.DataFrame:
        if not self.has_passed:
            self._pass(surveying=False)
        return self._reservoir.rows()

    def empty_rows_are_layout(self) -> bool:
        """Whether chance cannot explain the empty rows: some column is filled in all others."""
        fullest = max(evidence.counts.total() for evidence in self.columns.values())
        return self.empty_rows > 0 and len(self.columns) > 1 and fullest == self._filled_rows

    @property
    def _filled_rows(self) -> int:
        return self.height - self.empty_rows

    def _pass(self, surveying: bool) -> None:
        for batch in self.batches(f"Reading {self.path.name}"):
            stored = batch.load()
            if surveying:
                self._survey.add(stored, first_row=batch.start + 1)
                self.empty_rows += int(empty_rows(stored).sum()) if self.sources[0].grid else 0
            self._reservoir.add(stored)
        self.height, self.has_passed = self._reservoir.seen, True

    def _filled_columns(self) -> dict[str, Evidence]:
        """The columns, less those with neither name nor cells, as a trailing separator makes."""
        unnamed = self.sources[0].unnamed
        columns = dict(self._survey.columns)
        blank = [name for name, evidence in columns.items() if not evidence.counts]
        if unnamed >= columns.keys():
            blank = [name for name in blank if name == next(reversed(columns))]
        return {name: e for name, e in columns.items() if name not in unnamed or name not in blank}

    def _names_of(self, source: Source) -> dict[str, str] | None:
        first = self.sources[0]
        if source.height is None and not source.grid:
            return None  # Records name their cells one by one.
        names = matched(source.schema, first.schema)
        odd = set(names.values()) ^ set(first.schema)
        if odd and first.schema:
            raise InputError(
                f"{source.path} and {first.path} have different columns: only one of them has "
                f"{listing(sorted(odd))}. The files in a folder must be parts of one table."
            )
        return names

    def _partition_of(self, source: Source) -> dict[str, str | None]:
        """The columns that folders named like `year=2024` stand for."""
        folders = source.path.relative_to(self.path).parts[:-1] if self.path.is_dir() else ()
        pairs = (re.fullmatch("([^=]+)=(.*)", folder) for folder in folders)
        return {
            pair[1]: None if pair[2] == "__HIVE_DEFAULT_PARTITION__" else unquote(pair[2])
            for pair in pairs
            if pair and pair[1] not in source.schema
        }


def _needs_survey(source: Source) -> bool:
    return source.height is None or not SURVEYED.isdisjoint(map(type, source.schema.values()))

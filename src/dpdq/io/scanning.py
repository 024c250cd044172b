"""A file, or a folder of files, as one run of stored batches with the same column names."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from dpdq.errors import InputError, listing
from dpdq.io.dtypes.reading import Reading
from dpdq.io.dtypes.survey import Evidence, Survey, needs_survey
from dpdq.io.formats.detection import open_sources
from dpdq.io.formats.footers import empty_rows
from dpdq.io.formats.source import Expected, Loaded, Piece, Source
from dpdq.io.options import ReadOptions
from dpdq.io.sampling import Budget, Reservoir
from dpdq.numerics.arrays import Ints
from dpdq.progress import tracked
from dpdq.tables.names import matched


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

    In a long text file, the columns whose first cells are plain numbers or dates are parsed as they
    are read, unless they are to be `verbatim` (None stands for all). Whenever that could give
    another result than text would, `survey` is run again with every column as text.
    """

    def __init__(
        self,
        path: Path,
        options: ReadOptions,
        budget: Budget,
        seed: np.random.SeedSequence,
        verbatim: Collection[str] | None,
    ) -> None:
        self.sources = open_sources(path, options)
        self.path = self.sources[0].path if str(path) == "-" else path
        self._options, self._budget, self._seed = options, budget, seed
        self._names = [self._names_of(source) for source in self.sources]
        self.survey(verbatim)

    def survey(self, verbatim: Collection[str] | None = None) -> None:
        self._survey = Survey(self._options.missing)
        self._reservoir = Reservoir(self._budget, np.random.default_rng(self._seed))
        self.has_passed = False
        #: The places of the rows with no cell, counted from 0.
        self.empty_places: Ints = np.empty(0, int)
        for source, names in zip(self.sources, self._names, strict=True):
            for old, new in (names or {}).items():
                is_text = source.declares_types and source.schema[old] == pl.String
                self._survey.columns[new].declared_text |= is_text
                self._survey.declare(new, source.schema[old], source.height or 0)
        self._expect(Expected() if verbatim is None else self._preview(verbatim))
        #: The columns of which some cells were parsed as they were read, and no longer are text.
        self.parsed = self._expected.dtypes
        self.height = sum(source.height or 0 for source in self.sources)
        if any(map(_needs_survey, self.sources)):
            self._pass(surveying=True)
        if self.parsed and self.empty_rows:
            self.survey()  # Once parsed, a row of NA cannot be told from an empty one.
            return
        if self.height == self.empty_rows:
            raise InputError(f"{self.path} has no rows of data.")
        self.columns = self._filled_columns()
        if not self.columns:
            raise InputError(f"{self.path} has no columns of numbers, dates or text.")

    @property
    def empty_rows(self) -> int:
        return len(self.empty_places)

    @property
    def headerless(self) -> bool:
        return self.sources[0].unnamed >= self.columns.keys()

    @property
    def is_held(self) -> bool:
        """Whether every row is in memory."""
        return self.has_passed and self._reservoir.is_whole

    def batches(self, what: str) -> Iterator[Batch]:
        ticks, ticked, start = tracked(range(100), what, 100), 0, 0
        for finished, (source, names) in enumerate(zip(self.sources, self._names, strict=True)):
            for piece in source.pieces():
                yield Batch(piece, names, source.partition, start)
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
            self._reservoir.add(self._surveyed(stored, batch.start) if surveying else stored)
        self.height, self.has_passed = self._reservoir.seen, True

    def _surveyed(self, stored: pl.DataFrame, start: int) -> pl.DataFrame:
        """Add a batch to the evidence, and parse its expected columns if they are still plain."""
        self._survey.add(stored, first_row=start + 1)
        if self.sources[0].grid and (empty := empty_rows(stored)).any():
            self.empty_places = np.append(self.empty_places, start + empty.arg_true().to_numpy())
        if not self.parsed:
            return stored
        columns, plain = stored.to_dict(), dict(self._expected.dtypes)
        for name, dtype in self.parsed.items():
            if columns[name].dtype != pl.String:
                self._survey.add_parsed(columns[name])
            elif name in plain and self._survey.columns[name].plain_dtype() == dtype:
                columns[name] = Reading(dtype).apply(columns[name])
            else:
                plain.pop(name, None)
        self._expect(replace(self._expected, dtypes=plain))
        return pl.DataFrame(columns)

    def _preview(self, verbatim: Collection[str]) -> Expected:
        """The columns that are plain in the first rows. Their examples go into the evidence."""
        is_text = all(source.separator for source in self.sources)
        if not is_text or (rows := self.sources[0].preview()) is None:
            return Expected()
        first, dtypes, words = Survey(self._options.missing), {}, set()
        first.add(rows, first_row=1)
        for name in self.sources[0].schema.keys() - matched(verbatim, rows.columns).values():
            if (dtype := first.columns[name].plain_dtype()) is not None:
                dtypes[name], seen = dtype, first.columns[name]
                evidence = self._survey.columns[name]
                evidence.examples, evidence.missing_words = seen.examples, seen.missing_words
                words |= seen.missing_words
        return Expected(dtypes, min(words, default=None))

    def _expect(self, expected: Expected) -> None:
        self._expected = expected
        for source, names in zip(self.sources, self._names, strict=True):
            own = (names or {}).items()
            dtypes = {old: expected.dtypes[new] for old, new in own if new in expected.dtypes}
            source.expected = replace(expected, dtypes=dtypes)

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
                f"{listing(sorted(odd))}. They must be parts of one table."
            )
        return names


def _needs_survey(source: Source) -> bool:
    dtypes = source.schema.values()
    return source.height is None or bool(source.partition) or any(map(needs_survey, dtypes))

"""Table files, read whole, in batches or as a uniform sample, with the same types each way."""

import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from dpdq.errors import DataWarning, InputError, listing, unknown_name
from dpdq.io.atomic import AnyPath
from dpdq.io.conversion import Conversion, Reading, first_infinity
from dpdq.io.dtypes.inference import Findings, decide
from dpdq.io.formats.source import Loaded
from dpdq.io.options import ReadOptions
from dpdq.io.sampling import Budget, sampling_note
from dpdq.io.scanning import Batch, Scan, matched

_MOST_NOTES = 12


def read_table(
    path: AnyPath,
    *,
    separator: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    day_first: bool | None = None,
    sheet: str | int | None = None,
    types: Mapping[str, str] | None = None,
    missing: Sequence[str] = (),
) -> pl.DataFrame:
    """Read a CSV, TSV, Parquet, JSON Lines, xlsx or npy file, or a folder of them.

    The layout and the spellings are worked out from the file, and each column's type from all of
    its cells. Columns come out as Int64, Float64, Date, Datetime, Boolean or String, with null
    for a missing cell. Whatever is skipped or assumed raises a `DataWarning`. The keywords settle
    what a file leaves ambiguous, and messages name them as flags (`--day-first` is `day_first`).

    Parameters
    ----------
    separator : the character between cells.
    encoding : the code page of a file that is not Unicode, such as "cp1251".
    decimal : "." or ",", the decimal mark in columns whose cells are all like 1,234.
    header : the row of column names, counted from 1, or 0 if there is none.
    day_first : whether 01/02/2024 is in February, in columns that do not show it.
    sheet : a workbook's sheet, by name or counted from 1.
    types : "number", "date", "boolean" or "text", by column name.
    missing : further spellings of a missing value, such as "-999".
    """
    words = (missing,) if isinstance(missing, str) else tuple(map(str, missing))
    options = ReadOptions(
        separator, encoding, decimal, header, day_first, sheet, types or {}, words
    )
    (table,) = open_tables([path], options)
    for note in table.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return table.rows


@dataclass
class Table:
    """A file or folder whose column types are settled."""

    scan: Scan
    conversion: Conversion
    #: For every column, ignored ones too, its name in the stored batches.
    stored_names: Mapping[str, str]
    notes: list[str]

    @property
    def path(self) -> Path:
        return self.scan.path

    @property
    def height(self) -> int:
        return self.scan.height - self.scan.empty_rows * self.conversion.skips_empty_rows

    @property
    def schema(self) -> dict[str, pl.DataType]:
        return {name: reading.dtype for name, (_, reading) in self.conversion.columns.items()}

    @cached_property
    def rows(self) -> pl.DataFrame:
        """Every row if the budget allows, and otherwise a uniform sample in the file's order."""
        return self.conversion.typed(self.scan.sample()).rechunk()

    def finite_rows(self) -> pl.DataFrame:
        """`rows`, but an infinite cell is refused by its row in the file, not in the sample."""
        if first_infinity(self.rows):
            for batch in self.batches("Checking"):
                self.conversion.finite(batch.load(), batch.start)
        return self.rows

    def sampling_notes(self) -> list[str]:
        return sampling_note(self.path, self.rows.height, self.height)

    def stored(self, names: Iterable[str]) -> dict[str, str]:
        """The stored name of each column that a user names, for `conversion.copied`."""
        return {name: self.stored_names[name] for name in map(self.column, names)}

    def batches(self, what: str) -> Iterator[Batch]:
        """Every row as stored, for `conversion.typed`. Rows in memory are not read again."""
        if self.scan.is_held:
            return iter([Batch(Loaded(self.scan.sample(), 1.0), None, {}, 0)])
        return self.scan.batches(f"{what} {self.path.name}")

    def column(self, name: str) -> str:
        """The table's spelling of a name that a user typed."""
        return spelt(name, self.stored_names)


def require_same_columns(first: Table, second: Table) -> None:
    for one, other in ((first, second), (second, first)):
        if extra := [name for name in one.schema if name not in other.conversion.columns]:
            raise InputError(
                f"{one.path} has columns that {other.path} lacks: {listing(extra)}. Leave each "
                "out with --ignore, or give it one name in both."
            )


def without(rows: pl.DataFrame, names: Collection[str]) -> pl.DataFrame:
    # Polars' own drop would take a name like ^a$ or * for a pattern.
    return pl.DataFrame([column for column in rows if column.name not in names])


def spelt(name: str, known: Collection[str]) -> str:
    found = matched([name.strip()], known)[name.strip()]
    if found not in known:
        raise unknown_name("column", name, known)
    return found


def open_tables(
    paths: Sequence[AnyPath],
    options: ReadOptions,
    *,
    budgets: Sequence[Budget] = (),
    seed: int = 0,
    ignore: Collection[str] = (),
    only: Collection[str] | None = None,
    names: Sequence[str] = (),
    kinds: Mapping[str, str] | None = None,
) -> list[Table]:
    """Tables whose columns are matched by name and typed together.

    Each table holds as many rows as its budget allows, and by default all of them.
    Columns in `ignore`, or not in `only`, are not typed, so nothing in them can stop the reading.
    For a fitted model, `names` are the columns to match and `kinds` the types of those it uses.
    """
    seeds = np.random.default_rng(seed).spawn(len(paths))
    plans = zip(map(Path, paths), budgets or [Budget()] * len(paths), seeds, strict=True)
    scans = [Scan(path, options, budget, rng) for path, budget, rng in plans]
    known = list(names or min(scans, key=lambda scan: scan.headerless).columns)
    stored_names = [_aligned(scan, known) for scan in scans]
    every = list(dict.fromkeys(name for own in stored_names for name in own))
    given = {spelt(name, every): kind for name, kind in options.types.items()}
    ignored = {spelt(name, every) for name in ignore}
    chosen = set(kinds or every) if only is None else {spelt(name, every) for name in only}
    wanted = [name for name in every if name in chosen and name not in ignored]
    findings = list(map(_findings, scans, stored_names))
    readings = decide(findings, wanted, {**(kinds or {}), **given}, replace(options, types=given))
    return list(map(_table, scans, stored_names, findings, readings))


def _table(
    scan: Scan, names: Mapping[str, str], findings: Findings, readings: Mapping[str, Reading]
) -> Table:
    columns = {name: (names[name], readings[name]) for name in names if name in readings}
    if not columns:
        raise InputError(f"{scan.path} has no column to use among {listing(names)}.")
    conversion = Conversion(scan.path, columns, scan.empty_rows_are_layout())
    return Table(scan, conversion, names, _notes(scan, conversion, findings))


def _aligned(scan: Scan, known: list[str]) -> dict[str, str]:
    """The stored name of each column, under the name that it has in the other table."""
    own = list(scan.columns)
    if scan.headerless and len(own) == len(known) and own != known:
        scan.sources[0].note(f"its columns have no names, and are taken to be {listing(known)}.")
        return dict(zip(known, own, strict=True))
    return {new: old for old, new in matched(own, known).items()}


def _findings(scan: Scan, stored_names: Mapping[str, str]) -> Findings:
    columns = {name: scan.columns[stored] for name, stored in stored_names.items()}
    return Findings(str(scan.path), columns, scan.sources[0].separator)


def _notes(scan: Scan, conversion: Conversion, findings: Findings) -> list[str]:
    of_files = [note for source in scan.sources for note in source.notes]
    notes = _cut_short(of_files, scan.path) + _cut_short(findings.notes, scan.path)
    if scan.empty_rows:
        fate = "skipped" if conversion.skips_empty_rows else "read as rows of missing values"
        notes.append(f"{scan.path}: empty rows are {fate} ({scan.empty_rows:,}).")
    return notes


def _cut_short(notes: list[str], path: Path) -> list[str]:
    rest = len(notes) - _MOST_NOTES
    return (
        [*notes[:_MOST_NOTES], f"{path}: {rest:,} more notes are not shown."] if rest > 1 else notes
    )

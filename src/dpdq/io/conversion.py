"""Turning a file's cells into typed columns, once it is settled how each column reads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from dpdq.errors import InputError
from dpdq.io.dtypes import spellings
from dpdq.io.formats.footers import empty_rows

_TRIMMED = pl.first().str.strip_chars(spellings.SPACES)


@dataclass(frozen=True)
class Reading:
    """How one column of one table is read."""

    dtype: pl.DataType
    #: The words that stand for a missing value. Among numbers and dates any word does.
    missing: tuple[str, ...] = ()
    #: The decimal mark of cells like 1,234, or None if every number is written plainly.
    decimal: str | None = None
    day_first: bool = True
    last_year: int = 2049

    def apply(self, cells: pl.Series) -> pl.Series:
        """The typed column, unnamed: Polars would take a name like ^a$ or * for a pattern."""
        cells = cells.alias("")
        if cells.dtype != pl.String:
            cells = _declared(cells, self.dtype)
        if self.dtype == pl.String:
            return self._text(cells)
        if cells.dtype == pl.String:
            cells = self._parsed(cells)
        return self._without_sentinels(cells) if self.dtype.is_numeric() else cells

    def _text(self, cells: pl.Series) -> pl.Series:
        text = _evaluated(_TRIMMED, cells)
        if text.str.contains(r"[^\x00-\x7f]").any():
            text = text.str.normalize("NFC")
        return _evaluated(pl.when(~pl.first().is_in(["", *self.missing])).then(pl.first()), text)

    def _parsed(self, cells: pl.Series) -> pl.Series:
        if self.dtype.is_numeric() and self.decimal is None:
            numbers = cells.cast(self.dtype, strict=False)
            if numbers.null_count() == cells.null_count():
                return numbers
            return _evaluated(_TRIMMED.cast(self.dtype, strict=False), cells)
        if self.dtype.is_temporal():
            trimmed = _evaluated(_TRIMMED, cells)
            times = spellings.parse_dates(trimmed, self.day_first, self.last_year)
            if times.null_count() > cells.null_count():
                others = spellings.parse_dates(trimmed, not self.day_first, self.last_year)
                times = times.zip_with(times.is_not_null(), others)
            return times.cast(self.dtype)
        word = _TRIMMED.str.to_lowercase()
        truth = pl.when(word.is_in(["true", "false"])).then(word == "true")
        if self.dtype == pl.Boolean:
            return _evaluated(truth, cells)
        plain = spellings.plain_number(_TRIMMED, self.decimal or ".")
        if self.dtype == pl.Float64:
            plain = pl.when(_TRIMMED.str.contains("%")).then(plain + "e-2").otherwise(plain)
        number = pl.coalesce(plain.cast(self.dtype, strict=False), truth.cast(self.dtype))
        return _evaluated(number, cells)

    def _without_sentinels(self, numbers: pl.Series) -> pl.Series:
        # A sum is far quicker than a search, and is NaN if any number is.
        if self.dtype == pl.Float64 and math.isnan(numbers.sum()):
            numbers = numbers.fill_nan(None)
        if not self.missing:
            return numbers
        sentinels = pl.Series(self.missing).cast(pl.Float64, strict=False).drop_nulls()
        is_sentinel = pl.first().cast(pl.Float64).is_in(sentinels.to_list())
        return _evaluated(pl.when(~is_sentinel).then(pl.first()), numbers)


def _evaluated(expression: pl.Expr, cells: pl.Series) -> pl.Series:
    return cells.to_frame("cell").select(expression).to_series()


def _declared(cells: pl.Series, dtype: pl.DataType) -> pl.Series:
    """A column that has a type of its own, in the type that it must share with others."""
    if cells.dtype == pl.Duration:
        cells = cells.dt.total_microseconds() / 1e6
    elif isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone:
        cells = cells.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    elif cells.dtype.is_float() and dtype == pl.String:
        return cells.fill_nan(None).cast(dtype).str.strip_suffix(".0")
    elif cells.dtype.is_numeric() != dtype.is_numeric() and dtype != pl.Boolean:
        # By way of text, so that a count is never taken for days since 1970, or the reverse.
        return cells.cast(pl.String) if cells.dtype != pl.Boolean else cells.cast(dtype)
    return cells if cells.dtype == dtype else cells.cast(dtype)


def first_infinity(rows: pl.DataFrame) -> tuple[str, int] | None:
    for column in rows:
        if column.dtype == pl.Float64 and not math.isfinite(column.sum()):
            for row in column.alias("").is_infinite().arg_true().head(1):
                return column.name, row
    return None


@dataclass(frozen=True)
class Conversion:
    """From a batch as a file stores it to the table's typed columns."""

    path: Path
    #: For each typed column, its name in the stored batch and how it is read.
    columns: Mapping[str, tuple[str, Reading]]
    skips_empty_rows: bool

    def typed(self, stored: pl.DataFrame) -> pl.DataFrame:
        copies = self.copied(stored, {name: old for name, (old, _) in self.columns.items()})
        return pl.DataFrame([self.columns[c.name][1].apply(c).alias(c.name) for c in copies])

    def finite(self, stored: pl.DataFrame, start: int) -> pl.DataFrame:
        """The typed batch that follows `start` rows. An infinite cell is refused with its row."""
        rows = self.typed(stored)
        if found := first_infinity(rows):
            raise InputError(
                f"{self.path}, column {found[0]!r}, row {start + found[1] + 1:,}: the value is "
                "infinite. Replace it, or read it as missing with --missing inf --missing=-inf."
            )
        return rows

    def copied(self, stored: pl.DataFrame, names: Mapping[str, str]) -> list[pl.Series]:
        """The stored columns under the keys of `names`, cell for cell as the file has them."""
        if self.skips_empty_rows:
            stored = stored.filter(~empty_rows(stored))
        found = stored.to_dict()
        absent = pl.repeat(None, stored.height, dtype=pl.String, eager=True)
        return [found.get(old, absent).alias(name) for name, old in names.items()]

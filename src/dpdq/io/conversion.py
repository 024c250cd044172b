"""Turning a file's cells into typed columns, once it is settled how each column reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from dpdq.io.dtypes.reading import Reading
from dpdq.io.dtypes.spellings import TYPED
from dpdq.io.formats.footers import empty_rows


@dataclass(frozen=True)
class Conversion:
    """From a batch as a file stores it to the table's typed columns."""

    path: Path
    #: For each typed column, its name in the stored batch and how it is read.
    columns: Mapping[str, tuple[str, Reading]]
    skips_empty_rows: bool

    def typed(self, stored: pl.DataFrame) -> pl.DataFrame:
        copies = self._selected(stored, {name: old for name, (old, _) in self.columns.items()})
        return pl.DataFrame([self.columns[c.name][1].apply(c).alias(c.name) for c in copies])

    def copied(self, stored: pl.DataFrame, names: Mapping[str, str]) -> list[pl.Series]:
        """The stored columns under the keys of `names`, cell for cell as the file has them."""
        return [
            column.alias("").str.strip_prefix(TYPED).alias(column.name)
            if column.dtype == pl.String
            else column
            for column in self._selected(stored, names)
        ]

    def _selected(self, stored: pl.DataFrame, names: Mapping[str, str]) -> list[pl.Series]:
        if self.skips_empty_rows:
            stored = stored.filter(~empty_rows(stored))
        found = stored.to_dict()
        if absent := set(names.values()) - found.keys():
            blank = pl.repeat(None, stored.height, dtype=pl.String, eager=True)
            found |= dict.fromkeys(absent, blank)
        return [found[old].alias(name) for name, old in names.items()]

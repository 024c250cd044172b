"""Rows of a grid that are not data: empty ones, and a total at the end."""

import re
from collections.abc import Iterable, Iterator

import polars as pl

from dpdq.io.dtypes.spellings import SPACES
from dpdq.io.formats.layout import is_value, is_word, tidy
from dpdq.io.formats.source import Loaded, Source

_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum:?")


def empty_rows(cells: pl.DataFrame) -> pl.Series:
    empty = pl.repeat(True, cells.height, eager=True)
    for column in cells:
        empty &= column.alias("").cast(pl.String).str.strip_chars(SPACES).fill_null("") == ""
        if not empty.any():
            break
    return empty


def without_footer(source: Source, pieces: Iterable[Loaded]) -> Iterator[Loaded]:
    """The pieces, less the empty rows and the row of totals at their very end."""
    held: Loaded | None = None
    for piece in pieces:
        if held and held.cells.height < 2_000_000 and empty_rows(piece.cells).all():
            piece = Loaded(pl.concat([held.cells, piece.cells]), piece.done)
        elif held:
            yield held
        held = piece
    if held:
        yield Loaded(_without_total(source, _without_padding(source, held.cells)), 1.0)


def _without_padding(source: Source, cells: pl.DataFrame) -> pl.DataFrame:
    filled = (~empty_rows(cells)).arg_true()
    height = filled[-1] + 1 if len(filled) else 0
    if height < cells.height and source.separator:
        source.note(f"empty rows at the end are skipped ({cells.height - height:,}).")
    return cells.head(height)


def _without_total(source: Source, cells: pl.DataFrame) -> pl.DataFrame:
    last = [tidy(cell or "") for cell in cells.row(-1)] if cells.height > 2 else []
    words = [place for place, cell in enumerate(last) if is_word(cell)]
    if len(words) != 1 or not _TOTAL.fullmatch(last[words[0]]) or not any(map(is_value, last)):
        return cells
    if (cells.to_series(words[0]).alias("").str.strip_chars(SPACES) == last[words[0]]).sum() > 1:
        return cells  # A category like any other.
    source.note(f"the last row is labelled {last[words[0]]!r}, and is skipped.")
    return cells.head(-1)

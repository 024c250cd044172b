"""Excel workbooks, read by fastexcel."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import fastexcel
import polars as pl

from dpdq.errors import InputError, listing, unknown_name
from dpdq.io import limits
from dpdq.io.formats.footers import without_footer
from dpdq.io.formats.layout import HEAD_ROWS, Row, read_head, tidy
from dpdq.io.formats.source import Loaded, Source
from dpdq.io.options import ReadOptions

_FILLED_CELL = re.compile(rb'[<:]c [^>]{0,200}?\br="([A-Z]{1,3})(\d{1,9})"[^>]{0,200}(?<!/)>')


class Workbook(Source):
    grid = True

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        try:
            _check_size(path)
            book = fastexcel.read_excel(path.read_bytes())
            cells = _cells(book, self._sheet(book))
        except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
            raise InputError(
                f"{path} is not an xlsx workbook, or is damaged or cut short. If it is a zip "
                "archive, unpack it first."
            ) from None
        top = cells.head(HEAD_ROWS + (options.header or 0)).iter_rows()
        head = [Row([tidy(cell or "") for cell in row], k, k) for k, row in enumerate(top, 1)]
        cells.columns, first_line = read_head(self, head)
        self.cells = cells.slice(first_line - 1)

    def pieces(self) -> Iterator[Loaded]:
        return without_footer(self, [Loaded(self.cells, 1.0)])

    def _sheet(self, book: fastexcel.ExcelReader) -> str:
        names, wanted = book.sheet_names, self.options.sheet
        if wanted is not None:
            by_number = {str(number): name for number, name in enumerate(names, 1)}
            if wanted not in names and str(wanted) not in by_number:
                raise unknown_name(f"sheet in {self.path} named", wanted, names)
            return str(wanted) if wanted in names else by_number[str(wanted)]
        if len(names) == 1:
            return names[0]
        sheets = (book.load_sheet(name, header_row=None, dtypes="string") for name in names)
        sizes = {s.name: s.height * s.width * (s.visible == "visible") for s in sheets}
        # The first sheet of any size, since notes and summaries often come before the data.
        chosen = next(name for name in names if sizes[name] >= max(sizes.values()) / 5)
        if others := [name for name in names if name != chosen and sizes[name]]:
            self.note(f"sheet {chosen!r} is read, not {listing(others)}. Choose with --sheet.")
        return chosen


def _cells(book: fastexcel.ExcelReader, sheet: str) -> pl.DataFrame:
    """Every cell as text. fastexcel prints only nine decimals, so numbers are read a second way."""
    texts = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string").to_polars()
    numbers = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float").to_polars()
    columns = []
    for text, number in zip(texts, numbers, strict=True):
        rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        exact = number.cast(pl.String).zip_with(rounded, text)
        columns.append(exact.str.strip_prefix("1899-12-31 "))  # The date of a bare time of day.
    return pl.DataFrame(columns)


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_expansion(path, path.stat().st_size, unpacked)
        if unpacked > limits.LARGEST_DOCUMENT:
            raise limits.too_large(path, "bytes once unpacked", limits.LARGEST_DOCUMENT)
        for member in archive.infolist():
            # A sheet is held as a full rectangle, which one far cell can make enormous.
            if _area(archive, member) > limits.MOST_SHEET_CELLS:
                raise limits.too_large(f"A sheet of {path}", "cells", limits.MOST_SHEET_CELLS)


def _area(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    letters, height, rest = {b"A"}, 0, b""
    with archive.open(member) as stream:
        while chunk := stream.read(4_000_000):
            cells = _FILLED_CELL.findall(rest + chunk)
            letters.update(column for column, _ in cells)
            height = max([height, *(int(row) for _, row in cells)])
            rest = chunk[-500:]
    widths = (sum(26**k * (code - 64) for k, code in enumerate(name[::-1])) for name in letters)
    return height * max(widths)

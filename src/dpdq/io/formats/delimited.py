"""CSV, TSV and their kin.

Polars parses each block. It pads a short row in silence and takes a quote inside a cell for the
start of a quoted one, so a block that is not provably regular goes to Python's `csv` instead,
which is slower but tells the line at fault.
"""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import polars as pl

from dpdq.errors import InputError
from dpdq.io import limits
from dpdq.io.formats.decoding import Block, text_blocks
from dpdq.io.formats.footers import without_footer
from dpdq.io.formats.layout import HEAD_ROWS, Row, ragged, read_head, tidy
from dpdq.io.formats.source import Loaded, Source
from dpdq.io.options import ReadOptions

# Ties go to the first: commas also stand in numbers and prose, which the others seldom do.
_SEPARATORS = "\t;|,"
_ONE_COLUMN = "\x1f"
_HEAD_BYTES = 2_000_000
_NUMBER_WITH_COMMA = re.compile(r"-?\d+,\d+|-?\d{1,3}([.,]\d{3})+([.,]\d+)?|-?\d*|NA")


class DelimitedFile(Source):
    grid = True
    separator: str

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        lines = self._first_lines()
        if declared := re.fullmatch(r'"?sep=([\t -~])"?\n', "".join(lines[:1])):
            lines[0] = "\n"  # The line by which Excel is told the separator.
        self.separator = options.delimiter or (declared[1] if declared else _sniff(lines, options))
        self.names, self.first_line = read_head(self, _head(self, lines))

    def _first_lines(self) -> list[str]:
        wanted, lines, size = HEAD_ROWS + (self.options.header or 0), [], 0
        for block in text_blocks(self):
            for line in io.BytesIO(block.data):
                lines.append(line.decode())
                size += len(line)
                if len(lines) >= wanted or (size > _HEAD_BYTES and len(lines) > 10):
                    return lines
                if size > limits.LONGEST_LINE:
                    return lines
        return lines

    def pieces(self) -> Iterator[Loaded]:
        return without_footer(self, self._parsed())

    def _parsed(self) -> Iterator[Loaded]:
        blocks = _from_line(text_blocks(self), self.first_line)
        for block in blocks:
            cells = _parse_regular(block.data, self.separator, len(self.names))
            if cells is None:
                cells = self._parse_irregular(block, blocks)
            cells.columns = self.names
            yield Loaded(cells, block.done)

    def _parse_irregular(self, block: Block, later: Iterator[Block]) -> pl.DataFrame:
        lines, width = _Lines(self, block, later), len(self.names)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        rows: list[list[str]] = []
        with _cell_limit():
            while lines.waiting:
                line = lines.start_record()
                try:
                    cells = next(reader)
                except csv.Error:
                    raise _long_cell(self, line) from None
                lines.check_quotes()
                if len(cells) == width:
                    rows.append(cells)
                elif "".join(cells).strip():
                    raise ragged(self, line, len(cells), width)
                elif width == 1:
                    rows.append([""])
        columns = zip(*rows, strict=True) if rows else [()] * width
        return pl.DataFrame([pl.Series(str(k), v, pl.String) for k, v in enumerate(columns)])


class _Lines:
    """A block's lines, and those of later blocks for as long as a quoted cell runs on."""

    def __init__(self, source: DelimitedFile, block: Block, later: Iterator[Block]) -> None:
        self.source, self.later = source, later
        self.waiting = deque(io.BytesIO(block.data))
        self.first_line = block.first_line
        self.record: list[str] = []

    def start_record(self) -> int:
        self.first_line += len(self.record)
        self.record = []
        return self.first_line

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> str:
        if not self.waiting:
            block = next(self.later, None)
            if block is None:
                raise self._open_quote()
            self.waiting.extend(io.BytesIO(block.data))
        self.record.append(_spaced(self.waiting.popleft().decode(), self.source.separator))
        return self.record[-1]

    def check_quotes(self) -> None:
        """Refuse a stray quote that swallowed the lines down to the next stray one."""
        if len(self.record) > 1:
            lines = [re.sub(r'" +', '"', line) for line in self.record]
            separator = self.source.separator
            try:
                next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
            except csv.Error:
                raise self._open_quote() from None

    def _open_quote(self) -> InputError:
        return InputError(
            f"{self.source.path}, line {self.first_line:,}: a quote opens and is not closed. "
            "The file may be cut short, or the quote may be a stray one."
        )


def _spaced(line: str, separator: str) -> str:
    return line.strip() + "\n" if separator == " " else line


@contextmanager
def _cell_limit() -> Iterator[None]:
    before = csv.field_size_limit(limits.LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _long_cell(source: Source, line: int) -> InputError:
    return InputError(
        f"{source.path}, line {line:,}: a cell is past the limit of {limits.LONGEST_CELL:,} "
        "characters, or a quote opens and is not closed."
    )


def _from_line(blocks: Iterator[Block], line: int) -> Iterator[Block]:
    for block in blocks:
        skipped = max(line - block.first_line, 0)
        parts = block.data.split(b"\n", skipped)
        if len(parts) > skipped and parts[-1]:
            yield Block(parts[-1], block.first_line + skipped, block.done)


def _parse_regular(data: bytes, separator: str, width: int) -> pl.DataFrame | None:
    """The block's cells, or None unless every row surely has `width` of them."""
    mark, quoted = separator.encode(), b'"' in data
    if separator == " " and (b"  " in data or b" \n" in data or b"\n " in b"\n" + data):
        return None
    if (quoted and not _quotes_are_regular(data, mark)) or _has_long_line(data):
        return None
    # A header of our own stops Polars from taking the first row's bytes for a compression mark.
    header = separator.join(map(str, range(width))).encode() + b"\n"
    try:
        cells = pl.read_csv(header + data, separator=separator, infer_schema=False)
    except pl.exceptions.PolarsError:
        return None
    between = data.count(mark)
    if quoted:
        inside = cells.select(pl.all().str.count_matches(separator, literal=True).sum())
        between -= sum(inside.row(0))
    # Polars has refused any row that is too long, so a short one shows in the total.
    return cells if between == cells.height * (width - 1) else None


def _quotes_are_regular(data: bytes, mark: bytes) -> bool:
    """Whether quotes pair up, each pair opening and closing a cell or doubling a quote."""
    codes = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(codes == ord('"'))
    # Index -1 is the newline that ends the block, which suits a quote at its very start.
    outside = np.concatenate([codes[quotes[::2] - 1], codes[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(outside, list(b'"\n' + mark)).all())


def _has_long_line(data: bytes) -> bool:
    """Whether some stretch of half the longest cell has no newline."""
    step = limits.LONGEST_CELL // 2
    starts = range(0, len(data) - step, step)
    return any(data.find(b"\n", start, start + step) < 0 for start in starts)


def _head(source: DelimitedFile, lines: list[str]) -> list[Row]:
    for line in lines:
        limits.check_columns(source.path, line.count(source.separator) * ('"' not in line))
    spaced = (_spaced(line, source.separator) for line in lines)
    reader = csv.reader(spaced, delimiter=source.separator, skipinitialspace=True)
    rows, last = [], 0
    with _cell_limit():
        try:
            for cells in reader:
                limits.check_columns(source.path, len(cells))
                rows.append(Row([tidy(cell) for cell in cells], last + 1, reader.line_num))
                last = reader.line_num
        except csv.Error:
            raise _long_cell(source, last + 1) from None
    # The last record may be a part of one, if the lines end inside a quoted cell.
    return rows[:-1] if len(rows) > 2 and lines[-1:] and _is_cut(rows[-1], lines) else rows


def _is_cut(row: Row, lines: list[str]) -> bool:
    return "".join(lines[row.line - 1 :]).count('"') % 2 == 1


def _sniff(lines: list[str], options: ReadOptions) -> str:
    """The separator that cuts the lines into the same number of cells most often."""
    lines = [line for line in lines[max((options.header or 0) - 1, 0) :] if line.strip(" \n")]
    if lines and "," not in lines[0] and _are_numbers_with_commas(lines[1:]):
        return _ONE_COLUMN
    scores = {separator: _evenness(lines, separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if scores[best] > 0.5:
        return best
    below = " ".join(lines[1:20]).split(maxsplit=1000)[:1000]
    numeric = sum(bool(re.fullmatch(r"[-+.\deE]+", cell)) for cell in below) > len(below) / 2
    return " " if numeric and _evenness(lines, " ") > 0.9 else _ONE_COLUMN


def _are_numbers_with_commas(lines: list[str]) -> bool:
    cells = [line.strip(" \n") for line in lines]
    return any("," in c for c in cells) and all(
        len(c) < 40 and _NUMBER_WITH_COMMA.fullmatch(c) for c in cells
    )


def _evenness(lines: list[str], separator: str) -> float:
    """The share of rows with the commonest width above one, and more if the first row splits."""
    spaced = (_spaced(line[:_HEAD_BYTES], separator) for line in lines)
    widths: list[int] = []
    with _cell_limit(), suppress(csv.Error):
        for cells in csv.reader(spaced, delimiter=separator, skipinitialspace=True):
            widths.append(len(cells))
    split = Counter(width for width in widths if width > 1)
    if not split:
        return 0.0
    width, count = split.most_common(1)[0]
    titles = widths.index(width) if count > 1 else 0
    return count / (len(widths) - titles / 2) * (1.5 if widths[0] == width else 1.0)

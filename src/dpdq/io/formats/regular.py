"""The quick way to parse a block of delimited text: by Polars, if the block is provably regular.

Polars pads a short row in silence, and takes a quote inside a cell for the start of a quoted one.
"""

import math
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from dpdq.io import limits
from dpdq.io.dtypes.spellings import parse_iso_dates
from dpdq.io.formats.decoding import Codes, count_byte, find_bytes
from dpdq.io.formats.source import Expected
from dpdq.numerics.arrays import Bools


def parse_regular(
    data: bytes, separator: str, names: Sequence[str], expected: Expected
) -> pl.DataFrame | None:
    """The block's cells, or None unless every row surely has one for each name.

    The expected columns are parsed if all their cells are plain. The others stay text.
    """
    mark = separator.encode()
    if separator == " " and (b"  " in data or b" \n" in data or b"\n " in b"\n" + data):
        return None
    if (b'"' in data and not _quotes_are_regular(data, mark)) or _has_long_line(data):
        return None
    dtypes = [expected.dtypes.get(name, pl.String()) for name in names]
    if pl.Int64 in dtypes and _has_leading_zero(data, separator):
        dtypes = [pl.String() if dtype == pl.Int64 else dtype for dtype in dtypes]
    cells = _parsed(data, separator, dtypes, expected.missing)
    if cells is None and expected.dtypes:
        cells = _parsed(data, separator, [pl.String()] * len(names), None)
    if cells is not None:
        cells.columns = list(names)
    return cells


def _parsed(
    data: bytes, separator: str, dtypes: list[pl.DataType], missing: str | None
) -> pl.DataFrame | None:
    schema = {str(k): dtype if dtype.is_numeric() else pl.String for k, dtype in enumerate(dtypes)}
    numeric = [name for name, dtype in schema.items() if dtype != pl.String]
    # A header of our own stops Polars from taking the first bytes for a mark of compression.
    has_header = re.match(rb'(?!x[\x01^])[\w"+,-]', data) is None
    try:
        cells = pl.read_csv(
            separator.join(schema).encode() + b"\n" + data if has_header else data,
            has_header=has_header,
            separator=separator,
            schema=schema,
            null_values=dict.fromkeys(numeric, missing) if missing and numeric else None,
        )
    except pl.exceptions.PolarsError:
        return None
    if cells.to_series(-1).has_nulls() and _has_short_row(data, separator, cells):
        return None
    for place, (column, dtype) in enumerate(zip(cells.get_columns(), dtypes, strict=True)):
        if dtype == pl.Float64 and math.isnan(column.sum()):
            return None  # The survey of text tells how NaN is spelt.
        if dtype.is_temporal() and (times := parse_iso_dates(column)) is not None:
            cells.replace_column(place, times.alias(column.name))
    return cells


def _has_short_row(data: bytes, separator: str, cells: pl.DataFrame) -> bool:
    between = count_byte(data, separator.encode())
    if b'"' in data and pl.String in cells.dtypes:
        inside = cells.select(pl.col(pl.String).str.count_matches(separator, literal=True).sum())
        between -= sum(inside.row(0))
    # Polars has refused any row that is too long, so a short one shows in the total.
    return between != cells.height * (cells.width - 1)


def _has_leading_zero(data: bytes, separator: str) -> bool:
    """Whether some cell is like 007, which is a code and not the number 7."""
    codes = np.frombuffer(data, np.uint8)

    def is_edge(codes: Codes) -> Bools:
        return (codes <= ord('"')) | (codes == ord(separator))

    def is_digit(codes: Codes) -> Bools:
        return codes - np.uint8(ord("0")) < 10

    def starts(codes: Codes) -> Bools:
        return is_edge(codes[:-2]) & (codes[1:-1] == ord("0")) & is_digit(codes[2:])

    places = find_bytes(data, starts, overlap=2) + 2
    while len(places) and not is_edge(codes[places]).any():
        places = places[is_digit(codes[places])] + 1
    return bool(len(places) or re.match(rb"0[0-9]+[^-/:.0-9]", data))


def _quotes_are_regular(data: bytes, mark: bytes) -> bool:
    """Whether quotes pair up, each pair opening and closing a cell or doubling a quote."""
    codes, quotes = np.frombuffer(data, np.uint8), find_bytes(data, lambda codes: codes == ord('"'))
    # Index -1 is the newline that ends the block, which suits a quote at its very start.
    outside = np.concatenate([codes[quotes[::2] - 1], codes[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and not outside.tobytes().translate(None, b'"\n' + mark)


def _has_long_line(data: bytes) -> bool:
    """Whether some stretch of half the longest cell has no newline."""
    step = limits.LONGEST_CELL // 2
    starts = range(0, len(data) - step, step)
    return any(data.find(b"\n", start, start + step) < 0 for start in starts)

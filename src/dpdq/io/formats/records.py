"""JSON Lines, and a JSON array of the same records."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import polars as pl

from dpdq.errors import InputError
from dpdq.io import limits
from dpdq.io.formats.decoding import Block, text_blocks
from dpdq.io.formats.layout import tidy
from dpdq.io.formats.source import Loaded, Source

_BATCH_CELLS = 500_000

Record = dict[str, Any]


def _record(pairs: list[tuple[str, Any]]) -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):
        twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"the key {twice!r} stands twice in one record")
    return record


# Numbers stay as written, so that their column's type is decided as it is for any text file.
_DECODER = json.JSONDecoder(
    object_pairs_hook=_record, parse_float=str, parse_int=str, parse_constant=str, strict=False
)


class RecordsFile(Source):
    """Its columns are the keys of all its records. A nested one is named `outer.inner`."""

    def pieces(self) -> Iterator[Loaded]:
        names: set[str] = set()
        records: list[Record] = []
        for line, record, done in self._records():
            records.append(self._flattened(record, line))
            names.update(records[-1])
            limits.check_columns(self.path, len(names))
            if len(records) * len(names) >= _BATCH_CELLS:
                yield Loaded(self._frame(records), done)
                records = []
        if records:
            yield Loaded(self._frame(records), 1.0)

    def _frame(self, records: list[Record]) -> pl.DataFrame:
        keys = dict.fromkeys(chain.from_iterable(records))
        columns = {tidy(key): [record.get(key) for record in records] for key in keys}
        if len(columns) < len(keys):
            raise InputError(f"{self.path} has keys that differ only in spaces. Rename them.")
        try:
            return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))
        except (UnicodeError, TypeError):
            raise InputError(f"{self.path} has a \\u escape that is half a character.") from None

    def _records(self) -> Iterator[tuple[int, object, float]]:
        """Each record with its line, or in an array with its place."""
        blocks = text_blocks(self)
        first = next(blocks, Block(b"", 1, 1.0))
        self._unit = "record" if first.data.lstrip().startswith(b"[") else "line"
        if self._unit == "record":
            records = self._decoded(self._whole(chain([first], blocks)), 1)
            yield from ((place, record, 1.0) for place, record in enumerate(records, 1))
            return
        for block in chain([first], blocks):
            for number, line in enumerate(block.data.decode().split("\n"), block.first_line):
                if line.strip():
                    yield number, self._decoded(line, number), block.done

    def _whole(self, blocks: Iterable[Block]) -> str:
        data = bytearray()
        for block in blocks:
            data += block.data
            if len(data) > limits.LARGEST_DOCUMENT:
                raise limits.too_large(self.path, "bytes in a JSON array", limits.LARGEST_DOCUMENT)
        return data.decode()

    def _decoded(self, text: str, line: int) -> Any:
        try:
            return _DECODER.decode(text)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{self.path}, line {line + error.lineno - 1:,}, character {error.colno}: this is "
                "not valid JSON, or is cut short. Each line must hold one whole object."
            ) from None
        except ValueError as error:
            raise InputError(f"{self.path}, line {line:,}: {error}.") from None
        except RecursionError:
            raise self._too_deep(line) from None

    def _flattened(self, record: object, line: int, depth: int = 1) -> Record:
        """The record with text or None for every value."""
        if not isinstance(record, dict):
            raise InputError(f'{self._place(line)}: a row must be an object, like {{"x": 1}}.')
        if depth > limits.DEEPEST_NESTING:
            raise self._too_deep(line)
        cells: list[tuple[str, str | None]] = []
        for key, value in record.items():
            if isinstance(value, str):
                if len(value) > limits.LONGEST_CELL:
                    cell = f"{self._place(line)}: a cell"
                    raise limits.too_large(cell, "characters", limits.LONGEST_CELL)
                cells.append((key, value))
            elif isinstance(value, dict):
                inner = self._flattened(value, line, depth + 1)
                cells += [(f"{key}.{name}", cell) for name, cell in inner.items()]
            else:
                cells.append((key, None if value is None else json.dumps(value)))
        try:
            return _record(cells)
        except ValueError as error:
            raise InputError(f"{self._place(line)}: {error}.") from None

    def _place(self, line: int) -> str:
        return f"{self.path}, {self._unit} {line:,}"

    def _too_deep(self, line: int) -> InputError:
        record = f"{self._place(line)}: a record"
        return limits.too_large(record, "levels of nesting", limits.DEEPEST_NESTING)

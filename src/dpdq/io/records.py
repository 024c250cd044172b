"""JSON Lines, and a JSON array of the same records."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import polars as pl

from dpdq.errors import InputError
from dpdq.io import limits
from dpdq.io.decoding import Block, text_blocks
from dpdq.io.layout import tidy
from dpdq.io.source import Loaded, Source

_BATCH_CELLS = 1_000_000


class _Record(dict[str, Any]):
    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        if len(self) < len(pairs):
            twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise ValueError(f"the key {twice!r} stands twice in one record")


# Numbers stay as written, so that their column's type is decided as it is for any text file.
_DECODER = json.JSONDecoder(
    object_pairs_hook=_Record, parse_float=str, parse_int=str, parse_constant=str, strict=False
)


class RecordsFile(Source):
    def pieces(self) -> Iterator[Loaded]:
        columns: dict[str, list[str | None]] = {}
        height = 0
        for place, record, done in self._records():
            for name, cell in self._cells(record, place, "", 1):
                if name not in columns:
                    limits.check_columns(self.path, len(columns) + 1)
                    columns[name] = []
                cells = columns[name]
                if len(cells) > height:
                    raise InputError(f"{self.path}, {place}: two values are named {name!r}.")
                cells += [None] * (height - len(cells)) + [cell]
            height += 1
            if height * len(columns) >= _BATCH_CELLS:
                yield Loaded(self._frame(columns, height), done)
                columns, height = {name: [] for name in columns}, 0
        if height:
            yield Loaded(self._frame(columns, height), 1.0)

    def _frame(self, columns: dict[str, list[str | None]], height: int) -> pl.DataFrame:
        padded = {tidy(k): cells + [None] * (height - len(cells)) for k, cells in columns.items()}
        if len(padded) < len(columns):
            raise InputError(f"{self.path} has keys that differ only in spaces. Rename them.")
        try:
            return pl.DataFrame(padded, schema=dict.fromkeys(padded, pl.String))
        except (UnicodeError, TypeError):
            raise InputError(f"{self.path} has a \\u escape that is half a character.") from None

    def _records(self) -> Iterator[tuple[str, object, float]]:
        blocks = text_blocks(self)
        first = next(blocks, Block(b"", 1, 1.0))
        if first.data.lstrip().startswith(b"["):
            records = self._decoded(self._whole(chain([first], blocks)), 1)
            yield from ((f"record {k:,}", record, 1.0) for k, record in enumerate(records, 1))
            return
        for block in chain([first], blocks):
            for number, line in enumerate(block.data.decode().split("\n"), block.first_line):
                if line.strip():
                    yield f"line {number:,}", self._decoded(line, number), block.done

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
            raise self._too_deep(f"line {line:,}") from None

    def _cells(
        self, record: object, place: str, prefix: str, depth: int
    ) -> Iterator[tuple[str, str | None]]:
        """A record's cells by name. Those of a nested object are named `outer.inner`."""
        if not isinstance(record, dict):
            raise InputError(f'{self.path}, {place}: a row must be an object, like {{"x": 1}}.')
        if depth > limits.DEEPEST_NESTING:
            raise self._too_deep(place)
        for key, value in record.items():
            if isinstance(value, str) and len(value) > limits.LONGEST_CELL:
                cell = f"{self.path}, {place}: a cell"
                raise limits.too_large(cell, "characters", limits.LONGEST_CELL)
            if isinstance(value, dict):
                yield from self._cells(value, place, f"{prefix}{key}.", depth + 1)
            elif value is None or isinstance(value, str):
                yield prefix + key, value
            else:
                yield prefix + key, json.dumps(value, ensure_ascii=False)

    def _too_deep(self, place: str) -> InputError:
        record = f"{self.path}, {place}: a record"
        return limits.too_large(record, "levels of nesting", limits.DEEPEST_NESTING)

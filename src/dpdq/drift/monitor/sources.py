"""The reference and the current rows as batches, from memory or from files."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import narwhals.stable.v2 as nw
import numpy as np
import polars as pl

from dpdq.drift.impact.analysis import are_arrays, with_predictions
from dpdq.drift.impact.task import PredictionNames
from dpdq.drift.monitor.rows import Reader, TimedRows, time_zone
from dpdq.drift.monitor.windows import wall_clock
from dpdq.errors import InputError, listing, unknown_name
from dpdq.execution.batches import Batches
from dpdq.execution.cluster import Cluster
from dpdq.execution.files import table_batches
from dpdq.io.formats.binary import ParquetFile
from dpdq.io.sampling import Budget, Reservoir
from dpdq.io.tables import Table
from dpdq.notices import notify
from dpdq.tables.columns import days
from dpdq.tables.matching import with_same_names
from dpdq.tables.names import meant, spelt
from dpdq.tables.roles import column_for, time_values
from dpdq.tables.samples import Sample, as_sample, header, without_columns
from dpdq.tables.screening import LeftOut

_SAMPLE = Budget(rows=40_000, cells=4_000_000)


def most_rows(n_columns: int) -> int:
    """Of the reference, from which types, bins and relations are learnt."""
    return int(_SAMPLE.rows_of(n_columns))


@dataclass(frozen=True)
class Source:
    """A table's batches, and how to read them."""

    batches: Batches[Any]
    reader: Reader

    @property
    def rows(self) -> Batches[TimedRows]:
        return self.batches.map_numbered(self.reader)


@dataclass(frozen=True)
class Inputs:
    """`sample` has the reference's rows, or a uniform sample of them."""

    reference: Source
    current: Source
    sample: TimedRows
    prediction: PredictionNames
    left_out: tuple[LeftOut, ...]


def in_memory(
    reference: Any,
    current: Any,
    roles: Mapping[str, Any],
    prediction: Any,
    ignore: str | Iterable[object],
) -> Inputs:
    """`roles` has a column's name, or a pair of arrays, for the time and for any other role."""
    tables = {"reference": reference, "current": current}
    asked = [str(name) for name in ([ignore] if isinstance(ignore, str) else ignore)]
    named = [value for value in roles.values() if isinstance(value, str)]
    ignored: dict[str, None] = {}
    samples = []
    for role, table in tables.items():
        names = header(table) or as_sample(table, role).names
        unwanted = [n for n in meant(asked, names) if n not in meant(named, names)]
        samples.append(as_sample(without_columns(table, unwanted), role).without(unwanted))
        ignored |= dict.fromkeys(unwanted)
    after, before = with_same_names(samples[1], samples[0])
    known = [*ignored, *before.names]
    for name in asked:
        if not meant([name], known):
            raise unknown_name("column", name, known)
    if are_arrays(prediction):
        before, after, prediction = with_predictions(before, after, prediction)
    columns = {}
    for argument, value in roles.items():
        if isinstance(value, str):
            columns[argument] = spelt(value, before.names)
        elif value is not None or argument == "time":
            columns[argument] = f"({argument})"
            before, after = _with_arrays(argument, value, before, after)
    time = roles["time"]
    times = [_series(t, time) for t in tables.values()] if isinstance(time, str) else time
    reader = _reader(before, columns, time_zone(times[0]))
    return Inputs(
        Source(Batches.of([before]), reader),
        Source(Batches.of([after]), reader.of_current(time_zone(times[1]))),
        reader(0, before),
        prediction,
        _left_out(ignored, before.names, after.names),
    )


def _with_arrays(argument: str, arrays: Any, *samples: Sample) -> list[Sample]:
    """Each sample with its array as one more column. A sample whose array is None lacks it."""
    if not (isinstance(arrays, tuple | list) and len(arrays) == 2 and arrays[0] is not None):
        raise InputError(
            f"{argument} must be the name of a column, or a pair of arrays: one for reference and "
            "one for current."
        )
    extended = []
    for sample, values in zip(samples, arrays, strict=True):
        given = [] if values is None else [column_for(argument, values, sample)]
        columns = sample.columns + [replace(column, name=f"({argument})") for column in given]
        extended.append(replace(sample, names=tuple(c.name for c in columns), data=columns))
    return extended


def in_files(
    tables: Sequence[Table],
    until: str | None,
    zone: str | None,
    roles: Mapping[str, str | None],
    prediction: PredictionNames,
    ignore: Iterable[str],
    cluster: Cluster | None,
    seed: int,
) -> Inputs:
    """Two tables, or one whose rows before `until` are the reference."""
    first, last = tables[0], tables[-1]
    columns = {argument: spelt(name, first.schema) for argument, name in roles.items() if name}
    batches = [table_batches(table, "Reading", cluster) for table in (first, last)]
    zones = [_zone_in_file(table, columns["time"], zone) for table in (first, last)]
    head = as_sample(next(iter(batches[0])), "reference")
    reader = _reader(head, columns, zones[0])
    if until is not None:
        split = partial(_split, reader, _moment(until, reader))
        batches = [batches[0].map(partial(split, early)) for early in (True, False)]
    reservoir = Reservoir(_SAMPLE, seed)
    for batch in batches[0]:
        reservoir.add(batch)
    if until is not None and not reservoir.seen:
        raise InputError(
            f"{first.path} has no rows before {until}. Give a later --reference-until."
        )
    sample = reservoir.rows()
    if until is not None and not (source := first.scan.sources[0]).declares_types:
        given = meant(source.options.types, sample.columns)
        sample = _with_own_types(sample, {*columns.values(), *given})
    return Inputs(
        Source(batches[0], reader),
        Source(batches[1], reader.of_current(zones[1])),
        reader(0, sample),
        prediction,
        _left_out(ignore, first.schema, last.schema),
    )


def _series(table: Any, name: str) -> Any:
    """The column as its library holds it, with its time zone."""
    frame = table if isinstance(table, Mapping) else nw.from_native(table, pass_through=True)
    found = meant([name], names := header(table))
    if found and isinstance(frame, nw.DataFrame):
        return frame[:, names.index(found[0])]
    return frame.get(found[0], []) if found and isinstance(frame, Mapping) else []


def _zone_in_file(table: Table, column: str, given: str | None) -> dt.tzinfo | None:
    """Readers give times in UTC. Their windows are in the zone that is given, or else declared."""
    if given is not None:
        try:
            return ZoneInfo(given)
        except (ValueError, OSError, ZoneInfoNotFoundError):
            raise unknown_name("time zone", given, sorted(available_timezones())) from None
    if not isinstance(source := table.scan.sources[0], ParquetFile):
        return None
    stored = pl.read_parquet_schema(source.file).get(table.stored_names.get(column, ""))
    return time_zone(pl.Series([0]).cast(stored)) if isinstance(stored, pl.Datetime) else None


def _reader(reference: Sample, columns: Mapping[str, str], zone: dt.tzinfo | None) -> Reader:
    reference.require_rows()
    time = time_values((reference.select([columns["time"]]).column(0), "reference"))
    return Reader("reference", reference.names, columns, time.kind == "date", zone)


def _moment(text: str, reader: Reader) -> float:
    try:
        if not reader.dated:
            return float(text)
        moment = dt.datetime.fromisoformat(text)
    except ValueError:
        like = "a date like 2024-07-01" if reader.dated else "a number, as the times are"
        raise InputError(f"--reference-until takes {like}, not {text!r}.") from None
    return wall_clock(np.array([days(moment)]), moment.tzinfo and reader.zone)[0]


def _split(reader: Reader, moment: float, early: bool, batch: pl.DataFrame) -> pl.DataFrame:
    column = as_sample({(name := reader.roles["time"]): batch.get_column(name)}, "").column(0)
    return batch.filter((reader.times(column, "a batch of the table") < moment) == early)


def _with_own_types(reference: pl.DataFrame, spared: Collection[str]) -> pl.DataFrame:
    """Words in later rows make a whole column of a file text, though the reference has numbers."""

    def typed(cells: pl.Series) -> pl.Series:
        if cells.dtype != pl.String or cells.name in spared:
            return cells
        numbers = cells.alias("").cast(pl.Float64, strict=False)
        has_codes = cells.alias("").str.contains(r"^(0\d|\d{16})").any()
        if has_codes or numbers.null_count() > cells.null_count():
            return cells
        return numbers.alias(cells.name)

    return pl.DataFrame(list(map(typed, reference)))


def _left_out(
    ignored: Iterable[str], reference: Iterable[str], current: Iterable[str]
) -> tuple[LeftOut, ...]:
    known = set(reference)
    new = [name for name in current if name not in known]
    if new:
        notify(f"The current rows have columns that the reference lacks: {listing(new)}.")
    asked = (LeftOut(name, "you asked to ignore it") for name in ignored)
    return (*asked, *(LeftOut(name, "only the current rows have it") for name in new))

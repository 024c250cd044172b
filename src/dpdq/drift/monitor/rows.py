"""A batch of a table, split into the columns that are watched and those that describe the rows."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from dpdq.drift.monitor.windows import wall_clock
from dpdq.errors import InputError
from dpdq.numerics.arrays import Floats, Ints
from dpdq.tables.columns import Column, as_category
from dpdq.tables.names import matched
from dpdq.tables.roles import group_codes, row_weights, time_values
from dpdq.tables.samples import Sample, as_sample


@dataclass(frozen=True)
class TimedRows:
    """`table` has every column, under the reference's names. A group is a category."""

    table: Sample
    time: Floats
    weights: Floats
    group: Column | None

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Ints) -> "TimedRows":
        group = self.group and self.group.take(rows)
        return TimedRows(self.table.take(rows), self.time[rows], self.weights[rows], group)

    def column(self, name: str | None) -> Column | None:
        return _column(self.table, name)


def joined(parts: Sequence[TimedRows]) -> TimedRows:
    """The rows of several batches of one table."""
    first = parts[0]
    if len(parts) == 1:
        return first
    columns = list(map(_joined, zip(*(part.table.columns for part in parts), strict=True)))
    return TimedRows(
        replace(first.table, data=columns),
        np.concatenate([part.time for part in parts]),
        np.concatenate([part.weights for part in parts]),
        first.group and _joined([part.group for part in parts if part.group]),
    )


def _joined(columns: Sequence[Column]) -> Column:
    if levels := sorted({level for column in columns for level in column.levels}):
        columns = [column.with_levels(levels) for column in columns]
    return replace(columns[0], values=np.concatenate([column.values for column in columns]))


@dataclass(frozen=True)
class Reader:
    """Reads the batches of one table.

    Attributes
    ----------
    role : what messages call the table.
    names : the reference's columns.
    roles : the column for "time", and for "group", "weight" and "outcome" if they were given.
    dated : whether the reference's times are dates, and not plain numbers.
    zone : the time zone whose clocks set the windows, if this table's times have one.
    """

    role: str
    names: tuple[str, ...]
    roles: Mapping[str, str]
    dated: bool
    zone: dt.tzinfo | None = None

    def __call__(self, batch: int, data: Any) -> TimedRows:
        role = f"batch {batch + 1} of {self.role}" if batch else self.role
        table = as_sample(data, role)
        table = table.renamed(tuple(matched(table.names, self.names).values()))
        given = {argument: _column(table, name) for argument, name in self.roles.items()}
        for argument in ("time", "group"):
            if argument in given and given[argument] is None:
                raise InputError(f"{self.role} lacks the {argument}, {self.roles[argument]!r}.")
        weights = np.ones(len(table))
        if column := given.get("weight"):
            weights = row_weights(column, role)
        if group := given.get("group"):
            group_codes((group, role))  # refuses a missing one
            group = group if group.kind == "category" else as_category(group)
        assert given["time"] is not None
        rows = TimedRows(table, self.times(given["time"], role), weights, group)
        return rows if weights.all() else rows.take(np.flatnonzero(weights))

    def times(self, column: Column, role: str) -> Floats:
        if not len(column.values):
            return np.empty(0)
        time = time_values((column, role))
        if (time.kind == "date") != self.dated:
            kinds = ("numbers", "dates")
            raise InputError(
                f"The times in column {column.name!r} are {kinds[self.dated]} in the reference but "
                f"{kinds[not self.dated]} in {self.role}. Give them one type in both."
            )
        return wall_clock(time.values, self.zone) if self.dated else time.values

    def of_current(self, zone: dt.tzinfo | None) -> "Reader":
        """The reference's zone sets the windows. Times without one are on the wall clock."""
        return replace(self, role="current", zone=zone and (self.zone or zone))


def _column(table: Sample, name: str | None) -> Column | None:
    return table.column(table.names.index(name)) if name in table.names else None


def time_zone(times: Any) -> dt.tzinfo | None:
    """The zone of a series or list of times, going by the first of them."""
    series = nw.from_native(times, allow_series=True, pass_through=True)
    cells = series.head(1).to_list() if isinstance(series, nw.Series) else list(times[:1])
    return getattr(cells[0], "tzinfo", None) if cells else None

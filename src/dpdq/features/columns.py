"""One column of any table, in one plain form."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any, Literal, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from dpdq.core.arrays import Bools, Ints
from dpdq.errors import InputError

Kind: TypeAlias = Literal["number", "boolean", "date", "category"]

_SECONDS_A_DAY = 86_400


@dataclass(frozen=True)
class Column:
    """A category holds indices into `levels`, and −1 where missing.

    Every other kind holds floats, and NaN where missing. Dates are days since 1970, in UTC.
    """

    name: str
    kind: Kind
    values: NDArray[Any]
    levels: tuple[str, ...] = ()

    @property
    def missing(self) -> Bools:
        return self.values < 0 if self.kind == "category" else np.isnan(self.values)

    @property
    def present(self) -> NDArray[Any]:
        return self.values[~self.missing]

    def take(self, rows: slice | Ints) -> "Column":
        return replace(self, values=self.values[rows])

    def with_levels(self, levels: Sequence[str]) -> "Column":
        """This category indexed by other levels. A value not among them gets len(levels)."""
        place = {level: k for k, level in enumerate(levels)}
        recode = np.array([*(place.get(level, len(levels)) for level in self.levels), -1])
        return Column(self.name, "category", recode[self.values], tuple(levels))

    def blank(self, kind: Kind) -> "Column":
        """A column of this length and of that kind, with every cell missing."""
        fill = -1 if kind == "category" else np.nan
        return Column(self.name, kind, np.full(len(self.values), fill))


def from_array(name: str, cells: NDArray[Any]) -> Column:
    if cells.dtype.kind in "biuf":
        return Column(name, "boolean" if cells.dtype == bool else "number", cells.astype(float))
    if cells.dtype.kind == "M":
        return Column(name, "date", (cells - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"))
    if cells.dtype.kind == "m":
        return Column(name, "number", cells / np.timedelta64(1, "s"))
    return _from_objects(name, cells.tolist(), np.array([_is_missing(c) for c in cells], bool))


def from_series(name: str, series: nw.Series[Any]) -> Column:
    dtype = series.dtype
    if dtype.is_nested():
        raise InputError(f"Column {name!r} holds lists or records. Flatten it or leave it out.")
    if dtype.is_numeric() or dtype == nw.Boolean:
        values = np.asarray(series.cast(nw.Float64).to_numpy(), dtype=float)
        return Column(name, "boolean" if dtype == nw.Boolean else "number", values)
    if dtype == nw.Date or dtype == nw.Datetime:
        microseconds = from_series(name, series.dt.timestamp("us")).values
        return Column(name, "date", microseconds / (1e6 * _SECONDS_A_DAY))
    cells, missing = series.to_list(), np.asarray(series.is_null().to_numpy(), dtype=bool)
    if dtype == nw.Categorical or dtype == nw.Enum:
        return _category(name, cells, missing)
    return _from_objects(name, cells, missing)


def _is_missing(cell: object) -> bool:
    if isinstance(cell, float | np.floating):
        return bool(np.isnan(cell))
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


def _from_objects(name: str, cells: list[Any], missing: Bools) -> Column:
    present = [cell for cell, absent in zip(cells, missing, strict=True) if not absent]
    types = set(map(type, present))
    for kind, accepted, convert in _READINGS:
        if all(issubclass(found, accepted) for found in types):
            values = np.full(len(cells), np.nan)
            values[~missing] = [convert(cell) for cell in present]
            return Column(name, kind, values)
    return _category(name, cells, missing)


def _category(name: str, cells: list[Any], missing: Bools) -> Column:
    present = [str(cell) for cell, absent in zip(cells, missing, strict=True) if not absent]
    place = {level: k for k, level in enumerate(sorted(set(present)))}
    values = np.full(len(cells), -1)
    values[~missing] = [place[level] for level in present]
    return Column(name, "category", values, tuple(place))


def _days(day: dt.date) -> float:
    moment = day if isinstance(day, dt.datetime) else dt.datetime.combine(day, dt.time())
    return moment.replace(tzinfo=moment.tzinfo or dt.UTC).timestamp() / _SECONDS_A_DAY


_READINGS: list[tuple[Kind, Any, Any]] = [
    ("boolean", (bool, np.bool_), float),
    ("number", (Real, Decimal), float),
    ("date", dt.date, _days),
    ("number", dt.timedelta, lambda span: span.total_seconds()),
    ("number", dt.time, lambda time: 3600 * time.hour + 60 * time.minute + time.second),
]

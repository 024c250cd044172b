"""Infinite cells and extreme outliers, one of which would decide a fit that is linear in them."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dpdq.notices import notify
from dpdq.numerics.arrays import Bools, Floats, Rows
from dpdq.tables.columns import Column
from dpdq.tables.samples import Sample

#: A cell is an outlier if it lies this many times the range of the other cells beyond that range.
REACH = 30
_FEWEST_ROWS = 30
_PILOT_ROWS = 1000


def ordinary_range(values: Floats) -> tuple[float, float]:
    """The least and greatest value that is no outlier. Up to 1% at each end may be outliers."""
    values = values[np.isfinite(values)]
    if not len(values):
        return np.nan, np.nan
    whole = values.min(), values.max()
    if len(values) < _FEWEST_ROWS or whole[0] == whole[1]:
        return whole
    pilot = np.sort(values[:: 1 + len(values) // _PILOT_ROWS])
    trimmed = 1 + len(pilot) // 100
    low, high = pilot[trimmed], pilot[-1 - trimmed]
    if low == high:  # The nearest other value sets the scale of a nearly constant column.
        others = values[values != low]
        low, high = sorted([low, others[np.argmin(np.abs(others - low))]])
    while not _within_reach(np.array(whole), low, high).all():
        near = values[_within_reach(values, low, high)]
        if (near.min(), near.max()) == (low, high):
            return low, high
        low, high = near.min(), near.max()
    return whole


@np.errstate(over="ignore")
def _within_reach(values: Floats, low: float, high: float) -> Bools:
    reach = REACH * (high - low) if high > low else np.inf
    return ~((values < low - reach) | (values > high + reach) | np.isinf(values))


def ordinary_ranges(p: Sample, q: Sample, kept: Collection[str]) -> Floats:
    """A row (low, high) for each column of two matched tables. It is NaN unless a kept number."""
    ranges = np.full((len(p.names), 2), np.nan)
    for j, (a, b) in enumerate(zip(p.columns, q.columns, strict=True)):
        if a.kind != "category" and a.name in kept:
            ranges[j] = ordinary_range(np.concatenate([a.values, b.values]))
    return ranges


def clipped(sample: Sample, ranges: Floats | None) -> Sample:
    """The sample with its outliers moved to just beyond the ranges.

    Where no ranges were fitted, only a table's infinite cells move, beyond its own finite ones.
    """
    if sample.is_sparse or not len(sample) or (sample.is_matrix and ranges is None):
        return sample
    columns = sample.columns
    bounds = [None] * len(columns) if ranges is None else ranges
    moved = [_clipped(column, own) for column, own in zip(columns, bounds, strict=True)]
    unchanged = all(a is b for a, b in zip(moved, columns, strict=True))
    return sample if unchanged else replace(sample, data=moved)


def _clipped(column: Column, bounds: Floats | None) -> Column:
    values = column.values
    if column.kind == "category" or (bounds is None and not np.isinf(values).any()):
        return column
    extremes = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    low, high = ordinary_range(values) if bounds is None else bounds
    if _within_reach(extremes, low, high).all() or np.isnan(low):
        return column
    far = ~_within_reach(values, low, high)
    which = "infinite cells" if np.isinf(values[far]).all() else "extreme outliers"
    notify(f"Column {column.name!r} has {which}. They count as values just beyond its other ones.")
    margin = (high - low) / 100 or max(abs(high), 1.0)
    return replace(column, values=np.where(far, values.clip(low - margin, high + margin), values))


def announce_outliers(rows: Rows, variances: Floats) -> None:
    """A plain array is fitted as it is, so the user is only told of outliers that sway the fit."""
    if not isinstance(rows, np.ndarray) or len(rows) < _FEWEST_ROWS:
        return
    # Only a column with more variance than a few of its rows account for is worth a look.
    pilot = np.sort(rows[:: 1 + len(rows) // 100].astype(float), axis=0)
    for j in np.flatnonzero(np.sqrt(variances) > (pilot[-3] - pilot[2]) / 2):
        values = rows[:, j].astype(float)
        if not _within_reach(values, *ordinary_range(values)).all():
            notify(
                f"Column {j} (counting from 0) has extreme outliers, which can decide a linear "
                "fit. Correct them, or pass a table, whose outliers are clipped."
            )

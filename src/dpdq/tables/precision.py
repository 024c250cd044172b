"""Undo the differences between two columns of numbers that come only from their precision."""

from dataclasses import replace

import numpy as np

from dpdq.numerics.arrays import Bools, Floats
from dpdq.tables.columns import Column


def without_rounding_noise(a: Column, b: Column) -> tuple[Column, Column]:
    """Values made equal where they differ only in the last bits, or by a lower precision.

    Such noise matters only among repeated values, where it would make two levels of one.
    """
    if a.kind != "number":
        return a, b
    a, b = _in_precision_of(a, b), _in_precision_of(b, a)
    if not (_repeats_fractions(a.values) or _repeats_fractions(b.values)):
        return a, b
    x, y = (np.unique(column.values[np.isfinite(column.values)]) for column in (a, b))
    distinct = np.union1d(x, y)
    same = _are_one_value(distinct, np.isin(distinct, x), np.isin(distinct, y))
    if not same.any():
        return a, b
    starts = np.append(True, ~same)
    common = distinct[starts][np.cumsum(starts) - 1]

    def snapped(column: Column) -> Column:
        at = np.searchsorted(distinct, column.values).clip(max=len(distinct) - 1)
        values = np.where(np.isfinite(column.values), common[at], column.values)
        return replace(column, values=values)

    return snapped(a), snapped(b)


@np.errstate(over="ignore")
def _in_precision_of(column: Column, other: Column) -> Column:
    """The column in half or single precision, if that turns its values into the other's."""
    own, theirs = _some(column.values), _some(other.values)
    # Short decimals fit half precision by nature, and are no sign of having been stored in it.
    for precision, is_sign in ((np.float16, np.any(theirs * 8 % 1)), (np.float32, True)):
        narrow = own.astype(precision)
        if is_sign and np.all(theirs.astype(precision) == theirs) and np.any(narrow != own):
            before, after = np.isin(own, theirs).mean(), np.isin(narrow, theirs).mean()
            if after >= max(0.9, before + 0.05) and len(np.unique(narrow)) > 0.9 * len(
                np.unique(own)
            ):
                rounded = column.values.astype(precision).astype(float)
                return replace(column, values=np.where(np.isinf(rounded), column.values, rounded))
    return column


def _some(values: Floats) -> Floats:
    some = values[:: 1 + len(values) // 5000]
    return some[np.isfinite(some)]


def _repeats_fractions(values: Floats) -> bool:
    some = _some(values)
    return len(np.unique(some)) < len(some) and bool(np.any(some % 1))


@np.errstate(over="ignore")
def _are_one_value(distinct: Floats, in_a: Bools, in_b: Bools) -> Bools:
    """For each two neighbouring values, whether storage alone tells them apart."""
    low, high = distinct[:-1], distinct[1:]
    gap, size, span = high - low, np.maximum(-low, high), np.ptp(distinct)
    # Beside a large offset, close values are a real spread, so the range has its say too.
    last_bits = (gap <= 1e-13 * np.maximum(size, span / 100)) & (gap <= 1e-9 * span)
    last_bits |= (len(distinct) == 2) & (gap <= 1e-15 * size)
    single = distinct.astype(np.float32)
    alike = single[:-1] == single[1:]
    alone = alike & ~np.append(alike[1:], False) & ~np.append(False, alike[:-1])
    across = (in_a != in_b)[:-1] & (in_a != in_b)[1:] & (in_a[:-1] != in_a[1:])
    copied = (single[:-1] == low) | (single[1:] == high) | (gap <= 1e-4 * span)
    return last_bits | (alone & across & copied)

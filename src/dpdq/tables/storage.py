"""Undo the differences between two columns that come only from how their values were stored."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dpdq.errors import InputError, listing
from dpdq.notices import notify
from dpdq.numerics.arrays import Bools, Floats
from dpdq.tables.columns import LARGEST_EXACT, Column, Kind, as_category, days

_MOST_WORDS = 5  # distinct ones, among cells that still count as numbers
_FEW_LEVELS = 20  # up to this many, numbers held as text make a good category
_BOOLEANS = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"\s*[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)\s*", re.IGNORECASE)
_CODE = re.compile(r"0\d")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_YEAR = re.compile(r"\d{4}")
_DATE_FORMATS = [
    day + clock
    for day in ("%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%b %d, %Y")
    for clock in ("", " %H:%M", " %H:%M:%S")
]


def reconciled(a: Column, b: Column) -> tuple[Column, Column] | None:
    """One column of two samples in one kind, or None if its type has truly changed."""
    if a.kind != b.kind and a.missing.all():
        a = a.blank(b.kind)
    elif a.kind != b.kind and b.missing.all():
        b = b.blank(a.kind)
    if a.kind == b.kind == "category":
        return _texts(*_with_same_levels(a, b))
    if a.kind == b.kind or {a.kind, b.kind} == {"number", "boolean"}:
        return without_rounding_noise(a, b)
    if a.kind == "category":
        return _text_and_typed(a, b)
    found = _text_and_typed(b, a) if b.kind == "category" else None
    return found and (found[1], found[0])


def as_kind(column: Column, kind: Kind, role: str, other_role: str) -> Column:
    """The column in the kind that a fit expects."""
    if column.kind == kind or {column.kind, kind} == {"number", "boolean"}:
        return column
    if column.missing.all():
        return column.blank(kind)
    if column.kind == "category" and (parsed := _parsed(column, kind)):
        return parsed
    raise type_error(column.name, column.kind, role, kind, other_role)


def type_error(name: str, kind: Kind, role: str, other_kind: Kind, other_role: str) -> InputError:
    return InputError(
        f"Column {name!r} is a {kind} in {role} but a {other_kind} in {other_role}. "
        "Give it one type in both."
    )


def _with_same_levels(a: Column, b: Column) -> tuple[Column, Column]:
    if a.levels == b.levels:
        return a, b
    levels = sorted({*a.levels, *b.levels})
    return a.with_levels(levels), b.with_levels(levels)


def _texts(a: Column, b: Column) -> tuple[Column, Column]:
    """Text that spells dates or measurements is read as such. Codes stay a category."""
    pooled = replace(a, values=np.concatenate([a.values, b.values]))
    parsed = _parsed(pooled, "date") or (_spells_measurements(pooled) and _parsed(pooled, "number"))
    if not parsed:
        return a, b
    split = len(a.values)
    return without_rounding_noise(parsed.take(slice(split)), parsed.take(slice(split, None)))


def _spells_measurements(text: Column) -> bool:
    """Whole numbers with no stray word were most likely made text on purpose, as codes."""
    levels = text.levels
    if len(levels) <= _FEW_LEVELS or (numbers := _numbers(levels)) is None:
        return False
    finite = numbers[np.isfinite(numbers)]
    if any(map(_CODE.match, levels)) or len(np.unique(finite)) < 0.9 * len(finite):
        return False
    if np.abs(finite).max(initial=0) > LARGEST_EXACT:  # such as nanoseconds, if they seldom repeat
        return len(levels) > len(text.values) / 2
    return len(finite) < len(levels) or bool(np.any(finite % 1))


def _text_and_typed(text: Column, typed: Column) -> tuple[Column, Column] | None:
    if parsed := _parsed(text, typed.kind):
        return without_rounding_noise(parsed, typed)
    spelt = as_category(typed)
    shares_levels = typed.kind != "date" and set(spelt.levels) & set(text.levels)
    few = len(spelt.levels) <= max(_FEW_LEVELS, 2 * len(text.levels))
    return _with_same_levels(text, spelt) if shares_levels and few else None


def _parsed(text: Column, kind: Kind) -> Column | None:
    """The text as numbers or dates, if that is what nearly all of its cells spell."""
    values = _dates(text.levels) if kind == "date" else _numbers(text.levels)
    if values is None:
        return None
    parsed = Column(text.name, kind, np.append(values, np.nan)[text.values])
    strays = text.values[parsed.missing & ~text.missing]
    words = [text.levels[k] for k in np.unique(strays)]
    # A short scale with a common word, such as 1, 2 and "3 or more", is a category.
    common = len(strays) > max(1, len(text.values) / 20) and len(text.levels) <= _FEW_LEVELS
    if common or parsed.missing.all():
        return None
    if words:
        notify(
            f"Column {text.name!r} holds {kind}s, so its cells with {listing(words)} count as "
            f"missing ({len(strays):,})."
        )
    return parsed


def _each(levels: Sequence[str], read: Callable[[str], float]) -> Floats | None:
    """What each level spells, with NaN for a few stray words, or None if there are more."""
    values, strays = np.full(len(levels), np.nan), 0
    for k, level in enumerate(levels):
        try:
            values[k] = read(level)
        except (ValueError, KeyError):
            if (strays := strays + 1) > _MOST_WORDS:
                return None
    return values if strays < len(levels) else None


def _numbers(levels: Sequence[str]) -> Floats | None:
    return _each(levels, lambda s: float(s) if _NUMBER.fullmatch(s) else _BOOLEANS[s.casefold()])


def _dates(levels: Sequence[str]) -> Floats | None:
    """None also if the order of day and month is in doubt."""
    if not any(map(_YEAR.search, levels[: _MOST_WORDS + 1])):
        return None
    if (values := _each(levels, _iso_days)) is not None:
        return values if np.isnan(values).mean() <= 0.5 else None
    readings = [_each(levels, _days_in_format(form)) for form in _DATE_FORMATS]
    whole = [values for values in readings if values is not None and not np.isnan(values).any()]
    return whole[0] if len(whole) == 1 else None


def _iso_days(text: str) -> float:
    if not _ISO_DATE.match(text):
        raise ValueError(text)
    return days(dt.datetime.fromisoformat(text))


def _days_in_format(form: str) -> Callable[[str], float]:
    return lambda text: days(dt.datetime.strptime(text, form))


def without_rounding_noise(a: Column, b: Column) -> tuple[Column, Column]:
    """Values made equal where they differ only in the last bits, or by single precision.

    Such noise matters only among repeated values, where it would make two levels of one.
    """
    if a.kind != "number" or not (_repeats_fractions(a.values) or _repeats_fractions(b.values)):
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


def _repeats_fractions(values: Floats) -> bool:
    some = values[:: 1 + len(values) // 5000]
    some = some[np.isfinite(some)]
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


def without_infinities(a: Column, b: Column) -> tuple[Column, Column]:
    """Infinite cells moved to just beyond the finite ones, which keeps their rank."""
    count = sum(int(np.isinf(column.values).sum()) for column in (a, b))
    if not count:
        return a, b
    pooled = np.concatenate([a.values, b.values])
    finite = pooled[np.isfinite(pooled)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    margin = (high - low) / 100 or max(abs(high), 1.0)
    notify(
        f"Column {a.name!r} has infinite cells ({count:,}). They count as values just beyond its "
        "finite ones."
    )
    x, y = (replace(c, values=c.values.clip(low - margin, high + margin)) for c in (a, b))
    return x, y

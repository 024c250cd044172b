"""Undo the differences between two columns that come only from how their values were stored."""

import datetime as dt
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dpdq.errors import InputError, listing
from dpdq.notices import notify
from dpdq.numerics.arrays import Floats
from dpdq.tables.columns import LARGEST_EXACT, Column, Kind, as_category, days
from dpdq.tables.precision import without_rounding_noise

_MOST_WORDS = 5  # distinct ones among numbers or dates, or a twentieth of many numbers
_FEW_LEVELS = 20  # up to this many, numbers held as text make a good category
_BOOLEANS = {"true": 1.0, "false": 0.0}
_ANSWERS = {"yes": 1.0, "no": 0.0, "y": 1.0, "n": 0.0, "t": 1.0, "f": 0.0}
_GAPS = {
    "",
    "nan",
    "none",
    "null",
    "na",
    "n/a",
    "<na>",
    "nat",
}  # how libraries write a missing cell
_NUMBER = re.compile(r"\s*[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)\s*", re.IGNORECASE)
_CODE = re.compile(r"0\d")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_YEAR = re.compile(r"\d{4}|\d/\d\d?/\d\d")
_DAY_FORMATS = (
    *("%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%m/%d/%y", "%d/%m/%y", "%m-%d-%Y", "%d-%m-%Y"),
    *("%d.%m.%Y", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y"),
)
_CLOCK_FORMATS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_DATE_FORMATS = ["%Y%m%d", "%Y-%m", *(d + clock for d in _DAY_FORMATS for clock in _CLOCK_FORMATS)]


def reconciled(a: Column, b: Column) -> tuple[Column, Column] | None:
    """One column of two samples in one kind, or None if its type has truly changed."""
    a, b = _with_gaps_as_in(a, b), _with_gaps_as_in(b, a)
    if a.kind != b.kind and a.missing.all():
        a = a.blank(b.kind)
    elif a.kind != b.kind and b.missing.all():
        b = b.blank(a.kind)
    if a.kind == b.kind == "category":
        return _respelt(a, b) or _texts(*_with_same_levels(a, b))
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


def _with_gaps_as_in(text: Column, other: Column) -> Column:
    """A word such as "nan" counts as missing, if it stands where the other sample has gaps."""
    if text.kind != "category" or text.missing.any() or not other.missing.any():
        return text
    words = {level for level in text.levels if len(level) < 5 and level.lower() in _GAPS}
    if not (words := words - set(other.levels)):
        return text
    notify(f"In column {text.name!r}, {listing(sorted(words))} is taken to mean a missing cell.")
    levels = [level for level in text.levels if level not in words]
    codes = text.with_levels(levels).values
    return Column(text.name, "category", np.where(codes < len(levels), codes, -1), tuple(levels))


def _respelt(a: Column, b: Column) -> tuple[Column, Column] | None:
    """Dates, numbers or booleans that two samples spell differently, as in "1" and "1.0"."""
    if not (a.levels and b.levels and set(a.levels).isdisjoint(b.levels)):
        return None
    kind: Kind
    for kind, read in (("date", _dates), ("number", _numbers)):
        x = read(a.levels)
        y = None if x is None else read(b.levels)
        if x is None or y is None or np.isnan(x).any() or np.isnan(y).any():
            continue
        if kind == "date" or (np.abs(x).max() < LARGEST_EXACT and np.isin(x, y).mean() > 0.5):
            return without_rounding_noise(_read_as(a, kind, x), _read_as(b, kind, y))
    return None


def _read_as(text: Column, kind: Kind, values: Floats) -> Column:
    """`values` holds what each level spells."""
    return Column(text.name, kind, np.append(values, np.nan)[text.values])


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
    # Huge numbers, or numbers among many words, are codes if they often repeat.
    if np.abs(finite).max(initial=0) > LARGEST_EXACT or len(levels) - len(finite) > _MOST_WORDS:
        return len(levels) >= len(text.values) / 2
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
    words = _BOOLEANS | _ANSWERS if kind == "boolean" else _BOOLEANS
    values = _dates(text.levels) if kind == "date" else _numbers(text.levels, words)
    if values is None:
        return None
    parsed = _read_as(text, kind, values)
    strays = text.values[parsed.missing & ~text.missing]
    # A short scale with a common word, such as 1, 2 and "3 or more", is a category.
    common = len(strays) > max(1, len(text.values) / 20) and len(text.levels) <= _FEW_LEVELS
    if common or parsed.missing.all():
        return None
    if len(strays):
        unread = listing(text.levels[k] for k in np.unique(strays))
        notify(
            f"Column {text.name!r} holds {kind}s, so its cells with {unread} count as "
            f"missing ({len(strays):,})."
        )
    return parsed


def _each(
    levels: Sequence[str], read: Callable[[str], float], most_strays: int = _MOST_WORDS
) -> Floats | None:
    """What each level spells, with NaN for a few stray words, or None if there are more."""
    values, strays = np.full(len(levels), np.nan), 0
    for k, level in enumerate(levels):
        try:
            values[k] = read(level)
        except (ValueError, KeyError):
            if (strays := strays + 1) > most_strays:
                return None
    return values if strays < len(levels) else None


def _numbers(levels: Sequence[str], words: Mapping[str, float] = _BOOLEANS) -> Floats | None:
    def read(text: str) -> float:
        return float(text) if _NUMBER.fullmatch(text) else words[text.casefold()]

    return _each(levels, read, max(_MOST_WORDS, len(levels) // 20))


def _dates(levels: Sequence[str]) -> Floats | None:
    """None also if the order of day and month is in doubt."""
    if not any(map(_YEAR.search, levels[: _MOST_WORDS + 1])):
        return None
    if (values := _each(levels, _iso_days)) is not None:
        return values if np.isnan(values).mean() <= 0.5 else None
    forms = (form for form in _DATE_FORMATS if form.count(":") == levels[0].count(":"))
    readings = (_each(levels, _days_in_format(form), most_strays=0) for form in forms)
    whole = [values for values in readings if values is not None]
    return whole[0] if whole and all(np.array_equal(whole[0], other) for other in whole) else None


def _iso_days(text: str) -> float:
    if not _ISO_DATE.match(text):
        raise ValueError(text)
    return days(dt.datetime.fromisoformat(text))


def _days_in_format(form: str) -> Callable[[str], float]:
    def read(text: str) -> float:
        moment = dt.datetime.strptime(text, form)
        # Many a code of six to eight digits could be read as some date.
        if text.isdigit() and not (len(text) == 8 and 1900 <= moment.year < 2100):
            raise ValueError(text)
        return days(moment)

    return read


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

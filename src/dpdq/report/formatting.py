"""Numbers, dates and users' own text, written for people to read."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from dpdq.tables.columns import Kind
from dpdq.tables.times import date_text, duration_unit

# Control characters, the marks that reorder or break a line, and halves of surrogate pairs.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: str) -> str:
    """The text with whatever a terminal or a browser would act on spelt out."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def clipped(text: str, most: int = 60) -> str:
    text = plain(text)
    return text if len(text) <= most else f"{text[: most - most // 3 - 1]}…{text[-(most // 3) :]}"


def quoted(text: str) -> str:
    return f"'{clipped(text)}'"


def joined(parts: Iterable[str], most: int = 3) -> str:
    """Such as "a, b and c", or "a, b, c and 4 more"."""
    shown = list(parts)
    if len(shown) > most + 1:
        shown[most:] = [f"{len(shown) - most:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def quoted_list(names: Iterable[str], most: int = 3) -> str:
    return joined(map(quoted, names), most)


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def nats(value: float) -> str:
    return number(round(value, 4), 2 if value < 1 else 3)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def number(value: float, digits: int = 3) -> str:
    """At least so many significant digits, and every digit before the point."""
    if not 1e-5 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:{',' if abs(value) >= 10_000 else ''}.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def percent(share: float, decimals: int = 0) -> str:
    """Never 0% or 100% unless it is exactly that."""
    if 0 < share < 0.0005 or 0.9995 <= share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    near_end = 0 < min(share, 1 - share) < 0.02
    return f"{share:.{max(decimals, int(near_end)) if 0 < share < 1 else 0}%}"


def from_to(before: float, after: float) -> str:
    """Two shares, with digits enough to tell them apart."""
    decimals = int(any(0 < share < 0.02 for share in (before, after, abs(before - after))))
    ends = percent(before, decimals), percent(after, decimals)
    while ends[0] == ends[1] and (decimals := decimals + 1) < 10:
        ends = f"{before:.{decimals}%}", f"{after:.{decimals}%}"
    return f"from {ends[0]} to {ends[1]}"


def pvalue(value: float, least: float) -> str:
    return f"p ≤ {least:g}" if value <= least else f"p = {value:.2g}"


def values(
    kind: Kind,
    numbers: Sequence[float],
    apart: Sequence[float] | None = None,
    *,
    is_duration: bool = False,
) -> list[str]:
    """Values of one column, with digits enough to tell them, or those in `apart`, apart."""
    if kind == "boolean":
        return ["true" if value >= 0.5 else "false" for value in numbers]
    distinct = np.unique(numbers if apart is None else apart)
    if kind == "date":
        with_time = bool(np.any(np.diff(distinct) < 1))
        return [date_text(days, with_time=with_time) for days in numbers]
    digits = max(map(_digits_between, distinct, distinct[1:]), default=3)
    if not is_duration:
        return [number(value, digits) for value in numbers]
    unit, seconds = duration_unit(float(np.median(np.abs(distinct))))
    counts = (number(value / seconds, digits) for value in numbers)
    return [f"{count} {unit}{'s' * (count != '1')}" for count in counts]


def _digits_between(low: float, high: float) -> int:
    shared = math.log10(max(-low, high) / (high - low))
    return min(15, max(3, math.ceil(shared) + 1))

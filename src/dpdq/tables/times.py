"""Dates and durations, which columns hold as days and as seconds, written for people."""

import numpy as np

_UNITS = (("day", 86_400.0), ("hour", 3600.0), ("minute", 60.0), ("second", 1.0))


def date_text(days: float, *, with_time: bool) -> str:
    moment = np.datetime64(round(days * 86_400), "s")
    return str(moment).replace("T", " ") if with_time else str(moment.astype("datetime64[D]"))


def duration_unit(seconds: float) -> tuple[str, float]:
    """The name and the seconds of the largest unit that fits twice into this duration."""
    return next((unit for unit in _UNITS if abs(seconds) >= 2 * unit[1]), _UNITS[-1])

"""The windows of one table, in order, with the empty ones and the edges that the rows miss."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from dpdq.drift.monitor.summaries import Summary
from dpdq.drift.monitor.windows import DAY, Period, RowRuns, is_covered, label
from dpdq.errors import InputError
from dpdq.numerics.arrays import Bools, Floats, Ints

_MOST_WINDOWS = 20_000


@dataclass(frozen=True)
class History:
    """A calendar window ends before `ends`. A run of rows ends with its last row.

    `summaries` has None for an empty window. `rhythms` has each window's phase in each cycle.
    """

    numbers: Ints
    starts: Floats
    ends: Floats
    rhythms: Ints
    summaries: list[Summary | None]
    complete: Bools

    @classmethod
    def of(
        cls,
        role: str,
        summaries: dict[int, Summary],
        every: Period | int,
        zone: dt.tzinfo | None,
        reference: "History | None" = None,
    ) -> "History":
        """The first and the last window are complete if they are covered like the reference's."""
        if not summaries:
            raise InputError(f"{role} has no rows.")
        first, last = min(summaries), max(summaries)
        require_few_windows(role, summaries[first].first_time, summaries[last].last_time, every)
        numbers = np.arange(first, last + 1)
        if isinstance(every, int):
            runs = [summaries[k] for k in numbers.tolist()]
            starts, ends = np.transpose([(run.first_time, run.last_time) for run in runs])
            full = np.array([run.rows >= every for run in runs])
            return cls(numbers, starts, ends, np.zeros((1, len(runs)), int), list(runs), full)
        numbers = numbers[every.exists(numbers, zone) | np.isin(numbers, list(summaries))]
        starts, ends = (every.start(numbers + k).astype(float) for k in (0, 1))
        held = [summaries.get(k) for k in numbers.tolist()]
        history = cls(numbers, starts, ends, every.rhythms(numbers), held, np.ones(len(held), bool))
        for edge in (0, -1):
            history.complete[edge] &= history._is_covered(edge, reference or history)
        return history

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def rows(self) -> Ints:
        return np.array([summary.rows if summary else 0 for summary in self.summaries])

    @property
    def judged(self) -> Ints:
        """The windows that are complete and have rows."""
        return np.flatnonzero(self.complete & (self.rows > 0))

    def filled(self, windows: Ints) -> list[Summary]:
        return [summary for k in windows if (summary := self.summaries[k])]

    def labels(self, dated: bool) -> list[tuple[str | float, str | float]]:
        """The start and the end of each window. Only periods of whole days drop the time of day."""
        return [
            (label(start, dated, whole := start % DAY == end % DAY == 0), label(end, dated, whole))
            for start, end in zip(self.starts, self.ends, strict=True)
        ]

    def _gaps(self, edge: int, windows: Ints) -> Floats:
        if edge:
            return self.ends[windows] - [summary.last_time for summary in self.filled(windows)]
        return np.array([s.first_time for s in self.filled(windows)]) - self.starts[windows]

    def _is_covered(self, edge: int, reference: "History") -> bool:
        rows = reference.rows
        inner = 1 + np.flatnonzero(rows[1:-1])
        if not len(inner):
            return True
        alike = inner[reference.rhythms[-1, inner] == self.rhythms[-1, edge]]
        gap = self._gaps(edge, np.array([edge]))[0]
        sparser = np.median(rows[inner]) / self.rows[edge]
        length = self.ends[edge] - self.starts[edge]
        return any(
            is_covered(gap, reference._gaps(edge, usual), sparser, length)
            for usual in (inner, alike)
            if len(usual)
        )


def require_few_windows(
    role: str, first: float, last: float, every: Period | RowRuns | int
) -> None:
    if isinstance(every, Period):
        count = np.ptp(every.number(np.array([first, last]))) + 1
        if count > _MOST_WINDOWS:
            raise InputError(
                f"{role} runs from {label(first, True, True)} to {label(last, True, True)}, which "
                f"is {count:,} windows of {every.text}. At most {_MOST_WINDOWS:,} are allowed. "
                "Correct any stray time, or choose longer windows."
            )

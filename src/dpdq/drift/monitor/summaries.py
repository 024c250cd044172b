"""All that is kept of a window's rows. Summaries merge, so batches may come in any order."""

from collections import Counter
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import itemgetter

import numpy as np

from dpdq.drift.monitor.coding import Coder
from dpdq.drift.monitor.rows import TimedRows
from dpdq.drift.monitor.signals import Signals
from dpdq.drift.monitor.windows import Period, RowRuns
from dpdq.numerics.arrays import Floats, Ints
from dpdq.numerics.moments import Moments, merged, moments
from dpdq.tables.columns import Column

_MOST_UNSEEN = 50  # distinct values of a column that are named, from each batch of a window


@dataclass(frozen=True)
class Summary:
    """Sums are weighted.

    Attributes
    ----------
    squares, groups : the sum of the squared weights, and the weight of each group.
    sums, joint : the sum of each signal, and the moments of the joint ones.
    totals : by column, the weight of its filled cells, their sum, and the weight of unseen ones.
    ranges : the least value, and minus the greatest, of each column and last of the time.
    unseen : the rows of each unseen value, by column and value.
    """

    rows: int
    squares: float
    groups: Counter[str]
    sums: Floats
    joint: Moments
    totals: Floats
    ranges: Floats
    unseen: Counter[tuple[int, str | float]]

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(
            self.rows + other.rows,
            self.squares + other.squares,
            self.groups + other.groups,
            self.sums + other.sums,
            self.joint + other.joint,
            self.totals + other.totals,
            np.fmin(self.ranges, other.ranges),
            self.unseen + other.unseen,
        )

    @property
    def weight(self) -> float:
        return self.joint.weight

    @property
    def first_time(self) -> float:
        return self.ranges[0, -1]

    @property
    def last_time(self) -> float:
        return -self.ranges[1, -1]

    @property
    def row_noise(self) -> float:
        """One over Kish's effective number of rows."""
        return self.squares / self.weight**2

    @property
    def group_noise(self) -> float:
        squares = sum(weight**2 for weight in self.groups.values())
        return squares / self.weight**2 or self.row_noise


@dataclass(frozen=True)
class Summariser:
    signals: Signals
    windows: Period | RowRuns
    #: The reference's mean weight, which becomes 1.
    unit_weight: float

    def __call__(self, batch: int, rows: TimedRows) -> dict[int, Summary]:
        """The summary of each window that has rows in this batch."""
        if not len(rows):
            return {}
        number = self.windows.number(rows.time, batch)
        if np.any(np.diff(number) < 0):
            order = np.argsort(number, kind="stable")
            rows, number = rows.take(order), number[order]
        numbers, starts = np.unique(number, return_index=True)
        features, weights = self.signals.features, rows.weights / self.unit_weight
        values = features.values(rows)
        coded = features.coded(values)
        unseen: list[Ints] = [
            np.flatnonzero(c.unseen(v)) for c, v in zip(features.coders, values, strict=True)
        ]
        totals = np.array(
            [_totals(*both, weights, starts) for both in zip(values, unseen, strict=True)]
        )
        ranges = np.array([_ranges(cells, starts) for cells in (*values, rows.time)])
        named = _named(features.coders, rows, values, unseen, starts)
        summaries = {}
        for k, (start, stop) in enumerate(pairwise([*starts, len(rows)])):
            sums = np.zeros(0)
            parts: list[Moments] = []
            for block in self.signals.blocks(start, stop):
                signals = self.signals.by_row(coded, block)
                part = signals @ weights[block].astype(np.float32)
                sums = sums + part if parts else part.astype(float)
                parts.append(moments(signals[self.signals.joint].T, weights[block]))
            own = weights[start:stop]
            groups = _group_weights(rows.group and rows.group.take(slice(start, stop)), own)
            by_column = totals[..., k].T, ranges[..., k].T, named[k]
            summary = Summary(len(own), float(own @ own), groups, sums, merged(parts), *by_column)
            summaries[int(numbers[k])] = summary
        return summaries


def combined(total: dict[int, Summary], more: dict[int, Summary]) -> dict[int, Summary]:
    return total | {k: total[k] + part if k in total else part for k, part in more.items()}


def _totals(values: Floats, unseen: Ints, weights: Floats, starts: Ints) -> list[Floats]:
    finite = np.isfinite(values)
    sums = (weights * finite, weights * np.where(finite, values, 0))
    window = np.searchsorted(starts, unseen, side="right") - 1
    of_unseen = np.bincount(window, weights[unseen], len(starts))
    return [*(np.add.reduceat(terms, starts) for terms in sums), of_unseen]


def _ranges(values: Floats, starts: Ints) -> list[Floats]:
    return [np.fmin.reduceat(values, starts), -np.fmax.reduceat(values, starts)]


def _group_weights(group: Column | None, weights: Floats) -> Counter[str]:
    if group is None:
        return Counter()
    codes, code = np.unique(group.values, return_inverse=True)
    names = (group.levels[k] for k in codes)
    return Counter(dict(zip(names, np.bincount(code, weights).tolist(), strict=True)))


def _named(
    coders: list[Coder], rows: TimedRows, values: list[Floats], unseen: list[Ints], starts: Ints
) -> list[Counter[tuple[int, str | float]]]:
    """The commonest unseen values in each window."""
    named: list[Counter[tuple[int, str | float]]] = [Counter() for _ in starts]
    for j, (coder, places) in enumerate(zip(coders, unseen, strict=True)):
        if not len(places) or (column := rows.column(coder.name)) is None:
            continue
        cells = values[j][places].tolist()
        if coder.kind == "category":
            text = coder.spelt(column.take(places))
            cells = [text.levels[code] for code in text.values]
        window = np.searchsorted(starts, places, side="right") - 1
        for k, run in groupby(zip(window.tolist(), cells, strict=True), itemgetter(0)):
            found = Counter(cell for _, cell in run).most_common(_MOST_UNSEEN)
            named[k].update({(j, cell): count for cell, count in found})
    return named

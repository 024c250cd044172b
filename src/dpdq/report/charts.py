"""The geometry of the report's charts. Their text is left to the page, so it reflows on a phone."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dpdq.drift.cells import Cells
from dpdq.drift.marginals import Marginal
from dpdq.drift.relations import Relation
from dpdq.numerics.arrays import Floats, Ints
from dpdq.report.changes import axis_labels, cell_labels
from dpdq.report.formatting import clipped, values
from dpdq.tables.columns import Kind
from dpdq.tables.times import duration_unit

_MOST_BARS = 7
_LETTER_WIDTH = 2.8  # percent of a chart


@dataclass(frozen=True)
class Histogram:
    """SVG paths in a box `width` wide and 100 high, and ticks at percentages of the width."""

    width: int
    reference: str
    current: str
    ticks: list[tuple[float, str]]


@dataclass(frozen=True)
class Bar:
    """Shares of each sample's rows. `is_value` is false for labels such as "missing"."""

    label: str
    reference: float
    current: float
    is_value: bool = True


@dataclass(frozen=True)
class Grid:
    """Shares of each sample's rows, with the first column down the side."""

    down: list[str]
    across: list[str]
    reference: Floats
    current: Floats

    @property
    def peak(self) -> float:
        return float(max(self.reference.max(), self.current.max()))


def histogram(cells: Cells, kind: Kind = "number", is_duration: bool = False) -> Histogram:
    """For cells of equal width."""
    low, high = cells.low[0], cells.high[-1]
    unit = duration_unit(max(-low, high) / 2)[1] if is_duration else 1
    marks = np.linspace(low, high, 9)[1::3]
    if kind == "number":
        marks = unit * _round_numbers(low / unit, high / unit)
    places = (100 * (marks - low) / (high - low)).round(1).tolist()
    ticks = zip(places, values(kind, marks.tolist(), is_duration=is_duration), strict=True)
    return _outlines(cells.q, cells.p, _fitting(ticks))


def _fitting(ticks: Iterable[tuple[float, str]]) -> list[tuple[float, str]]:
    """The ticks whose labels neither overlap nor stick out, in the narrowest chart."""
    kept, taken = [], -3.0
    for place, label in ticks:
        half = _LETTER_WIDTH * len(label) / 2
        if taken <= place - half and place + half <= 103:
            kept.append((place, label))
            taken = place + half + _LETTER_WIDTH
    return kept


def thumbnail(column: Marginal) -> Histogram:
    if is_smooth(column) and column.histogram:
        return _outlines(column.histogram.q, column.histogram.p, [])
    shown = bars(column)
    return _outlines(
        np.array([b.reference for b in shown]), np.array([b.current for b in shown]), []
    )


def _outlines(q: Floats | Ints, p: Floats | Ints, ticks: list[tuple[float, str]]) -> Histogram:
    shares = np.array([side / (side.sum() or 1) for side in (q, p)])
    tops = np.floor(100 - 97 * shares / shares.max()).astype(int)
    reference, current = ("M0 100" + "".join(f"V{y}h1" for y in top) + "V100" for top in tops)
    return Histogram(len(q), reference, current, ticks)


def _round_numbers(low: float, high: float) -> Floats:
    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(unit * k for k in (1, 2, 5, 10) if unit * k >= (high - low) / 5)
    return step * np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=float)


def is_smooth(column: Marginal) -> bool:
    """Whether a histogram would show more than a few spikes."""
    cells = column.histogram
    if cells is None or len(column.cells) <= _MOST_BARS or len(cells) < 2:
        return False
    return bool(min(side.max() / (side.sum() or 1) for side in (cells.p, cells.q)) < 0.6)


def bars(column: Marginal) -> list[Bar]:
    """A category's most telling levels or a number's ranges, and then the missing cells."""
    p, q, cells = column.p, column.q, column.cells
    shown = _telling_levels(column) if column.kind == "category" else cells.merged(_MOST_BARS)
    labels = map(clipped, cell_labels(column, shown))
    found = list(map(Bar, labels, (shown.q / q.rows).tolist(), (shown.p / p.rows).tolist()))
    if others := cells.pooled.sum() - shown.pooled.sum():
        rest = cells.q.sum() - shown.q.sum()
        label = f"{len(cells) - len(shown):,} others"
        found.append(Bar(label, rest / q.rows, (others - rest) / p.rows, is_value=False))
    if p.missing or q.missing:
        found.append(Bar("missing", q.missing / q.rows, p.missing / p.rows, is_value=False))
    return found


def _telling_levels(column: Marginal) -> Cells:
    cells = column.cells
    before, after = cells.q / column.q.rows, cells.p / column.p.rows
    interest = np.abs(after - before) + (after + before) / 20
    chosen = np.argsort(-interest, kind="stable")[: _MOST_BARS - (len(cells) > _MOST_BARS)]
    return cells.take(chosen[np.argsort(-(before + after)[chosen], kind="stable")])


def grid(relation: Relation) -> Grid:
    both = relation.p + relation.q
    rows, columns = np.flatnonzero(both.any(axis=1)), np.flatnonzero(both.any(axis=0))
    down, across = (
        [clipped(axis_labels(axis)[k], 24) for k in held]
        for axis, held in ((relation.first, rows), (relation.second, columns))
    )
    return Grid(down, across, relation.q[np.ix_(rows, columns)], relation.p[np.ix_(rows, columns)])

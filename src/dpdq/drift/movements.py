"""The ways in which a column or a relation moved that are clear enough to tell of.

Whether it moved at all is settled in `marginals` and `relations`. This only picks what to say.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dpdq.drift.cells import Cells
from dpdq.drift.marginals import Marginal
from dpdq.drift.relations import Relation, association
from dpdq.numerics.arrays import Floats
from dpdq.tables.columns import Column

_NOTABLE = 0.01  # the p-value at which one way of moving is worth a mention
_SHORT_SCALE = 12  # distinct values
_ROUNDING_STEPS = np.outer(10.0 ** np.arange(9, -7, -1), [5, 1]).ravel()
_CLOCK_STEPS = np.array([86_400.0, 3600.0, 60.0, 1.0])


@dataclass(frozen=True)
class Movement:
    """One figure in the reference and in the current sample. `cells` are those of a share.

    For "rounding", the figure is the step that the values are multiples of, or 0.
    """

    what: Literal[
        "missing", "median", "mean", "spread", "share", "tails", "new", "gone", "rounding"
    ]
    before: float = 0.0
    after: float = 0.0
    cells: Cells | None = None


def movements(column: Marginal) -> Iterator[Movement]:
    """Levels that only one sample has are worth knowing of even if the column did not move."""
    is_category = column.kind == "category"
    if column.moved and _notable(column, "missing"):
        yield Movement(
            "missing", column.q.missing / column.q.rows, column.p.missing / column.p.rows
        )
    if column.moved:
        yield from _shared_levels(column) if is_category else _values(column)
    if is_category:
        yield from _one_sided_levels(column)


def _notable(column: Marginal, test: str) -> bool:
    return column.evidence.get(test, 1) <= _NOTABLE


def _values(column: Marginal) -> list[Movement]:
    cells = column.cells
    if not (column.p.quartiles and column.q.quartiles):
        return []
    if len(cells) <= 2:
        return _shares(column, cells.take(np.arange(1, len(cells))), 1)
    summaries = [*_centre(column), *_spread(column)]
    if summaries or min(column.evidence.values()) == column.evidence.get("missing"):
        return summaries  # fewer missing cells leave more in every range, which is no news
    tails = [Movement("tails")] if _notable(column, "tails") else []
    return _shares(column, cells.merged(_SHORT_SCALE), 1) or tails


def _centre(column: Marginal) -> Iterator[Movement]:
    """The median, or the mean of a short scale on which the median is stuck."""
    p, q = column.p, column.q
    if not _notable(column, "location"):
        return
    if p.quartiles[1] != q.quartiles[1]:
        yield Movement("median", q.quartiles[1], p.quartiles[1])
    elif len(column.cells) <= _SHORT_SCALE and p.mean != q.mean:
        yield Movement("mean", q.mean or 0.0, p.mean or 0.0)


def _spread(column: Marginal) -> Iterator[Movement]:
    """The width of the middle half, if it changed by more than noise and rounding would give."""
    before, after = (side.quartiles[2] - side.quartiles[0] for side in (column.q, column.p))
    noise = 1.2 * np.sqrt(1 / column.cells.p.sum() + 1 / column.cells.q.sum())
    shifted = _notable(column, "location")
    if (shifted or _notable(column, "spread")) and before and after:
        clear = abs(np.log(after / before)) > max(noise, 0.05) * (3 if shifted else 1)
        if clear and len(column.cells) > _SHORT_SCALE:
            yield Movement("spread", before, after)


def _shares(column: Marginal, cells: Cells, most: int) -> list[Movement]:
    """The cells whose share of the rows changed most, among those where it clearly did."""
    n_p, n_q = column.p.rows, column.q.rows
    before, after, pooled = cells.q / n_q, cells.p / n_p, cells.pooled / (n_p + n_q)
    gaps = np.abs(after - before)
    clear = gaps > 2.5 * np.sqrt(np.abs(pooled * (1 - pooled)) * (1 / n_p + 1 / n_q))
    largest = np.argsort(-gaps * clear, kind="stable")[: min(most, clear.sum())]
    return [Movement("share", before[k], after[k], cells.take(np.array([k]))) for k in largest]


def _shared_levels(column: Marginal) -> list[Movement]:
    cells = column.cells
    shared = cells.take(np.flatnonzero(cells.p * cells.q))
    return _shares(column, shared, 1 if len(cells) == 2 else 2)


def _one_sided_levels(column: Marginal) -> Iterator[Movement]:
    """All new levels, and the absent ones that chance would have shown."""
    cells, n_p, n_q = column.cells, column.p.rows, column.q.rows
    if len(new := cells.take(np.flatnonzero(cells.q == 0))):
        yield Movement("new", 0.0, new.p.sum() / n_p, new)
    if len(gone := cells.take(np.flatnonzero((cells.p == 0) & (cells.q * n_p / n_q >= 5)))):
        yield Movement("gone", gone.q.sum() / n_q, 0.0, gone)


def rounding(a: Column, b: Column) -> Iterator[Movement]:
    """The coarsest step that one sample's values are multiples of, and the other's clearly not."""
    if a.kind not in ("number", "date"):
        return
    scale = 86_400 if a.kind == "date" else 1
    steps = _CLOCK_STEPS if a.kind == "date" or a.is_duration else _ROUNDING_STEPS
    some = (column.values[:: 1 + len(column.values) // 1000] for column in (a, b))
    x, y = (np.unique(values[~np.isnan(values)]) * scale for values in some)
    if min(len(x), len(y)) < 4:
        return
    after, before = (_share_of_multiples(values, steps) for values in (x, y))
    now_rounded = (after == 1) & (before <= 0.7) & (before ** len(x) < 1e-4)
    was_rounded = (before == 1) & (after <= 0.7) & (after ** len(y) < 1e-4)
    for k in np.flatnonzero(now_rounded | was_rounded)[:1]:
        yield Movement("rounding", steps[k] * was_rounded[k], steps[k] * now_rounded[k])


def _share_of_multiples(values: Floats, steps: Floats) -> Floats:
    """For each step; NaN if the precision that the values were stored in cannot tell."""
    with np.errstate(over="ignore"):
        is_single = np.mean(values.astype(np.float32) == values) > 0.1 and np.any(values % 1)
    quotients = values / steps[:, None]
    tolerance = np.abs(quotients) * (1e-7 if is_single else 1e-14)
    whole = np.abs(quotients - np.round(quotients)) <= tolerance
    return np.where(tolerance.max(axis=1) < 0.1, whole.mean(axis=1), np.nan)


@dataclass(frozen=True)
class RelationMovement:
    """A figure that shows how a relation changed, in the reference and in the current sample.

    It is the rank correlation, or the share of one cell of the grid: among the rows with that
    value of the "first" column, with that of the "second", or among "all" rows.
    """

    what: Literal["correlation", "first", "second", "all"]
    before: float
    after: float
    cell: tuple[int, int] = (0, 0)


def relation_movement(relation: Relation) -> RelationMovement:
    p, q = relation.p, relation.q
    if relation.correlations and np.ptp(relation.correlations) >= max(1.5 * relation.size, 0.02):
        return RelationMovement("correlation", relation.correlations[1], relation.correlations[0])
    gaps = np.abs(association(p) - association(q))
    given: Literal["first", "second"]
    for given, axis in (("first", 1), ("second", 0)):
        in_p, in_q = (grid.sum(axis=axis, keepdims=True) for grid in (p, q))
        after, before = p / np.maximum(in_p, 1e-300), q / np.maximum(in_q, 1e-300)
        telling = gaps * (np.minimum(in_p, in_q) > 0) * (np.abs(after - before) >= 0.02)
        if telling.max() >= gaps.max() / 2 > 0:
            i, j = divmod(int(np.argmax(telling)), p.shape[1])
            return RelationMovement(given, before[i, j], after[i, j], (i, j))
    # Columns that go missing together, only more often, keep every conditional share.
    i, j = divmod(int(np.argmax(gaps * np.abs(p - q))), p.shape[1])
    return RelationMovement("all", q[i, j], p[i, j], (i, j))

"""How a column, a relation or a segment changed, in plain words."""

import math
from collections.abc import Sequence

import numpy as np

from dpdq.drift.cells import Cells
from dpdq.drift.findings import ColumnFindings
from dpdq.drift.marginals import Marginal, Summary
from dpdq.drift.movements import Movement, relation_movement
from dpdq.drift.relations import Axis, Relation
from dpdq.inference.segments import Segment
from dpdq.report.formatting import from_to, number, percent, quoted, quoted_list, sentence, values
from dpdq.tables.times import duration_unit


def describe(column: ColumnFindings) -> str:
    own = column.own
    if column.separates:
        return sentence(f"separates the samples: {ranges(own)}")
    parts = [_movement(own, movement) for movement in column.movements]
    if others := [name for r in column.relations for name in r.names if name != own.name]:
        related = f"its relation to {quoted_list(others)} changed"
        parts = [*parts, related] if own.moved else [f"steady on its own, but {related}", *parts]
    elif not own.moved:
        parts = ["no clear change", *parts]
    return sentence("; ".join(parts) or "its distribution changed")


def _movement(column: Marginal, movement: Movement) -> str:
    before, after, cells = movement.before, movement.after, movement.cells
    match movement.what:
        case "missing":
            return _share_change("missing cells", before, after)
        case "median" | "mean":
            if column.kind != "date":  # digits far below the change, as in −5e-07 to 0.1, are noise
                decimals = max(0, 2 - math.floor(math.log10(abs(after - before))))
                before, after = round(before, decimals), round(after, decimals)
            old, new = spelt(column, [before, after])
            ends = f"from {old} to {new}" if old != new else "by less than a second"
            return f"{movement.what} {_went(before, after)} {ends}"
        case "spread":
            change = "widened" if after > before else "narrowed"
            return f"spread {change} (×{number(after / before, 2)})"
        case "rounding":
            return f"{'now' if after else 'no longer'} rounded to {_step(column, after or before)}"
        case "share" if cells:
            (label,) = cell_labels(column, cells)
            what = quoted(label) if column.kind == "category" else f"the share that is {label}"
            return _share_change(what, before, after)
        case "new" | "gone" if cells:
            what = "new" if movement.what == "new" else "no longer seen"
            return f"{what}: {_level_names(column, cells, 2)} ({percent(before + after)} of rows)"
        case _:
            return "its extreme values changed"


def _step(column: Marginal, step: float) -> str:
    if column.kind == "date" or column.is_duration:
        return f"whole {duration_unit(2 * step)[0]}s"
    return "whole numbers" if step == 1 else f"multiples of {number(step)}"


def _went(before: float, after: float) -> str:
    return "rose" if after > before else "fell"


def _share_change(what: str, before: float, after: float) -> str:
    if math.isclose(before, after, abs_tol=1e-10):
        return f"{what} stayed at {percent(after)}"
    return f"{what} {_went(before, after)} {from_to(before, after)}"


def spelt(
    column: Marginal, numbers: Sequence[float], apart: Sequence[float] | None = None
) -> list[str]:
    return values(column.kind, numbers, apart, is_duration=column.is_duration)


def cell_labels(column: Marginal, cells: Cells) -> list[str]:
    if column.kind == "category":
        return [column.levels[int(k)] for k in cells.low]
    ends = spelt(column, [*cells.low, *cells.high], cells.low.tolist())
    pairs = zip(ends[: len(cells)], ends[len(cells) :], strict=True)
    return [low if low == high else f"{low} to {high}" for low, high in pairs]


def ranges(column: Marginal) -> str:
    before = _extent(column, column.q, column.cells.take(np.flatnonzero(column.cells.q)))
    after = _extent(column, column.p, column.cells.take(np.flatnonzero(column.cells.p)))
    return f"{before} in the reference, but {after} in the current sample"


def _extent(column: Marginal, side: Summary, occupied: Cells) -> str:
    if not len(occupied):
        return "always missing"
    if column.kind == "category":
        return _level_names(column, occupied, 3)
    ends = spelt(column, side.extremes, column.p.extremes + column.q.extremes)
    return " to ".join(dict.fromkeys(ends))


def _level_names(column: Marginal, cells: Cells, most: int) -> str:
    commonest_first = cells.take(np.argsort(-cells.pooled, kind="stable"))
    return quoted_list(cell_labels(column, commonest_first), most)


def describe_periods(date: Marginal) -> str:
    """A date that marks two periods, with or without a few rows in the other's range."""
    (p_first, p_last), (q_first, q_last) = date.p.extremes, date.q.extremes
    if p_first > q_last or q_first > p_last:
        return f"{quoted(date.name)} separates the samples by itself ({ranges(date)})."
    before, after = spelt(date, [date.q.quartiles[1], date.p.quartiles[1]])
    return (
        f"{quoted(date.name)} nearly separates the samples by itself: its median is {before} in "
        f"the reference and {after} in the current sample, and the two periods overlap little."
    )


def describe_segment(segment: Segment) -> str:
    verb = "grew" if segment.p_share > segment.q_share else "shrank"
    return f"{verb} {from_to(segment.q_share, segment.p_share)} of the rows"


def describe_relation(relation: Relation) -> str:
    moved = relation_movement(relation)
    if moved.what == "correlation":
        before, after = (round(r, 2) + 0.0 for r in (moved.before, moved.after))
        return f"Their rank correlation went from {before:.2f} to {after:.2f}."
    first, second = map(_condition, (relation.first, relation.second), moved.cell)
    what = {
        "first": f"where {first}, the share of rows in which {second}",
        "second": f"where {second}, the share of rows in which {first}",
        "all": f"the share of rows in which {first} and {second}",
    }
    return sentence(_share_change(what[moved.what], moved.before, moved.after))


def axis_labels(axis: Axis) -> list[str]:
    column = axis.column
    ways = ["other"] * (len(axis.cells) < len(column.cells) and column.kind == "category")
    ways += ["missing"] * bool(column.p.missing + column.q.missing)
    return [*cell_labels(column, axis.cells), " or ".join(ways)]


def _condition(axis: Axis, cell: int) -> str:
    label = axis_labels(axis)[cell]
    is_level = axis.column.kind == "category" and cell < len(axis.cells)
    return f"{quoted(axis.column.name)} is {quoted(label) if is_level else label}"

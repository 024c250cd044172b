"""How a column or a relation changed, in plain words."""

import math
from collections.abc import Iterator

import numpy as np

from dpdq.drift.cells import Cells
from dpdq.drift.compare import Ranked
from dpdq.drift.marginals import Marginal, Summary
from dpdq.drift.relations import Axis, Relation, association
from dpdq.numerics.arrays import Ints
from dpdq.report.formatting import from_to, joined, number, percent, quoted, sentence, values

_NOTABLE = 0.01  # the p-value at which one way of moving is worth a mention
_SHORT_SCALE = 12  # distinct values


def describe(column: Ranked) -> str:
    own, parts = column.own, []
    if column.separates:
        return sentence(f"separates the samples: {ranges(own)}")
    if own.moved:
        parts = [*_missing(own), *(_levels(own) if own.kind == "category" else _values(own))]
    if column.relations:
        others = (name for r in column.relations for name in r.names if name != own.name)
        parts.append(f"its relation to {joined(map(quoted, others))} changed")
    if not own.moved:
        parts = [f"steady on its own, but {part}" for part in parts] or ["no clear change"]
    return sentence("; ".join([*parts, *_one_sided_levels(own)]) or "its distribution changed")


def cell_labels(column: Marginal, cells: Cells) -> list[str]:
    if column.kind == "category":
        return [column.levels[int(k)] for k in cells.low]
    ends = values(column.kind, [*cells.low, *cells.high], cells.low.tolist())
    pairs = zip(ends[: len(cells)], ends[len(cells) :], strict=True)
    return [low if low == high else f"{low} to {high}" for low, high in pairs]


def ranges(column: Marginal) -> str:
    before, after = (
        _extent(column, column.q, column.cells.q),
        _extent(column, column.p, column.cells.p),
    )
    return f"{before} in the reference, but {after} in the current sample"


def _extent(column: Marginal, side: Summary, counts: Ints) -> str:
    if not counts.any():
        return "always missing"
    if column.kind == "category":
        return _level_names(column, column.cells.take(np.flatnonzero(counts)), 3)
    ends = values(column.kind, side.extremes, column.p.extremes + column.q.extremes)
    return " to ".join(dict.fromkeys(ends))


def _level_names(column: Marginal, cells: Cells, most: int) -> str:
    commonest_first = cells.take(np.argsort(-cells.pooled, kind="stable"))
    return joined(map(quoted, cell_labels(column, commonest_first)), most)


def _went(before: float, after: float) -> str:
    return "rose" if after > before else "fell"


def _share_change(what: str, before: float, after: float) -> str:
    return f"{what} {_went(before, after)} {from_to(before, after)}"


def _missing(column: Marginal) -> Iterator[str]:
    if column.evidence.get("missing", 1) <= _NOTABLE:
        yield _share_change("missing cells", *(s.missing / s.rows for s in (column.q, column.p)))


def _values(column: Marginal) -> Iterator[str]:
    if not (column.p.quartiles and column.q.quartiles):
        return
    if len(column.cells) <= 2:
        yield from _shares(column, column.cells.take(np.arange(1, len(column.cells))), 1)
        return
    summaries = [*_centre(column), *_spread(column)]
    if summaries or min(column.evidence.values()) == column.evidence.get("missing"):
        yield from summaries  # fewer missing cells leave more in every range, which is no news
    else:
        yield from _shares(column, column.cells.merged(_SHORT_SCALE), 1) or _tails(column)


def _centre(column: Marginal) -> Iterator[str]:
    """The median, or the mean of a short scale on which the median is stuck."""
    what, pair = "median", [side.quartiles[1] for side in (column.q, column.p)]
    if pair[0] == pair[1] and len(column.cells) <= _SHORT_SCALE:
        what, pair = "mean", [side.mean or 0.0 for side in (column.q, column.p)]
    if column.evidence["location"] <= _NOTABLE and pair[0] != pair[1]:
        if column.kind != "date":  # digits far below the change, as in −5e-07 to 0.1, are noise
            decimals = max(0, 2 - math.floor(math.log10(np.ptp(pair))))
            pair = [round(value, decimals) for value in pair]
        before, after = values(column.kind, pair)
        yield f"{what} {_went(*pair)} from {before} to {after}"


def _spread(column: Marginal) -> Iterator[str]:
    """The width of the middle half, if it changed by more than noise and rounding would give."""
    before, after = (side.quartiles[2] - side.quartiles[0] for side in (column.q, column.p))
    noise = 1.2 * np.sqrt(1 / column.cells.p.sum() + 1 / column.cells.q.sum())
    clear = min(column.evidence["spread"], column.evidence["location"]) <= _NOTABLE
    if not (clear and before and after and len(column.cells) > _SHORT_SCALE):
        return
    margin = 1 if column.evidence["location"] > _NOTABLE else 3
    if abs(np.log(after / before)) > max(margin * noise, 0.05 * margin):
        change = "widened" if after > before else "narrowed"
        yield f"spread {change} (×{number(after / before, 2)})"


def _shares(column: Marginal, cells: Cells, most: int) -> list[str]:
    """The cells whose share of the rows changed most, among those where it clearly did."""
    n_p, n_q = column.p.rows, column.q.rows
    before, after, pooled = cells.q / n_q, cells.p / n_p, cells.pooled / (n_p + n_q)
    gaps = np.abs(after - before)
    clear = gaps > 2.5 * np.sqrt(pooled * (1 - pooled) * (1 / n_p + 1 / n_q))
    labels = cell_labels(column, cells)
    return [
        _share_change(_cell_name(column, labels[k]), before[k], after[k])
        for k in np.argsort(-gaps * clear, kind="stable")[: min(most, clear.sum())]
    ]


def _cell_name(column: Marginal, label: str) -> str:
    return quoted(label) if column.kind == "category" else f"the share that is {label}"


def _tails(column: Marginal) -> list[str]:
    return ["its extreme values changed"] * (column.evidence.get("tails", 1) <= _NOTABLE)


def _levels(column: Marginal) -> list[str]:
    """Levels that only one sample has are told of apart."""
    cells = column.cells
    shared = cells.take(np.flatnonzero(cells.p * cells.q))
    return _shares(column, shared, 1 if len(cells) == 2 else 2)


def _one_sided_levels(column: Marginal) -> Iterator[str]:
    """New levels are always worth knowing of. Absent ones are, if chance would have shown them."""
    cells = column.cells
    if column.kind != "category":
        return
    expected = cells.q * column.p.rows / column.q.rows
    for what, chosen, side in (
        ("new", cells.q == 0, column.p),
        ("no longer seen", (cells.p == 0) & (expected >= 5), column.q),
    ):
        if len(found := cells.take(np.flatnonzero(chosen))):
            share = percent(found.pooled.sum() / side.rows)
            yield f"{what}: {_level_names(column, found, 2)} ({share} of rows)"


def describe_relation(relation: Relation) -> str:
    if relation.correlations and np.ptp(relation.correlations) >= max(1.5 * relation.size, 0.02):
        after, before = (round(r, 2) + 0.0 for r in relation.correlations)
        return f"Their rank correlation went from {before:.2f} to {after:.2f}."
    gaps = np.abs(association(relation.p) - association(relation.q))
    both_hold = np.minimum(relation.p.sum(axis=1), relation.q.sum(axis=1)) > 0
    i, j = np.unravel_index(np.argmax(np.where(both_hold[:, None], gaps, -1)), gaps.shape)
    before, after = (grid[i, j] / (grid[i].sum() or 1) for grid in (relation.q, relation.p))
    given, then = _condition(relation.first, int(i)), _condition(relation.second, int(j))
    return sentence(
        _share_change(f"where {given}, the share of rows in which {then}", before, after)
    )


def axis_labels(axis: Axis) -> list[str]:
    column = axis.column
    ways = ["other"] * (len(axis.cells) < len(column.cells) and column.kind == "category")
    ways += ["missing"] * bool(column.p.missing + column.q.missing)
    return [*cell_labels(column, axis.cells), " or ".join(ways)]


def _condition(axis: Axis, cell: int) -> str:
    label = axis_labels(axis)[cell]
    is_level = axis.column.kind == "category" and cell < len(axis.cells)
    return f"{quoted(axis.column.name)} is {quoted(label) if is_level else label}"

"""How each column moved on its own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from dpdq.drift.cells import Cells, even_cells, level_cells, moved_share, number_cells
from dpdq.drift.evidence import FEWEST_EXPECTED, cell_test, holm, score_test, table_test
from dpdq.numerics.arrays import Floats, Ints
from dpdq.progress import tracked
from dpdq.tables.columns import Column, Kind
from dpdq.tables.pair import PreparedPair

#: The chance of naming any column that did not move, and likewise any pair.
FALSE_ALARMS = 0.005


@dataclass(frozen=True)
class Summary:
    """One sample's column. A category, or a column with no values, has only the two counts."""

    rows: int
    missing: int
    mean: float | None = None
    quartiles: tuple[float, ...] = ()
    extremes: tuple[float, ...] = ()


@dataclass(frozen=True)
class Marginal:
    """`size` estimates the total variation: the share of rows that would have to change value.

    `evidence` has a p-value for each way of moving, and `pvalue` allows for all of them.
    """

    name: str
    kind: Kind
    levels: tuple[str, ...]
    p: Summary
    q: Summary
    cells: Cells
    histogram: Cells | None
    evidence: Mapping[str, float]
    pvalue: float
    size: float

    @property
    def moved(self) -> bool:
        return self.pvalue <= FALSE_ALARMS


def marginals(pair: PreparedPair) -> list[Marginal]:
    """Every column, with p-values that also allow for the number of columns."""
    p, q, count = pair.p, pair.q, len(pair.p.names)
    found = [marginal(p.column(j), q.column(j)) for j in tracked(range(count), "Columns", count)]
    adjusted = holm(np.array([column.pvalue for column in found]))
    return [replace(c, pvalue=float(pvalue)) for c, pvalue in zip(found, adjusted, strict=True)]


def marginal(a: Column, b: Column) -> Marginal:
    x, y = a.present, b.present
    fewer = min(len(a.values), len(b.values))
    if a.kind == "category":
        cells, histogram, evidence = level_cells(x, y, len(a.levels)), None, {}
        counts = _with_rare_levels_joined(cells, fewer / (len(a.values) + len(b.values)))
    else:
        x, y = np.sort(x), np.sort(y)
        cells = number_cells(x, y)
        histogram = even_cells(x, y, int(np.clip(np.sqrt(fewer), 12, 36))) if len(cells) else None
        coarse = cells.merged(int(np.clip(min(fewer / 10, 2 * np.cbrt(fewer)), 2, 32)))
        counts, evidence = np.array([coarse.p, coarse.q]), _order_evidence(cells)
    p, q = _summary(a, x), _summary(b, y)
    counts = np.column_stack([counts, [p.missing, q.missing]])
    evidence |= _count_evidence(cells, counts, p, q)
    pvalue = min(1.0, len(evidence) * min(evidence.values()))
    size = _size(*counts)
    return Marginal(a.name, a.kind, a.levels, p, q, cells, histogram, evidence, pvalue, size)


def _summary(column: Column, values: Floats) -> Summary:
    rows, missing = len(column.values), len(column.values) - len(values)
    if column.kind == "category" or not len(values):
        return Summary(rows, missing)
    at = (len(values) - 1) * np.array([0.25, 0.5, 0.75])
    quartiles = (values[np.floor(at).astype(int)] + values[np.ceil(at).astype(int)]) / 2
    extremes = float(values[0]), float(values[-1])
    return Summary(rows, missing, float(values.mean()), tuple(quartiles.tolist()), extremes)


def _with_rare_levels_joined(cells: Cells, smaller_share: float) -> Ints:
    counts = np.array([cells.p, cells.q])
    rare = cells.pooled * smaller_share < FEWEST_EXPECTED
    return np.column_stack([counts[:, ~rare], counts[:, rare].sum(axis=1)])


def _order_evidence(cells: Cells) -> dict[str, float]:
    """Van der Waerden's test of location, Klotz's of spread, and a look at each tail."""
    scores = special.ndtri(cells.midranks)
    evidence = {"location": score_test(scores, cells.p, cells.q)}
    if len(cells) > 2 and cells.p.any() and cells.q.any():
        p, q = (np.concatenate([c.cumsum(), c[::-1].cumsum()]) for c in (cells.p, cells.q))
        far = (p + q > 1) & (p + q <= cells.pooled.sum() / 20)
        evidence["spread"] = score_test(scores**2, cells.p, cells.q)
        evidence["tails"] = cell_test(p[far], q[far], int(cells.p.sum()), int(cells.q.sum()))
    return evidence


def _count_evidence(cells: Cells, counts: Ints, p: Summary, q: Summary) -> dict[str, float]:
    evidence = {"shape": table_test(*counts), "cell": cell_test(cells.p, cells.q, p.rows, q.rows)}
    if p.missing or q.missing:
        gaps = np.array([[s.missing, s.rows - s.missing] for s in (p, q)])
        rare = cell_test(gaps[0, :1], gaps[1, :1], p.rows, q.rows)
        evidence["missing"] = min(1.0, 2 * min(table_test(*gaps), rare))
    return evidence


def _size(p: Ints, q: Ints) -> float:
    n_p, n_q = p.sum(), q.sum()
    a, b = p / n_p, q / n_q
    return moved_share(a - b, a * (1 - a) / n_p + b * (1 - b) / n_q)

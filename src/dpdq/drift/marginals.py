"""How each column moved on its own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from dpdq.drift.cells import Cells, even_cells, level_cells, moved_share, number_cells
from dpdq.drift.evidence import FEWEST_EXPECTED, cell_test, holm, score_test, table_test
from dpdq.numerics.arrays import Bools, Floats, Ints
from dpdq.progress import tracked
from dpdq.resampling.bundles import Bundles
from dpdq.tables.columns import Column, Kind
from dpdq.tables.pair import PreparedPair

#: The chance of naming any column that did not move, and likewise any pair.
FALSE_ALARMS = 0.005

_QUARTILES = np.array([0.25, 0.5, 0.75])
_MOST_CELLS = 256  # that are tested one by one, where the rows have weights or units


@dataclass(frozen=True)
class Summary:
    """One sample's column. A category, or a column with no values, has only the two counts.

    With weights, all but `rows` and `extremes` are weighted, and the weights add up to `rows`.
    """

    rows: int
    missing: float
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
    is_duration: bool = False

    @property
    def moved(self) -> bool:
        return self.pvalue <= FALSE_ALARMS


def marginals(pair: PreparedPair) -> list[Marginal]:
    """Every column, with p-values that also allow for the number of columns.

    A column with a trend gets a p-value of 1, and so do all if the units are too few.
    """
    pair, bundles = pair.take(np.flatnonzero(pair.weights)), None
    if not pair.is_simple:
        bundles = Bundles.of(pair.units, pair.weights, np.random.default_rng(0))
    p, q, count = pair.p, pair.q, len(pair.p.names)
    every = tracked(range(count), "Columns", count)
    found = [_marginal(p.column(j), q.column(j), bundles) for j in every]
    adjusted = holm(np.array([column.pvalue for column in found]))
    return [replace(c, pvalue=float(pvalue)) for c, pvalue in zip(found, adjusted, strict=True)]


def _marginal(a: Column, b: Column, bundles: Bundles | None) -> Marginal:
    x, y = a.present, b.present
    fewer = min(len(a.values), len(b.values))
    if a.kind == "category":
        cells, histogram = level_cells(x, y, len(a.levels)), None
    else:
        x, y = np.sort(x), np.sort(y)
        cells = number_cells(x, y)
        histogram = even_cells(x, y, int(np.clip(np.sqrt(fewer), 12, 36))) if len(cells) else None
    p, q = _summary(a, x), _summary(b, y)
    is_duration = a.is_duration or b.is_duration
    found = Marginal(a.name, a.kind, a.levels, p, q, cells, histogram, {}, 1.0, 0.0, is_duration)
    found = _by_rows(found) if bundles is None else _by_bundles(found, a, b, bundles)
    return replace(found, pvalue=min(1.0, len(found.evidence) * min(found.evidence.values())))


def _summary(column: Column, values: Floats) -> Summary:
    """`values` are those that are present, in order."""
    rows, missing = len(column.values), len(column.values) - len(values)
    if column.kind == "category" or not len(values):
        return Summary(rows, missing)
    at = (len(values) - 1) * _QUARTILES
    quartiles = (values[np.floor(at).astype(int)] + values[np.ceil(at).astype(int)]) / 2
    extremes = float(values[0]), float(values[-1])
    return Summary(rows, missing, float(values.mean()), tuple(quartiles.tolist()), extremes)


def _weighted_summary(plain: Summary, column: Column, weights: Floats) -> Summary:
    summary = replace(plain, missing=float(weights[column.missing].sum()))
    if plain.mean is None:
        return summary
    values, weights = column.present, weights[~column.missing]
    order = np.argsort(values)
    below = np.cumsum(weights[order]) / weights.sum()
    # A quartile that falls exactly between two values is their mean.
    low, high = (values[order[below.searchsorted(_QUARTILES + tie)]] for tie in (-1e-12, 1e-12))
    mean = float(np.average(values, weights=weights))
    return replace(summary, mean=mean, quartiles=tuple(((low + high) / 2).tolist()))


def _coarse_cells(column: Marginal) -> Ints:
    """For each cell, its place in a table whose cells are full enough for a χ² test."""
    cells, fewer = column.cells, min(column.p.rows, column.q.rows)
    if column.kind == "category":
        rare = cells.pooled * fewer / (column.p.rows + column.q.rows) < FEWEST_EXPECTED
        return np.where(rare, np.count_nonzero(~rare), np.cumsum(~rare) - 1)
    coarse = cells.merged(int(np.clip(min(fewer / 10, 2 * np.cbrt(fewer)), 2, 32)))
    return np.searchsorted(coarse.high, cells.low)


def _by_rows(column: Marginal) -> Marginal:
    """The evidence and the size of the move, from counts of independent rows."""
    cells, p, q, coarse = column.cells, column.p, column.q, _coarse_cells(column)
    in_p, in_q = (
        np.append(np.bincount(coarse, counts), side.missing).astype(int)
        for counts, side in ((cells.p, p), (cells.q, q))
    )
    evidence = {} if column.kind == "category" else _order_evidence(cells)
    evidence["shape"] = table_test(in_p, in_q)
    evidence["cell"] = cell_test(cells.p, cells.q, p.rows, q.rows)
    if p.missing or q.missing:
        gaps = np.array([[s.missing, s.rows - s.missing] for s in (p, q)])
        rare = cell_test(gaps[0, :1], gaps[1, :1], p.rows, q.rows)
        evidence["missing"] = min(1.0, 2 * min(table_test(*gaps), rare))
    a, b = in_p / p.rows, in_q / q.rows
    size = moved_share(a - b, a * (1 - a) / p.rows + b * (1 - b) / q.rows)
    return replace(column, evidence=evidence, size=size)


def _order_evidence(cells: Cells) -> dict[str, float]:
    """Van der Waerden's test of location, Klotz's of spread, and a look at each tail."""
    scores = special.ndtri(cells.midranks)
    evidence = {"location": score_test(scores, cells.p, cells.q)}
    if len(cells) > 2 and cells.p.any() and cells.q.any():
        tails = _tails(cells)
        evidence["spread"] = score_test(scores**2, cells.p, cells.q)
        evidence["tails"] = cell_test(
            cells.p @ tails, cells.q @ tails, cells.p.sum(), cells.q.sum()
        )
    return evidence


def _tails(cells: Cells) -> Bools:
    """A column for each run of cells from either end that holds at most a twentieth of the rows."""
    below = np.tri(len(cells), dtype=bool).T
    runs = np.hstack([below, below[::-1]])
    counts = cells.pooled @ runs
    return runs[:, (counts > 1) & (counts <= cells.pooled.sum() / 20)]


def _by_bundles(column: Marginal, a: Column, b: Column, bundles: Bundles) -> Marginal:
    """The same, for rows that have weights or depend on each other."""
    values, missing = np.concatenate([a.values, b.values]), np.concatenate([a.missing, b.missing])
    cell, weights, n_p = column.cells.place(values, missing), bundles.weights, len(a.values)
    if np.ptp(weights):
        bars = column.histogram
        column = replace(
            column,
            p=_weighted_summary(column.p, a, weights[:n_p]),
            q=_weighted_summary(column.q, b, weights[n_p:]),
            cells=column.cells.reweighted(cell, weights, n_p),
            histogram=bars and bars.reweighted(bars.place(values, missing), weights, n_p),
        )
    cells, coarse = column.cells, _coarse_cells(column)
    if len(cells) > _MOST_CELLS:  # the rarest levels of a category count as one
        rank = np.argsort(np.argsort(-cells.pooled, kind="stable"))
        cell = np.append(np.minimum(rank, _MOST_CELLS - 1), _MOST_CELLS)[cell]
        coarse = coarse[np.argsort(rank)[:_MOST_CELLS]]
    sums = bundles.cell_sums(cell, len(coarse) + 1)
    indicators = np.eye(len(coarse) + 1)  # the last is for missing cells
    joined = np.append(coarse, -1)
    table = (joined[:, None] == np.unique(joined[sums.any(axis=0)])).astype(float)
    totals = bundles.cell_totals(sums, table)
    evidence = {} if column.kind == "category" else _bundled_order_evidence(cells, sums, bundles)
    evidence["shape"] = bundles.joint_pvalue(totals)
    evidence["cell"] = _any_share(indicators[:, :-1], sums, bundles)
    if missing.any():
        evidence["missing"] = _any_share(indicators[:, -1:], sums, bundles)
    if column.name in bundles.units.sampling.unstable:
        evidence = dict.fromkeys(evidence, 1.0)
    size = moved_share(bundles.differences(totals), bundles.variances(totals))
    return replace(column, evidence=evidence, size=size)


def _bundled_order_evidence(cells: Cells, sums: Floats, bundles: Bundles) -> dict[str, float]:
    if not (cells.p.any() and cells.q.any()):
        return {"location": 1.0}
    shares = cells.pooled / cells.pooled.sum()
    scores = special.ndtri(cells.midranks.clip(1e-9, 1 - 1e-9))[:, None] ** [1, 2]
    scores = np.vstack([scores - shares @ scores, [0, 0]])  # a missing cell counts as the mean
    symmetric = shares.max() < 0.2 and sums[:, -1].sum() < cells.pooled.sum()
    location, spread = bundles.pvalues(bundles.cell_totals(sums, scores), [symmetric, False])
    if len(cells) <= 2:
        return {"location": float(location)}
    tails = _any_share(np.pad(_tails(cells), [(0, 1), (0, 0)]).astype(float), sums, bundles)
    return {"location": float(location), "spread": float(spread), "tails": tails}


def _any_share(indicators: Floats, sums: Floats, bundles: Bundles) -> float:
    """Whether any of these sets of cells holds a different share of the two samples."""
    by_share = bundles.pvalues(bundles.cell_totals(sums, indicators))
    pvalues = np.minimum(by_share, bundles.absence_pvalues(sums @ indicators))
    return float(np.min(len(pvalues) * pvalues, initial=1))

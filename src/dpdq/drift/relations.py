"""Pairs of columns whose relation changed, which no look at single columns can show.

Each column gives a few scores: its rank and the square of that, or an indicator for each common
level, and one for being missing. A relation has changed if a correlation between the scores of
two columns has. All pairs together cost a few matrix products.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from dpdq.drift.cells import Cells, moved_share
from dpdq.drift.marginals import FALSE_ALARMS, Marginal
from dpdq.numerics.arrays import Floats, Ints
from dpdq.tables.columns import Column
from dpdq.tables.pair import PreparedPair
from dpdq.tables.samples import Sample

#: Scores in all, and so the most columns whose pairs are searched.
MOST_SCORES = 2000
_WORK = 10**10  # rows × scores², for each sample
_MOST_LEVELS = 16
_FEWEST_ROWS = 5  # off a score's commonest value, in each sample


@dataclass(frozen=True)
class Axis:
    """One side of a grid: the cells of a column, then one for all its other rows."""

    column: Marginal
    cells: Cells

    def place(self, column: Column) -> Ints:
        at = np.searchsorted(self.cells.high, column.values)  # NaN sorts last
        inside = column.values >= np.append(self.cells.low, np.inf)[at]
        return np.where(inside, at, len(self.cells))


@dataclass(frozen=True)
class Relation:
    """`p` and `q` are the shares of each sample's rows in a grid over the two columns.

    `size` is the total variation between the two grids, less what their margins account for.
    `correlations` are Spearman's in p and in q, if both columns have an order.
    """

    first: Axis
    second: Axis
    p: Floats
    q: Floats
    correlations: tuple[float, ...]
    pvalue: float
    size: float

    @property
    def names(self) -> tuple[str, str]:
        return self.first.column.name, self.second.column.name


def association(shares: Floats) -> Floats:
    """How far each share in a grid is from what unrelated columns would give."""
    return shares - np.outer(shares.sum(axis=1), shares.sum(axis=0))


def changed_relations(
    pair: PreparedPair, columns: Sequence[Marginal], rng: np.random.Generator
) -> list[Relation]:
    """The strongest first. `columns` are the samples' marginals, in the same order."""
    columns = columns[:MOST_SCORES]
    if len(columns) < 2:
        return []
    each = MOST_SCORES // len(columns)
    width = sum(min(each, _MOST_LEVELS if c.kind == "category" else 2) for c in columns)
    p, q = (s.thinned(min(100_000, _WORK // width**2), rng)[0] for s in (pair.p, pair.q))
    scores = [_scores(p.column(j), q.column(j), column)[:each] for j, column in enumerate(columns)]
    if sum(map(bool, scores)) < 2:
        return []
    pairs = _candidates(scores, len(p))
    found = [_relation(p, q, columns[i], columns[j], pvalue) for i, j, pvalue in pairs]
    return sorted(filter(_stands_out, found), key=lambda relation: -relation.size)


def _stands_out(relation: Relation) -> bool:
    """A column that moves drags its correlations along, and that is no further finding."""
    own = [axis.column.size for axis in (relation.first, relation.second) if axis.column.moved]
    return not own or relation.size > sum(own)


def _scores(a: Column, b: Column, column: Marginal) -> list[Floats]:
    """Scores for the rows of p and then of q, the most telling first."""
    values, missing = np.concatenate([a.values, b.values]), np.concatenate([a.missing, b.missing])
    if column.kind == "category":
        levels = _commonest(column.cells, _MOST_LEVELS)
        scores = [values == level for level in levels.low[np.argsort(-levels.pooled)]]
        scores = scores[:1] if len(scores) == 2 and not missing.any() else scores
    else:
        # A column that moved is ranked within each sample, so that the move itself drops out.
        parts = (a.values, b.values) if column.moved else (values,)
        ranks = np.concatenate([_centred_ranks(part) for part in parts])
        scores = [ranks, np.where(missing, 1 / 12, ranks**2)][: min(2, len(column.cells) - 1)]
    n_p = len(a.values)
    numbers = (score.astype(float) for score in (*scores, missing))
    return [score for score in numbers if _varies(score[:n_p]) and _varies(score[n_p:])]


def _centred_ranks(values: Floats) -> Floats:
    ranks, present = np.zeros(len(values)), ~np.isnan(values)
    _, at, counts = np.unique(values[present], return_inverse=True, return_counts=True)
    ranks[present] = (np.cumsum(counts) - counts / 2)[at] / max(len(at), 1) - 0.5
    return ranks


def _varies(score: Floats) -> bool:
    """A value that nearly every row has is among the first few."""
    others = (np.count_nonzero(np.abs(score - value) > 1e-9) for value in score[:_FEWEST_ROWS])
    return bool(min(others) >= _FEWEST_ROWS)


def _commonest(cells: Cells, most: int) -> Cells:
    return cells.take(np.sort(np.argsort(-cells.pooled, kind="stable")[:most]))


def _candidates(scores: list[list[Floats]], n_p: int) -> list[tuple[int, int, float]]:
    """Significant pairs with their p-values: the clearest few, and each column's clearest."""
    owners = np.repeat(np.arange(len(scores)), [len(own) for own in scores])
    stacked = np.array([score for own in scores for score in own])
    z = _correlation_gaps(stacked, n_p)
    present, starts, widths = np.unique(owners, return_index=True, return_counts=True)
    z = np.maximum.reduceat(np.maximum.reduceat(z, starts, axis=0), starts, axis=1)
    np.fill_diagonal(z, 0)
    looks = np.outer(widths, widths) * len(z) * (len(z) - 1) / 2
    pvalues = 2 * looks * special.ndtr(-z)
    z[pvalues > FALSE_ALARMS] = 0
    clearest = zip(*np.unravel_index(np.argsort(-z, axis=None)[:100], z.shape), strict=True)
    pairs = {(min(at), max(at)) for at in (*clearest, *enumerate(z.argmax(axis=1))) if z[at]}
    return [(present[i], present[j], float(pvalues[i, j])) for i, j in sorted(pairs)]


def _correlation_gaps(scores: Floats, n_p: int) -> Floats:
    """|r_p − r_q| in standard errors, by the larger of Welch's variance and the pooled one."""
    (r_p, v_p), (r_q, v_q) = _correlations(scores[:, :n_p]), _correlations(scores[:, n_p:])
    n_q = scores.shape[1] - n_p
    variance = np.maximum(v_p / n_p + v_q / n_q, _correlations(scores)[1] * (1 / n_p + 1 / n_q))
    # Near r = ±1 the variance rests on a few exceptional rows, which a sample may have missed.
    return np.abs(r_p - r_q) / np.sqrt(variance + (2 / min(n_p, n_q)) ** 2)


def _correlations(scores: Floats) -> tuple[Floats, Floats]:
    """Each correlation r, and the variance of its influence function ab − r (a² + b²) / 2."""
    n = scores.shape[1]
    a = (scores - scores.mean(axis=1, keepdims=True)) / scores.std(axis=1, keepdims=True)
    squares = a * a
    r, m22, m31 = a @ a.T / n, squares @ squares.T / n, (squares * a) @ a.T / n
    m4 = np.diag(m22)
    variance = m22 - r * (m31 + m31.T) + r**2 / 4 * (m4[:, None] + 2 * m22 + m4)
    return r, np.maximum(variance, 0)


def _relation(p: Sample, q: Sample, one: Marginal, other: Marginal, pvalue: float) -> Relation:
    pairs = [[s.column(s.names.index(c.name)) for c in (one, other)] for s in (p, q)]
    first, second = _axis(one), _axis(other)
    in_p, in_q = (_shares(first, second, *pair) for pair in pairs)
    noise = sum(_noise(shares) / len(s) for shares, s in ((in_p, p), (in_q, q)))
    size = moved_share(association(in_p) - association(in_q), np.asarray(noise))
    ordered = "category" not in (one.kind, other.kind)
    correlations = tuple(_spearman(*pair) for pair in pairs) if ordered else ()
    return Relation(first, second, in_p, in_q, correlations, pvalue, size)


def _axis(column: Marginal) -> Axis:
    cells = column.cells
    return Axis(column, _commonest(cells, 6) if column.kind == "category" else cells.merged(4))


def _shares(first: Axis, second: Axis, a: Column, b: Column) -> Floats:
    shape = len(first.cells) + 1, len(second.cells) + 1
    at = np.ravel_multi_index((first.place(a), second.place(b)), shape)
    return np.bincount(at, minlength=shape[0] * shape[1]).reshape(shape) / len(at)


def _noise(shares: Floats) -> Floats:
    """The variance of `association` for one row, if the columns are unrelated."""
    rows, columns = shares.sum(axis=1), shares.sum(axis=0)
    return np.outer(rows * (1 - rows), columns * (1 - columns))


def _spearman(a: Column, b: Column) -> float:
    both = ~(a.missing | b.missing)
    x, y = a.values[both], b.values[both]
    varies = both.any() and np.ptp(x) and np.ptp(y)
    return float(np.corrcoef(_centred_ranks(x), _centred_ranks(y))[0, 1]) if varies else 0.0

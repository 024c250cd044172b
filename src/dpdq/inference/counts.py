"""A sample given as a table of counts: a row for each combination of values, with its weight.

Such rows are not draws, so no ratio can be learnt by holding some out. Nor need it be, since the
table states its distribution exactly.
"""

from dataclasses import replace

import numpy as np

from dpdq.errors import listing
from dpdq.inference.balance import capped
from dpdq.inference.stabilising import tilted_weights
from dpdq.notices import notify
from dpdq.numerics.arrays import Bools, Floats, Ints
from dpdq.resampling.units import renumbered
from dpdq.tables.columns import Column
from dpdq.tables.pair import PreparedPair
from dpdq.tables.samples import Sample

_FEW_ROWS = 30
_LARGE_COUNT = 10  # the mean weight
_MOST_LACKING = 0.2  # the share of the target in cells with no source row, for post-stratifying


def cells_if_counts(pair: PreparedPair) -> Ints | None:
    """A number for each pooled row's combination of values, if a sample is a table of counts."""
    if pair.p.weights is None and pair.q.weights is None:
        return None
    certain = len(pair.p) <= _FEW_ROWS and _has_large_weights(pair.p)
    cells, shared = np.zeros(len(pair), int), np.ones(len(pair), bool)
    banded: list[str] = []
    for j in map(pair.p.names.index, pair.kept):
        a, b = pair.p.column(j), pair.q.column(j)
        if _has_large_weights(pair.p) and (nearest := _in_bands(a, b)):
            b, banded = nearest, [*banded, b.name]
        codes = renumbered(np.concatenate([a.values, b.values]))
        shared &= np.minimum(*_cell_shares(pair, codes))[codes] > 0
        cells = renumbered(cells * len(pair) + codes)
        p, q = _cell_shares(pair, cells)
        if max(p[q > 0].sum(), q[p > 0].sum()) < 0.5 and not certain:
            return None
    sides = (pair.p, pair.in_p), (pair.q, ~pair.in_p)
    if not (
        certain or any(_tabulates(s, cells[own], cells[~own], shared[~own]) for s, own in sides)
    ):
        return None
    if banded:
        notify(
            f"The target's counts list only a few values of {listing(banded)}, so each source row "
            "counts with the nearest. To choose the bands, give both tables a column of bands."
        )
    return cells


def _tabulates(sample: Sample, own: Ints, other: Ints, shared: Bools) -> bool:
    """Whether a weighted sample lists the cells that the other sample's rows fall in.

    `shared` marks those of the other's rows whose every value, taken alone, is in both samples.
    """
    if sample.weights is None or not shared.any():
        return False
    each_once, listed = len(np.unique(own)) == len(own), np.isin(other, own)
    if len(np.unique(other)) > 0.9 * len(other):  # the other is a table too, or has no cells
        return bool(each_once and listed.mean() >= 0.9)
    if each_once:
        return bool(listed[shared].mean() >= 0.9)
    # A table repeats its cells when it was broken down by a further column, since left out.
    return bool(listed.mean() >= 0.99) and (len(own) <= _FEW_ROWS or _has_large_weights(sample))


def _in_bands(listed: Column, measured: Column) -> Column | None:
    """The nearest listed value for each cell, if the listed ones look like midpoints of bands."""
    centres, values = np.unique(listed.present), measured.values
    if listed.kind == "category" or not 2 <= len(centres) <= _FEW_ROWS:
        return None
    between = values[(centres[0] <= values) & (values <= centres[-1])]
    if np.isin(between, centres).sum() >= len(between) / 2:
        return None
    nearest = centres[np.searchsorted((centres[1:] + centres[:-1]) / 2, values)]
    return replace(measured, values=np.where(measured.missing, np.nan, nearest))


def _has_large_weights(sample: Sample) -> bool:
    return bool(sample.row_weights.mean() >= _LARGE_COUNT)


def _cell_shares(pair: PreparedPair, cells: Ints) -> tuple[Floats, Floats]:
    p, q = (np.bincount(cells, pair.weights * side) for side in (pair.in_p, ~pair.in_p))
    return p / p.sum(), q / q.sum()


def weights_for_counts(
    pair: PreparedPair, cells: Ints, cap: float | None, rng: np.random.Generator
) -> tuple[Floats, Bools | None]:
    """Weights with mean 1, and the rows of p whose cell q lacks, if q was post-stratified.

    Post-stratification gives each cell its share. If the cells are too fine for the source to
    fill them, it balances random functions instead.
    """
    (p, q), base, own = _cell_shares(pair, cells), pair.q.row_weights, cells[~pair.in_p]
    if p[q == 0].sum() > _MOST_LACKING:
        return tilted_weights(pair, np.zeros(len(base)), 1.0, rng, cap, p_is_exact=True), None
    if unlisted := np.count_nonzero(base[p[own] == 0]):
        notify(
            f"{unlisted:,} source rows get a weight of 0, since the target's counts have no row "
            "with their values."
        )
    ratios = np.divide(p, q, out=np.zeros_like(p), where=q > 0)
    return capped(base * ratios[own], cap), ((q == 0) & (p > 0))[cells[pair.in_p]]

"""Boosted trees that start from another member, and add the interactions it missed."""

import numpy as np

from dpdq.ensemble.members.parts import Trees
from dpdq.ensemble.members.rules import cut_gains, histograms
from dpdq.ensemble.members.terms import Fitted, Training
from dpdq.ensemble.members.view import BINS
from dpdq.numerics.arrays import Floats, Ints

_DEPTH = 4
_RATE = 0.15
_PENALTY = 8.0  # on a leaf's value, in units of curvature: about 30 rows
_MOST_TREES = 250
_PATIENCE = 10
_ROWS_A_TREE = 25_000
_COARSER = 8  # bins merged into one


def fit_trees(data: Training, base: Fitted, columns: Ints) -> Fitted:
    """Add trees until a sixth of the rows, set aside, stops improving."""
    view, labels = data.view, data.labels
    checked, learnt = np.split(data.rng.permutation(len(view)), [len(view) // 6])
    bins = view.bins[columns] // _COARSER
    v = base.v.copy()
    trees: list[tuple[Ints, Ints, Floats]] = []
    losses = [labels.losses(v)[checked].sum()]
    while len(trees) < _MOST_TREES and len(trees) - np.argmin(losses) < _PATIENCE:
        size = min(_ROWS_A_TREE, (len(learnt) + 1) // 2)
        rows = data.rng.choice(learnt, size, replace=False, shuffle=False)
        residual, curvature = labels.derivatives(v)
        which, cuts, leaves = _grow(bins.take(rows, axis=1), residual[rows], curvature[rows])
        trees.append((columns[which], (cuts + 1) * _COARSER - 1, _RATE * leaves))
        v += _stacked(trees[-1:])(view)
        losses.append(labels.losses(v)[checked].sum())
    best = int(np.argmin(losses))
    if losses[0] - losses[best] < 1:
        return base
    return base.plus([_stacked(trees[:best])], view)


def _stacked(trees: list[tuple[Ints, Ints, Floats]]) -> Trees:
    return Trees(*map(np.array, zip(*trees, strict=True)))


def _grow(bins: Ints, residual: Floats, curvature: Floats) -> tuple[Ints, Ints, Floats]:
    """One tree, a level at a time: the column and cut of each inner node, and each leaf's value."""
    width = BINS // _COARSER
    node, rows = np.zeros(len(residual), int), np.arange(len(residual))
    columns, cuts = [], []
    for count in (2**level for level in range(_DEPTH)):
        cells = bins + node * width
        pull, mass = (
            histograms(cells, w, count * width).reshape(-1, count, width)
            for w in (residual, curvature)
        )
        gains = cut_gains(pull, mass, _PENALTY).transpose(1, 0, 2).reshape(count, -1)
        column, cut = np.divmod(gains.argmax(axis=1), width)
        cut[gains.max(axis=1) < 4] = width - 1  # no better than chance: every row goes one way
        node = 2 * node + (bins[column[node], rows] > cut[node])
        columns.append(column)
        cuts.append(cut)
    leaf_pull, leaf_mass = (np.bincount(node, w, 2**_DEPTH) for w in (residual, curvature))
    return np.concatenate(columns), np.concatenate(cuts), leaf_pull / (leaf_mass + _PENALTY)

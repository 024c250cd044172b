"""The member for shifts made by selection rules: a few sharp boxes among linear terms."""

from dataclasses import replace

import numpy as np

from dpdq.ensemble.members.parts import Box
from dpdq.ensemble.members.terms import Terms, Training
from dpdq.ensemble.members.view import BINS, View
from dpdq.ensemble.shrinkage import VAGUE, Family
from dpdq.numerics.arrays import Floats, Ints
from dpdq.numerics.logistic import fit_logistic

_FIRST_STEPS, _MOST_STEPS = 6, 20
_MOST_SIDES = 3
_STRONG_LINES = 3
_EVERYTHING = Box(*np.empty((3, 0), int))


class BoxSearch:
    """Forward selection. A step adds a linear term or cuts a box in two, whichever gains more.

    Each must gain more than the best of so many candidates would by chance. The whole linear fit
    `linear` is a candidate after the first steps, and `leading` is the column that stands for it.
    """

    def __init__(self, data: Training, columns: Ints, linear: Floats, leading: int) -> None:
        view, skewed = data.view, np.intersect1d(columns, data.scaler.skewed)
        self._data, self._columns, self._linear = data, columns, linear
        self._lines = np.concatenate([view.z[columns], view.t[skewed], linear[None]])
        self._owners = np.concatenate([columns, skewed, [leading]])
        self._features, self._theta = np.ones((1, len(view))), np.zeros(1)
        self._boxes: list[Box] = []
        self._parents, self._steps, self._done = [_EVERYTHING], 0, False

    def start(self) -> float:
        """Take the first steps, and give the gain a row over the linear fit if they found a box."""
        self._advance(_FIRST_STEPS)
        labels = self._data.labels
        gain = labels.loss(self._linear) - labels.loss(self._theta @ self._features)
        return gain / float(labels.weights.sum()) if self._boxes else 0.0

    def finish(self) -> list[Box]:
        self._advance(_MOST_STEPS)
        return self._boxes

    def _advance(self, steps: int) -> None:
        while not self._done and self._steps < steps:
            self._done, self._steps = not self._step(), self._steps + 1

    def _step(self) -> bool:
        """Add the best term, and say whether there was one."""
        view, labels, columns = self._data.view, self._data.labels, self._columns
        derivatives = labels.derivatives(self._theta @ self._features)
        lines = self._lines[:-1] if self._steps < _STRONG_LINES else self._lines
        line_gain, line = _best_line(lines, self._features, *derivatives)
        cuts = (_best_cut(view, parent, columns, *derivatives) for parent in self._parents)
        cut_gain, halves = max(cuts, key=lambda cut: cut[0])
        line_gain -= 2 * np.log(len(self._lines)) + 2
        cut_gain -= 2 * np.log(len(columns) * len(self._parents)) + 12
        if max(line_gain, cut_gain) <= 0:
            return False
        if cut_gain > line_gain:
            self._boxes += halves
            added = [half(view) for half in halves]
        else:  # A strong column may still be one side of a box, so its halves can be cut later.
            _, halves = _best_cut(view, _EVERYTHING, self._owners[[line]], *derivatives)
            halves, added = halves if self._steps < _STRONG_LINES else [], [self._lines[line]]
        self._parents += [half for half in halves if len(half.columns) < _MOST_SIDES]
        self._features = np.vstack([self._features, *added])
        start = np.append(self._theta, np.zeros(len(added)))
        self._theta = fit_logistic(self._features, labels, np.full(len(start), VAGUE / 5), start)
        return True


def box_terms(view: View, boxes: list[Box]) -> Terms:
    def parts(heights: Floats) -> list[Box]:
        return [replace(box, height=float(h)) for box, h in zip(boxes, heights, strict=True) if h]

    return Terms(np.array([box(view) for box in boxes]), Family(len(boxes), idle_prior=0.1), parts)


def _best_line(
    lines: Floats, features: Floats, residual: Floats, curvature: Floats
) -> tuple[float, int]:
    weighted = features * curvature
    shared = weighted @ lines.T
    explained = np.linalg.solve(weighted @ features.T + np.eye(len(features)) / VAGUE, shared)
    spread = np.einsum("ij,ij,j->i", lines, lines, curvature) - np.sum(shared * explained, axis=0)
    gains = (lines @ residual) ** 2 / (spread + 1)
    return float(gains.max()), int(gains.argmax())


def _histograms(bins: Ints, weights: Floats, width: int) -> Floats:
    """The total weight in each bin, for each array row of `bins`."""
    return np.array([np.bincount(row, weights, width) for row in bins], dtype=float)


def _cut_gains(score: Floats, precision: Floats) -> Floats:
    """Twice the log-likelihood gained by a cut after each bin, from histograms on the last axis."""
    score, precision = score.cumsum(axis=-1), precision.cumsum(axis=-1)
    all_score, all_precision = score[..., -1:], precision[..., -1:]
    below, above = (
        score**2 / (precision + 1),
        (all_score - score) ** 2 / (all_precision - precision + 1),
    )
    return below + above - all_score**2 / (all_precision + 1)


def _best_cut(
    view: View, box: Box, columns: Ints, residual: Floats, curvature: Floats
) -> tuple[float, list[Box]]:
    rows = np.flatnonzero(box.holds(view))
    bins = view.bins[columns].take(rows, axis=1).astype(np.intp)
    score, precision = (_histograms(bins, w[rows], BINS) for w in (residual, curvature))
    gains = _cut_gains(score, precision)
    j, cut = np.unravel_index(gains.argmax(), gains.shape)
    sides = np.append(box.columns, columns[j])
    below = Box(sides, np.append(box.low, 0), np.append(box.high, cut))
    above = Box(sides, np.append(box.low, cut + 1), np.append(box.high, BINS))
    return float(gains[j, cut]), [below, above]

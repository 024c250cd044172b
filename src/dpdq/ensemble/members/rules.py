"""The member for shifts made by selection rules: a few sharp boxes among linear terms."""

from dataclasses import replace

import numpy as np

from dpdq.ensemble.members.parts import Box
from dpdq.ensemble.members.terms import Terms, Training
from dpdq.ensemble.members.view import BINS, View
from dpdq.ensemble.shrinkage import VAGUE, Family
from dpdq.numerics.arrays import Floats, Ints
from dpdq.numerics.logistic import fit_logistic

_MOST_STEPS = 20
_MOST_SIDES = 3
_STRONG_LINES = 3
_EVERYTHING = Box(*np.empty((3, 0), int))


def find_boxes(data: Training, columns: Ints) -> list[Box]:
    """Forward selection. A step adds a linear term or cuts a box in two, whichever gains more.

    Each must gain more than the best of so many candidates would by chance.
    """
    view, labels = data.view, data.labels
    skewed = np.intersect1d(columns, data.lens.skewed)
    lines, owners = np.concatenate([view.z[columns], view.t[skewed]]), np.append(columns, skewed)
    boxes: list[Box] = []
    parents = [_EVERYTHING]
    features, theta = np.ones((1, len(view))), np.zeros(1)
    for step in range(_MOST_STEPS):
        derivatives = labels.derivatives(theta @ features)
        line_gain, line = _best_line(lines, features, *derivatives)
        cuts = (_best_cut(view, parent, columns, *derivatives) for parent in parents)
        cut_gain, halves = max(cuts, key=lambda cut: cut[0])
        line_gain -= 2 * np.log(len(lines)) + 2
        cut_gain -= 2 * np.log(len(columns) * len(parents)) + 12
        if max(line_gain, cut_gain) <= 0:
            break
        if cut_gain > line_gain:
            boxes += halves
            added = [half(view) for half in halves]
        else:  # A strong column may still be one side of a box, so its halves can be cut later.
            _, halves = _best_cut(view, _EVERYTHING, owners[[line]], *derivatives)
            halves, added = halves if step < _STRONG_LINES else [], [lines[line]]
        parents += [half for half in halves if len(half.columns) < _MOST_SIDES]
        features = np.vstack([features, *added])
        start = np.append(theta, np.zeros(len(added)))
        theta = fit_logistic(features, labels, np.full(len(features), VAGUE / 5), start)
    return boxes


def box_terms(view: View, boxes: list[Box]) -> Terms:
    def parts(heights: Floats) -> list[Box]:
        return [replace(box, height=float(h)) for box, h in zip(boxes, heights, strict=True) if h]

    return Terms(np.array([box(view) for box in boxes]), Family(len(boxes), doubt=0.1), parts)


def _best_line(
    lines: Floats, features: Floats, residual: Floats, curvature: Floats
) -> tuple[float, int]:
    weighted = features * curvature
    shared = weighted @ lines.T
    explained = np.linalg.solve(weighted @ features.T + np.eye(len(features)) / VAGUE, shared)
    spread = np.einsum("ij,ij,j->i", lines, lines, curvature) - np.sum(shared * explained, axis=0)
    gains = (lines @ residual) ** 2 / (spread + 1)
    return float(gains.max()), int(gains.argmax())


def histograms(bins: Ints, weights: Floats, width: int) -> Floats:
    """The total weight in each bin, for each array row of `bins`."""
    return np.array([np.bincount(row, weights, width) for row in bins], dtype=float)


def cut_gains(pull: Floats, mass: Floats, penalty: float) -> Floats:
    """Twice the log-likelihood gained by a cut after each bin, from histograms on the last axis."""
    pull, mass = pull.cumsum(axis=-1), mass.cumsum(axis=-1)
    all_pull, all_mass = pull[..., -1:], mass[..., -1:]
    below, above = pull**2 / (mass + penalty), (all_pull - pull) ** 2 / (all_mass - mass + penalty)
    return below + above - all_pull**2 / (all_mass + penalty)


def _best_cut(
    view: View, box: Box, columns: Ints, residual: Floats, curvature: Floats
) -> tuple[float, list[Box]]:
    rows = np.flatnonzero(box.holds(view))
    bins = view.bins[columns].take(rows, axis=1).astype(np.intp)
    pull, mass = (histograms(bins, w[rows], BINS) for w in (residual, curvature))
    gains = cut_gains(pull, mass, penalty=1)
    j, cut = np.unravel_index(gains.argmax(), gains.shape)
    sides = np.append(box.columns, columns[j])
    below = Box(sides, np.append(box.low, 0), np.append(box.high, cut))
    above = Box(sides, np.append(box.low, cut + 1), np.append(box.high, BINS))
    return float(gains[j, cut]), [below, above]

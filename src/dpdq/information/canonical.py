"""Canonical variates: the functions of x and of y that are most correlated, from given features."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from dpdq.numerics.arrays import Floats, Ints

_MOST_TARGETS, _MOST_CHOSEN = 6, 60


@dataclass(frozen=True)
class Covariances:
    """Of the features of x and y over n rows, after scaling each to variance 1."""

    xx: Floats
    xy: Floats
    yy: Floats
    x_spread: Floats
    y_spread: Floats
    n: int

    @classmethod
    def of(cls, f: Floats, g: Floats) -> "Covariances":
        f, g, n = f - f.mean(axis=0), g - g.mean(axis=0), len(f)
        xx, xy, yy = f.T @ f / n, f.T @ g / n, g.T @ g / n
        a, b = (np.sqrt(own.diagonal() + 1e-12) for own in (xx, yy))
        return cls(xx / np.outer(a, a), xy / np.outer(a, b), yy / np.outer(b, b), a, b, n)

    def among(self, i: Ints, j: Ints) -> "Covariances":
        xx, xy, yy = self.xx[np.ix_(i, i)], self.xy[np.ix_(i, j)], self.yy[np.ix_(j, j)]
        return Covariances(xx, xy, yy, self.x_spread[i], self.y_spread[j], self.n)

    def swapped(self) -> "Covariances":
        return Covariances(self.yy, self.xy.T, self.xx, self.y_spread, self.x_spread, self.n)


def directions(c: Covariances, ridge: float = 0.0) -> tuple[Floats, Floats]:
    """Weights on the scaled features, for each pair of variates more correlated than by chance.

    Chance's largest correlation is near the edge of Wachter's law. The first pair is always kept.
    """
    (a, x_count), (b, y_count) = _whitener(c.xx, ridge), _whitener(c.yy, ridge)
    left, _, right = np.linalg.svd(a.T @ c.xy @ b, full_matrices=False)
    a, b = _unit_variance(a @ left, c.xx), _unit_variance(b @ right.T, c.yy)
    s, t = min(x_count / c.n, 0.5), min(y_count / c.n, 0.5)
    edge = np.sqrt(s * (1 - t)) + np.sqrt(t * (1 - s)) + 0.5 / np.sqrt(c.n)
    kept = np.sum(a * (c.xy @ b), axis=0) > edge
    kept[0] = True
    return a[:, kept], b[:, kept]


def _whitener(covariance: Floats, ridge: float) -> tuple[Floats, float]:
    """The whitening matrix, and its degrees of freedom."""
    values, axes = np.linalg.eigh(covariance)
    kept = values >= min(1e-7, values[-1])
    values, axes = np.maximum(values[kept], 1e-7), axes[:, kept]
    return axes / np.sqrt(values + ridge), float(np.sum(values / (values + ridge)))


def _unit_variance(weights: Floats, covariance: Floats) -> Floats:
    return weights / np.sqrt(np.maximum(np.sum(weights * (covariance @ weights), axis=0), 1e-12))


def select(c: Covariances, start: Ints, candidates: tuple[float, float]) -> tuple[Ints, Ints]:
    """The few features of each side that matter, by turns of forward selection.

    The features `start` of y are the first targets, with those most correlated with any of x.
    `candidates` counts each side's features, those screened out beforehand included.
    """
    j = np.union1d(start, np.argsort(-np.abs(c.xy).max(axis=0).round(9), kind="stable")[:3])
    i = _forward(c, j, _whitener(c.yy[np.ix_(j, j)], 0)[0], candidates[0])
    for turn in range(4):
        if turn % 2:
            i = _forward(c, j, directions(c.among(i, j))[1][:, :_MOST_TARGETS], candidates[0])
        else:
            j = _forward(
                c.swapped(), i, directions(c.among(i, j))[0][:, :_MOST_TARGETS], candidates[1]
            )
    return i, j


def _forward(c: Covariances, features: Ints, weights: Floats, candidates: float) -> Ints:
    """Features of x, added while each explains more of the targets than the best of noise would.

    The targets are these weighted sums of features of y, and are uncorrelated with variance 1.
    """
    cross, unexplained = c.xy[:, features] @ weights, np.eye(weights.shape[1]) * (1 + 1e-6)
    variances, basis = c.xx.diagonal().copy(), np.empty((len(c.xx), 0))
    threshold = chdtri(weights.shape[1], 0.3 / candidates)
    chosen: list[int] = []
    while len(chosen) < min(_MOST_CHOSEN, max(1, c.n // 8)):
        explained = np.sum(cross @ np.linalg.inv(unexplained) * cross, axis=1)
        share = np.where(variances > 1e-5, explained / np.maximum(variances, 1e-5), 0)
        best = int(np.argmax(share.round(9)))  # of features that tie, the first is the simplest
        if chosen and (c.n - len(chosen)) * share[best] < threshold:
            break
        chosen.append(best)
        spread = np.sqrt(max(variances[best], 1e-5))
        column, gain = (c.xx[:, best] - basis @ basis[best]) / spread, cross[best] / spread
        basis, variances = np.column_stack([basis, column]), variances - column**2
        cross, unexplained = cross - np.outer(column, gain), unexplained - np.outer(gain, gain)
    return np.array(chosen)

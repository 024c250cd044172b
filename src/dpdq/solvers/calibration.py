"""Remove the spectral fit's bias by calibrating one score.

The moments give the discriminant score t(x) = Δ̂ᵀ(Ĉ(½) + ζ)⁻¹(x − μ̂(½)). A second pass scores each
row with the discriminant of the other folds, and the histograms of those scores give the link in
v(x) = link(t(x)). The same pass scores some rows with the plain fit, to see which fit is better.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dpdq.numerics.arrays import Floats, Ints, Rows
from dpdq.numerics.moments import Moments, merged
from dpdq.numerics.rows import NonFiniteError
from dpdq.numerics.threads import in_threads
from dpdq.solvers.coordinates import NEGLIGIBLE, Coordinates
from dpdq.solvers.link import Histogram, Link, fit_link
from dpdq.solvers.potentials import Potential
from dpdq.solvers.ridge_path import Pair, ridge_grid, split
from dpdq.solvers.spectral import SpectralFit, fit_spectral

#: The rows of each sample on which the calibrated and the plain fit are compared.
COMPARED_ROWS = 10_000


@dataclass(frozen=True)
class CalibratedFit:
    """`objective` is that of the plain fit."""

    score: Potential
    link: Link
    objective: float
    ridge: float

    def v(self, rows: Rows) -> Floats:
        scores = self.score(rows)
        return np.where(np.isfinite(scores), self.link(scores), np.nan)

    def w(self, rows: Rows) -> Floats:
        return -np.expm1(np.minimum(self.v(rows), 700))

    def lifted(self, coordinates: Coordinates) -> Self:
        return replace(self, score=coordinates.potential(self.score))


@dataclass(frozen=True)
class HeldOutScores:
    """The histogram of a sample's scores, and (weight, score, plain v) for the compared rows."""

    histogram: Histogram
    compared: Floats

    def __add__(self, other: "HeldOutScores") -> "HeldOutScores":
        compared = np.concatenate([self.compared, other.compared])
        return HeldOutScores(self.histogram + other.histogram, compared)


@dataclass(frozen=True)
class FoldFits:
    """What was fitted without each fold: a term of `scores`, and the plain fit's v."""

    scores: Potential
    plain: Sequence[Potential]

    def lifted(self, coordinates: Coordinates) -> "FoldFits":
        return FoldFits(
            coordinates.potential(self.scores), [*map(coordinates.potential, self.plain)]
        )

    def held_out(
        self, rows: Rows, weights: Floats | None, fold: Ints, compared: Ints
    ) -> HeldOutScores:
        """`compared` gives the positions, among these rows, of those to score with both fits."""
        if not len(fold):
            return HeldOutScores(Histogram.of(np.empty(0), None), np.empty((0, 3)))
        rows = rows[:] if len(compared) == len(fold) else rows  # computed rows, computed once
        scores = self.scores.terms(rows)[np.arange(len(fold)), fold]
        if not np.isfinite(scores).all():
            raise NonFiniteError
        table = np.ones((len(compared), 3))
        table[:, 0], table[:, 1] = 1 if weights is None else weights[compared], scores[compared]
        for k, plain in enumerate(self.plain):
            if (own := fold[compared] == k).any():
                table[own, 2] = plain(rows[compared[own]])
        return HeldOutScores(Histogram.of(scores, weights), table)


def calibrated(
    plain: SpectralFit,
    p: Sequence[Moments],
    q: Sequence[Moments],
    ridge: float | None,
    second_pass: Callable[[FoldFits], Sequence[HeldOutScores]],
) -> SpectralFit | CalibratedFit:
    """The calibrated fit if it beats `plain` on held-out rows, and otherwise `plain`.

    `p` and `q` are the moments of each fold. A ridge of None is chosen for the score alone, since
    the link undoes the shrinkage that limits the plain fit's ridge.
    """
    whole = merged(p), merged(q)
    if min(sum(fold.weight > 0 for fold in sample) for sample in (p, q)) < 2:
        return plain
    splits = [split(p, q, k) for k in range(len(p))]
    discriminants = in_threads(_Discriminant, [whole, *(train for train, _ in splits)])
    ridges = ridge_grid(*whole)
    if ridge is None:
        paths = [
            d.separation(test, ridges)
            for d, (_, test) in zip(discriminants[1:], splits, strict=True)
        ]
        ridge = float(ridges[np.argmax(np.sum(paths, axis=0))])
    score, *fold_scores = (discriminant.score(ridge) for discriminant in discriminants)
    # A fold's covariance may be singular where that of all the rows is not.
    plain_ridge = plain.ridge or float(ridges[-1])
    fits = in_threads(lambda split: fit_spectral(*split[0], plain_ridge).v, splits)
    x, y = second_pass(FoldFits(_side_by_side(fold_scores), fits))
    link, n_parameters = fit_link(x.histogram, y.histogram)
    if not _is_better(link, n_parameters, x, y):
        return plain
    return CalibratedFit(score, link, plain.objective, ridge)


class _Discriminant:
    """Fisher's discriminant of two samples, at any ridge."""

    def __init__(self, pair: Pair) -> None:
        p, q = pair
        variances, self.axes = np.linalg.eigh((p.covariance + q.covariance) / 2)
        self.centre, self.gap = (p.mean + q.mean) / 2, (p.mean - q.mean) @ self.axes
        # A direction that separates the samples may have no variance within them.
        floor = NEGLIGIBLE * (variances.max(initial=0) + self.gap @ self.gap) or 1.0
        self.variances = np.maximum(variances, floor)

    def directions(self, ridges: Floats) -> Floats:
        """A column for each ridge. Each score has unit variance in the pooled rows."""
        beta = self.gap[:, None] / (self.variances[:, None] + ridges)
        spread = np.sqrt(self.variances @ beta**2 + (self.gap @ beta) ** 2 / 4)
        return self.axes @ (beta / np.where(spread > 0, spread, 1.0))

    def score(self, ridge: float) -> Potential:
        return Potential.affine(self.centre, self.directions(np.array([ridge]))[:, 0], 0.0)

    def separation(self, test: Pair, ridges: Floats) -> Floats:
        """How far apart each score puts the means of held-out rows, in pooled deviations."""
        (p, q), directions = test, self.directions(ridges)
        if not (p.weight and q.weight):
            return np.zeros(len(ridges))
        gap = (p.mean - q.mean) @ directions
        within = np.einsum("ij,ij->j", directions, (p.covariance + q.covariance) @ directions) / 2
        return gap / np.sqrt(np.maximum(within + gap**2 / 4, NEGLIGIBLE))


def _side_by_side(scores: Sequence[Potential]) -> Potential:
    """Affine functions as the terms of one, so that a single product gives them all."""
    scores = [score.about(scores[0].centre) for score in scores]
    directions = np.hstack([score.directions for score in scores])
    return Potential(scores[0].centre, directions, np.hstack([score.offsets for score in scores]))


def _is_better(link: Link, n_parameters: int, p: HeldOutScores, q: HeldOutScores) -> bool:
    """Whether the link lowers the held-out logistic loss by more than a standard error.

    Unlike criterion K, that loss has no heavy tail. The link was fitted to these rows, so each of
    its parameters is charged as in AIC.
    """
    gain = variance = 0.0
    for sample, sign in ((p, -1), (q, +1)):
        weights, scores, plain = sample.compared.T
        shares = weights / weights.sum()
        gains = np.logaddexp(0, sign * plain) - np.logaddexp(0, sign * link(scores))
        gain += shares @ gains - n_parameters / 2 / sample.histogram.effective_size
        variance += shares**2 @ (gains - shares @ gains) ** 2
    return bool(gain > np.sqrt(variance))

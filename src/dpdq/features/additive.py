"""The map for shifts of any shape in one column at a time."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import ndtr, ndtri

from dpdq.core.arrays import Bools, Floats
from dpdq.core.scores import NormalScores
from dpdq.features.base import FeatureMap, graded, whole

_DEGREE = 3


@dataclass(frozen=True)
class Spline:
    """The cubic B-splines of one column's normal scores."""

    column: int
    scores: NormalScores
    knots: Floats

    @classmethod
    def of(cls, z: Floats, column: int, count: int) -> "Spline":
        """Knots are spaced by the normal law, not by the rows, so ties cannot merge them."""
        scores = NormalScores.of(z[:, column])
        low, high = ndtr(scores.scores[[0, -1]])
        knots = ndtri(np.linspace(low, high, count - _DEGREE + 1))
        return cls(column, scores, np.pad(knots, _DEGREE, mode="edge"))

    @property
    def count(self) -> int:
        return len(self.knots) - _DEGREE - 1

    def __call__(self, z: Floats) -> Floats:
        return BSpline(self.knots, np.eye(self.count), _DEGREE)(self.scores(z[:, self.column]))


@dataclass(frozen=True)
class Splines:
    splines: tuple[Spline, ...]

    def __call__(self, z: Floats) -> Floats:
        return np.hstack([z, *(spline(z) for spline in self.splines)])


class AdditiveFeatures(FeatureMap):
    """Each scaled column, and cubic B-splines of its normal scores, for v(x) = Σⱼ fⱼ(xⱼ).

    Normal scores put the splines where the rows are, however skewed the column. A column with two
    values needs no splines, and gets none.

    Parameters
    ----------
    n_splines : for each column; at least 4.
    """

    def __init__(self, n_splines: int = 6) -> None:
        self.n_splines = n_splines

    def _basis(self, z: Floats, in_p: Bools | None, rng: np.random.Generator) -> Splines:
        count = whole("n_splines", self.n_splines, least=_DEGREE + 1)
        return Splines(tuple(Spline.of(z, int(j), count) for j in np.flatnonzero(graded(z))))

    def _labels(self, columns: list[str]) -> list[str]:
        splines = self.basis_.splines
        return columns + [
            f"{columns[s.column]} spline {k}" for s in splines for k in range(s.count)
        ]

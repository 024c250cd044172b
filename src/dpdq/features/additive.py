"""The map for shifts of any shape in one column at a time."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import ndtr, ndtri

from dpdq.features.base import FeatureMap, checked_count, has_many_values
from dpdq.numerics.arrays import Bools, Floats, Ints
from dpdq.numerics.scores import NormalScores

_DEGREE = 3


@dataclass(frozen=True)
class Spline:
    """One column's normal scores, and their cubic B-splines."""

    column: int
    scores: NormalScores
    knots: Floats

    @classmethod
    def of(cls, z: Floats, column: int, count: int) -> "Spline":
        """The knots are normal quantiles, not those of the rows, so ties cannot merge them."""
        scores = NormalScores.of(z[:, column])
        low, high = ndtr(scores.scores[[0, -1]])
        knots = ndtri(np.linspace(low, high, count - _DEGREE + 1))
        return cls(column, scores, np.pad(knots, _DEGREE, mode="edge"))

    @property
    def count(self) -> int:
        return len(self.knots) - _DEGREE - 1

    def __call__(self, z: Floats) -> Floats:
        t = self.scores(z[:, self.column])
        # The splines span t too, but beside them t lets a ridge favour the straight line.
        return np.column_stack([t, BSpline(self.knots, np.eye(self.count), _DEGREE)(t)])


@dataclass(frozen=True)
class Splines:
    plain: Ints  # the columns with no more than two values
    splines: tuple[Spline, ...]

    def __call__(self, z: Floats) -> Floats:
        return np.hstack([z[:, self.plain], *(spline(z) for spline in self.splines)])


class AdditiveFeatures(FeatureMap):
    """Each column's normal scores, and cubic B-splines of them, for v(x) = Σⱼ fⱼ(xⱼ).

    Normal scores put the splines where the rows are, however skewed the column. A column with two
    values needs neither, and is only scaled.

    Parameters
    ----------
    n_splines : int
        The number of splines for each column, 4 or more.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns seen by `fit`.
    feature_names_in_ : array of str
        Their names, if they had any.

    Examples
    --------
    >>> import numpy as np
    >>> from dpdq.features import AdditiveFeatures
    >>> X = np.random.default_rng(0).normal(size=(100, 3))
    >>> AdditiveFeatures(n_splines=5).fit_transform(X).shape
    (100, 18)
    """

    def __init__(self, n_splines: int = 10) -> None:
        self.n_splines = n_splines

    def _basis(self, z: Floats, in_p: Bools | None, rng: np.random.Generator) -> Splines:
        count = checked_count("n_splines", self.n_splines, least=_DEGREE + 1)
        many = has_many_values(z)
        splines = tuple(Spline.of(z, int(j), count) for j in np.flatnonzero(many))
        return Splines(np.flatnonzero(~many), splines)

    def _labels(self, columns: list[str]) -> list[str]:
        labels = [columns[j] for j in self.basis_.plain]
        for spline in self.basis_.splines:
            name = columns[spline.column]
            labels += [f"{name} score", *(f"{name} spline {k}" for k in range(spline.count))]
        return labels

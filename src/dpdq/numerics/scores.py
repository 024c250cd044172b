"""Put columns on a common scale that no unit, offset or outlier can upset."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from dpdq.numerics.arrays import Floats


@dataclass(frozen=True)
class RobustScale:
    """Clip each column to [low, high], then give it mean 0 and variance 1."""

    low: Floats
    high: Floats
    centre: Floats
    scale: Floats

    @classmethod
    def of(cls, x: Floats) -> "RobustScale":
        """The bulk is all but 1% of the rows. Outliers are clipped one width of it beyond it."""
        k = min(max(1, len(x) // 200), (len(x) - 1) // 2)
        ordered = np.sort(x, axis=0)
        bottom, top = ordered[k], ordered[-1 - k]
        width = np.where(top > bottom, top - bottom, ordered[-1] - ordered[0])
        low, high, middle = bottom - width, top + width, ordered[len(x) // 2]
        unit = np.where(width > 0, width, 1.0)  # divided out before squaring, against overflow
        kept = (np.clip(x, low, high) - middle) / unit
        spread = np.where(width > 0, kept.std(axis=0), 1.0)
        return cls(low, high, middle + unit * kept.mean(axis=0), unit * spread)

    def __call__(self, x: Floats) -> Floats:
        return (np.clip(x, self.low, self.high) - self.centre) / self.scale


@dataclass(frozen=True)
class NormalScores:
    """The rising, piecewise-linear map that makes one column about standard normal."""

    knots: Floats
    scores: Floats

    @classmethod
    def of(cls, column: Floats, knots: int = 33) -> "NormalScores":
        """Tied values share the score of their middle rank."""
        ordered, n = np.sort(column), len(column)
        reach = -ndtri(0.5 / n)
        at = np.unique(ordered[(n * ndtr(np.linspace(-reach, reach, knots))).astype(int)])
        ranks = np.searchsorted(ordered, at, "left") + np.searchsorted(ordered, at, "right")
        return cls(at, ndtri(ranks / (2 * n)))

    def __call__(self, column: Floats) -> Floats:
        return np.interp(column, self.knots, self.scores)

"""The fewest rows with which an estimator reaches a given risk in the location model."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.optimize import brentq, minimize_scalar

from dpdq.theory.arguments import Criterion, EstimatorName, Values
from dpdq.theory.optimal import OptimalRidge, optimal_ridge
from dpdq.theory.spectral import spectral_risk

_GRID_STEP = 0.2


@dataclass(frozen=True)
class RiskCurve:
    """The risk at the best penalty, as a function of x when both sample sizes grow by eˣ.

    It need not fall as x grows. With a strong signal, noise offsets some of the spectral fits'
    bias, so their risk can dip below its final value, and even do so twice.
    """

    estimator: EstimatorName
    criterion: Criterion
    signal: float
    dim: int
    n_p: int
    n_q: int

    def best(self, x: Values) -> OptimalRidge:
        return optimal_ridge(self.estimator, self.signal, *self._aspect_ratios(x), self.criterion)

    def _aspect_ratios(self, x: Values) -> tuple[Values, Values]:
        m = self.dim * np.exp(-x)
        return m / self.n_p, m / self.n_q

    def risk(self, x: float) -> float:
        return _cached_risk(self, x)

    def rows_needed(self, target: float) -> tuple[int, int] | None:
        """The least (n_p, n_q), in the given proportion, whose risk is at most the target."""
        least = math.log(2 / min(self.n_p, self.n_q))
        if (start := self._start(target, least)) is None:
            return None
        growth = math.exp(self._crossing(target, start, least))
        return math.ceil(self.n_p * growth - 1e-9), math.ceil(self.n_q * growth - 1e-9)

    def _start(self, target: float, least: float) -> float | None:
        """A point beside the first crossing of the target, or None if there is no crossing."""
        if self.estimator == "variational":
            return 0.0
        most = max(least, math.log(self.dim / min(self.n_p, self.n_q))) + 10
        grid = np.arange(least, most, _GRID_STEP)
        # The nuclear risk is slow to compute, so two quick curves say where to look. It is near
        # the spectral risk at the best ridge, and never above that at zero ridge.
        guides = [replace(self, estimator="spectral").best(grid).risk]
        if self.estimator == "nuclear":
            plain = spectral_risk(self.signal, *self._aspect_ratios(grid), ridge=1e-6)
            guides.append(getattr(plain, self.criterion))
        risks = np.array(guides)
        dips = (risks == minimum_filter1d(risks, 3)) & (risks < 1.05 * target)
        reached = np.append(grid[risks[0] <= target], most)[0]
        reached_in_the_end = self.risk(math.inf) < target
        for x in grid[:-1][dips.any(axis=0)[:-1]]:
            if reached_in_the_end and x > reached:
                break
            if self.risk(x) <= target:
                return min(x, reached) if self.risk(min(x, reached)) <= target else x
            bounds = max(x - 2 * _GRID_STEP, least), x + 2 * _GRID_STEP
            lowest = minimize_scalar(self.risk, bounds=bounds, options={"xatol": 0.05})
            if lowest.fun <= target:
                return lowest.x
        return reached if reached_in_the_end else None

    def _crossing(self, target: float, start: float, least: float) -> float:
        """Step away from `start` until the risk crosses the target, then find where it does."""

        def excess(x: float) -> float:
            return math.log(max(self.risk(x), 1e-300) / target)

        step = 0.1 if excess(start) > 0 else -0.1
        while (excess(end := max(start + step, least)) > 0) == (step > 0):
            if end == least:
                return least
            start, step = end, 2 * step
        tolerance = max(0.05 / (max(self.n_p, self.n_q) * math.exp(max(start, end))), 1e-6)
        return brentq(excess, start, end, xtol=tolerance) + tolerance


@lru_cache(maxsize=256)
def _cached_risk(curve: RiskCurve, x: float) -> float:
    return curve.best(x).risk

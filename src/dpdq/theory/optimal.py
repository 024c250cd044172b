"""The penalty that minimises a limiting risk (section 6)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_minimum

from dpdq.errors import ConvergenceError
from dpdq.numerics.arrays import Bools, Floats
from dpdq.theory.arguments import Criterion, EstimatorName, Values, check_choice, pointwise
from dpdq.theory.criteria import Risk
from dpdq.theory.nuclear import nuclear_risk
from dpdq.theory.spectral import spectral_risk
from dpdq.theory.variational import variational_risk

RISKS: dict[str, Callable[..., Risk]] = {
    "variational": variational_risk,
    "spectral": spectral_risk,
    "nuclear": nuclear_risk,
}
_STRIDE = np.log(4)


@dataclass(frozen=True)
class OptimalRidge:
    """The best penalty, and the excess risk there."""

    ridge: Values
    risk: Values


def optimal_ridge(
    estimator: EstimatorName,
    signal: ArrayLike,
    alpha_p: ArrayLike,
    alpha_q: ArrayLike,
    criterion: Criterion = "J",
) -> OptimalRidge:
    """The penalty with the least limiting risk under a criterion, and that risk (section 6).

    The penalty is τ for "variational", ζ for "spectral", and λ (with no ridge) for "nuclear".
    It is 0 when any penalty does harm, and inf when there is no signal. For a weak signal it
    tends to (α_p + α_q)/s (section 5.2). The numeric arguments broadcast.
    """
    check_choice(estimator, RISKS, criterion)

    def risk(penalty: Floats, *point: Floats) -> Floats:
        return getattr(RISKS[estimator](*point, penalty), criterion)

    # Each nuclear risk is a solve of its own, and is good to fewer digits.
    search = partial(_minimize, risk, 2e-3 if estimator == "nuclear" else 1e-5)
    return OptimalRidge(*pointwise(search, signal=signal, alpha_p=alpha_p, alpha_q=alpha_q))


def _minimize(risk: Callable[..., Floats], tolerance: float, *point: Floats) -> Floats:
    def log_risk(log_penalty: Floats, *where: Floats) -> Floats:
        return np.log(np.clip(risk(np.exp(log_penalty), *where), 1e-300, 1e300))

    results = np.array([np.full_like(point[0], np.inf), np.zeros_like(point[0])])
    has_signal = point[0] > 0
    points = np.array(point)[:, has_signal]
    best, bracketed = _walk(log_risk, points)
    if bracketed.any():
        middle = best[bracketed]
        found = find_minimum(
            log_risk,
            (middle - _STRIDE, middle, middle + _STRIDE),
            args=tuple(points[:, bracketed]),
            tolerances={"xatol": tolerance, "xrtol": 0},
        )
        # On a stretch that is flat to rounding error, the middle is as good as any point.
        best[bracketed] = np.where(found.success, found.x, middle)
    penalty = np.exp(best)
    least, unpenalised = risk(penalty, *points), risk(0 * penalty, *points)
    results[:, has_signal] = np.where(
        unpenalised <= least * (1 + 1e-12), [0 * penalty, unpenalised], [penalty, least]
    )
    return results


def _walk(log_risk: Callable[..., Floats], points: Floats) -> tuple[Floats, Bools]:
    """Stride downhill in log penalty. Gives the lowest stop, and whether both sides are higher.

    The walk starts from heavy shrinkage, where every risk is finite and quick to find.
    """
    s, alpha = points[0], points[1] + points[2]
    weak = np.log(np.where(alpha > 0, alpha, s)) - np.log(s)  # the weak-signal optimum
    floor = np.minimum(weak, 0) + np.log(1e-8)
    x = np.minimum(np.logaddexp(weak, 0), 600) + np.log1p(s + alpha) / 2 - _STRIDE
    here, below = log_risk(x, *points), log_risk(x - _STRIDE, *points)
    stride = np.where(below < here, -_STRIDE, _STRIDE)
    x, here = np.where(below < here, x - _STRIDE, x), np.minimum(here, below)
    at = np.arange(len(x))
    for _ in range(1000):
        ahead = log_risk(x[at] + stride[at], *points[:, at])
        lower = (ahead < here[at]) | (here[at] >= np.log(1e300))
        at = at[lower]
        x[at], here[at] = x[at] + stride[at], ahead[lower]
        at = at[x[at] > floor[at]]
        if not at.size:
            return x, x > floor
    raise ConvergenceError("The risk has no minimum at any penalty that a float can hold.")

"""The penalty that minimises a limiting risk (section 6)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_minimum

from dpdq.errors import ConvergenceError
from dpdq.notices import gathering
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
_STEP = np.log(4)


@dataclass(frozen=True)
class OptimalRidge:
    """The best penalty, and the excess risk there.

    Attributes
    ----------
    ridge : float or array
        The penalty with the least risk.
    risk : float or array
        That risk, in nats.
    """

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

    Parameters
    ----------
    estimator : {"variational", "spectral", "nuclear"}
        The estimator.
    signal : float or array
        s = ‖Δ‖², which is twice the KL divergence between p = N(Δ, I) and q = N(0, I).
    alpha_p, alpha_q : float or array
        The number of columns divided by the number of rows of p, and of q.
    criterion : {"J", "K", "L"}
        The risk, as in `Risk`. The variational estimator has no L.

    Returns
    -------
    OptimalRidge
        The best penalty, `ridge`, and the `risk` there.

    Examples
    --------
    >>> from dpdq import theory
    >>> best = theory.optimal_ridge("variational", 1, 0.05, 0.125, criterion="K")
    >>> round(best.ridge, 2), round(best.risk, 3)
    (0.53, 0.116)
    """
    check_choice(estimator, RISKS, criterion)

    def risk(penalty: Floats, *point: Floats) -> Floats:
        return getattr(RISKS[estimator](*point, penalty), criterion)

    # Each nuclear risk is a solve of its own, and is good to fewer digits.
    search = partial(_minimize, risk, 2e-3 if estimator == "nuclear" else 1e-5)
    return OptimalRidge(*pointwise(search, signal=signal, alpha_p=alpha_p, alpha_q=alpha_q))


def _minimize(risk: Callable[..., Floats], tolerance: float, *point: Floats) -> Floats:
    def log_risk(log_penalty: Floats, *where: Floats) -> Floats:
        with gathering():  # only the notices about the best penalty concern the caller
            return np.log(np.clip(risk(np.exp(log_penalty), *where), 1e-300, 1e300))

    results = np.array([np.full_like(point[0], np.inf), np.zeros_like(point[0])])
    has_signal = point[0] > 0
    points = np.array(point)[:, has_signal]
    best, bracketed = _bracket(log_risk, points)
    if bracketed.any():
        middle = best[bracketed]
        found = find_minimum(
            log_risk,
            (middle - _STEP, middle, middle + _STEP),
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


def _bracket(log_risk: Callable[..., Floats], points: Floats) -> tuple[Floats, Bools]:
    """Step downhill in log penalty. Gives the lowest point, and whether both sides are higher.

    The search starts from heavy shrinkage, where every risk is finite and quick to find.
    """
    s, alpha = points[0], points[1] + points[2]
    weak = np.log(np.where(alpha > 0, alpha, s)) - np.log(s)  # the weak-signal optimum
    floor = np.minimum(weak, 0) + np.log(1e-8)
    x = np.minimum(np.logaddexp(weak, 0), 600) + np.log1p(s + alpha) / 2 - _STEP
    here, below = log_risk(x, *points), log_risk(x - _STEP, *points)
    step = np.where(below < here, -_STEP, _STEP)
    x, here = np.where(below < here, x - _STEP, x), np.minimum(here, below)
    at = np.arange(len(x))
    for _ in range(1000):
        ahead = log_risk(x[at] + step[at], *points[:, at])
        lower = (ahead < here[at]) | (here[at] >= np.log(1e300))
        at = at[lower]
        x[at], here[at] = x[at] + step[at], ahead[lower]
        at = at[x[at] > floor[at]]
        if not at.size:
            return x, x > floor
    raise ConvergenceError("The risk has no minimum at any penalty that a float can hold.")

"""Maximising the limiting objective over the task metric Ω (appendix H)."""

from contextlib import suppress

import numpy as np

from dpdq.errors import ConvergenceError
from dpdq.numerics.arrays import Floats
from dpdq.theory.dyson import FixedMetricLimit, Problem
from dpdq.theory.symmetric import flatten, kron, unflatten


def maximize_metric(problem: Problem, tolerance: float = 1e-10) -> FixedMetricLimit:
    """The limit at the best metric, certified to a relative gap of `tolerance`.

    The value is concave over {Ω ⪰ 0, tr Ω = 1}, and this is a primal–dual interior-point method.
    Unlike the paper's reweighting it cannot get stuck in too small a range of Ω, and its number
    of steps hardly depends on λ.
    """
    k = len(problem.measure.rho)
    limit = FixedMetricLimit(problem, np.eye(k) / np.sqrt(k))
    barrier = limit.gap() / k
    dual = barrier * np.eye(k)
    with suppress(np.linalg.LinAlgError):
        for _ in range(150):
            limit, dual, size = _advance(limit, dual, barrier)
            if limit.gap() <= tolerance * limit.value:
                if size < 0.03:  # off the central path, the risks would be good only to √gap
                    return limit
            elif size < 0.4:  # the steps stall if the barrier falls too early
                barrier /= 20
    raise ConvergenceError(
        f"The nuclear limit stopped at a relative gap of {limit.gap() / limit.value:.1e}. "
        "Use a larger penalty."
    )


def _advance(
    limit: FixedMetricLimit, dual: Floats, barrier: float
) -> tuple[FixedMetricLimit, Floats, float]:
    """One Newton step on value + barrier · log det Ω, and its size before damping."""
    identity = np.eye(len(dual))
    ascent = flatten(limit.gradient() + barrier * identity)
    trace = flatten(limit.W.T @ limit.W)
    # A multiple of the trace changes no step. Removing it first leaves less to cancel.
    ascent -= trace * np.trace(limit.gradient() + barrier * identity)
    system = limit.curvature() + kron(dual, identity)
    scale = 1 / np.sqrt(np.abs(np.diag(system)))
    solved = np.linalg.solve(scale * system * scale[:, None], (scale * [ascent, trace]).T)
    free, normal = scale * solved.T
    step = free - normal * (trace @ free) / (trace @ normal)  # keeps the trace fixed
    X = unflatten(step)
    moved, change, length = _search(limit, X, barrier, float(ascent @ step))

    d_dual = barrier * identity - dual - (dual @ X + X @ dual) / 2
    values, vectors = np.linalg.eigh(change.T @ (dual + length * d_dual) @ change)
    # On the central path the dual is barrier · I. Far below that, the next step overshoots.
    dual = vectors * np.maximum(values, barrier / 3) @ vectors.T
    return moved, dual, float(np.linalg.norm(X, 2))


def _search(
    limit: FixedMetricLimit, X: Floats, barrier: float, slope: float
) -> tuple[FixedMetricLimit, Floats, float]:
    """Backtrack along X. Gives the new limit, the change of coordinates and the length."""
    values, vectors = np.linalg.eigh(X)
    length = 0.98 / max(0.98, -values[0])  # up to 1, keeping I + length · X safely positive
    while True:
        change = vectors * np.sqrt(1 + length * values)
        change = change @ np.linalg.svd(limit.W @ change)[2].T
        change /= np.linalg.norm(limit.W @ change)
        moved = FixedMetricLimit(limit.problem, limit.W @ change)
        gain = moved.value - limit.value + barrier * np.log1p(length * values).sum()
        if gain >= 0.01 * length * slope or not length * slope > 1e-11 * limit.value:
            return moved, change, length
        length /= 2

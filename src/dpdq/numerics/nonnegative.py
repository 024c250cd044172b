"""Minimise a smooth convex function of a few variables that may not be negative."""

from collections.abc import Callable

import numpy as np

from dpdq.numerics.arrays import Bools, Floats

_MOST_STEPS = 100


def nonnegative_newton(
    objective: Callable[[Floats], float],
    model: Callable[[Floats], tuple[Floats, Floats]],
    start: Floats,
    bounded: Bools,
    tolerance: float,
) -> tuple[Floats, float]:
    """The minimiser and the minimum, by damped Newton steps that keep θ[bounded] ≥ 0.

    `model(θ)` gives H and b such that the objective is θᵀHθ/2 − bᵀθ near θ, up to a constant.
    It stops when a step gains less than `tolerance`.
    """
    theta, value = start, objective(start)
    for _ in range(_MOST_STEPS):
        step = bounded_minimum(*model(theta), bounded, theta) - theta
        while (new := objective(theta + step)) > value and np.abs(step).max() > 1e-7:
            step /= 2
        theta, value, gain = theta + step, new, value - new
        if gain < tolerance:
            break
    return theta, value


def bounded_minimum(hessian: Floats, target: Floats, bounded: Bools, start: Floats) -> Floats:
    """Minimise θᵀHθ/2 − targetᵀθ with θ[bounded] ≥ 0, by an active set from a feasible start."""
    theta, free = start, ~bounded | (start > 0)
    for _ in range(10 * len(start)):
        best = np.zeros(len(start))
        best[free] = np.linalg.solve(hessian[np.ix_(free, free)], target[free])
        if len(crossing := np.flatnonzero(bounded & (best < 0))):
            shares = theta[crossing] / (theta[crossing] - best[crossing])
            theta = theta + shares.min() * (best - theta)
            free[crossing[shares.argmin()]] = False
            theta = np.where(bounded, np.maximum(theta, 0) * free, theta)
            continue
        theta, descent = best, np.where(free, 0, target - hessian @ best)
        if descent.max() <= 1e-10 * np.abs(target).max():
            break
        free[descent.argmax()] = True
    return theta

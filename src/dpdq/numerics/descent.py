"""Minimise a smooth convex function by L-BFGS steps between fresh Newton matrices."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dpdq.numerics.arrays import Floats

#: x -> the value and the gradient there.
Objective: TypeAlias = Callable[[Floats], tuple[float, Floats]]
#: Multiplies a vector by the inverse of the Hessian, or of something near it.
Solver: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Minimum:
    x: Floats
    value: float
    converged: bool


def minimise(
    objective: Objective,
    x: Floats,
    solver: Solver,
    solver_at: Callable[[Floats], Solver],
    *,
    refresh: int,
    tolerance: float,
    steps: int,
) -> Minimum:
    """Start with `solver`, and ask `solver_at` for a new one every `refresh` steps.

    With refresh = 1 this is Newton's method. It has converged when the decrease that the next
    step predicts, the Newton decrement, is below `tolerance`.
    """
    value, gradient = objective(x)
    history: deque[tuple[Floats, Floats]] = deque(maxlen=30)
    for count in range(steps):
        if count and count % refresh == 0:
            solver = solver_at(x)
            history.clear()
        step = -_two_loops(gradient, history, solver)
        if -gradient @ step <= tolerance:
            return Minimum(x, value, converged=True)
        step, value, new_gradient = _backtrack(objective, x, step, value, gradient)
        if not step.any():  # rounding hides any descent along this direction
            if not history:
                break
            history.clear()
        elif step @ (new_gradient - gradient) > 0:
            history.append((step, new_gradient - gradient))
        x, gradient = x + step, new_gradient
    return Minimum(x, value, converged=False)


def _two_loops(vector: Floats, history: deque[tuple[Floats, Floats]], solver: Solver) -> Floats:
    shares = []
    for step, change in reversed(history):
        shares.append(step @ vector / (step @ change))
        vector = vector - shares[-1] * change
    vector = solver(vector)
    for (step, change), share in zip(history, reversed(shares), strict=True):
        vector = vector + (share - change @ vector / (step @ change)) * step
    return vector


def _backtrack(
    objective: Objective, x: Floats, step: Floats, value: float, gradient: Floats
) -> tuple[Floats, float, Floats]:
    for _ in range(40):
        new_value, new_gradient = objective(x + step)
        slope, new_slope = gradient @ step, new_gradient @ step
        # Near the minimum the values differ by less than their rounding, but the slopes do not.
        level = new_value <= value + 1e-9 * (1 + abs(value)) and new_slope <= -0.9 * slope
        if new_value <= value + 1e-4 * slope or level:
            return step, new_value, new_gradient
        step = step * (0.5 if new_value - value < -3 * slope else 0.2)
    return np.zeros_like(step), value, gradient

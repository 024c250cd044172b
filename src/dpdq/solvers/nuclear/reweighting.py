"""The paper's two solvers, which alternate between the coefficients and a smoothed metric.

With a small smoothing ε from the start, the range of the metric freezes and the objective stalls
short of its maximum. So ε starts large and falls in stages, and only the duality gap ends it.
The paper's update is a gradient step on the smoothed objective, preconditioned by the reweighted
least-squares system. L-BFGS extrapolates from those steps, which turns the range far sooner.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from dpdq.numerics.arrays import Floats
from dpdq.numerics.descent import Solver, minimise
from dpdq.solvers.coordinates import projected
from dpdq.solvers.nuclear.certificate import Iterate
from dpdq.solvers.nuclear.factored import refitted
from dpdq.solvers.nuclear.tasks import Tasks

#: The solver of the reweighted system, from the eigenvalues and axes of λ · metric⁻¹.
System: TypeAlias = Callable[[Tasks, Floats, Floats], Solver]

_STAGES = 24
_STEPS = 300  # in each stage


def reweight_features(tasks: Tasks, nuclear: float) -> Iterate:
    """Ξ ∝ (B Bᵀ + ε)^½. Given Ξ the tasks decouple, and one eigendecomposition solves them all."""
    return _reweight(tasks, nuclear, _feature_system, side=0)


def reweight_tasks(tasks: Tasks, nuclear: float) -> Iterate:
    """Ω ∝ (BᵀB + ε)^½. Given Ω, conjugate gradients solve H B + λ B Ω⁻¹ = T."""
    return _reweight(tasks, nuclear, _task_system, side=1)


def _reweight(tasks: Tasks, nuclear: float, system: System, side: int) -> Iterate:
    b = tasks.solve(tasks.target, nuclear)
    best = Iterate.of(tasks, nuclear, b)
    for smoothing in best.values[0] * 0.3 ** np.arange(2, 2 + _STAGES):  # √ε
        b = _stage(tasks, nuclear, b, smoothing, system, side)
        rough = Iterate.of(tasks, nuclear, b).pruned()
        current = refitted(tasks, nuclear, rough.factor).pruned()
        best = current if current.gap < best.gap else best
        if best.is_certified:
            break
    return best


def _stage(
    tasks: Tasks, nuclear: float, b: Floats, smoothing: float, system: System, side: int
) -> Floats:
    """The maximum at one smoothing, for the metric on the rows (side 0) or the columns of B."""
    shape, scale = b.shape, float(np.vdot(tasks.target, b))

    def loss(flat: Floats) -> tuple[float, Floats]:
        b = flat.reshape(shape)
        left, values, right = np.linalg.svd(b, full_matrices=False)
        smoothed, image = np.hypot(values, smoothing), tasks.apply(b)
        norm = smoothed.sum() + smoothing * (shape[side] - len(values))
        gradient = image - tasks.target + nuclear * norm * left * (values / smoothed) @ right
        return float(np.vdot(image / 2 - tasks.target, b)) + nuclear / 2 * norm**2, gradient.ravel()

    def solver_at(flat: Floats) -> Solver:
        b: Floats = flat.reshape(shape).T if side else flat.reshape(shape)
        axes, values, _ = np.linalg.svd(b, full_matrices=len(b) > b.shape[1])
        values = np.hypot(np.pad(values, (0, len(b) - len(values))), smoothing)
        solver = system(tasks, nuclear * values.sum() / values, axes)
        return lambda vector: solver(vector.reshape(shape)).ravel()

    x, tolerance = b.ravel(), 1e-20 * scale
    found = minimise(
        loss, x, solver_at(x), solver_at, refresh=30, tolerance=tolerance, steps=_STEPS
    )
    return found.x.reshape(shape)


def _feature_system(tasks: Tasks, penalties: Floats, axes: Floats) -> Solver:
    basis = axes / np.sqrt(tasks.ridge + penalties)  # in which ζ + λΞ⁻¹ is a ridge of 1
    inner = replace(tasks, p=projected(tasks.p, basis), q=projected(tasks.q, basis), ridge=1.0)
    return lambda right: basis @ inner.solve(basis.T @ right)


def _task_system(tasks: Tasks, penalties: Floats, task_axes: Floats) -> Solver:
    variances, axes = tasks.principal
    scales = 1 / np.sqrt(variances[:, None] + penalties)

    def coefficients(flat: Floats) -> Floats:
        return axes @ (scales * flat.reshape(scales.shape)) @ task_axes.T

    def whitened(matrix: Floats) -> Floats:
        return (scales * (axes.T @ matrix @ task_axes)).ravel()

    def apply(flat: Floats) -> Floats:
        return whitened(tasks.apply(coefficients(flat))) + (penalties * scales**2).ravel() * flat

    operator = LinearOperator((scales.size, scales.size), apply, dtype=float)
    return lambda right: coefficients(cg(operator, whitened(right), rtol=1e-6, maxiter=300)[0])

"""Choose the spectral ridge by held-out criterion L, from the moments of folds alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from dpdq.errors import InputError
from dpdq.numerics.arrays import Floats
from dpdq.numerics.moments import Moments, merged
from dpdq.numerics.quadrature import Measure
from dpdq.numerics.threads import in_threads

Pair = tuple[Moments, Moments]


def ridge_grid(p: Moments, q: Moments, count: int = 31) -> Floats:
    """Ridges from far above the largest variance of a column to far below the smallest."""
    variances = p.variances + q.variances + (p.mean - q.mean) ** 2 / 2
    variances = variances[variances > 0] / 2 if np.any(variances > 0) else np.ones(1)
    smallest = max(1e-6 * variances.min(), 1e-12 * variances.max())
    return np.geomspace(1e4 * variances.max(), smallest, count)


def is_past_the_peak(scores: Sequence[float]) -> bool:
    """Whether a path of held-out scores, in nats and from the largest penalty, can stop.

    A slight fall proves nothing. A shift along a direction of little variance shows only at small
    penalties, after the noise in the other directions has been fitted.
    """
    return scores[-1] < 0.8 * max(scores) - 0.2


def usable_folds(p: Sequence[Moments], q: Sequence[Moments]) -> list[int]:
    """The folds that hold rows of both samples."""
    usable = [k for k in range(len(p)) if p[k].weight and q[k].weight]
    if len(usable) < 2:
        raise InputError("There are too few rows to hold any out. Give a number for the penalty.")
    return usable


def split(p: Sequence[Moments], q: Sequence[Moments], k: int) -> tuple[Pair, Pair]:
    """The moments (p, q) outside fold k, and those inside it."""
    return (merged(_without(p, k)), merged(_without(q, k))), (p[k], q[k])


def _without(folds: Sequence[Moments], k: int) -> Iterator[Moments]:
    return (fold for j, fold in enumerate(folds) if j != k)


def best_ridge(p: Sequence[Moments], q: Sequence[Moments], ridges: Floats) -> float:
    scores = in_threads(lambda k: held_out_path(*split(p, q, k), ridges), usable_folds(p, q))
    return float(ridges[np.argmax(np.sum(scores, axis=0))])


def held_out_path(train: Pair, test: Pair, ridges: Floats, nodes: int = 8) -> Floats:
    """Criterion L on `test` of the fit to `train`, at every ridge.

    Ranking ridges needs few digits, so a short Gauss rule stands in for the integral over ρ.
    """
    x, w = np.polynomial.legendre.leggauss(nodes)
    rho = np.tile((1 + x) / 2, len(ridges))
    tasks = Measure(rho, 1 - rho, (1 - rho) * np.tile(w, len(ridges)))
    beta = _coefficients(*train, rho, np.repeat(ridges, nodes))
    return task_scores(beta, tasks, train, test).reshape(len(ridges), nodes).sum(axis=1)


def task_scores(beta: Floats, tasks: Measure, train: Pair, test: Pair) -> Floats:
    """Each task's term of L = E_p v + E_q w on `test`, for u = β(ρ)ᵀ(x − μ̂(ρ)) from `train`."""
    gap = (train[0].mean - train[1].mean) @ beta
    score = np.zeros(len(tasks.rho))
    for sample, sign, share in zip(test, (+1, -1), (tasks.rho, tasks.rest), strict=True):
        mean = (sample.mean - train[1].mean) @ beta - tasks.rho * gap
        variance = np.einsum("ij,ij->j", beta, sample.covariance @ beta)
        score += sign * mean - share / 2 * (mean**2 + variance)
    return tasks.weights * score


def _coefficients(p: Moments, q: Moments, rho: Floats, ridge: Floats) -> Floats:
    """β(ρ) at ridge ζ for every pair (ρ, ζ), from one eigendecomposition.

    On the axes of Ĉ(½), Ĉ(ρ) + ζ is a diagonal matrix plus (ρ − ½)(Ĉ_p − Ĉ_q), and that diagonal
    preconditions it whatever ζ is. Sherman–Morrison then turns Ĉ(ρ) into M̂(ρ).
    """
    variances, axes = np.linalg.eigh((p.covariance + q.covariance) / 2)
    contrast = axes.T @ (p.covariance - q.covariance) @ axes
    delta = (p.mean - q.mean) @ axes
    diagonal = np.maximum(variances, 0)[:, None] + ridge
    solved = _conjugate_gradients(diagonal, contrast, rho - 0.5, delta)
    return axes @ (solved / (1 + rho * (1 - rho) * (delta @ solved)))


def _conjugate_gradients(diagonal: Floats, matrix: Floats, by: Floats, target: Floats) -> Floats:
    """Column j solves (diag(diagonal[:, j]) + by[j] · matrix) x = target."""
    tiny = np.finfo(float).tiny
    x = np.zeros_like(diagonal)
    residual = np.repeat(target[:, None], len(by), axis=1)
    direction = residual / diagonal
    size = start = np.sum(residual * direction, axis=0)
    for _ in range(100):  # the condition number is below 1/ρ, so about 40 steps always do
        if not len(unsolved := np.flatnonzero(size > 1e-9 * start[-len(size) :])):
            break
        # The large ridges come first and are solved soonest, so the work shrinks from the left.
        left = slice(unsolved[0], None)
        diagonal, residual, direction = diagonal[:, left], residual[:, left], direction[:, left]
        by, size = by[left], size[left]
        image = diagonal * direction + by * (matrix @ direction)
        step = size / np.maximum(np.einsum("ij,ij->j", direction, image), tiny)
        x[:, -len(size) :] += step * direction
        residual -= step * image
        scaled = residual / diagonal
        previous, size = size, np.einsum("ij,ij->j", residual, scaled)
        direction = scaled + size / np.maximum(previous, tiny) * direction
    return x

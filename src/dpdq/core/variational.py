"""The variational estimator (arXiv:2607.01895, section 2.2).

θ̂ maximises θᵀμ̂_p − log mean_q exp(θᵀy) − τ‖θ‖²/2. The solver works on standardised columns
about μ̂_p, where the negative of this is the log-mean-exp of the rows of q plus the penalty.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dpdq.core.arrays import Floats
from dpdq.core.coordinates import NEGLIGIBLE, Coordinates, Scaling, inverse_scales, whitener
from dpdq.core.descent import Minimum, Solver, minimise
from dpdq.core.moments import Moments, merged
from dpdq.core.potentials import Potential
from dpdq.core.ridge_path import split, usable_folds
from dpdq.core.tilting import Tilt, Tiltable
from dpdq.errors import ConvergenceError, InputError

#: Beyond this many columns, with a ridge, the solver uses only the diagonal of the Hessian.
WIDEST_HESSIAN = 2000


@dataclass(frozen=True)
class VariationalFit:
    v: Potential
    objective: float
    ridge: float

    def lifted(self, coordinates: Coordinates) -> Self:
        return replace(self, v=coordinates.potential(self.v))


@dataclass(frozen=True)
class Problem:
    """The moments of both samples (the diagonal will do for p), and the rows of q in parts."""

    p: Moments
    q: Moments
    parts: Sequence[Tiltable]
    factors: Floats  # θ = factors ∘ x, and the penalty is on x

    def tilt(self, x: Floats) -> Tilt:
        first, *rest = (part.tilt(self.factors * x, self.p.mean) for part in self.parts)
        return sum(rest, first)

    def loss(self, x: Floats, ridge: float) -> tuple[float, Floats]:
        tilt = self.tilt(x)
        value = tilt.log_total - np.log(self.q.weight) + ridge / 2 * x @ x
        if ridge == 0 and tilt.highest < -1e-9 * (1 - tilt.lowest):
            raise _no_maximum("outside")  # θ separates the mean of p from every row of q
        return value, self.factors * tilt.mean + ridge * x

    def hessian(self, x: Floats) -> Floats:
        """Of the log-mean-exp: the covariance of q under the tilt."""
        theta, diagonal = self.factors * x, self.q.covariance.ndim == 1
        pieces = [part.tilted_moments(theta, self.p.mean, diagonal) for part in self.parts]
        if len(pieces) > 1:
            logs = np.array([part.tilt(theta, self.p.mean).log_total for part in self.parts])
            shares = np.exp(logs - logs.max())
            pieces = [replace(piece, weight=w) for piece, w in zip(pieces, shares, strict=True)]
        return self._scaled(merged(pieces))

    def _scaled(self, of: Moments) -> Floats:
        return Scaling(self.p.mean, self.factors).moments(of).covariance

    @cached_property
    def first_hessian(self) -> Floats:
        return self._scaled(self.q)

    @cached_property
    def first_curvature(self) -> "_Curvature":
        return _Curvature(self.first_hessian)

    def fit_at(self, x: Floats, value: float, ridge: float) -> VariationalFit:
        level = ridge / 2 * x @ x - value
        return VariationalFit(Potential.affine(self.p.mean, self.factors * x, level), -value, ridge)


class _Curvature:
    """A Hessian, decomposed once and then inverted at any ridge."""

    def __init__(self, hessian: Floats) -> None:
        self.values, self.axes = np.linalg.eigh(hessian) if hessian.ndim == 2 else (hessian, None)

    def solver(self, ridge: float) -> Solver:
        values, axes = np.maximum(self.values, 0) + ridge, self.axes
        if axes is None:
            return lambda vector: vector / values
        return lambda vector: axes @ (vector @ axes / values)


def fit_variational(
    p: Moments, q: Moments, parts: Sequence[Tiltable], ridge: float, standardize: bool
) -> VariationalFit:
    """The fit at one ridge. At ridge 0, `q` must hold its whole covariance."""
    if ridge == 0:
        return _fit_unpenalised(Problem(p, q, parts, inverse_scales(p, q)))
    problem = Problem(p, q, parts, inverse_scales(p, q, standardize))
    found = _descend(problem, np.zeros(len(p.mean)), ridge, problem.first_curvature, 1e-20)
    if not found.converged:
        found = _descend_gradually(problem, ridge)
    return problem.fit_at(found.x, found.value, ridge)


def _refresh(problem: Problem) -> int:
    """The steps between Hessians: about as many as cost what one Hessian costs."""
    return 300 if problem.q.covariance.ndim == 1 else 1 + len(problem.factors) // 8


def _descend(
    problem: Problem, x: Floats, ridge: float, curvature: _Curvature, tolerance: float
) -> Minimum:
    return minimise(
        lambda x: problem.loss(x, ridge),
        x,
        curvature.solver(ridge),
        lambda x: _Curvature(problem.hessian(x)).solver(ridge),
        refresh=_refresh(problem),
        tolerance=tolerance,
        steps=60 + 15 * _refresh(problem),
    )


def _descend_gradually(problem: Problem, ridge: float) -> Minimum:
    """Outside the hull θ grows like 1/τ and the loss nears a maximum of planes. Follow the path."""
    top = max(10 * ridge, float(np.max(problem.first_hessian)))
    x = np.zeros(len(problem.factors))
    for current in np.geomspace(top, ridge, 2 + int(2 * np.log10(top / ridge))):
        tolerance = 1e-20 * max(1.0, current * x @ x) ** 2  # the loss rounds in proportion
        found = _descend(problem, x, current, _Curvature(problem.hessian(x)), tolerance)
        x = found.x
    if not found.converged:
        raise ConvergenceError(
            f"The variational fit did not converge at ridge={ridge:g}. The mean of p is probably "
            "outside the convex hull of the rows of q. Use a larger ridge, or ridge='auto'."
        )
    return found


def _fit_unpenalised(problem: Problem) -> VariationalFit:
    """Newton's method in the affine hull of q, where the covariance of q is the identity."""
    basis = whitener(problem.first_hessian)
    gap = problem.factors * (problem.p.mean - problem.q.mean)
    if np.linalg.norm(gap - problem.first_hessian @ basis @ (gap @ basis)) > 1e-5:
        raise _no_maximum("outside")

    def whitened_hessian(x: Floats) -> Floats:
        return basis.T @ problem.hessian(x) @ basis

    def solver_at(x: Floats) -> Solver:
        inner = _Curvature(whitened_hessian(x)).solver(NEGLIGIBLE)
        return lambda vector: basis @ inner(vector @ basis)

    found = minimise(
        lambda x: problem.loss(x, 0.0),
        np.zeros(len(gap)),
        lambda vector: basis @ (vector @ basis),
        solver_at,
        refresh=_refresh(problem),
        tolerance=1e-20,
        steps=200 + 30 * _refresh(problem),
    )
    # On the boundary the tilt ends up on one face of the hull, and has no variance across it.
    tilt = problem.tilt(found.x)
    if tilt.lowest < found.value - 18 and np.linalg.eigvalsh(whitened_hessian(found.x))[0] < 1e-9:
        raise _no_maximum("on the boundary of")
    if not found.converged:
        raise ConvergenceError(
            "The variational fit did not converge at ridge=0. The mean of p may be at the edge of "
            "the convex hull of the rows of q. Use a positive ridge, or ridge='auto'."
        )
    return problem.fit_at(found.x, found.value, 0.0)


def _no_maximum(where: str) -> InputError:
    return InputError(
        f"The variational fit does not exist at ridge=0: the mean of p lies {where} the convex "
        "hull of the rows of q (Proposition 4). Use a positive ridge, or ridge='auto'."
    )


def best_variational_ridge(
    p: Sequence[Moments],
    q: Sequence[Moments],
    parts: Sequence[Tiltable | None],
    ridges: Floats,
    factors: Floats,
) -> float:
    """The ridge with the best held-out criterion K, along a warm-started path from the largest.

    `p`, `q` and `parts` are given fold by fold; an empty fold has no part.
    """
    paths = [_HeldOutPath(p, q, parts, k, factors) for k in usable_folds(p, q)]
    scores: list[float] = []
    for ridge in ridges:
        scores.append(sum(path.score(ridge) for path in paths))
        past_the_peak = len(scores) - np.argmax(scores) > 3 or scores[-1] < max(scores) - 5
        if past_the_peak:
            break
    return float(ridges[np.argmax(scores)])


class _HeldOutPath:
    def __init__(
        self,
        p: Sequence[Moments],
        q: Sequence[Moments],
        parts: Sequence[Tiltable | None],
        k: int,
        factors: Floats,
    ) -> None:
        train, test = split(p, q, k)
        present = [(j, part) for j, part in enumerate(parts) if part is not None]
        self.train = Problem(*train, [part for j, part in present if j != k], factors)
        self.test = Problem(*test, [part for j, part in present if j == k], factors)
        self.x = np.zeros(len(factors))

    def score(self, ridge: float) -> float:
        found = _descend(self.train, self.x, ridge, self.train.first_curvature, 1e-9)
        self.x = found.x
        mean_p = self.train.fit_at(found.x, found.value, ridge).v(self.test.p.mean[None])[0]
        log_mean_q = mean_p + self.test.tilt(found.x).log_total - np.log(self.test.q.weight)
        return mean_p - np.expm1(min(log_mean_q, 500)) if found.converged else -np.inf

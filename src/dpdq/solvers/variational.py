"""The variational estimator (arXiv:2607.01895, section 2.2).

θ̂ maximises θᵀμ̂_p − log mean_q exp(θᵀy) − τ‖θ‖²/2. The solver works on standardised columns
about μ̂_p, where the negative of this is the log-mean-exp of the rows of q plus the penalty.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dpdq.errors import ConvergenceError, InputError
from dpdq.numerics.arrays import Floats
from dpdq.numerics.descent import Minimum, Solver, minimise
from dpdq.numerics.moments import FOLDS, Moments
from dpdq.solvers.coordinates import NEGLIGIBLE, Coordinates, Scaling, inverse_scales, whitener
from dpdq.solvers.potentials import Potential
from dpdq.solvers.tilting import Request, Tilt, Tiltable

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
    """The moments of both samples (the diagonal will do for p), and some folds of q's rows."""

    p: Moments
    q: Moments
    rows: Tiltable
    folds: Sequence[int]
    factors: Floats  # θ = factors ∘ x, and the penalty is on x

    @property
    def is_diagonal(self) -> bool:
        return self.q.covariance.ndim == 1

    @property
    def refresh(self) -> int:
        """The steps between Hessians: about as many as cost what one Hessian costs."""
        return 300 if self.is_diagonal else 1 + len(self.factors) // 8

    def request(self, x: Floats) -> Request:
        return Request(self.folds, self.factors * x, self.p.mean)

    def tilt(self, x: Floats) -> Tilt:
        return self.rows.tilts([self.request(x)])[0]

    def log_mean(self, tilt: Tilt) -> float:
        return tilt.log_total - np.log(self.q.weight)

    def loss(self, x: Floats, ridge: float) -> tuple[float, Floats]:
        if not x.any():  # every fit starts here, where the moments spare a pass
            return 0.0, self.factors * (self.q.mean - self.p.mean)
        return self.loss_from(self.tilt(x), x, ridge)

    def loss_from(self, tilt: Tilt, x: Floats, ridge: float) -> tuple[float, Floats]:
        if ridge == 0 and tilt.highest < -1e-9 * (1 - tilt.lowest):
            raise _no_maximum("outside")  # θ separates the mean of p from every row of q
        value = self.log_mean(tilt) + ridge / 2 * float(x @ x)
        return value, self.factors * tilt.mean + ridge * x

    def hessian(self, x: Floats) -> Floats:
        """Of the log-mean-exp: the covariance of q under the tilt."""
        return self.scaled(self.rows.tilted_moments([self.request(x)], self.is_diagonal)[0].moments)

    def scaled(self, of: Moments) -> Floats:
        return Scaling(self.p.mean, self.factors).moments(of).covariance

    @cached_property
    def first_hessian(self) -> Floats:
        return self.scaled(self.q)

    @cached_property
    def first_curvature(self) -> "Curvature":
        return Curvature(self.first_hessian)

    @cached_property
    def hull(self) -> Floats:
        """A basis of the directions in which q varies, with unit variance along each."""
        return whitener(self.first_hessian)

    def whitened_hessian(self, x: Floats) -> Floats:
        return self.hull.T @ self.hessian(x) @ self.hull

    def fit_at(self, x: Floats, value: float, ridge: float) -> VariationalFit:
        level = ridge / 2 * float(x @ x) - value
        v = Potential.affine(self.p.mean, self.factors * x, level)
        return VariationalFit(v, -float(value), ridge)


class Curvature:
    """A Hessian, decomposed once and then inverted at any ridge."""

    values: Floats
    axes: Floats | None

    def __init__(self, hessian: Floats) -> None:
        self.values, self.axes = np.linalg.eigh(hessian) if hessian.ndim == 2 else (hessian, None)

    def solver(self, ridge: float) -> Solver:
        values, axes = np.maximum(self.values, 0) + ridge, self.axes
        if axes is None:
            return lambda vector: vector / values
        return lambda vector: axes @ (vector @ axes / values)


def fit_variational(
    p: Moments, q: Moments, rows: Tiltable, ridge: float, standardize: bool
) -> VariationalFit:
    """The fit at one ridge. At ridge 0, `q` must hold its whole covariance."""
    if ridge == 0:
        return _fit_unpenalised(Problem(p, q, rows, range(FOLDS), inverse_scales(p, q)))
    problem = Problem(p, q, rows, range(FOLDS), inverse_scales(p, q, standardize))
    found = descend(problem, np.zeros(len(p.mean)), ridge, problem.first_curvature, 1e-20)
    if not found.converged:
        found = _descend_gradually(problem, ridge)
    return problem.fit_at(found.x, found.value, ridge)


def descend(
    problem: Problem, x: Floats, ridge: float, curvature: Curvature, tolerance: float
) -> Minimum:
    return minimise(
        lambda x: problem.loss(x, ridge),
        x,
        curvature.solver(ridge),
        lambda x: Curvature(problem.hessian(x)).solver(ridge),
        refresh=problem.refresh,
        tolerance=tolerance,
        steps=60 + 15 * problem.refresh,
    )


def _descend_gradually(problem: Problem, ridge: float) -> Minimum:
    """Outside the hull θ grows like 1/τ and the loss nears a maximum of planes. Follow the path."""
    top = max(10 * ridge, float(np.max(problem.first_hessian)))
    x = np.zeros(len(problem.factors))
    for current in np.geomspace(top, ridge, 2 + int(2 * np.log10(top / ridge))):
        tolerance = 1e-20 * max(1.0, float(current * x @ x)) ** 2  # the loss rounds in proportion
        found = descend(problem, x, current, Curvature(problem.hessian(x)), tolerance)
        x = found.x
    if not found.converged:
        raise ConvergenceError(
            f"The variational fit did not converge at ridge={ridge:g}. The mean of p is probably "
            "outside the convex hull of the rows of q. Use a larger ridge, or ridge='auto'."
        )
    return found


def descend_unpenalised(problem: Problem) -> Minimum:
    """Newton's method in the affine hull of q, where the covariance of q is the identity.

    It raises `InputError` if it proves that no weights give q the mean of p.
    """
    basis = problem.hull
    gap = problem.factors * (problem.p.mean - problem.q.mean)
    if np.linalg.norm(gap - problem.first_hessian @ basis @ (gap @ basis)) > 1e-5:
        raise _no_maximum("outside")

    def solver_at(x: Floats) -> Solver:
        inner = Curvature(problem.whitened_hessian(x)).solver(NEGLIGIBLE)
        return lambda vector: basis @ inner(vector @ basis)

    return minimise(
        lambda x: problem.loss(x, 0.0),
        np.zeros(len(gap)),
        lambda vector: basis @ (vector @ basis),
        solver_at,
        refresh=problem.refresh,
        tolerance=1e-20,
        steps=200 + 30 * problem.refresh,
    )


def _fit_unpenalised(problem: Problem) -> VariationalFit:
    found = descend_unpenalised(problem)
    # On the boundary the tilt ends up on one face of the hull, and has no variance across it.
    vanishing = problem.tilt(found.x).lowest < found.value - 18
    if vanishing and np.linalg.eigvalsh(problem.whitened_hessian(found.x))[0] < 1e-9:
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

"""The matrix Dyson equation of appendix H, at a fixed task metric Ω.

Everything is written in the coordinates of a factor W of Ω = WWᵀ, where the penalty λΩ⁻¹ is λI.
So Ω is never inverted, and can come arbitrarily close to its low-rank optimum. In these
coordinates N = Q⁻¹, and each sample contributes S = G(I + αQG)⁻¹ with G = WᵀDW.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve

from dpdq.errors import ConvergenceError
from dpdq.numerics.arrays import Floats
from dpdq.numerics.quadrature import Measure
from dpdq.theory.symmetric import flatten, kron, unflatten

_PICARD_STEPS = 6


@dataclass(frozen=True)
class Problem:
    """One point of the nuclear limit, on a discrete measure."""

    measure: Measure
    total: float  # R = s + α_p + α_q
    alphas: tuple[float, float]
    nuclear: float
    ridge: float


class Stability:
    """The linearised equation X ↦ NXN − Σ α SXS, whitened so that N is the identity.

    Without the whitening its condition number would be the square of N's.
    """

    def __init__(self, N: Floats, samples: list[tuple[float, Floats]]) -> None:
        self.root = np.linalg.cholesky(N)
        self.whiten = np.linalg.inv(self.root)
        self.samples = [(alpha, self.whitened(S)) for alpha, S in samples]
        feedback = np.sum([alpha * kron(S) for alpha, S in self.samples], axis=0)
        self._factor = cho_factor(np.eye(len(feedback)) - feedback, check_finite=False)

    def whitened(self, matrix: Floats) -> Floats:
        return self.whiten @ matrix @ self.whiten.T

    def solve(self, flattened: Floats) -> Floats:
        return cho_solve(self._factor, flattened, check_finite=False)


class FixedMetricLimit:
    """The limit of the fit at a fixed metric: its value, its field, and their derivatives.

    The field is ψ Δ̂ plus noise, with task Gram T = R (ψψᵀ + `excess`). The objective is R times
    `value`, which keeps the tolerances meaningful when R is tiny.
    """

    def __init__(self, problem: Problem, W: Floats) -> None:
        self.problem, self.W = problem, W
        self._stability = stability = solve_dyson(problem, W)
        measure = problem.measure
        self._basis = basis = W @ stability.whiten.T  # Q = basis basisᵀ
        self._E = problem.total * (basis.T * (measure.rho * measure.rest)) @ basis
        a = basis.T @ np.sqrt(measure.weights)
        self._psi = psi = np.linalg.solve(np.eye(len(W)) + self._E, a)
        self.value = float(a @ psi) / 2
        # The stability equation for T, less its known part ψψᵀ, so that nothing cancels.
        source = np.sum([alpha * np.outer(S @ psi, S @ psi) for alpha, S in stability.samples], 0)
        self._excess = unflatten(stability.solve(flatten(source)))
        self._gram = np.outer(psi, psi) + self._excess

    def field(self) -> tuple[Floats, Floats]:
        """ψ and the excess Gram, as values at the nodes."""
        basis = self._basis / np.sqrt(self.problem.measure.weights)[:, None]
        return basis @ self._psi, basis @ self._excess @ basis.T

    def gradient(self) -> Floats:
        """Of the value along Ω = W(I + X)Wᵀ, with respect to X."""
        whiten = self._stability.whiten
        return self.problem.nuclear / 2 * whiten.T @ self._gram @ whiten

    def curvature(self) -> Floats:
        """Minus the Hessian of the value with respect to X, on flattened symmetric matrices."""
        stability, T, identity = self._stability, self._gram, np.eye(len(self.W))
        shrinkage = solve(identity + self._E, self._E)
        second = kron(T, identity) - kron(np.outer(self._psi, self._psi), shrinkage)
        for alpha, S in stability.samples:
            second -= alpha**2 * kron(S @ T @ S, S)
        d_Q = self.problem.nuclear * stability.solve(kron(stability.whiten))
        return 2 * kron(self.gradient(), identity) - d_Q.T @ second @ d_Q

    def gap(self) -> float:
        """λ_max(∇) − tr(∇Ω): by concavity, no metric has a value higher by more than this."""
        lengths = np.linalg.norm(self.W, axis=0)  # the columns of W are orthogonal
        gradient = self.gradient()
        top = np.linalg.eigvalsh(gradient / np.outer(lengths, lengths))[-1]
        return max(float(top - np.trace(gradient)), 0.0)


def solve_dyson(problem: Problem, W: Floats) -> Stability:
    """Solve N = Λ + S_p + S_q, and give the linearisation at the solution.

    The right side is concave and increasing in N. So Picard's iteration from Q = 0 stays above
    the solution, and from there Newton's method falls to it with no line search.
    """
    grams = [(W.T * mix) @ W for mix in (problem.measure.rho, problem.measure.rest)]
    penalty = problem.nuclear * np.eye(len(W)) + problem.ridge * W.T @ W
    N, settled = penalty + grams[0] + grams[1], False
    for iteration in range(100):
        samples = [(a, _sample_term(a, G, N)) for a, G in zip(problem.alphas, grams, strict=True)]
        image = penalty + samples[0][1] + samples[1][1]
        if iteration < _PICARD_STEPS:
            N = image
            continue
        stability = Stability(N, samples)
        if settled:
            return stability
        step = unflatten(stability.solve(flatten(stability.whitened(image - N))))
        N = N + stability.root @ step @ stability.root.T
        settled = bool(np.abs(step).max() <= 1e-6)
    raise ConvergenceError("The matrix Dyson equation did not converge. Use a larger penalty.")


def _sample_term(alpha: float, G: Floats, N: Floats) -> Floats:
    S = G @ np.linalg.solve(N + alpha * G, N)
    return (S + S.T) / 2

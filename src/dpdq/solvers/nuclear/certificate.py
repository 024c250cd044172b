"""Coefficients in low-rank form, and a bound on how far they are from the best.

For any matrix Z, weak duality bounds max Φ − Φ(B), with G = T − H B, by

    ⟨G − Z, H⁻¹(G − Z)⟩/2 + ‖Z‖_op²/(2λ) − ⟨Z, B⟩ + λ‖B‖_*²/2.

Z = G removes the first term, and a subgradient of the penalty removes the others. The second
choice is the sharper near the answer, unless H is nearly singular, so both are tried.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpdq.numerics.arrays import Bools, Floats
from dpdq.solvers.nuclear.tasks import Tasks

#: A fit is certified when its duality gap is below this share of its objective.
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Iterate:
    """B = left · diag(values) · rightᵀ, a singular value decomposition."""

    tasks: Tasks
    nuclear: float
    left: Floats
    values: Floats
    right: Floats

    @classmethod
    def of(cls, tasks: Tasks, nuclear: float, b: Floats) -> "Iterate":
        left, values, right = np.linalg.svd(b, full_matrices=False)
        whole = cls(tasks, nuclear, left, values, right.T)
        return whole.keeping(values > 1e-14 * values.max(initial=0))

    @classmethod
    def of_factors(cls, tasks: Tasks, nuclear: float, x: Floats, w: Floats) -> "Iterate":
        """For B = x wᵀ."""
        basis, triangle = np.linalg.qr(x)
        inner = cls.of(tasks, nuclear, triangle @ w.T)
        return cls(tasks, nuclear, basis @ inner.left, inner.values, inner.right)

    def keeping(self, kept: Bools) -> "Iterate":
        parts = self.left[:, kept], self.values[kept], self.right[:, kept]
        return self if kept.all() else Iterate(self.tasks, self.nuclear, *parts)

    def pruned(self) -> "Iterate":
        """Without the components whose best size, with the others held, is zero."""
        pull = np.sum(self.left * (self.residual @ self.right), axis=0)
        curvatures = np.sum(self.left * self._images, axis=1) * (self.tasks.mixing @ self.right**2)
        kept = pull + (curvatures.sum(axis=0) + self.nuclear) * self.values > self.threshold
        kept[:1] = True
        return self.keeping(kept)

    @cached_property
    def coefficients(self) -> Floats:
        return self.left * self.values @ self.right.T

    @property
    def factor(self) -> Floats:
        """X, with X Xᵀ in proportion to the feature metric that suits B."""
        return self.left * np.sqrt(self.values)

    @cached_property
    def _images(self) -> Floats:
        return self.tasks.images(self.left)

    @cached_property
    def residual(self) -> Floats:
        return self.tasks.target - self.tasks.combine(self._images, self.right * self.values)

    @property
    def threshold(self) -> float:
        """λ‖B‖_*. At the answer, no singular value of the residual exceeds it."""
        return float(self.nuclear * self.values.sum())

    @cached_property
    def objective(self) -> float:
        fit = np.vdot(self.tasks.target + self.residual, self.coefficients)
        return float(fit - self.threshold * self.values.sum()) / 2

    @cached_property
    def outside(self) -> tuple[Floats, Floats, Floats]:
        """The singular triplets of the residual, off the spaces of B, above the threshold."""
        rest = self.residual - self.left @ (self.left.T @ self.residual)
        rest -= rest @ self.right @ self.right.T
        left, values, right = np.linalg.svd(rest, full_matrices=False)
        above = values > self.threshold
        return left[:, above], values[above], right[above].T

    @cached_property
    def gap(self) -> float:
        return max(min(self._gap_at_residual(), self._gap_at_subgradient()), 0.0)

    @property
    def is_certified(self) -> bool:
        return self.gap <= TOLERANCE * self.objective

    def _gap_at_residual(self) -> float:
        top, total = np.linalg.norm(self.residual, 2), self.values.sum()
        gap = (top - self.threshold) ** 2 / (2 * self.nuclear) + top * total
        rounding = 1e-15 * abs(self.objective)
        return abs(float(gap - np.vdot(self.residual, self.coefficients))) + rounding

    def _gap_at_subgradient(self) -> float:
        left, values, right = self.outside
        on_left = self.left.T @ self.residual
        on_right = (self.residual - self.left @ on_left) @ self.right
        excess = self.left @ (on_left - self.threshold * self.right.T) + on_right @ self.right.T
        excess += left * (values - self.threshold) @ right.T
        return float(np.vdot(excess, self.tasks.solve(excess))) / 2

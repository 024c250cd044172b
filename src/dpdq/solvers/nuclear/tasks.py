"""The least-squares tasks that the nuclear penalty couples, one for each node ρ of a measure ν.

Column ℓ of the m × k matrix B is √ν_ℓ β(ρ_ℓ). The fit maximises

    Φ(B) = ⟨T, B⟩ − ⟨B, H B⟩/2 − λ‖B‖_*²/2,

where column ℓ of T is √ν_ℓ Δ̂, and H multiplies column ℓ by M̂(ρ_ℓ) + ζ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpdq.numerics.arrays import Bools, Floats
from dpdq.numerics.moments import Moments
from dpdq.numerics.quadrature import Measure

_ROUNDING = 1e-14  # of a covariance, as a share of its largest eigenvalue


@dataclass(frozen=True)
class Pencil:
    """A basis V with (M̂(ρ) + ζ)⁻¹ = V diag(1 / (ρ · share + (1 − ρ)(1 − share))) Vᵀ at every ρ."""

    vectors: Floats
    share: Floats

    def curvatures(self, measure: Measure) -> Floats:
        return np.outer(self.share, measure.rho) + np.outer(1 - self.share, measure.rest)

    @cached_property
    def lengths(self) -> Floats:
        """A diagonal matrix that is about as small as it can be while it exceeds VᵀV."""
        squares = np.sum(self.vectors**2, axis=0) + np.finfo(float).tiny
        probe = np.eye(1, len(squares), int(np.argmax(squares)))[0]
        for _ in range(8):  # the power method, on the correlations of the vectors
            probe = self.vectors @ (probe / np.linalg.norm(probe) / np.sqrt(squares))
            probe = probe @ self.vectors / np.sqrt(squares)
        return squares * max(float(np.linalg.norm(probe)), 1.0)


@dataclass(frozen=True)
class Tasks:
    p: Moments
    q: Moments
    ridge: float
    measure: Measure

    @cached_property
    def delta(self) -> Floats:
        return self.p.mean - self.q.mean

    @cached_property
    def target(self) -> Floats:
        return np.outer(self.delta, np.sqrt(self.measure.weights))

    @cached_property
    def mixing(self) -> Floats:
        """The 3 × k factors by which each task takes Ĉ_p + ζ, Ĉ_q + ζ and Δ̂Δ̂ᵀ."""
        rho, rest = self.measure.rho, self.measure.rest
        return np.array([rho, rest, rho * rest])

    def images(self, x: Floats) -> Floats:
        """Those three matrices times x."""
        on_p, on_q = (sample.covariance @ x + self.ridge * x for sample in (self.p, self.q))
        return np.array([on_p, on_q, np.outer(self.delta, self.delta @ x)])

    def combine(self, images: Floats, w: Floats) -> Floats:
        """H (x wᵀ), from the images of x."""
        return np.sum(images @ (w.T * self.mixing[:, None]), axis=0)

    def apply(self, b: Floats) -> Floats:
        return np.sum(self.images(b) * self.mixing[:, None], axis=0)

    def solve(self, right: Floats, extra_ridge: float = 0.0) -> Floats:
        """H⁻¹ right. An extra ridge is taken roughly, and errs on the side of shrinking."""
        pencil = self.pencil
        curvatures = pencil.curvatures(self.measure) + extra_ridge * pencil.lengths[:, None]
        return pencil.vectors @ (pencil.vectors.T @ right / curvatures)

    @cached_property
    def pooled(self) -> Floats:
        """M̂(½) + ζ."""
        pooled = (self.p.covariance + self.q.covariance) / 2 + np.outer(self.delta, self.delta) / 4
        return pooled + self.ridge * np.eye(len(pooled))

    @cached_property
    def principal(self) -> tuple[Floats, Floats]:
        """The variances and axes of the pooled covariance."""
        return _floored_eigh(self.pooled)

    @cached_property
    def pencil(self) -> Pencil:
        """As in `core.spectral`, a constant feature makes the moments linear in ρ."""
        whitening, varies = self._whitening()
        basis = whitening[:, varies] / np.sqrt(2)
        mean = np.append(self.delta / 2 @ basis, np.sqrt(0.5))
        second = np.outer(mean, mean)
        second[:-1, :-1] += basis.T @ (self.p.covariance @ basis + self.ridge * basis)
        share, rotation = np.linalg.eigh(second)
        share = np.clip(share, _ROUNDING / 100, 1 - _ROUNDING / 100)
        flat = whitening[:, ~varies]
        return Pencil(
            np.hstack([basis @ rotation[:-1], flat]), np.append(share, np.full(flat.shape[1], 0.5))
        )

    def _whitening(self) -> tuple[Floats, Bools]:
        """Columns that whiten the pooled rows, and whether the rows vary along each."""
        scales = np.sqrt(self.pooled.diagonal())
        scales = np.where(scales > 0, scales, scales.max())
        if scales.max() < 30 * scales.min():
            scales, (variances, axes) = np.ones_like(scales), self.principal
        else:  # the small variances would be lost in the rounding of the large ones
            variances, axes = _floored_eigh(self.pooled / np.outer(scales, scales))
        varies = variances > _ROUNDING * variances[-1]
        return axes / np.sqrt(variances) / scales[:, None], varies


def _floored_eigh(matrix: Floats) -> tuple[Floats, Floats]:
    values, axes = np.linalg.eigh(matrix)
    return np.maximum(values, _ROUNDING * values[-1]), axes

"""The spectral estimator in closed form (arXiv:2607.01895, section 2.3).

Let φ(x) = (x − centre, 1), and let S_p and S_q be its second moments with the ridge ζ added to
all but the last diagonal entry. Solve S_p V = S_q V diag(λ) with Vᵀ S_q V = I, and put
a = Vᵀ(Δ̂, 0) and z = a ∘ Vᵀφ(x). The integrals over ρ are then, with g and h as in `differences`,

    objective = Σ aᵢ² g(λᵢ),
    v(x) =  2 Σ g(λᵢ) zᵢ + Σ g[λᵢ, λⱼ] zᵢ zⱼ,
    w(x) = −2 Σ g(λᵢ) zᵢ − Σ h[λᵢ, λⱼ] zᵢ zⱼ.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from dpdq.errors import InputError
from dpdq.numerics.arrays import Floats
from dpdq.numerics.differences import g, g_difference, h_difference
from dpdq.numerics.moments import Moments
from dpdq.solvers.coordinates import NEGLIGIBLE, Coordinates, Scaling, projected, whitener
from dpdq.solvers.potentials import Potential


@dataclass(frozen=True)
class SpectralFit:
    v: Potential
    w: Potential
    objective: float
    ridge: float

    def lifted(self, coordinates: Coordinates) -> Self:
        """This fit, made in `coordinates`, as a function of the original columns."""
        return replace(self, v=coordinates.potential(self.v), w=coordinates.potential(self.w))


def fit_spectral(p: Moments, q: Moments, ridge: float) -> SpectralFit:
    if ridge > 0:
        return _closed_form(p, q, ridge)
    # Without a ridge the fit is affine invariant, so directions in which no row varies can go.
    scaling = Scaling.between(p, q)
    p, q = scaling.moments(p), scaling.moments(q)
    basis = whitener((replace(p, weight=1) + replace(q, weight=1)).covariance)
    p, q = projected(p, basis), projected(q, basis)
    _require_full_rank(p, "p")
    _require_full_rank(q, "q")
    whitened = Coordinates(scaling.origin, lambda d: scaling.coordinates.lift(basis @ d))
    return _closed_form(p, q, 0.0).lifted(whitened)


def _require_full_rank(sample: Moments, role: str) -> None:
    if np.linalg.eigvalsh(sample.covariance).min(initial=1) < 100 * NEGLIGIBLE:
        raise InputError(
            f"The spectral fit does not exist at ridge=0: the covariance of {role} is singular "
            "(Proposition 5). It has no more rows than columns, or it is constant in a direction "
            "in which the pooled rows vary. Use a positive ridge, or ridge='auto'."
        )


def spectral_objective(p: Moments, q: Moments, ridge: float) -> float:
    """The fit's objective alone, at a positive ridge. The potentials cost more than it does."""
    _, lam, _, a = _spectrum(p, q, ridge)
    return float(a**2 @ g(lam))


def _spectrum(p: Moments, q: Moments, ridge: float) -> tuple[Floats, Floats, Floats, Floats]:
    """The centre, λ, V and a."""
    centre = (p.mean + q.mean) / 2
    lam, vectors = _eigenpairs(_augmented(p, centre, ridge), _augmented(q, centre, ridge))
    return centre, lam, vectors, (p.mean - q.mean) @ vectors[:-1]


def _closed_form(p: Moments, q: Moments, ridge: float) -> SpectralFit:
    centre, lam, vectors, a = _spectrum(p, q, ridge)
    g_lam = g(lam)

    def potential(sign: int, kernel: Callable[[Floats, Floats], Floats]) -> Potential:
        on_z = np.column_stack([2 * sign * g_lam, _low_rank_root(kernel, lam)])
        on_phi = vectors @ (a[:, None] * on_z)
        return Potential(centre, on_phi[:-1], on_phi[-1])

    v = potential(+1, lambda s, t: -g_difference(s, t))
    return SpectralFit(v, potential(-1, h_difference), float(a**2 @ g_lam), ridge)


def _augmented(sample: Moments, centre: Floats, ridge: float) -> Floats:
    mean = np.append(sample.mean - centre, 1.0)
    second = np.outer(mean, mean)
    second[:-1, :-1] += sample.covariance
    second[np.diag_indices(len(centre))] += ridge
    return second


def _eigenpairs(s_p: Floats, s_q: Floats) -> tuple[Floats, Floats]:
    """λ and V. Solving against S_p + S_q stays accurate when only one of them is near singular."""
    try:
        share, vectors = linalg.eigh(s_p.T, (s_p + s_q).T, overwrite_a=True, overwrite_b=True)
    except linalg.LinAlgError:
        raise InputError(
            "The ridge is lost in the rounding error of a singular covariance. "
            "Use a larger ridge, or ridge='auto'."
        ) from None
    share = np.clip(share, 1e-16, 1 - 1e-16)
    return share / (1 - share), vectors / np.sqrt(1 - share)


def _low_rank_root(kernel: Callable[[Floats, Floats], Floats], points: Floats) -> Floats:
    """R with R Rᵀ = kernel(pointsᵢ, pointsⱼ) to rounding, by pivoted Cholesky. It is narrow."""
    diagonal = kernel(points, points)
    left = diagonal.copy()
    root = np.empty((len(points), 0))
    while root.shape[1] < len(points):
        pivot = np.argmax(left / diagonal)
        if left[pivot] < 1e-13 * diagonal[pivot]:
            break
        column = kernel(points, np.full_like(points, points[pivot])) - root @ root[pivot]
        root = np.column_stack([root, column / np.sqrt(left[pivot])])
        left -= root[:, -1] ** 2
    return root

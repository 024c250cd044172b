"""Changes of coordinates: solve a problem in z, then state its answer in x."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from dpdq.numerics.arrays import Floats, Rows
from dpdq.numerics.moments import Moments, moments
from dpdq.numerics.rows import blocks, dense, pilot_centre, scaled, shifted, stacked
from dpdq.solvers.potentials import Potential

#: A direction whose variance is below this share of the largest is taken to have none.
NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Coordinates:
    """z = (x − origin) @ A. `lift` multiplies by A, which turns directions in z into those in x."""

    origin: Floats
    lift: Callable[[Floats], Floats]

    def potential(self, f: Potential) -> Potential:
        f = f.about(np.zeros_like(f.centre))
        return Potential(self.origin, self.lift(f.directions), f.offsets)


def inverse_scales(p: Moments, q: Moments, standardize: bool = True) -> Floats:
    """One over each column's standard deviation in (p + q) / 2; zero for a constant column."""
    variances = (p.variances + q.variances) / 2 + (p.mean - q.mean) ** 2 / 4
    varies = variances > 0
    return varies / np.sqrt(np.where(varies & standardize, variances, 1.0))


@dataclass(frozen=True)
class Scaling:
    """z = (x − origin) ∘ factors."""

    origin: Floats
    factors: Floats

    @classmethod
    def between(cls, p: Moments, q: Moments, standardize: bool = True) -> "Scaling":
        return cls((p.mean + q.mean) / 2, inverse_scales(p, q, standardize))

    @property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.origin, lambda directions: self.factors[:, None] * directions)

    def moments(self, of: Moments) -> Moments:
        covariance = of.covariance * self.factors
        covariance *= self.factors[:, None] if covariance.ndim == 2 else self.factors
        return Moments(of.weight, (of.mean - self.origin) * self.factors, covariance)


def whitener(covariance: Floats) -> Floats:
    """W with Wᵀ C W = I, whose columns span the directions in which C has variance."""
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > NEGLIGIBLE * variances.max(initial=0)
    return axes[:, kept] / np.sqrt(variances[kept])


def projected(of: Moments, basis: Floats) -> Moments:
    return Moments(of.weight, of.mean @ basis, basis.T @ of.covariance @ basis)


def row_span(
    p: Rows, q: Rows, p_weight: Floats | None, q_weight: Floats | None, standardize: bool
) -> tuple[Floats, Floats, Coordinates]:
    """Both samples in an orthonormal basis of the span of their (scaled) rows.

    A penalty that rotations leave unchanged keeps every fit inside this span, so with more
    columns than rows the same answer comes from matrices of the order of the rows.
    """
    factors = inverse_scales(
        moments(p, p_weight, diagonal=True), moments(q, q_weight, diagonal=True), standardize
    )
    origin = pilot_centre(q, q_weight)
    n, m = p.shape[0] + q.shape[0], p.shape[1]
    strips = blocks(m, m if sparse.issparse(p) else 2_000_000 // n)

    def columns(strip: slice) -> Rows:
        return scaled(shifted(stacked(p[:, strip], q[:, strip]), origin[strip]).T, factors[strip])

    gram = np.zeros((n, n))
    for part in map(columns, strips):
        gram += dense(part.T @ part)
    squares, axes = linalg.eigh(gram, overwrite_a=True, driver="evd")
    kept = squares >= np.finfo(float).eps * squares[-1]
    axes, lengths = axes[:, kept], np.sqrt(squares[kept])

    def lift(directions: Floats) -> Floats:
        mixture = axes @ (directions / np.where(lengths > 0, lengths, 1.0)[:, None])
        return factors[:, None] * np.concatenate([columns(strip) @ mixture for strip in strips])

    z = axes * lengths
    return z[: p.shape[0]], z[p.shape[0] :], Coordinates(origin, lift)

"""Criterion L of the spectral fit at other sample sizes, from the moments of one pilot.

The limit in `covariances` needs G = (a_p Σ_p + a_q Σ_q + ζI)⁻¹, and the true covariances are not
known. But the pilot's Q = (r_p Ĉ_p + r_q Ĉ_q + ζI)⁻¹ behaves like G with

    a_k = r_k (N_k − d_k) / n_k,    where d_k = r_k tr(Ĉ_k Q) and N_k = n_k − 1,

and that is the G of a fit to n′ rows at the mixture weights ρ_k = n′_k a_k / (N′_k − d_k).

Write r = s (θ, 1 − θ). For each θ, one eigendecomposition serves every s, ridge and n′. The scale s
is set so that ρ_p + ρ_q = 1, and the integral over ρ becomes one over θ.
"""

import numpy as np

from dpdq.numerics.arrays import Floats
from dpdq.numerics.moments import Moments
from dpdq.numerics.quadrature import Measure
from dpdq.theory.covariances import (
    least_squares_score,
    means_of_u,
    quadrature,
    unscaled_variances,
)

_LOG_SCALES = (-30.0, 10.0)  # where s is sought


def predicted_scores(
    p: Moments, q: Moments, sizes: Floats, ridges: Floats, digits: float = 4
) -> Floats:
    """L on fresh rows for each row (n′_p, n′_q) of `sizes`, at its own ridge.

    It is NaN where that fit would have more degrees of freedom than the pilot can show. At the
    pilot's own sizes it is generalised cross-validation, which must not be used to choose a ridge:
    with rare levels it favours ridges that are far too small.
    """
    width = np.clip([ridges.min() / max((p.variances + q.variances).max(), 1e-300)], 1e-5, 0.02)

    def integrals(rule: Measure) -> Floats:
        thetas = np.column_stack([rule.rho, rule.rest])
        terms = [_Mixture(p, q, theta).integrands(sizes, ridges) for theta in thetas]
        return np.tensordot(rule.weights, terms, 1).T

    # The measure has mass 1. Any other total means that ρ changes too fast with θ for the rule,
    # or that the pilot has no θ at all for some values of ρ.
    score, mass = integrals(quadrature((width, width), digits))
    if np.any(np.abs(mass - 1) > 0.003):
        score, mass = integrals(quadrature((width / 20, width / 20), 3 * digits))
    return np.where(np.abs(mass - 1) < 0.01, score / mass, np.nan)


class _Mixture:
    """The pilot, on the eigenvectors of θĈ_p + (1 − θ)Ĉ_q. Pairs run over (p, q)."""

    def __init__(self, p: Moments, q: Moments, theta: Floats) -> None:
        values, axes = np.linalg.eigh(theta[0] * p.covariance + theta[1] * q.covariance)
        self.theta, self.values = theta, np.maximum(values, 0)
        self.n = np.array([p.weight, q.weight])
        self.shift = (p.mean - q.mean) @ axes
        self.covariances = axes.T @ np.array([p.covariance, q.covariance]) @ axes
        self.diagonals = np.diagonal(self.covariances, axis1=1, axis2=2).copy()
        self.products = self.covariances[:, None] * self.covariances

    def integrands(self, sizes: Floats, ridges: Floats) -> Floats:
        """For each target, the integrands of L and of 1 with respect to 2(1 − θ) dθ."""
        low, high = np.outer(_LOG_SCALES, np.ones(len(ridges)))
        for _ in range(45):
            middle = (low + high) / 2
            scale = np.exp(middle)[:, None]
            r = scale * self.theta
            d = r * (1 / (scale * self.values + ridges[:, None]) @ self.diagonals.T)
            room = np.maximum(sizes - 1 - d, 1e-100)
            above = np.sum(sizes * r * (self.n - 1 - d) / self.n / room, axis=1) > 1
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return np.array(list(map(self._integrand, np.exp(high), sizes, ridges)))

    def _integrand(self, scale: float, size: Floats, ridge: float) -> Floats:
        if scale >= np.exp(_LOG_SCALES[1]):
            return np.full(2, np.nan)
        n, r, Q = self.n, scale * self.theta, 1 / (scale * self.values + ridge)
        f, direction = self.diagonals @ Q, Q * self.shift
        spare, room = n - 1 - r * f, size - 1 - r * f  # N − d and N′ − d
        a, T = r * spare / n, n * f / spare  # T_k stands for tr(Σ_k G)
        g, shares = self.shift @ direction - np.sum(T / n), size * a / room

        # Jacobians with respect to r. The limit's H and h are −∂T/∂a and −∂g/∂a.
        d_f = -self.products @ Q @ Q
        d_d = np.diag(f) + r[:, None] * d_f
        d_a = np.diag(spare / n) - (r / n)[:, None] * d_d
        d_T = (n[:, None] * d_f + T[:, None] * d_d) / spare[:, None]
        d_g = -self.covariances @ direction @ direction - (1 / n) @ d_T
        d_shares = (size[:, None] * d_a + shares[:, None] * d_d) / room[:, None]
        inverse = np.linalg.inv(d_a)

        means, kappa = means_of_u(shares, g, T / size)
        variances = unscaled_variances(-d_T @ inverse, -d_g @ inverse, a**2 / (size - 1), size)
        # As θ moves, the scale moves with it so that the shares still add up to 1.
        by_theta, by_scale = scale * d_shares @ [1, -1], d_shares @ self.theta
        rho_by_theta = by_theta[0] - by_scale[0] * by_theta.sum() / by_scale.sum()
        score = least_squares_score(shares, means, variances / kappa**2)
        return np.array([score, 1]) * rho_by_theta * shares[1] / self.theta[1]

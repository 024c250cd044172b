"""From the limit of a coefficient field β(ρ) to its risks (section 4.4, appendix G).

The field is the vector of least-squares coefficients, as a function of the mixture weight ρ.

Both spectral estimators tend to β(ρ) = g(ρ) Δ + n(ρ), with n orthogonal to Δ. The paper's scores
are differences of terms that can be far larger than the risk. Here they are regrouped into sums of
non-negative terms, so a tiny risk keeps its relative accuracy.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import expit, roots_legendre

from dpdq.numerics.arrays import Floats, Ints
from dpdq.numerics.quadrature import Measure
from dpdq.theory.criteria import log_gap, normalizer_penalty


@dataclass(frozen=True)
class Field:
    """A limiting field at the nodes of a measure. The first axis runs over points."""

    gain: Floats  # g(ρ)
    shortfall: Floats  # 1 − g(ρ), computed without cancellation
    noise: Floats  # n(ρ)ᵀn(σ)


def node_count(layers: tuple[Floats, Floats], digits: float) -> Ints:
    """How many nodes `layered_measure` needs, from the Bernstein ellipse of its integrands."""
    length = np.log1p(1 / layers[0]) + np.log1p(1 / layers[1])
    return np.ceil(digits * np.log(10) / (2 * np.arcsinh(2 * np.pi / length))).astype(int)


def layered_measure(layers: tuple[Floats, Floats], count: int) -> Measure:
    """The KL measure 2(1 − ρ) dρ, for boundary layers of the given widths at 0 and 1.

    It is Gauss–Legendre in log((ρ + left) / (1 − ρ + right)). That map stretches both layers and
    sends the singularities, which lie on the real line outside [0, 1], to imaginary part ±π.
    """
    left, right = layers[0][:, None], layers[1][:, None]
    nodes, weights = _legendre(count)
    low, high = np.log(left / (1 + right)), np.log((1 + left) / right)
    half = (high - low) / 2
    x = low + half * (1 + nodes)
    rho = left * expit(-x) * np.expm1(half * (1 + nodes))
    rest = right * expit(x) * np.expm1(half * (1 - nodes))
    d_rho = half * weights * (1 + left + right) * expit(x) * expit(-x)
    return Measure(rho, rest, 2 * rest * d_rho)


_legendre = cache(roots_legendre)


def field_risks(
    field: Field, measure: Measure, s: Floats, alpha_p: Floats, alpha_q: Floats
) -> Floats:
    """J, K, L, the log-normaliser and the training objective, as the rows of one array."""
    rho, rest, weights = measure.rho, measure.rest, measure.weights
    g, variance = field.gain, np.diagonal(field.noise, axis1=1, axis2=2)
    signal, mixing = s[:, None], s[:, None] * rho * rest
    offset = g * (rho * alpha_p[:, None] - rest * alpha_q[:, None])  # β(ρ)ᵀ(μ̂(ρ) − ρΔ)
    mean_u = signal * g * rest - offset  # E_p u(ρ, x)

    J = _log_normalized_risk(field, measure, s, mean_u)
    mean_v = np.vecdot(weights, mean_u - rho * (mean_u**2 + signal * g**2 + variance) / 2)
    z = mean_v - s / 2 + J
    # L integrates each task's least-squares excess: what no affine u can fit, then the error.
    bias = signal * (mixing + (field.shortfall - mixing * g) ** 2) / (1 + mixing)
    L = np.vecdot(weights, bias + variance + offset**2) / 2
    objective = (s + alpha_p + alpha_q) * np.vecdot(weights, g) / 2
    return np.array([J, J + normalizer_penalty(z), L, z, objective])


def _log_normalized_risk(field: Field, measure: Measure, s: Floats, mean_u: Floats) -> Floats:
    """J = KL(p ‖ q tilted by v) = ½ [tr P − log det(I + P) + rᵀ(I + P)⁻¹r].

    Here P = −2A is minus the Hessian of v, and r = ∇v(Δ) − Δ. One Cholesky factor, bordered by
    r's inner products with the field, gives both the Fredholm determinant and the inverse form.
    """
    rho, weights, g = measure.rho, measure.weights, field.gain
    slope = weights * (1 - rho * mean_u)  # ∇v(Δ) = Σ slope · β
    along = -np.vecdot(weights, field.shortfall + rho * mean_u * g)  # r = along · Δ + noise
    across = np.vecdot(field.noise, slope[:, None, :])
    r_squared = s * along**2 + np.vecdot(slope, across)

    root, k = np.sqrt(weights * rho), g.shape[1]
    gram = field.noise + (s[:, None] * g)[:, :, None] * g[:, None, :]
    bordered = np.zeros((len(s), k + 1, k + 1))
    bordered[:, :k, :k] = root[:, :, None] * gram * root[:, None, :]
    bordered[:, k, :k] = root * ((s * along)[:, None] * g + across)
    bordered[:, k, k] = 2 * r_squared  # any value that keeps the matrix positive will do
    factor = np.linalg.cholesky(bordered + np.eye(k + 1))
    factor[:, range(k + 1), range(k + 1)] = 0
    explained = np.vecdot(factor, factor)
    pivots = bordered[:, range(k), range(k)] - explained[:, :k]  # each less its leading 1
    return ((explained[:, :k] + log_gap(pivots)).sum(axis=1) + r_squared - explained[:, k]) / 2

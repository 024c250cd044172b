"""The high-dimensional limit of the ridge spectral estimator (Theorem 2)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dpdq.errors import ConvergenceError, InputError
from dpdq.numerics.arrays import Floats
from dpdq.numerics.quadrature import Measure
from dpdq.theory.arguments import Values, broadcast, pointwise
from dpdq.theory.criteria import Risk
from dpdq.theory.existence import feasibility
from dpdq.theory.field import Field, field_risks, layered_measure, node_count

# K grows like the exponential of an integral, so the integrals need digits to spare.
_DIGITS = 14
_KERNEL_ENTRIES = 50_000  # held at once: they stay in cache


@dataclass(frozen=True)
class SpectralRisk(Risk):
    """The fields of `Risk`, and one more.

    Attributes
    ----------
    objective : float or array
        The limit of the maximised training value.
    """

    objective: Values


@dataclass(frozen=True)
class Resolvent:
    """The quantities of Theorem 2. The last axis, or the last two, run over ρ.

    Attributes
    ----------
    omega : array
        The effective ridge ω(ρ).
    df1, df2 : array
        The degrees of freedom df₁(ρ) and df₂(ρ, σ).
    alignment : array
        ℓ(ρ), the limit of Δᵀβ̂(ρ).
    offset : array
        m(ρ), the limit of μ̂(ρ)ᵀβ̂(ρ).
    kernel : array
        k(ρ, σ), the limit of β̂(ρ)ᵀβ̂(σ).
    log_determinant : float or array
        The Fredholm log det(I + 𝒟𝒯) of section 4.4, over the whole of [0, 1].
    """

    omega: Floats
    df1: Floats
    df2: Floats
    alignment: Floats
    offset: Floats
    kernel: Floats
    log_determinant: Values


def spectral_risk(
    signal: ArrayLike, alpha_p: ArrayLike, alpha_q: ArrayLike, ridge: ArrayLike
) -> SpectralRisk:
    """The limiting excess risks of `SpectralRatio` (Theorem 2 and section 4.4).

    The arguments broadcast, and the quadrature adapts to each point. At zero ridge the fit
    exists only when both aspect ratios are below 1; elsewhere every field is inf.

    Parameters
    ----------
    signal : float or array
        s = ‖Δ‖², which is twice the KL divergence between p = N(Δ, I) and q = N(0, I).
    alpha_p, alpha_q : float or array
        The number of columns divided by the number of rows of p, and of q.
    ridge : float or array
        ζ, from 0 to inf, for `standardize=False`.

    Returns
    -------
    Risk
        It has the further field `objective`, the limit of the maximised training value.

    Examples
    --------
    >>> from dpdq import theory
    >>> risk = theory.spectral_risk(signal=1, alpha_p=0.125, alpha_q=0.125, ridge=1e-4)
    >>> round(risk.J, 3), round(risk.K, 3), round(risk.L, 3)
    (0.151, 0.156, 0.224)
    """
    return SpectralRisk(
        *pointwise(spectral_limit, signal=signal, alpha_p=alpha_p, alpha_q=alpha_q, ridge=ridge)
    )


def spectral_resolvent(
    signal: ArrayLike, alpha_p: ArrayLike, alpha_q: ArrayLike, ridge: ArrayLike, rho: ArrayLike
) -> Resolvent:
    """The functions of Theorem 2 at a list of values `rho` in [0, 1].

    ω solves ω = ζ + ρω/(ω + α_p ρ) + (1 − ρ)ω/(ω + α_q(1 − ρ)), and with R = s + α_p + α_q and
    g = 1/(ω + ρ(1 − ρ)R), the kernel is R g(ρ) g(σ) / (1 − df₂(ρ, σ)).

    Parameters
    ----------
    signal : float or array
        s = ‖Δ‖², which is twice the KL divergence between p = N(Δ, I) and q = N(0, I).
    alpha_p, alpha_q : float or array
        The number of columns divided by the number of rows of p, and of q.
    ridge : float or array
        A finite ζ. It must be positive if an aspect ratio is 1 or more.
    rho : float or sequence of float
        The mixture weights ρ.

    Returns
    -------
    Resolvent
        The effective ridge `omega`, the degrees of freedom `df1` and `df2`, the `alignment` ℓ, the
        `offset` m and the `kernel` k, whose last axes run over ρ. `log_determinant` is the Fredholm
        determinant of section 4.4.

    Examples
    --------
    >>> from dpdq import theory
    >>> theory.spectral_resolvent(1, 0.5, 0.25, ridge=0, rho=[0, 1]).omega.round(2).tolist()
    [0.75, 0.5]
    """
    arrays = broadcast(signal=signal, alpha_p=alpha_p, alpha_q=alpha_q, ridge=ridge)
    point = s, a_p, a_q, zeta = [array.ravel() for array in arrays]
    nodes = np.atleast_1d(broadcast(rho=rho)[0])
    if nodes.ndim > 1 or (nodes > 1).any():
        raise InputError("rho must be a number or a flat list of numbers from 0 to 1.")
    if not (np.isfinite(zeta) & ((zeta > 0) | feasibility(s, a_p, a_q).spectral)).all():
        raise InputError("Give a finite ridge, and a positive one if an aspect ratio is 1 or more.")
    at = Measure(nodes[None], 1 - nodes[None], np.ones((1, len(nodes))))
    omega, x, y = _effective_ridge(at, a_p, a_q, zeta)
    field = ridge_field(at, *point)
    results = (
        omega,
        x + y,
        _outer(a_p[:, None] * x, x) + _outer(a_q[:, None] * y, y),
        s[:, None] * field.gain,
        (at.rho * (s + a_p)[:, None] - at.rest * a_q[:, None]) * field.gain,
        _kernel(field, s),
        _log_determinant(*point),
    )
    return Resolvent(*(r.reshape(arrays[0].shape + r.shape[1:])[()] for r in results))


def spectral_limit(s: Floats, alpha_p: Floats, alpha_q: Floats, ridge: Floats) -> Floats:
    """The fields of `SpectralRisk` as rows, for flat arrays of checked arguments."""
    exists = (ridge > 0) | feasibility(s, alpha_p, alpha_q).spectral
    results = np.where(exists, [s / 2, s / 2, s / 2, 0 * s, 0 * s], np.inf)  # of the potential 0
    fitted = np.flatnonzero(exists & np.isfinite(ridge))
    points = np.array([s, alpha_p, alpha_q, ridge])[:, fitted]
    left, right = layer_widths(*points)
    counts = node_count((left, right), _DIGITS)
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for at in np.array_split(
            alike, min(len(alike), len(alike) * count**2 // _KERNEL_ENTRIES + 1)
        ):
            measure = layered_measure((left[at], right[at]), count)
            field = ridge_field(measure, *points[:, at])
            results[:, fitted[at]] = field_risks(field, measure, *points[:3, at])
    return results


def layer_widths(
    s: Floats, alpha_p: Floats, alpha_q: Floats, ridge: Floats
) -> tuple[Floats, Floats]:
    """The distances from ρ = 0 and ρ = 1 within which ω + ρ(1 − ρ)R changes by its own size."""
    ends = Measure(np.array([[0.0, 1.0]]), np.array([[1.0, 0.0]]), np.ones((1, 2)))
    omega, x, y = _effective_ridge(ends, alpha_p, alpha_q, ridge)
    stability = 1 - alpha_p[:, None] * x**2 - alpha_q[:, None] * y**2  # about 1/|ω′|
    widths = np.minimum(omega / (2 / stability + (s + alpha_p + alpha_q)[:, None]), 1)
    if (widths < 1e-30).any():
        raise ConvergenceError("The spectral limit cannot be resolved. Use a larger ridge.")
    return widths[:, 0], widths[:, 1]


def ridge_field(
    measure: Measure, s: Floats, alpha_p: Floats, alpha_q: Floats, ridge: Floats
) -> Field:
    """The limit of β̂(ρ) at the nodes."""
    omega, x, y = _effective_ridge(measure, alpha_p, alpha_q, ridge)
    a_p, a_q, zeta = alpha_p[:, None], alpha_q[:, None], ridge[:, None]
    rho, rest, total = measure.rho, measure.rest, s[:, None] + a_p + a_q
    gain = 1 / (omega + rho * rest * total)
    shortfall = gain * (zeta - a_p * rho * x - a_q * rest * y + rho * rest * total)
    # n(ρ)ᵀn(σ) = g(ρ) g(σ) (α_p + α_q + s df₂) / (1 − df₂). Each factor is a product of rank
    # three, and x + y + ζ/ω = 1 writes 1 − df₂ with positive terms only.
    ones = np.ones_like(x)
    basis = gain[:, None, :] * np.stack([ones, x, y], axis=1)
    scales = np.stack([alpha_p + alpha_q, s * alpha_p, s * alpha_q], axis=1)
    kept = np.stack([ones, omega / (omega + a_p * rho), omega / (omega + a_q * rest)], axis=1)
    stability = np.stack([zeta / omega, x, y], axis=2) @ kept
    return Field(gain, shortfall, (basis.mT * scales[:, None, :]) @ basis / stability)


def _effective_ridge(
    measure: Measure, alpha_p: Floats, alpha_q: Floats, ridge: Floats
) -> tuple[Floats, Floats, Floats]:
    """ω(ρ), and the parts x and y of df₁ that come from p and from q.

    The equation is convex in ω, so Newton's method falls to the root from 1 + ζ.
    """
    rho, rest = measure.rho, measure.rest
    a_p, a_q, zeta = alpha_p[:, None], alpha_q[:, None], ridge[:, None]
    omega, settled = 1 + zeta + 0 * rho, False
    for _ in range(100):
        x, y = rho / (omega + a_p * rho), rest / (omega + a_q * rest)
        if settled:
            return omega, x, y
        kept = x / (1 + a_p * rho / omega) + y / (1 + a_q * rest / omega)
        stability = 1 - a_p * x**2 - a_q * y**2
        if (stability < 1e-9).any():  # too few digits are left in it
            break
        previous, omega = omega, (zeta + omega * kept) / stability
        settled = bool((np.abs(omega - previous) <= 1e-7 * omega).all())
    raise ConvergenceError(
        "The spectral limit cannot be resolved this close to the interpolation threshold. "
        "Use a ridge of 1e-8 or more."
    )


def _log_determinant(s: Floats, alpha_p: Floats, alpha_q: Floats, ridge: Floats) -> Floats:
    layers = layer_widths(s, alpha_p, alpha_q, ridge)
    measure = layered_measure(layers, int(node_count(layers, _DIGITS).max(initial=1)))
    root = np.sqrt(measure.weights * measure.rho)
    kernel = _kernel(ridge_field(measure, s, alpha_p, alpha_q, ridge), s)
    return np.log1p(np.linalg.eigvalsh(_outer(root, root) * kernel)).sum(axis=1)


def _kernel(field: Field, s: Floats) -> Floats:
    return field.noise + _outer(s[:, None] * field.gain, field.gain)


def _outer(left: Floats, right: Floats) -> Floats:
    return left[:, :, None] * right[:, None, :]

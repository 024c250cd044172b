"""The high-dimensional limit of the variational estimator (Theorem 1).

Write a = (ξ/B) A for the paper's weights A(H), and u = α_q a. Stein's lemma turns E[AH] into
ξ E[A / (1 + u)], which leaves two equations in two unknowns, ξ and ν:

    log a + u = ν + ξH,      τ E[a] + E[a / (1 + u)] = 1,      (s + α_p) E[a]² + α_q E[a²] = ξ².

The fit is θ = E[a] Δ plus orthogonal noise, so its risk is a sum of squares and nothing cancels.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import wrightomega

from dpdq.errors import ConvergenceError
from dpdq.numerics.arrays import Floats
from dpdq.theory.arguments import Values, pointwise
from dpdq.theory.criteria import Risk, normalizer_penalty
from dpdq.theory.existence import feasibility

_CHUNK = 128  # points solved together: their nodes stay in cache
_ROUNDING = 1e-14  # of the equations, as the quadrature evaluates them
_REACH = 8.0  # standard deviations of H that matter in double precision


@dataclass(frozen=True)
class VariationalRisk(Risk):
    """The fields of `Risk`, and two more.

    Attributes
    ----------
    xi : float or array
        ξ, the limit of the length of the fitted coefficients θ̂.
    B : float or array
        The number for which θ̂ᵀΔ tends to ξs/B.
    """

    xi: Values
    B: Values


def variational_risk(
    signal: ArrayLike, alpha_p: ArrayLike, alpha_q: ArrayLike, ridge: ArrayLike
) -> VariationalRisk:
    """The limiting excess risks of `VariationalRatio` (Theorem 1 and section 4.2).

    J = s/2 − ξs/B + ξ²/2 and K = J + eᶻ − 1 − z, with z the log-normaliser. The arguments
    broadcast. At zero ridge outside the hull no fit exists, and every field is inf.

    Parameters
    ----------
    signal : float or array
        s = ‖Δ‖², which is twice the KL divergence between p = N(Δ, I) and q = N(0, I).
    alpha_p, alpha_q : float or array
        The number of columns divided by the number of rows of p, and of q.
    ridge : float or array
        τ, from 0 to inf, for `standardize=False`.

    Returns
    -------
    Risk
        It has the further fields `xi`, the limit of ‖θ̂‖, and `B`, for which θ̂ᵀΔ tends to ξs/B.

    Examples
    --------
    >>> from dpdq import theory
    >>> round(theory.variational_risk(signal=1, alpha_p=0.05, alpha_q=0.125, ridge=0.5).K, 3)
    0.116
    """
    return VariationalRisk(
        *pointwise(_limit, signal=signal, alpha_p=alpha_p, alpha_q=alpha_q, ridge=ridge)
    )


def _limit(s: Floats, alpha_p: Floats, alpha_q: Floats, ridge: Floats) -> Floats:
    exists = (ridge > 0) | feasibility(s, alpha_p, alpha_q).variational
    # With exact moments of q, or an infinite ridge, θ is p's mean over 1 + τ.
    gain = 1 / (1 + ridge)
    shortfall = -np.expm1(-np.log1p(ridge))
    spread, z = np.ones_like(s), np.zeros_like(s)
    unsolved = np.flatnonzero(exists & (alpha_q > 0) & np.isfinite(ridge))
    for start in range(0, len(unsolved), _CHUNK):
        at = unsolved[start : start + _CHUNK]
        solved = _solve(s[at] + alpha_p[at], alpha_q[at], ridge[at])
        gain[at], shortfall[at], spread[at], z[at] = solved
    noise = alpha_p + alpha_q * spread
    J = (s * shortfall**2 + gain**2 * noise) / 2
    K = J + normalizer_penalty(z)
    B = np.sqrt(s + noise)
    return np.where(exists, [J, K, K, z, gain * B, B], np.inf)


def _solve(norm2: Floats, alpha: Floats, ridge: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """ξ/B, 1 − ξ/B, E[A²] and the log-normaliser, given s + α_p, α_q and τ."""
    with np.errstate(all="ignore"):  # a step that overflows never converges, and is reported
        nu, xi = _newton(norm2, alpha, ridge)
        a, _, weights = weight_quadrature(nu, xi, alpha, ridge)
        gain = np.vecdot(weights, a)
        A, u = a / gain[:, None], alpha[:, None] * a
        shortfall = gain * (ridge - np.vecdot(weights, A * u / (1 + u)))
        z = nu - np.log(gain) + xi**2 / 2
        # Jensen's inequality bounds z, which removes its rounding error when α_q is tiny.
        z = np.clip(z, 0, alpha * gain * np.exp(z + xi**2))
    return gain, shortfall, np.vecdot(weights, A * A), z


def _newton(norm2: Floats, alpha: Floats, ridge: Floats) -> tuple[Floats, Floats]:
    """Solve for (ν, ξ), stepping in ν/(1 + ξ) and log ξ since ν ∝ ξ beyond the hull."""
    nu, xi = _first_guess(norm2, alpha, ridge)
    at = np.arange(len(xi))
    for _ in range(200):
        d_level, d_log_xi, error = _step(nu[at], xi[at], norm2[at], alpha[at], ridge[at])
        if (lost := ~np.isfinite(d_level + d_log_xi)).any():
            at = at[lost]
            break
        level = nu[at] / (1 + xi[at]) + d_level
        xi[at] *= np.exp(d_log_xi)
        nu[at] = level * (1 + xi[at])
        at = at[error > 1e-7]
        if not at.size:
            return nu, xi
    raise ConvergenceError(
        f"The variational limit cannot be resolved near signal + alpha_p = {norm2[at[0]]:g}, "
        f"alpha_q = {alpha[at[0]]:g}, ridge = {ridge[at[0]]:g}. Use a ridge of 1e-8 or more."
    )


def _first_guess(norm2: Floats, alpha: Floats, ridge: Floats) -> tuple[Floats, Floats]:
    """Solve the equations as if a were constant, then lower ν to allow for its spread."""
    b = 1 + ridge - alpha
    root = np.hypot(b, 2 * np.sqrt(ridge * alpha))
    gain = np.where(b > 0, 2 / (b + root), (root - b) / (2 * ridge * alpha))
    xi = gain * np.sqrt(norm2 + alpha)
    tilt = np.minimum(xi**2 / 2, xi * np.sqrt(2 * (np.log1p(alpha) - np.log(alpha))))
    return np.log(gain) + alpha * gain - tilt, xi


def _step(
    nu: Floats, xi: Floats, norm2: Floats, alpha: Floats, ridge: Floats
) -> tuple[Floats, Floats, Floats]:
    """A damped Newton step on the logarithms of the two equations, and its undamped size."""
    a, H, weights = weight_quadrature(nu, xi, alpha, ridge)
    damp = 1 / (1 + alpha[:, None] * a)
    slope = weights * a * damp  # weights times ∂a/∂ν
    mean = np.vecdot(weights, a)
    mass = ridge * mean + slope.sum(axis=1)
    square = norm2 * mean**2 + alpha * np.vecdot(weights * a, a)
    d_mass = slope * (ridge[:, None] + damp**2) / mass[:, None]
    d_square = 2 * slope * ((norm2 * mean)[:, None] + alpha[:, None] * a) / square[:, None]
    stretch = xi[:, None] * (H + (nu / (1 + xi))[:, None])  # ∂(ν + ξH)/∂log ξ
    j11, j12 = (1 + xi) * d_mass.sum(axis=1), np.vecdot(d_mass, stretch)
    j21, j22 = (1 + xi) * d_square.sum(axis=1), np.vecdot(d_square, stretch) - 2
    f1, f2 = np.log(mass), np.log(square / xi**2)
    # The second equation along the curve on which the first holds. It falls with ξ, but is so
    # flat near the hull that its sign means nothing until the first is nearly met.
    residual = f2 - j21 * f1 / j11
    d_log_xi = residual / np.maximum(j21 * j12 / j11 - j22, 1e-300)
    trusted = np.abs(f1) < np.minimum(0.3, 0.1 * np.sqrt(np.abs(residual)))
    moves = np.abs(residual) > _ROUNDING
    error = np.abs(f1) + moves * np.abs(d_log_xi)
    d_log_xi = (trusted & moves) * np.clip(d_log_xi, -1.5, 1.5)
    limit = 1 + np.abs(nu) / (1 + xi) / 4
    return np.clip(-(f1 + j12 * d_log_xi) / j11, -limit, limit), d_log_xi, error


def weight_quadrature(
    nu: Floats, xi: Floats, alpha: Floats, ridge: Floats
) -> tuple[Floats, Floats, Floats]:
    """a, H and the weights of a trapezoid rule in log a, one row for each point.

    Beyond the hull a(H) has a kink of width 1/ξ that no fixed rule in H resolves. But H is an
    explicit, smooth function of log a, so this rule converges exponentially for every ξ.
    """
    xi = np.maximum(xi, 1e-7)  # a smaller ξ changes no expectation, and would merge the nodes
    kink = -(nu + np.log(alpha)) / xi
    peak = np.minimum(2 * xi, np.maximum(kink, 0) + 1.5)  # of the integrand of E[a²]
    low = np.maximum(_log_a(nu - _REACH * xi, alpha), -34 - np.log1p(ridge))
    span = _log_a(nu + (peak + _REACH) * xi, alpha) - low
    width = xi / (1 + wrightomega(nu + np.log(alpha) + 2 * xi))  # the normal's width in log a
    needed = np.nan_to_num(span / np.minimum(0.14, 0.5 * width)).max()
    count = int(np.clip(needed, 32, 20_000))
    step = (span / count)[:, None]
    rise = step * np.arange(count + 1)
    growth = np.expm1(rise)
    a_low, scale = np.exp(low)[:, None], xi[:, None]
    u_low = alpha[:, None] * a_low
    H = ((low - nu)[:, None] + u_low) / scale + (rise + u_low * growth) / scale
    a = a_low * (1 + growth)
    density = np.exp(-H * H / 2) * (step / (scale * np.sqrt(2 * np.pi)))
    return a, H, density * (1 + alpha[:, None] * a)


def _log_a(t: Floats, alpha: Floats) -> Floats:
    """The y with y + α eʸ = t."""
    u = wrightomega(t + np.log(alpha))
    return np.where(u < 1, t - u, np.log(u) - np.log(alpha))

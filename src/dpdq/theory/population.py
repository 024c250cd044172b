"""The estimators with exact moments, in closed form (section 3)."""

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from numpy.typing import ArrayLike
from scipy.special import beta

from dpdq.numerics.arrays import Floats
from dpdq.theory.arguments import EstimatorName, check_choice, pointwise
from dpdq.theory.criteria import Risk, log_gap, normalizer_penalty
from dpdq.theory.variational import variational_risk

# ∫ dρ / (1 + xρ(1 − ρ)) − 1 in powers of x. The terms fall like (x/4)ⁿ.
_POWERS = np.arange(1, 32)
_SERIES = np.append(0, (-1.0) ** _POWERS * beta(_POWERS + 1, _POWERS + 1))


def population_risk(estimator: EstimatorName, signal: ArrayLike, ridge: ArrayLike = 0.0) -> Risk:
    """The excess risks with unlimited rows: the bias alone (section 3).

    For "variational", J = K = (s/2)(τ/(1 + τ))². For "spectral" they are closed forms in
    h(s) = ∫ dρ / (1 + ζ + sρ(1 − ρ)) and h′(s), and are positive even at zero ridge.

    Parameters
    ----------
    estimator : {"variational", "spectral"}
        The estimator.
    signal : float or array
        s = ‖Δ‖², which is twice the KL divergence between p = N(Δ, I) and q = N(0, I).
    ridge : float or array
        The penalty, from 0 to inf.

    Returns
    -------
    Risk

    Examples
    --------
    >>> from dpdq import theory
    >>> theory.population_risk("spectral", signal=[1, 4]).J.round(2).tolist()
    [0.04, 0.53]
    """
    check_choice(estimator, ("variational", "spectral"))
    if estimator == "variational":
        return variational_risk(signal, 0, 0, ridge)
    return Risk(*pointwise(_spectral, signal=signal, ridge=ridge))


def _spectral(s: Floats, ridge: Floats) -> Floats:
    kept, lost = 1 / (1 + ridge), -np.expm1(-np.log1p(ridge))
    x = s * kept
    excess, slope = _unit_integral(x)  # h = kept (1 + excess) and h′ = kept² slope
    curvature = -2 * kept * x * slope  # −v″ along Δ
    residual = kept * (excess + x * slope) - lost  # ∇v(Δ) − Δ, in units of Δ
    J = (log_gap(curvature) + s * residual**2 / (1 + curvature)) / 2
    mean_v = x * (1 + excess) + excess + x * slope * (1 + kept + x / 2)
    z = mean_v - s / 2 + J
    L = s / 2 * (lost**2 - kept * excess - kept * lost * (excess + x * slope))
    return np.array([J, J + normalizer_penalty(z), L, z])


def _unit_integral(x: Floats) -> tuple[Floats, Floats]:
    """h(x) − 1 and h′(x) at zero ridge: by series where the closed form would cancel."""
    small, large = np.minimum(x, 1), np.maximum(x, 1)
    h = 4 * np.arcsinh(np.sqrt(large) / 2) / np.sqrt(large * (large + 4))
    slope = (2 - (large + 2) * h) / (large * (large + 4))
    return (
        np.where(x < 1, polyval(small, _SERIES), h - 1),
        np.where(x < 1, polyval(small, polyder(_SERIES)), slope),
    )

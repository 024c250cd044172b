"""The risks for small aspect ratios, and for a weak signal (section 5)."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dpdq.errors import InputError
from dpdq.numerics.arrays import Floats
from dpdq.theory.arguments import (
    Criterion,
    EstimatorName,
    Values,
    broadcast,
    check_choice,
    plain,
    pointwise,
)
from dpdq.theory.field import field_risks, layered_measure, node_count
from dpdq.theory.population import population_risk
from dpdq.theory.spectral import layer_widths, ridge_field

_ESTIMATORS = ("variational", "spectral")


@dataclass(frozen=True)
class SmallAspect:
    """risk = constant + alpha_p · α_p + alpha_q · α_q + o(α_p + α_q).

    Attributes
    ----------
    constant : float or array
        The risk with unlimited rows.
    alpha_p, alpha_q : float or array
        The derivative of the risk with respect to each aspect ratio.
    """

    constant: Values
    alpha_p: Values
    alpha_q: Values


@dataclass(frozen=True)
class WeakSignal:
    """risk = first · s + second · s² + o(s²).

    Attributes
    ----------
    first, second : float or array
        The coefficients of s and of s².
    """

    first: Values
    second: Values


@dataclass(frozen=True)
class Separation:
    """The polynomials Q_unreg, Q_J,opt and Q_K,opt. The spectral fit wins where one is negative.

    Attributes
    ----------
    unregularized : float or array
        The polynomial at zero ridge, under J and K alike.
    J, K : float or array
        The polynomial at the best ridges, under each criterion.
    """

    unregularized: Values
    J: Values
    K: Values


def small_aspect_expansion(
    estimator: EstimatorName, signal: ArrayLike, criterion: Criterion = "J"
) -> SmallAspect:
    """The unregularised risk to first order in the aspect ratios (section 5.1, figure 1).

    The variational coefficients are 0, 1/2 and eˢ/2. The spectral ones are the population risk
    and the derivatives of Theorem 2, for which the paper prints no formula.

    Parameters
    ----------
    estimator : {"variational", "spectral"}
        The estimator.
    signal : float or array
        s = ‖Δ‖², which is twice the KL divergence between p = N(Δ, I) and q = N(0, I).
    criterion : {"J", "K", "L"}
        The risk, as in `Risk`. The variational estimator has no L.

    Returns
    -------
    SmallAspect
        The risk is about `constant` + `alpha_p` · α_p + `alpha_q` · α_q.

    Examples
    --------
    >>> from dpdq import theory
    >>> round(theory.small_aspect_expansion("variational", signal=4).alpha_q, 1)
    27.3
    """
    check_choice(estimator, _ESTIMATORS, criterion)
    terms = (
        _variational_terms if estimator == "variational" else partial(_spectral_terms, criterion)
    )
    return SmallAspect(*pointwise(terms, signal=signal))


def _variational_terms(s: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.array([0 * s, 0 * s + 1 / 2, np.exp(s) / 2])


def _spectral_terms(criterion: Criterion, s: Floats) -> Floats:
    # The limit is analytic across α = 0, so central differences on fixed nodes give nine digits.
    zero, step = np.zeros_like(s), np.full_like(s, 1e-5)
    layers = layer_widths(s, zero, zero, zero)
    measure = layered_measure(layers, int(node_count(layers, 14).max(initial=1)))

    def risk(alpha_p: Floats, alpha_q: Floats) -> Floats:
        field = ridge_field(measure, s, alpha_p, alpha_q, zero)
        return field_risks(field, measure, s, alpha_p, alpha_q)["JKL".index(criterion)]

    slopes = [(risk(p, q) - risk(-p, -q)) / (2 * step) for p, q in [(step, zero), (zero, step)]]
    return np.array([getattr(population_risk("spectral", s), criterion), *slopes])


def weak_signal_expansion(
    estimator: EstimatorName,
    beta_p: ArrayLike,
    beta_q: ArrayLike,
    criterion: Criterion = "J",
    ridge: ArrayLike | Literal["optimal"] = 0.0,
) -> WeakSignal:
    """The risk to second order as s → 0 with α_p = sβ_p and α_q = sβ_q (section 5.2).

    Parameters
    ----------
    estimator : {"variational", "spectral"}
        The estimator.
    beta_p, beta_q : float or array
        The aspect ratios divided by the signal, α_p/s and α_q/s.
    criterion : {"J", "K", "L"}
        The risk, as in `Risk`. The variational estimator has no L.
    ridge : float, array or "optimal"
        The spectral estimator takes only 0 and "optimal". The variational one takes any τ too.

    Returns
    -------
    WeakSignal
        The risk is about `first` · s + `second` · s².

    Examples
    --------
    >>> from dpdq import theory
    >>> theory.weak_signal_expansion("spectral", 0.5, 0.5, ridge="optimal").first
    0.25
    """
    check_choice(estimator, _ESTIMATORS, criterion)
    optimal = isinstance(ridge, str) and ridge == "optimal"
    p, q, penalty = broadcast(beta_p=beta_p, beta_q=beta_q, ridge=0 if optimal else ridge)
    beta = p + q
    t = 1 / (1 + (beta if optimal else penalty))
    if estimator == "variational":
        second = q * t**3 * (1.5 * (1 + beta) * t - 1) + (criterion == "K") * (q * t) ** 2 / 2
    elif penalty.any():
        raise InputError('The spectral expansion is known only for ridge=0 and ridge="optimal".')
    else:
        second = (_optimal_spectral if optimal else _unregularized_spectral)(p, q)[criterion]
    return WeakSignal(plain(((1 - t) ** 2 + beta * t**2) / 2), plain(second))


def _unregularized_spectral(p: Floats, q: Floats) -> dict[str, Floats]:
    J = 1 / 36 - 2 * p / 9 - q / 18 + p**2 / 12 + p * q / 3 + q**2 / 4
    L = (1 - p + q) / 12 + p**2 / 6 + p * q / 2 + 5 * q**2 / 6
    return {"J": J, "K": J + q**2 / 2, "L": L}


def _optimal_spectral(p: Floats, q: Floats) -> dict[str, Floats]:
    t = 1 / (1 + p + q)
    J = (3 * p + 9 * q + 1) * t**3 / 36
    cubic = p**3 - p**2 * q + p**2 + p * q**2 - 2 * p * q + 2 * p + 3 * q**3 + 3 * q**2 + 4 * q + 1
    return {"J": J, "K": J + (2 * q - p) ** 2 * t**2 / 18, "L": cubic * t**3 / 12}


def separating_polynomials(beta_p: ArrayLike, beta_q: ArrayLike) -> Separation:
    """The signs of spectral minus variational risk for a weak signal (section 5.2, figure 2).

    The difference is s² Q/36 at zero ridge, under J and K alike, and s² Q / (36 (1 + β_p + β_q)³)
    at the optimal ridges.

    Parameters
    ----------
    beta_p, beta_q : float or array
        The aspect ratios divided by the signal, α_p/s and α_q/s.

    Returns
    -------
    Separation
        The polynomial at zero ridge, `unregularized`, and those at the best ridges, `J` and `K`.
        The spectral estimator has less risk where one is negative.

    Examples
    --------
    >>> from dpdq import theory
    >>> theory.separating_polynomials(beta_p=0, beta_q=1).J
    -8.0
    """
    p, q = broadcast(beta_p=beta_p, beta_q=beta_q)
    unregularized = 1 - 8 * p - 20 * q + 3 * p**2 - 42 * p * q - 45 * q**2
    J = 1 + 3 * p - 9 * q
    K = J + 2 * (1 + p + q) * (p**2 - 4 * p * q - 5 * q**2)
    return Separation(plain(unregularized), plain(J), plain(K))

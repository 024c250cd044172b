"""Finite measures on the mixture parameter ρ ∈ [0, 1]."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from dpdq.numerics.arrays import Floats


@dataclass(frozen=True)
class Measure:
    """Σ weights[a] δ(rho[a]). `rest` is 1 − ρ, kept apart because ρ rounds to 1 near that end."""

    rho: Floats
    rest: Floats
    weights: Floats


def kl_measure(step: float, low: float, high: float) -> Measure:
    """The KL measure 2(1 − ρ) dρ, by the trapezoid rule in logit(ρ) over [low, high].

    The integrands have layers at both ends of [0, 1] and poles only at imaginary part ±π in
    logit(ρ), so the error of this rule falls like exp(−2π² / step).
    """
    t = np.arange(np.floor(low / step), np.ceil(high / step) + 1) * step
    rho, rest = expit(t), expit(-t)
    return Measure(rho, rest, 2 * step * rho * rest**2)

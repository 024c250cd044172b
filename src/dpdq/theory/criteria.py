"""The excess risks of section 2.4, and the two convex gaps that they are made of."""

from dataclasses import dataclass

import numpy as np

from dpdq.numerics.arrays import Floats
from dpdq.theory.arguments import Values

# Below this the gaps lose more digits to cancellation than their short series leave out.
_SMALL = 1e-4


@dataclass(frozen=True)
class Risk:
    """The excess risks of a log-ratio v: how far its scores fall short of KL(p ‖ q), in nats.

    Attributes
    ----------
    J : float or array
        KL − (E_p v − log E_q eᵛ), which ignores a constant added to v.
    K : float or array
        KL − (E_p v + 1 − E_q eᵛ), which also counts an error in that constant.
    L : float or array
        KL − (E_p v + E_q w), where w is the companion of v. Without one, w = 1 − eᵛ and L equals K.
    log_normalizer : float or array
        log E_q eᵛ, which is 0 for a true density ratio.

    Examples
    --------
    >>> from dpdq import theory
    >>> risk = theory.spectral_risk(1, 0.1, 0.1, ridge=0.2)
    >>> 0 < risk.J <= risk.K <= risk.L
    True
    """

    J: Values
    K: Values
    L: Values
    log_normalizer: Values


def normalizer_penalty(z: Floats) -> Floats:
    """eᶻ − 1 − z, which criterion K adds to J. It overflows to inf when the risk does."""
    with np.errstate(over="ignore", invalid="ignore"):
        direct = np.where(np.isposinf(z), np.inf, np.expm1(z) - z)
        return np.where(np.abs(z) < _SMALL, z * z * (1 / 2 + z * (1 / 6 + z / 24)), direct)


def log_gap(x: Floats) -> Floats:
    """x − log(1 + x), twice the KL between centred normals whose precisions are 1 and 1 + x."""
    return np.where(np.abs(x) < _SMALL, x * x * (1 / 2 - x * (1 / 3 - x / 4)), x - np.log1p(x))

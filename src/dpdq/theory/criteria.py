"""The excess risks of section 2.4, and the two convex gaps that they are made of."""

from dataclasses import dataclass

import numpy as np

from dpdq.numerics.arrays import Floats
from dpdq.theory.arguments import Values

# Below this the gaps lose more digits to cancellation than their short series leave out.
_SMALL = 1e-4


@dataclass(frozen=True)
class Risk:
    """What a potential v, or a pair (v, w), falls short of KL(p ‖ q) by, in nats.

    Attributes
    ----------
    J : KL − (E_p v − log E_q eᵛ), which ignores a constant added to v.
    K : KL − (E_p v + 1 − E_q eᵛ), which also charges for a wrong constant.
    L : KL − (E_p v + E_q w). Where there is no companion, w = 1 − eᵛ and L equals K.
    log_normalizer : log E_q eᵛ, which is 0 for a density ratio.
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

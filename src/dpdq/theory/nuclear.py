"""The high-dimensional limit of the nuclear-penalised spectral estimator (appendix H)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from dpdq.errors import ConvergenceError
from dpdq.numerics.arrays import Floats
from dpdq.numerics.quadrature import Measure
from dpdq.theory.arguments import Values, pointwise
from dpdq.theory.dyson import Problem
from dpdq.theory.field import Field, field_risks, layered_measure, node_count
from dpdq.theory.metric import maximize_metric
from dpdq.theory.spectral import SpectralRisk, layer_widths, spectral_limit

_DIGITS = 9
_MOST_NODES = 52  # a Newton step costs the sixth power of the number of nodes


@dataclass(frozen=True)
class NuclearRisk(SpectralRisk):
    """The risks, with `gap`, a bound on how far `objective` is below its maximum over metrics."""

    gap: Values


def nuclear_risk(
    signal: ArrayLike,
    alpha_p: ArrayLike,
    alpha_q: ArrayLike,
    nuclear: ArrayLike,
    ridge: ArrayLike = 0.0,
) -> NuclearRisk:
    """The limiting excess risks of `NuclearSpectralRatio` (appendix H).

    For a task metric Ω, the matrix Dyson equation Q⁻¹ = ζI + λΩ⁻¹ + S_p(Q) + S_q(Q) gives the
    objective, which is maximised over Ω ⪰ 0 with trace 1. The paper proves this limit for discrete
    measures on ρ, and conjectures it for the continuum. The arguments broadcast.

    Parameters
    ----------
    signal, alpha_p, alpha_q, ridge : as in `spectral_risk`.
    nuclear : λ, from 0 to inf. At 0 the result is that of `spectral_risk`.
    """
    return NuclearRisk(
        *pointwise(
            _limit, signal=signal, alpha_p=alpha_p, alpha_q=alpha_q, nuclear=nuclear, ridge=ridge
        )
    )


def _limit(s: Floats, alpha_p: Floats, alpha_q: Floats, nuclear: Floats, ridge: Floats) -> Floats:
    # With no nuclear penalty, or nothing left to fit, the tasks decouple.
    coupled = (nuclear > 0) & np.isfinite(nuclear + ridge) & (s + alpha_p + alpha_q > 0)
    points = np.array([s, alpha_p, alpha_q, nuclear + ridge])
    results = np.zeros((6, len(s)))
    results[:5, ~coupled] = spectral_limit(*points[:, ~coupled])
    for at in np.flatnonzero(coupled):
        results[:, at] = coupled_limit(s[at], alpha_p[at], alpha_q[at], nuclear[at], ridge[at])
    return results


@lru_cache(maxsize=1024)  # the searches for each criterion's best penalty begin alike
def coupled_limit(
    s: float, alpha_p: float, alpha_q: float, nuclear: float, ridge: float, digits: float = _DIGITS
) -> tuple[float, ...]:
    """The fields of `NuclearRisk` at one point."""
    # Since λΩ⁻¹ ⪰ λI, the layers are no thinner than those of the ridge ζ + λ.
    point = np.array([[s], [alpha_p], [alpha_q], [nuclear + ridge]], dtype=float)
    layers = layer_widths(*point)
    count = node_count(layers, digits)[0] + 1
    if count > _MOST_NODES:
        raise ConvergenceError(
            f"With an aspect ratio near 1 or more, the nuclear limit is out of reach at "
            f"{nuclear=:g} and {ridge=:g}. Raise either penalty."
        )
    nodes = layered_measure(layers, count)
    measure = Measure(nodes.rho[0], nodes.rest[0], nodes.weights[0])
    total = s + alpha_p + alpha_q
    best = maximize_metric(Problem(measure, total, (alpha_p, alpha_q), nuclear, ridge))
    gain, excess = best.field()
    noise = (alpha_p + alpha_q) * np.outer(gain, gain) + total * excess
    risks = field_risks(Field(gain[None], 1 - gain[None], noise[None]), nodes, *point[:3])
    return (*risks[:, 0], total * best.gap())

"""The high-dimensional limit of the nuclear-penalised spectral estimator (appendix H)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from dpdq.notices import notify
from dpdq.numerics.arrays import Floats
from dpdq.numerics.quadrature import Measure
from dpdq.theory.arguments import Values, pointwise
from dpdq.theory.dyson import Problem
from dpdq.theory.field import Field, field_risks, layered_measure, node_count
from dpdq.theory.metric import maximize_metric
from dpdq.theory.spectral import SpectralRisk, layer_widths, spectral_limit

_DIGITS = 9
_MOST_NODES = 26  # a Newton step costs the sixth power of the number of nodes


@dataclass(frozen=True)
class NuclearRisk(SpectralRisk):
    """The fields of `SpectralRisk`, and one more.

    Attributes
    ----------
    gap : float or array
        A bound on how far `objective` is below its maximum over task metrics.
    """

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
    signal : float or array
        s = ‖Δ‖², which is twice the KL divergence between p = N(Δ, I) and q = N(0, I).
    alpha_p, alpha_q : float or array
        The number of columns divided by the number of rows of p, and of q.
    nuclear : float or array
        λ, from 0 to inf. At 0 the result is that of `spectral_risk`.
    ridge : float or array
        ζ, from 0 to inf.

    Returns
    -------
    Risk
        It has the further fields `objective`, the limit of the maximised training value, and `gap`,
        which bounds how far that is below its maximum over Ω. When both penalties are tiny and an
        aspect ratio is near 1 or more, a warning says how many digits are accurate.

    Examples
    --------
    >>> from dpdq import theory
    >>> round(theory.nuclear_risk(signal=1, alpha_p=0.05, alpha_q=0.125, nuclear=0.167).K, 3)
    0.116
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
    wanted = node_count(layer_widths(*points[:, coupled]), _DIGITS) + 1
    if (digits := _DIGITS * _MOST_NODES / wanted.max(initial=1)) < 5:
        notify(
            "With a tiny penalty and an aspect ratio near 1 or more, the nuclear risk is accurate "
            f"to about {max(int(digits), 1)} digits only. Raise either penalty for more."
        )
    for at, count in zip(np.flatnonzero(coupled), np.minimum(wanted, _MOST_NODES), strict=True):
        results[:, at] = coupled_limit(
            s[at], alpha_p[at], alpha_q[at], nuclear[at], ridge[at], count
        )
    return results


@lru_cache(maxsize=1024)  # the searches for each criterion's best penalty visit the same points
def coupled_limit(
    s: float, alpha_p: float, alpha_q: float, nuclear: float, ridge: float, count: int
) -> tuple[float, ...]:
    """The fields of `NuclearRisk` at one point, on a quadrature rule with `count` nodes."""
    # Since λΩ⁻¹ ⪰ λI, the boundary layers are no thinner than those of the ridge ζ + λ.
    point = np.array([[s], [alpha_p], [alpha_q], [nuclear + ridge]], dtype=float)
    layers = layer_widths(*point)
    nodes = layered_measure(layers, count)
    measure = Measure(nodes.rho[0], nodes.rest[0], nodes.weights[0])
    total = s + alpha_p + alpha_q
    best = maximize_metric(Problem(measure, total, (alpha_p, alpha_q), nuclear, ridge))
    gain, excess = best.field()
    noise = (alpha_p + alpha_q) * np.outer(gain, gain) + total * excess
    risks = field_risks(Field(gain[None], 1 - gain[None], noise[None]), nodes, *point[:3])
    return (*risks[:, 0], total * best.gap())

"""Where the unregularised estimators exist (sections 4.2 and 6, appendix E)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, ndtri

from dpdq.theory.arguments import Values, broadcast, plain


@dataclass(frozen=True)
class Feasibility:
    """Whether each estimator is finite at zero ridge, with probability tending to one.

    Attributes
    ----------
    variational, spectral : bool or array
        Whether that estimator exists.
    """

    variational: Values
    spectral: Values


def hull_radius_squared(alpha_q: ArrayLike) -> Values:
    """The squared radius of the convex hull of the q sample, in a direction chosen in advance.

    R²(α) = α z / (φ(z) − α z) with z = Φ⁻¹(1 − α) for 0 < α < 1 (appendix E). It is inf at 0,
    zero at 1/2, negative beyond, and −α from 1 on.

    Parameters
    ----------
    alpha_q : float or array
        The number of columns divided by the number of rows of q.

    Returns
    -------
    float or array
        R²(α_q).

    Examples
    --------
    >>> from dpdq import theory
    >>> round(theory.hull_radius_squared(0.1), 2)
    2.71
    """
    (alpha,) = broadcast(alpha_q=alpha_q)
    inside = (alpha > 0) & (alpha < 1)
    z = 0 - ndtri(np.where(inside, alpha, 0.5))
    hazard = np.sqrt(2 / np.pi) / erfcx(z / np.sqrt(2))  # φ(z) / α, without underflow
    return plain(np.select([inside, alpha == 0], [z / (hazard - z), np.inf], -alpha))


def feasibility(signal: ArrayLike, alpha_p: ArrayLike, alpha_q: ArrayLike) -> Feasibility:
    """Which unregularised fits exist (section 6, figure 3).

    The variational one needs p's mean inside the hull of the q rows: s + α_p < R²(α_q). The
    spectral one needs both covariances invertible: α_p < 1 and α_q < 1.

    Parameters
    ----------
    signal : float or array
        s = ‖Δ‖², which is twice the KL divergence between p = N(Δ, I) and q = N(0, I).
    alpha_p, alpha_q : float or array
        The number of columns divided by the number of rows of p, and of q.

    Returns
    -------
    Feasibility
        Its fields `variational` and `spectral` say whether each fit exists.

    Examples
    --------
    >>> from dpdq import theory
    >>> theory.feasibility(signal=1, alpha_p=0.5, alpha_q=0.5)
    Feasibility(variational=False, spectral=True)
    """
    s, a_p, a_q = broadcast(signal=signal, alpha_p=alpha_p, alpha_q=alpha_q)
    return Feasibility(plain(s + a_p < hull_radius_squared(a_q)), plain((a_p < 1) & (a_q < 1)))

"""The Gaussian location model: its samples, and the exact risk of a fit (sections 2.1, 2.5)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpdq.errors import InputError
from dpdq.numerics.arrays import Floats, Seed
from dpdq.solvers.potentials import Potential
from dpdq.theory.arguments import count, number
from dpdq.theory.criteria import Risk, log_gap, normalizer_penalty


@dataclass(frozen=True)
class Quadratic:
    """The function xᵀ `matrix` x + `linear`ᵀx + `constant`, as a log-ratio for a model to score.

    Parameters
    ----------
    linear : array of shape (m,)
        The coefficients of the columns.
    constant : float
        The intercept.
    matrix : array of shape (m, m), optional
        The quadratic term. Without it the function is affine.

    Examples
    --------
    >>> from dpdq import theory
    >>> truth = theory.Quadratic([1.0], constant=-0.5)
    >>> round(theory.LocationModel(signal=1, dim=1).risk(truth).K, 6)
    0.0
    """

    linear: ArrayLike
    constant: float = 0.0
    matrix: ArrayLike | None = None


@dataclass(frozen=True)
class _Diagonalised:
    """constant + linearᵀx − ½ Σ curvatures[i] (axes[:, i]ᵀx)², with orthonormal axes."""

    constant: float
    linear: Floats
    curvatures: Floats
    axes: Floats

    def mean(self, centre: Floats) -> float:
        """The expectation under N(centre, I)."""
        bend = self.curvatures @ (1 + (centre @ self.axes) ** 2)
        return float(self.constant + self.linear @ centre - bend / 2)


@dataclass(frozen=True)
class LocationModel:
    """q = N(0, I) and p = N(Δ, I) in `dim` dimensions, with ‖Δ‖² = `signal`.

    The true log-ratio is Δᵀx − s/2, and KL(p ‖ q) = s/2.

    Parameters
    ----------
    signal : float
        s = ‖Δ‖².
    dim : int
        The number of columns, m.

    Attributes
    ----------
    shift : array of shape (m,)
        Δ.

    Examples
    --------
    >>> import dpdq
    >>> model = dpdq.theory.LocationModel(signal=1, dim=100)
    >>> p, q = model.sample(n_p=800, n_q=800)
    >>> fit = dpdq.SpectralRatio(ridge=0.25, standardize=False).fit_samples(p, q)
    >>> round(model.risk(fit).K, 1)
    0.1
    """

    signal: float
    dim: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "signal", number("signal", self.signal))
        object.__setattr__(self, "dim", count("dim", self.dim))

    @property
    def shift(self) -> Floats:
        """Δ, spread evenly over the columns. No risk depends on its direction."""
        return np.full(self.dim, np.sqrt(self.signal / self.dim))

    def sample(self, n_p: int, n_q: int, rng: Seed = 0) -> tuple[Floats, Floats]:
        """Draw independent rows from p and from q.

        Parameters
        ----------
        n_p, n_q : int
            The numbers of rows.
        rng : int or numpy.random.Generator
            The seed.

        Returns
        -------
        p, q : arrays of shape (n_p, m) and (n_q, m)
        """
        draw = np.random.default_rng(rng).standard_normal
        p, q = draw((count("n_p", n_p, 0), self.dim)), draw((count("n_q", n_q, 0), self.dim))
        p += self.shift
        return p, q

    def risk(self, v: Any, w: Any = None) -> Risk:
        """The exact excess risks of one fit (Propositions 1 to 3).

        Parameters
        ----------
        v : estimator or Quadratic
            A fitted `SpectralRatio`, `VariationalRatio` or `NuclearSpectralRatio` with no feature
            map, or any quadratic log-ratio.
        w : Quadratic, optional
            The companion of `v` for criterion L. A spectral estimator brings its own.

        Returns
        -------
        Risk
            J and K are inf when E_q eᵛ is.
        """
        v, w = potentials(v, w)
        potential, kl = self._diagonalise(v), self.signal / 2
        J, mean_v = self._log_normalized_risk(potential), potential.mean(self.shift)
        z = mean_v - kl + J
        K = J + float(normalizer_penalty(np.array(z)))
        L = K if w is None else kl - mean_v - self._diagonalise(w).mean(np.zeros(self.dim))
        return Risk(J, K, L, z)

    def _log_normalized_risk(self, v: _Diagonalised) -> float:
        """J is the KL divergence from p to the normal whose density is proportional to q eᵛ."""
        if (v.curvatures <= -1).any():
            return np.inf
        residual = v.linear - v.axes @ (v.curvatures * (self.shift @ v.axes)) - self.shift
        damped = (residual @ v.axes) ** 2 @ (v.curvatures / (1 + v.curvatures))
        return float(log_gap(v.curvatures).sum() + residual @ residual - damped) / 2

    def _diagonalise(self, f: Quadratic | Potential) -> _Diagonalised:
        A, linear, constant = coefficients(f, self.dim)
        if not A.any():
            return _Diagonalised(constant, linear, np.empty(0), np.empty((self.dim, 0)))
        return _Diagonalised(constant, linear, *np.linalg.eigh(-2 * A))


def coefficients(f: Quadratic | Potential, m: int) -> tuple[Floats, Floats, float]:
    """The symmetric A, the ℓ and the c in f(x) = xᵀAx + ℓᵀx + c, checked for m columns."""
    if isinstance(f, Potential):
        A, slope, level = f.coefficients()
        f = Quadratic(slope, level, A)
    if not isinstance(f, Quadratic):
        raise InputError(f"w must be a Quadratic, not a {type(f).__name__}.")
    linear, constant = _checked("linear", f.linear, (m,)), _checked("constant", f.constant, ())
    if f.matrix is None:
        return np.broadcast_to(0.0, (m, m)), linear, float(constant)
    matrix = _checked("quadratic", f.matrix, (m, m))
    return (matrix + matrix.T) / 2, linear, float(constant)


def _checked(term: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = np.asarray(value, dtype=float)
    if array.shape != shape:
        raise InputError(f"The {term} term has shape {array.shape}, and this model needs {shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"The {term} term of the potential must be finite.")
    return array


def potentials(v: Any, w: Any) -> tuple[Any, Any]:
    """The log-ratio and its companion, taken from `v` if that is a fitted estimator."""
    if isinstance(v, Quadratic | Potential):
        return v, w
    fit = getattr(v, "solution_", None)
    is_quadratic = isinstance(getattr(fit, "v", None), Potential) and v.features is None
    if not is_quadratic or getattr(v, "calibrate", False):
        raise InputError(
            "Only affine and quadratic potentials have an exact risk. Pass a Quadratic, or a "
            "fitted SpectralRatio, VariationalRatio or NuclearSpectralRatio with features=None "
            "and no calibration."
        )
    return v.solution_.v, getattr(fit, "w", None) if w is None else w

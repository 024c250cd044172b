"""Two Gaussians with any means and covariances: their samples, and the risks of fits to them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpdq.errors import InputError
from dpdq.numerics.arrays import Floats, Seed
from dpdq.numerics.moments import Moments
from dpdq.solvers.coordinates import NEGLIGIBLE, inverse_scales, projected, whitener
from dpdq.theory.arguments import count, pointwise
from dpdq.theory.covariances import Scores, SpectralLimit, variational_scores
from dpdq.theory.criteria import Risk, log_gap, normalizer_penalty
from dpdq.theory.existence import hull_radius_squared
from dpdq.theory.model import coefficients, potentials


class GaussianModel:
    """p = N(`mean_p`, `cov_p`) and q = N(`mean_q`, `cov_q`), fitted with linear features.

    Its limiting risks extend Theorems 1 and 2 of arXiv:2607.01895 to any covariances. They are
    derived heuristically and checked by simulation, but **not proved**. They can be far off for
    data with rare levels or heavy tails.

    Parameters
    ----------
    mean_p, mean_q : array of shape (m,), or float
        The means. A number stands for the same value in every column.
    cov_p, cov_q : array of shape (m, m) or (m,), or float
        The covariances. A vector is a diagonal, and a number is a multiple of the identity. They
        may be singular only in directions in which both samples have the same constant value.

    Attributes
    ----------
    kl : float
        KL(p ‖ q), in nats. The true log-ratio is quadratic when the covariances differ, so the
        risks then include the part of `kl` that linear features cannot capture.
    dim : int
        The number of columns, m.

    Examples
    --------
    >>> import numpy as np
    >>> from dpdq.theory import GaussianModel
    >>> variances = 1 / np.arange(1, 41)
    >>> model = GaussianModel(0.05, variances, 0, variances)
    >>> round(model.kl, 3)
    1.025
    >>> round(model.spectral_risk(n_p=400, n_q=400, ridge=0.01).K, 2)
    0.27
    """

    def __init__(
        self, mean_p: ArrayLike, cov_p: ArrayLike, mean_q: ArrayLike, cov_q: ArrayLike
    ) -> None:
        self._p, self._q = gaussians({"p": (mean_p, cov_p), "q": (mean_q, cov_q)})
        self.dim = len(self._p.mean)
        # In these coordinates q has the identity covariance, and constant directions are gone.
        self._basis = common_support({"p": self._p, "q": self._q})
        self._basis = self._basis @ whitener(projected(self._q, self._basis).covariance)
        p, q = self._whitened()
        ratios = np.linalg.eigvalsh(p.covariance)
        self.kl = float(log_gap(ratios - 1).sum() + np.sum((p.mean - q.mean) ** 2)) / 2

    def __repr__(self) -> str:
        return f"<GaussianModel in {self.dim} dimensions, with KL {self.kl:.4g}>"

    def spectral_risk(self, n_p: ArrayLike, n_q: ArrayLike, ridge: ArrayLike) -> Risk:
        """The limiting excess risks of `SpectralRatio(ridge, standardize=False)`.

        Parameters
        ----------
        n_p, n_q : float or array
            The numbers of rows, 2 or more. The three arguments broadcast.
        ridge : float or array
            ζ, from 0 to inf. Each point costs about 100 inversions of an m × m matrix.

        Returns
        -------
        Risk
            At zero ridge the fit needs more than m + 1 rows in each sample. Without them, every
            field is inf.

        Examples
        --------
        >>> from dpdq.theory import GaussianModel
        >>> model = GaussianModel([0.2] * 25, 1, 0, 1)
        >>> model.spectral_risk([100, 1000], 200, ridge=0.3).L.round(2).tolist()
        [0.2, 0.14]
        """
        return Risk(*pointwise(partial(self._risks, _spectral), n_p=n_p, n_q=n_q, ridge=ridge))

    def variational_risk(self, n_p: ArrayLike, n_q: ArrayLike, ridge: ArrayLike) -> Risk:
        """The limiting excess risks of `VariationalRatio(ridge, standardize=False)`.

        Parameters
        ----------
        n_p, n_q : float or array
            The numbers of rows, 2 or more. The three arguments broadcast.
        ridge : float or array
            τ, from 0 to inf.

        Returns
        -------
        Risk
            Its L equals its K. At zero ridge the fit needs the mean of p inside the convex hull of
            the rows of q. Outside it, every field is inf.

        Examples
        --------
        >>> from dpdq.theory import GaussianModel
        >>> model = GaussianModel([0.2] * 25, 1, 0, 1)
        >>> round(model.variational_risk(500, 200, ridge=0.5).K, 2)
        0.12
        """
        return Risk(*pointwise(partial(self._risks, _variational), n_p=n_p, n_q=n_q, ridge=ridge))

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

        Examples
        --------
        >>> from dpdq.theory import GaussianModel
        >>> p, q = GaussianModel([1, 0], 2, 0, 1).sample(30, 50)
        >>> p.shape, q.shape
        ((30, 2), (50, 2))
        """
        draw = partial(np.random.default_rng(rng).multivariate_normal, check_valid="ignore")
        return (
            draw(self._p.mean, self._p.covariance, count("n_p", n_p, 0), method="eigh"),
            draw(self._q.mean, self._q.covariance, count("n_q", n_q, 0), method="eigh"),
        )

    def risk(self, v: Any, w: Any = None) -> Risk:
        """The exact excess risks of one fit, with no sampling error.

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

        Examples
        --------
        >>> from dpdq.theory import GaussianModel, Quadratic
        >>> model = GaussianModel([1.0], 1, 0, 1)
        >>> round(model.risk(Quadratic([0.5], constant=-0.125)).K, 3)
        0.125
        """
        v, w = potentials(v, w)
        A, linear, constant = coefficients(v, self.dim)
        mean_v = expectation(self._p, A, linear, constant)
        # Write x = mean_q + root · z, with z standard normal under q.
        mean, root = self._q.mean, self._q.covariance @ self._basis
        precisions, axes = np.linalg.eigh(np.eye(root.shape[1]) - 2 * root.T @ A @ root)
        z = np.inf
        if (precisions > 0).all():
            slope = (linear + 2 * A @ mean) @ root @ axes
            z = constant + float(mean @ (linear + A @ mean))
            z += np.sum(slope**2 / precisions - np.log(precisions)) / 2
        L = np.nan if w is None else mean_v + expectation(self._q, *coefficients(w, self.dim))
        J, K, L, z = map(float, self._excess(Scores(mean_v, z, L)))
        return Risk(J, K, K if w is None else L, z)

    def _whitened(self) -> tuple[Moments, Moments]:
        return projected(self._p, self._basis), projected(self._q, self._basis)

    def _risks(
        self,
        limit: Callable[[Moments, Moments, float], Scores | None],
        n_p: Floats,
        n_q: Floats,
        ridge: Floats,
    ) -> Floats:
        if (fewest := np.append(n_p, n_q).min(initial=2)) < 2:
            raise InputError(f"n_p and n_q must be 2 or more, not {fewest:g}.")
        results = np.empty((4, len(ridge)))
        for at, (*sizes, penalty) in enumerate(zip(n_p, n_q, ridge, strict=True)):
            # Without a ridge, the fits do not depend on the coordinates.
            pair = (self._p, self._q) if penalty else self._whitened()
            p, q = (Moments(n, s.mean, s.covariance) for n, s in zip(sizes, pair, strict=True))
            is_zero = penalty == np.inf or not self._basis.size
            scores = Scores(0.0, 0.0, 0.0) if is_zero else limit(p, q, penalty)
            results[:, at] = np.inf if scores is None else self._excess(scores)
        return results

    def _excess(self, scores: Scores) -> Floats:
        z = scores.log_normalizer
        J = self.kl - scores.mean_v + z
        return np.array([J, J + normalizer_penalty(np.array(z)), self.kl - scores.L, z])


def _spectral(p: Moments, q: Moments, ridge: float) -> Scores | None:
    exists = ridge > 0 or len(p.mean) < min(p.weight, q.weight) - 1
    return SpectralLimit(p, q, ridge).scores() if exists else None


def _variational(p: Moments, q: Moments, ridge: float) -> Scores | None:
    squared_norm = np.sum((p.mean - q.mean) ** 2) + np.trace(p.covariance) / p.weight
    exists = ridge > 0 or squared_norm < hull_radius_squared(len(q.mean) / q.weight)
    return variational_scores(p, q, ridge) if exists else None


def expectation(of: Moments, A: Floats, linear: Floats, constant: float) -> float:
    """The mean of xᵀAx + linearᵀx + constant."""
    return float(np.sum(A * of.covariance) + of.mean @ (A @ of.mean + linear) + constant)


def gaussians(given: dict[str, tuple[ArrayLike, ArrayLike]]) -> list[Moments]:
    """Named pairs (mean, covariance), checked and brought to one dimension."""
    arrays = {
        name: (_finite(f"mean of {name}", mean), _finite(f"covariance of {name}", covariance))
        for name, (mean, covariance) in given.items()
    }
    m = max((len(a) for pair in arrays.values() for a in pair if a.ndim), default=1)
    checked = []
    for name, (mean, covariance) in arrays.items():
        if not m or mean.shape not in ((), (m,)) or covariance.shape not in ((), (m,), (m, m)):
            raise InputError(
                f"The mean of {name} has shape {mean.shape} and its covariance {covariance.shape}. "
                f"In {m} dimensions they need shapes ({m},) and ({m}, {m})."
            )
        covariance = covariance if covariance.ndim == 2 else covariance * np.eye(m)
        scales = np.sqrt(np.abs(np.diag(covariance)))
        scales[scales == 0] = 1
        correlation = covariance / np.outer(scales, scales)
        if np.abs(correlation - correlation.T).max() > 1e-6:
            raise InputError(f"The covariance of {name} must be symmetric.")
        if np.linalg.eigvalsh(correlation)[0] < -1e-8:
            raise InputError(f"The covariance of {name} must have no negative eigenvalue.")
        checked.append(Moments(1.0, mean + np.zeros(m), (covariance + covariance.T) / 2))
    return checked


def _finite(what: str, value: ArrayLike) -> Floats:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The {what} must be a number or an array of numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"The {what} must be finite.")
    return array


def common_support(samples: dict[str, Moments]) -> Floats:
    """A basis of the directions in which any of the Gaussians varies. All must vary in each."""
    first, *others = samples.values()
    pooled = sum(others, first)
    scales = inverse_scales(pooled, pooled)
    basis = scales[:, None] * whitener(pooled.covariance * np.outer(scales, scales))
    for name, sample in samples.items():
        if np.linalg.eigvalsh(projected(sample, basis).covariance).min(initial=1) < NEGLIGIBLE:
            raise InputError(
                f"The covariance of {name} is singular in a direction in which the distributions "
                "differ, so they have no density ratio. Add a small number to its diagonal."
            )
    return basis

"""The limiting risk of the spectral estimate of mutual information with a finite label."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr, softmax

from dpdq.errors import InputError
from dpdq.numerics.arrays import Floats, Seed
from dpdq.numerics.moments import Moments, merged
from dpdq.solvers.coordinates import projected
from dpdq.theory.arguments import count, number
from dpdq.theory.covariances import SpectralLimit, least_squares_score, quadrature
from dpdq.theory.gaussian import common_support, gaussians

_DRAWS = 50_000  # shared among the classes


@dataclass(frozen=True)
class InformationRisk:
    """How far the spectral lower bound on mutual information falls short, in nats.

    Attributes
    ----------
    score : float
        The limit of the lower bound (criterion L) on fresh rows.
    information : float
        The true mutual information. It has no closed form, and is found by Monte Carlo.
    standard_error : float
        The Monte Carlo error of `information`, and so of `L`.
    L : float
        The excess risk, `information` − `score`.
    """

    score: float
    information: float
    standard_error: float
    L: float


def mutual_information_risk(
    means: Sequence[ArrayLike],
    covariances: Sequence[ArrayLike],
    counts: Sequence[int],
    ridge: float,
    *,
    rng: Seed = 0,
) -> InformationRisk:
    """The limiting risk of the spectral estimate of I(X; Y), for a label Y with Gaussian classes.

    The estimate is Σ π_k L_k, where π_k is the share of class k, and L_k is criterion L for
    `SpectralRatio(ridge, standardize=False)` fitted to class k against all the rows. The limit is
    derived heuristically and checked by simulation, but not proved. It does not describe
    `dpdq.mutual_information`, which uses more flexible models.

    Parameters
    ----------
    means, covariances : sequence
        The mean and covariance of each class, in any form that `GaussianModel` takes.
    counts : sequence of int
        The number of rows of each class, 2 or more. Their shares are the class probabilities.
    ridge : float
        ζ, from 0 to inf.
    rng : int or numpy.random.Generator
        The seed of the Monte Carlo estimate of the true mutual information.

    Returns
    -------
    InformationRisk
        At zero ridge each class needs more than m + 1 rows. Without them, the risk is inf.

    Examples
    --------
    >>> import numpy as np
    >>> from dpdq.theory import mutual_information_risk
    >>> risk = mutual_information_risk(np.eye(3, 20), [1, 1, 1], [100, 100, 100], ridge=0.2)
    >>> round(risk.score, 2), round(risk.information, 1)
    (0.21, 0.3)
    """
    if not len(means) == len(covariances) == len(counts) >= 2:
        raise InputError(
            "means, covariances and counts need one entry for each of two or more classes, but "
            f"have {len(means)}, {len(covariances)} and {len(counts)}."
        )
    names = [f"class {k}" for k in range(len(counts))]
    checked = gaussians(dict(zip(names, zip(means, covariances, strict=True), strict=True)))
    classes = [
        replace(c, weight=count("counts", n, 2)) for c, n in zip(checked, counts, strict=True)
    ]
    basis = common_support(dict(zip(names, classes, strict=True)))
    whitened = [projected(c, basis) for c in classes]
    if (ridge := number("ridge", ridge)) == np.inf or not basis.size:
        score = 0.0
    elif ridge == 0 and basis.shape[1] >= min(counts) - 1:
        score = -np.inf
    else:
        score = sum(_score(classes if ridge else whitened, k, ridge) for k in range(len(classes)))
    information, error = _information(whitened, np.random.default_rng(rng))
    return InformationRisk(score, information, error, information - score)


def _score(classes: list[Moments], k: int, ridge: float) -> float:
    """π_k L_k. Class k against all rows at ρ is class k against the rest at π + (1 − π)ρ."""
    own, others = classes[k], merged(classes[:k] + classes[k + 1 :])
    share = own.weight / (own.weight + others.weight)
    limit = SpectralLimit(own, others, ridge)
    rule = quadrature((np.array([share]), limit.layer_widths()[1]))
    shares = np.array([share + (1 - share) * rule.rho, (1 - share) * rule.rest])
    means, kernels = limit.moments_of_u(*shares)
    scores = least_squares_score(shares, means, np.diagonal(kernels, axis1=1, axis2=2))
    return float(share * (1 - share) ** 2 * rule.weights @ scores)


def _information(classes: list[Moments], rng: np.random.Generator) -> tuple[float, float]:
    """H(Y) − E H(Y | X) by stratified sampling, and its standard error."""
    prior = np.array([c.weight for c in classes]) / sum(c.weight for c in classes)
    roots = [np.linalg.cholesky(c.covariance) for c in classes]
    inverses = [np.linalg.inv(root) for root in roots]
    levels = np.log(prior) - [np.log(np.diag(root)).sum() for root in roots]
    draws = max(_DRAWS // len(classes), 500)

    def entropies(x: Floats) -> Floats:
        distances = [
            np.sum(((x - c.mean) @ inverse.T) ** 2, axis=1)
            for c, inverse in zip(classes, inverses, strict=True)
        ]
        return entr(softmax(levels - np.transpose(distances) / 2, axis=1)).sum(axis=1)

    sampled = np.array(
        [
            entropies(c.mean + rng.standard_normal((draws, len(root))) @ root.T)
            for c, root in zip(classes, roots, strict=True)
        ]
    )
    error = np.sqrt(prior**2 @ sampled.var(axis=1) / draws)
    return max(float(entr(prior).sum() - prior @ sampled.mean(axis=1)), 0.0), float(error)

"""The linear member that needs only moments, and is the most efficient under a location shift."""

import numpy as np
from scipy.special import softmax

from dpdq.ensemble.members.parts import Linear, Model
from dpdq.ensemble.members.terms import Fitted, Training
from dpdq.numerics.arrays import Floats
from dpdq.numerics.subspace import subspace_iteration

_EXACT_UP_TO = 600  # features; beyond, only the main axes of the covariance are found
_MAIN_AXES = 40


def fit_discriminant(data: Training) -> Fitted:
    """The direction of the spectral task at ρ = n_p / (n_p + n_q), with the Gaussian model's scale.

    The covariance is shrunk towards its diagonal, and the gap between the means towards zero.
    """
    z, labels = data.view.z, data.labels
    n_p, n_q = labels.sizes
    mean_p, mean_q = (
        z @ (labels.weights * labels.in_p) / n_p,
        z @ (labels.weights * ~labels.in_p) / n_q,
    )
    within = z - mean_q[:, None]
    within[:, labels.in_p] -= (mean_p - mean_q)[:, None]
    within *= np.sqrt(labels.weights / (n_p + n_q))
    spread = np.sqrt(np.einsum("ij,ij->i", within, within) + 1 / (n_p + n_q))
    within /= spread[:, None]

    gap = (mean_p - mean_q) / spread
    variances, axes, counts = _axes(within, gap, n_p + n_q)
    along = gap @ axes
    along *= _shrinkage(along, variances, counts, 1 / n_p + 1 / n_q)
    slopes = axes @ (along / variances) / spread
    pooled = (n_p * mean_p + n_q * mean_q) / (n_p + n_q)
    intercept = (n_p / (n_p + n_q) - 0.5) * np.sum(along**2 / variances) - slopes @ pooled
    model = Model(float(intercept), (Linear(np.arange(len(z)), slopes),))
    return Fitted(model, intercept + slopes @ z)


def _axes(within: Floats, gap: Floats, n: float) -> tuple[Floats, Floats, Floats]:
    """Shrunk variances, their axes, and the number of dimensions that each axis stands for."""
    m = len(within)
    if m <= _EXACT_UP_TO:
        variances, axes = np.linalg.eigh(within @ within.T)
        share = _noise_share(np.sum((variances - variances.mean()) ** 2), m, n)
        return np.maximum((1 - share) * variances + share, 1e-3), axes, np.ones(m)
    axes, lengths = _main_axes(within)
    real = lengths**2 > 1.1 * (1 + np.sqrt(m / n)) ** 2  # above the Marchenko–Pastur edge
    axes, variances = axes[:, real], lengths[real] ** 2
    rest, count = gap - axes @ (gap @ axes), m - len(variances)
    axes = np.column_stack([axes, rest / max(float(np.linalg.norm(rest)), 1e-300)])
    counts = np.append(np.ones(len(variances)), count)
    return np.append(variances, max((m - variances.sum()) / count, 1e-2)), axes, counts


def _main_axes(matrix: Floats) -> tuple[Floats, Floats]:
    """The leading left singular vectors and values, by subspace iteration from a fixed start."""
    image = matrix @ np.random.default_rng(0).normal(size=(matrix.shape[1], _MAIN_AXES))
    basis = subspace_iteration(matrix, image, steps=2)
    axes, lengths, _ = np.linalg.svd(basis.T @ matrix, full_matrices=False)
    return basis @ axes, lengths


def _noise_share(off_diagonal: float, m: int, n: float) -> float:
    """How much of the sum of squared correlations is chance, in the manner of Ledoit and Wolf."""
    return min(1.0, (m * (m - 1) / n + 1e-12) / (off_diagonal + 1e-12))


def _shrinkage(gap: Floats, variances: Floats, counts: Floats, noise: float) -> Floats:
    """The share of the gap to keep on each axis, under priors that scale with its variance."""
    sizes = np.geomspace(0.03, 100 / noise, 40)[:, None, None]
    signal = sizes * variances ** np.array([-1.0, 0.0, 1.0])[:, None]  # over the noise
    squares = gap**2 / (noise * variances)
    evidence = -np.sum(counts * np.log1p(signal) + squares / (1 + signal), axis=2) / 2
    return np.einsum("sp,spa->a", softmax(evidence), signal / (1 + signal))

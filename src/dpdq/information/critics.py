"""Critics: models of v(x, y) = log p(x, y) / (p(x) p(y)), for every pairing of some rows.

A critic takes two arrays with axes (group, row, feature), and gives v with axes
(group, row of x, row of y).
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize, minimize_scalar
from scipy.special import gammaln, log_softmax

from dpdq.numerics.arrays import Floats, Ints
from dpdq.numerics.moments import Moments, moments
from dpdq.solvers.spectral import fit_spectral

Critic: TypeAlias = Callable[[NDArray[Any], NDArray[Any]], NDArray[Any]]


def padded(*columns: Floats | float, like: Floats) -> Floats:
    """`like`, with these as further features."""
    extra = (np.broadcast_to(column, like.shape[:-1])[..., None] for column in columns)
    return np.concatenate([like, *extra], axis=-1)


def gaussian(u: Floats, w: Floats) -> Critic:
    """The ratio if the pairs (uₖ, wₖ) are standard normal, and independent of one another."""
    rho = np.clip(2 * np.mean(u * w, axis=0) / np.mean(u**2 + w**2 + 1e-300, axis=0), 0, 1 - 1e-10)
    cross, own = rho / (1 - rho**2), -(rho**2) / (1 - rho**2) / 2
    level = -np.log1p(-(rho**2)).sum() / 2
    return lambda a, b: (
        padded(a**2 @ own + level, 1, like=a * cross) @ padded(1, b**2 @ own, like=b).mT
    )


def spectral(u: Floats, w: Floats) -> Critic:
    """The paper's spectral estimator on the features (1, u) ⊗ (1, w).

    Under the product of the marginals, their second moment is the Kronecker product of the two
    sides' own. So every re-pairing counts, and none is drawn.
    """
    f, g, n = padded(1, like=u), padded(1, like=w), len(u)
    joint = moments(_outer(f, g)[:, :-1])
    second: Floats = np.kron(f.T @ f / n, g.T @ g / n).astype(float)
    mean = second[-1, :-1]
    apart = Moments(n, mean, second[:-1, :-1] - np.outer(mean, mean))
    quadratic, linear, level = fit_spectral(joint, apart, ridge=len(mean) / n).v.coefficients()
    form = np.block([[quadratic, linear[:, None]], [np.zeros(len(linear)), level]])
    k, m = f.shape[1], g.shape[1]
    form = form.reshape(k, m, k, m).transpose(0, 2, 1, 3).reshape(k * k, m * m)

    def squares(a: Floats) -> Floats:
        return _outer(padded(1, like=a), padded(1, like=a))

    return lambda a, b: squares(a) @ form @ squares(b).mT


def _outer(a: Floats, b: Floats) -> Floats:
    return (a[..., :, None] * b[..., None, :]).reshape(*a.shape[:-1], -1)


def shares(cells: Ints, levels: int) -> Floats:
    return (np.bincount(cells, minlength=levels) + 0.5) / (len(cells) + levels / 2)


def table(x: Ints, y: Ints, x_levels: int, y_levels: int) -> Critic:
    """Counts for two discrete sides, drawn to independence by the likeliest Dirichlet prior."""
    counts = np.bincount(x * y_levels + y, minlength=x_levels * y_levels).reshape(x_levels, -1)
    share, totals, seen = shares(y, y_levels), counts.sum(axis=1), np.nonzero(counts)

    def surprise(log_strength: float) -> float:
        strength = np.exp(log_strength)
        prior = strength * share[seen[1]]
        by_cell = gammaln(counts[seen] + prior) - gammaln(prior)
        return float(np.sum(gammaln(totals + strength) - gammaln(strength)) - by_cell.sum())

    strength = np.exp(minimize_scalar(surprise, bounds=(-5, 14), method="bounded").x)
    v = np.log((counts / share + strength) / (totals[:, None] + strength))
    return lambda a, b: v[a, b.mT]


def at_labels(by_class: Floats, labels: Ints) -> Floats:
    """v for every pairing, from v with axes (group, row of x, class)."""
    return np.take_along_axis(by_class, labels.mT, axis=2)


def softmax(u: Floats, labels: Ints, levels: int) -> Critic:
    """Multinomial logistic regression, where v(x, y) = log P(y | x) − log P(y)."""
    centre, spread = u.mean(axis=0), u.std(axis=0) + 1e-6
    values, axes = np.linalg.eigh(np.atleast_2d(np.cov((u - centre) / spread, rowvar=False)))
    whitening = axes / np.sqrt(values + 0.01) / spread[:, None]  # it speeds the solver up
    features = padded(1, like=(u - centre) @ whitening)
    prior = np.log(shares(labels, levels))
    theta = _fit_softmax(features, labels, prior)

    def critic(a: Floats, b: Ints) -> Floats:
        logits = padded(1, like=(a - centre) @ whitening) @ theta + prior
        return at_labels(log_softmax(logits, axis=2) - prior, b)

    return critic


def _fit_softmax(features: Floats, labels: Ints, prior: Floats) -> Floats:
    """A rough optimum serves: a critic is only used as far as held-out rows bear it out."""
    (n, m), rows = features.shape, np.arange(len(labels))
    ridge, columns = 0.02 * m, np.ascontiguousarray(features.T)

    def objective(flat: Floats) -> tuple[float, Floats]:
        theta = flat.reshape(-1, m)
        logs = log_softmax(theta @ columns + prior[:, None], axis=0)
        residual = np.exp(logs)
        residual[labels, rows] -= 1
        loss = ridge * flat @ flat / 2 - logs[labels, rows].sum()
        return loss / n, (residual @ features + ridge * theta).ravel() / n

    options = {"maxiter": 60, "ftol": 1e-5}
    found = minimize(
        objective, np.zeros(m * len(prior)), jac=True, method="L-BFGS-B", options=options
    )
    return found.x.reshape(-1, m).T

"""Critics from mixtures of Gaussians, whose marginals are mixtures of Gaussians too."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.spatial.distance import cdist

from dpdq.information.critics import Critic, at_labels, padded, shares
from dpdq.numerics.arrays import Floats, Ints

_SIZES = (3, 8, 24, 64)
_SETTLED = 3e-4  # nats a row


@dataclass(frozen=True)
class Mixture:
    weights: Floats
    means: Floats
    covariances: Floats

    def marginal(self, axes: slice) -> "Mixture":
        return Mixture(self.weights, self.means[:, axes], self.covariances[:, axes, axes])

    @cached_property
    def forms(self) -> Floats:
        """For each component, the Q for which log(weight × density) = (z, 1)ᵀ Q (z, 1) + const."""
        count, d = self.means.shape
        centring = np.concatenate([np.tile(np.eye(d), (count, 1, 1)), -self.means[..., None]], 2)
        forms = -centring.mT @ np.linalg.solve(self.covariances, centring) / 2
        forms[:, d, d] += np.log(self.weights) - np.linalg.slogdet(self.covariances)[1] / 2
        return forms

    def logs(self, products: Floats) -> Floats:
        """log(weight × density), with axes (component, row)."""
        i, j = _pairs(self.forms.shape[1])
        return (self.forms[:, i, j] * np.where(i == j, 1, 2)) @ products

    def log_density(self, z: Floats) -> Floats:
        return _normalised(self.logs(_products(z)))[1].reshape(z.shape[:-1])


@cache
def _pairs(size: int) -> tuple[Ints, ...]:
    return np.triu_indices(size)


def _products(z: Floats) -> Floats:
    """The distinct products of two entries of (z, 1), with one column for each row of z."""
    columns = np.ascontiguousarray(padded(1, like=z).reshape(-1, z.shape[-1] + 1).T)
    i, j = _pairs(len(columns))
    return columns[i] * columns[j]


def _normalised(logs: Floats) -> tuple[Floats, Floats]:
    """The share of each component in each row, and the log of their total."""
    top = logs.max(axis=0)
    parts = (logs - top).astype(np.float32)
    total = np.exp(np.maximum(parts, -40, out=parts), out=parts).sum(axis=0)
    parts /= total
    return parts.astype(float), top + np.log(total)


def _from_sums(packed: Floats) -> Mixture:
    """The mixture whose components have these sums of `_products`, each drawn to their average."""
    d = int(np.sqrt(2 * packed.shape[1])) - 1
    sums, (i, j) = np.empty((len(packed), d + 1, d + 1)), _pairs(d + 1)
    sums[:, i, j] = sums[:, j, i] = packed
    counts = sums[:, d, d] + 1e-9
    means = sums[:, d, :d] / counts[:, None]
    scatter = sums[:, :d, :d] - counts[:, None, None] * means[:, :, None] * means[:, None]
    typical = scatter.sum(axis=0) / counts.sum()
    covariances = (scatter + typical * d / 2) / (counts[:, None, None] + d / 2) + 1e-5 * np.eye(d)
    return Mixture((counts + 0.5) / (counts + 0.5).sum(), means, covariances)


def fit_mixture(z: Floats, count: int, rng: np.random.Generator) -> tuple[Mixture, float]:
    """A mixture and its log-likelihood. Most rounds use the first rows only: shuffle them."""
    few = z[: max(1200, 60 * count)]
    nearest = cdist(few[rng.choice(len(few), count, replace=False)], few).round(6).argmin(axis=0)
    products = _products(few)
    mixture = _from_sums(np.equal.outer(np.unique(nearest), nearest) @ products.T)
    return _improved(_improved(mixture, products, rounds=40)[0], _products(z), rounds=15)


def _improved(mixture: Mixture, products: Floats, rounds: int) -> tuple[Mixture, float]:
    """Expectation–maximisation. Like any critic, it need not reach its optimum to be of use."""
    before = -np.inf
    for _ in range(rounds):
        memberships, logs = _normalised(mixture.logs(products))
        mixture = _from_sums(memberships @ products.T)
        if logs.mean() - before < _SETTLED:
            break
        before = logs.mean()
    return mixture, float(logs.sum())


def finer_mixtures(z: Floats, rng: np.random.Generator) -> Iterator[Mixture]:
    """Mixtures of ever more components, while they beat a coarser one by Akaike's criterion.

    One unlucky start should not end the search, so each has the one before the last to beat.
    """
    each = (z.shape[1] + 1) * (z.shape[1] + 2) / 2  # parameters of a component
    merits = [fit_mixture(z, 1, rng)[1] - each] * 2
    for count in _SIZES:
        if len(z) < count * max(15, 2.5 * each):
            return
        mixture, likelihood = fit_mixture(z, count, rng)
        merits.append(likelihood - count * each)
        if merits[-1] < merits[-3]:
            return
        yield mixture


def mixture_ratio(joint: Mixture, d: int) -> Critic:
    """The critic of a joint mixture whose first d coordinates are those of x."""
    of_x, of_y = joint.marginal(slice(d)), joint.marginal(slice(d, None))

    def critic(a: Floats, b: Floats) -> Floats:
        left, right = of_x.log_density(a), of_y.log_density(b)
        b = padded(1, like=b)
        total = np.zeros((len(a), a.shape[1], b.shape[1]), np.float32)
        for q in joint.forms:
            own_a = np.sum(a @ q[:d, :d] * a, axis=2) - left
            own_b = np.sum(b @ q[d:, d:] * b, axis=2) - right
            f, g = padded(own_a, 1, like=a @ (2 * q[:d, d:])), padded(1, own_b, like=b)
            term = (f @ g.mT).astype(np.float32)
            total += np.exp(term.clip(-40, 40, out=term), out=term)
        return np.log(total)

    return critic


def class_mixtures(
    u: Floats, labels: Ints, levels: int, count: int, rng: np.random.Generator
) -> Critic:
    """Up to `count` Gaussians for each class. With one, this is quadratic discriminant analysis."""
    share = shares(labels, levels)
    members = [u[labels == k] for k in range(levels)]
    single = _from_sums(np.array([_products(rows).sum(axis=1) for rows in members]))
    counts = [min(count, len(rows) // (10 * u.shape[1])) for rows in members]
    finer = {k: fit_mixture(members[k], c, rng)[0] for k, c in enumerate(counts) if c > 1}

    def critic(a: Floats, b: Ints) -> Floats:
        logs = single.logs(_products(a))
        for k, mixture in finer.items():
            logs[k] = np.log(share[k]) + mixture.log_density(a).ravel()
        by_class = (logs - _normalised(logs)[1]).T - np.log(share)
        return at_labels(by_class.reshape(*a.shape[:2], levels), b)

    return critic

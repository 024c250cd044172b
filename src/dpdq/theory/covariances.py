"""The limiting scores of both estimators for any means and covariances.

These extend Theorems 1 and 2 of arXiv:2607.01895. They are derived heuristically and checked by
simulation, but not proved. docs/theory.md states the equations, in the notation used here. An axis
of length two runs over (p, q), and a sample's `weight` is its number of rows.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from dpdq.errors import ConvergenceError
from dpdq.numerics.arrays import Floats
from dpdq.numerics.moments import Moments
from dpdq.numerics.quadrature import Measure
from dpdq.theory.field import layered_measure, node_count
from dpdq.theory.variational import weight_quadrature

_DIGITS = 9


@dataclass(frozen=True)
class Scores:
    """Population scores of a fit, in nats. `L` is E_p v + E_q w."""

    mean_v: float
    log_normalizer: float
    L: float


@dataclass(frozen=True)
class _Node:
    """The deterministic equivalent G of the inverse sample covariance, at one value of ρ."""

    a: Floats  # G = (a_p Σ_p + a_q Σ_q + ζI)⁻¹
    t: Floats  # tr(Σ_k G) / n_k
    products: Floats  # Σ_k G
    direction: Floats  # GΔ
    g: float  # ΔᵀGΔ


class SpectralLimit:
    """The limit of the spectral fit. Centring each sample costs it `lost` degrees of freedom."""

    def __init__(self, p: Moments, q: Moments, ridge: float, lost: int = 1) -> None:
        self.shift = p.mean - q.mean
        self.covariances = np.array([p.covariance, q.covariance])
        self.n = np.array([p.weight, q.weight], dtype=float)
        self.N = self.n - lost
        self.ridge = ridge

    def scores(self) -> Scores:
        """The scores, of which only the log-normaliser needs q to be Gaussian."""
        measure = quadrature(self.layer_widths())
        rho, weights = measure.rho, measure.weights
        means, kernels = self.moments_of_u(rho, measure.rest)
        variances = np.diagonal(kernels, axis1=1, axis2=2)
        mean_v = weights @ (means[0] - rho * (means[0] ** 2 + variances[0]) / 2)
        # Under q, v is a quadratic form in a Gaussian vector whose covariance is kernels[1].
        slope = weights * (1 - rho * means[1])
        system = np.eye(len(rho)) + kernels[1] * (weights * rho)
        log_normalizer = (
            weights @ (means[1] - rho * means[1] ** 2 / 2)
            - np.linalg.slogdet(system)[1] / 2
            + slope @ np.linalg.solve(system, kernels[1] @ slope) / 2
        )
        L = weights @ least_squares_score(np.array([rho, measure.rest]), means, variances)
        return Scores(float(mean_v), float(log_normalizer), float(L))

    def layer_widths(self) -> tuple[Floats, Floats]:
        """The distances from ρ = 0 and ρ = 1 within which G or κ changes by its own size."""
        widths = []
        for shares in np.eye(2)[::-1]:
            end = self._solve(shares, np.zeros(2))
            squares = np.abs(np.diag(_traces(end.products, end.products)))
            stability = 1 - squares @ (end.a**2 / self.N)
            widths.append(1 / (1 + end.g + end.t.sum() + np.sqrt(squares.max()) / stability))
        return np.array(widths[:1]), np.array(widths[1:])

    def moments_of_u(self, rho: Floats, rest: Floats) -> tuple[Floats, Floats]:
        """The means of u(ρ, x) on fresh rows of p and of q, and its covariances across ρ."""
        nodes: list[_Node] = []
        for shares in np.column_stack([rho, rest]):
            nodes.append(self._solve(shares, nodes[-1].t if nodes else np.zeros(2)))
        g, t = np.array([node.g for node in nodes]), np.array([node.t for node in nodes]).T
        means, kappa = means_of_u(np.array([rho, rest]), g, t)
        kernels = np.empty((2, len(nodes), len(nodes)))
        for i, j in zip(*np.triu_indices(len(nodes)), strict=True):
            kernels[:, i, j] = kernels[:, j, i] = self._kernel(nodes[i], nodes[j])
        return means, kernels / np.outer(kappa, kappa)

    def _kernel(self, one: _Node, other: _Node) -> Floats:
        H = _traces(one.products, other.products)
        h = self.covariances @ one.direction @ other.direction
        return unscaled_variances(H, h, one.a * other.a / self.N, self.n)

    def _solve(self, shares: Floats, t: Floats) -> _Node:
        """Solve t_k = tr(Σ_k G) / n_k by Newton's method.

        The right side is concave and increasing in t. So a Newton step from any stable point lands
        above the solution, and the later steps fall to it.
        """
        for _ in range(200):
            a = self.N / self.n * shares / (1 + shares * t)
            ridge = self.ridge * np.eye(len(self.shift))
            G = np.linalg.inv(np.tensordot(a, self.covariances, 1) + ridge)
            products = self.covariances @ G
            image = np.trace(products, axis1=1, axis2=2) / self.n
            feedback = _traces(products, products) * (a**2 * self.n / self.N) / self.n[:, None]
            if np.linalg.eigvals(feedback).real.max() >= 1:
                t = 4 * image
                continue
            step = np.linalg.solve(np.eye(2) - feedback, image - t)
            if np.all(np.abs(image - t) <= 1e-10 * (1 + t)) or np.all(np.abs(step) <= 1e-9 * t):
                direction = G @ self.shift
                return _Node(a, t + step, products, direction, float(self.shift @ direction))
            t = t + step
        raise ConvergenceError("The spectral limit cannot be resolved. Use a larger ridge.")


def quadrature(layers: tuple[Floats, Floats], digits: float = _DIGITS) -> Measure:
    """A rule for 2(1 − ρ) dρ that resolves one pair of boundary layers."""
    rule = layered_measure(layers, int(node_count(layers, digits)[0]) + 2)
    return Measure(rule.rho[0], rule.rest[0], rule.weights[0])


def _traces(left: Floats, right: Floats) -> Floats:
    """tr(left[k] right[l]), as a 2 × 2 matrix."""
    return left.reshape(2, -1) @ right.mT.reshape(2, -1).T


def means_of_u(shares: Floats, g: Floats, t: Floats) -> tuple[Floats, Floats]:
    """(e_p, e_q), the means of u on fresh rows of each sample, and the shrinkage factor κ."""
    rho, rest = shares
    kappa = 1 + rho * rest * (g + t[0] + t[1])
    offset = rest * t[1] - rho * t[0]
    return np.array([rest * g + offset, offset - rho * g]) / kappa, kappa


def unscaled_variances(H: Floats, h: Floats, D: Floats, n: Floats) -> Floats:
    """V = (I − HD)⁻¹(h + H/n): the variances of u under p and q, before division by κ²."""
    return np.linalg.inv(np.eye(2) - H * D) @ (h + H @ (1 / n))


def least_squares_score(shares: Floats, means: Floats, variances: Floats) -> Floats:
    """The integrand of criterion L, from the first two moments of u under p and q."""
    return means[0] - means[1] - np.sum(shares * (means**2 + variances), axis=0) / 2


@np.errstate(all="ignore")  # a search that overflows finds no root, and is reported
def variational_scores(p: Moments, q: Moments, ridge: float) -> Scores:
    """The limit of the variational fit for Gaussian q, by two nested searches for a root.

    The weights A of the rows of q solve log A + cA = η + ξH with H standard normal. At a given ξ,
    one monotone equation fixes the other unknowns.
    """
    variances, axes = np.linalg.eigh(q.covariance)
    variances = np.maximum(variances, 0)
    shift = ((p.mean - q.mean) @ axes) ** 2
    noisy_shift = shift + np.sum(axes * (p.covariance @ axes), axis=0) / p.weight
    least_c = np.sum(variances / (ridge + variances)) / q.weight

    def weights_at(level: float, xi: float) -> tuple[float, float, float, float]:
        """c, γ, E[A²] and η, when log a + least_c · a = level + ξH and A = a / E[a]."""
        a, _, mass = (row[0] for row in weight_quadrature(*np.c_[[level, xi, least_c, 0]]))
        mean = mass @ a
        A = a / mean
        return least_c * mean, mass @ (A / (1 + least_c * a)), mass @ A**2, level - np.log(mean)

    def solved_at(xi: float) -> tuple[Floats, float, float]:
        """The eigenvalues of G, E[A²] and η."""

        def excess_c(level: float) -> float:
            c, gamma, *_ = weights_at(level, xi)
            return np.log(c * q.weight / np.sum(variances / (ridge + gamma * variances)))

        _, gamma, square, eta = weights_at(_increasing_root(excess_c, 0.0), xi)
        return 1 / (ridge + gamma * variances), square, eta

    def excess_xi(log_xi: float) -> float:
        G, square, _ = solved_at(np.exp(log_xi))
        variance = (variances * G**2) @ (noisy_shift + square * variances / q.weight)
        return log_xi - np.log(variance) / 2

    least_variance = (variances / (ridge + variances) ** 2) @ (noisy_shift + variances / q.weight)
    xi = np.exp(_increasing_root(excess_xi, np.log(least_variance) / 2))
    G, _, eta = solved_at(xi)
    mean_v, log_normalizer = float(G @ shift + eta), float(eta + xi**2 / 2)
    return Scores(mean_v, log_normalizer, mean_v - float(np.expm1(log_normalizer)))


def _increasing_root(function: Callable[[float], float], start: float) -> float:
    step = 0.5 if function(start) < 0 else -0.5
    for _ in range(60):
        if not np.isfinite(value := function(start + step)):
            break
        if (value < 0) != (step > 0):
            return brentq(function, start, start + step, xtol=1e-12)
        start, step = start + step, 1.6 * step
    raise ConvergenceError("The variational limit cannot be resolved. Use a larger ridge.")

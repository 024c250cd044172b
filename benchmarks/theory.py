"""The limiting risks: their speed beside the paper's recipe, and their accuracy on other data."""

from functools import partial

import numpy as np
from scipy.optimize import root
from scipy.special import roots_hermitenorm, roots_legendre, wrightomega

from benchmarks.harness import Table, race
from benchmarks.universality import universality
from dpdq import theory

NODES = 256
_x, _w = roots_legendre(NODES)
RHO, RHO_WEIGHTS = (_x + 1) / 2, _w / 2
H, _w = roots_hermitenorm(NODES)
H_WEIGHTS = _w / _w.sum()


def bisect(increasing, low, high):
    for _ in range(50):
        middle = (low + high) / 2
        above = increasing(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


def plain_variational(s, alpha_p, alpha_q, tau):
    """Risk J by section 4.1: Gauss–Hermite, Lambert's W, and bisection inside a root-finder."""

    def residuals(logs):
        xi, B = np.exp(logs)
        c = xi * alpha_q / B

        def weights(eta):
            return wrightomega(np.log(c) + eta + xi * H) / c  # W(c e^t), which cannot overflow

        A = weights(bisect(lambda eta: H_WEIGHTS @ weights(eta) - 1, -50.0, 50.0))
        return [s + alpha_p + alpha_q * H_WEIGHTS @ A**2 - B**2, H_WEIGHTS @ (A * H) - B + tau * xi]

    size = np.sqrt(s + alpha_p + alpha_q)
    xi, B = np.exp(root(residuals, np.log([size / (1 + tau), size])).x)
    return s / 2 - xi * s / B + xi**2 / 2


def plain_spectral(s, alpha_p, alpha_q, zeta, rho=RHO, w=RHO_WEIGHTS, rest=1 - RHO):
    """Risks J, K and L by appendix G, with ω by bisection at all the nodes at once."""

    def parts(omega):
        return rho / (omega + alpha_p * rho), rest / (omega + alpha_q * rest)

    def equation(log_omega):
        return 1 - zeta / np.exp(log_omega) - sum(parts(np.exp(log_omega)))

    omega = np.exp(bisect(equation, np.log(zeta) + 0 * rho, np.log1p(zeta) + 0 * rho))
    (x, y), R = parts(omega), s + alpha_p + alpha_q
    g = 1 / (omega + rho * rest * R)
    ell, m = s * g, (rho * (s + alpha_p) - rest * alpha_q) * g
    k = R * np.outer(g, g) / (1 - alpha_p * np.outer(x, x) - alpha_q * np.outer(y, y))
    d, b = 2 * rho * rest, 2 * rest * (1 + rho * m)
    c_v, c_w = w @ (2 * rest * (-m - rho * m**2 / 2)), w @ (2 * rest * (m - rest * m**2 / 2))
    mean_v = w @ (b * ell - d * (np.diag(k) + ell**2) / 2) + c_v
    K_W, b_W = np.sqrt(np.outer(w, w)) * k, np.sqrt(w) * b
    system = np.eye(len(w)) + K_W * d
    z = c_v - np.linalg.slogdet(system)[1] / 2 + b_W @ np.linalg.solve(system, K_W @ b_W) / 2
    mean_w = c_w - w @ (rest**2 * np.diag(k))
    return s / 2 - (mean_v - np.array([z, np.expm1(z), -mean_w]))


def _row(name, ours, plain, top, ridge):
    grid = np.linspace(top / 40, top, 40)
    # The recipe has no state, so its cost per point is measured on a regular sample of the grid.
    sample = [(p, q) for p in grid[3::8] for q in grid[3::8]]
    on_grid = partial(ours, 1.0, grid[:, None], grid, ridge)

    def on_sample():
        return np.array([np.ravel(plain(1.0, p, q, ridge))[0] for p, q in sample])

    fast, slow = race(on_grid, on_sample, repeats=3)
    fast, slow = fast / grid.size**2, slow / len(sample)
    difference = np.abs(on_sample() / on_grid().J[3::8, 3::8].ravel() - 1).max()
    return name, f"up to {top:g}", ridge, 1e3 * fast, 1e3 * slow, slow / fast, float(difference)


def run() -> list[Table]:
    variational = partial(_row, "variational", theory.variational_risk, plain_variational)
    spectral = partial(_row, "spectral", theory.spectral_risk, plain_spectral)
    header = ["limit", "aspect ratios", "ridge", "dpdq (ms)", "recipe (ms)", "speed-up"]
    rows = [variational(0.5, 0.1), spectral(0.5, 0.1), spectral(1, 1e-4), spectral(3, 1e-4)]
    title = "Limiting risks, per point of a 40 × 40 grid at s = 1"
    return [Table(title, [*header, "largest relative difference in J"], rows), universality()]

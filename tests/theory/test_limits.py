"""The variational and spectral limits over their whole range."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import wrightomega
from scipy.stats import norm

from benchmarks.theory import plain_spectral, plain_variational
from dpdq import ConvergenceError, InputError, theory
from dpdq.numerics.quadrature import kl_measure

RISKS = [theory.variational_risk, theory.spectral_risk, theory.nuclear_risk]


def whole_range(rng, n):
    """Points of the supported range, with its edges and its tiny values well represented."""

    def spread(edges, top):
        kinds = [rng.choice(edges, n), top * 10 ** rng.uniform(-11, 0, n), top * rng.random(n) ** 3]
        return np.choose(rng.integers(3, size=n), kinds)

    ridge = np.clip(10 ** rng.uniform(-11, 5, n), 1e-8, 1e4)
    return spread([0, 25], 25), spread([0, 1, 2, 10], 10), spread([0, 0.5, 1, 2, 10], 10), ridge


def test_variational_matches_the_papers_recipe(rng):
    for point in rng.uniform([0, 0, 0.01, 0.5], [3, 1, 1, 2], (5, 4)):
        assert (
            pytest.approx(plain_variational(*point), rel=1e-7) == theory.variational_risk(*point).J
        )


def test_variational_solves_theorem_1(rng):
    for s, alpha_p, alpha_q, tau in rng.uniform([0, 0, 0.01, 0.01], [9, 3, 3, 1], (6, 4)):
        risk = theory.variational_risk(s, alpha_p, alpha_q, tau)
        c, eta = risk.xi * alpha_q / risk.B, risk.log_normalizer - risk.xi**2 / 2

        def moment(power, of_h, c=c, eta=eta, xi=risk.xi):
            def integrand(h):
                return (
                    (wrightomega(np.log(c) + eta + xi * h) / c) ** power
                    * h**of_h
                    * np.exp(-h * h / 2)
                )

            return quad(integrand, -12, 14, epsrel=1e-11, limit=200)[0] / np.sqrt(2 * np.pi)

        assert moment(1, 0) == pytest.approx(1, rel=1e-8)
        assert s + alpha_p + alpha_q * moment(2, 0) == pytest.approx(risk.B**2, rel=1e-8)
        assert moment(1, 1) + tau * risk.xi == pytest.approx(risk.B, rel=1e-8)


def test_spectral_matches_appendix_g_on_a_fine_rule(rng):
    fine = kl_measure(0.45, -45, 35)
    rule = fine.rho, fine.weights / (2 * fine.rest), fine.rest
    points = np.array(whole_range(rng, 60))
    risk = theory.spectral_risk(*points)
    for point, ours in zip(points.T, np.array([risk.J, risk.K, risk.L]).T, strict=True):
        # The plain formulas cancel, so they vouch for nothing below the rounding error of s.
        slow = pytest.approx(plain_spectral(*point, *rule), rel=1e-7, abs=1e-13)
        assert ours == slow


@pytest.mark.parametrize("limit", RISKS[:2])
def test_risks_are_ordered_over_the_whole_range(limit, rng):
    risk = limit(*whole_range(rng, 1000))
    assert np.all(np.isfinite(risk.J) & (risk.J >= 0))
    assert np.all(risk.J <= risk.K)
    assert np.all(risk.K <= risk.L * (1 + 1e-9))


def test_the_resolvent_is_that_of_random_matrices(rng):
    m, alpha_p, alpha_q, ridge, rho = 400, 0.5, 2, 0.3, np.array([0, 0.3, 1])
    model = theory.LocationModel(8, m)
    p, q = model.sample(800, 200, rng)
    gap, C_p, C_q = p.mean(0) - q.mean(0), np.cov(p.T), np.cov(q.T)
    Q = np.array([np.linalg.inv(r * C_p + (1 - r) * C_q + ridge * np.eye(m)) for r in rho])
    beta = Q @ gap / (1 + rho * (1 - rho) * (Q @ gap @ gap))[:, None]
    limit = theory.spectral_resolvent(8, alpha_p, alpha_q, ridge, rho)

    assert limit.omega == pytest.approx(m / np.trace(Q, axis1=1, axis2=2), rel=0.01)
    assert limit.df1 == pytest.approx(1 - ridge / limit.omega)
    chi = 1 / (np.outer(limit.omega, limit.omega) * (1 - limit.df2))
    assert chi == pytest.approx(np.einsum("aij,bij->ab", Q, Q) / m, rel=0.02)
    assert limit.alignment == pytest.approx(beta @ model.shift, rel=0.15)
    means = np.outer(rho, p.mean(0)) + np.outer(1 - rho, q.mean(0))
    assert limit.offset == pytest.approx(np.vecdot(beta, means), rel=0.2, abs=0.1)
    assert limit.kernel == pytest.approx(beta @ beta.T, rel=0.25)


def test_the_fredholm_determinant_is_that_of_the_kernel():
    fine = kl_measure(0.5, -30, 30)
    limit = theory.spectral_resolvent([1, 4], 0.5, 2, 0.01, fine.rho)
    slow = np.linalg.slogdet(np.eye(len(fine.rho)) + limit.kernel * fine.weights * fine.rho)[1]
    assert limit.log_determinant == pytest.approx(slow, rel=1e-9)


def test_the_hull_boundary_of_figure_3():
    alpha_q = [0.08466, 0.10026, 0.12053, 0.15017, 0.20008, 0.24999, 0.27027]
    alpha_p = [2.0, 1.70246, 1.38039, 0.99907, 0.50710, 0.13058, 0.0]
    # The paper prints five decimals of α_q, and the boundary's slope reaches 21.
    assert theory.hull_radius_squared(alpha_q) - 1 == pytest.approx(alpha_p, abs=1.1e-4)


def test_the_hull_radius_in_every_case():
    assert list(theory.hull_radius_squared([0, 0.5, 1, 3])) == [np.inf, 0, -1, -3]
    alpha = np.array([1e-12, 0.3, 0.7, 1 - 1e-12])
    z = norm.isf(alpha)
    assert theory.hull_radius_squared(alpha) == pytest.approx(alpha * z / (norm.pdf(z) - alpha * z))


def test_the_four_regions_of_figure_3():
    alpha_p, alpha_q = [0.48, 0.45, 1.52, 1.5, 1, 0.1], [0.095, 0.67, 0.055, 1.45, 0.1, 1]
    exists = theory.feasibility(1, alpha_p, alpha_q)
    assert list(exists.variational) == [True, False, True, False, True, False]
    assert list(exists.spectral) == [True, True, False, False, False, False]
    for limit, finite in zip(RISKS, [exists.variational, exists.spectral], strict=False):
        risk = limit(1, alpha_p, alpha_q, 0)
        assert np.array_equal(np.isposinf(risk.J), ~finite)
        assert risk.J[finite] == pytest.approx(limit(1, alpha_p, alpha_q, 1e-10).J[finite])


def test_an_overflowing_risk_is_infinite():
    risk = theory.variational_risk(1, 0.05, 0.5, 1e-4)
    assert np.isfinite(risk.J)
    assert np.isposinf(risk.K)


@pytest.mark.parametrize("limit", RISKS)
def test_broadcasting(limit):
    grid = limit(1, [[0], [0.3]], [0.1, 0.2], [0.5, np.inf])
    single = limit(1, 0.3, 0.1, 0.5)
    assert type(single.K) is float
    assert grid.K[1, 0] == pytest.approx(single.K, rel=1e-10)
    assert list(grid.K[:, 1]) == [0.5, 0.5]
    assert limit([], 0.1, 0.1, 1).J.shape == (0,)
    assert limit(0, 0, 0, 1).K == 0


@pytest.mark.parametrize("limit", RISKS)
@pytest.mark.parametrize(
    ("point", "message"),
    [
        ((-1, 0, 0, 1), "signal must be finite and 0 or more, not -1"),
        ((1, [0, np.nan], 0, 1), "alpha_p .* not nan"),
        ((1, 0, np.inf, 1), "alpha_q must be finite"),
        ((1, 0, 0, "auto"), "must be a number"),
        ((1, [0, 1], [0, 1, 2], 1), "do not broadcast"),
    ],
)
def test_bad_arguments(limit, point, message):
    with pytest.raises(InputError, match=message):
        limit(*point)


def test_a_point_beyond_double_precision_is_refused():
    with pytest.raises(ConvergenceError, match="1e-8 or more"):
        theory.spectral_risk(1, 1, 1, 1e-25)
    with pytest.raises(InputError, match="positive one"):
        theory.spectral_resolvent(1, 1, 1, 0, 0.5)

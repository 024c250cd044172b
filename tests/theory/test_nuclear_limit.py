import numpy as np
import pytest

from dpdq import DataWarning, theory
from dpdq.numerics.quadrature import Measure
from dpdq.theory.dyson import FixedMetricLimit, Problem
from dpdq.theory.metric import maximize_metric
from dpdq.theory.nuclear import coupled_limit
from dpdq.theory.symmetric import flatten

RHO = np.array([0.0, 0.2, 0.5, 0.9, 1.0])
PROBLEM = Problem(Measure(RHO, 1 - RHO, np.array([3, 1, 2, 1, 1]) / 8), 3.5, (0.5, 2.0), 0.05, 0.01)


def plain_objective(metric):
    """The matrix Dyson equation as appendix H prints it, by Picard's iteration alone."""
    identity, D_p, D_q = np.eye(5), np.diag(RHO), np.diag(1 - RHO)
    penalty, Q = 0.01 * identity + 0.05 * np.linalg.inv(metric), 0 * identity
    for _ in range(200):
        S_p = D_p @ np.linalg.inv(identity + 0.5 * Q @ D_p)
        S_q = D_q @ np.linalg.inv(identity + 2.0 * Q @ D_q)
        Q = np.linalg.inv(penalty + S_p + S_q)
    a = np.sqrt(PROBLEM.measure.weights)
    return a @ np.linalg.solve(identity + 3.5 * Q @ D_p @ D_q, 3.5 * Q @ a) / 2


def test_the_objective_and_its_derivatives(rng):
    W, X = rng.standard_normal((2, 5, 5)) / 5
    X, step = X + X.T, 1e-3
    response = FixedMetricLimit(PROBLEM, W)
    low, middle, high = (
        plain_objective(W @ (np.eye(5) + t * X) @ W.T) / 3.5 for t in (-step, 0, step)
    )
    assert response.value == pytest.approx(middle, rel=1e-10)
    assert np.sum(response.gradient() * X) == pytest.approx((high - low) / (2 * step), rel=1e-5)
    bend = flatten(X) @ response.curvature() @ flatten(X)
    assert bend == pytest.approx((2 * middle - low - high) / step**2, rel=1e-4)


def test_the_gap_bounds_the_distance_to_the_maximum(rng):
    best = maximize_metric(PROBLEM)
    assert np.sum(best.W**2) == pytest.approx(1)
    for W in rng.standard_normal((10, 5, 5)):
        axes, lengths, _ = np.linalg.svd(best.W + 0.05 * W)
        other = FixedMetricLimit(PROBLEM, axes * lengths / np.linalg.norm(lengths))
        assert other.value < best.value < other.value + other.gap()


@pytest.mark.parametrize("point", [(1, 0.3, 0.1, 0.0), (4, 2, 1.5, 0.5)])
def test_a_vanishing_penalty_recovers_the_ridge_theory(point):
    ridge = theory.spectral_risk(*point)
    nuclear = theory.nuclear_risk(*point[:3], [0, 1e-8], point[3])
    for name in ("J", "K", "L", "objective"):
        assert getattr(nuclear, name) == pytest.approx([getattr(ridge, name)] * 2, rel=1e-6)


@pytest.mark.parametrize(
    "point",
    [(1, 0.8, 0.1, 0.01, 0), (25, 10, 0, 0.15, 0), (0, 0.3, 10, 1e4, 0), (1, 1.5, 2, 0.5, 0)],
)
def test_the_answer_does_not_drift_with_the_nodes(point):
    risk, finer = theory.nuclear_risk(*point), coupled_limit(*point, count=25)
    assert pytest.approx(finer[:3], rel=1e-6, abs=0) == (risk.J, risk.K, risk.L)


def test_a_tiny_penalty_with_more_columns_than_rows():
    with pytest.warns(DataWarning, match="about 3 digits"):
        risk = theory.nuclear_risk(1, 3, 3, nuclear=1e-8)
    assert pytest.approx((18.955, 1.58503e8), rel=1e-3) == (risk.J, risk.L)  # from 40 nodes

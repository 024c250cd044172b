import numpy as np
import pytest

from dpdq.numerics.moments import moments
from dpdq.numerics.quadrature import Measure, kl_measure
from dpdq.solvers.nuclear.certificate import Iterate
from dpdq.solvers.nuclear.factored import solve_factored
from dpdq.solvers.nuclear.fit import SOLVERS, fit_nuclear
from dpdq.solvers.nuclear.tasks import Tasks

RHO = np.array([0.0, 0.2, 0.5, 0.9, 1.0])
DISCRETE = Measure(RHO, 1 - RHO, np.array([0.5, 2.0, 0.1, 1.0, 0.3]))


def correlated(rng, m, n_p, n_q, condition, spread=0.3):
    mixing = np.linalg.qr(rng.normal(size=(m, m)))[0] * np.geomspace(1, condition**-0.5, m)
    p = rng.normal(size=(n_p, m)) * np.exp(spread * rng.normal(size=m)) + m**-0.5
    return moments(p @ mixing.T), moments(rng.normal(size=(n_q, m)) @ mixing.T)


def hessians(tasks):
    p, q, delta = tasks.p.covariance, tasks.q.covariance, tasks.delta
    ridge = tasks.ridge * np.eye(len(delta))
    return np.array(
        [r * p + (1 - r) * (q + r * np.outer(delta, delta)) + ridge for r in tasks.measure.rho]
    )


def proximal_gradient(tasks, nuclear, steps=1500):
    h = hessians(tasks)
    step, b = 1 / np.linalg.eigvalsh(h).max(), np.zeros_like(tasks.target)
    for _ in range(steps):
        moved = b + step * (tasks.target - np.einsum("kij,jk->ik", h, b))
        left, values, right = np.linalg.svd(moved, full_matrices=False)
        cuts = np.cumsum(values) / (1 / (step * nuclear) + np.arange(1, len(values) + 1))
        b = left * np.maximum(values - cuts.max(), 0) @ right
    return b


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("nuclear", "ridge"), [(1.0, 0.0), (0.01, 0.0), (0.05, 0.2)])
def test_any_measure_matches_proximal_gradient(solver, nuclear, ridge, rng):
    tasks = Tasks(*correlated(rng, 7, 40, 30, 3), ridge, DISCRETE)
    found, expected = SOLVERS[solver](tasks, nuclear), proximal_gradient(tasks, nuclear)
    assert found.is_certified
    assert len(found.values) == np.linalg.matrix_rank(expected, tol=1e-10)
    assert found.coefficients == pytest.approx(expected, abs=1e-9 if solver == "factored" else 1e-4)


def test_the_pencil_inverts_every_task(rng):
    tasks = Tasks(*correlated(rng, 9, 40, 30, 1e4), 1e-3, DISCRETE)
    b = rng.normal(size=(9, 5))
    assert tasks.apply(b) == pytest.approx(np.einsum("kij,jk->ik", hessians(tasks), b))
    assert tasks.solve(tasks.apply(b)) == pytest.approx(b, abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_the_gap_bounds_the_shortfall(seed):
    rng = np.random.default_rng(seed)
    tasks = Tasks(*correlated(rng, 12, 8, rng.integers(3, 40), 1e3), 0.0, kl_measure(1, -8, 4))
    nuclear = 10 ** rng.uniform(-4, 0)
    best = solve_factored(tasks, nuclear)
    for size in (1, 1e-2, 1e-4):
        x = best.left * best.values + size * rng.normal(size=best.left.shape)
        other = Iterate.of_factors(tasks, nuclear, x, best.right)
        assert 0 < best.objective - other.objective <= other.gap * (1 + 1e-6)


@pytest.mark.parametrize("nuclear", [100, 0.1, 1e-4, 1e-7])
@pytest.mark.parametrize(
    "shape",
    [
        pytest.param((40, 200, 200, 1e8), id="ill-conditioned"),
        pytest.param((30, 200, 200, 1e4, 1.5), id="unequal covariances"),
        pytest.param((40, 100, 30, 1e4), id="q singular"),
        pytest.param((40, 12, 12, 1e2), id="wide"),
    ],
)
def test_hard_problems_are_certified(shape, nuclear, rng):
    fit = fit_nuclear(*correlated(rng, *shape), nuclear, 0.0)
    assert fit.gap <= 1e-9 * fit.objective


@pytest.mark.parametrize("nuclear", [0.1, 1e-4])
def test_no_drift_with_the_number_of_nodes(nuclear, rng):
    p, q = correlated(rng, 20, 60, 15, 100)
    fit = fit_nuclear(p, q, nuclear, 0.0)
    for step in (0.6, 0.3, 0.15):
        finer = solve_factored(Tasks(p, q, 0.0, kl_measure(step, -45, 22)), nuclear)
        assert finer.objective == pytest.approx(fit.objective, rel=1e-10)
        assert finer.values == pytest.approx(fit.singular_values, rel=1e-6, abs=1e-8)

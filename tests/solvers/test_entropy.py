import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq, linprog, minimize

from dpdq.solvers.entropy import balance_exactly, balance_softly, capped_shares


@pytest.mark.parametrize("seed", range(5))
def test_capped_shares_match_a_root_search(seed):
    rng = np.random.default_rng(seed)
    logs, caps = rng.normal(0, 4, 50), rng.uniform(0.01, 0.08, 50)
    scale = brentq(lambda c: np.minimum(np.exp(logs + c), caps).sum() - 1, -50, 50, xtol=1e-14)
    assert capped_shares(logs, caps) == pytest.approx(np.minimum(np.exp(logs + scale), caps))


def test_the_penalised_tilt_solves_its_primal_problem(rng):
    rows, target, start = rng.normal(size=(25, 3)), np.full(3, 0.6), np.full(25, 0.04)

    def objective(w):
        return w @ np.log(w / start) + np.sum((w @ rows - target) ** 2) / (2 * 0.1)

    total = {"type": "eq", "fun": lambda w: w.sum() - 1}
    slow = minimize(objective, start, bounds=[(1e-9, 0.08)] * 25, constraints=total, tol=1e-12).x
    assert slow.max() == pytest.approx(0.08)
    assert balance_softly(rows, target, start, 0.08, 0.1) == pytest.approx(slow, abs=2e-4)


@pytest.mark.parametrize("cap", [np.inf, 0.05])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_exact_balance_exists_just_when_a_linear_programme_says_so(cap, layout, rng):
    rows, start, outcomes = rng.normal(size=(60, 4)), np.full(60, 1 / 60), set()
    for size in np.linspace(0.1, 1.5, 15):
        target = size * rng.normal(size=4)
        sums = {"A_eq": np.vstack([rows.T, np.ones(60)]), "b_eq": np.append(target, 1)}
        shares = balance_exactly(layout(rows), target, start, cap)
        assert (shares is not None) == linprog(np.zeros(60), **sums, bounds=(0, cap)).success
        outcomes.add(shares is None)
        if shares is not None:
            assert shares @ rows == pytest.approx(target, abs=1e-8)
            assert shares.max() <= cap
    assert outcomes == {True, False}

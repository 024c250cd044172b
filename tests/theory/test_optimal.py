import numpy as np
import pytest

from dpdq import InputError, theory
from dpdq.theory.optimal import RISKS


@pytest.mark.parametrize("criterion", ["J", "K"])
@pytest.mark.parametrize("estimator", ["variational", "spectral"])
def test_no_ridge_on_a_grid_does_better(estimator, criterion, rng):
    points = 10 ** rng.uniform([[-2], [-3], [-3]], [[1.4], [1], [1]], (3, 12))
    best = theory.optimal_ridge(estimator, *points, criterion)
    scan = RISKS[estimator](*points, np.geomspace(1e-6, 1e4, 50)[:, None])
    assert np.all(best.risk <= getattr(scan, criterion).min(axis=0) * (1 + 1e-9))
    assert best.risk == pytest.approx(getattr(RISKS[estimator](*points, best.ridge), criterion))


def test_exact_q_gives_the_james_stein_ridge():
    signal = np.array([1e-4, 1, 25])
    best = theory.optimal_ridge("variational", signal, 0.3, 0, "K")
    assert best.ridge == pytest.approx(0.3 / signal, rel=1e-4)


def test_the_nuclear_optimum_is_a_minimum():
    best = theory.optimal_ridge("nuclear", 1, 0.3, 0.1, "L")
    nearby = theory.nuclear_risk(1, 0.3, 0.1, best.ridge * np.array([0.98, 1, 1.02])).L
    assert nearby[0] > nearby[1] == best.risk < nearby[2]


@pytest.mark.parametrize("estimator", RISKS)
def test_optima_at_infinity_and_zero(estimator):
    best = theory.optimal_ridge(estimator, [0, 1], [0.5, 0], [0.5, 0], "J")
    assert list(best.ridge) == [np.inf, 0]
    assert list(best.risk) == [0, RISKS[estimator](1, 0, 0, 0).J]


@pytest.mark.parametrize(
    ("estimator", "criterion", "message"),
    [
        ("spectrl", "J", "mean 'spectral'"),
        ("spectral", "M", "criterion"),
        ("variational", "L", "pair"),
    ],
)
def test_bad_choices(estimator, criterion, message):
    with pytest.raises(InputError, match=message):
        theory.optimal_ridge(estimator, 1, 0.1, 0.1, criterion)

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from dpdq.numerics.nonnegative import bounded_minimum


def test_the_active_set_agrees_with_scipy(rng):
    for _ in range(50):
        design, target, bounded = rng.normal(size=(9, 6)), rng.normal(size=9), rng.random(6) < 0.8
        start = rng.random(6) * rng.integers(2, size=6)
        found = bounded_minimum(design.T @ design, target @ design, bounded, start)
        bounds = np.where(bounded, 0, -np.inf), np.inf
        assert found == pytest.approx(lsq_linear(design, target, bounds, "bvls").x, abs=1e-8)

from decimal import Decimal, localcontext
from itertools import product

import numpy as np
import pytest

from dpdq.numerics.differences import g, g_difference, h_difference

POINTS = [1e-15, 1e-6, 0.3, 0.6, 0.6 + 1e-13, 0.61, 1 - 1e-9, 1, 1 + 1e-15, 1.39, 1.4, 1.41]
POINTS += [2, 2 + 1e-12, 50, 1e6, 1e6 + 1, 1e15]


def exact_g(t):
    return (t * t.ln() - t + 1) / (t - 1) ** 2


def exact_difference(function, a, b):
    """Both points are nudged, by far less than a double can tell, off 1 and off each other."""
    with localcontext(prec=150):
        a, b = Decimal(a) + Decimal("1e-40"), Decimal(b) + Decimal("2e-40")
        return float((function(a) - function(b)) / (a - b))


def test_g():
    with localcontext(prec=150):
        expected = [float(exact_g(Decimal(t) + Decimal("1e-40"))) for t in POINTS]
    assert g(np.array(POINTS)) == pytest.approx(expected, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("fast", "function"), [(g_difference, exact_g), (h_difference, lambda t: t * exact_g(t))]
)
def test_divided_differences(fast, function):
    pairs = list(product(POINTS, repeat=2))
    expected = [exact_difference(function, a, b) for a, b in pairs]
    assert fast(*np.array(pairs).T) == pytest.approx(expected, rel=1e-12, abs=0)

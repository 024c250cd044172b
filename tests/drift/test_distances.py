import numpy as np
import pytest
from scipy import stats

from dpdq.drift.distances import distances
from dpdq.tables.pair import prepare


def between(p, q, p_weight=None, q_weight=None):
    pair = prepare(p, q, p_weight, q_weight)
    return distances(pair.p.column(0), pair.q.column(0), pair.p.weights, pair.q.weights)


def psi(a, b):
    return float(np.subtract(a, b) @ np.log(np.divide(a, b)))


@pytest.mark.parametrize("decimals", [0, 1, 9])
def test_ks_and_wasserstein_agree_with_scipy_and_skip_missing_cells(rng, decimals):
    x, y = rng.lognormal(0.2, size=300).round(decimals), rng.lognormal(size=500).round(decimals)
    found = between(np.append(x, [np.nan] * 40), y)
    assert found.ks == pytest.approx(stats.ks_2samp(x, y).statistic)
    assert found.wasserstein == pytest.approx(stats.wasserstein_distance(x, y))


def test_a_weight_counts_as_that_many_rows(rng):
    x, y = rng.normal(size=300).round(1), rng.normal(0.4, size=500).round(1)
    x[:9], (u, w) = np.nan, (rng.integers(4, size=n) for n in (300, 500))
    found, repeated = between(x, y, u / 7, w * 100), between(x.repeat(u), y.repeat(w))
    assert found.wasserstein == pytest.approx(stats.wasserstein_distance(x[9:], y, u[9:], w))
    assert found.ks == pytest.approx(stats.ks_2samp(x[9:].repeat(u[9:]), y.repeat(w)).statistic)
    assert found.psi == pytest.approx(repeated.psi, rel=0.1)  # an empty bin holds half a row


def test_psi_is_over_the_deciles_of_the_reference(rng):
    x, y = rng.normal(0.5, size=700), rng.normal(size=1000)
    edges = np.quantile(y, np.arange(1, 10) / 10, method="inverted_cdf")
    shares = np.bincount(np.searchsorted(edges, x)) / 700
    assert between(x, y).psi == pytest.approx(psi(shares, [0.1] * 10))


def test_psi_has_a_bin_for_each_level_and_half_a_row_in_an_empty_one():
    found = between(["a"] * 50 + ["b"] * 30 + [None] * 20, ["a"] * 150 + ["b"] * 50)
    assert found.psi == pytest.approx(psi([0.5, 0.3, 0.2], [0.75, 0.25, 0.5 / 200]))
    assert (found.ks, found.wasserstein) == (None, None)


def test_psi_sees_a_move_away_from_a_value_that_fills_every_decile(rng):
    x, y = (np.where(rng.random(1000) < share, 100, rng.random(1000)) for share in (0.5, 0.95))
    assert between(x, y).psi > 1

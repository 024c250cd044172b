from itertools import combinations

import numpy as np
import pytest
from scipy.stats import hypergeom

from dpdq.inference.contrasts import spectral_statistics
from dpdq.resampling import permutation
from dpdq.resampling.permutation import Statistics, combined, permutation_test


def plain(features):
    features = features.astype(np.float32)
    width = features.shape[1]
    return Statistics(width, features.__getitem__, lambda s: s, np.full(width, 1 / width))


@pytest.mark.parametrize("k", [30, 9_000], ids=["sparse", "dense"])
def test_differences_are_standardised_means(rng, k):
    features = np.round(32 * rng.normal(size=(20_000, 3))) / 32
    features[:10_000] += 1  # blocks differ, so that a wrong share among them would show
    smaller = rng.permutation(20_000) < k
    found = permutation._differences(plain(features), smaller, slice(0, 600), rng)
    gap = features[smaller].mean(axis=0) - features[~smaller].mean(axis=0)
    assert found[0] == pytest.approx(gap / np.sqrt(1 / k + 1 / (20_000 - k)), rel=1e-4)
    assert found[1:].mean(axis=0) == pytest.approx(0, abs=0.2)
    assert found[1:].std(axis=0) == pytest.approx(features.std(axis=0), rel=0.1)


def test_pvalue_matches_full_enumeration(rng):
    x = np.array([3.0, 2.5, 0.5, 2.0, 1.0, 0.0, -1.0, 0.5, -2.0, 1.0])
    gaps = [abs(sum(rows) - 4 * x.mean()) for rows in combinations(x, 4)]
    _, pvalue = permutation_test(plain(x[:, None]), np.arange(10) < 4, 9_999, rng)
    assert pvalue == pytest.approx(np.mean(np.array(gaps) >= gaps[0] - 1e-9), abs=0.01)


def test_ties_count_against_rejection_as_in_fishers_test(rng):
    ones = np.repeat([1, 0, 1, 0], [13, 7, 7, 13])
    _, pvalue = permutation_test(plain(0.1 + 0.7 * ones[:, None]), np.arange(40) < 20, 9_999, rng)
    assert pvalue == pytest.approx(2 * hypergeom.sf(12, 40, 20, 20), abs=0.012)


def test_combination_treats_every_labelling_alike(rng):
    values, order = rng.chisquare(3, size=(500, 6)).round(1), rng.permutation(500)
    weights = np.full(6, 1 / 6)
    assert combined(values[order], weights) == pytest.approx(combined(values, weights)[order])


def test_one_overwhelming_statistic_beats_many_narrow_wins(rng):
    values = rng.chisquare(3, size=(500, 10))
    values[0, 0], values[1, 1:] = 200, values[:, 1:].max(axis=0) + 0.1
    assert combined(values, np.full(10, 0.1)).argmax() == 0


def test_first_statistic_is_hotellings_on_normal_rows(rng):
    pool = rng.normal(size=(2000, 3)) @ np.array([[1, 0.6, 0], [0, 1, 0.6], [0, 0, 1]])
    smaller = rng.permutation(2000) < 800
    pool[smaller, 1] += 0.4
    statistics = spectral_statistics(pool, 800)
    squares = permutation._differences(statistics, smaller, slice(0, 1), rng) ** 2
    gap = pool[smaller].mean(axis=0) - pool[~smaller].mean(axis=0)
    expected = gap @ np.linalg.solve(np.cov(pool.T), gap) * 800 * 1200 / 2000
    assert statistics.reduce(squares)[0, 0] == pytest.approx(expected, rel=0.05)

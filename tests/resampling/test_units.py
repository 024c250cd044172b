"""Folds and variances of rows that come in groups or in order of time."""

import numpy as np
import pytest
from scipy.signal import lfilter

from dpdq.resampling import series
from dpdq.resampling.bundles import Bundles
from dpdq.resampling.design import choose_units
from dpdq.resampling.units import Units


def autoregression(phi, n, rng):
    noise = rng.normal(size=n)
    noise[1:] *= np.sqrt(1 - phi**2)
    return lfilter([1], [1, -phi], noise)


def two_series(phi, rng, n=2000):
    x = np.concatenate([autoregression(phi, n, rng) for _ in "pq"])
    return x, choose_units([("p", n), ("q", n)], [("x", x)], time=np.arange(2.0 * n))


@pytest.mark.parametrize("seed", range(5))
def test_no_group_is_both_learnt_from_and_held_out(seed):
    rng = np.random.default_rng(seed)
    group = rng.zipf(1.5, 600) % 40
    units = choose_units([("p", 250), ("q", 350)], [], group=group)
    folds = units.folds(5, rng, units.in_p)
    assert sorted(np.concatenate([folds.test(k) for k in range(5)])) == list(range(600))
    for k in range(5):
        assert not set(group[folds.test(k)]) & set(group[folds.train(k)])


def test_a_gap_of_time_lies_between_training_and_held_out_rows(rng):
    _, units = two_series(0.9, rng)
    folds = units.folds(5, rng, units.in_p)
    distances = np.abs(np.subtract.outer(folds.test(0), folds.train(0)))
    assert distances.min() > units.gap >= 5


def test_the_clustered_variance_of_a_mean_is_unbiased(rng):
    sizes = rng.integers(1, 30, 25)
    units, n = Units(np.repeat(np.arange(25), sizes)), sizes.sum()
    x = rng.normal(size=(25, 4000))[units.unit] + rng.normal(size=(n, 4000))
    found = units.variance((x - x.mean(axis=0)) / n)
    assert found.mean() == pytest.approx((sizes @ sizes + n) / n**2, rel=0.05)


@pytest.mark.parametrize("phi", [0.0, 0.5, 0.9])
def test_the_memory_of_an_autoregression(phi, rng):
    x = np.array([autoregression(phi, 4000, rng) for _ in range(40)])
    found = series.memory(x - x.mean(axis=1, keepdims=True))
    assert np.median(found.factor) == pytest.approx((1 + phi) / (1 - phi), rel=0.15)
    assert found.wandering.max() < 1


def test_blocks_of_time_give_the_variance_of_a_difference(rng):
    variances = []
    for _ in range(30):
        x, units = two_series(0.9, rng)
        bundles = Bundles.of(units, np.ones(len(x)), rng)
        variances.append(bundles.variances(bundles.feature_totals(x[:, None])))
    assert np.mean(variances) == pytest.approx(2 * 19 / 2000, rel=0.2)


def test_bundles_give_the_weighted_difference_in_means(rng):
    x, weights = rng.normal(size=(3000, 3)), rng.lognormal(size=3000)
    units = choose_units([("p", 1000), ("q", 2000)], [], group=rng.integers(900, size=3000))
    bundles = Bundles.of(units, weights, rng)
    means = [np.average(x[side], axis=0, weights=weights[side]) for side in units.sides]
    assert bundles.differences(bundles.feature_totals(x)) == pytest.approx(means[0] - means[1])

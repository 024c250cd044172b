"""Permutation tests on many spectral statistics at once.

At ρ = n_p/(n_p + n_q) the paper's matrix M(ρ) is the pooled covariance, which no relabelling
changes. Features are therefore whitened once, and the statistics of every relabelling follow from
one product of a membership matrix with those features.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import logsumexp

from dpdq.numerics.arrays import Bools, Floats, Ints
from dpdq.numerics.rows import blocks
from dpdq.numerics.threads import in_shares
from dpdq.resampling.bundles import Bundles, Totals

Singles = NDArray[np.float32]

# Features are rounded to whole numbers up to 2¹¹ and added 2¹³ at a time, which single precision
# does without error. Relabellings that tie in theory then tie in the machine too.
_STEPS_A_UNIT, _MOST_STEPS, _BLOCK_ROWS = 32, 2**11, 2**13
_MOST_CELLS = 2**24  # in any one array
_FEWEST_DRAWS = 499  # that put the statistics on one scale
_SPARSE_BELOW = 0.04  # share of the rows in the smaller sample


@dataclass(frozen=True)
class Statistics:
    """Features of the pooled rows, with variance about 1, and the statistics to make of them.

    Neither function may know the labels. `reduce` takes the squared standardised differences of
    the features' means, one row for each labelling, and gives one column for each statistic.
    `weights` add up to 1, and share the test's level among those statistics.
    """

    width: int
    features: Callable[[slice], Singles]
    reduce: Callable[[Floats], Floats]
    weights: Floats


def permutation_test(
    statistics: Statistics, smaller: Bools, n_resamples: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The combined statistic and its exact p-value, for independent rows of equal weight.

    `smaller` marks the rows of the smaller sample.
    """
    draws = 1 + max(n_resamples, _FEWEST_DRAWS)
    batches = blocks(draws, min(2048, max(128, _MOST_CELLS // statistics.width)))
    values = [
        statistics.reduce(_differences(statistics, smaller, batch, rng) ** 2) for batch in batches
    ]
    return _outcome(np.concatenate(values), statistics.weights, n_resamples)


def bundle_test(
    statistics: Statistics,
    weightings: Sequence[Bundles],
    order: Ints,
    n_resamples: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """The same test with whole bundles relabelled. `statistics` reads the rows in this `order`.

    The `weightings` are the same bundles under different row weights, and share the level.
    """
    labels = weightings[0].relabellings(max(n_resamples, _FEWEST_DRAWS), rng)
    pairs = zip(weightings, _totals(statistics, weightings, order), strict=True)
    every = np.hstack([_values(statistics, *pair, labels) for pair in pairs])
    weights = np.tile(statistics.weights, len(weightings)) / len(weightings)
    return _outcome(every, weights, n_resamples)


def _values(statistics: Statistics, bundles: Bundles, totals: Totals, labels: Bools) -> Floats:
    """The statistics of the true labelling, and then those of each row of `labels`."""
    totals, values, mean = bundles.deflated(totals), [], np.zeros(statistics.width, np.float32)
    for batch in blocks(len(labels), max(32, 2**18 // statistics.width)):
        squares = bundles.squared_t(totals, labels[batch])
        values.append(statistics.reduce(squares))
        mean += squares.sum(axis=0) / len(labels)
    observed = bundles.squared_t(totals, bundles.in_p[None])
    if not bundles.are_exchangeable:
        # Mixing unlike bundles can shrink the relabelled t², but leaves the true one near 1.
        observed *= np.minimum(mean, 1)
    return np.concatenate([statistics.reduce(observed), *values]).astype(float)


def _totals(statistics: Statistics, weightings: Sequence[Bundles], order: Ints) -> list[Totals]:
    summing = sparse.vstack([b.summing for b in weightings], format="csc", dtype=np.float32)
    weights = np.array([b.weights for b in weightings], np.float32)

    def accumulate(parts: Sequence[slice]) -> Floats:
        total = np.zeros((summing.shape[0] + len(weights), statistics.width))
        for part in parts:
            features, rows = statistics.features(part), order[part]
            total[: -len(weights)] += summing[:, rows] @ features
            total[-len(weights) :] += weights[:, rows] @ np.square(features, out=features)
        return total

    parts = blocks(len(order), max(1024, 2**21 // statistics.width))
    total = np.sum(in_shares(accumulate, parts), axis=0)
    sums, squares = np.split(total[: -len(weights)], len(weights)), total[-len(weights) :]
    return list(map(Bundles.totals, weightings, sums, squares))


def _outcome(values: Floats, weights: Floats, n_resamples: int) -> tuple[float, float]:
    evidence = combined(values, weights)[: 1 + n_resamples]
    return float(evidence[0]), float(np.mean(evidence >= evidence[0] - 1e-9))


def _differences(
    statistics: Statistics, smaller: Bools, batch: slice, rng: np.random.Generator
) -> Floats:
    """Each labelling's difference in means over its standard error. Labelling 0 is the true one."""
    n, k, count = len(smaller), int(smaller.sum()), batch.stop - batch.start
    parts = blocks(n, min(_BLOCK_ROWS, max(256, _MOST_CELLS // statistics.width)))
    sizes = [part.stop - part.start for part in parts]
    shares = rng.multivariate_hypergeometric(sizes, k, size=count)
    sums, total = np.zeros((count, statistics.width)), np.zeros(statistics.width)
    for part, size, share in zip(parts, sizes, shares.T, strict=True):
        members = [rng.choice(size, m, replace=False, shuffle=False) for m in share]
        if batch.start == 0:
            members[0] = np.flatnonzero(smaller[part])
        steps = _whole_steps(statistics.features(part))
        sums += _membership(members, size, dense=k > _SPARSE_BELOW * n) @ steps
        total += steps.sum(axis=0)
    sums -= total * k / n
    return sums / (_STEPS_A_UNIT * np.sqrt(k * (n - k) / (n - 1)))


def _whole_steps(features: Singles) -> Singles:
    steps = features * np.float32(_STEPS_A_UNIT)
    return np.rint(steps, out=steps).clip(-_MOST_STEPS, _MOST_STEPS, out=steps)


def _membership(members: Sequence[Ints], size: int, *, dense: bool) -> Singles:
    starts = np.cumsum([0, *map(len, members)])
    cells = np.ones(starts[-1], np.float32), np.concatenate(members), starts
    matrix = sparse.csr_array(cells, shape=(len(members), size))
    return matrix.toarray() if dense else matrix


def combined(values: Floats, weights: Floats) -> Floats:
    """For each labelling (row), −log of the weighted harmonic mean of its statistics' p-values.

    Every row is treated alike, so a test on the result is exact, however the columns are related.
    """
    values = values.round(12).astype(np.float32).astype(float)  # forget the order of additions
    as_large = [len(column) - np.sort(column).searchsorted(column) for column in values.T]
    surprise = np.log(len(values) / np.transpose(as_large))
    return logsumexp(surprise + _beyond_the_rest(values), axis=1, b=weights)


def _beyond_the_rest(values: Floats) -> Floats:
    """The further surprise of each statistic's record, if its tail is exponential.

    Ranks alone would let an overwhelming value of one statistic lose to narrow wins in several.
    """
    thirtieth, third, second = np.sort(values, axis=0)[[-30, -3, -2]]
    scale = np.maximum((third - thirtieth) / np.log(10), 0.02 * second + 1e-3)
    return np.maximum(values - second, 0) / scale

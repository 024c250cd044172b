"""What the fitted log-ratio and the permutation test say of all the columns together."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from dpdq.drift.cells import Cells, even_cells
from dpdq.estimators.base import RatioEstimator
from dpdq.inference.divergence import LEAST_OVERLAP, Estimate, estimate_from
from dpdq.inference.ratio import HeldOut, held_out
from dpdq.inference.stabilising import weights_from
from dpdq.inference.two_sample import permuted
from dpdq.notices import gathering
from dpdq.numerics.arrays import Floats, Ints
from dpdq.numerics.logistic import effective_size
from dpdq.tables.pair import PreparedPair
from dpdq.tables.samples import Sample

_MOST_ROWS, _MOST_CELLS = 50_000, 2_500_000  # of each sample
_TYPICAL_ROWS = 5
_SHUFFLED_ROWS, _SHUFFLED_COLUMNS = 300, 20  # in one query of the fit


@dataclass(frozen=True)
class Reweighting:
    """The health of the weights exp(v) that make the rows of q stand in for p.

    `effective` is the effective sample size as a share of the rows, `heaviest` the share of the
    weight on the heaviest hundredth of them, and `largest` the top weight over the mean one.
    `unmatched` is the share of the rows of p whose log-ratio no row of q reaches.
    """

    effective: float
    heaviest: float
    largest: float
    unmatched: float


@dataclass(frozen=True)
class Typical:
    """The rows that are most like their own sample and least like the other."""

    positions: Ints
    rows: Sample


@dataclass(frozen=True)
class Joint:
    """`rows` counts those of p and of q that were used, and `pvalue` is the permutation test's.

    `fit_pvalue` is for the fit's ranking of unseen rows, which finds what that test misses.
    """

    rows: tuple[int, int]
    divergence: Estimate
    pvalue: float
    fit_pvalue: float
    overlap: float
    log_ratios: Cells
    reweighting: Reweighting
    typical: tuple[Typical, Typical]
    fit: RatioEstimator

    @property
    def apart(self) -> bool:
        return self.overlap < LEAST_OVERLAP

    @property
    def accuracy(self) -> float:
        """How often the fit names the sample of an unseen row, each sample being as likely."""
        return 1 - self.overlap / 2


def joint(pair: PreparedPair, resamples: int, rng: np.random.Generator) -> Joint:
    rows = pair.subsample(int(np.clip(_MOST_CELLS // len(pair.p.names), 2000, _MOST_ROWS)), rng)
    at_p, at_q = rows[rows < len(pair.p)], rows[rows >= len(pair.p)] - len(pair.p)
    pair = pair.take(rows)
    p, q = pair.p, pair.q
    with gathering():  # The comparison reports what these notices would say.
        held = held_out(pair, rng=rng)
    test = permuted(pair, resamples, rng)
    return Joint(
        rows=(len(p), len(q)),
        divergence=estimate_from(held, "kl"),
        pvalue=test.pvalue,
        fit_pvalue=_ranking_pvalue(held),
        overlap=held.overlap,
        log_ratios=_histogram(held),
        reweighting=_reweighting(held),
        typical=(_typical(p, at_p, held.p), _typical(q, at_q, -held.q)),
        fit=held.fit,
    )


def _ranking_pvalue(held: HeldOut) -> float:
    """Mann and Whitney's test, with its standard error doubled.

    The log-ratios are not independent: folds share training rows, and the stack saw them all.
    """
    n_p, n_q = len(held.p), len(held.q)
    ranks = stats.rankdata(np.concatenate([held.p, held.q])) / (n_p + n_q + 1) - 0.5
    error = np.sqrt(n_q / (12 * n_p * (n_p + n_q + 1)))
    return float(stats.norm.sf(ranks[:n_p].mean() / (2 * error)))


def _histogram(held: HeldOut) -> Cells:
    bars = int(np.clip(np.sqrt(min(len(held.p), len(held.q))) * 1.5, 12, 48))
    return even_cells(np.sort(held.p), np.sort(held.q), bars)


def _reweighting(held: HeldOut) -> Reweighting:
    weights, n = np.sort(weights_from(held)), len(held.q)
    return Reweighting(
        effective=effective_size(weights) / n,
        heaviest=float(weights[-max(n // 100, 1) :].sum() / n),
        largest=float(weights[-1]),
        unmatched=held.unreached,
    )


def _typical(sample: Sample, positions: Ints, likeness: Floats) -> Typical:
    best = np.argsort(-likeness, kind="stable")[:_TYPICAL_ROWS]
    return Typical(positions[best], sample.take(best))


def reliance(fit: RatioEstimator, sample: Sample, rng: np.random.Generator) -> Floats:
    """The mean squared change in the log-ratio when each column in turn is shuffled."""
    sample = sample.thinned(_SHUFFLED_ROWS, rng)[0]
    n, columns = len(sample), np.arange(len(sample.names))
    before, order = fit.log_ratio(sample), rng.permutation(n)
    groups = np.array_split(columns, 1 + (len(columns) - 1) // _SHUFFLED_COLUMNS)
    after = np.concatenate([fit.log_ratio(_shuffled(sample, group, order)) for group in groups])
    return np.mean((after.reshape(-1, n) - before) ** 2, axis=1)


def _shuffled(sample: Sample, group: Ints, order: Ints) -> Sample:
    """A copy of the sample for each column of the group, with that column in another order."""
    columns = [
        column.take(np.where((group == j)[:, None], order, np.arange(len(sample))).ravel())
        for j, column in enumerate(sample.columns)
    ]
    return replace(sample, data=columns)

"""Whether two samples come from one distribution."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from dpdq.errors import InputError
from dpdq.inference.contrasts import spectral_statistics
from dpdq.notices import warns_once
from dpdq.numerics.arrays import Floats, Ints, Rows, Seed
from dpdq.numerics.rows import ComputedRows, dense
from dpdq.resampling.permutation import permutation_test
from dpdq.tables.pair import PreparedPair, prepare

_MOST_LEVELS = 200  # of one category. The rest count together, as rare


@dataclass(frozen=True)
class TwoSampleResult:
    """The outcome of `two_sample_test`.

    `statistic` is the evidence of a difference: −log of a weighted harmonic mean of the spectral
    statistics' p-values. `pvalue` is the share of labellings, the true one included, with as much.
    """

    statistic: float
    pvalue: float


@warns_once
def two_sample_test(p: Any, q: Any, *, n_resamples: int = 999, rng: Seed = 0) -> TwoSampleResult:
    """Test whether the rows of `p` and `q` come from one distribution.

    For features φ with difference in means Δ and pooled covariance M, the statistic is
    Δᵀ(M + ridge)⁻¹Δ: the integrand of the spectral estimator (arXiv:2607.01895) at
    ρ = n_p/(n_p + n_q). It is computed for linear, per-column, quadratic, radial and kernel
    features, and the results are combined inside each permutation. The test is therefore exact for
    independent rows, whatever the sample sizes and ties. Its time is linear in the rows.

    Parameters
    ----------
    p, q : arrays or tables with the same columns, of any kinds.
    n_resamples : the number of random relabellings. The least p-value is 1/(n_resamples + 1).
    rng : a seed or a NumPy generator.
    """
    if isinstance(n_resamples, bool) or not isinstance(n_resamples, Integral) or n_resamples < 1:
        raise InputError(f"n_resamples must be a whole number from 1 up, not {n_resamples!r}.")
    pair = prepare(p, q)
    pair.announce()
    return permuted(pair, int(n_resamples), np.random.default_rng(rng))


def permuted(pair: PreparedPair, n_resamples: int, rng: np.random.Generator) -> TwoSampleResult:
    p, q, encoder = pair.p, pair.q, pair.encoder.limited(_MOST_LEVELS)
    if not len(encoder.sources):
        return TwoSampleResult(0.0, 1.0)
    order = rng.permutation(len(p) + len(q))
    smaller = order < len(p) if len(p) <= len(q) else order >= len(p)
    pool = _pooled(encoder.encode(p), encoder.encode(q), order)
    statistics = spectral_statistics(pool, min(len(p), len(q)))
    return TwoSampleResult(*permutation_test(statistics, smaller, n_resamples, rng))


def _pooled(p: Rows, q: Rows, order: Ints) -> ComputedRows:
    """The rows of p and then q, taken in this order."""

    def compute(which: slice | Ints) -> Floats:
        rows = order[which]
        from_p, block = rows < p.shape[0], np.empty((len(rows), p.shape[1]))
        block[from_p], block[~from_p] = dense(p[rows[from_p]]), dense(q[rows[~from_p] - p.shape[0]])
        return block

    return ComputedRows((len(order), p.shape[1]), compute)

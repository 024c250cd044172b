"""Fit a ratio, and give each row a log-ratio from a fit that never saw it."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from dpdq.ensemble.crossfit import random_folds
from dpdq.errors import DataWarning, InputError
from dpdq.estimators.auto import AutoRatio
from dpdq.estimators.base import RatioEstimator
from dpdq.numerics.arrays import Floats, Seed
from dpdq.progress import tracked
from dpdq.tables.samples import Sample, as_pair


def density_ratio(
    p: Any,
    q: Any,
    *,
    estimator: RatioEstimator | None = None,
    p_weight: Any = None,
    q_weight: Any = None,
    rng: Seed = 0,
) -> RatioEstimator:
    """Estimate dp/dq from two arrays or tables, and return the fitted estimator.

    The default is `AutoRatio`, seeded by `rng`. A given `estimator` is copied, not changed.
    """
    if estimator is None:
        seed = rng if isinstance(rng, int) else int(np.random.default_rng(rng).integers(2**32))
        estimator = AutoRatio(random_state=seed)
    if not isinstance(estimator, RatioEstimator):
        raise InputError(
            f"estimator must be a dpdq estimator such as SpectralRatio(), not {estimator!r}. "
            "Wrap a scikit-learn classifier in ClassifierRatio."
        )
    return clone(estimator).fit_samples(p, q, p_weight=p_weight, q_weight=q_weight)


@dataclass(frozen=True)
class HeldOut:
    """The out-of-fold log-ratio and the weight of every row, and the fit to all the rows."""

    p: Floats
    q: Floats
    p_weight: Floats
    q_weight: Floats
    fit: RatioEstimator

    @property
    def overlap(self) -> float:
        """About ∫ min(p, q): 1 for one distribution, and 0 where the samples never meet."""
        misplaced_p = np.average(self.p <= 0, weights=self.p_weight)
        return min(1.0, float(misplaced_p + np.average(self.q > 0, weights=self.q_weight)))

    @property
    def unreached(self) -> float:
        """The share of p whose log-ratio no row of q reaches."""
        beyond = np.average(self.p > self.q.max(), weights=self.p_weight)
        # Even with no shift, up to three rows in n pass the largest of n by chance.
        return max(0.0, float(beyond) - 3 / len(self.q))


def held_out(p: Any, q: Any, estimator: RatioEstimator | None = None, rng: Seed = 0) -> HeldOut:
    p, q = as_pair(p, q)
    fit = density_ratio(p, q, estimator=estimator, rng=rng)
    weights = [s.row_weights for s in (p, q)]
    if isinstance(fit, AutoRatio):
        return HeldOut(fit.out_of_fold_.p, fit.out_of_fold_.q, weights[0], weights[1], fit)
    v_p, v_q = _cross_fitted(fit, (p, q), weights, np.random.default_rng(rng))
    return HeldOut(v_p, v_q, weights[0], weights[1], fit)


def _cross_fitted(
    fit: RatioEstimator,
    pair: tuple[Sample, Sample],
    weights: list[Floats],
    rng: np.random.Generator,
) -> list[Floats]:
    fewest = min(int(np.count_nonzero(w)) for w in weights)
    if fewest < 3:
        raise InputError("Holding rows out needs at least three in each sample. Give more rows.")
    count = min(5, fewest)
    folds = [random_folds(w, count, rng) for w in weights]
    log_ratios = [np.empty(len(sample)) for sample in pair]
    # The fit to all the rows has given the notices. Those of a fold would only be about the fold.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        for k in tracked(range(count), "Fitting folds", count):
            rest = (s.take(np.flatnonzero(f != k)) for s, f in zip(pair, folds, strict=True))
            part = clone(fit).fit_samples(*rest)
            for sample, fold, v in zip(pair, folds, log_ratios, strict=True):
                v[fold == k] = part.log_ratio(sample.take(np.flatnonzero(fold == k)))
    return log_ratios

"""The estimator that needs no choices."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from dpdq.ensemble.crossfit import Ensemble, fit_ensemble
from dpdq.errors import InputError
from dpdq.estimators.base import RatioEstimator
from dpdq.numerics.arrays import Floats
from dpdq.tables.pair import PreparedPair
from dpdq.tables.samples import Sample


@dataclass(frozen=True)
class OutOfFold:
    """The log-ratio of each training row, from members that were fitted without it."""

    p: Floats
    q: Floats


class AutoRatio(RatioEstimator):
    """An estimate of log dp/dq for any table, with nothing to tune.

    Seven members, from a linear discriminant to boosted trees, are each fitted on five folds.
    Their out-of-fold log-ratios are stacked by likelihood, and the ratio is exactly 1 unless the
    stack beats that by more than chance would. Scores stay within the range seen in training.

    Parameters
    ----------
    random_state : the seed of the folds and of the members' random choices.

    Attributes
    ----------
    shares_ : each member's share of the stack. All are 0 if no shift was found.
    out_of_fold_ : `.p` and `.q` hold the out-of-fold log-ratio of each training row.
    """

    model_: Ensemble
    out_of_fold_: OutOfFold
    _plain_arrays = False

    def __init__(self, random_state: int | None = 0) -> None:
        self.random_state = random_state

    @property
    def shares_(self) -> dict[str, float]:
        return self.model_.shares

    def _fit(self, pair: PreparedPair) -> None:
        seed = self.random_state
        if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
            raise InputError(f"random_state must be a whole number from 0, or None, not {seed!r}.")
        pair.encoder.announce()
        self.model_, v = fit_ensemble(pair, np.random.default_rng(seed))
        self.out_of_fold_, self.encoder_ = OutOfFold(*np.split(v, [len(pair.p)])), pair.encoder

    def _log_ratio(self, rows: Sample) -> Floats:
        return self.model_.log_ratio(self.encoder_, rows)

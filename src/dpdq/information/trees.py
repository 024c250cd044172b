"""Boosted trees, for the thresholds and interactions that real tables are full of."""

from functools import cache
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from threadpoolctl import ThreadpoolController

from dpdq.information.critics import Critic, at_labels
from dpdq.information.sides import Map, Side
from dpdq.numerics.arrays import Floats, Ints

_FEWEST_IN_CLASS = 10
_SETTINGS = {
    "learning_rate": 0.15,
    "max_iter": 150,
    "max_leaf_nodes": 20,
    "max_bins": 127,
    "l2_regularization": 5.0,
    "early_stopping": True,
    "validation_fraction": 0.15,
    "n_iter_no_change": 8,
    "tol": 1e-4,
    "random_state": 0,  # the rows are shuffled already
}


@cache
def _openmp() -> Any:
    return ThreadpoolController().select(user_api="openmp")


def _alone(method: Any, features: Floats, *target: Floats | Ints) -> Any:
    """Folds already run in threads. Rounding keeps a change of units from moving any cut."""
    with _openmp().limit(limits=1):
        return method(features.round(5), *target)


def boosted_variate(read: Map, side: Side, target: Floats) -> Map:
    """The expected target, given the side."""
    model = _alone(HistGradientBoostingRegressor(**_SETTINGS).fit, read(side), target.round(5))
    return lambda rows: _alone(model.predict, read(rows))[:, None]


def boosted_classes(u: Floats, labels: Ints, levels: int) -> Critic | None:
    """v = log P(y | x) − log P(y) among the classes with rows enough, and 0 for the others."""
    counts = np.bincount(labels, minlength=levels)
    common = counts >= _FEWEST_IN_CLASS
    if common.sum() < 2:
        return None
    rows, prior = common[labels], counts[common] / counts[common].sum()
    model = _alone(HistGradientBoostingClassifier(**_SETTINGS).fit, u[rows], labels[rows])

    def critic(a: Floats, b: Ints) -> Floats:
        by_class = np.zeros((*a.shape[:2], levels))
        chances = _alone(model.predict_proba, a.reshape(-1, a.shape[2]))
        by_class[..., common] = np.log(chances / prior + 1e-12).reshape(*a.shape[:2], -1)
        return at_labels(by_class, b)

    return critic

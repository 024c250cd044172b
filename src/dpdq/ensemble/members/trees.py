"""The member for real tables: boosted trees on the columns and on features made from them."""

from dataclasses import replace

import numpy as np

from dpdq.ensemble.members.parts import BoostedTrees, Model, Residuals
from dpdq.ensemble.members.terms import Training, Validation
from dpdq.ensemble.trees.boosting import boost
from dpdq.ensemble.trees.inputs import fit_inputs
from dpdq.ensemble.trees.settings import Settings
from dpdq.numerics.arrays import Floats, Ints

_MOST_RESIDUALS = 6
_MOST_UNEXPLAINED = 0.3  # of a column's variance, for its residual to be an input
_COVARIANCE_ROWS = 5000
_STEPS_A_DEVIATION = 16


def fit_trees(data: Training, held: Validation, baseline: Floats, columns: Ints) -> list[Model]:
    """A model for each subset of the validation rows, with the number of trees that suits it.

    The trees start from zero. `baseline` is a smooth fit, which only helps to choose their inputs.
    """
    view = data.view
    if not len(view.codes):
        return [Model(0.0, ())] * len(held.subsets)
    inputs, cells = fit_inputs(
        view.codes, data.is_category, data.labels, baseline, data.units, data.rng
    )
    residuals = _residuals(data, columns)
    forest, counts = boost(
        (
            np.vstack([cells, residuals(view)]),
            np.vstack([inputs(held.view.codes), residuals(held.view)]),
        ),
        (data.labels, held.labels),
        held.subsets,
        Settings.for_rows(len(view)),
        data.rng,
    )
    trees = BoostedTrees(inputs, residuals, forest)
    models = {n: Model(0.0, (replace(trees, forest=forest.first(n)),)) for n in set(counts)}
    return [models[n] for n in counts]


def _residuals(data: Training, columns: Ints) -> Residuals:
    """What is left of the columns that the others nearly determine, by linear regression.

    A shift in such a relation is small in every column, and would take very deep trees to see.
    """
    rows = data.subsample(_COVARIANCE_ROWS)
    t = data.view.t[np.ix_(columns, rows)]
    t -= t.mean(axis=1, keepdims=True)
    precision = np.linalg.inv(t @ t.T / len(rows) + 1e-6 * np.eye(len(t)))
    unexplained = 1 / precision.diagonal() / max(1 - len(t) / len(rows), 1e-9)
    useful = data.scaler.graded[columns] & (unexplained > 1e-5) & (unexplained < _MOST_UNEXPLAINED)
    best = np.flatnonzero(useful)[np.argsort(unexplained[useful], kind="stable")[:_MOST_RESIDUALS]]
    scales = _STEPS_A_DEVIATION / np.sqrt(precision.diagonal()[best])
    return Residuals(columns, precision[best] * scales[:, None])

"""Grow trees with scikit-learn, where XGBoost cannot be loaded."""

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import ThreadpoolController

from dpdq.ensemble.trees.forest import Cells, Forest, Nodes
from dpdq.ensemble.trees.settings import Settings
from dpdq.numerics.arrays import Floats

_OPENMP = ThreadpoolController().select(user_api="openmp")
_LEAST_CURVATURE = 1e-3  # of a row, relative to the mean. It bounds the working response.


class ScikitLearnGrower:
    """Each step fits a few trees to the working response of a Newton step, by least squares.

    scikit-learn cannot continue from given scores, and bins the cells afresh for every fit.
    """

    trees_a_step = 4

    def __init__(self, training: Cells, validation: Cells, settings: Settings, seed: int) -> None:
        self._cells, self._settings = (training, validation), settings
        self._rng = np.random.default_rng(seed)
        self._sums = np.zeros(training.shape[1]), np.zeros(validation.shape[1])
        self._trees: list[Nodes] = []
        self._varied = np.flatnonzero(~np.isnan(training).all(axis=1))

    def step(self, residual: Floats, curvature: Floats) -> None:
        settings = self._settings
        curvature = np.maximum(curvature, _LEAST_CURVATURE * curvature.mean())
        model = HistGradientBoostingRegressor(
            learning_rate=settings.learning_rate,
            max_iter=self.trees_a_step,
            max_leaf_nodes=settings.leaves,
            min_samples_leaf=int(8 * settings.least_curvature),
            l2_regularization=settings.ridge,
            max_features=settings.column_share,
            max_bins=settings.bins,
            early_stopping=False,
            random_state=int(self._rng.integers(2**31)),
        )
        with _OPENMP.limit(limits=1):  # the folds already run in threads
            model.fit(self._cells[0][self._varied].T, residual / curvature, curvature)
        # scikit-learn has no public way to read these trees. A test checks them against `predict`.
        intercepts = np.eye(self.trees_a_step)[0] * model._baseline_prediction.item()
        trees = [
            self._nodes(predictor.nodes, intercept)
            for (predictor,), intercept in zip(model._predictors, intercepts, strict=True)
        ]
        forest, (training, validation) = Forest.of(trees), self._cells
        self._sums = self._sums[0] + forest(training), self._sums[1] + forest(validation)
        self._trees += trees

    def sums(self) -> tuple[Floats, Floats]:
        return self._sums

    def trees(self) -> list[Nodes]:
        return self._trees

    def _nodes(self, nodes: np.ndarray, intercept: float) -> Nodes:
        left, right = (
            np.where(nodes["is_leaf"], -1, nodes[side].astype(int)) for side in ("left", "right")
        )
        # Here a value that equals the threshold goes to the left.
        thresholds = np.nextafter(nodes["num_threshold"].astype(np.float32), np.float32(np.inf))
        columns, missing_left = self._varied[nodes["feature_idx"]], nodes["missing_go_to_left"]
        return Nodes(left, right, columns, thresholds, missing_left, nodes["value"] + intercept)

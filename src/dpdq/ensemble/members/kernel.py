"""The member for any smooth shift: a Gaussian kernel whose metric is learnt."""

import numpy as np

from dpdq.ensemble.members.parts import Bumps
from dpdq.ensemble.members.terms import Fitted, LinearBase, Terms, Training, score_statistics
from dpdq.ensemble.shrinkage import Family
from dpdq.numerics.arrays import Floats, Ints
from dpdq.numerics.kernels import Nystrom, kernel_ridge, learn_metric
from dpdq.numerics.rows import blocks

_METRIC_ROWS = 10_000
_TRIAL_ROWS = 4000
_LANDMARKS = 80  # while the metric is learnt


def try_kernel(data: Training, linear: LinearBase, columns: Ints) -> float:
    """The gain a row that a quick kernel fit to the residuals shows on rows that it did not see."""
    rows = data.subsample(_TRIAL_ROWS)
    folds = data.units.take(rows).folds(3, data.rng)
    learnt, checked = rows[folds.train(0)], rows[folds.test(0)]
    if len(learnt) < 10:
        return 0.0
    x, (residual, curvature) = data.view.t[columns].T, data.labels.derivatives(linear.fitted.v)
    target = residual[learnt] - residual[learnt].mean()
    metric = learn_metric(x[learnt], target, data.rng, rounds=2, landmarks=_LANDMARKS // 2)
    nystrom = Nystrom.of(x[learnt], metric, _LANDMARKS // 2, 0.5, data.rng)
    guess = nystrom.kernel(x[checked]) @ kernel_ridge(nystrom, nystrom.kernel(x[learnt]), target)
    guess = (guess - guess.mean()) / (guess.std() + 1e-9)
    statistic = score_statistics(guess[None], residual[checked], curvature[checked])[0]
    helps = guess @ residual[checked] > 0 and statistic > 2
    return float(helps * statistic / 2 / data.labels.weights[checked].sum())


def fit_kernel(data: Training, linear: LinearBase, columns: Ints, hints: Floats) -> Fitted:
    """`hints` are directions in t[columns] that the first metric stretches."""
    x = np.ascontiguousarray(data.view.t[columns].T)
    residual, _ = data.labels.derivatives(linear.fitted.v)
    rows = data.subsample(_METRIC_ROWS)
    start = np.hstack([np.eye(len(columns)), 2 * hints.T])
    target = residual[rows] - residual[rows].mean()
    metric = learn_metric(x[rows], target, data.rng, start=start, rounds=3, landmarks=_LANDMARKS)
    count = int(np.clip(2.5 * np.sqrt(min(data.labels.sizes)), 10, 150))
    nystrom = Nystrom.of(x, metric, count, 0.6, data.rng)
    bumps = Terms(
        np.hstack([nystrom(x[block]).T for block in blocks(len(x), 10_000)]),
        Family(1, nystrom.mixing.shape[1]),
        lambda theta: [Bumps(columns, nystrom.metric, nystrom.landmarks, nystrom.mixing @ theta)],
    )
    return linear.with_terms([bumps], data)

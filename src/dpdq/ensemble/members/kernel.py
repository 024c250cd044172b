"""The member for any smooth shift: a Gaussian kernel whose metric is learnt."""

import numpy as np

from dpdq.ensemble.members.parts import Bumps
from dpdq.ensemble.members.terms import Fitted, LinearBase, Terms, Training
from dpdq.ensemble.shrinkage import Family
from dpdq.numerics.arrays import Floats, Ints
from dpdq.numerics.kernels import Nystrom, learn_metric
from dpdq.numerics.rows import blocks

_METRIC_ROWS = 10_000


def fit_kernel(data: Training, linear: LinearBase, columns: Ints, hints: Floats) -> Fitted:
    """`hints` are directions in t[columns] that the first metric stretches."""
    x = np.ascontiguousarray(data.view.t[columns].T)
    residual, _ = data.labels.derivatives(linear.fitted.v)
    rows = data.rng.permutation(len(x))[:_METRIC_ROWS]
    start = np.hstack([np.eye(len(columns)), 2 * hints.T])
    target = residual[rows] - residual[rows].mean()
    metric = learn_metric(x[rows], target, data.rng, start=start, rounds=3, landmarks=80)
    count = int(np.clip(2.5 * np.sqrt(min(data.labels.sizes)), 10, 150))
    nystrom = Nystrom.of(x, metric, count, 0.6, data.rng)
    bumps = Terms(
        np.hstack([nystrom(x[block]).T for block in blocks(len(x), 10_000)]),
        Family(1, nystrom.mixing.shape[1]),
        lambda theta: [Bumps(columns, nystrom.metric, nystrom.landmarks, nystrom.mixing @ theta)],
    )
    return linear.with_terms([bumps], data)

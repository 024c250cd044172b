"""Choose the variational ridge by held-out criterion K."""

from collections.abc import Sequence

import numpy as np

from dpdq.numerics.arrays import Floats
from dpdq.numerics.descent import Solver, minimise
from dpdq.numerics.moments import Moments
from dpdq.solvers.ridge_path import is_past_the_peak, split, usable_folds
from dpdq.solvers.tilting import Tilt, Tiltable
from dpdq.solvers.variational import Curvature, Problem


def best_variational_ridge(
    p: Sequence[Moments], q: Sequence[Moments], rows: Tiltable, ridges: Floats, factors: Floats
) -> float:
    """The best ridge along a warm-started path from the largest. `p` and `q` are given by fold."""
    path = _HeldOutPath(p, q, rows, factors)
    scores: list[float] = []
    for ridge in ridges:
        scores.append(path.score(ridge))
        if is_past_the_peak(scores):
            break
    return float(ridges[np.argmax(scores)])


class _HeldOutPath:
    """The fits without each fold, solved as one problem so that they share every pass."""

    def __init__(
        self, p: Sequence[Moments], q: Sequence[Moments], rows: Tiltable, factors: Floats
    ) -> None:
        self.rows = rows
        self.train: list[Problem] = []
        self.test: list[Problem] = []
        for k in usable_folds(p, q):
            train, test = split(p, q, k)
            self.train.append(Problem(*train, rows, [j for j in range(len(q)) if j != k], factors))
            self.test.append(Problem(*test, rows, [k], factors))
        self.x = np.zeros(len(self.train) * len(factors))
        self.curvatures = [problem.first_curvature for problem in self.train]
        self._last: tuple[Floats, list[Tilt]] | None = None

    def score(self, ridge: float) -> float:
        refresh = max(self.train[0].refresh, 10)
        found = minimise(
            lambda x: self._loss(x, ridge),
            self.x,
            self._solver(ridge),
            lambda x: self._fresh_solver(x, ridge),
            refresh=refresh,
            tolerance=1e-9,
            steps=60 + 15 * refresh,
        )
        self.x = found.x
        return self._criterion(found.x) if found.converged else -np.inf

    def _by_fold(self, x: Floats) -> Floats:
        return x.reshape(len(self.train), -1)

    def _tilts(self, x: Floats) -> tuple[list[Tilt], list[Tilt]]:
        """Of the training and the held-out rows. Each ridge starts where the last one ended."""
        if self._last is None or not np.array_equal(x, self._last[0]):
            pairs = zip(self.train + self.test, [*self._by_fold(x)] * 2, strict=True)
            self._last = x, self.rows.tilts([problem.request(at) for problem, at in pairs])
        return self._last[1][: len(self.train)], self._last[1][len(self.train) :]

    def _loss(self, x: Floats, ridge: float) -> tuple[float, Floats]:
        folds = zip(self.train, self._by_fold(x), self._tilts(x)[0], strict=True)
        losses = [problem.loss_from(tilt, at, ridge) for problem, at, tilt in folds]
        return sum(value for value, _ in losses), np.concatenate([slope for _, slope in losses])

    def _solver(self, ridge: float) -> Solver:
        solvers = [curvature.solver(ridge) for curvature in self.curvatures]
        return lambda vector: np.concatenate(
            [solver(part) for solver, part in zip(solvers, self._by_fold(vector), strict=True)]
        )

    def _fresh_solver(self, x: Floats, ridge: float) -> Solver:
        requests = list(map(Problem.request, self.train, self._by_fold(x)))
        found = self.rows.tilted_moments(requests, self.train[0].is_diagonal)
        self.curvatures = [Curvature(self.train[0].scaled(tilted.moments)) for tilted in found]
        return self._solver(ridge)

    def _criterion(self, x: Floats) -> float:
        total = 0.0
        folds = zip(self.train, self.test, self._by_fold(x), *self._tilts(x), strict=True)
        for train, test, at, fitted, held_out in folds:
            mean_p = (train.factors * at) @ (test.p.mean - train.p.mean) - train.log_mean(fitted)
            total += mean_p - np.expm1(min(mean_p + test.log_mean(held_out), 500))
        return total / len(self.train)

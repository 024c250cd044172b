"""The nuclear fit for the KL measure, and the choice of its penalty."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dpdq.numerics.arrays import Floats
from dpdq.numerics.moments import Moments, merged
from dpdq.numerics.quadrature import Measure, kl_measure
from dpdq.solvers.coordinates import Coordinates, projected
from dpdq.solvers.nuclear.certificate import Iterate
from dpdq.solvers.nuclear.factored import descend, first_guess, refitted, solve_factored
from dpdq.solvers.nuclear.reweighting import reweight_features, reweight_tasks
from dpdq.solvers.nuclear.tasks import Tasks
from dpdq.solvers.potentials import Potential
from dpdq.solvers.ridge_path import (
    Pair,
    is_past_the_peak,
    ridge_grid,
    split,
    task_scores,
    usable_folds,
)
from dpdq.solvers.spectral import SpectralFit, fit_spectral

SOLVERS: dict[str, Callable[[Tasks, float], Iterate]] = {
    "factored": solve_factored,
    "feature": reweight_features,
    "task": reweight_tasks,
}


@dataclass(frozen=True)
class NuclearFit(SpectralFit):
    """The terms of `projection` are the learnt features, and its directions the components."""

    nuclear: float
    gap: float
    projection: Potential
    singular_values: Floats

    def lifted(self, coordinates: Coordinates) -> Self:
        fit = super().lifted(coordinates)
        return replace(fit, projection=coordinates.potential(self.projection))


def fit_nuclear(
    p: Moments, q: Moments, nuclear: float, ridge: float, solver: str = "factored"
) -> NuclearFit:
    centre = (p.mean + q.mean) / 2
    if np.array_equal(p.mean, q.mean):
        zero = Potential.affine(centre, np.zeros_like(centre), 0.0)
        nothing = Potential(centre, np.empty((len(centre), 0)), np.empty(0))
        return NuclearFit(zero, zero, 0.0, ridge, nuclear, 0.0, nothing, np.empty(0))
    tasks = Tasks(p, q, ridge, _measure(p, q, nuclear + ridge))
    if nuclear == 0:
        fit, gap = fit_spectral(p, q, ridge), 0.0
        found = Iterate.of(tasks, 0.0, tasks.solve(tasks.target))
        found = found.keeping(found.values > 1e-8 * found.values[0])
    else:
        found = SOLVERS[solver](tasks, nuclear)
        fit, gap = _potentials(found, centre), found.gap
    components = found.left * np.where(tasks.delta @ found.left < 0, -1, 1)
    projection = Potential(centre, components, np.zeros_like(found.values))
    return NuclearFit(fit.v, fit.w, fit.objective, ridge, nuclear, gap, projection, found.values)


def _measure(p: Moments, q: Moments, penalty: float) -> Measure:
    """The layers at the ends of [0, 1] are as thin as the penalty is small beside the shift."""
    shift = np.sum((p.mean - q.mean) ** 2)
    depth = 25 + np.log1p(shift / max(penalty, 1e-9 * shift, np.finfo(float).tiny))
    return kl_measure(0.7, -depth, depth / 2)


def _potentials(found: Iterate, centre: Floats) -> SpectralFit:
    """Given its metric the fit is a ridge fit to a few features, which has a closed form."""
    tasks = found.tasks
    basis = found.left / np.sqrt(tasks.ridge + found.threshold / found.values)
    p, q = (projected(replace(s, mean=s.mean - centre), basis) for s in (tasks.p, tasks.q))
    return fit_spectral(p, q, 1.0).lifted(Coordinates(centre, lambda d: basis @ d))


def best_nuclear(p: Sequence[Moments], q: Sequence[Moments], ridge: float) -> float:
    """The λ with the best held-out criterion L, along a warm-started path from the largest."""
    penalties = ridge_grid(merged(p), merged(q), count=16)
    paths = [_HeldOutPath(*split(p, q, k), ridge) for k in usable_folds(p, q)]
    scores: list[float] = []
    for nuclear in penalties:
        scores.append(sum(path.score(nuclear) for path in paths) / len(paths))
        if is_past_the_peak(scores):
            break
    return _peak(penalties, scores)


def _peak(penalties: Floats, scores: Sequence[float]) -> float:
    """The top of the parabola in log λ through the best score and its two neighbours."""
    k = int(np.argmax(scores))
    if not 0 < k < len(scores) - 1:
        return float(penalties[k])
    rise, fall = scores[k] - scores[k - 1], scores[k] - scores[k + 1]
    return float(
        penalties[k] * (penalties[1] / penalties[0]) ** ((rise - fall) / (rise + fall) / 2)
    )


class _HeldOutPath:
    """Ranking penalties needs few digits, so the rule is coarse and the tolerance loose."""

    def __init__(self, train: Pair, test: Pair, ridge: float) -> None:
        self.tasks = Tasks(*train, ridge, kl_measure(1.5, -12, 6))
        self.train, self.test = train, test
        self.factor: Floats | None = None

    def score(self, nuclear: float) -> float:
        if not self.tasks.delta.any():
            return 0.0
        if self.factor is None:
            start = first_guess(self.tasks, nuclear)
        else:
            start = refitted(self.tasks, nuclear, self.factor)
        found = descend(start, 1e-5)
        self.factor = found.factor
        beta = found.coefficients / np.sqrt(self.tasks.measure.weights)
        return float(task_scores(beta, self.tasks.measure, self.train, self.test).sum())

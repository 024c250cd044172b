"""Fit the members fold by fold, and stack them on the rows that each did not see."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from dpdq.ensemble.members.parts import Model
from dpdq.ensemble.members.roster import HANDICAPS, fit_members
from dpdq.ensemble.members.terms import Training
from dpdq.ensemble.members.view import Lens, View
from dpdq.ensemble.stacking import Stack, fit_stack
from dpdq.numerics.arrays import Bools, Floats, Ints
from dpdq.numerics.logistic import Labels
from dpdq.numerics.moments import FOLDS
from dpdq.numerics.rows import blocks, uniform_picks
from dpdq.numerics.threads import in_threads
from dpdq.progress import counter
from dpdq.resampling.units import Units
from dpdq.solvers.coordinates import whitener

_MOST_ROWS = 100_000  # of each sample, for one fold's members; other folds take other rows
_MOST_LOPSIDED = 30  # further rows of the larger sample would add almost nothing
_FARTHEST = 30.0  # no sample could tell a ratio of exp(30) from an infinite one

# With no shift, each of these two signs of one shows a few times in a thousand.
_CONVINCING_GAIN = 4.0
_CONVINCING_PVALUE = 0.003


@dataclass(frozen=True)
class Tamed:
    """A model kept within the range that it took on its training rows."""

    model: Model
    low: float
    high: float

    @classmethod
    def of(cls, model: Model, view: View) -> "Tamed":
        v = model(view)
        return cls(model, *np.clip([v.min(), v.max()], -_FARTHEST, _FARTHEST).tolist())

    def __call__(self, view: View) -> Floats:
        return np.clip(self.model(view), self.low, self.high)


@dataclass(frozen=True)
class Ensemble:
    """The members with a place in `stack`, in its order. Each is the mean of its folds' models."""

    lens: Lens
    members: dict[str, tuple[Tamed, ...]]
    stack: Stack

    def __call__(self, view: View) -> Floats:
        means = [np.mean([fold(view) for fold in folds], axis=0) for folds in self.members.values()]
        return self.stack(np.reshape(means, (len(means), len(view))))


def fit_ensemble(
    view: View, lens: Lens, in_p: Bools, weights: Floats, units: Units, rng: np.random.Generator
) -> tuple[Ensemble, Floats]:
    """The ensemble, and the out-of-fold log-ratio of every row."""
    by_fold, held = _cross_fit(view, lens, in_p, weights, units, rng)
    judges = _limited(np.flatnonzero(weights), in_p, rng)
    labels = Labels.of(in_p[judges], weights[judges])
    stack = fit_stack(held[:, judges], np.array(list(HANDICAPS.values())), labels)
    if labels.loss(np.zeros(len(judges))) - labels.loss(stack(held)[judges]) < _CONVINCING_GAIN:
        # Held-out loss is a blunt test of a faint shift in the means. If a sharp one finds it, the
        # first member, which shrinks itself, stands alone.
        faint = _means_pvalue(view.take(judges).z, labels) < _CONVINCING_PVALUE
        stack = Stack(faint * np.eye(len(held))[0], 0.0)
    members = {
        name: tuple(models[m] for models in by_fold)
        for m, name in enumerate(HANDICAPS)
        if stack.weights[m]
    }
    return Ensemble(lens, members, Stack(stack.weights[stack.weights > 0], stack.intercept)), stack(
        held
    )


def _cross_fit(
    view: View, lens: Lens, in_p: Bools, weights: Floats, units: Units, rng: np.random.Generator
) -> tuple[list[list[Tamed]], Floats]:
    """Every member's model for each fold, and every member's out-of-fold log-ratios."""
    folds = units.folds(FOLDS, rng, in_p, weights)
    count = folds.count
    rngs, held = rng.spawn(count), np.empty((len(HANDICAPS), len(view)))
    tick = counter("Fitting the ratio", count)

    def fit_fold(k: int) -> list[Tamed]:
        rows = folds.train(k)
        rows = _limited(rows[weights[rows] > 0], in_p, rngs[k])
        data = Training(view.take(rows), Labels.of(in_p[rows], weights[rows]), lens, rngs[k])
        models = [Tamed.of(model, data.view) for model in fit_members(data)]
        inside = folds.test(k)
        for block in blocks(len(inside), 20_000):
            unseen = view.take(inside[block])
            held[:, inside[block]] = [model(unseen) for model in models]
        tick()
        return models

    return in_threads(fit_fold, range(count)), held


def _limited(rows: Ints, in_p: Bools, rng: np.random.Generator) -> Ints:
    """A random subset of the rows, if they are more than a fit can use."""
    sides = rows[in_p[rows]], rows[~in_p[rows]]
    most = min(_MOST_ROWS, max(5000, _MOST_LOPSIDED * min(map(len, sides))))
    return np.sort(np.concatenate([side[uniform_picks(len(side), most, rng)] for side in sides]))


def _means_pvalue(z: Floats, labels: Labels) -> float:
    """Of the score test for a linear term. It is 1 where the rows are too few for that test."""
    if len(z) > min(*labels.sizes, 1000):
        return 1.0
    residual, curvature = labels.derivatives(np.zeros(z.shape[1]))
    centred = z - (z @ curvature / curvature.sum())[:, None]
    score = centred @ residual @ whitener((centred * curvature) @ centred.T)
    return float(chdtrc(len(score), score @ score)) if len(score) else 1.0

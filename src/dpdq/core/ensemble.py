"""Fit the members fold by fold, and stack them on the rows that each did not see."""

from dataclasses import dataclass

import numpy as np

from dpdq.core.arrays import Bools, Floats, Ints
from dpdq.core.logistic import Labels
from dpdq.core.members.parts import Model
from dpdq.core.members.roster import MEMBERS, fit_members
from dpdq.core.members.terms import Training
from dpdq.core.members.view import Lens, View
from dpdq.core.moments import FOLDS
from dpdq.core.rows import blocks
from dpdq.core.stacking import Stack, fit_stack
from dpdq.core.threads import in_threads

_MOST_ROWS = 100_000  # of each sample, for one fold's members; other folds take other rows
_MOST_LOPSIDED = 30  # further rows of the larger sample would add almost nothing


@dataclass(frozen=True)
class Bagged:
    """A member's model from each fold, each kept within the range it took on its training rows."""

    models: tuple[Model, ...]
    low: Floats
    high: Floats

    def fold(self, k: int, view: View) -> Floats:
        return np.clip(self.models[k](view), self.low[k], self.high[k])


@dataclass(frozen=True)
class Ensemble:
    """`members` holds those with a positive weight in `stack`, in the order of its weights."""

    lens: Lens
    members: dict[str, Bagged]
    stack: Stack

    def __call__(self, view: View) -> Floats:
        if not self.members:
            return np.zeros(len(view))
        means = [
            np.mean([member.fold(k, view) for k in range(len(member.models))], axis=0)
            for member in self.members.values()
        ]
        return self.stack(np.array(means))


def random_folds(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """A fold for each row, with the rows that have weight spread evenly."""
    order = rng.permutation(len(weights))
    folds = np.empty(len(weights), int)
    folds[order[np.argsort(weights[order] == 0, kind="stable")]] = np.arange(len(weights)) % count
    return folds


def fit_ensemble(
    view: View, lens: Lens, in_p: Bools, weights: Floats, rng: np.random.Generator
) -> tuple[Ensemble, Floats]:
    """The ensemble, and the out-of-fold log-ratio of every row."""
    members, held = _cross_fit(view, lens, in_p, weights, rng)
    judges = _limited(np.flatnonzero(weights), in_p, rng)
    stack = fit_stack(held[:, judges], Labels.of(in_p[judges], weights[judges]))
    kept = np.flatnonzero(stack.weights)
    chosen = {MEMBERS[m]: members[m] for m in kept}
    return Ensemble(lens, chosen, Stack(stack.weights[kept], stack.intercept)), stack(held)


def _cross_fit(
    view: View, lens: Lens, in_p: Bools, weights: Floats, rng: np.random.Generator
) -> tuple[list[Bagged], Floats]:
    count = min(FOLDS, *(int(np.count_nonzero(weights[side])) for side in (in_p, ~in_p)))
    folds = np.empty(len(view), int)
    for side in (in_p, ~in_p):
        folds[side] = random_folds(weights[side], count, rng)
    seeds, held = rng.spawn(count), np.empty((len(MEMBERS), len(view)))

    def fit_fold(k: int) -> list[tuple[Model, float, float]]:
        rows = _limited(np.flatnonzero((folds != k) & (weights > 0)), in_p, seeds[k])
        data = Training(view.take(rows), Labels.of(in_p[rows], weights[rows]), lens, seeds[k])
        fits = [(model, *_range(model(data.view), data.labels)) for model in fit_members(data)]
        inside = np.flatnonzero(folds == k)
        for block in blocks(len(inside), 20_000):
            unseen = view.take(inside[block])
            held[:, inside[block]] = [
                np.clip(model(unseen), low, high) for model, low, high in fits
            ]
        return fits

    by_member = (
        zip(*fits, strict=True) for fits in zip(*in_threads(fit_fold, range(count)), strict=True)
    )
    return [Bagged(models, np.array(low), np.array(high)) for models, low, high in by_member], held


def _range(v: Floats, labels: Labels) -> tuple[float, float]:
    return float(v.min()), float(v.max())


def _limited(rows: Ints, in_p: Bools, rng: np.random.Generator) -> Ints:
    """A random subset of the rows, if they are more than a fit can use."""
    sides = rows[in_p[rows]], rows[~in_p[rows]]
    most = min(_MOST_ROWS, max(5000, _MOST_LOPSIDED * min(map(len, sides))))
    kept = [side if len(side) <= most else rng.choice(side, most, replace=False) for side in sides]
    return np.sort(np.concatenate(kept))

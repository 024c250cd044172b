"""Fit critics on some folds, and evaluate how their blend does on the rest."""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from dpdq.information.contrast import Evaluation, blend, blends, chances
from dpdq.information.members import Member, Name, fit_members
from dpdq.information.sides import Map, Source
from dpdq.numerics.arrays import Floats, Ints
from dpdq.numerics.rows import blocks
from dpdq.numerics.threads import in_threads
from dpdq.resampling.units import Units

FEWEST_ROWS = 10
_PILOT_FROM = 2000  # rows, of which a fold then has enough to compare the members
_BLEND_GROUP, _BLEND_ROWS = 20, 10_000  # rows of one group, and of one fold
_FLOOR = -20  # on a critic, so that one stray pair cannot discredit it


def training_rows(x_width: int, y_width: int) -> int:
    """The most rows that one fit sees."""
    return int(np.clip(2e7 / (x_width + y_width), 2000, 30_000))


@dataclass(frozen=True)
class Fold:
    """Held-out rows, and members that have not seen them."""

    x: Source
    y: Source
    rows: Ints
    members: dict[Name, Member]

    def critics(self, names: Sequence[Name], groups: Ints) -> Iterator[Floats]:
        """Each named critic on all pairings within each group."""
        sides = self.x.take(groups.ravel()), self.y.take(groups.ravel())

        @cache
        def features(read: Map, side: int) -> Floats:
            return read(sides[side]).reshape(*groups.shape, -1)

        for name in names:
            if (m := self._nearest(name)) is None:
                yield np.zeros((*groups.shape, groups.shape[1]), np.float32)
            else:
                u, w = features(m.view.x, 0)[..., : m.width], features(m.view.y, 1)[..., : m.width]
                yield np.maximum(m.critic(u, w), _FLOOR).astype(np.float32)

    def _nearest(self, name: Name) -> Member | None:
        """Folds may stop at different places in a family. The last one fitted stands in."""
        fitted = [(family, k) for family, k in self.members if family == name[0] and k <= name[1]]
        return self.members[max(fitted)] if fitted else None

    def trial(self, names: Sequence[Name]) -> Floats:
        """All the critics on small groups, to be blended."""
        size = min(_BLEND_GROUP, len(self.rows))
        count = min(len(self.rows), _BLEND_ROWS) // size
        return np.array(list(self.critics(names, self.rows[: count * size].reshape(count, size))))

    def evaluation(self, weights: dict[Name, float], size: int) -> Evaluation:
        parts = []
        for groups in self.batches(size):
            v = np.zeros((*groups.shape, groups.shape[1]), np.float32)
            for weight, critic in zip(
                weights.values(), self.critics([*weights], groups), strict=True
            ):
                v += weight * critic
            parts.append(Evaluation.of(v, blind=1 / len(self.x)))
        return Evaluation.merged(parts)

    def batches(self, size: int) -> Iterator[Ints]:
        """Every row once, in groups of at most `size`, and in arrays that fit the cache."""
        groups = [self.rows[block] for block in blocks(len(self.rows), size)]
        for length in sorted({len(group) for group in groups}):
            alike = np.array([group for group in groups if len(group) == length])
            for batch in blocks(len(alike), min(2**18 // length**2, 4096 // length)):
                yield alike[batch]


def cross_fit(
    x: Source, y: Source, known: dict[Name, Member], units: Units, rng: np.random.Generator
) -> tuple[Evaluation, Ints]:
    """The evaluation of every row, and the order that it has them in.

    `known` are members that have been cross-fitted already.
    """
    folds = [replace(fold, members=fold.members | known) for fold in _folds(x, y, units, rng)]
    names = list(dict.fromkeys(name for fold in folds[1:] for name in fold.members))
    trials = in_threads(lambda fold: fold.trial(names), folds)
    weights = blends(trials)
    found = float(np.exp(chances(np.tensordot(weights[0], trials[0], 1))[1]).mean())
    if found > 0.8:  # with so few mistakes, the likelihood says little against overconfidence
        weights = [w / max(1, w.sum()) for w in weights]
    size = _group_size(len(x), found)

    def evaluation(k: int) -> Evaluation:
        used = {name: float(w) for name, w in zip(names, weights[k], strict=True) if w > 0.005}
        return folds[k].evaluation(used, size)

    order = np.concatenate([rows.ravel() for fold in folds for rows in fold.batches(size)])
    return Evaluation.merged(in_threads(evaluation, range(len(folds)))), order


def _folds(x: Source, y: Source, units: Units, rng: np.random.Generator) -> list[Fold]:
    n, most = len(x), training_rows(x.rows.shape[1], y.rows.shape[1])
    folds = units.folds(2 if n > 30_000 or n < 25 else 3 if n > 10_000 else 5, rng)
    rngs = rng.spawn(folds.count)

    def fold(k: int, skipped: Container[str] = ()) -> Fold:
        rows = rngs[k].permutation(units.subsample(folds.train(k), most, rngs[k]))
        members = fit_members(x.take(rows), y.take(rows), units.take(rows), rngs[k], skipped)
        return Fold(x, y, rngs[k].permutation(folds.test(k)), members)

    if n < _PILOT_FROM:
        return in_threads(fold, range(folds.count))
    pilot = fold(0)
    skipped = _unhelpful(pilot)
    return [pilot, *in_threads(lambda k: fold(k, skipped), range(1, folds.count))]


def _unhelpful(fold: Fold) -> set[str]:
    """The families that get little weight in this fold, and are not worth fitting in the others."""
    names = list(fold.members)
    totals: defaultdict[str, float] = defaultdict(float)
    for (family, _), weight in zip(names, blend([fold.trial(names)]), strict=True):
        totals[family] += weight
    return {family for family, total in totals.items() if total < 0.08}


def _group_size(n: int, found: float) -> int:
    """Partners that are often `found` in a small group need many rivals to be measured."""
    if found > 0.3:
        return int(np.clip(3e7 / n, 128, 1000))
    return int(np.clip(5e6 / n, 32, 200))

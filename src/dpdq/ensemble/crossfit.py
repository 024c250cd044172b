"""Fit the members fold by fold, and stack them on the rows that each did not see."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy.special import chdtrc

from dpdq.ensemble.encoding import Encoded, Pooled, pool
from dpdq.ensemble.holdout import HeldOutFold
from dpdq.ensemble.members.parts import Clipped
from dpdq.ensemble.members.registry import MEMBERS, fit_members
from dpdq.ensemble.members.terms import Training, Validation
from dpdq.ensemble.members.view import Scaler, View
from dpdq.ensemble.stacking import Stack, fit_stack, shrunk_stack
from dpdq.ensemble.trees.codes import Coder
from dpdq.errors import InputError
from dpdq.notices import notify
from dpdq.numerics.arrays import Bools, Floats, Ints
from dpdq.numerics.logistic import Labels, effective_size
from dpdq.numerics.rows import blocks, by_blocks
from dpdq.numerics.threads import in_threads
from dpdq.progress import counter
from dpdq.resampling.units import Units
from dpdq.solvers.coordinates import whitener
from dpdq.tables.encoder import Encoder
from dpdq.tables.pair import PreparedPair
from dpdq.tables.samples import Sample

_FOLDS = 5
_MOST_ROWS = 100_000  # of each sample, for one fold's members; other folds take other rows
_MOST_LOPSIDED = 30  # further rows of the larger sample would add almost nothing
_MOST_SPARSE_CELLS = 200_000_000

# With no shift, each of these two signs of one shows a few times in a thousand.
_CONVINCING_GAIN = 4.5
_CONVINCING_PVALUE = 0.003


@dataclass(frozen=True)
class Ensemble:
    """The members with a place in `stack`, in its order. Each is the mean of its folds' models.

    Models from files of format 1 have no `coder`.
    """

    scaler: Scaler
    members: dict[str, tuple[Clipped, ...]]
    stack: Stack
    coder: Coder | None

    @property
    def shares(self) -> dict[str, float]:
        """The share of the stack's weight that each family of members has."""
        shares = {member.family: 0.0 for member in MEMBERS.values()}
        for name, weight in zip(self.members, self.stack.weights, strict=True):
            shares[MEMBERS[name].family] += float(weight / self.stack.weights.sum())
        return shares

    def __call__(self, view: View) -> Floats:
        means = [np.mean([fold(view) for fold in folds], axis=0) for folds in self.members.values()]
        return self.stack(np.reshape(means, (len(means), len(view))))

    def log_ratio(self, encoder: Encoder, sample: Sample) -> Floats:
        rows = Encoded.of(encoder, sample)
        return by_blocks(
            lambda block: self(rows.view(self.scaler, self.coder, block)), len(rows), rows.block
        )


def fit_ensemble(pair: PreparedPair, rng: np.random.Generator) -> tuple[Ensemble, Floats]:
    """The ensemble, and a held-out log-ratio for each of the pooled rows.

    No fit, stopping point, choice of members or stack behind a row's log-ratio has seen that row's
    unit. All the rows decide only how much dependent rows weigh, and whether there is a shift at
    all: if not, every log-ratio is 0.
    """
    _check(pair)
    pooled = pool(pair.encoder, (pair.p, pair.q), pair.units, rng)
    return fit_pooled(pooled, pair.in_p, pair.weights, pair.units, rng)


def fit_pooled(
    pooled: Pooled, in_p: Bools, weights: Floats, units: Units, rng: np.random.Generator
) -> tuple[Ensemble, Floats]:
    """The same, for any division of the rows in two."""
    scaler, coder = pooled.scaler, pooled.coder
    rows = _Rows(pooled.view, in_p, weights, units).with_design_effect(rng)
    by_fold, by_member, v = _cross_fit(rows, scaler, coder, rng)
    fits = {name: tuple(models[name] for models in by_fold if name in models) for name in MEMBERS}
    usable = np.array([2 * len(fits[name]) >= len(by_fold) for name in MEMBERS])
    stack = _final_stack(rows, by_member, usable, rng)
    names = compress(compress(MEMBERS, usable), stack.weights)
    members = {name: fits[name] for name in names}
    stack = Stack(stack.weights[stack.weights > 0], stack.intercept)
    return Ensemble(scaler, members, stack, coder), v if members else np.zeros(len(v))


def _check(pair: PreparedPair) -> None:
    p, q = pair.p, pair.q
    if (p.is_sparse or q.is_sparse) and len(pair) * len(p.names) > _MOST_SPARSE_CELLS:
        raise InputError(
            "AutoRatio works on dense rows, and these sparse ones are too many to make dense. "
            "Use VariationalRatio or SpectralRatio, which keep them sparse."
        )
    for sample in (p, q):
        weights = sample.row_weights
        size, total = effective_size(weights), weights.sum()
        like_counts = total > 10 * size and (size < 100 or np.all(weights % 1 == 0))
        if like_counts and size < 500:
            notify(
                f"The weights of {sample.role} add up to {total:,.0f}, but their scale is ignored: "
                f"they count as {size:,.0f} sampled rows, which may be too few to show a shift. If "
                "they are counts, repeat each row in proportion, or give importance_weights the "
                "counts as margins."
            )


@dataclass(frozen=True)
class _Rows:
    """The pooled rows. `design_effect` of them tell as much as one independent row would."""

    view: View
    in_p: Bools
    weights: Floats
    units: Units
    design_effect: float = 1.0

    def with_design_effect(self, rng: np.random.Generator) -> "_Rows":
        """It is that of the gap between the means, averaged over the features."""
        if self.units.are_rows:
            return self
        n, effects = len(self.view), []
        residual, _ = self.labels(np.arange(n)).derivatives(np.zeros(n))
        for z in self.view.z[rng.permutation(len(self.view.z))[:100]]:
            mean_p, mean_q = (np.average(z, weights=self.weights * side) for side in self.sides)
            scores = residual * (z - np.where(self.in_p, mean_p, mean_q))
            effects.append(self.units.design_effect(scores, self.weights))
        return replace(self, design_effect=float(np.mean(effects)))

    @property
    def sides(self) -> tuple[Bools, Bools]:
        return self.in_p, ~self.in_p

    def labels(self, rows: Ints) -> Labels:
        """Dependent rows weigh less, so that every prior and threshold asks for more of them."""
        labels = Labels.of(self.in_p[rows], self.weights[rows])
        return replace(labels, weights=labels.weights / self.design_effect)

    def limited(self, rows: Ints, rng: np.random.Generator) -> Ints:
        """The rows with weight, or a random subset if they are more than a fit can use."""
        sides = [rows[side[rows] & (self.weights[rows] > 0)] for side in self.sides]
        most = min(_MOST_ROWS, max(5000, _MOST_LOPSIDED * min(map(len, sides))))
        return np.sort(np.concatenate([self.units.subsample(side, most, rng) for side in sides]))

    def has_both_samples(self, rows: Ints) -> bool:
        return all(side[rows].any() for side in self.sides)


def _cross_fit(
    rows: _Rows, scaler: Scaler, coder: Coder, rng: np.random.Generator
) -> tuple[list[dict[str, Clipped]], Floats, Floats]:
    """Each fold's models, and the held-out log-ratios of each member and of their stack."""
    view, units = rows.view, rows.units
    folds = units.folds(_FOLDS, rng, rows.in_p, rows.weights)
    by_member, stacked = np.zeros((len(MEMBERS), len(view))), np.zeros(len(view))
    rngs, tick = rng.spawn(folds.count), counter("Fitting the ratio", folds.count)

    def record(at: Ints, names: list[str], scores: Floats, stack: Stack) -> None:
        """The stack stands in for a member that was left out here."""
        by_member[:, at] = stacked[at] = stack(scores)
        for name, score in zip(names, scores, strict=True):
            by_member[list(MEMBERS).index(name), at] = score

    def fit_fold(k: int) -> dict[str, Clipped] | None:
        learnt = rows.limited(folds.train(k), rngs[k])
        fold = HeldOutFold.of(folds.test(k), units, rows.in_p, rows.weights, rngs[k])
        if not (rows.has_both_samples(learnt) and rows.has_both_samples(fold.validation)):
            return None
        seen = view.take(learnt), rows.labels(learnt), units.take(learnt)
        held = Validation(view.take(fold.validation), rows.labels(fold.validation), fold.subsets)
        models = fit_members(Training(*seen, scaler, coder.is_category, rngs[k]), held)
        for part, members, subset in zip(fold.parts, models, fold.subsets, strict=False):
            priors = np.array([MEMBERS[name].prior for name in members])
            scores = np.array([held.scores(model) for model in members.values()])
            labels = held.labels.take(np.flatnonzero(subset))
            stack = shrunk_stack(scores[:, subset], priors / priors.sum(), labels)
            own = np.isin(fold.validation, part)
            record(fold.validation[own], list(members), scores[:, own], stack)
            rest = np.setdiff1d(part, fold.validation, assume_unique=True)
            for block in blocks(len(rest), 20_000) if len(rest) else ():
                unseen = view.take(rest[block])
                scores = np.array([model(unseen) for model in members.values()])
                record(rest[block], list(members), scores, stack)
        tick()
        return models[-1]

    return [m for m in in_threads(fit_fold, range(folds.count)) if m], by_member, stacked


def _final_stack(rows: _Rows, by_member: Floats, usable: Bools, rng: np.random.Generator) -> Stack:
    """The stack for new rows. It has no members unless there is convincing evidence of a shift.

    It has a weight for each `usable` member: those that most folds have fitted.
    """
    picks = rows.limited(np.arange(len(rows.view)), rng)
    labels, units, scores = (
        rows.labels(picks),
        rows.units.take(picks),
        by_member[np.ix_(usable, picks)],
    )
    penalties = np.array([member.penalty for member in MEMBERS.values()])
    stack = fit_stack(scores, penalties[usable], labels)
    if labels.loss(np.zeros(len(picks))) - labels.loss(stack(scores)) >= _CONVINCING_GAIN:
        return stack
    # Held-out loss is a blunt test of a faint shift in the means. If a sharp one finds it, the
    # first member, which shrinks itself, stands alone.
    pvalue = _means_pvalue(rows.view.take(picks).z, labels, units)
    faint = scores.any() and pvalue < _CONVINCING_PVALUE
    return Stack(faint * np.eye(len(scores))[0], 0.0)


def _means_pvalue(z: Floats, labels: Labels, units: Units) -> float:
    """Of the score test for a linear term. It is 1 where the rows are too few for that test."""
    if len(z) > min(*labels.sizes, 1000):
        return 1.0
    residual, curvature = labels.derivatives(np.zeros(z.shape[1]))
    centred = z - (z @ curvature / curvature.sum())[:, None]
    if units.are_rows:
        covariance = (centred * curvature) @ centred.T
    else:
        covariance = units.covariance((centred * residual).T, labels.weights)
    score = centred @ residual @ whitener(covariance)
    return float(chdtrc(len(score), score @ score)) if len(score) else 1.0

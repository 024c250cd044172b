"""The estimator that needs no choices."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from dpdq.ensemble.crossfit import Ensemble, fit_ensemble
from dpdq.ensemble.members.roster import HANDICAPS
from dpdq.ensemble.members.view import Lens, View
from dpdq.errors import InputError
from dpdq.estimators.base import RatioEstimator
from dpdq.numerics.arrays import Floats, Ints, Rows
from dpdq.numerics.rows import blocks, by_blocks, dense
from dpdq.tables.encoder import CategoryCode, Encoder
from dpdq.tables.pair import PreparedPair
from dpdq.tables.samples import Sample

_INDICATORS = 24  # for the commonest levels of a category; all levels also get a random effect
_LENS_CELLS = 2_000_000
_MOST_DOUBLE_CELLS = 10_000_000  # beyond this, standardised cells wait in single precision
_MOST_SPARSE_CELLS = 200_000_000


@dataclass(frozen=True)
class OutOfFold:
    """The log-ratio of each training row, from members that were fitted without it."""

    p: Floats
    q: Floats


class AutoRatio(RatioEstimator):
    """An estimate of log dp/dq for any table, with nothing to tune.

    Seven members, from a linear discriminant to boosted trees, are each fitted on five folds.
    Their out-of-fold log-ratios are stacked by likelihood, and the ratio is exactly 1 unless the
    stack beats that by more than chance would. Scores stay within the range seen in training.

    Parameters
    ----------
    random_state : the seed of the folds and of the members' random choices.

    Attributes
    ----------
    shares_ : each member's share of the stack. All are 0 if no shift was found.
    out_of_fold_ : `.p` and `.q` hold the out-of-fold log-ratio of each training row.
    """

    model_: Ensemble
    out_of_fold_: OutOfFold
    _plain_arrays = False

    def __init__(self, random_state: int | None = 0) -> None:
        self.random_state = random_state

    @property
    def shares_(self) -> dict[str, float]:
        weights = self.model_.stack.weights
        shares = zip(self.model_.members, (weights / weights.sum()).tolist(), strict=True)
        return dict.fromkeys(HANDICAPS, 0.0) | dict(shares)

    def _fit(self, pair: PreparedPair) -> None:
        p, q, seed = pair.p, pair.q, self.random_state
        if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
            raise InputError(f"random_state must be a whole number from 0, or None, not {seed!r}.")
        if (p.is_sparse or q.is_sparse) and (len(p) + len(q)) * len(p.names) > _MOST_SPARSE_CELLS:
            raise InputError(
                "AutoRatio works on dense rows, and these sparse ones are too many to make dense. "
                "Use VariationalRatio or SpectralRatio, which keep them sparse."
            )
        rng = np.random.default_rng(seed)
        encoder = pair.encoder
        encoder.announce()
        parts = [_Encoded.of(encoder, sample) for sample in (p, q)]
        lens = Lens.of(_pooled_sample(parts, rng))
        view = _whole_view(lens, parts)
        self.model_, v = fit_ensemble(view, lens, pair.in_p, pair.weights, pair.units, rng)
        self.out_of_fold_, self.encoder_ = OutOfFold(v[: len(p)], v[len(p) :]), encoder

    def _log_ratio(self, rows: Sample) -> Floats:
        rows.refuse_infinities()
        part, model = _Encoded.of(self.encoder_, rows), self.model_
        return by_blocks(lambda block: model(part.view(model.lens, block)), len(rows), part.block)


@dataclass(frozen=True)
class _Encoded:
    """A sample's dense features, and its levels in each category that has many."""

    features: Callable[[slice | Ints], Floats]
    width: int
    levels: Ints

    @classmethod
    def of(cls, encoder: Encoder, sample: Sample) -> "_Encoded":
        many = [
            c
            for c in encoder.codes or ()
            if isinstance(c, CategoryCode) and len(c.levels) > _INDICATORS
        ]
        levels = [code.read(sample.column(code.column), sample.role) for code in many]
        rows: Rows = encoder.limited(_INDICATORS).encode(sample)

        def features(which: slice | Ints) -> Floats:
            block = dense(rows[which])
            return block if block.shape[1] else np.zeros((len(block), 1))  # all were left out

        return cls(
            features, max(rows.shape[1], 1), np.array(levels, int).reshape(len(many), len(sample))
        )

    def __len__(self) -> int:
        return self.levels.shape[1]

    @property
    def block(self) -> int:
        return int(np.clip(2_000_000 // self.width, 1000, 20_000))

    def view(self, lens: Lens, rows: slice) -> View:
        return lens(self.features(rows), self.levels[:, rows])


def _pooled_sample(parts: list[_Encoded], rng: np.random.Generator) -> Floats:
    """Rows for the lens. A small sample counts in full, lest it be fenced off as outliers."""
    most = min(max(_LENS_CELLS // parts[0].width, 2000), 30 * min(map(len, parts)))
    picks = (np.sort(rng.permutation(len(part))[:most]) for part in parts)
    return np.concatenate([part.features(at) for part, at in zip(parts, picks, strict=True)])


def _whole_view(lens: Lens, parts: list[_Encoded]) -> View:
    shape = (parts[0].width, sum(map(len, parts)))
    z = np.empty(shape, np.float32 if shape[0] * shape[1] > _MOST_DOUBLE_CELLS else float)
    t = np.empty_like(z) if len(lens.skewed) else z
    whole = View(z, t, np.empty(shape, np.uint8), np.hstack([part.levels for part in parts]))
    start = 0
    for part in parts:
        for block in blocks(len(part), part.block):
            view = part.view(lens, block)
            at = slice(start, start := start + len(view))
            whole.z[:, at], whole.t[:, at], whole.bins[:, at] = view.z, view.t, view.bins
    return whole

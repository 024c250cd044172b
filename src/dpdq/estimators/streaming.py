"""Estimators that need only moments, and so can learn from chunks and from one another."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np
from sklearn.exceptions import NotFittedError

from dpdq.errors import InputError
from dpdq.estimators.base import labels_of, unstacked
from dpdq.estimators.design import Design, fit_design, fitted_copy
from dpdq.estimators.linear import FeatureEstimator, is_wide, require_room
from dpdq.estimators.passes import RemoteFeatures, sampled_design
from dpdq.execution.partitions import Partitions
from dpdq.numerics.arrays import Floats, Rows
from dpdq.numerics.moments import FOLDS, Moments, Tally, merged
from dpdq.numerics.rows import NonFiniteError, dense
from dpdq.solvers.coordinates import Scaling
from dpdq.solvers.spectral import SpectralFit
from dpdq.tables.encoder import Encoder
from dpdq.tables.pair import prepare
from dpdq.tables.samples import Sample, as_sample, is_dask


class MomentEstimator(FeatureEstimator):
    """A subclass says how to solve from moments; the rows are dealt with here."""

    _solution: Any
    _tallies: tuple[Tally, Tally] | None

    @abstractmethod
    def _is_tuned(self) -> bool:
        """Check the penalties, and say whether one is "auto"."""

    @abstractmethod
    def _solve(self, p: Sequence[Moments], q: Sequence[Moments]) -> SpectralFit:
        """The fit from the (standardised) moments of each fold: one fold unless it is tuned."""

    @property
    def _folds(self) -> int:
        return FOLDS if self._is_tuned() else 1

    def _fit_rows(
        self, p: Rows, q: Rows, p_weight: Floats | None, q_weight: Floats | None
    ) -> tuple[SpectralFit, tuple[Tally, Tally] | None]:
        folds = self._folds
        require_room(min(p.shape[1], p.shape[0] + q.shape[0]))
        if is_wide(p, q) and p.shape[1] > 500:
            p, q, span = self._in_row_span(p, q, p_weight, q_weight)
            x, y = Tally.of(p, p_weight, folds), Tally.of(q, q_weight, folds)
            return self._solve(x.folds, y.folds).lifted(span), None
        tallies = Tally.of(p, p_weight, folds), Tally.of(q, q_weight, folds)
        return self._solve_tallies(*tallies), tallies

    def _fit_remote(
        self, p: RemoteFeatures, q: RemoteFeatures
    ) -> tuple[SpectralFit, tuple[Tally, Tally]]:
        require_room(p.width)
        tallies = p.tally(self._folds), q.tally(self._folds)
        return self._solve_tallies(*tallies), tallies

    def _solve_tallies(self, p: Tally, q: Tally) -> SpectralFit:
        for role, tally in (("p", p), ("q", q)):
            if tally.rows < 2:
                raise NotFittedError(
                    f"{role} has {tally.rows} rows so far. At least two are needed."
                )
        scaling = Scaling.between(merged(p.folds), merged(q.folds), self.standardize)
        x, y = ([scaling.moments(fold) for fold in tally.folds] for tally in (p, q))
        return self._solve(x, y).lifted(scaling.coordinates)

    def _keep(self, design: Design, fitted: Any) -> None:
        self.design_, (self._solution, self._tallies) = design, fitted

    @property
    def solution_(self) -> Any:  # type: ignore[override]
        """Solved when first needed, so that a stream of chunks costs one solve."""
        if self._solution is None and self._tallies:
            self._solution = self._solve_tallies(*self._tallies)
        return self._solution

    def _snapshot(self) -> Self:
        light = copy(self)
        light._solution, light._tallies = self.solution_, None
        return light

    def companion(self, X: Any) -> Floats:
        """The second potential w, an estimate of 1 − dp/dq with w ≤ 1 − exp(v) everywhere."""
        if is_dask(X):
            return self._lazily("companion", X)
        rows = self._query(X)
        return self.design_.evaluate(self.solution_.w, rows)

    def prepare(self, p: Any, q: Any) -> Self:
        """Start a stream: learn the encoding and the feature map from a uniform sample of it.

        These rows are not counted; pass every row to `partial_fit` afterwards. Streams of complete
        numbers, with no feature map that depends on data, need no preparing.
        """
        if is_dask(p) or is_dask(q):
            design, _ = sampled_design(Partitions.of(p, "p"), Partitions.of(q, "q"), self.features)
        else:
            design = fit_design(prepare(p, q, plain_arrays=True), self.features)
        self._keep(design, (None, (Tally(), Tally())))
        return self

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Add a chunk of rows. `y` is 1 for p and 0 for q, and a chunk may hold one sample only.

        At a fixed penalty the result is that of `fit` on all the rows, however they are chunked.
        """
        rows = as_sample(X, "X", sample_weight)
        in_p = _marks_p(labels_of(y, len(rows)))
        fitted = hasattr(self, "design_")
        design = self.design_ if fitted else _design_without_data(rows, self.features)
        rows = design.encoder.query(rows, type(self).__name__)
        before = self._kept_tallies() if fitted else (Tally(), Tally())
        try:
            after = tuple(
                tally + self._tally(design, part.without_weightless(), tally.rows)
                for tally, part in zip(before, unstacked(rows, in_p), strict=True)
            )
        except NonFiniteError:
            raise design.diagnosis(rows) from None
        self._keep(design, (None, after))
        return self

    def _tally(self, design: Design, part: Sample, first: int) -> Tally:
        if not len(part):
            return Tally()
        rows = design.rows(part)
        require_room(rows.shape[1])
        return Tally.of(rows, part.weights, self._folds, first)

    def merge(self, other: Self) -> Self:
        """Add the rows that `other` has seen. Both must share one `prepare`, or need none."""
        if not hasattr(other, "design_"):
            return self
        fitted = hasattr(self, "design_")
        if type(other) is not type(self) or (fitted and not _same(self.design_, other.design_)):
            raise InputError(
                "These estimators differ in kind, columns or features, so they cannot merge. "
                "Call prepare() once, and give each worker a deep copy of that estimator."
            )
        mine = self._kept_tallies() if fitted else (Tally(), Tally())
        tallies = tuple(a + b for a, b in zip(mine, other._kept_tallies(), strict=True))
        self._keep(other.design_, (None, tallies))
        return self

    def _kept_tallies(self) -> tuple[Tally, Tally]:
        if self._tallies is None:
            raise InputError(
                "This fit kept no moments: it came from a model file, or had more columns than "
                "rows. Start from a new estimator and give it every chunk with partial_fit."
            )
        return self._tallies


def _marks_p(labels: Any) -> Any:
    """A chunk may lack a class, so the classes cannot be told from its labels alone."""
    classes = np.unique(labels)
    if not (np.isin(classes, [0, 1]).all() or len(classes) == 2):
        raise InputError("In partial_fit, y must be 1 for the rows of p and 0 for the rows of q.")
    return labels == (classes[1] if len(classes) == 2 else 1)


def _design_without_data(chunk: Sample, features: Any) -> Design:
    """The design of an unprepared stream, whose first chunk need not be typical of the rest."""
    advice = "Call prepare(p, q) with a uniform sample of the stream before partial_fit."
    if not chunk.is_matrix and any(c.kind not in ("number", "boolean") for c in chunk.columns):
        raise InputError(f"Categories and dates cannot be learnt from one chunk. {advice}")
    design = Design(Encoder(chunk.names, chunk.named))
    if features is None:
        return design
    designs = [
        Design(design.encoder, fitted_copy(features, rows, np.arange(len(rows)) % 2))
        for rows in (_probe(len(chunk.names), seed) for seed in (1, 2))
    ]
    if not _same(*designs):
        raise InputError(f"These features depend on the data they are fitted to. {advice}")
    return designs[0]


def _probe(columns: int, seed: int) -> Floats:
    return np.random.default_rng(seed).uniform(0.1, seed, size=(200, columns))


def _same(a: Design, b: Design) -> bool:
    """Whether two designs give the same features."""
    if a.encoder != b.encoder or (a.features is None) != (b.features is None):
        return False
    if a.features is None:
        return True
    probe = _probe(len(a.encoder.sources), 3)
    return np.array_equal(dense(a.features.transform(probe)), dense(b.features.transform(probe)))

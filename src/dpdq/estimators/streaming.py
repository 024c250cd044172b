"""Estimators that need only moments, and so can learn from chunks and from one another."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from sklearn.exceptions import NotFittedError

from dpdq.errors import InputError
from dpdq.estimators.base import labels_of, unstacked
from dpdq.estimators.design import Design, fit_design, fitted_copy
from dpdq.estimators.linear import FeatureEstimator, require_room
from dpdq.estimators.passes import FeatureBatch, Features, in_row_span, order_of, sampled_design
from dpdq.execution.collections import partitioned
from dpdq.execution.partitions import Partition
from dpdq.numerics.arrays import Floats
from dpdq.numerics.moments import FOLDS, FoldMoments, Moments, merged
from dpdq.numerics.rows import NonFiniteError, dense
from dpdq.solvers.coordinates import Scaling
from dpdq.solvers.spectral import SpectralFit
from dpdq.tables.encoder import Encoder
from dpdq.tables.pair import prepare
from dpdq.tables.samples import Sample, as_sample, is_dask

if TYPE_CHECKING:
    from dpdq.execution.cluster import Cluster
    from dpdq.io.tables import Table

MomentPair: TypeAlias = tuple[FoldMoments, FoldMoments]


class MomentEstimator(FeatureEstimator):
    """A subclass says how to solve from moments; the rows are dealt with here."""

    _solution: Any
    _moments: MomentPair | None

    @abstractmethod
    def _is_tuned(self) -> bool:
        """Check the penalties, and say whether one is "auto"."""

    @abstractmethod
    def _solve(self, p: Sequence[Moments], q: Sequence[Moments]) -> SpectralFit:
        """The fit from the (standardised) moments of each fold: one fold unless it is tuned."""

    @property
    def _n_folds(self) -> int:
        return FOLDS if self._is_tuned() else 1

    def _fit_features(self, p: Features, q: Features) -> tuple[SpectralFit, MomentPair | None]:
        require_room(order := order_of(p, q))
        if p.width > max(order, 500):
            p, q, span = in_row_span(p, q, self.standardize)
            return self._solve(p.moments().folds, q.moments().folds).lifted(span), None
        moments = p.moments(), q.moments()
        return self._solve_moments(*moments), moments

    def _fit_tables(
        self, p: "Table", q: "Table", sample_size: int, seed: int, cluster: "Cluster | None"
    ) -> Self:
        from dpdq.estimators.files import table_features

        if cluster is None and max(p.height, q.height) <= sample_size:
            return self.fit_samples(p.rows, q.rows)
        design, x, y = table_features(p, q, self._n_folds, sample_size, seed, cluster)
        try:
            self._keep(design, self._fit_features(x, y))
        except NonFiniteError:
            raise design.diagnosis() from None
        return self

    def _solve_moments(self, p: FoldMoments, q: FoldMoments) -> SpectralFit:
        for role, seen in (("p", p), ("q", q)):
            if seen.n_rows < 2:
                raise NotFittedError(
                    f"{role} has {seen.n_rows} rows so far. At least two are needed."
                )
        scaling = Scaling.between(merged(p.folds), merged(q.folds), self.standardize)
        x, y = ([scaling.moments(fold) for fold in seen.folds] for seen in (p, q))
        return self._solve(x, y).lifted(scaling.coordinates)

    def _keep(self, design: Design, fitted: Any) -> None:
        self.design_, (self._solution, self._moments) = design, fitted

    @property
    def solution_(self) -> Any:  # type: ignore[override]
        """Solved when first needed, so that a stream of chunks costs one solve."""
        if self._solution is None and self._moments:
            self._solution = self._solve_moments(*self._moments)
        return self._solution

    def _snapshot(self) -> Self:
        light = copy(self)
        light._solution, light._moments = self.solution_, None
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
            design, _ = sampled_design(partitioned(p, "p"), partitioned(q, "q"), self.features)
        else:
            design = fit_design(prepare(p, q, plain_arrays=True), self.features)
        self._keep(design, (None, (FoldMoments(), FoldMoments())))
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
        before = self._kept_moments() if fitted else (FoldMoments(), FoldMoments())
        try:
            after = tuple(
                seen + self._moments_of(design, part.without_weightless(), seen.n_rows)
                for seen, part in zip(before, unstacked(rows, in_p), strict=True)
            )
        except NonFiniteError:
            raise design.diagnosis(rows) from None
        self._keep(design, (None, after))
        return self

    def _moments_of(self, design: Design, part: Sample, first: int) -> FoldMoments:
        batch = FeatureBatch.of(design, self._n_folds, Partition(part, "X", first=first))
        require_room(batch.rows.shape[1])
        return batch.moments(self._n_folds)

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
        mine = self._kept_moments() if fitted else (FoldMoments(), FoldMoments())
        moments = tuple(a + b for a, b in zip(mine, other._kept_moments(), strict=True))
        self._keep(other.design_, (None, moments))
        return self

    def _kept_moments(self) -> MomentPair:
        if self._moments is None:
            raise InputError(
                "This fit kept no moments: it came from a model file, or had more columns than "
                "rows. Start from a new estimator and give it every chunk with partial_fit."
            )
        return self._moments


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

"""What the paper's three estimators share: they are built on fixed features of a row."""

from abc import abstractmethod
from typing import Any

from dpdq.errors import InputError
from dpdq.estimators.base import RatioEstimator
from dpdq.estimators.design import Design, fit_with_design, with_weight
from dpdq.estimators.passes import RemoteFeatures, fit_with_remote_design
from dpdq.execution.partitions import Partitions
from dpdq.numerics.arrays import Floats, Rows
from dpdq.numerics.rows import stored
from dpdq.solvers.coordinates import Coordinates, row_span
from dpdq.tables.encoder import Encoder
from dpdq.tables.pair import PreparedPair
from dpdq.tables.samples import Sample

#: The order of the largest dense matrix that a fit will decompose.
LARGEST_MATRIX = 15_000


class FeatureEstimator(RatioEstimator):
    """`solution_` is the fit from `core`, as a function of the features that `design_` gives."""

    features: Any
    standardize: bool
    design_: Design
    solution_: Any

    @abstractmethod
    def _fit_rows(self, p: Rows, q: Rows, p_weight: Floats | None, q_weight: Floats | None) -> Any:
        """Fit to rows of features, with positive weights. What it returns goes to `_keep`."""

    @abstractmethod
    def _fit_remote(self, p: RemoteFeatures, q: RemoteFeatures) -> Any:
        """The same, by passes over partitions."""

    def _keep(self, design: Design, fitted: Any) -> None:
        self.design_, self.solution_ = design, fitted

    def _fit(self, pair: PreparedPair) -> None:
        pair = with_weight(pair)
        weights = pair.p.weights, pair.q.weights
        self._keep(
            *fit_with_design(pair, self.features, lambda x, y: self._fit_rows(x, y, *weights))
        )

    def _fit_partitions(self, p: Partitions, q: Partitions) -> None:
        self._keep(*fit_with_remote_design(p, q, self.features, self._fit_remote))

    def _in_row_span(
        self, p: Rows, q: Rows, p_weight: Floats | None, q_weight: Floats | None
    ) -> tuple[Floats, Floats, Coordinates]:
        return row_span(stored(p), stored(q), p_weight, q_weight, self.standardize)

    def _log_ratio(self, rows: Sample) -> Floats:
        return self.design_.evaluate(self.solution_.v, rows)

    @property
    def encoder_(self) -> Encoder:  # type: ignore[override]
        return self.design_.encoder

    @property
    def ridge_(self) -> float:
        """The ridge of the fit: the given one, or the one that scored best on held-out rows."""
        return self.solution_.ridge

    @property
    def objective_(self) -> float:
        """The maximised training value, penalty included."""
        return self.solution_.objective


def is_wide(p: Rows, q: Rows) -> bool:
    """Whether there are more features than rows."""
    return p.shape[1] > p.shape[0] + q.shape[0]


def require_room(order: int) -> None:
    if order > LARGEST_MATRIX:
        raise InputError(
            f"This fit would decompose a dense matrix of order {order:,}; the limit is "
            f"{LARGEST_MATRIX:,}. Reduce the columns with `features` (such as TruncatedSVD), or "
            "use VariationalRatio with a positive ridge."
        )

"""The variational estimator."""

from collections.abc import Sequence
from typing import Any

from scipy import sparse

from dpdq.estimators.base import checked_penalty
from dpdq.estimators.linear import FeatureEstimator, is_wide, require_room
from dpdq.estimators.passes import RemoteFeatures
from dpdq.numerics.arrays import Floats, Rows
from dpdq.numerics.moments import FOLDS, Moments, fold_moments, merged
from dpdq.numerics.rows import stored
from dpdq.solvers.coordinates import Scaling
from dpdq.solvers.ridge_path import ridge_grid
from dpdq.solvers.tilting import LocalRows, Tiltable
from dpdq.solvers.variational import WIDEST_HESSIAN, VariationalFit, fit_variational
from dpdq.solvers.variational_path import best_variational_ridge


class VariationalRatio(FeatureEstimator):
    """The variational estimate of log dp/dq (arXiv:2607.01895, section 2.2): v(x) = θᵀx + c.

    θ maximises θᵀμ̂_p − log mean_q exp(θᵀy) − τ‖θ‖²/2, and c makes the ratio average 1 over the rows
    of q. At τ = 0 this is entropy balancing: the reweighted q has exactly the mean of p.

    Parameters
    ----------
    ridge : τ ≥ 0, or "auto" for the best held-out criterion K over five folds.
    features : a scikit-learn transformer, applied to the encoded columns.
    standardize : whether the ridge applies to features scaled to unit pooled variance.
    """

    def __init__(
        self, ridge: float | str = "auto", features: Any = None, standardize: bool = True
    ) -> None:
        self.ridge = ridge
        self.features = features
        self.standardize = standardize

    @property
    def coef_(self) -> Floats:
        """θ, in the units of the features."""
        return self.solution_.v.directions[:, 0]

    @property
    def intercept_(self) -> float:
        return self.solution_.v.coefficients()[2]

    def _fit_rows(
        self, p: Rows, q: Rows, p_weight: Floats | None, q_weight: Floats | None
    ) -> VariationalFit:
        ridge = checked_penalty("ridge", self.ridge)
        order = min(p.shape[1], p.shape[0] + q.shape[0])
        if ridge == 0:
            require_room(order)
        if is_wide(p, q) and (ridge == 0 or order <= WIDEST_HESSIAN):
            p, q, span = self._in_row_span(p, q, p_weight, q_weight)
            return _fit_local(p, q, p_weight, q_weight, ridge, standardize=False).lifted(span)
        return _fit_local(p, stored(q), p_weight, q_weight, ridge, self.standardize)

    def _fit_remote(self, p: RemoteFeatures, q: RemoteFeatures) -> VariationalFit:
        ridge = checked_penalty("ridge", self.ridge)
        if ridge == 0:
            require_room(q.width)
        folds = FOLDS if ridge is None else 1
        x = p.tally(folds, diagonal=True)
        y = q.tally(folds, diagonal=ridge != 0 and q.width > WIDEST_HESSIAN)
        return solve(x.folds, y.folds, q.tiltable(folds), ridge, self.standardize)


def _fit_local(
    p: Rows,
    q: Rows,
    p_weight: Floats | None,
    q_weight: Floats | None,
    ridge: float | None,
    standardize: bool,
) -> VariationalFit:
    folds = FOLDS if ridge is None else 1
    diagonal = ridge != 0 and q.shape[1] > (300 if sparse.issparse(q) else WIDEST_HESSIAN)
    return solve(
        fold_moments(p, p_weight, folds=folds, diagonal=True),
        fold_moments(q, q_weight, folds=folds, diagonal=diagonal),
        LocalRows.of(q, q_weight, folds),
        ridge,
        standardize,
    )


def solve(
    p: Sequence[Moments],
    q: Sequence[Moments],
    rows: Tiltable,
    ridge: float | None,
    standardize: bool,
) -> VariationalFit:
    """The fit from each fold's moments and the rows of q. A ridge of None is chosen on them."""
    whole = merged(p), merged(q)
    if ridge is None:
        scaling = Scaling.between(*whole, standardize)
        ridges = ridge_grid(scaling.moments(whole[0]), scaling.moments(whole[1]))
        ridge = best_variational_ridge(p, q, rows, ridges, scaling.factors)
    return fit_variational(*whole, rows, ridge, standardize)

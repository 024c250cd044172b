"""The spectral estimator."""

from collections.abc import Sequence
from typing import Any

from dpdq.estimators.base import checked_penalty
from dpdq.estimators.streaming import MomentEstimator
from dpdq.numerics.moments import Moments, merged
from dpdq.solvers.ridge_path import best_ridge, ridge_grid
from dpdq.solvers.spectral import SpectralFit, fit_spectral


class SpectralRatio(MomentEstimator):
    """The spectral estimate of log dp/dq (arXiv:2607.01895, section 2.3), in closed form.

    For each ρ in [0, 1], a least-squares fit gives u(ρ, x) = β(ρ)ᵀ(x − μ̂(ρ)), where μ̂(ρ) and M̂(ρ)
    are the mean and covariance of the mixture ρp + (1 − ρ)q, and β(ρ) = (M̂(ρ) + ζ)⁻¹(μ̂_p − μ̂_q).
    Then

        v(x) = ∫ 2(1 − ρ) [u − ρu²/2] dρ.

    It needs one pass over the rows. It has little variance, and a bias that grows with the shift.

    Parameters
    ----------
    ridge : ζ ≥ 0, or "auto" for the best held-out criterion L over five folds.
    features : a scikit-learn transformer, applied to the encoded columns.
    standardize : whether the ridge applies to features scaled to unit pooled variance.
    """

    def __init__(
        self, ridge: float | str = "auto", features: Any = None, standardize: bool = True
    ) -> None:
        self.ridge = ridge
        self.features = features
        self.standardize = standardize

    def _is_tuned(self) -> bool:
        return checked_penalty("ridge", self.ridge) is None

    def _solve(self, p: Sequence[Moments], q: Sequence[Moments]) -> SpectralFit:
        whole = merged(p), merged(q)
        ridge = checked_penalty("ridge", self.ridge)
        return fit_spectral(
            *whole, best_ridge(p, q, ridge_grid(*whole)) if ridge is None else ridge
        )

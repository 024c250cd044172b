"""The spectral estimator with a nuclear penalty."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.exceptions import ConvergenceWarning

from dpdq.errors import unknown_name
from dpdq.estimators.base import checked_penalty
from dpdq.estimators.streaming import MomentEstimator
from dpdq.numerics.arrays import Floats
from dpdq.numerics.moments import Moments, merged
from dpdq.solvers.nuclear.certificate import TOLERANCE
from dpdq.solvers.nuclear.fit import SOLVERS, NuclearFit, best_nuclear, fit_nuclear
from dpdq.tables.samples import is_dask


class NuclearSpectralRatio(TransformerMixin, MomentEstimator):
    """The spectral estimate of log dp/dq with a nuclear penalty (arXiv:2607.01895, appendix H).

    The coefficients β(ρ) of `SpectralRatio`, taken together as an operator B, maximise

        ∫ 2(1 − ρ) [Δ̂ᵀβ − βᵀ(M̂(ρ) + ζ)β/2] dρ − λ‖B‖_*²/2.

    The penalty makes every β(ρ) lie in one small subspace, so the fit also learns the few
    directions in which the samples differ.

    Parameters
    ----------
    nuclear : λ ≥ 0, or "auto" for the best held-out criterion L over five folds.
    ridge : ζ ≥ 0.
    features : a scikit-learn transformer, applied to the encoded columns.
    standardize : whether the penalties apply to features scaled to unit pooled variance.
    solver : "factored", or the paper's slower "feature" or "task" reweighting. Each stops on a
        duality gap, and gives a `ConvergenceWarning` if that stays above 1e-9 of the objective.
    """

    def __init__(
        self,
        nuclear: float | str = "auto",
        ridge: float = 0.0,
        features: Any = None,
        standardize: bool = True,
        solver: str = "factored",
    ) -> None:
        self.nuclear = nuclear
        self.ridge = ridge
        self.features = features
        self.standardize = standardize
        self.solver = solver

    @property
    def nuclear_(self) -> float:
        """The λ of the fit: the given one, or the one that scored best on held-out rows."""
        return self.solution_.nuclear

    @property
    def duality_gap_(self) -> float:
        """The maximum of the training criterion exceeds `objective_` by at most this."""
        return self.solution_.gap

    @property
    def components_(self) -> Floats:
        """One row for each learnt direction, strongest first, in the units of the features."""
        return self.solution_.projection.directions.T

    @property
    def singular_values_(self) -> Floats:
        """The strength of each component: the nonzero singular values of B."""
        return self.solution_.singular_values

    def transform(self, X: Any) -> Floats:
        """Each row's place along the components, from halfway between the means of p and q."""
        if is_dask(X):
            return self._lazily("transform", X, list(self.get_feature_names_out()))
        rows = self._query(X)
        return self.design_.evaluate(self.solution_.projection.terms, rows)

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        return np.array([f"component{k}" for k in range(len(self.components_))], dtype=object)

    def _is_tuned(self) -> bool:
        checked_penalty("ridge", self.ridge, auto=False)
        if not isinstance(self.solver, str) or self.solver not in SOLVERS:
            raise unknown_name("solver", self.solver, SOLVERS)
        return checked_penalty("nuclear", self.nuclear) is None

    def _solve(self, p: Sequence[Moments], q: Sequence[Moments]) -> NuclearFit:
        nuclear, ridge = checked_penalty("nuclear", self.nuclear), float(self.ridge)
        nuclear = best_nuclear(p, q, ridge) if nuclear is None else nuclear
        fit = fit_nuclear(merged(p), merged(q), nuclear, ridge, self.solver)
        if not fit.gap <= TOLERANCE * fit.objective:
            other = "solver='factored', " * (self.solver != "factored")
            other += "standardize=True, " * (not self.standardize)
            warnings.warn(
                f"The nuclear fit stopped with a duality gap of {fit.gap:.1e}, on an objective of "
                f"{fit.objective:.3g}. Use {other}a larger `nuclear` or a small `ridge`.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return fit

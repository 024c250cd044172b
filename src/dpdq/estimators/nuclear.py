"""The spectral estimator with a nuclear penalty."""

import warnings
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.exceptions import ConvergenceWarning

from dpdq.errors import unknown_name
from dpdq.estimators.base import checked_penalty
from dpdq.estimators.moments import Problem
from dpdq.estimators.streaming import MomentEstimator
from dpdq.notices import warns_once
from dpdq.numerics.arrays import Floats
from dpdq.numerics.moments import FOLDS, merged
from dpdq.solvers.nuclear.certificate import TOLERANCE
from dpdq.solvers.nuclear.fit import SOLVERS, NuclearFit, best_nuclear, fit_nuclear
from dpdq.tables.samples import is_dask

C = TypeVar("C", bound=type[Any])


def _lazy_on_dask(cls: C) -> C:
    """scikit-learn wraps `transform` for `set_output`, which would gather a Dask collection."""
    in_memory = cls.transform

    @wraps(in_memory)
    def transform(self: Any, X: Any) -> Any:
        if is_dask(X):
            return self._lazily("_project", X, list(self.get_feature_names_out()))
        return in_memory(self, X)

    cls.transform = transform
    return cls


@_lazy_on_dask
class NuclearSpectralRatio(TransformerMixin, MomentEstimator):
    """The spectral estimate of log dp/dq with a nuclear penalty (arXiv:2607.01895, appendix H).

    The coefficients β(ρ) of `SpectralRatio`, taken together as an operator B, maximise

        ∫ 2(1 − ρ) [Δ̂ᵀβ − βᵀ(M̂(ρ) + ζ)β/2] dρ − λ‖B‖_*²/2.

    The penalty makes every β(ρ) lie in one small subspace, so the fit also learns the few
    directions in which the samples differ.

    Parameters
    ----------
    nuclear : float or "auto"
        λ ≥ 0, or "auto" for the best held-out criterion L over five folds.
    ridge : float
        ζ ≥ 0.
    features : scikit-learn transformer, optional
        A feature map, such as those in `dpdq.features`, applied to the encoded columns.
    standardize : bool
        Whether the penalty applies to features scaled to unit pooled variance.
    solver : {"factored", "feature", "task"}
        The last two are the paper's slower reweightings. Each solver stops on a duality gap, and
        gives a `ConvergenceWarning` if that stays above 1e-9 of the objective.

    Attributes
    ----------
    components_ : array
        One row for each learnt direction, strongest first, in the units of the features.
    singular_values_ : array
        The strength of each component.
    nuclear_, ridge_ : float
        The λ and ζ of the fit.
    objective_ : float
        The maximised training criterion, penalties included.
    duality_gap_ : float
        The true maximum exceeds `objective_` by at most this.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : array of str
        Their names, if the samples were tables.

    Examples
    --------
    >>> import numpy as np
    >>> import dpdq
    >>> rng = np.random.default_rng(0)
    >>> p, q = rng.normal(size=(2, 2000, 5))
    >>> p[:, 3] += 1
    >>> fit = dpdq.NuclearSpectralRatio(nuclear=0.01).fit_samples(p, q)
    >>> int(np.abs(fit.components_[0]).argmax())
    3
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

    @warns_once
    def transform(self, X: Any) -> Floats:
        """Each row's place along the components, from halfway between the means of p and q.

        Parameters
        ----------
        X : array, table or Dask collection
            Rows with the fitted columns.

        Returns
        -------
        array
            One column for each component. For a Dask collection it is lazy.

        Examples
        --------
        >>> import dpdq
        >>> fit = dpdq.NuclearSpectralRatio(nuclear=0.1).fit_samples([1, 2, 3, 4], [0, 1, 2, 3])
        >>> fit.transform([0, 2, 4]).shape
        (3, 1)
        """
        return self._project(X)

    def _project(self, X: Any) -> Floats:
        rows = self._query(X)
        return self.design_.evaluate(self.solution_.projection.terms, rows)

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The names of the columns of `transform`: "component0", "component1" and so on."""
        return np.array([f"component{k}" for k in range(len(self.components_))], dtype=object)

    @property
    def _n_folds(self) -> int:
        checked_penalty("ridge", self.ridge, auto=False)
        if not isinstance(self.solver, str) or self.solver not in SOLVERS:
            raise unknown_name("solver", self.solver, SOLVERS)
        return FOLDS if checked_penalty("nuclear", self.nuclear) is None else 1

    def _solve(self, problem: Problem) -> NuclearFit:
        p, q = problem.p, problem.q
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

"""The spectral estimator."""

from typing import Any

import numpy as np

from dpdq.errors import InputError
from dpdq.estimators.base import checked_penalty
from dpdq.estimators.moments import Problem, no_second_pass, solve_spectral
from dpdq.estimators.streaming import MomentEstimator
from dpdq.numerics.moments import FOLDS
from dpdq.solvers.calibration import CalibratedFit


class SpectralRatio(MomentEstimator):
    """The spectral estimate of log dp/dq (arXiv:2607.01895, section 2.3), in closed form.

    For each ρ in [0, 1], a least-squares fit gives u(ρ, x) = β(ρ)ᵀ(x − μ̂(ρ)), where μ̂(ρ) and M̂(ρ)
    are the mean and covariance of the mixture ρp + (1 − ρ)q, and β(ρ) = (M̂(ρ) + ζ)⁻¹(μ̂_p − μ̂_q).
    Then

        v(x) = ∫ 2(1 − ρ) [u − ρu²/2] dρ.

    It needs one pass over the rows. It has little variance, and a bias that grows with the shift.
    `calibrate=True` removes most of that bias with a second pass.

    Parameters
    ----------
    ridge : float or "auto"
        ζ ≥ 0, or "auto" for the best held-out criterion L over five folds.
    features : scikit-learn transformer, optional
        A feature map, such as those in `dpdq.features`, applied to the encoded columns.
    standardize : bool
        Whether the penalty applies to features scaled to unit pooled variance.
    calibrate : bool
        Whether to replace v by a fitted function of the score β(½)ᵀx, where that does better on
        held-out rows. It rules out `partial_fit` and `merge`, which see each row only once.

    Attributes
    ----------
    ridge_ : float
        The ridge of the fit: the given one, or the one that scored best on held-out rows.
    objective_ : float
        The maximised training criterion of the uncalibrated fit, penalty included.
    calibrated_ : bool
        Whether calibration was asked for and kept.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : array of str
        Their names, if the samples were tables.

    Examples
    --------
    >>> import numpy as np
    >>> import dpdq
    >>> rng = np.random.default_rng(0)
    >>> p, q = rng.normal(2, 1, 20_000), rng.normal(0, 1, 20_000)  # log dp/dq = 2x − 2
    >>> dpdq.SpectralRatio().fit_samples(p, q).log_ratio([3.0]).round().tolist()
    [2.0]
    >>> dpdq.SpectralRatio(calibrate=True).fit_samples(p, q).log_ratio([3.0]).round().tolist()
    [4.0]
    """

    def __init__(
        self,
        ridge: float | str = "auto",
        features: Any = None,
        standardize: bool = True,
        calibrate: bool = False,
    ) -> None:
        self.ridge = ridge
        self.features = features
        self.standardize = standardize
        self.calibrate = calibrate

    @property
    def calibrated_(self) -> bool:
        """Whether calibration was asked for, and did better than the plain fit on held-out rows."""
        return isinstance(self.solution_, CalibratedFit)

    @property
    def _n_folds(self) -> int:
        if not isinstance(self.calibrate, bool | np.bool_):
            raise InputError(f"calibrate must be True or False, not {self.calibrate!r}.")
        return FOLDS if checked_penalty("ridge", self.ridge) is None or self.calibrate else 1

    def _check_can_stream(self) -> None:
        if self.calibrate:
            raise no_second_pass()

    def _solve(self, problem: Problem) -> Any:
        return solve_spectral(problem, checked_penalty("ridge", self.ridge), self.calibrate)

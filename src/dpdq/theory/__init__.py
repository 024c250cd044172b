"""How accurate the estimators are with a given number of rows (arXiv:2607.01895).

`learning_curve` starts from pilot samples, and `GaussianModel` from any means and covariances. The
other functions concern the paper's Gaussian location model.

There, q = N(0, I) and p = N(Δ, I) in m dimensions, `signal` is s = ‖Δ‖², and `alpha_p` and
`alpha_q` are m/n_p and m/n_q. A risk is the amount by which a score falls short of KL = s/2.
"""

from dpdq.theory.advice import Advice, advise
from dpdq.theory.criteria import Risk
from dpdq.theory.curve import LearningCurve
from dpdq.theory.existence import feasibility, hull_radius_squared
from dpdq.theory.expansions import (
    separating_polynomials,
    small_aspect_expansion,
    weak_signal_expansion,
)
from dpdq.theory.gaussian import GaussianModel
from dpdq.theory.information import mutual_information_risk
from dpdq.theory.learning import learning_curve
from dpdq.theory.model import LocationModel, Quadratic
from dpdq.theory.nuclear import nuclear_risk
from dpdq.theory.optimal import optimal_ridge
from dpdq.theory.population import population_risk
from dpdq.theory.spectral import spectral_resolvent, spectral_risk
from dpdq.theory.variational import variational_risk

__all__ = [
    "Advice",
    "GaussianModel",
    "LearningCurve",
    "LocationModel",
    "Quadratic",
    "Risk",
    "advise",
    "feasibility",
    "hull_radius_squared",
    "learning_curve",
    "mutual_information_risk",
    "nuclear_risk",
    "optimal_ridge",
    "population_risk",
    "separating_polynomials",
    "small_aspect_expansion",
    "spectral_resolvent",
    "spectral_risk",
    "variational_risk",
    "weak_signal_expansion",
]

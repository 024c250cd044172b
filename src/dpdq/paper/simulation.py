"""One fit of one of the package's estimators to a fresh draw of the Gaussian location model."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dpdq.estimators.nuclear import NuclearSpectralRatio
from dpdq.estimators.spectral import SpectralRatio
from dpdq.estimators.variational import VariationalRatio
from dpdq.numerics.arrays import Floats
from dpdq.numerics.moments import Moments, moments
from dpdq.solvers.nuclear.fit import fit_nuclear
from dpdq.solvers.spectral import fit_spectral
from dpdq.theory import LocationModel, Quadratic, Risk
from dpdq.theory.optimal import RISKS


@dataclass(frozen=True)
class Experiment:
    """An estimator and a point of the theory. An aspect ratio of 0 means exact moments."""

    estimator: str
    penalty: float
    dim: int
    alpha_p: float
    alpha_q: float
    signal: float = 1.0

    def limit(self) -> Risk:
        return RISKS[self.estimator](self.signal, self.alpha_p, self.alpha_q, self.penalty)

    def simulate(self, rng: np.random.Generator) -> Risk:
        model = LocationModel(self.signal, self.dim)
        n_p, n_q = (
            round(self.dim / alpha) if alpha else 0 for alpha in (self.alpha_p, self.alpha_q)
        )
        if self.estimator == "variational":
            return self._variational(model, n_p, n_q, rng)
        p, q = model.sample(n_p, n_q, rng)
        if n_p and n_q:
            kind = SpectralRatio if self.estimator == "spectral" else NuclearSpectralRatio
            return model.risk(kind(self.penalty, standardize=False).fit_samples(p, q))
        solve = fit_spectral if self.estimator == "spectral" else partial(fit_nuclear, ridge=0.0)
        fit = solve(_moments(p, model.shift), _moments(q, 0 * model.shift), self.penalty)
        return model.risk(fit.v, fit.w)

    def _variational(
        self, model: LocationModel, n_p: int, n_q: int, rng: np.random.Generator
    ) -> Risk:
        # This fit sees p only through its mean, which can be drawn directly.
        mean = model.shift + (rng.standard_normal(self.dim) / np.sqrt(n_p) if n_p else 0)
        if not n_q:  # log E_q exp(θᵀy) is ‖θ‖²/2, so the maximum is explicit
            theta = mean / (1 + self.penalty)
            return model.risk(Quadratic(theta, -float(theta @ theta) / 2))
        p, q = np.array([mean + 1, mean - 1]), model.sample(0, n_q, rng)[1]
        return model.risk(VariationalRatio(self.penalty, standardize=False).fit_samples(p, q))


def _moments(rows: Floats, true_mean: Floats) -> Moments:
    return moments(rows) if len(rows) else Moments(1.0, true_mean, np.eye(len(true_mean)))

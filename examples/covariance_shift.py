"""Samples that differ in their covariance alone: the extension that ends arXiv:2607.01895.

With q = N(0, I) and p = N(0, Σ), the log-ratio is −xᵀ(Σ⁻¹ − I)x/2 − log det Σ / 2. No affine
function follows it, but it is linear in `QuadraticFeatures`. The script prints each estimator's
excess risk K, in nats, and how well its fit points at a spike.
"""

import numpy as np
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal

from dpdq import NuclearSpectralRatio, SpectralRatio, VariationalRatio
from dpdq.features import QuadraticFeatures

COLUMNS, ROWS, FRESH_ROWS = 8, 2000, 50_000

rng = np.random.default_rng(0)
spike = rng.normal(size=COLUMNS)
spike /= np.linalg.norm(spike)

covariances = {
    "correlated": toeplitz(0.25 ** np.arange(COLUMNS)),
    "spiked": np.eye(COLUMNS) + 1.5 * np.outer(spike, spike),
}
estimators = {
    "variational, linear": VariationalRatio(),
    "spectral, linear": SpectralRatio(),
    "variational, quadratic": VariationalRatio(features=QuadraticFeatures()),
    "spectral, quadratic": SpectralRatio(features=QuadraticFeatures()),
    "nuclear, quadratic": NuclearSpectralRatio(features=QuadraticFeatures()),
}


def excess_risk(error):
    """K(v*) − K(v) = E_p[exp(v − v*) − 1 − (v − v*)], from the errors v − v* on rows of p."""
    return np.mean(np.expm1(error) - error)


def most_curved_direction(fitted):
    """By Stein's identity, the mean Hessian of v under N(0, I) is the covariance of v and xxᵀ."""
    x = rng.normal(size=(FRESH_ROWS, COLUMNS))
    v = fitted.log_ratio(x)
    return np.linalg.eigh((x.T * (v - v.mean())) @ x).eigenvectors[:, -1]


for shift, covariance in covariances.items():
    p, q = multivariate_normal(cov=covariance), multivariate_normal(cov=np.eye(COLUMNS))
    samples = p.rvs(ROWS, rng), q.rvs(ROWS, rng)
    fresh = p.rvs(FRESH_ROWS, rng)
    truth = p.logpdf(fresh) - q.logpdf(fresh)

    print(f"{shift}: KL = {truth.mean():.3f}, which is also the excess risk of a ratio of 1")
    for name, estimator in estimators.items():
        fitted = estimator.fit_samples(*samples)
        line = f"  {name:<24} excess risk {excess_risk(fitted.log_ratio(fresh) - truth):.3f}"
        if shift == "spiked" and fitted.features is not None:
            line += f"   cosine with the spike {abs(most_curved_direction(fitted) @ spike):.3f}"
        print(line)

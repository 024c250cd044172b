"""Where the Gaussian limits describe fits to features that are not Gaussian, and where they fail.

Each population is a finite set of rows, so that its moments and the score of a fit are exact.
"""

import numpy as np
from scipy.special import logsumexp

import dpdq
from benchmarks.harness import Table
from dpdq.notices import gathering
from dpdq.theory import GaussianModel, learning_curve

M, N_P, N_Q, POPULATION, FITS = 100, 200, 300, 20_000, 30


def _normal(rng, dim, signal=1.5):
    p, q = rng.standard_normal((2, POPULATION, dim))
    return p + np.sqrt(signal / dim), q


def _gaussian(rng):
    p, q = _normal(rng, M)
    return p / np.sqrt(np.arange(1, M + 1) / 10), q @ (np.eye(M) + 0.3 * np.eye(M, k=1))


def _layer(rng, dim, curve):
    weights, offsets = rng.standard_normal((dim, M)) / np.sqrt(dim), rng.uniform(-1, 1, M)
    return [curve(x @ weights + offsets) for x in _normal(rng, dim)]


def _one_hot(rng, columns, shares):
    tilted = shares * np.exp(rng.normal(0, 1 / np.sqrt(columns), len(shares)))
    draws = (rng.choice(len(s), (POPULATION, columns), p=s / s.sum()) for s in (tilted, shares))
    return [np.eye(len(shares))[levels].reshape(POPULATION, -1) for levels in draws]


def _student(rng):
    p, q = rng.standard_normal((2, POPULATION, M)) / np.sqrt(rng.chisquare(3, (2, POPULATION, 1)))
    return p + np.sqrt(1.5 / M), q


FEATURES = {
    "Gaussian, unequal covariances": _gaussian,
    "random ReLU of 100 inputs": lambda rng: _layer(rng, 100, lambda t: np.maximum(t, 0)),
    "one-hot, 20 columns of 5 levels": lambda rng: _one_hot(rng, 20, np.ones(5)),
    "random ReLU of 5 inputs": lambda rng: _layer(rng, 5, lambda t: np.maximum(t, 0)),
    "random cosines of 2 inputs": lambda rng: _layer(rng, 2, lambda t: np.cos(3 * t)),
    "one-hot, 100 levels of shares 1/k": lambda rng: _one_hot(rng, 1, 1 / np.arange(1, M + 1)),
    "Student t, 3 degrees of freedom": _student,
}


def _row(name, rng):
    p, q = FEATURES[name](rng)
    scale = np.sqrt((p.var(axis=0) + q.var(axis=0)).mean() / 2)
    p, q = p / scale, q / scale
    # The small diagonal keeps the model's KL finite. Scores do not depend on that KL.
    model = GaussianModel(
        *(m for x in (p, q) for m in (x.mean(axis=0), np.cov(x.T) + 1e-8 * np.eye(M)))
    )
    samples = [(rng.choice(p, N_P), rng.choice(q, N_Q)) for _ in range(FITS)]

    def cell(estimator, limit, ridge, criterion):
        scores = []
        for sample in samples:
            fit = estimator(ridge, standardize=False).fit_samples(*sample)
            on_q = (
                fit.companion(q).mean()
                if criterion == "L"
                else np.log(len(q)) - logsumexp(fit.log_ratio(q))
            )
            scores.append(fit.log_ratio(p).mean() + on_q)
        predicted = model.kl - getattr(limit(N_P, N_Q, ridge), criterion)
        return f"{predicted:.3f} / {np.mean(scores):.3f} ± {np.std(scores) / np.sqrt(FITS):.3f}"

    with gathering():
        leverage = learning_curve(*samples[0], factors=2, ridge=0.03).leverage
    return [
        name,
        cell(dpdq.SpectralRatio, model.spectral_risk, 1.0, "L"),
        cell(dpdq.SpectralRatio, model.spectral_risk, 0.03, "L"),
        cell(dpdq.VariationalRatio, model.variational_risk, 1.0, "J"),
        f"{leverage:.3f}",
    ]


def universality() -> Table:
    header = ["features", "spectral L, ζ = 1", "spectral L, ζ = 0.03", "variational J, τ = 1"]
    rows = [_row(name, np.random.default_rng(0)) for name in FEATURES]
    return Table("Scores in nats, predicted / simulated", [*header, "uneven leverage"], rows)

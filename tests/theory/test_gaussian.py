import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal

import dpdq
from dpdq import InputError, theory
from dpdq.numerics.moments import Moments
from dpdq.theory import GaussianModel, Quadratic
from dpdq.theory.covariances import SpectralLimit

INDEX = np.arange(1, 41)
SHIFT, RAMP = 0.3 * np.sin(INDEX / 4), 0.2 + 1.8 * INDEX / 40
SPIKE = np.eye(40) + np.outer(np.cos(INDEX), np.cos(INDEX)) / 2


def banded(correlation):
    return toeplitz(correlation ** np.arange(40))


def fields(risk):
    return np.array([risk.J, risk.K, risk.L])


# These scores come from an independent implementation, with 64 nodes and 8 correct digits.
@pytest.mark.parametrize(
    ("cov_p", "cov_q", "point", "scores"),
    [
        (1 / INDEX, 1 / INDEX, (80, 120, 0.05), [4.210150493, 3.483069489, 3.03314177]),
        (banded(0.7), RAMP, (80, 120, 0.3), [0.2700518414, 0.2583070771, 0.1752329268]),
        (SPIKE, banded(0.5), (25, 30, 0.5), [-0.2013618667, -0.3348210403, -0.611999888]),
    ],
)
def test_spectral_reference_values(cov_p, cov_q, point, scores):
    model = GaussianModel(SHIFT, cov_p, 0, cov_q)
    assert model.kl - fields(model.spectral_risk(*point)) == pytest.approx(scores, abs=1e-7)


@pytest.mark.parametrize(
    ("cov_p", "cov_q", "point", "scores"),
    [
        (banded(0.5), banded(0.5), (200, 400, 0.3), [0.2131490741, 0.2007143512, 0.1536622618]),
        (banded(0.7), RAMP, (80, 120, 1), [0.5672164998, 0.5086951723, 0.3236705722]),
    ],
)
def test_variational_reference_values(cov_p, cov_q, point, scores):
    model = GaussianModel(SHIFT, cov_p, 0, cov_q)
    risk = model.variational_risk(*point)
    found = [model.kl - risk.J, model.kl - risk.K, risk.log_normalizer]
    assert found == pytest.approx(scores, abs=1e-7)


POINTS = [
    (1, 320, 80, 0.1),
    (25, 2000, 900, 1e-6),
    (1, 20, 15, 0.01),
    (1, 20, 15, 1e-6),
    (4, 40, 40, 1e-4),
    (0.1, 400, 10, 30),
    (1, 1e9, 1e9, 0),
    (0.5, 400, 400, 0),
]


@pytest.mark.parametrize(("signal", "n_p", "n_q", "ridge"), POINTS)
def test_identity_covariances_give_theorem_2(signal, n_p, n_q, ridge):
    p = Moments(n_p, np.full(40, np.sqrt(signal / 40)), np.eye(40))
    scores = SpectralLimit(p, Moments(n_q, np.zeros(40), np.eye(40)), ridge, lost=0).scores()
    risks = signal / 2 - np.array([scores.mean_v - scores.log_normalizer, scores.L])
    theorem = theory.spectral_risk(signal, 40 / n_p, 40 / n_q, ridge)
    assert risks == pytest.approx([theorem.J, theorem.L], rel=1e-6)


@pytest.mark.parametrize(("signal", "n_p", "n_q", "ridge"), POINTS)
def test_identity_covariances_give_theorem_1(signal, n_p, n_q, ridge):
    model = GaussianModel(np.full(40, np.sqrt(signal / 40)), 1, 0, 1)
    risk = model.variational_risk(n_p, n_q, ridge)
    theorem = theory.variational_risk(signal, 40 / n_p, 40 / n_q, ridge)
    assert fields(risk) == pytest.approx(fields(theorem), rel=1e-6, abs=1e-10)


@pytest.mark.parametrize("name", ["spectral", "variational"])
def test_the_limits_against_simulation(name, rng):
    model = GaussianModel(SHIFT + 5, banded(0.5), 5, RAMP)
    estimator = dpdq.SpectralRatio if name == "spectral" else dpdq.VariationalRatio
    fits = (
        estimator(1.0, standardize=False).fit_samples(*model.sample(120, 240, rng))
        for _ in range(60)
    )
    risks = np.array([fields(model.risk(fit)) for fit in fits])
    limit = fields(getattr(model, f"{name}_risk")(120, 240, 1.0))
    assert risks.mean(axis=0) == pytest.approx(limit, abs=0.02)
    assert model.kl - limit.max() > 0.2


def test_the_divergence_and_the_exact_risk_against_sampling(rng):
    cov_p, cov_q = [[1, 0.4], [0.4, 0.7]], [[1.5, -0.2], [-0.2, 1]]
    model = GaussianModel([1, 2], cov_p, [0.5, 2.2], cov_q)
    p, q = model.sample(200_000, 200_000, rng)
    log_p, log_q = multivariate_normal([1, 2], cov_p), multivariate_normal([0.5, 2.2], cov_q)
    assert model.kl == pytest.approx(np.mean(log_p.logpdf(p) - log_q.logpdf(p)), abs=0.01)
    fit = dpdq.SpectralRatio(0.1).fit_samples(p[:30], q[:30])
    normalizer = fit.predict(q).mean()
    terms = np.array([np.log(normalizer), normalizer - 1, -fit.companion(q).mean()])
    slow = model.kl - fit.log_ratio(p).mean() + terms
    assert fields(model.risk(fit)) == pytest.approx(slow, abs=0.01)
    assert (fields(model.risk(Quadratic([0, 0], matrix=np.eye(2)))) == np.inf).all()


def test_units_and_shared_constant_directions_change_nothing_without_a_ridge(rng):
    plain = GaussianModel(SHIFT, banded(0.3), 0, RAMP)
    lift = rng.standard_normal((45, 40)) * np.geomspace(1e-4, 1e4, 45)[:, None]
    lifted = GaussianModel(lift @ SHIFT, lift @ banded(0.3) @ lift.T, 0, lift * RAMP @ lift.T)
    assert lifted.kl == pytest.approx(plain.kl)
    for name in ("spectral_risk", "variational_risk"):
        risks = [fields(getattr(model, name)(900, 2000, 0)) for model in (plain, lifted)]
        assert np.isfinite(risks).all()
        assert risks[0] == pytest.approx(risks[1])


def test_the_ends_of_the_ridge_path():
    model = GaussianModel(SHIFT, 1, 0, 2)
    for risk in (model.spectral_risk, model.variational_risk):
        assert list(risk(41, 41, [0, np.inf]).K) == [np.inf, model.kl]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 0], np.eye(3), 0, 1), "need shapes"),
        (([0, np.nan], 1, 0, 1), "mean of p must be finite"),
        ((0, 1, 0, [[1, 2], [2, 1]]), "q must have no negative eigenvalue"),
        ((0, [[1, 0.5], [0, 1]], 0, 1), "symmetric"),
        ((0, [1, 1], 0, [1, 0]), "q is singular"),
        (([0, 1], [1, 0], 0, [1, 0]), "p is singular"),
        (("wide", 1, 0, 1), "array of numbers"),
    ],
)
def test_bad_models(arguments, message):
    with pytest.raises(InputError, match=message):
        GaussianModel(*arguments)


def test_too_few_rows():
    with pytest.raises(InputError, match="2 or more"):
        GaussianModel(1, 1, 0, 1).spectral_risk(1, 10, 0.1)


CLASSES = (
    [0.3 * np.cos(k * INDEX / 5) for k in (1, 2, 3)],
    [banded(0.2 * k) for k in (1, 2, 3)],
    [40, 80, 120],
)


def test_mutual_information_against_its_reference_value_and_simulation(rng):
    risk = theory.mutual_information_risk(*CLASSES, ridge=0.3)
    assert risk.score == pytest.approx(0.1150824036, abs=1e-7)

    def draw(times):
        cases = zip(*CLASSES, strict=True)
        return [rng.multivariate_normal(m, c, n * times, method="cholesky") for m, c, n in cases]

    def score(train, test):
        for own, fresh in zip(train, test, strict=True):
            fit = dpdq.SpectralRatio(0.3, standardize=False).fit_samples(own, np.vstack(train))
            yield (
                len(own)
                / 240
                * (fit.log_ratio(fresh).mean() + fit.companion(np.vstack(test)).mean())
            )

    simulated = np.mean([sum(score(draw(1), draw(10))) for _ in range(30)])
    assert simulated == pytest.approx(risk.score, abs=0.015)


def test_the_true_information_against_numerical_integration():
    x = np.linspace(-15, 15, 3001)
    joint = np.array([multivariate_normal(0, 1).pdf(x), 3 * multivariate_normal(1, 4).pdf(x)]) / 4
    ratio = joint / joint.sum(axis=0) / [[0.25], [0.75]]
    risk = theory.mutual_information_risk([0, 1], [1, 4], [100, 300], ridge=0)
    exact = 0.01 * np.sum(joint * np.log(ratio))
    assert risk.information == pytest.approx(exact, abs=4 * risk.standard_error)
    assert risk.standard_error < 0.002 < risk.L

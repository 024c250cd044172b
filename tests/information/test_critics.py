import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm
from sklearn.linear_model import LogisticRegression

from dpdq.information import contrast, critics
from dpdq.information.canonical import Covariances, directions, select
from dpdq.information.mixtures import class_mixtures, finer_mixtures, fit_mixture, mixture_ratio
from dpdq.numerics.moments import moments
from dpdq.solvers.spectral import fit_spectral


def correlated(rng, shape, rho=0.7):
    u, noise = rng.normal(size=(2, *shape))
    return u, rho * u + np.sqrt(1 - rho**2) * noise


def true_critic(u, w, rho=0.7):
    return norm.logpdf(w.mT, rho * u, np.sqrt(1 - rho**2)) - norm.logpdf(w.mT)


def test_gaussian_critic_is_the_log_ratio(rng):
    u, w = correlated(rng, (100_000, 1))
    a, b = u[None, :6] / 2, w[None, :6] / 2
    assert critics.gaussian(u, w)(a, b) == pytest.approx(true_critic(a, b), abs=0.02)


def test_kronecker_moments_equal_all_re_pairings(rng):
    u, w = correlated(rng, (40, 2))
    w = w[:, :1]
    pairs = np.array([[np.kron([*a, 1], [*b, 1])[:-1] for b in w] for a in u])
    fit = fit_spectral(moments(pairs.diagonal().T), moments(pairs.reshape(-1, 5)), 5 / 40)
    found = critics.spectral(u, w)(u[None], w[None])
    assert found.ravel() == pytest.approx(fit.v(pairs.reshape(-1, 5)))


def test_mixture_critic_matches_its_densities(rng):
    z = rng.normal(size=(300, 3)) + 2 * rng.integers(2, size=(300, 1))
    mixture, _ = fit_mixture(z, 3, rng)

    def density(point, axes):
        parts = zip(mixture.means[:, axes], mixture.covariances[:, axes, axes], strict=True)
        return mixture.weights @ [multivariate_normal.pdf(point, *part) for part in parts]

    u, w = z[:4, :2], z[:4, 2:]
    joint = [[density([*a, *b], slice(3)) for b in w] for a in u]
    apart = np.outer([density(a, slice(2)) for a in u], [density(b, slice(2, 3)) for b in w])
    found = mixture_ratio(mixture, 2)(u[None], w[None])[0]
    assert found == pytest.approx(np.log(joint / apart), abs=1e-4)


def test_mixtures_grow_only_when_the_data_ask(rng):
    z = rng.normal(size=(1000, 2))
    assert not list(finer_mixtures(z, rng))
    assert list(finer_mixtures(z + 5 * rng.integers(3, size=(1000, 1)), rng))


def test_label_critics_match_logistic_regression(rng):
    labels = rng.choice(3, 4000, p=[0.5, 0.3, 0.2])
    u = rng.normal(size=(4000, 2)) + np.eye(3)[labels, :2]
    point, classes = np.zeros((1, 1, 2)), np.arange(3).reshape(1, 3, 1)
    chances = LogisticRegression(C=1e6).fit(u, labels).predict_proba(point[0])[0]
    expected = np.log(chances / np.bincount(labels) * 4000)
    assert critics.softmax(u, labels, 3)(point, classes)[0, 0] == pytest.approx(expected, abs=0.01)
    found = class_mixtures(u, labels, 3, 1, rng)(point, classes)[0, 0]
    assert found == pytest.approx(expected, abs=0.08)


def test_table_follows_the_counts_only_under_dependence(rng):
    x, y = rng.integers(4, size=(2, 4000))
    cells = np.arange(4).reshape(1, 4, 1)
    assert critics.table(x, y, 4, 4)(cells, cells) == pytest.approx(0, abs=0.05)
    found = critics.table(x, np.where(rng.random(4000) < 0.5, x, y), 4, 4)(cells, cells)
    assert found[0] == pytest.approx(np.log(0.5 + 2 * np.eye(4)), abs=0.2)


def test_variates_and_selection_find_the_planted_pair(rng):
    f, g = rng.normal(size=(2, 1000, 30))
    g[:, 11] += f[:, 4] - f[:, 20]
    c = Covariances.of(f, g)
    a, b = directions(c)
    assert a.shape[1] == 1
    assert (a.T @ c.xy @ b).item() == pytest.approx(np.sqrt(2 / 3), abs=0.04)
    i, j = select(c, np.array([0]), (1000, 1000))
    assert (sorted(i), list(j)) == ([4, 20], [11])


def test_derivatives_match_differences(rng):
    v, weights, steps = rng.normal(size=(3, 5, 4, 4)), rng.random(3), 1e-6 * np.eye(3)
    gradient, hessian = contrast.derivatives(v, weights)
    slopes = [contrast.likelihood(v, weights + h) - contrast.likelihood(v, weights) for h in steps]
    bends = [gradient - contrast.derivatives(v, weights + h)[0] for h in steps]
    assert gradient == pytest.approx(1e6 * np.array(slopes), rel=1e-4)
    assert hessian == pytest.approx(1e6 * np.array(bends), rel=1e-4)


def test_blend_rescales_the_true_critic_and_never_sees_its_own_fold(rng):
    def fold():
        v = true_critic(*correlated(rng, (100, 20, 1)))
        return np.array([rng.normal(size=v.shape), 2 * v])

    first, second = fold(), fold()
    weights = contrast.blends([first, second])[0]
    assert weights == pytest.approx([0, 0.5], abs=0.06)
    assert contrast.blends([-first, second])[0] == pytest.approx(weights)


def test_evaluation_of_the_true_critic(rng):
    v = true_critic(*correlated(rng, (8000, 10, 1)))
    evaluation, truth = contrast.Evaluation.of(v, blind=0), -np.log(1 - 0.7**2) / 2
    slow = v.diagonal(axis1=1, axis2=2) - logsumexp(v, axis=2) + np.log(10)
    assert evaluation.terms == pytest.approx(slow.ravel())
    assert evaluation.terms.mean() < truth - 0.03
    assert evaluation.within_groups == pytest.approx(truth, abs=0.02)
    assert evaluation.across_groups.mean() == pytest.approx(truth, abs=0.012)
    by_group = evaluation.terms.reshape(-1, 10).mean(axis=1)
    assert evaluation.influence.std() / np.sqrt(10) == pytest.approx(by_group.std(), rel=0.15)

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, pdist
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

from dpdq import DataWarning, InputError, NuclearSpectralRatio, SpectralRatio, VariationalRatio
from dpdq.features import (
    AdditiveFeatures,
    FourierFeatures,
    LearnedMetricFeatures,
    NystromFeatures,
    QuadraticFeatures,
    RandomFeatures,
)

MAPS = [
    QuadraticFeatures(),
    AdditiveFeatures(),
    FourierFeatures(30),
    RandomFeatures(30),
    NystromFeatures(30),
    LearnedMetricFeatures(30, n_rounds=2),
]
every = pytest.mark.parametrize("features", MAPS, ids=lambda features: type(features).__name__)
Y = np.arange(200) % 2


@parametrize_with_checks(MAPS)
def test_conventions(estimator, check):
    check(estimator)


@every
@pytest.mark.parametrize("estimator", [SpectralRatio, VariationalRatio, NuclearSpectralRatio])
def test_a_change_of_variance_in_a_table(estimator, features, rng):
    def table(spread):
        return {"x": rng.normal(0, spread, 1000), "kind": rng.choice(["a", "b", None], 1000)}

    fitted = estimator(0.01, features=features).fit_samples(table(0.6), table(1.0))
    x = np.array([-1.0, 0.0, 1.0])
    truth = -np.log(0.6) - x**2 * (1 / 0.36 - 1) / 2
    np.testing.assert_allclose(fitted.log_ratio({"x": x, "kind": ["a"] * 3}), truth, atol=0.35)


@every
def test_units_do_not_matter(features, rng):
    X = np.column_stack([rng.normal(Y, 1), rng.poisson(2, 200), rng.random(200) < 0.1])
    moved = X * [1e6, 1e-6, 3] + [0, 0, 1e9]
    expected = clone(features).fit_transform(X, Y)
    np.testing.assert_allclose(clone(features).fit_transform(moved, Y), expected, atol=1e-4)


@every
def test_sparse_rows_give_the_dense_features(features, rng):
    X = rng.poisson(0.3, (200, 4))
    found = clone(features).fit_transform(sparse.csc_array(X), Y)
    np.testing.assert_allclose(found, clone(features).fit_transform(X, Y), atol=1e-6)


@every
def test_ties_constants_and_a_wild_cell(features, rng):
    X = np.column_stack([rng.choice(3, 200, p=[0.9, 0.05, 0.05]), np.full(200, 5.0)])
    X[0, 0] = 1e9
    fitted = clone(features).fit(X, Y)
    at = fitted.transform([[0, 5], [1, 5], [2, 5], [1e300, -1e300]])
    assert np.abs(at).max() < 100
    assert pdist(at[:3]).min() > 0.1
    assert np.ptp(clone(features).fit_transform(np.ones((200, 2)), Y), axis=0).max() < 1e-12


@every
def test_a_small_far_sample_is_not_taken_for_outliers(features, rng):
    y = np.arange(10_000) < 20
    fitted = clone(features).fit(rng.normal(30 * y)[:, None], y)
    assert pdist(fitted.transform([[25], [31]]))[0] > 0.01


@pytest.mark.parametrize(
    ("features", "tolerance"),
    [(FourierFeatures(10_000, 0.7), 0.05), (NystromFeatures(200, 0.7), 1e-3)],
)
def test_inner_products_are_the_gaussian_kernel(features, tolerance, rng):
    X = rng.normal(size=(200, 3))
    z = (X - X.mean(axis=0)) / X.std(axis=0)
    kernel = np.exp(-cdist(z, z, "sqeuclidean") / (2 * (0.7 * np.median(pdist(z))) ** 2))
    phi = features.fit_transform(X)
    np.testing.assert_allclose(phi @ phi.T, kernel, atol=tolerance)


def test_quadratic_features_are_a_polynomial_kernel(rng):
    X = rng.normal(size=(50, 3))
    inner = (z := (X - X.mean(axis=0)) / X.std(axis=0)) @ z.T
    phi = QuadraticFeatures().fit_transform(X)
    np.testing.assert_allclose(phi @ phi.T, inner + inner**2 / 2, atol=1e-10)


@pytest.mark.parametrize(
    ("activation", "inverse"),
    [("tanh", np.arctanh), ("softplus", lambda value: np.log(np.expm1(value)))],
)
def test_random_features_are_one_layer(activation, inverse, rng):
    X = rng.normal(size=(50, 2))
    before = inverse(RandomFeatures(4, activation).fit_transform(X) * 2)
    assert np.linalg.matrix_rank(np.column_stack([before, X, np.ones(50)]), tol=1e-6) == 3


def test_additive_features_fit_a_skewed_column(rng):
    p, q = np.exp(3 * rng.normal([[0.8], [0]], size=(2, 3000)))
    at = np.array([-1, 0, 1, 1.5])
    v = VariationalRatio(features=AdditiveFeatures()).fit_samples(p, q).log_ratio(np.exp(3 * at))
    np.testing.assert_allclose(v, 0.8 * at - 0.32, atol=0.3)


def test_the_metric_finds_a_mixture_in_rotated_noise(rng):
    p, q = rng.normal(size=(2, 1000, 8))
    p[:, 0] = 0.4 * p[:, 0] + rng.choice([-1.3, 1.3], 1000)
    rotation = np.linalg.qr(rng.normal(size=(8, 8)))[0]
    fitted = LearnedMetricFeatures().fit(np.vstack([p, q]) @ rotation, np.repeat([1, 0], 1000))
    assert abs(np.linalg.svd(fitted.metric_)[0][:, 0] @ rotation[0]) > 0.98


def test_the_metric_of_many_columns_keeps_the_shifted_ones(rng):
    X = rng.normal(size=(200, 400))
    X[:, 333] += 2 * Y
    metric = LearnedMetricFeatures(n_rounds=2).fit(X, Y).metric_
    assert np.linalg.norm(metric, axis=1).argmax() == 333


def test_a_table_with_nothing_to_map():
    table = {"a": [1.0] * 20}
    with pytest.warns(DataWarning, match="constant"):
        fitted = SpectralRatio(features=NystromFeatures()).fit_samples(table, table)
    assert fitted.predict(table).tolist() == [1.0] * 20


def test_names_of_features():
    table = pd.DataFrame({"a": [1.0, 2, 4], "b": [0, 1, 1]})
    quadratic = QuadraticFeatures().set_output(transform="pandas").fit_transform(table)
    assert list(quadratic) == ["a", "b", "a^2", "a b", "b^2"]
    additive = AdditiveFeatures(4).set_output(transform="pandas").fit_transform(table)
    assert list(additive) == ["b", "a score", *(f"a spline {k}" for k in range(4))]
    assert FourierFeatures(2).fit(table).get_feature_names_out()[-1] == "fourierfeatures1"


@pytest.mark.parametrize("kind", [FourierFeatures, RandomFeatures, NystromFeatures])
def test_the_seed_decides(kind, rng):
    X = rng.normal(size=(50, 2))
    first, again, other = (kind(5, random_state=seed).fit_transform(X) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("features", "X", "message"),
    [
        (AdditiveFeatures(3), np.eye(3), "n_splines must be a whole number, at least 4"),
        (FourierFeatures(0), np.eye(3), "n_components"),
        (NystromFeatures(2.5), np.eye(3), "n_components"),
        (NystromFeatures(bandwidth=0), np.eye(3), "bandwidth must be a positive number"),
        (RandomFeatures(random_state=-1), np.eye(3), "random_state"),
        (RandomFeatures(activation="ReLu"), np.eye(3), "Did you mean 'relu'"),
        (LearnedMetricFeatures(), np.eye(3), "which of two samples"),
        (QuadraticFeatures(), np.eye(301), "45,752 quadratic features"),
        (QuadraticFeatures(), [[1.0], [np.nan]], "NaN.\nA feature map takes complete"),
    ],
)
def test_refusals(features, X, message):
    with pytest.raises(InputError, match=message):
        features.fit(X)


def test_the_encoder_loads_no_scikit_learn():
    code = "import sys, dpdq.tables.encoder; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

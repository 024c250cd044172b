import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator, parametrize_with_checks

from dpdq import (
    AutoRatio,
    ClassifierRatio,
    InputError,
    NuclearSpectralRatio,
    SpectralRatio,
    VariationalRatio,
)
from dpdq.features import NystromFeatures, QuadraticFeatures

CLASSIFIER = ClassifierRatio(LogisticRegression(solver="newton-cg", tol=1e-10))
TUNED = [SpectralRatio(), VariationalRatio(), AutoRatio()]
FOLDS = StratifiedKFold(3, shuffle=True, random_state=0)

every = pytest.mark.parametrize(
    "estimator", [*TUNED, NuclearSpectralRatio(0.1), CLASSIFIER], ids=lambda e: type(e).__name__
)


def exceptions(estimator):
    if isinstance(estimator, AutoRatio) or "auto" in estimator.get_params(deep=False).values():
        why = "folds are drawn by row, so a row and its copy may fall in different ones"
        return {f"check_sample_weight_equivalence_on_{k}_data": why for k in ("dense", "sparse")}
    return {}


@pytest.mark.filterwarnings("ignore::dpdq.DataWarning")
@parametrize_with_checks(
    [*TUNED, NuclearSpectralRatio(), CLASSIFIER], expected_failed_checks=exceptions
)
def test_conventions(estimator, check, monkeypatch):
    # The checks make hundreds of fits, and none of them turns on the length of the nuclear path.
    monkeypatch.setattr("dpdq.solvers.nuclear.fit.ridge_grid", lambda *_, **__: np.array([1, 0.1]))
    check(estimator)


@pytest.mark.parametrize("estimator", [SpectralRatio, VariationalRatio, NuclearSpectralRatio])
def test_the_exceptions_vanish_at_a_fixed_penalty(estimator):
    fixed = estimator(0.1)
    checks = [c for _, c in estimator_checks_generator(fixed) if "sample_weight_eq" in str(c)]
    assert len(checks) == 2
    for check in checks:
        check(fixed)


@pytest.fixture
def stacked(rng):
    y = np.repeat([1, 0], 150)
    return rng.normal(size=(300, 2)) + y[:, None] * [1, 0], y


@every
def test_stacked_rows_are_the_two_samples(estimator, stacked):
    X, y = stacked
    expected = clone(estimator).fit_samples(X[:150], X[150:]).log_ratio(X)
    interleaved = np.arange(300).reshape(2, 150).T.ravel()
    labels = pd.Series(np.array(["before", "later"])[y[interleaved]])
    np.testing.assert_allclose(clone(estimator).fit(X[interleaved], labels).log_ratio(X), expected)


@every
def test_pipeline_and_pickle(estimator, stacked):
    X, y = stacked
    table = pd.DataFrame(X, columns=["a", "b"]).assign(note="any")
    first = make_column_transformer((StandardScaler(), ["a", "b"]))
    pipeline = make_pipeline(first, clone(estimator)).fit(table, y)
    assert np.corrcoef(np.log(pipeline.predict(table)), X[:, 0])[0, 1] > 0.9
    copy = pickle.loads(pickle.dumps(pipeline))
    np.testing.assert_array_equal(copy.predict(table), pipeline.predict(table))


@pytest.mark.parametrize(
    ("estimator", "name", "bad", "good"),
    [
        (SpectralRatio(), "ridge", 1e3, 0.01),
        (VariationalRatio(), "ridge", 1e3, 0.01),
        (NuclearSpectralRatio(), "nuclear", 1e3, 0.01),
        (SpectralRatio(features=NystromFeatures(20)), "features__bandwidth", 0.01, 2.0),
        (CLASSIFIER, "classifier__C", 1e-6, 1.0),
    ],
)
def test_a_search_finds_the_better_setting(estimator, name, bad, good, stacked):
    search = GridSearchCV(estimator, {name: [bad, good]}, cv=FOLDS, error_score="raise")
    assert search.fit(*stacked).best_params_ == {name: good}
    assert 0.25 < search.best_score_ < 0.75  # the divergence is 0.5


def test_a_search_among_estimators_and_maps(rng):
    y = np.repeat([1, 0], 150)
    X = rng.normal(size=300) * np.where(y, 0.4, 1)
    grid = [
        {"spectralratio": [SpectralRatio(), AutoRatio()]},
        {"spectralratio__features": [QuadraticFeatures()]},
    ]
    search = GridSearchCV(make_pipeline(SpectralRatio()), grid, cv=FOLDS, error_score="raise")
    linear, *others = search.fit(pd.DataFrame({"x": X}), y).cv_results_["mean_test_score"]
    assert linear < 0.05 < 0.25 < min(others)


@every
def test_a_fold_with_one_sample_is_a_clear_error(estimator, stacked):
    for folds in (2, 5):  # in the fit, and in the score
        with pytest.raises(InputError, match=r"one class.*StratifiedKFold"):
            cross_val_score(estimator, *stacked, cv=folds, error_score="raise")

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import (
    BaggingClassifier,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
    StackingClassifier,
    VotingClassifier,
)
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

from dpdq import ClassifierRatio, InputError

AT = np.array([-0.5, 0.5, 1.5])
TRUTH = AT - 0.5  # of N(1, 1) over N(0, 1)


def logistic(**settings):
    return LogisticRegression(**settings)


@pytest.fixture
def samples(rng):
    return rng.normal(1, size=1000), rng.normal(size=5000)


class Undersampling(LogisticRegression):
    """Its prior shows in none of its settings."""

    def fit(self, X, y, sample_weight=None):
        kept = (y == 1) | (np.arange(len(y)) % 10 == 0)
        return super().fit(X[kept], y[kept], None if sample_weight is None else sample_weight[kept])


CLASSIFIERS = [
    logistic(),
    logistic(class_weight="balanced"),
    logistic(class_weight={1: 20}),
    make_pipeline(StandardScaler(), logistic(class_weight={0: 0.1, 1: 3})),
    GridSearchCV(logistic(), {"class_weight": ["balanced"]}, cv=2),
    GridSearchCV(make_pipeline(logistic()), {"logisticregression__C": [1]}, cv=2),
    CalibratedClassifierCV(logistic(class_weight={1: 20}), cv=2),
    BaggingClassifier(logistic(class_weight={1: 20}), n_estimators=3),
    StackingClassifier([("a", GaussianNB())], logistic(class_weight="balanced"), cv=2),
    VotingClassifier([("a", GaussianNB()), ("b", logistic())], voting="soft"),
    VotingClassifier([(k, logistic(class_weight="balanced")) for k in "ab"], voting="soft"),
    Undersampling(),
    GaussianNB(priors=[0.1, 0.9]),
    RandomForestClassifier(10, min_samples_leaf=300, class_weight="balanced_subsample"),
    HistGradientBoostingClassifier(
        max_depth=1, max_iter=20, learning_rate=0.5, class_weight={1: 5}
    ),
    LinearSVC(),
    RidgeClassifier(class_weight="balanced"),
]


@pytest.mark.filterwarnings("ignore:The scoring .* does not support sample_weight")
@pytest.mark.parametrize("p_weight", [None, np.full(1000, 3.0)], ids=["plain", "weighted"])
@pytest.mark.parametrize("classifier", CLASSIFIERS, ids=lambda c: type(c).__name__)
def test_the_prior_is_removed(classifier, p_weight, samples):
    fitted = ClassifierRatio(classifier).fit_samples(*samples, p_weight=p_weight)
    # A prior left in would be an error of at least log(5/3) = 0.51.
    assert abs(np.mean(fitted.log_ratio(AT) - TRUTH)) < 0.2


def test_weights_change_the_sample(rng):
    p, q = rng.normal(size=(2, 8000))
    fitted = ClassifierRatio(logistic()).fit_samples(p, q, p_weight=np.exp(p))
    np.testing.assert_allclose(fitted.log_ratio(AT), TRUTH, atol=0.1)


def test_weights_reach_every_step_even_with_metadata_routing(samples):
    p, q = (sample[:30] for sample in samples)
    model = ClassifierRatio(make_pipeline(StandardScaler(), logistic(C=0.1, tol=1e-10)))
    twice = model.fit_samples(np.r_[p, p[:10]], q).log_ratio(AT)
    with config_context(enable_metadata_routing=True):
        model.fit_samples(p, q, p_weight=1 + (np.arange(30) < 10))
    np.testing.assert_allclose(model.log_ratio(AT), twice, atol=1e-6)


def test_a_logit_keeps_its_digits_far_out(samples):
    fitted = ClassifierRatio(LinearDiscriminantAnalysis(priors=[0.5, 0.5])).fit_samples(*samples)
    far = np.array([[-1000.0], [1000.0]])
    np.testing.assert_allclose(fitted.log_ratio(far), fitted.classifier_.decision_function(far))


@pytest.mark.parametrize("classifier", [DecisionTreeClassifier(), KNeighborsClassifier(1)])
def test_certainty_gives_a_finite_ratio(classifier, samples):
    v = ClassifierRatio(classifier).fit_samples(*samples).log_ratio(np.concatenate(samples))
    np.testing.assert_allclose([v.min(), v.max()], [-np.log(6000), np.log(6000)])


def test_an_overfitted_margin_is_calibrated_on_other_rows(rng):
    model = ClassifierRatio(RidgeClassifier())  # which separates any 120 rows of 100 columns
    v = [model.fit_samples(p, q).log_ratio(x) for p, q, x in rng.normal(size=(8, 3, 60, 100))]
    assert np.abs(v).mean() < 0.3


@pytest.mark.parametrize("classifier", [logistic(), GaussianNB()], ids=["sparse", "dense"])
def test_many_levels_reach_the_classifier_in_a_form_it_takes(classifier, rng):
    p, q = (pd.DataFrame({"shop": rng.integers(k, size=1500).astype(str)}) for k in (150, 300))
    v = ClassifierRatio(classifier).fit_samples(p, q).log_ratio({"shop": ["10", "290"]})
    assert v[0] > 0 > v[1]


def test_the_users_classifier_is_left_as_it_was(samples):
    forest = RandomForestClassifier(2)
    ClassifierRatio(forest).fit_samples(*samples)
    assert forest.random_state is None
    assert not hasattr(forest, "classes_")


@pytest.mark.parametrize(
    ("classifier", "message"),
    [
        (LogisticRegression, r"pass LogisticRegression\(\)"),
        ("logistic", "must be a scikit-learn classifier"),
        (LinearRegression(), "must be a scikit-learn classifier"),
        (VotingClassifier([("a", GaussianNB())]), "neither predict_proba nor decision_function"),
        (make_pipeline(KNeighborsClassifier()), "KNeighborsClassifier takes no row weights"),
    ],
)
def test_refusals(classifier, message):
    with pytest.raises(InputError, match=message):
        ClassifierRatio(classifier).fit_samples([1, 2, 3], [2, 3, 5], p_weight=[1, 2, 1])

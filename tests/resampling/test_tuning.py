import numpy as np
import pytest
from sklearn.linear_model import RidgeClassifier

from dpdq import ClassifierRatio, SpectralRatio, VariationalRatio
from dpdq.tables.pair import prepare


@pytest.mark.parametrize(
    "estimator", [SpectralRatio(), VariationalRatio(), ClassifierRatio(RidgeClassifier())]
)
def test_subjects_that_could_be_recognised_stay_in_one_fold(estimator, rng):
    """Both samples are from one law, so a good fit is flat."""
    subject = np.arange(400) // 10
    p, q, fresh = (
        rng.normal(size=(40, 30))[subject] + rng.normal(0, 0.1, (400, 30)) for _ in "pqx"
    )
    by_rows = estimator.fit_samples(p, q).log_ratio(fresh).std()
    pair = prepare(p, q, group=(subject, subject + 40))
    assert estimator._fit_prepared(pair).log_ratio(fresh).std() < by_rows / 3

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from dpdq import NuclearSpectralRatio, SpectralRatio, VariationalRatio

PAPER = [SpectralRatio, VariationalRatio, NuclearSpectralRatio]


def exceptions(estimator):
    if "auto" not in estimator.get_params().values():
        return {}
    reason = "Repeated rows fall into different folds, so they choose another penalty."
    return {f"check_sample_weight_equivalence_on_{k}_data": reason for k in ("dense", "sparse")}


@parametrize_with_checks(
    [estimator(penalty) for estimator in PAPER for penalty in ("auto", 0.1)],
    expected_failed_checks=exceptions,
)
def test_scikit_learn_conventions(estimator, check, monkeypatch):
    # The checks make hundreds of fits, and none of them turns on the length of the path.
    for module in ("estimators.spectral", "estimators.variational", "core.nuclear.fit"):
        monkeypatch.setattr(f"dpdq.{module}.ridge_grid", lambda *_, **__: np.geomspace(1, 0.01, 3))
    check(estimator)


@pytest.mark.parametrize("estimator", PAPER)
def test_in_a_pipeline_and_a_search(estimator, rng):
    y = np.repeat([0, 1], 200)
    x = rng.normal(size=(400, 3)) + 0.6 * y[:, None]
    name = f"{estimator.__name__.lower()}__ridge"
    pipeline = make_pipeline(StandardScaler(), estimator(0.01))
    search = GridSearchCV(pipeline, {name: [0.1, 1000.0]}, cv=StratifiedKFold(3)).fit(x, y)
    assert search.best_params_ == {name: 0.1}


@pytest.mark.parametrize("estimator", PAPER)
@pytest.mark.parametrize("seed", range(2))
def test_auto_finds_a_shift_along_a_direction_of_little_variance(estimator, seed):
    z = np.random.default_rng(seed).normal(size=(2, 500, 2))
    z[0, :, 1] += 1
    assert estimator().fit_samples(*z @ np.array([[1, 1], [0, 0.01]])).objective_ > 0.3

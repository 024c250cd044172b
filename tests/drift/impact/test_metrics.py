import numpy as np
import pytest
from scipy.special import softmax
from sklearn import metrics

from dpdq.drift.impact.metrics import METRICS, Predictions, UndefinedMetricError

OF_CLASSES = [name for name, metric in METRICS.items() if metric.loss is None]


def drawn(rng, count, n=200):
    scores = softmax(rng.normal(size=(n, count)).round(1), axis=1)
    labels = (scores.cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
    return labels, Predictions(scores, tuple("abc"[:count]), 1 if count == 2 else None)


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("name", OF_CLASSES)
def test_known_outcomes_score_as_in_scikit_learn(rng, name, count):
    (y, predictions), weights = drawn(rng, count), rng.uniform(0.2, 2, 200)
    labels = predictions.chosen.argmax(axis=1)
    scores = predictions.scores[:, 1] if count == 2 else predictions.scores
    given = {"sample_weight": weights}
    averaged = given | {"average": "binary" if count == 2 else "macro"}
    theirs = {
        "accuracy": metrics.accuracy_score(y, labels, **given),
        "precision": metrics.precision_score(y, labels, **averaged),
        "recall": metrics.recall_score(y, labels, **averaged),
        "f1": metrics.f1_score(y, labels, **averaged),
        "auc": metrics.roc_auc_score(y, scores, multi_class="ovr", **given),
        "log_loss": metrics.log_loss(y, scores, **given),
        "brier": metrics.brier_score_loss(y, scores, **given),
    }
    ours, _ = METRICS[name].score(weights[:, None] * np.eye(count)[y], predictions)
    assert ours == pytest.approx(theirs[name])


@pytest.mark.parametrize("name", METRICS)
def test_gradients_match_differences(rng, name):
    count = 2 if METRICS[name].loss else 3
    _, predictions = drawn(rng, count)
    mass, step = rng.random((200, count)), 1e-6 * rng.normal(size=(200, count))
    (up, _), (down, _) = (METRICS[name].score(mass + s, predictions) for s in (step, -step))
    _, gradient = METRICS[name].score(mass, predictions)
    assert np.sum(gradient * step) == pytest.approx((up - down) / 2, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "reason"),
    [("auc", "no row is 'b'"), ("recall", "no row is 'b'"), ("precision", "predicted to be 'b'")],
)
def test_an_undefined_metric_says_why(name, reason):
    only_a = np.tile([1.0, 0.0], (5, 1))
    with pytest.raises(UndefinedMetricError, match=reason):
        METRICS[name].score(only_a, Predictions(only_a, ("a", "b"), 1))

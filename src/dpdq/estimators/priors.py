"""How to hand row weights to a classifier, and what class prior it then learns."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import logit
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from dpdq.errors import InputError
from dpdq.estimators.design import seeded
from dpdq.numerics.arrays import Floats, Ints, Rows
from dpdq.numerics.rows import dense, uniform_picks
from dpdq.tables.samples import Sample

# The prior is measured on this many rows, or on enough to hold this many of the smaller sample.
_MEASURED_ROWS, _MEASURED_MINORITY = 5_000, 300


def fitted_classifier(classifier: Any, rows: Rows, in_p: Ints, weights: Floats | None) -> Any:
    arguments = {} if weights is None else dict.fromkeys(weight_arguments(classifier), weights)
    fitted = seeded(clone(classifier))
    with config_context(enable_metadata_routing=False):  # the arguments name their own steps
        fitted.fit(rows, in_p, **arguments)
    if not (hasattr(fitted, "predict_proba") or hasattr(fitted, "decision_function")):
        raise InputError(
            f"{type(classifier).__name__} has neither predict_proba nor decision_function, and a "
            "ratio needs one of them. Choose a classifier that has."
        )
    return fitted


def weights_for(classifier: Any, p: Sample, q: Sample) -> Floats | None:
    """The weights of the rows of p and then of q, or None if all are 1."""
    parts = [s.row_weights for s in (p, q)]
    weights = np.concatenate(parts)
    if np.all(weights == 1):
        return None
    settings = classifier.get_params().items()
    if any(name.endswith("class_weight") and isinstance(value, str) for name, value in settings):
        # Some classifiers balance the counts of rows, and others their weights. With one mean
        # weight in both samples, the two agree.
        return np.concatenate([part / part.mean() for part in parts]) * weights.mean()
    return weights


def weight_arguments(classifier: Any) -> list[str]:
    """The names under which `fit` takes row weights: one for each step of a pipeline that does."""
    if isinstance(classifier, Pipeline):
        *earlier, (last, final) = classifier.steps
        names = [f"{name}__sample_weight" for name, step in earlier if _names_weights(step)]
        return names + [f"{last}__{name}" for name in weight_arguments(final)]
    if _names_weights(classifier):
        return ["sample_weight"]
    if inspect.getfullargspec(inspect.unwrap(classifier.fit)).varkw:  # it passes arguments on
        inner = getattr(classifier, "estimator", None)
        return ["sample_weight"] if inner is None else weight_arguments(inner)
    raise InputError(
        f"{type(classifier).__name__} takes no row weights. Leave them out, or choose a "
        "classifier whose fit has sample_weight."
    )


def _names_weights(step: Any) -> bool:
    return hasattr(step, "fit") and "sample_weight" in inspect.signature(step.fit).parameters


def prior_log_odds(classifier: Any, rows: Rows, in_p: Ints, weights: Floats | None) -> float:
    """log P(p) / P(q) as a fitted classifier sees it: its log-odds when the samples are alike.

    A measurement is noisy, so an exact value that it agrees with is used in its place.
    """
    classifier = getattr(classifier, "best_estimator_", classifier)  # not a second search
    measured, error = _log_odds_without_shift(classifier, rows, in_p, weights)
    candidates = _likely_priors(classifier, np.bincount(in_p, weights).astype(float))
    return next((c for c in candidates if abs(c - measured) < 0.1 + 3 * error), measured)


def _log_odds_without_shift(
    classifier: Any, rows: Rows, in_p: Ints, weights: Floats | None
) -> tuple[float, float]:
    """The log-odds of the mean probability after a fit to shuffled rows, and its standard error."""
    rng, counts = np.random.default_rng(0), np.bincount(in_p)
    enough = max(_MEASURED_ROWS / len(in_p), _MEASURED_MINORITY / counts.min())
    share = min(0.8, enough) if counts.min() >= 25 else 1.0
    sides = (np.flatnonzero(in_p == k) for k in (0, 1))
    labelled = np.concatenate(
        [side[uniform_picks(len(side), round(share * len(side)))] for side in sides]
    )
    train, test = np.split(rng.permutation(len(in_p)), [len(labelled)])
    part = None if weights is None else weights[labelled]
    fitted = fitted_classifier(classifier, rows[train], in_p[labelled], part)
    chances = dense(fitted.predict_proba(rows[test[:_MEASURED_ROWS] if len(test) else train]))[:, 1]
    mean = np.clip(chances.mean(), 1e-9, 1 - 1e-9)
    if chances.max() == 0 or chances.min() == 1:  # too few rows to tell
        return float(logit(mean)), np.inf
    return float(logit(mean)), float(chances.std() / np.sqrt(len(chances)) / (mean * (1 - mean)))


def _likely_priors(classifier: Any, masses: Floats) -> Iterator[float]:
    """The log-odds that the classifier's settings state, then those of the samples, then even."""
    of_samples = float(np.log(masses[1] / masses[0]))
    for name, value in classifier.get_params().items():
        if name.endswith("class_weight") and isinstance(value, dict):
            yield of_samples + float(np.log(value.get(1, 1.0) / value.get(0, 1.0)))
        elif name.endswith("class_weight") and isinstance(value, str):
            yield 0.0
        elif name.endswith(("priors", "class_prior")) and value is not None:
            yield float(np.log(value[1] / value[0]))
    yield from (of_samples, 0.0)

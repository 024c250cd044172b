"""How to hand row weights to a classifier, and what class prior it then learns."""

import inspect
from typing import Any

import numpy as np
from sklearn.calibration import CalibratedClassifierCV
from sklearn.pipeline import Pipeline

from dpdq.errors import InputError
from dpdq.numerics.arrays import Floats, Ints
from dpdq.tables.samples import Sample

# The attributes in which searches, stacks and other wrappers keep the classifier that decides.
_WRAPPED = ("best_estimator_", "final_estimator_", "estimator")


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


def prior_log_odds(classifier: Any, in_p: Ints, weights: Floats | None) -> float:
    """log P(p) / P(q) as a fitted classifier sees it: its log-odds when the samples are alike."""
    masses = np.bincount(in_p, weights).astype(float)
    for layer in _layers(classifier):
        masses = _reweighted(masses, layer)
    return float(np.log(masses[1] / masses[0]))


def _layers(classifier: Any) -> list[Any]:
    """The classifier and those inside it, as far as their probabilities pass through unchanged."""
    if isinstance(classifier, Pipeline):
        return _layers(classifier[-1])
    if classifier is None or isinstance(classifier, CalibratedClassifierCV):
        return []
    inner = next(
        (getattr(classifier, name) for name in _WRAPPED if hasattr(classifier, name)), None
    )
    return [classifier, *_layers(inner)]


def _reweighted(masses: Floats, classifier: Any) -> Floats:
    for name in ("priors", "class_prior"):
        if (stated := getattr(classifier, name, None)) is not None:
            return np.asarray(stated, dtype=float)
    by_class = getattr(classifier, "class_weight", None)
    if isinstance(by_class, str) or not getattr(classifier, "fit_prior", True):
        return np.ones(2)
    return masses * [by_class.get(k, 1.0) for k in (0, 1)] if by_class else masses

"""One adapter for each peer: (p, q, seed) -> a function that gives log-ratios."""

import warnings

import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegressionCV
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import OneHotEncoder, StandardScaler

SMALLEST = 1e-12  # a peer's ratio of exactly 0 would have infinite risk


def scaler(p, q):
    """Standardised numbers and one-hot categories, as a careful user would prepare them."""
    if isinstance(p, np.ndarray):
        return StandardScaler().fit(np.vstack([p, q])).transform
    encoder = make_column_transformer(
        (StandardScaler(), make_column_selector(dtype_include="number")),
        remainder=OneHotEncoder(handle_unknown="ignore", sparse_output=False),
    )
    return encoder.fit(pd.concat([p, q])).transform


def _logit_of(classifier, p, q):
    scale = scaler(p, q)
    with warnings.catch_warnings(action="ignore"):
        classifier.fit(np.vstack([scale(p), scale(q)]), np.repeat([1, 0], [len(p), len(q)]))

    def log_ratio(rows):
        chances = np.maximum(classifier.predict_proba(scale(rows)), SMALLEST)
        return np.log(chances[:, 1] / chances[:, 0] * len(q) / len(p))

    return log_ratio


def logistic(p, q, seed):
    return _logit_of(LogisticRegressionCV(scoring="neg_log_loss", max_iter=1000), p, q)


def boosting(p, q, seed):
    return _logit_of(HistGradientBoostingClassifier(early_stopping=True, random_state=seed), p, q)


def network(p, q, seed):
    return _logit_of(MLPClassifier(early_stopping=True, random_state=seed), p, q)


def _densratio(p, q, seed, method):
    from densratio import densratio

    scale = scaler(p, q)
    np.random.seed(seed)  # noqa: NPY002  (densratio draws its centres from the global state)
    with warnings.catch_warnings(action="ignore"):
        fit = densratio(scale(p), scale(q), method=method, verbose=False)
    return lambda rows: np.log(np.maximum(fit.compute_density_ratio(scale(rows)), SMALLEST))


def ulsif(p, q, seed):
    return _densratio(p, q, seed, "uLSIF")


def kliep(p, q, seed):
    return _densratio(p, q, seed, "KLIEP")


PEERS = {"logistic": logistic, "boosting": boosting, "MLP": network, "uLSIF": ulsif, "KLIEP": kliep}

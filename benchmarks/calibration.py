"""The calibrated spectral fit beside one logistic fit: speed at equal accuracy.

Each logistic solver gets one fit with almost no penalty, so that it pays for no tuning.
"""

import warnings
from functools import partial

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks import real_tables
from benchmarks.harness import Table, race
from benchmarks.speed import Shift
from dpdq import ClassifierRatio, DataWarning, SpectralRatio

ROWS, COLUMNS = 300_000, 100


def spectral(data: Shift, *, calibrate: bool):
    return SpectralRatio(calibrate=calibrate).fit_samples(data.p, data.q).log_ratio


def scikit_learn(data: Shift, *, solver: str):
    model = LogisticRegression(solver=solver, max_iter=1000)
    return model.fit(data.stacked, data.y).decision_function


def glum(data: Shift):
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(family="binomial", alpha=1 / len(data.y), l1_ratio=0)
    return model.fit(data.stacked, data.y).linear_predictor


OURS = {
    "SpectralRatio()": partial(spectral, calibrate=False),
    "SpectralRatio(calibrate=True)": partial(spectral, calibrate=True),
}
PEERS = {
    "scikit-learn, L-BFGS": partial(scikit_learn, solver="lbfgs"),
    "scikit-learn, Newton–Cholesky": partial(scikit_learn, solver="newton-cholesky"),
    "glum": glum,
}


def gaussians(kl: float, correlation: float) -> list[list]:
    data, methods, fits = Shift(ROWS, COLUMNS, kl, correlation), OURS | PEERS, {}

    def fit(name: str) -> None:
        fits[name] = methods[name](data)

    times = race(*(partial(fit, name) for name in methods), repeats=2)
    fastest_peer = min(times[len(OURS) :])
    return [
        [kl, correlation, name, data.risk(fits[name]), seconds, fastest_peer / seconds]
        for name, seconds in zip(methods, times, strict=True)
    ]


def real_table(name: str) -> list:
    """All three fits see the same encoded columns."""
    tuned = GridSearchCV(
        LogisticRegression(solver="newton-cholesky"),
        {"C": np.logspace(-4, 2, 7)},
        scoring="neg_log_loss",
    )
    rows, logistic = real_tables.load(name), make_pipeline(StandardScaler(with_mean=False), tuned)
    gains = []
    for estimator in (SpectralRatio(), SpectralRatio(calibrate=True), ClassifierRatio(logistic)):
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            estimator.fit_samples(rows.target, rows.source)
            fresh = map(estimator.log_ratio, (rows.fresh_target, rows.fresh_source))
            gains.append(real_tables.gain(*fresh))
    return [name, *gains]


def run() -> list[Table]:
    cases = (0.5, 0.9), (2.0, 0.9), (4.5, 0.9), (0.5, 0.0)
    header = ["KL", "Correlation", "Method", "Excess risk", "Seconds", "Times as fast"]
    rows = list(map(real_table, real_tables.HELD_BACK))
    rows.append(["**mean**", *np.mean([row[1:] for row in rows], axis=0).tolist()])
    return [
        Table(
            f"{ROWS:,} + {ROWS:,} rows by {COLUMNS} columns, beside the fastest logistic fit",
            header,
            [row for case in cases for row in gaussians(*case)],
        ),
        Table("Gain on the tables held back", ["Table", "Plain", "Calibrated", "Logistic"], rows),
    ]

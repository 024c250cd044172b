"""Estimate a model's risk on a target from weighted source rows, where the true risk is known."""

import warnings

import numpy as np
from scipy.special import expit

import dpdq
from benchmarks import peers, tasks
from benchmarks.harness import Table, remembered

TASKS = (
    "no shift, 10 columns",
    "location, small",
    "location, 10 columns",
    "location, 50 correlated",
    "scale, narrower",
    "scale, wider",
    "correlation",
    "mixture, on axes",
    "skewed",
    "heavy tails",
    "threshold, three columns",
    "diamonds, resampled",
)
MODELS = 30


def losses(name):
    """rows -> the expected loss of several made-up models, each erring in its own region."""
    scale = peers.scaler(*tasks.task(name).samples(0))

    def of(rows):
        x, rng = np.clip(scale(rows), -4, 4), np.random.default_rng(0)
        a, b = rng.normal(size=(2, x.shape[1], MODELS)) / np.sqrt(x.shape[1])
        return (x @ a + 0.5) ** 2 / 2 + 2 * expit(3 * x @ b)

    return of


def entropy_balancing(target, source, seed):
    import empirical_calibration as ec

    scale = peers.scaler(target, source)
    with warnings.catch_warnings(action="ignore"):
        return ec.calibrate(scale(source), scale(target), objective=ec.Objective.ENTROPY)[0]


def from_ratio(peer):
    return lambda target, source, seed: np.exp(peer(target, source, seed)(source))


def ours(balance):
    def weigh(target, source, seed):
        with warnings.catch_warnings(action="ignore", category=dpdq.DataWarning):
            return dpdq.importance_weights(source=source, target=target, balance=balance).weights

    return weigh


OURS = {"dpdq": ours(False), "dpdq, balance": ours(True)}
PEERS = {
    "logistic": from_ratio(peers.logistic),
    "KLIEP": from_ratio(peers.kliep),
    "entropy balancing": entropy_balancing,
    "no weights": lambda target, source, seed: np.ones(len(source)),
}


def error(name, weigh):
    """The mean absolute error of the weighted risk, over models and seeds."""
    task, loss = tasks.task(name), losses(name)
    truth = loss(task.draw_p(np.random.default_rng(4), 200_000)).mean(axis=0)
    errors = []
    for seed in tasks.SEEDS:
        target, source = task.samples(seed)
        errors.append(np.average(loss(source), axis=0, weights=weigh(target, source, seed)) - truth)
    return float(np.mean(np.abs(errors)))


def run():
    def row(name):
        theirs = (
            remembered(f"weights {k} {name}", lambda k=k: error(name, PEERS[k])) for k in PEERS
        )
        return [*(error(name, weigh) for weigh in OURS.values()), *theirs]

    errors = np.array([row(name) for name in TASKS])
    rows = [(name, *values) for name, values in zip(TASKS, errors, strict=True)]
    rows.append(("**mean**", *errors.mean(axis=0)))
    return [Table("Error of the weighted risk", ["Task", *OURS, *PEERS], rows)]

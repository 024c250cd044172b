"""The error of the KL estimate beside the nearest-neighbour one, and the lower bound's coverage."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.special import expit, log_expit
from sklearn.neighbors import NearestNeighbors

from benchmarks import peers, tasks
from benchmarks.accuracy import auto
from benchmarks.harness import Table, remembered
from dpdq import DataWarning
from dpdq.inference.divergence import estimate_from
from dpdq.inference.held_out import HeldOut, held_out
from dpdq.tables.pair import prepare

COVERAGE = {
    "no shift, 10 columns": 200,
    "location, 1 column": 500,
    "location, small": 1000,
    "location, large": 200,
    "threshold": 200,
}
DRAWS = 40


def nearest_neighbours(p, q, k=5):
    """The estimator of Wang, Kulkarni and Verdú, on standardised columns."""
    scale = peers.scaler(p, q)
    p, q = scale(p), scale(q)
    within = NearestNeighbors(n_neighbors=k).fit(p).kneighbors()[0][:, -1]
    across = NearestNeighbors(n_neighbors=k).fit(q).kneighbors(p)[0][:, -1]
    return p.shape[1] * np.mean(np.log(across / within)) + np.log(len(q) / (len(p) - 1))


def errors(name):
    task, kl = tasks.task(name), tasks.task(name).kl()
    pairs = [task.samples(seed) for seed in tasks.SEEDS]
    theirs = remembered(f"knn {name}", lambda: [nearest_neighbours(*pair) for pair in pairs])
    fits = (auto(name, seed).out_of_fold_ for seed in tasks.SEEDS)
    ours = [
        estimate_from(HeldOut.of(prepare(*pair), np.append(v.p, v.q))).estimate
        for pair, v in zip(pairs, fits, strict=True)
    ]
    return kl, *(np.mean(np.abs(np.maximum(found, 0) - kl)) for found in (ours, theirs))


def truths(task):
    rng = np.random.default_rng(5)
    on_p, on_q = (task.log_ratio(draw(rng, 1_000_000)) for draw in (task.draw_p, task.draw_q))
    return {
        "kl": on_p.mean(),
        "reverse_kl": -on_q.mean(),
        "jensen_shannon": np.log(2) + (log_expit(on_p).mean() + log_expit(-on_q).mean()) / 2,
        "squared_hellinger": 1 - sum(np.sqrt(expit(v) * expit(-v)).mean() for v in (on_p, on_q)),
        "total_variation": sum(np.abs(np.tanh(v / 2)).mean() for v in (on_p, on_q)) / 2,
    }


def overshoots(name, rows):
    task = replace(tasks.task(name), n_p=rows, n_q=rows)
    truth, draws = truths(task), [held_out(prepare(*task.samples(seed))) for seed in range(DRAWS)]
    return {
        kind: sum(estimate_from(held, kind).lower_bound > value + 1e-12 for held in draws)
        for kind, value in truth.items()
    }


def run():
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        by_task = np.array([errors(name) for name in tasks.NAMES])
        counts = {name: overshoots(name, rows) for name, rows in COVERAGE.items()}
    rows = [(name, *values) for name, values in zip(tasks.NAMES, by_task, strict=True)]
    rows.append(("**mean**", "", *by_task.mean(axis=0)[1:]))
    kinds = list(next(iter(counts.values())))
    return [
        Table("Mean absolute error of KL", ["Task", "KL", "dpdq", "5 nearest neighbours"], rows),
        Table(
            f"Draws out of {DRAWS} in which the lower bound exceeds the truth",
            ["Task", "Rows a sample", *kinds],
            [(name, COVERAGE[name], *found.values()) for name, found in counts.items()],
        ),
    ]

"""The time and memory of AutoRatio: beside densratio, and as the rows grow."""

import json
from dataclasses import replace

import numpy as np

import dpdq
from benchmarks import peers, tasks
from benchmarks.harness import Table, in_fresh_process, timed

SIZES = (10_000, 100_000, 1_000_000)


def growing_task(rows):
    """Twenty correlated columns, whose means, spreads and one correlation all move."""
    lags = np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    before, stretch = 0.5**lags, np.eye(20)
    stretch[0, 0], stretch[5, 12] = 0.8, 0.3
    normal = tasks.stats.multivariate_normal
    after = normal(np.linspace(-0.2, 0.2, 20), stretch @ before @ stretch.T)
    return tasks.between(after, normal(np.zeros(20), before), n_p=rows, n_q=rows)


def fit_once(rows):
    task = growing_task(rows)
    p, q = task.samples(0)
    estimator = dpdq.AutoRatio()
    seconds, _ = timed(lambda: estimator.fit_samples(p, q))
    print(json.dumps([seconds, task.excess_risk(estimator.log_ratio, 0)]))


def growth():
    rows, previous = [], None
    for size in SIZES:
        peak, printed = in_fresh_process(f"from benchmarks.scale import fit_once; fit_once({size})")
        seconds, risk = json.loads(printed)
        rows.append((f"{size:,}", seconds, seconds / previous if previous else "", peak, risk))
        previous = seconds
    header = ["Rows a sample", "Seconds", "Times the last", "Peak GB", "Excess risk K"]
    return Table("AutoRatio on 20 columns", header, rows)


def against_densratio(name):
    task = replace(tasks.task(name), n_p=5000, n_q=5000)
    p, q = task.samples(0)
    estimator = dpdq.AutoRatio()
    ours, fit = timed(lambda: estimator.fit_samples(p, q))
    theirs, peer = timed(lambda: peers.ulsif(p, q, 0))
    risks = (task.excess_risk(log_ratio, 0) for log_ratio in (fit.log_ratio, peer))
    return name, ours, theirs, theirs / ours, *risks


def run():
    header = ["Task", "AutoRatio, s", "uLSIF, s", "Speed-up", "Our risk", "Its risk"]
    races = [against_densratio(name) for name in ("location, 10 columns", "correlation")]
    return [Table("AutoRatio and densratio, 5,000 + 5,000 rows", header, races), growth()]

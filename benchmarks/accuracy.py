"""Excess risk K of every estimator and peer, on tasks with exact log-ratios."""

from functools import cache

import numpy as np

import dpdq
from benchmarks import peers, tasks
from benchmarks.harness import Table, remembered

FLOOR = 0.005  # differences in risk below this matter to no one
OURS = ("AutoRatio", "SpectralRatio", "VariationalRatio", "NuclearSpectralRatio")


@cache
def auto(name, seed):
    """AutoRatio's fit, which the divergence benchmark shares."""
    return dpdq.density_ratio(*tasks.task(name).samples(seed))


def mean_risk(name, fit):
    """`fit` takes a seed and gives a log-ratio."""
    return float(np.mean([tasks.task(name).excess_risk(fit(seed), seed) for seed in tasks.SEEDS]))


def peer_risk(name, peer):
    def fit(seed):
        return peers.PEERS[peer](*tasks.task(name).samples(seed), seed)

    return remembered(f"risk {peer} {name}", lambda: mean_risk(name, fit))


def our_risk(name, estimator):
    def fit(seed):
        if estimator == "AutoRatio":
            return auto(name, seed).log_ratio
        return getattr(dpdq, estimator)().fit_samples(*tasks.task(name).samples(seed)).log_ratio

    return mean_risk(name, fit)


def run():
    risks = {ours: [our_risk(name, ours) for name in tasks.NAMES] for ours in OURS}
    risks |= {peer: [peer_risk(name, peer) for name in tasks.NAMES] for peer in peers.PEERS}
    best_peer = np.nanmin([risks[peer] for peer in peers.PEERS], axis=0)
    r = {method: (np.array(risk) + FLOOR) / (best_peer + FLOOR) for method, risk in risks.items()}
    summary = [(method, np.exp(np.log(r[method]).mean()), r[method].max()) for method in r]
    by_task = [
        (name, round(tasks.task(name).kl(), 2), r["AutoRatio"][i], *(v[i] for v in risks.values()))
        for i, name in enumerate(tasks.NAMES)
    ]
    short_names = [method.removesuffix("Ratio") for method in risks]
    return [
        Table("Risk over the best peer's", ["Method", "Geometric mean r", "Worst r"], summary),
        Table("Excess risk K by task", ["Task", "KL", "r of Auto", *short_names], by_task),
    ]

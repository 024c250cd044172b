"""Predicted gains from more rows, against refitting on real subsamples of public tables."""

import numpy as np

import dpdq
from benchmarks.harness import Table
from benchmarks.real_tables import load
from dpdq.notices import gathering

PILOT, PILOTS, REFITS, FRESH = 300, 8, 20, 4000
CASES = [("both", 0.5), ("p", 4), ("q", 4), ("both", 2), ("both", 8)]
SPLINES = dpdq.features.AdditiveFeatures(n_splines=4)
TABLES = [
    ("census", None),
    ("voters", None),
    ("films", None),  # heavy tails, which the splines clip
    ("films", SPLINES),
    # The method was developed on these, among others. They have rare levels, and an outlier.
    ("police", None),
    ("weather", None),
    ("weather", SPLINES),
]


def _draw(rows, n_p, n_q, rng):
    return rows.target.sample(n_p, random_state=rng), rows.source.sample(n_q, random_state=rng)


def _refitted(rows, features, n_p, n_q, rng):
    """The mean score of `SpectralRatio()` on fresh rows, and the variance of that mean."""
    model = dpdq.SpectralRatio(features=features)
    fits = (model.fit_samples(*_draw(rows, n_p, n_q, rng)) for _ in range(REFITS))
    p, q = rows.fresh_target[:FRESH], rows.fresh_source[:FRESH]
    scores = [fit.log_ratio(p).mean() + fit.companion(q).mean() for fit in fits]
    return np.mean(scores), np.var(scores, ddof=1) / REFITS


def _rows(name, features):
    rows, rng = load(name), np.random.default_rng(0)
    factors = [factor for _, factor in CASES]
    curves = [
        dpdq.theory.learning_curve(
            *_draw(rows, PILOT, PILOT, rng), factors=factors, features=features
        )
        for _ in range(PILOTS)
    ]
    warned = sum(any("leverage" in note for note in curve.notes) for curve in curves)
    base, base_variance = _refitted(rows, features, PILOT, PILOT, rng)
    predicted, measured = [], []
    for case in CASES:
        points = [at for curve in curves for at in curve.points if (at.grown, at.factor) == case]
        gains = [at.gain for at in points if at.gain is not None]
        score, variance = _refitted(rows, features, points[0].n_p, points[0].n_q, rng)
        predicted.append(f"{np.mean(gains):+.3f} ({np.std(gains):.3f})" if gains else "unknown")
        measured.append(f"{score - base:+.3f} ± {np.sqrt(variance + base_variance):.3f}")
    label = f"{name}{' with splines' * bool(features)}, {curves[0].n_features} features"
    return [
        [label, "predicted", *predicted, len(gains), warned],
        ["", "refitted", *measured, "", ""],
    ]


def run() -> list[Table]:
    with gathering():
        rows = [row for case in TABLES for row in _rows(*case)]
    sizes = [f"{grown} × {factor}" for grown, factor in CASES]
    header = ["table", "gain", *sizes, f"answers of {PILOTS}", "leverage warnings"]
    return [Table(f"Change in criterion L from {PILOT} + {PILOT} rows, in nats", header, rows)]

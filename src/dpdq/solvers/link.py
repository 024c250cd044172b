"""The log-ratio as a function of one score, by logistic regression on its two histograms."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from dpdq.numerics.arrays import Floats
from dpdq.numerics.logistic import Labels, fit_logistic

# Bins are even in asinh(score). A score has unit variance, so they are fine in the bulk.
_BIN_WIDTH, _BINS = 0.01, 2400
_SPLINE_KNOTS = 6
_PRIOR_VARIANCE = 25.0


@dataclass(frozen=True)
class Histogram:
    """Σ w and Σ w t over the scores t in each bin, and Σ w² in all. They merge by addition."""

    weights: Floats
    totals: Floats
    squared_weight: float

    @classmethod
    def of(cls, scores: Floats, weights: Floats | None) -> "Histogram":
        bins = (np.arcsinh(scores) / _BIN_WIDTH + _BINS // 2).clip(0, _BINS - 1).astype(np.intp)
        weights = np.ones(len(scores)) if weights is None else weights
        mass, totals = (
            np.bincount(bins, w, _BINS).astype(float) for w in (weights, weights * scores)
        )
        return cls(mass, totals, float(weights @ weights))

    def __add__(self, other: "Histogram") -> "Histogram":
        return Histogram(
            self.weights + other.weights,
            self.totals + other.totals,
            self.squared_weight + other.squared_weight,
        )

    @property
    def scores(self) -> Floats:
        """The mean score in each bin that holds any."""
        return self.totals[self.weights > 0] / self.weights[self.weights > 0]

    @property
    def shares(self) -> Floats:
        return self.weights[self.weights > 0] / self.weights.sum()

    @property
    def effective_size(self) -> float:
        return float(self.weights.sum() ** 2 / self.squared_weight)


@dataclass(frozen=True)
class Link:
    """A function that is linear between its knots and constant beyond them."""

    knots: Floats
    values: Floats

    def __call__(self, scores: Floats) -> Floats:
        return np.interp(scores, self.knots, self.values)


def fit_link(p: Histogram, q: Histogram) -> tuple[Link, int]:
    """The line, parabola or spline with the best BIC, and its number of parameters.

    The two samples weigh the same in the regression, so its log-odds are the log-ratio.
    """
    scores = np.concatenate([p.scores, q.scores])
    size = 2 / (1 / p.effective_size + 1 / q.effective_size)
    labels = Labels(np.arange(len(scores)) < len(p.scores), size * np.r_[p.shares, q.shares], 0.0)
    knots = _knots(scores)

    def fitted(basis: Callable[[Floats], Floats]) -> tuple[float, int, Floats]:
        terms = basis(scores)
        theta = fit_logistic(terms, labels, np.full(len(terms), _PRIOR_VARIANCE))
        bic = labels.loss(theta @ terms) + len(terms) / 2 * np.log(2 * size)
        return bic, len(terms), theta @ basis(knots)

    _, n_parameters, values = min(map(fitted, _bases(p, q)), key=lambda fit: fit[:2])
    link = Link(knots, values)
    if _has_unsafe_tail(link, q):
        link = Link(knots, np.minimum(values, _best_cap(link, p, q)))
    return link, n_parameters


def _knots(scores: Floats) -> Floats:
    low, high = np.arcsinh([scores.min(), scores.max()])
    return np.sinh(np.linspace(low, high, 2 + int((high - low) / _BIN_WIDTH)))


def _bases(p: Histogram, q: Histogram) -> Iterator[Callable[[Floats], Floats]]:
    yield lambda t: np.array([np.ones_like(t), t])
    yield lambda t: np.array([np.ones_like(t), t, t**2])
    levels = np.linspace(0.02, 0.98, _SPLINE_KNOTS)
    scores, shares = np.r_[p.scores, q.scores], np.r_[p.shares, q.shares] / 2
    order = np.argsort(scores)
    knots = np.unique(scores[order][np.searchsorted(np.cumsum(shares[order]), levels)])
    if len(knots) > 2:
        yield lambda t: _natural_spline(t, knots)


def _natural_spline(t: Floats, knots: Floats) -> Floats:
    """A basis of the cubic splines that are linear beyond their outer knots."""
    span = knots[-1] - knots[0]
    cubes = (np.maximum(t.clip(max=knots[-1]) - knots[:-1, None], 0)) ** 3
    gaps = knots[-1] - knots[:-1, None]
    beyond = np.maximum(t - knots[-1], 0)
    terms = cubes / gaps + 3 * gaps * beyond
    return np.vstack([np.ones_like(t), t, (terms[:-1] - terms[-1]) * 10 / span**2])


def _has_unsafe_tail(link: Link, q: Histogram) -> bool:
    """Whether a new row of q may get a huge ratio.

    The ratio should average 1 under q. The tail is unsafe if it averages far more, over the scores
    or over a normal law like theirs, or if they reach twice as far as normal ones would.
    """
    mean = q.shares @ q.scores
    deviation = np.sqrt(q.shares @ (q.scores - mean) ** 2)
    z = np.linspace(-30, 30, 601)
    log_means = (
        logsumexp(link(q.scores), b=q.shares),
        logsumexp(link(mean + deviation * z) - z**2 / 2) - logsumexp(-(z**2) / 2),
    )
    normal_reach = deviation * np.sqrt(2 * np.log(q.effective_size + 1))
    return bool(max(log_means) > np.log(3) or np.abs(q.scores - mean).max() > 2 * normal_reach)


def _best_cap(link: Link, p: Histogram, q: Histogram) -> float:
    """The cap on v with the best criterion K, had one more row of q fallen above it."""
    caps = np.linspace(0, np.log(q.effective_size + 1), 100)
    v_p, v_q = (np.minimum(link(sample.scores), caps[:, None]) for sample in (p, q))
    criterion = v_p @ p.shares - np.exp(v_q) @ q.shares - np.exp(caps) / q.effective_size
    return float(caps[np.argmax(criterion)])

"""Divergences from held-out log-ratios, with a lower confidence bound.

Each divergence is the largest value of E_p[a(v)] + E_q[b(v)] over functions v, reached at
v = log dp/dq. So any v that has not seen the rows gives a sample mean whose expectation is at
most the truth. Nothing bounds the truth from above: p may have mass where no row has been seen.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.special import log_expit

from dpdq.errors import unknown_name
from dpdq.estimators.base import RatioEstimator
from dpdq.inference.ratio import HeldOut, held_out
from dpdq.notices import notify, warns_once
from dpdq.numerics.arrays import Floats, Seed
from dpdq.numerics.logistic import effective_size
from dpdq.tables.pair import prepare

Kind: TypeAlias = Literal[
    "kl", "reverse_kl", "jensen_shannon", "squared_hellinger", "total_variation"
]
Term: TypeAlias = Callable[[Floats], Floats]

#: Samples that overlap less than this are treated as apart.
LEAST_OVERLAP = 0.01

#: How far below its mean a lower bound lies. A one-sided 95% needs 1.645; the margin covers the
#: choice among caps, and the variance that comes from folds sharing their training rows.
STANDARD_ERRORS = 2.0

# For these, b(v) = a(−v). The second entry is the largest value that the divergence can take.
_SYMMETRIC: dict[str, tuple[Term, float]] = {
    "jensen_shannon": (lambda v: (np.log(2) + log_expit(v)) / 2, float(np.log(2))),
    "squared_hellinger": (lambda v: -np.expm1(-v / 2) / 2, 1.0),
    "total_variation": (lambda v: np.sign(v) / 2, 1.0),
}
_KINDS = ("kl", "reverse_kl", *_SYMMETRIC)


@dataclass(frozen=True)
class Estimate:
    """A divergence or a mutual information, never negative.

    `lower_bound` exceeds the truth at most 5% of the time, if the rows are independent.
    `standard_error` is the sampling noise of `estimate`; it leaves out the part of the shift
    that the fit missed. No upper bound is possible from samples alone.
    """

    kind: str
    estimate: float
    standard_error: float
    lower_bound: float


@warns_once
def divergence(
    p: Any,
    q: Any,
    *,
    kind: Kind = "kl",
    estimator: RatioEstimator | None = None,
    p_weight: Any = None,
    q_weight: Any = None,
    rng: Seed = 0,
) -> Estimate:
    """How far p is from q, from out-of-fold log-ratios. Logarithms are natural.

    "kl"                 ∫ p log(p/q)
    "reverse_kl"         ∫ q log(q/p)
    "jensen_shannon"     (KL(p ‖ m) + KL(q ‖ m)) / 2 with m = (p + q)/2, at most log 2
    "squared_hellinger"  ∫ (√p − √q)² / 2, at most 1
    "total_variation"    ∫ |p − q| / 2, at most 1
    """
    if kind not in _KINDS:
        raise unknown_name("kind", kind, _KINDS)
    held = held_out(prepare(p, q, p_weight, q_weight), estimator, rng)
    result = estimate_from(held, kind)
    if held.overlap < LEAST_OVERLAP:
        notify(
            "The samples do not overlap, or hardly: the true KL divergence may be infinite, and "
            f"weights are unusable. Rely on the lower bound ({result.lower_bound:.3g}) only."
        )
    return result


def estimate_from(held: HeldOut, kind: str = "kl") -> Estimate:
    p, q = _Side(held.p, held.p_weight), _Side(held.q, held.q_weight)
    if kind in _SYMMETRIC:
        return _symmetric(kind, p, q)
    return _kl(kind, p, q) if kind == "kl" else _kl(kind, -q, -p)


@dataclass(frozen=True)
class _Side:
    v: Floats
    weights: Floats

    def __neg__(self) -> "_Side":
        return _Side(-self.v, self.weights)

    @property
    def size(self) -> float:
        return effective_size(self.weights)

    def mean_and_variance(self, term: Term) -> tuple[float, float]:
        """The mean of the term, and the variance of that mean."""
        values, shares = term(self.v), self.weights / self.weights.sum()
        mean = shares @ values
        return float(mean), float(shares**2 @ (values - mean) ** 2)


def _kl(kind: str, p: _Side, q: _Side) -> Estimate:
    """a(v) = v and b(v) = 1 − exp(v).

    Rows of q are too scarce to average exp(v) where the ratio nears their number. The bound caps
    v there. The estimate trusts v there, and lets the rows of q correct it only elsewhere.
    """
    top, floor = np.log(max(q.size / 10, 2)), -np.log(10 * p.size)

    def trust(v: Floats) -> Floats:
        return log_expit(top - 1 - v)

    def a(v: Floats) -> Floats:
        return np.maximum(v, floor) + np.exp(trust(v))

    estimate, error = _sum(p, a, q, lambda v: -np.exp(v + trust(v)))
    caps = np.linspace(top / 4, top, 4)  # a lower cap gives up a little mean for much less variance
    bound = max(_lower_bound(p, lambda v: v, q, lambda v: -np.expm1(v), floor, c) for c in caps)
    return _tidy(kind, estimate, error, bound, np.inf)


def _symmetric(kind: str, p: _Side, q: _Side) -> Estimate:
    a, largest = _SYMMETRIC[kind]
    floor, top = -2 * np.log(p.size), 2 * np.log(q.size)
    estimate, error = _sum(
        p, lambda v: a(np.clip(v, floor, top)), q, lambda v: a(-np.clip(v, floor, top))
    )
    bound = _lower_bound(p, a, q, lambda v: a(-v), floor / 2, top / 2)
    return _tidy(kind, estimate, error, bound, largest)


def _sum(p: _Side, a: Term, q: _Side, b: Term) -> tuple[float, float]:
    """E_p[a] + E_q[b] and its standard error, which is never below the noise of one parameter."""
    (mean_a, variance_a), (mean_b, variance_b) = p.mean_and_variance(a), q.mean_and_variance(b)
    return mean_a + mean_b, np.sqrt(variance_a + variance_b + (1 / p.size + 1 / q.size) ** 2 / 2)


def _lower_bound(p: _Side, a: Term, q: _Side, b: Term, floor: float, top: float) -> float:
    """The sum for v kept within [floor, top], less z standard errors.

    A rare row that would pull the mean far down may be absent from the sample. So, as in Wilson's
    interval, the variance also counts z² rows at the worst value that v takes.
    """
    p, q = (_Side(np.clip(side.v, floor, top), side.weights) for side in (p, q))
    extremes = np.array([min(p.v.min(), q.v.min()), max(p.v.max(), q.v.max())])
    total = variance = 0.0
    for side, term in ((p, a), (q, b)):
        mean, noise = side.mean_and_variance(term)
        total += mean
        variance += noise + (STANDARD_ERRORS * (mean - term(extremes).min()) / side.size) ** 2
    return total - STANDARD_ERRORS * np.sqrt(variance)


def _tidy(kind: str, estimate: float, error: float, bound: float, largest: float) -> Estimate:
    bound = max(0.0, float(bound))
    estimate = 0.0 if estimate < 1e-12 else float(estimate)  # a ratio of 1 leaves only rounding
    return Estimate(kind, min(max(estimate, bound), largest), float(error), bound)

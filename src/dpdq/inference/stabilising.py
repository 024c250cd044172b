"""Turn held-out log-ratios into weights that can be used.

exp(v) is a poor weight even when v is a good log-ratio: a few rows can take all the mass, and small
errors in v leave the means apart. So it is truncated, and then tilted to balance many functions.
"""

from dataclasses import dataclass

import numpy as np

from dpdq.inference.balance import capped
from dpdq.inference.random_functions import RandomFunctions
from dpdq.inference.ratio import HeldOut
from dpdq.numerics.arrays import Floats, Ints
from dpdq.numerics.logistic import effective_size
from dpdq.numerics.moments import moments
from dpdq.numerics.rows import ComputedRows
from dpdq.numerics.threads import in_threads
from dpdq.solvers.entropy import balance_softly, capped_shares
from dpdq.tables.pair import PreparedPair

# With n source rows, the ratio is truncated at √n / 3, and the tilt may raise it to √n.
_TRUNCATION = 1 / 3
_FEWEST_EFFECTIVE = 2.0  # times √n
_LARGEST_CORRECTION = 0.5  # the prior variance of what the tilt adds to a log-weight
_LOWEST = -30.0  # a log-ratio, below the source's highest
_PART_ROWS = 25_000  # a larger source is tilted in parts, which bounds the memory
_ATTEMPTS = 8


def weights_from(held: HeldOut) -> Floats:
    """The truncated ratio, times the weights that the rows of q came with. Its mean is 1."""
    counted = held.q_weight > 0
    base, weights = held.q_weight[counted] / held.q_weight.sum(), np.zeros(len(counted))
    weights[counted] = _truncated(held.q[counted], base, largest_ratio(base, _TRUNCATION) * base)
    return weights / weights.mean()


def largest_ratio(base: Floats, factor: float = 1.0) -> float:
    """The most by which a row's weight may grow: factor · √n, for n effective rows."""
    return max(2.0, factor * effective_size(base) ** 0.5)


def _truncated(v: Floats, base: Floats, caps: Floats) -> Floats:
    return capped_shares(np.log(base) + np.maximum(v - v.max(), _LOWEST), caps)


def stabilised_weights(
    pair: PreparedPair, held: HeldOut, rng: np.random.Generator, cap: float | None = None
) -> Floats:
    """Weights for the rows of q, with mean 1, that stand for p as well as the overlap allows."""
    # A correction need be no larger than the log-ratio that it corrects. With no shift it is 0.
    spread = float(np.cov(np.concatenate([held.p, held.q]), aweights=_pooled_shares(pair), ddof=0))
    return tilted_weights(pair, held.q, min(spread, _LARGEST_CORRECTION), rng, cap)


def tilted_weights(
    pair: PreparedPair,
    v: Floats,
    correction: float,
    rng: np.random.Generator,
    cap: float | None,
    noise: float | None = None,
) -> Floats:
    """Truncate exp(v), then add to v a sum of random functions, whose prior variance is given.

    `noise` is the variance of the gap between the two means of a standardised function. It sets
    the ridge, which makes the tilt the most probable one under that prior.
    """
    base = capped(pair.q.row_weights, cap)
    counted = np.flatnonzero(base)
    # No weights can balance a column that separates the samples, and trying would upset the rest.
    names = [name for name in pair.kept if name not in pair.screening.separating]
    if correction < 1e-12 or not names:
        return base
    functions = RandomFunctions.draw(pair.p.select(names), pair.q.select(names), rng)
    if not (count := len(functions.functions)):
        return base
    of_p, of_q = functions(pair.p), functions(pair.q)
    ridge = count * (noise or _noise(pair, functions)) / (2 * correction)
    target = moments(of_p, pair.p.weights, diagonal=True).mean
    tilt = _Tilt(of_q, target, v, base / len(base), (cap or np.inf) / len(base), ridge)
    # Dealing the rows in the order of their ratios makes the parts alike.
    order, parts = counted[np.argsort(v[counted], kind="stable")], -(-len(counted) // _PART_ROWS)
    dealt, weights = [np.sort(order[k::parts]) for k in range(parts)], np.zeros(len(base))
    weights[np.concatenate(dealt)] = np.concatenate(in_threads(tilt.shares, dealt))
    return np.minimum(weights / weights.mean(), cap or np.inf)


def _pooled_shares(pair: PreparedPair) -> Floats:
    return np.concatenate([s.row_weights / s.row_weights.sum() for s in (pair.p, pair.q)])


def _noise(pair: PreparedPair, functions: RandomFunctions) -> float:
    shares, effect = _pooled_shares(pair), 1.0
    if not pair.units.are_rows:
        some = functions.last(20)
        parts = [(some(sample)[:], sample.row_weights) for sample in (pair.p, pair.q)]
        of_p, of_q = (values - np.average(values, axis=0, weights=w) for values, w in parts)
        contributions = np.concatenate([of_p, -of_q]) * shares[:, None]
        effect = float(np.mean(pair.units.design_effect(contributions, pair.weights)))
    return float(shares @ shares) * effect


@dataclass(frozen=True)
class _Tilt:
    """`base` holds the shares that the source came with, and `cap` the largest share allowed."""

    functions: ComputedRows
    target: Floats
    v: Floats
    base: Floats
    cap: float
    ridge: float

    def shares(self, rows: Ints) -> Floats:
        """Of one part of the source. They add up to the share that the part came with.

        They must leave enough effective rows, and balance the functions better than no weights.
        Until they do, the ratio is flattened and the ridge raised, which leads towards no weights.
        """
        values, mass = self.functions[rows], self.base[rows].sum()
        base = self.base[rows] / mass
        truncation, caps = (
            np.minimum(largest_ratio(self.base, factor) * base, self.cap / mass)
            for factor in (_TRUNCATION, 1.0)
        )
        fewest = min(_FEWEST_EFFECTIVE * effective_size(self.base) ** -0.5, 0.5)
        unweighted = np.linalg.norm(base @ values - self.target)
        for attempt in range(_ATTEMPTS):
            start = _truncated(self.v[rows] / 1.5**attempt, base, truncation)
            shares = balance_softly(values, self.target, start, caps, self.ridge * 2**attempt)
            enough = effective_size(shares) >= fewest * effective_size(base)
            if enough and np.linalg.norm(shares @ values - self.target) <= unweighted:
                return mass * shares
        return mass * base

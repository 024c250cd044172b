"""Turn held-out log-ratios into weights that can be used.

exp(v) is a poor weight even when v is a good log-ratio: a few rows can take all the mass, and small
errors in v leave the means apart. So it is truncated, and then tilted to balance many functions.
"""

from dataclasses import dataclass

import numpy as np

from dpdq.inference.balance import capped
from dpdq.inference.held_out import HeldOut
from dpdq.inference.random_functions import RandomFunctions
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
_LARGEST_CORRECTION = 1.0  # the prior variance of what the tilt adds to a log-weight
_FLATTEST, _FLATTEN_BELOW = 0.75, 1000  # the power of a ratio that leaves so few effective rows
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
    # A correction need not be much larger than the log-ratio. With no shift, both are 0.
    spread = np.cov(np.concatenate([held.p, held.q]), aweights=_pooled_shares(pair), ddof=0)
    return tilted_weights(pair, held.q, min(2 * float(spread), _LARGEST_CORRECTION), rng, cap)


def tilted_weights(
    pair: PreparedPair,
    v: Floats,
    correction: float,
    rng: np.random.Generator,
    cap: float | None,
    p_is_exact: bool = False,
) -> Floats:
    """Truncate exp(v), then add to v a sum of random functions, whose prior variance is given.

    The ridge makes the tilt the most probable one under that prior, given the noise in the means.
    """
    base = capped(pair.q.row_weights, cap)
    # No weights can balance a column that separates the samples, and trying would upset the rest.
    names = [name for name in pair.kept if name not in pair.screening.separating]
    if correction < 1e-12 or not names:
        return base
    functions = RandomFunctions.draw(pair.p.select(names), pair.q.select(names), rng)
    if not functions.functions:
        return base
    effect = _design_effect(pair, functions.last(20))
    p_noise = 0.0 if p_is_exact else effect / effective_size(pair.p.row_weights)
    counted = np.flatnonzero(base)
    parts = -(-len(counted) // _PART_ROWS)
    noise = p_noise + effect * parts / effective_size(base)
    tilt = _Tilt(
        functions(pair.q),
        v,
        base=base / len(base),
        cap=(cap or np.inf) / len(base),
        target=moments(functions(pair.p), pair.p.weights, diagonal=True).mean,
        target_noise=p_noise,
        ridge=len(functions.functions) * noise / (2 * correction),
    )
    # Dealing the rows in the order of their ratios makes the parts alike.
    order = counted[np.argsort(v[counted], kind="stable")]
    dealt, weights = [np.sort(order[k::parts]) for k in range(parts)], np.zeros(len(base))
    weights[np.concatenate(dealt)] = np.concatenate(in_threads(tilt.shares, dealt))
    return np.minimum(weights / weights.mean(), cap or np.inf)


def _pooled_shares(pair: PreparedPair) -> Floats:
    return np.concatenate([s.row_weights / s.row_weights.sum() for s in (pair.p, pair.q)])


def _design_effect(pair: PreparedPair, functions: RandomFunctions) -> float:
    """The factor by which groups and time raise the variance of these functions' means."""
    if pair.units.are_rows:
        return 1.0
    sides = [(functions(sample)[:], sample.row_weights) for sample in (pair.p, pair.q)]
    of_p, of_q = (values - np.average(values, axis=0, weights=w) for values, w in sides)
    contributions = np.concatenate([of_p, -of_q]) * _pooled_shares(pair)[:, None]
    return float(np.mean(pair.units.design_effect(contributions, pair.weights)))


@dataclass(frozen=True)
class _Tilt:
    functions: ComputedRows
    v: Floats
    base: Floats  # the shares that the source's rows came with
    cap: float  # the largest share allowed
    target: Floats  # the functions' means
    target_noise: float  # the variance of such a mean
    ridge: float

    def shares(self, rows: Ints) -> Floats:
        """Of one part of the source. They add up to the share that the part came with.

        They must leave enough effective rows, and balance the functions better than no weights.
        Until they do, the ratio is flattened and the ridge raised, which leads towards no weights.
        """
        values, v, mass = self.functions[rows], self.v[rows], self.base[rows].sum()
        base = self.base[rows] / mass
        truncation, caps = (
            np.minimum(largest_ratio(self.base, factor) * base, self.cap / mass)
            for factor in (_TRUNCATION, 1.0)
        )
        effective = effective_size(_truncated(v, base, truncation)) / mass
        power = 1 - (1 - _FLATTEST) * min(_FLATTEN_BELOW / effective, 1)
        fewest = min(_FEWEST_EFFECTIVE * effective_size(self.base) ** -0.5, 0.5)
        for attempt in range(_ATTEMPTS):
            start = _truncated(v * power / 1.5**attempt, base, truncation)
            target = self._shrunk_target(start @ values, effective)
            shares = balance_softly(values, target, start, caps, self.ridge * 2**attempt)
            left, unweighted = (np.linalg.norm(w @ values - self.target) for w in (shares, base))
            if left <= unweighted and effective_size(shares) >= fewest * effective_size(base):
                return mass * shares
        return mass * base

    def _shrunk_target(self, means: Floats, effective: float) -> Floats:
        """The target's means, moved towards the source's by the share of the gap that is noise.

        This is the James–Stein estimate, but it moves no further than pooling the samples would.
        Only half of the noise counts, since the ratio was fitted to the same target.
        """
        gap, noise = self.target - means, self.target_noise / 2
        return self.target - gap * noise / max(float(np.mean(gap**2)), noise + 1 / effective)

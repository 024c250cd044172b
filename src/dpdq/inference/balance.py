"""How far a weighted source's means are from the target's, and the tilt that closes the gap."""

from dataclasses import dataclass

import numpy as np

from dpdq.numerics.arrays import Bools, Floats, Ints
from dpdq.numerics.descent import Solver, minimise
from dpdq.numerics.moments import moments
from dpdq.numerics.rows import dense
from dpdq.solvers.coordinates import inverse_scales
from dpdq.tables.pair import PreparedPair

_MOST_LEVELS = 100  # of one category; its rarer levels are balanced as one group
_MATCHED = 1e-8  # in standard deviations


@dataclass(frozen=True)
class ColumnBalance:
    """(target mean − source mean) / √(mean of their unweighted variances), before and after.

    A category, or a number with missing cells, reports the indicator that differs most.
    """

    name: str
    before: float
    after: float


@dataclass(frozen=True)
class Features:
    """The source's features less the target's means, in standard deviations."""

    gaps: Floats
    sources: Ints
    names: tuple[str, ...]
    base: Floats  # the weights that the source came with

    @classmethod
    def of(cls, pair: PreparedPair) -> "Features":
        target, source, encoder = pair.p, pair.q, pair.encoder.limited(_MOST_LEVELS)
        rows = dense(encoder.encode(source)[:])
        p = moments(encoder.encode(target), target.weights, diagonal=True)
        q = moments(rows, source.weights, diagonal=True)
        within = np.sqrt(np.maximum(p.variances + q.variances, 0) / 2)
        # A column that is constant within each sample has only its pooled spread to go by.
        factors = np.divide(1, within, out=inverse_scales(p, q), where=within > 0)
        base = source.row_weights
        return cls((rows - p.mean) * factors, encoder.sources, encoder.names, base)

    def differences(self, weights: Floats) -> Floats:
        return -(weights @ self.gaps) / weights.sum()

    def balance(self, weights: Floats) -> tuple[ColumnBalance, ...]:
        before, after = self.differences(self.base), self.differences(weights)
        return tuple(
            ColumnBalance(self.names[j], *(_largest(d[self.sources == j]) for d in (before, after)))
            for j in np.unique(self.sources)
        )


def _largest(differences: Floats) -> float:
    return float(differences[np.abs(differences).argmax()])


def balanced(
    features: Features, weights: Floats, cap: float | None
) -> tuple[Floats, tuple[str, ...]]:
    """The nearest weights that match every column that can be matched, and the names of the rest.

    Columns that are out of reach alone go first. Then, while the rest cannot be matched together,
    the one that a lightly penalised tilt leaves farthest off goes too.
    """
    rows = np.flatnonzero(weights)
    gaps, sources = features.gaps[rows], features.sources
    tilt = _Tilt(np.log(weights[rows] / len(weights)), np.log((cap or np.inf) / len(weights)))
    unreachable = (gaps.min(axis=0) > _MATCHED) | (gaps.max(axis=0) < -_MATCHED)
    kept: Bools = ~np.isin(sources, sources[unreachable])
    while (shares := tilt.exact(gaps[:, kept])) is None:
        left = np.abs(tilt.solve(gaps[:, kept], ridge=1e-3) @ gaps[:, kept])
        kept &= sources != sources[kept][left.argmax()]
    result = np.zeros(len(weights))
    result[rows] = np.minimum(shares * len(weights), cap or np.inf)
    return result, tuple(features.names[j] for j in np.unique(sources[~kept]))


class _OutOfReachError(Exception):
    """The least loss is 1 − KL(shares ‖ weights), so one below every log-weight proves no match."""


@dataclass(frozen=True)
class _Tilt:
    """Shares min(exp(logs + c + θᵀx), exp(top)) that sum to 1 and give x mean zero.

    With no cap this is the variational fit at zero ridge, in its Fenchel form (criterion K).
    With one, exp is continued as a straight line past the cap, which keeps the problem convex.
    """

    logs: Floats
    top: float

    def exact(self, gaps: Floats) -> Floats | None:
        """The shares, or None if there are none."""
        try:
            shares = self.solve(gaps, ridge=0.0)
        except _OutOfReachError:
            return None
        error = np.abs(shares @ gaps).max(initial=abs(shares.sum() - 1))
        return shares if error < _MATCHED else None

    def solve(self, gaps: Floats, ridge: float) -> Floats:
        x = np.column_stack([np.ones(len(gaps)), gaps])
        penalty = np.append(0.0, np.full(gaps.shape[1], ridge))
        top = min(self.top, 1.0)  # no share exceeds 1 anyway, and this keeps exp finite

        def shares_at(theta: Floats) -> tuple[Floats, Floats]:
            exponents = self.logs + x @ theta
            return np.exp(np.minimum(exponents, top)), np.maximum(exponents - top, 0)

        def loss(theta: Floats) -> tuple[float, Floats]:
            shares, excess = shares_at(theta)
            gradient = shares @ x + penalty * theta
            gradient[0] -= 1
            value = float(shares @ (1 + excess) - theta[0] + penalty @ theta**2 / 2)
            if not ridge and value < self.logs.min():
                raise _OutOfReachError
            return value, gradient

        def solver_at(theta: Floats) -> Solver:
            shares, excess = shares_at(theta)
            rooted = x * np.sqrt(shares * np.where(excess > 0, 1e-6, 1))[:, None]
            values, axes = np.linalg.eigh(rooted.T @ rooted + np.diag(penalty))
            return lambda vector: axes @ (vector @ axes / np.maximum(values, 1e-10))

        start = np.zeros(x.shape[1])
        found = minimise(
            loss, start, solver_at(start), solver_at, refresh=1, tolerance=1e-20, steps=60
        )
        return shares_at(found.x)[0]

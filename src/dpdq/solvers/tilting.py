"""The passes over the rows of q that the variational fit makes.

One pass answers several requests, so that cross-validation reads the rows once for all its folds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import Any, Protocol, Self

import numpy as np
from scipy.special import logsumexp

from dpdq.numerics.arrays import Floats, Ints, Rows
from dpdq.numerics.moments import Moments, moments
from dpdq.numerics.rows import blocks, pilot_centre, shifted
from dpdq.numerics.threads import in_threads


@dataclass(frozen=True)
class Request:
    """Reweight the rows y of these folds by exp(t), with t = θᵀ(y − origin)."""

    folds: Sequence[int]
    theta: Floats
    origin: Floats


@dataclass(frozen=True)
class Tilt:
    log_total: float  # log Σ weight · exp(t)
    mean: Floats  # of y − origin, under the new weights
    lowest: float  # of t
    highest: float

    def __add__(self, other: "Tilt") -> "Tilt":
        log_total = float(np.logaddexp(self.log_total, other.log_total))
        mean = self.mean + np.exp(other.log_total - log_total) * (other.mean - self.mean)
        return Tilt(
            log_total, mean, min(self.lowest, other.lowest), max(self.highest, other.highest)
        )


@dataclass(frozen=True)
class TiltedMoments:
    """The total weight is kept as its logarithm, and not in `moments`, where it would overflow."""

    log_total: float
    moments: Moments

    def __add__(self, other: "TiltedMoments") -> "TiltedMoments":
        total = float(np.logaddexp(self.log_total, other.log_total))
        a, b = (replace(t.moments, weight=np.exp(t.log_total - total)) for t in (self, other))
        return TiltedMoments(total, a + b)


class Tiltable(Protocol):
    """A sample that can be tilted, wherever its rows are. Each call is one pass over them."""

    def tilts(self, requests: Sequence[Request]) -> list[Tilt]: ...

    def tilted_moments(
        self, requests: Sequence[Request], diagonal: bool
    ) -> list[TiltedMoments]: ...


def combined(a: Sequence[Any], b: Sequence[Any]) -> list[Any]:
    """The answers for two sets of rows together. None is the answer for no rows."""
    return [y if x is None else x if y is None else x + y for x, y in zip(a, b, strict=True)]


@dataclass(frozen=True)
class LocalRows:
    """Rows in memory, by fold. An empty fold is left out."""

    folds: dict[int, "_Fold"]

    @classmethod
    def of(cls, rows: Rows, weights: Floats | None, fold: Ints | None = None) -> Self:
        """`fold` gives the fold of each row. By default there is one."""
        if fold is None or (len(fold) and not fold.any()):
            return cls({0: _Fold(rows, weights)})
        picks = {int(k): np.flatnonzero(fold == k) for k in np.unique(fold)}
        return cls(
            {
                k: _Fold(rows[at], None if weights is None else weights[at])
                for k, at in picks.items()
            }
        )

    def tilts(self, requests: Sequence[Request]) -> list[Tilt]:
        return self._answers(requests, _Fold.tilts)

    def tilted_moments(self, requests: Sequence[Request], diagonal: bool) -> list[TiltedMoments]:
        return self._answers(requests, lambda fold, rs: [fold.moments(r, diagonal) for r in rs])

    def _answers(
        self, requests: Sequence[Request], answer: Callable[["_Fold", list[Request]], list[Any]]
    ) -> list[Any]:
        total = [None] * len(requests)
        for k, fold in self.folds.items():
            if asked := [request for request in requests if k in request.folds]:
                found = iter(answer(fold, asked))
                total = combined(total, [next(found) if k in r.folds else None for r in requests])
        return total


@dataclass(frozen=True)
class _Fold:
    rows: Rows
    weights: Floats | None

    @cached_property
    def _centre(self) -> Floats:
        return pilot_centre(self.rows, self.weights)

    @cached_property
    def _blocks(self) -> list[slice]:
        n, m = self.rows.shape
        return blocks(n, max(500_000 // max(m, 1), 256) if isinstance(self.rows, np.ndarray) else n)

    def _log_weights(self, block: slice) -> Floats | float:
        return 0.0 if self.weights is None else np.log(self.weights[block])

    def _shifted(self, block: slice) -> Rows:
        return shifted(self.rows[block] if len(self._blocks) > 1 else self.rows, self._centre)

    def tilts(self, requests: Sequence[Request]) -> list[Tilt]:
        thetas = np.array([request.theta for request in requests])
        gaps = self._centre - np.array([request.origin for request in requests])
        offsets = np.sum(gaps * thetas, axis=1, keepdims=True)

        def of(block: slice) -> list[Tilt]:
            y = self._shifted(block)
            t = np.ascontiguousarray(thetas @ y.T) + offsets
            logs = t if self.weights is None else t + self._log_weights(block)
            top = logs.max(axis=1)
            weights = np.exp(logs - top[:, None])
            totals = weights.sum(axis=1)
            means = weights @ y / totals[:, None] + gaps
            return list(map(Tilt, top + np.log(totals), means, t.min(axis=1), t.max(axis=1)))

        return [reduce(add, parts) for parts in zip(*in_threads(of, self._blocks), strict=True)]

    def moments(self, request: Request, diagonal: bool) -> TiltedMoments:
        theta = request.theta
        parts = in_threads(lambda b: self._shifted(b) @ theta + self._log_weights(b), self._blocks)
        logs = np.concatenate(parts)
        total = logsumexp(logs)
        tilted = moments(self.rows, np.exp(logs - total), diagonal=diagonal)
        return TiltedMoments(total + (self._centre - request.origin) @ theta, tilted)

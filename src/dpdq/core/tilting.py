"""The passes over the rows of q that the variational fit makes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import logsumexp

from dpdq.core.arrays import Floats, Rows
from dpdq.core.moments import Moments, moments
from dpdq.core.rows import blocks, pilot_centre, shifted
from dpdq.core.threads import in_threads


@dataclass(frozen=True)
class Tilt:
    """Some rows y, each reweighted by exp(t) with t = θᵀ(y − origin)."""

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


class Tiltable(Protocol):
    """A sample that can be tilted, wherever its rows are."""

    def tilt(self, theta: Floats, origin: Floats) -> Tilt: ...

    def tilted_moments(self, theta: Floats, origin: Floats, diagonal: bool) -> Moments:
        """The moments under the tilt. Their weight is arbitrary."""


@dataclass(frozen=True)
class LocalRows:
    rows: Rows
    weights: Floats | None = None

    @cached_property
    def _centre(self) -> Floats:
        return pilot_centre(self.rows, self.weights)

    @cached_property
    def _blocks(self) -> list[slice]:
        n, m = self.rows.shape
        return blocks(n, max(500_000 // m, 256) if isinstance(self.rows, np.ndarray) else n)

    def _log_weights(self, block: slice) -> Floats | float:
        return 0.0 if self.weights is None else np.log(self.weights[block])

    def _shifted(self, block: slice) -> Rows:
        return shifted(self.rows[block] if len(self._blocks) > 1 else self.rows, self._centre)

    def tilt(self, theta: Floats, origin: Floats) -> Tilt:
        gap = self._centre - origin

        def of(block: slice) -> Tilt:
            y = self._shifted(block)
            t = y @ theta + gap @ theta
            logs = t + self._log_weights(block)
            top = logs.max()
            weights = np.exp(logs - top)
            total = weights.sum()
            return Tilt(top + np.log(total), weights @ y / total + gap, t.min(), t.max())

        first, *rest = in_threads(of, self._blocks)
        return sum(rest, first)

    def tilted_moments(self, theta: Floats, origin: Floats, diagonal: bool) -> Moments:
        parts = in_threads(lambda b: self._shifted(b) @ theta + self._log_weights(b), self._blocks)
        logs = np.concatenate(parts)
        return moments(self.rows, np.exp(logs - logsumexp(logs)), diagonal=diagonal)

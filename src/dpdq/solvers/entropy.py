"""Entropy balancing: the weights nearest to given ones that give the rows a target mean μ.

The shares w minimise KL(w ‖ w₀) + ‖Σ wᵢxᵢ − μ‖² / (2 · ridge), with Σ wᵢ = 1 and each wᵢ at most
its cap. They are min(w₀ exp(θᵀx + c), cap), where θ is the variational fit. The cap changes only
how the rows are tilted, so the solver is that of `solvers.variational`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dpdq.errors import ConvergenceError, InputError
from dpdq.numerics.arrays import Floats, Rows
from dpdq.numerics.moments import Moments, moments
from dpdq.solvers.tilting import Request, Tilt, TiltedMoments
from dpdq.solvers.variational import Problem, descend, descend_unpenalised

#: A mean within this distance of its target is matched. Columns should have about unit variance.
MATCHED = 1e-8

_CAPPED_CURVATURE = 1e-6  # a capped row has none, which alone could leave the Hessian singular


def capped_shares(logs: Floats, caps: Floats | float) -> Floats:
    """min(c · exp(logs), caps), with the c that gives a sum of 1, which the caps must allow."""
    return np.minimum(np.exp(np.minimum(logs + _log_scale(logs, caps), 0)), caps)


def _log_scale(logs: Floats, caps: Floats | float) -> float:
    """log c. Rows reach their caps one by one as c grows, so try each number of capped rows."""
    total = logs.max() + np.log(np.exp(logs - logs.max()).sum())
    if (pressure := logs - np.log(caps)).max() <= total:
        return -float(total)
    with np.errstate(divide="ignore", invalid="ignore"):  # past the answer, no share is left
        order = np.argsort(-pressure)
        spent = np.append(0, np.cumsum(np.broadcast_to(caps, logs.shape)[order])[:-1])
        scales = np.log1p(-spent) - np.logaddexp.accumulate(logs[order][::-1])[::-1]
        return float(scales[np.argmax(pressure[order] + scales <= 1e-12)])


def balance_softly(
    rows: Rows, target: Floats, shares: Floats, caps: Floats | float, ridge: float
) -> Floats:
    """The tilted shares at a positive ridge. Those given must be positive and within the caps."""
    tilted = _CappedRows(rows, target, np.log(shares), caps)
    problem = tilted.problem
    found = descend(problem, np.zeros(rows.shape[1]), ridge, problem.first_curvature, 1e-6)
    if not found.converged:
        raise ConvergenceError("Balancing did not converge. Check the rows for extreme weights.")
    return tilted.shares(found.x)


def balance_exactly(
    rows: Rows, target: Floats, shares: Floats, caps: Floats | float
) -> Floats | None:
    """The tilted shares at zero ridge, or None if no shares within the caps give that mean."""
    if np.abs(shares @ rows - target).max(initial=0) < MATCHED:
        return shares
    tilted = _CappedRows(rows, target, np.log(shares), caps)
    try:
        shares = tilted.shares(descend_unpenalised(tilted.problem).x)
    except InputError:
        return None
    return shares if np.abs(shares @ rows - target).max() < MATCHED else None


@dataclass(frozen=True)
class _CappedRows:
    """Rows whose tilted shares stop at their caps. Every request is about the target.

    In place of log Σ w₀ exp(t) stands the largest value of Σ w t − KL(w ‖ w₀) within the caps,
    which is the same where no cap is reached, and is convex in θ too.
    """

    rows: Rows
    target: Floats
    logs: Floats
    caps: Floats | float

    @cached_property
    def problem(self) -> Problem:
        ones, source = np.ones(len(self.target)), moments(self.rows, np.exp(self.logs))
        return Problem(Moments(1.0, self.target, ones), source, self, [0], ones)

    def shares(self, theta: Floats) -> Floats:
        return capped_shares(self.logs + self.rows @ theta, self.caps)

    def tilts(self, requests: Sequence[Request]) -> list[Tilt]:
        return [self._tilt(self.rows @ r.theta - self.target @ r.theta) for r in requests]

    def _tilt(self, t: Floats) -> Tilt:
        shares = capped_shares(self.logs + t, self.caps)
        value = float(shares @ (self.logs + t - np.log(np.maximum(shares, 1e-300))))
        # KL(w ‖ w₀) is at most −log min w₀, so no shares within the caps take Σ w t above this.
        highest = min(t.max(), value - self.logs.min())
        return Tilt(value, shares @ self.rows - self.target, t.min(), highest)

    def tilted_moments(self, requests: Sequence[Request], diagonal: bool) -> list[TiltedMoments]:
        return [TiltedMoments(0.0, self._curvature(r.theta, diagonal)) for r in requests]

    def _curvature(self, theta: Floats, diagonal: bool) -> Moments:
        shares = self.shares(theta)
        movable = np.where(shares < self.caps, shares, _CAPPED_CURVATURE * shares)
        found = moments(self.rows, movable, diagonal=diagonal)
        return replace(found, covariance=found.weight * found.covariance)

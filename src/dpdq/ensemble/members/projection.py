"""Projection pursuit: curves along a few directions that need not be columns."""

from functools import cache

import numpy as np

from dpdq.ensemble.members.terms import (
    KNOTS,
    Fitted,
    LinearBase,
    Terms,
    Training,
    curve_basis,
    curve_terms,
    nearest_knot,
)
from dpdq.ensemble.shrinkage import VAGUE, Family
from dpdq.numerics.arrays import Floats, Ints
from dpdq.numerics.logistic import fit_logistic

_MOST_DIRECTIONS = 3
_STARTS = 32
_SEARCH_STEPS = 16
_SEARCH_ROWS = 8000


def try_projection(
    data: Training, linear: LinearBase, columns: Ints
) -> tuple[float, Floats | None]:
    """The gain a row along the best direction in t[columns], if one stands out from chance."""
    x, _, whitener = _whitened(data.view.t[columns])
    gain, direction = _next_direction(x, linear.fitted.v, data)
    return gain, None if direction is None else direction @ whitener


def fit_projection(
    data: Training, linear: LinearBase, columns: Ints, first: Floats | None
) -> tuple[Fitted, Floats]:
    """The fit along that direction and any further ones, and all of them, in t[columns]."""
    x, mean, whitener = _whitened(data.view.t[columns])
    direction = None if first is None else _unit(first[None] @ np.linalg.inv(whitener))[0]

    def curves(found: Floats, basis: Floats) -> Terms:
        directions, family = found @ whitener, Family(len(found), len(basis), idle_prior=0.1)
        return curve_terms(data.view, columns, directions, -directions @ mean, basis, family)

    fitted, found = linear.fitted, np.empty((0, len(x)))
    while direction is not None:
        found = _refined(np.vstack([found, direction]), x, linear.fitted.v, data)
        terms = [curves(found, KNOTS[None] ** 2), curves(found, curve_basis())]
        fitted = linear.with_terms(terms, data, fitted.v)
        more = len(found) < min(_MOST_DIRECTIONS, len(x))
        direction = _next_direction(x, fitted.v, data)[1] if more else None
    return fitted, found @ whitener


def _whitened(t: Floats) -> tuple[Floats, Floats, Floats]:
    mean = t.mean(axis=1)
    variances, axes = np.linalg.eigh(np.cov(t))
    whitener: Floats = (axes / np.sqrt(np.maximum(variances, 1e-2))).T
    return whitener @ (t - mean[:, None]), mean, whitener


def _next_direction(x: Floats, v: Floats, data: Training) -> tuple[float, Floats | None]:
    rows = data.subsample(_SEARCH_ROWS)
    labels = data.labels.take(rows)
    statistic, direction = _search(x[:, rows], *labels.derivatives(v[rows]), data.rng)
    excess = statistic - (2.6 * len(x) + 24)  # over what the search finds in noise
    if excess < 0:
        return 0.0, None
    return excess / 2 / float(labels.weights.sum()), direction


@cache
def _wave_precision() -> Floats:
    """The damped inverse covariance of `_waves` at a standard normal point."""
    density = np.exp(-(KNOTS**2) / 2)
    covariance = np.cov(_waves(KNOTS), aweights=density, ddof=0)
    return np.linalg.inv(covariance + 0.02 * np.eye(6)).astype(float)


def _waves(along: Floats) -> Floats:
    """cos(kx) and then sin(kx), for k = 1, 2, 3."""
    waves = np.empty((6, *along.shape), along.dtype)
    for k in range(3):
        angle = (k + 1) * along
        np.cos(angle, out=waves[k])
        np.sin(angle, out=waves[3 + k])
    return waves


def _search(
    x: Floats, residual: Floats, curvature: Floats, rng: np.random.Generator
) -> tuple[float, Floats]:
    """The direction along which waves explain most of the residual, and its score statistic.

    Many starts climb at once, and the weaker half drops out every four steps.
    """
    x, total_curvature = x.astype(np.float32), curvature.sum()
    residual = (residual - residual.mean()).astype(np.float32)
    directions = _starts(x, residual, rng)
    orders = np.array([1, 2, 3])
    for step in range(_SEARCH_STEPS + 1):
        waves = _waves(directions.astype(np.float32) @ x)
        scores = (waves @ residual).T
        heights = scores @ _wave_precision() / total_curvature
        statistics = np.sum(heights * scores, axis=1)
        if step == _SEARCH_STEPS:
            break
        on_waves = np.hstack([heights[:, 3:] * orders, -heights[:, :3] * orders]).astype(np.float32)
        slopes = np.einsum("sk,ksn->sn", on_waves, waves)
        moves = (slopes * residual) @ x.T
        moves = moves - np.sum(moves * directions, axis=1, keepdims=True) * directions
        moves /= total_curvature * np.mean(slopes**2, axis=1, keepdims=True) + 1e-12
        directions = _unit(directions + moves / np.maximum(1, 2 * _lengths(moves)))
        if step % 4 == 3:
            directions = directions[np.argsort(-statistics)[: max(2, len(directions) // 2)]]
    return float(statistics.max()), directions[statistics.argmax()]


def _starts(x: Floats, residual: Floats, rng: np.random.Generator) -> Floats:
    """Directions in which the second, third or fourth moments differ, and then random ones."""
    radius = np.minimum(np.einsum("ij,ij->j", x, x) / len(x), 4) - 1
    starts = [(x @ (residual * radius))[None]]
    for weights in (residual, residual * radius):
        starts.append(np.linalg.eigh((x * weights) @ x.T)[1].T[[0, 1, -2, -1]])
    random = rng.normal(size=(_STARTS - 9, len(x)))
    return _unit(np.vstack([*starts, random]) + 1e-9)


def _refined(directions: Floats, x: Floats, linear: Floats, data: Training) -> Floats:
    """Gauss–Newton on the likelihood, for the directions and their curves together."""
    basis = np.vstack([KNOTS, KNOTS**2, 0.5 * curve_basis()])
    fixed = np.array([np.ones(len(linear)), linear])
    theta = np.append([0.0, 1.0], np.zeros(len(directions) * len(basis)))
    turning = np.empty((0, len(linear)))
    for _ in range(4):
        knots = nearest_knot(directions @ x)
        features = np.concatenate([fixed, *(basis.take(k, axis=1) for k in knots), turning])
        variances = np.concatenate(
            [[VAGUE] * 2, np.ones(len(theta) - 2), np.full(len(turning), 0.02)]
        )
        start = np.append(theta, np.zeros(len(turning)))
        theta, turns = np.split(fit_logistic(features, data.labels, variances, start), [len(theta)])
        slopes = np.gradient(theta[2:].reshape(len(directions), -1) @ basis, KNOTS, axis=1)
        if len(turns):
            directions = _unit(directions + turns.reshape(directions.shape))
        along = directions @ x
        slopes = np.take_along_axis(slopes, nearest_knot(along), axis=1)
        across = x - directions[:, :, None] * along[:, None, :]
        turning = (slopes[:, None, :] * across).reshape(-1, len(linear))
    return directions


def _lengths(vectors: Floats) -> Floats:
    return np.linalg.norm(vectors, axis=1, keepdims=True)


def _unit(vectors: Floats) -> Floats:
    return vectors / _lengths(vectors)

"""Views: for each side, a few functions that carry its dependence on the other side."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from dpdq.information.canonical import Covariances, directions, select
from dpdq.information.dictionary import Dictionary
from dpdq.information.sides import Map, Side, scorer
from dpdq.numerics.arrays import Floats, Ints
from dpdq.numerics.subspace import subspace_iteration

_MOST_LINEAR, _MOST_CURVED = 400, 50  # columns of one side that are used as they are
_AXES = 60


@dataclass(frozen=True)
class View:
    x: Map
    y: Map

    def rescored(self, x: Side, y: Side) -> "View":
        return View(_rescored(self.x, x), _rescored(self.y, y))


def _rescored(read: Map, side: Side) -> Map:
    score = scorer(read(side).round(9))  # rounding keeps ties tied
    return lambda rows: score(read(rows).round(9))


def scores(side: Side) -> Floats:
    return side.scores


def standard(side: Side) -> Floats:
    return side.standard


@dataclass(frozen=True)
class Ranking:
    """A side's columns, the most promising first, and how many of them stand out from chance."""

    columns: Ints
    notable: int


def rank_columns(x: Side, y: Side) -> tuple[Ranking, Ranking]:
    """By the largest correlation of a column, or its square, with any such of the other side."""
    f, g = _with_squares(x), _with_squares(y)
    evidence = np.square(f.T @ g) / len(x)
    threshold = chdtri(1, 0.3 / evidence.size)
    best = (evidence.max(axis=axis).reshape(2, -1).max(axis=0).round(2) for axis in (1, 0))
    of_x, of_y = (Ranking(np.argsort(-e, kind="stable"), int(np.sum(e > threshold))) for e in best)
    return of_x, of_y


def _with_squares(side: Side) -> Floats:
    features = np.hstack([side.scores, np.square(side.scores)], dtype=np.float32)
    return (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-3)


def condensed(read: Map, side: Side, ranking: Ranking, rng: np.random.Generator) -> Map:
    """Of very many columns, the notable ones and the leading principal components of all."""
    if side.width <= min(_MOST_LINEAR, len(side) // 2):
        return read
    values, count = read(side), min(_AXES, max(1, len(side) // 20))
    start = values[rng.choice(len(side), count, replace=False)].T
    axes = subspace_iteration(values.T, start, steps=3)
    notable = ranking.columns[: min(ranking.notable, _MOST_LINEAR // 2, len(side) // 4)]
    return lambda s: np.hstack([read(s)[:, notable], read(s) @ axes])


def linear_view(columns: View, x: Side, y: Side) -> View:
    """Canonical variates, with a ridge that matters only when the columns are many."""
    f, g = columns.x(x), columns.y(y)
    ridge = 10 * ((f.shape[1] + g.shape[1]) / len(x)) ** 2
    return _variates(columns, f, g, Covariances.of(f, g), ridge)


def _variates(features: View, f: Floats, g: Floats, c: Covariances, ridge: float) -> View:
    a, b = directions(c, ridge)
    return View(
        _weighted(features.x, f, a / c.x_spread[:, None]),
        _weighted(features.y, g, b / c.y_spread[:, None]),
    )


def _weighted(read: Map, features: Floats, weights: Floats) -> Map:
    shift = features.mean(axis=0) @ weights
    return lambda side: read(side) @ weights - shift


def nonlinear_view(
    x: Side, y: Side, linear: View, rankings: tuple[Ranking, Ranking], rng: np.random.Generator
) -> tuple[View, View]:
    """Canonical variates of features chosen from a dictionary, and those features themselves."""
    left, right = (
        Dictionary.of(side, ranking.columns[:_MOST_CURVED], _reliable(variates, side), rng)
        for side, ranking, variates in zip((x, y), rankings, (linear.x, linear.y), strict=True)
    )
    (f, f_parts), (g, g_parts) = left.evaluate(x), right.evaluate(y)
    c = Covariances.of(f, g)
    candidates = (f.shape[1] + 4 * x.width, g.shape[1] + 4 * y.width)
    i, j = select(c, np.flatnonzero(g_parts == 1), candidates)
    chosen = View(left.subset(i, f_parts), right.subset(j, g_parts))
    return _variates(chosen, f[:, i], g[:, j], c.among(i, j), 0.0), chosen


def _reliable(variates: Map, side: Side) -> Map:
    """With few rows to a column, variates fit the noise, and would crowd out real features."""
    count = 3 if len(side) >= 40 * side.width else 0
    return lambda rows: variates(rows)[:, :count]

"""Which critics are fitted, and on which views of the two sides."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dpdq.analysis.pairing.trees import boosted_classes, boosted_variate
from dpdq.core.arrays import Floats
from dpdq.core.dependence import views
from dpdq.core.dependence.critics import Critic, gaussian, softmax, spectral, table
from dpdq.core.dependence.mixtures import SIZES, class_mixtures, finer_mixtures, mixture_ratio
from dpdq.core.dependence.sides import Map, Side
from dpdq.core.dependence.views import View

_MOST_CLASSES, _MOST_BOOSTED = 40, 12
_MOST_MIXED = 10  # columns of both sides together, for a mixture on the columns themselves


@dataclass(frozen=True)
class Member:
    """A critic of the first `width` features of a view, or of them all."""

    view: View
    critic: Critic
    width: int | None = None


#: A name stands for the same kind of member in every fold.
Named: TypeAlias = Iterator[tuple[str, Member]]


@dataclass(frozen=True)
class Views:
    """The ways in which critics look at the two sides."""

    scores: View  # the columns as normal scores
    standard: View  # the columns merely standardised, which keeps linear relations linear
    linear: View  # canonical variates of `scores`
    plain: View  # canonical variates of `standard`
    chosen: View  # features chosen from a dictionary
    curved: View  # their canonical variates
    normal: View  # the normal scores of those
    for_trees: Map  # the most promising columns of x, and its first variates

    @classmethod
    def of(cls, x: Side, y: Side, rng: np.random.Generator) -> "Views":
        of_x, of_y = views.rank_columns(x, y)
        scores, standard = (
            View(views.condensed(read, x, of_x, rng), views.condensed(read, y, of_y, rng))
            for read in (views.scores, views.standard)
        )
        linear, plain = views.linear_view(scores, x, y), views.linear_view(standard, x, y)
        curved, chosen = views.nonlinear_view(x, y, linear, (of_x, of_y), rng)

        def for_trees(side: Side) -> Floats:
            return np.hstack([side.scores[:, of_x.columns[:50]], curved.x(side)[:, :2]])

        return cls(
            scores, standard, linear, plain, chosen, curved, curved.rescored(x, y), for_trees
        )


def fit_members(x: Side, y: Side, rng: np.random.Generator) -> dict[str, Member]:
    """y should be the simpler side: the class label if there is one, or else the narrower."""
    seen = Views.of(x, y, rng)
    u, w = seen.curved.x(x)[:, :5], seen.curved.y(y)[:, :5]
    members = dict(_gaussians(seen, x, y)) | {"spectral": Member(seen.curved, spectral(u, w), 5)}
    if x.levels and y.levels:
        members["table"] = Member(View(_cells, _cells), table(x.cells, y.cells, x.levels, y.levels))
    is_label = 0 < y.levels <= min(_MOST_CLASSES, len(y) // 4)
    return members | dict((_for_label if is_label else _for_numbers)(seen, x, y, rng))


def _cells(side: Side) -> Floats:
    return side.cells[:, None]


def _gaussians(seen: Views, x: Side, y: Side) -> Named:
    """Later variates may only repeat earlier ones, as a square does. So each length is offered."""
    for name, view in {"linear": seen.linear, "plain": seen.plain, "normal": seen.normal}.items():
        u, w = view.x(x), view.y(y)
        for width in (1, 2, 4, None) if name == "normal" else (2, None):
            critic = gaussian(u[:, :width], w[:, :width])
            yield f"gaussian {name} {width}", Member(view, critic, width)


def _narrow(seen: Views, x: Side, y: Side) -> dict[str, tuple[View, int]]:
    """Views, with how many of their features a mixture can afford."""
    narrow = {"first": (seen.normal, 1)}
    if x.width + y.width > 2:
        narrow |= {"plain": (seen.plain, 2), "normal": (seen.normal, 3)}
    if x.width + y.width <= _MOST_MIXED:
        narrow |= {"scores": (seen.scores, _MOST_MIXED), "standard": (seen.standard, _MOST_MIXED)}
    return narrow


def _suits_trees(x: Side) -> bool:
    return x.width > 1 and len(x) >= 200


def _for_numbers(seen: Views, x: Side, y: Side, rng: np.random.Generator) -> Named:
    narrow = _narrow(seen, x, y)
    if _suits_trees(x):
        narrow["trees"] = _boosted(seen, x, y), 2
    for name, (view, width) in narrow.items():
        u, w = view.x(x)[:, :width], view.y(y)[:, :width]
        if name == "trees":
            yield "gaussian trees", Member(view, gaussian(u[:, :1], w[:, :1]), 1)
        for size, mixture in zip(SIZES, finer_mixtures(np.hstack([u, w]), rng), strict=False):
            yield f"mixture {name} {size}", Member(view, mixture_ratio(mixture, u.shape[1]), width)


def _boosted(seen: Views, x: Side, y: Side) -> View:
    """The first two variates, with x's first replaced by the trees' prediction of y's."""
    of_y = views.scores if y.width == 1 else seen.normal.y
    first = boosted_variate(seen.for_trees, x, of_y(y)[:, 0])
    return View(lambda side: np.hstack([first(side), seen.normal.x(side)[:, 1:2]]), of_y)


def _for_label(seen: Views, x: Side, y: Side, rng: np.random.Generator) -> Named:
    for name, view in {
        "scores": seen.scores,
        "standard": seen.standard,
        "chosen": seen.chosen,
    }.items():
        yield f"softmax {name}", Member(View(view.x, _cells), softmax(view.x(x), y.cells, y.levels))
    for name, (view, width) in _narrow(seen, x, y).items():
        u = view.x(x)[:, :width]
        for count in (1, 4, 16) if y.levels <= 4 else (1, 4):
            critic = class_mixtures(u, y.cells, y.levels, count, rng)
            yield f"classes {name} {count}", Member(View(view.x, _cells), critic, width)
    if (
        _suits_trees(x)
        and y.levels <= _MOST_BOOSTED
        and (trees := boosted_classes(seen.for_trees(x), y.cells, y.levels))
    ):
        yield "trees", Member(View(seen.for_trees, _cells), trees)

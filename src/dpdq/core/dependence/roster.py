"""Which critics are fitted, and on which views of the two sides."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dpdq.core.arrays import Floats
from dpdq.core.dependence import views
from dpdq.core.dependence.critics import Critic, gaussian, softmax, spectral, table
from dpdq.core.dependence.mixtures import SIZES, class_mixtures, finer_mixtures, mixture_ratio
from dpdq.core.dependence.sides import Side
from dpdq.core.dependence.views import View

_MOST_CLASSES = 40
_MOST_MIXED = 10  # columns of both sides together, for a mixture on the columns themselves


@dataclass(frozen=True)
class Member:
    """A critic of the first `width` features of a view, or of them all."""

    view: View
    critic: Critic
    width: int | None = None


#: A name stands for the same kind of member in every fold.
Named: TypeAlias = Iterator[tuple[str, Member]]


def fit_members(x: Side, y: Side, rng: np.random.Generator) -> dict[str, Member]:
    """If either side is a class label, it should be y."""
    rankings = views.rank_columns(x, y)
    scores, standard = (
        View(views.condensed(read, x, rankings[0], rng), views.condensed(read, y, rankings[1], rng))
        for read in (views.scores, views.standard)
    )
    linear, plain = views.linear_view(scores, x, y), views.linear_view(standard, x, y)
    curved, chosen = views.nonlinear_view(x, y, linear, rankings, rng)
    normal = curved.rescored(x, y)
    members = dict(_gaussians({"linear": linear, "plain": plain, "normal": normal}, x, y))
    members["spectral"] = Member(curved, spectral(curved.x(x)[:, :5], curved.y(y)[:, :5]), 5)
    if x.levels and y.levels:
        members["table"] = Member(View(_cells, _cells), table(x.cells, y.cells, x.levels, y.levels))
    narrow = {"first": (normal, 1)}
    if x.width + y.width > 2:
        narrow |= {"plain": (plain, 2), "normal": (normal, 3)}
    if x.width + y.width <= _MOST_MIXED:
        narrow |= {"scores": (scores, _MOST_MIXED), "standard": (standard, _MOST_MIXED)}
    if not 0 < y.levels <= min(_MOST_CLASSES, len(y) // 4):
        return members | dict(_mixtures(narrow, x, y, rng))
    members |= _softmaxes({"scores": scores, "standard": standard, "chosen": chosen}, x, y)
    return members | dict(_classes(narrow, x, y, rng))


def _cells(side: Side) -> Floats:
    return side.cells[:, None]


def _gaussians(named: dict[str, View], x: Side, y: Side) -> Named:
    """Later variates may only repeat earlier ones, as a square does. So each length is offered."""
    for name, view in named.items():
        u, w = view.x(x), view.y(y)
        for width in (1, 2, 4, None) if name == "normal" else (2, None):
            yield (
                f"gaussian {name} {width}",
                Member(view, gaussian(u[:, :width], w[:, :width]), width),
            )


def _mixtures(
    named: dict[str, tuple[View, int]], x: Side, y: Side, rng: np.random.Generator
) -> Named:
    for name, (view, width) in named.items():
        u, w = view.x(x)[:, :width], view.y(y)[:, :width]
        for size, mixture in zip(SIZES, finer_mixtures(np.hstack([u, w]), rng), strict=False):
            yield f"mixture {name} {size}", Member(view, mixture_ratio(mixture, u.shape[1]), width)


def _softmaxes(named: dict[str, View], x: Side, y: Side) -> Named:
    for name, view in named.items():
        yield f"softmax {name}", Member(View(view.x, _cells), softmax(view.x(x), y.cells, y.levels))


def _classes(
    named: dict[str, tuple[View, int]], x: Side, y: Side, rng: np.random.Generator
) -> Named:
    for name, (view, width) in named.items():
        u = view.x(x)[:, :width]
        for count in (1, 4, 16) if y.levels <= 4 else (1, 4):
            critic = class_mixtures(u, y.cells, y.levels, count, rng)
            yield f"classes {name} {count}", Member(View(view.x, _cells), critic, width)

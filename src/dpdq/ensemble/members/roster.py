"""Fit every member to one set of training rows. Later members build on earlier ones."""

import numpy as np

from dpdq.ensemble.members.discriminant import fit_discriminant
from dpdq.ensemble.members.kernel import fit_kernel
from dpdq.ensemble.members.levels import fit_levels
from dpdq.ensemble.members.parts import Model
from dpdq.ensemble.members.projection import fit_projection
from dpdq.ensemble.members.rules import box_terms, find_boxes
from dpdq.ensemble.members.smooth import column_strengths, fit_linear, smooth_terms
from dpdq.ensemble.members.terms import Fitted, LinearBase, Training, strongest
from dpdq.ensemble.members.trees import fit_trees
from dpdq.numerics.arrays import Floats, Ints

#: The members, and the held-out log-likelihood by which each must beat the first to replace it.
#: Where the rows cannot tell two apart, the simpler is the safer where rows run out.
HANDICAPS = {
    "discriminant": 0.0,
    "linear": 1.5,
    "smooth": 3.0,
    "rules": 4.0,
    "projection": 4.0,
    "kernel": 4.0,
    "trees": 4.5,
}

_MOST_CUT = 60  # columns that rules and trees search
_MOST_ROTATED = 40  # columns that projections and kernels mix


def fit_members(data: Training) -> list[Model]:
    """One model for each member. One that finds nothing repeats the one it builds on."""
    view, linear = data.view, fit_linear(data)
    unexplained = column_strengths(data, linear.fitted.v)
    strengths = unexplained + column_strengths(data, np.zeros(len(view))) / 4
    cut, graded = strongest(strengths, _MOST_CUT), np.flatnonzero(data.lens.graded)
    rotated = graded[strongest(strengths[graded], _MOST_ROTATED)]

    smooth, rules, both = _fit_terms_and_boxes(data, linear, strengths, unexplained, cut)
    projection = kernel = linear.fitted
    if len(rotated) > 1:
        projection, hints = fit_projection(data, linear, rotated)
        kernel = fit_kernel(data, linear, rotated, hints)
    trees = fit_trees(data, fit_levels(data, both), cut)
    fits = [fit_discriminant(data), linear.fitted, smooth, rules, projection, kernel, trees]
    return [fit.model for fit in fits]


def _fit_terms_and_boxes(
    data: Training, linear: LinearBase, strengths: Floats, unexplained: Floats, cut: Ints
) -> tuple[Fitted, Fitted, Fitted]:
    """The fits with the smooth terms, with boxes, and with both."""
    scores, *curved = smooth_terms(data, linear.fitted.v, strengths, unexplained)
    smooth = linear.with_terms([scores, *curved], data)
    if not (found := find_boxes(data, cut)):
        return smooth, linear.fitted, smooth
    boxes = box_terms(data.view, found)
    both = linear.with_terms([scores, *curved, boxes], data, smooth.v)
    return smooth, linear.with_terms([scores, boxes], data), both

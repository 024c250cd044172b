"""Fit every member to one set of training rows. Later members build on earlier ones."""

import numpy as np

from dpdq.core.members.discriminant import fit_discriminant
from dpdq.core.members.kernel import fit_kernel
from dpdq.core.members.levels import fit_levels
from dpdq.core.members.parts import Model
from dpdq.core.members.projection import fit_projection
from dpdq.core.members.rules import fit_rules
from dpdq.core.members.smooth import column_strengths, fit_linear, fit_smooth
from dpdq.core.members.terms import Training, strongest
from dpdq.core.members.trees import fit_trees

#: From the simplest to the most flexible.
MEMBERS = ("discriminant", "linear", "smooth", "rules", "projection", "kernel", "trees")

_MOST_CUT = 60  # columns that rules and trees search
_MOST_ROTATED = 40  # columns that projections and kernels mix


def fit_members(data: Training) -> list[Model]:
    """One model for each of `MEMBERS`. One that finds nothing repeats the one it builds on."""
    discriminant = fit_discriminant(data)
    linear, carried = fit_linear(data)
    strengths = column_strengths(data, np.zeros(len(data.view)))
    unexplained = column_strengths(data, linear.v)
    cut = strongest(strengths + unexplained, _MOST_CUT)
    graded = np.flatnonzero(data.lens.graded)
    rotated = graded[strongest((strengths + unexplained)[graded], _MOST_ROTATED)]

    smooth = fit_smooth(data, linear, carried, unexplained + strengths / 4)
    if len(data.view.levels):
        smooth = fit_levels(data, smooth)
    projection = kernel = None
    if len(rotated) > 1:
        projection, hints = fit_projection(data, linear, carried, rotated)
        kernel = fit_kernel(data, linear, carried, rotated, hints)
    fits = [
        discriminant,
        linear,
        smooth,
        fit_rules(data, carried, cut) or linear,
        projection or linear,
        kernel or linear,
        fit_trees(data, smooth, cut) or smooth,
    ]
    return [fit.model for fit in fits]

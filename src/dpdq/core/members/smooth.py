"""The linear member, and the one with squares, products and a curve for each column."""

import numpy as np

from dpdq.core.arrays import Floats, Ints
from dpdq.core.members.parts import Part, Products
from dpdq.core.members.terms import (
    CURVE_SIZE,
    KNOTS,
    Fitted,
    Terms,
    Training,
    curve_basis,
    curve_terms,
    fit_terms,
    linear_terms,
    nearest_knot,
    score_statistics,
    strongest,
)
from dpdq.core.members.view import View
from dpdq.core.shrinkage import Family

_MOST_LINEAR = 250
_MOST_CARRIED = 60  # linear terms that the richer members fit again
_MOST_SEARCHED = 500  # columns among which to look for products


def fit_linear(data: Training) -> tuple[Fitted, Terms]:
    """The sparse or dense linear fit, and its terms in a short form for other members to include."""
    view, zero = data.view, np.zeros(len(data.view))
    m = len(view.z)
    columns = strongest(score_statistics(view.z, *data.labels.derivatives(zero)), _MOST_LINEAR)
    terms = linear_terms(view, columns, m - len(columns))
    fitted, (slopes,) = fit_terms([terms], data.labels, zero)
    if m <= _MOST_CARRIED:
        return fitted, terms
    # Too many to refit: a few stay free, and the rest keep their proportions in one feature.
    free = strongest(np.abs(slopes), 20)
    mixtures = np.eye(len(slopes))[free]
    rest = slopes - slopes[free] @ mixtures
    mixtures = np.vstack([mixtures, 0.1 * rest / max(np.std(rest @ terms.features), 0.1)])
    family = Family(len(mixtures), screened=m - len(mixtures), doubt=0.3)
    return fitted, Terms(mixtures @ terms.features, family, lambda c: terms.parts(c @ mixtures))


def column_strengths(data: Training, v: Floats) -> Floats:
    """How far each column alone is from agreeing with v, in location, spread or shape."""
    residual, curvature = data.labels.derivatives(v)
    basis = np.vstack([KNOTS, np.minimum(KNOTS**2, 9), curve_basis()[-4:]])
    strengths = np.empty(len(data.view.t))
    for j, column in enumerate(data.view.t):
        knots = nearest_knot(column)
        pull, mass = (np.bincount(knots, w, len(KNOTS)) for w in (residual, curvature))
        centred = basis - (basis @ mass / mass.sum())[:, None]
        score = centred @ pull
        strengths[j] = score @ np.linalg.solve(
            (centred * mass) @ centred.T + np.eye(len(basis)), score
        )
    return strengths


def fit_smooth(data: Training, linear: Fitted, carried: Terms, strengths: Floats) -> Fitted:
    view, graded = data.view, np.flatnonzero(data.lens.graded)
    derivatives = data.labels.derivatives(linear.v)
    room = int(np.clip(np.sqrt(min(data.labels.sizes)) / 4, 2, 25))  # more rows support more terms
    skewed = data.lens.skewed[strongest(strengths[data.lens.skewed], 3 * room)]
    squared = graded[strongest(strengths[graded], 3 * room)]
    curved = graded[strongest(strengths[graded], room)]
    curves = Family(len(curved), CURVE_SIZE, len(graded) - len(curved))
    terms = [
        carried,
        linear_terms(view, skewed, len(data.lens.skewed) - len(skewed), on_scores=True),
        _product_terms(view, squared, squared, len(graded) - len(squared)),
        _pair_terms(view, strongest(strengths, _MOST_SEARCHED), *derivatives, 5 * room),
        curve_terms(
            view, curved, np.eye(len(curved)), np.zeros(len(curved)), curve_basis(), curves
        ),
    ]
    if len(graded) > 2:
        terms.append(_radius_term(view, graded))
    return fit_terms(terms, data.labels, linear.v)[0]


def _product_terms(view: View, left: Ints, right: Ints, screened: int) -> Terms:
    def parts(slopes: Floats) -> list[Part]:
        return [Products(left[slopes != 0], right[slopes != 0], slopes[slopes != 0])]

    return Terms(view.t[left] * view.t[right], Family(len(left), screened=screened), parts)


def _pair_terms(view: View, columns: Ints, residual: Floats, curvature: Floats, most: int) -> Terms:
    """The products of two columns that have the largest score statistics."""
    t = view.t[columns]
    t = t - (t @ curvature / curvature.sum())[:, None]
    squares = t * t * np.sqrt(curvature)
    statistics = ((t * residual) @ t.T) ** 2 / (squares @ squares.T + 1)
    left, right = np.triu_indices(len(columns), 1)
    best = strongest(statistics[left, right], most)
    return _product_terms(view, columns[left[best]], columns[right[best]], len(left) - len(best))


def _radius_term(view: View, columns: Ints) -> Terms:
    """One coefficient for a change of scale that all the columns share."""
    t, scale = view.t[columns], 1 / np.sqrt(len(columns))
    return Terms(
        scale * np.einsum("ij,ij->j", t, t)[None],
        Family(1),
        lambda slope: [Products(columns, columns, np.full(len(columns), scale * slope[0]))],
    )

"""From a user's pilot samples to a learning curve: the ridge, the gains and their errors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dpdq.errors import InputError
from dpdq.notices import gathering, notify
from dpdq.numerics.arrays import Floats
from dpdq.numerics.moments import FOLDS, merged
from dpdq.progress import tracked
from dpdq.solvers.ridge_path import best_ridge, ridge_grid, split
from dpdq.theory.curve import CurvePoint, LearningCurve
from dpdq.theory.extrapolation import predicted_scores

if TYPE_CHECKING:
    from dpdq.theory.pilot import Pilot

_UNEVEN_LEVERAGE = 0.03
_GROWN = {"p": (1, 0), "q": (0, 1), "both": (1, 1)}


def learning_curve(
    p: Any,
    q: Any,
    *,
    factors: Sequence[float] = (0.5, 2, 5, 10),
    features: Any = None,
    ridge: float | str = "auto",
) -> LearningCurve:
    """Predict from two pilot samples how much more rows would improve `SpectralRatio`.

    The fit is judged by its lower bound on KL(p ‖ q) on fresh rows (criterion L), in nats. The
    prediction comes from random matrix theory, applied to the means and covariances of the pilot's
    features. It is heuristic. It assumes independent rows, none of which has much more influence
    on the fit than the others, and it warns when the pilot shows otherwise.

    Parameters
    ----------
    p, q : array or table
        The pilot samples, with at least 10 rows each. Categories and missing cells are welcome.
    factors : sequence of float
        The multiples of the pilot's size to predict. Each applies to p alone, to q alone, and to
        both.
    features : scikit-learn transformer, optional
        A feature map, as in `SpectralRatio`.
    ridge : float or "auto"
        A positive ridge, which then holds at every size. With "auto" the pilot's ridge is chosen
        by cross-validation, and falls with the square root of the number of rows.

    Returns
    -------
    LearningCurve
        The gain at each size, or None where the pilot cannot tell. Print it, or call its `plot`.

    Examples
    --------
    >>> from dpdq import theory
    >>> p, q = theory.LocationModel(signal=2, dim=40).sample(n_p=1000, n_q=100)
    >>> curve = theory.learning_curve(p, q, factors=[4])
    >>> {point.grown: round(point.gain, 1) for point in curve.points}
    {'p': 0.0, 'q': 0.1, 'both': 0.1}
    """
    # These load scikit-learn and the table libraries, which the rest of the theory does not need.
    from dpdq.estimators.base import checked_penalty
    from dpdq.theory.pilot import Pilot

    multiples = _checked_factors(factors)
    if (fixed := checked_penalty("ridge", ridge)) == 0:
        raise InputError("A learning curve needs a positive ridge, or ridge='auto'.")
    with gathering() as notes:
        pilot = Pilot.of(p, q, features)
        fields = _extrapolate(pilot, multiples, fixed)
    notify(*notes)
    n_p, n_q = (rows.shape[0] for rows in pilot.rows)
    return LearningCurve(n_p, n_q, pilot.n_features, *fields, tuple(notes))


def _extrapolate(
    pilot: "Pilot", factors: Floats, fixed: float | None
) -> tuple[float, float, float, tuple[CurvePoint, ...]]:
    """The pilot's ridge, score and leverage, and the points of its curve."""
    whole = merged(pilot.p), merged(pilot.q)
    n = np.array([sample.weight for sample in whole])
    ridge = fixed or best_ridge(pilot.p, pilot.q, ridge_grid(*whole))
    cases = [(grown, factor) for grown in _GROWN for factor in factors.tolist()]
    sizes = np.array([np.round(n * factor ** np.array(_GROWN[grown])) for grown, factor in cases])
    if sizes.min() < 2:
        raise InputError(f"A factor of {factors.min():g} leaves fewer than two rows. Raise it.")
    noise = (1 / sizes).sum(axis=1) / (1 / n).sum()
    ridges = ridge * noise ** (0 if fixed else 0.5)

    # The first two targets are the pilot itself, and the part of it that each fold trains on.
    targets = np.vstack([n, n * (1 - 1 / FOLDS), sizes]), np.append([ridge, ridge], ridges)
    parts = [whole, *(split(pilot.p, pilot.q, k)[0] for k in range(FOLDS))]
    steps = tracked(parts, "Extrapolating", len(parts))
    scores = np.array([predicted_scores(*part, *targets) for part in steps])
    changes = scores[:, 1:] - scores[:, :1]
    gains, errors = changes[0, 1:], np.sqrt(FOLDS - 1) * changes[1:, 1:].std(axis=0)  # jackknife

    held_out = pilot.held_out_scores(ridge)
    known = np.isfinite(gains + errors)
    if not fixed and held_out.mean() <= 2 * held_out.std(ddof=1) / np.sqrt(FOLDS):
        known[:] = False
        notify(
            "On held-out rows, the fit to the pilot is not clearly better than no fit. The samples "
            "may be alike, or differ too little for so few rows, so the gains are unknown."
        )
    elif not known.all():
        notify(
            "Some gains are unknown: at those sizes the fit would use more degrees of freedom than "
            "the pilot has rows. Use a larger pilot or fewer features."
        )
    if (leverage := pilot.uneven_leverage(ridge)) > _UNEVEN_LEVERAGE:
        notify(
            f"A few rows have much more leverage than the rest (unevenness {leverage:.2g}, above "
            f"{_UNEVEN_LEVERAGE}), so the predictions may be far off. Rare levels and outliers "
            "cause this: merge the levels, and transform or clip skewed columns."
        )
    points = tuple(
        CurvePoint(*case, int(n_p), int(n_q), *(values if is_known else (values[0], None, None)))
        for case, (n_p, n_q), values, is_known in zip(
            cases, sizes, np.c_[ridges, gains, errors].tolist(), known, strict=True
        )
    )
    # Each fold trains on fewer rows than the pilot has, and the theory gives back the difference.
    return ridge, float(held_out.mean() - np.nan_to_num(changes[0, 0])), leverage, points


def _checked_factors(factors: Any) -> Floats:
    array = np.atleast_1d(factors)
    is_numbers = array.dtype.kind in "iuf" and array.ndim == 1 and array.size
    if not (is_numbers and np.all((array > 0) & (array <= 1e9))):
        raise InputError(f"factors must be positive numbers up to 1e9, not {factors!r}.")
    return np.unique(array).astype(float)

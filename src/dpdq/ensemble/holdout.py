"""Make choices on a held-out fold, and still leave every one of its rows held out.

Early stopping, the choice of members and their stack all need rows that the fits have not seen.
So the fold is cut into parts, and the choices for each part are made on the other parts alone.
Choices made on other folds would not do, since their models have learnt from this one.
"""

from dataclasses import dataclass

import numpy as np

from dpdq.numerics.arrays import Bools, Floats, Ints
from dpdq.resampling.units import Units

_PARTS = 4
_MOST_ROWS = 20_000  # of each sample, to make choices on


@dataclass(frozen=True)
class HeldOutFold:
    """`parts` and `validation` hold row numbers.

    `subsets` marks, for each part, the validation rows on which its choices are made. A last array
    row marks all of them, for the model that will score new rows.
    """

    parts: list[Ints]
    validation: Ints
    subsets: Bools

    @classmethod
    def of(
        cls, rows: Ints, units: Units, in_p: Bools, weights: Floats, rng: np.random.Generator
    ) -> "HeldOutFold":
        classes, inside = in_p[rows], units.take(rows)
        sides = (rows[side & (weights[rows] > 0)] for side in (classes, ~classes))
        validation = np.sort(np.concatenate([units.subsample(s, _MOST_ROWS, rng) for s in sides]))
        places = np.searchsorted(rows, validation)
        # Very few units come back split by rows. Halves may keep them whole; if not, a part has
        # no rows to make choices on, and gets the default ones.
        for count in (_PARTS, 2):
            parts = inside.folds(count, rng, classes, weights[rows])
            others = [_apart(inside, parts.train(k), parts.test(k)) for k in range(parts.count)]
            if all(other.sum() == len(parts.train(k)) for k, other in enumerate(others)):
                break
        subsets = np.array([*(other[places] for other in others), np.ones(len(places), bool)])
        return cls([rows[parts.test(k)] for k in range(parts.count)], validation, subsets)


def _apart(units: Units, rows: Ints, part: Ints) -> Bools:
    """A mask of those `rows` that share no unit with `part`."""
    mask = np.zeros(len(units), bool)
    mask[rows] = ~np.isin(units.unit[rows], units.unit[part])
    return mask

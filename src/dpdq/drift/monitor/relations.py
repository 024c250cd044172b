"""Each column predicted from a few features of the others.

Where a column wanders only because the mix of rows does, what is left after this prediction stays
put. So the residuals show a small change in a column that always moves, and a broken relation.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dpdq.numerics.arrays import Bools, Floats, Ints
from dpdq.numerics.moments import Moments

_MOST_PREDICTORS = 12
_LEAST_GAIN = 0.003  # share of a column's variance that one more predictor must explain
_LEAST_CHI_SQUARE = 25  # for that gain not to be chance
_CLIP = 3.0


@dataclass(frozen=True)
class Relations:
    """Linear predictions of the `targets`, which are features of the `columns`.

    Attributes
    ----------
    members : which targets belong to each predicted column.
    partners : for each predicted column, the columns that predict it, the most useful first.
    """

    columns: Ints
    partners: list[tuple[int, ...]]
    targets: Ints
    members: sparse.csr_array
    coefficients: sparse.csr_array
    predicted_means: Floats
    target_means: Floats
    residual_scales: Floats

    def signals(self, features: Floats) -> list[Floats]:
        """By row: each column's slope on its prediction, its error, and each target's residual."""
        predicted = self.coefficients @ features - self.predicted_means
        residuals = (features[self.targets] - self.target_means - predicted) / self.residual_scales
        residuals = residuals.clip(-_CLIP, _CLIP)
        return [self.members @ (residuals * predicted), self.members @ residuals**2, residuals]


def fit_relations(
    of: Moments, n_rows: float, owner: Ints, places: Ints, is_target: Bools, n_features: int
) -> Relations:
    """`of` holds the moments of the features at `places`, and `owner` the column of each."""
    columns, partners, targets, scales, rows = [], [], [], [], []
    for column in np.unique(owner[is_target]):
        own = np.flatnonzero(is_target & (owner == column))
        chosen = _forward_selection(of.covariance, own, owner != column, n_rows)
        if not chosen:
            continue
        between = of.covariance[chosen][:, own]
        slopes = np.linalg.solve(of.covariance[np.ix_(chosen, chosen)], between)
        left = of.variances[own] - (slopes * between).sum(axis=0)
        # An indicator's residual is bounded already, and clipping it would bias its mean.
        scales += list(np.sqrt(left.clip(0.1 if len(own) > 1 else 0.01)))
        row = np.zeros((len(own), n_features), np.float32)
        row[:, places[chosen]] = slopes.T
        rows.append(sparse.csr_array(row))
        columns.append(column)
        partners.append(tuple(dict.fromkeys(owner[chosen].tolist())))
        targets += list(own)
    empty = sparse.csr_array((0, n_features), dtype=np.float32)
    coefficients = sparse.vstack([empty, *rows], format="csr")
    members = sparse.csr_array(np.equal.outer(columns, owner[targets]).astype(np.float32))
    by_target = np.array([coefficients[:, places] @ of.mean, of.mean[targets], scales], np.float32)
    return Relations(
        np.array(columns, int),
        partners,
        places[targets],
        members,
        coefficients,
        *by_target[..., None],
    )


def _forward_selection(covariance: Floats, own: Ints, allowed: Bools, n_rows: float) -> list[int]:
    """Predictors are few and clearly useful, so the fit is hardly better on its own rows."""
    variances = covariance.diagonal()
    left, between = variances.copy(), covariance[:, own]
    factors = np.empty((len(covariance), 0))
    chosen: list[int] = []
    while len(chosen) < _MOST_PREDICTORS:
        usable = allowed & (left > 0.01 * variances)
        gains = usable * (between**2).sum(axis=1) / np.maximum(left, 1e-12)
        best = int(np.argmax(gains))
        chance = _LEAST_CHI_SQUARE / n_rows * left[own].sum()
        if gains[best] <= max(chance, _LEAST_GAIN * variances[own].sum()):
            break
        factor = (covariance[best] - factors @ factors[best]) / np.sqrt(left[best])
        factors = np.column_stack([factors, factor])
        left, between = left - factor**2, between - np.outer(factor, factor[own])
        chosen.append(best)
    return chosen

"""The map for shifts in variance and correlation."""

from dataclasses import dataclass

import numpy as np

from dpdq.errors import InputError
from dpdq.features.base import FeatureMap
from dpdq.numerics.arrays import Bools, Floats, Ints

_MOST_COLUMNS = 300


@dataclass(frozen=True)
class Monomials:
    """z, and then z[left] · z[right], with the squares divided by √2."""

    left: Ints
    right: Ints

    def __call__(self, z: Floats) -> Floats:
        factors = np.where(self.left == self.right, np.sqrt(0.5), 1.0)
        return np.hstack([z, z[:, self.left] * z[:, self.right] * factors])


class QuadraticFeatures(FeatureMap):
    """Each scaled column zᵢ, each product zᵢzⱼ, and each square zᵢ²/√2: m(m + 3)/2 features.

    The log-ratio of any two Gaussians is linear in them, so they cover the covariance-shift and
    spiked models in the conclusion of arXiv:2607.01895. The √2 gives φ(z)ᵀφ(z′) = zᵀz′ + (zᵀz′)²/2,
    which rotations leave unchanged.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns seen by `fit`.
    feature_names_in_ : array of str
        Their names, if they had any.

    Examples
    --------
    >>> from dpdq.features import QuadraticFeatures
    >>> features = QuadraticFeatures().fit([[0, 1], [1, 3], [2, 2]])
    >>> features.get_feature_names_out(["a", "b"]).tolist()
    ['a', 'b', 'a^2', 'a b', 'b^2']
    """

    def _basis(self, z: Floats, in_p: Bools | None, rng: np.random.Generator) -> Monomials:
        if (m := z.shape[1]) > _MOST_COLUMNS:
            raise InputError(
                f"{m:,} encoded columns would give {m * (m + 3) // 2:,} quadratic features; the "
                f"limit is {_MOST_COLUMNS} columns. Reduce them first, or use NystromFeatures."
            )
        left, right = np.triu_indices(m)
        return Monomials(left, right)

    def _labels(self, columns: list[str]) -> list[str]:
        pairs = zip(self.basis_.left, self.basis_.right, strict=True)
        products = (f"{columns[i]}^2" if i == j else f"{columns[i]} {columns[j]}" for i, j in pairs)
        return [*columns, *products]

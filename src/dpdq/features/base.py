"""What every feature map shares: scikit-learn's conventions, and columns on a common scale."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Self, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from dpdq.errors import InputError
from dpdq.numerics.arrays import Bools, Floats, Ints, Rows
from dpdq.numerics.rows import blocks, dense
from dpdq.numerics.scores import RobustScale

#: A frozen dataclass of arrays that turns scaled rows into features.
Basis: TypeAlias = Callable[[Floats], Floats]

_MOST_ROWS = 20_000
_MOST_CELLS = 10_000_000


class FeatureMap(TransformerMixin, BaseEstimator, ABC):
    """φ(x) = basis_(z), where z = scale_(x) is standardised, with its outliers clipped."""

    scale_: RobustScale
    basis_: Any

    @abstractmethod
    def _basis(self, z: Floats, in_p: Bools | None, rng: np.random.Generator) -> Basis: ...

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the scale of each column, and the basis of the features.

        Parameters
        ----------
        X : array or sparse matrix of shape (n, m)
            The rows of both samples, with no missing cells.
        y : array of shape (n,), optional
            The sample that each row is from. With it, the smaller sample is fairly represented.

        Returns
        -------
        self
        """
        X = self._checked(X, reset=True)
        in_p, seed = _two_classes(y, X.shape[0]), getattr(self, "random_state", 0)
        rng = np.random.default_rng(
            None if seed is None else checked_count("random_state", seed, least=0)
        )
        rows = _fitting_rows(X.shape, in_p, rng)
        x = dense(X[rows])
        scale = _scale(x)
        self.basis_ = self._basis(scale(x), None if in_p is None else in_p[rows], rng)
        self.scale_ = scale
        return self

    def transform(self, X: Any) -> Floats:
        """Compute the features of each row.

        Parameters
        ----------
        X : array or sparse matrix of shape (n, m)
            Rows with the fitted columns.

        Returns
        -------
        array of shape (n, number of features)
        """
        check_is_fitted(self, "basis_")
        X = self._checked(X, reset=False)
        parts = blocks(X.shape[0], _MOST_CELLS // X.shape[1])
        features = [self.basis_(self.scale_(dense(X[part]))) for part in parts]
        return features[0] if len(features) == 1 else np.concatenate(features)

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """A name for each feature, built from the names of the columns."""
        columns = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        return np.array(self._labels(list(columns)), dtype=object)

    def _labels(self, columns: list[str]) -> list[str]:
        count = self.basis_(np.zeros((1, len(columns)))).shape[1]
        return [f"{type(self).__name__.lower()}{k}" for k in range(count)]

    def _checked(self, X: Any, reset: bool) -> Rows:
        try:
            return validate_data(self, X, reset=reset, accept_sparse="csr")
        except ValueError as error:
            cause = str(error).partition(f"\n{type(self).__name__} does not accept")[0]
            raise InputError(
                f"{cause}\nA feature map takes complete, finite numbers. As the `features` of an "
                "estimator fitted to a table, it gets categories and missing cells encoded."
            ) from None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _two_classes(y: Any, n: int) -> Bools | None:
    if y is None:
        return None
    labels = np.asarray(y)
    if labels.shape[:1] != (n,):
        raise InputError(f"X has {n} rows, but y has shape {labels.shape}. Give each row a label.")
    classes = np.unique(labels)
    return labels.ravel() == classes[1] if len(classes) == 2 and labels.size == n else None


def _fitting_rows(shape: tuple[int, int], in_p: Bools | None, rng: np.random.Generator) -> Ints:
    """A subsample that fits in memory, with enough of the smaller sample to affect the scales."""
    most = int(np.clip(_MOST_CELLS // shape[1], 200, _MOST_ROWS))
    if in_p is None:
        return np.sort(rng.permutation(shape[0])[:most])
    smaller = min(int(in_p.sum()), int((~in_p).sum()))
    return from_each_sample(in_p, min(most // 2, max(500, 4 * smaller)), rng)


def from_each_sample(in_p: Bools, most: int, rng: np.random.Generator) -> Ints:
    sides = np.flatnonzero(in_p), np.flatnonzero(~in_p)
    return np.sort(np.concatenate([rng.permutation(side)[:most] for side in sides]))


def _scale(x: Floats) -> RobustScale:
    """Scale to unit variance, but put a binary column's values a typical distance, √2, apart.

    At unit variance, the indicators of rare levels would dominate every distance.
    """
    scale, gap = RobustScale.of(x), np.ptp(x, axis=0)
    return replace(
        scale, scale=np.where(~has_many_values(x) & (gap > 0), gap / np.sqrt(2), scale.scale)
    )


def has_many_values(x: Floats) -> Bools:
    """Which columns have more than two values."""
    return np.any((x.min(axis=0) < x) & (x < x.max(axis=0)), axis=0)


def checked_count(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def checked_positive(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)

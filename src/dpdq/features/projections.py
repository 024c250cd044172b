"""Maps that apply one activation function to many random projections."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dpdq.errors import unknown_name
from dpdq.features.base import FeatureMap, checked_count, checked_positive
from dpdq.numerics.arrays import Bools, Floats
from dpdq.numerics.kernels import median_distance

_ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "relu": lambda t: np.maximum(t, 0),
    "softplus": lambda t: np.logaddexp(t, 0),
    "tanh": np.tanh,
}
_CURVES = _ACTIVATIONS | {"cosine": lambda t: np.sqrt(2) * np.cos(t)}


@dataclass(frozen=True)
class Projections:
    """curve(z @ weights + offsets) / √D, so that inner products are means over the D features."""

    curve: str
    weights: Floats
    offsets: Floats

    def __call__(self, z: Floats) -> Floats:
        return _CURVES[self.curve](z @ self.weights + self.offsets) / np.sqrt(len(self.offsets))


def _weights(z: Floats, count: int, bandwidth: float, rng: np.random.Generator) -> Floats:
    length = checked_positive("bandwidth", bandwidth) * median_distance(z, rng)
    return rng.normal(scale=1 / length, size=(z.shape[1], checked_count("n_components", count)))


class FourierFeatures(FeatureMap):
    """Random Fourier features √(2/D) cos(wᵀz + b), with w ~ N(0, I/ℓ²) and b uniform on [0, 2π].

    Their inner products approximate the Gaussian kernel exp(−‖z − z′‖²/2ℓ²) of the scaled columns.

    Parameters
    ----------
    n_components : int
        D, the number of features.
    bandwidth : float
        ℓ, as a multiple of the median distance between rows that differ.
    random_state : int or None
        The seed.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns seen by `fit`.
    feature_names_in_ : array of str
        Their names, if they had any.

    Examples
    --------
    >>> import numpy as np
    >>> from dpdq.features import FourierFeatures
    >>> X = np.random.default_rng(0).normal(size=(100, 3))
    >>> FourierFeatures(n_components=50).fit_transform(X).shape
    (100, 50)
    """

    def __init__(
        self, n_components: int = 300, bandwidth: float = 1.0, random_state: int | None = 0
    ) -> None:
        self.n_components = n_components
        self.bandwidth = bandwidth
        self.random_state = random_state

    def _basis(self, z: Floats, in_p: Bools | None, rng: np.random.Generator) -> Projections:
        weights = _weights(z, self.n_components, self.bandwidth, rng)
        return Projections("cosine", weights, 2 * np.pi * rng.random(self.n_components))


class RandomFeatures(FeatureMap):
    """One random layer, σ(Wz + b)/√D, as in the conclusion of arXiv:2607.01895.

    Each row of W is drawn from N(0, I/ℓ²), and b centres each unit on a random row of the data.

    Parameters
    ----------
    n_components : int
        D, the number of features.
    activation : {"relu", "softplus", "tanh"}
        The function σ.
    bandwidth : float
        ℓ, as a multiple of the median distance between rows that differ.
    random_state : int or None
        The seed.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns seen by `fit`.
    feature_names_in_ : array of str
        Their names, if they had any.

    Examples
    --------
    >>> import numpy as np
    >>> from dpdq.features import RandomFeatures
    >>> X = np.random.default_rng(0).normal(size=(100, 3))
    >>> RandomFeatures(n_components=50, activation="tanh").fit_transform(X).shape
    (100, 50)
    """

    def __init__(
        self,
        n_components: int = 300,
        activation: str = "relu",
        bandwidth: float = 0.5,
        random_state: int | None = 0,
    ) -> None:
        self.n_components = n_components
        self.activation = activation
        self.bandwidth = bandwidth
        self.random_state = random_state

    def _basis(self, z: Floats, in_p: Bools | None, rng: np.random.Generator) -> Projections:
        if not isinstance(self.activation, str) or self.activation not in _ACTIVATIONS:
            raise unknown_name("activation", self.activation, _ACTIVATIONS)
        weights = _weights(z, self.n_components, self.bandwidth, rng)
        centres = rng.choice(z, weights.shape[1])
        return Projections(self.activation, weights, -np.einsum("kj,jk->k", centres, weights))

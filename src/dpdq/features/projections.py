"""Maps that are one fixed curve along many random directions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dpdq.errors import unknown_name
from dpdq.features.base import FeatureMap, positive, whole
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
    length = positive("bandwidth", bandwidth) * median_distance(z, rng)
    return rng.normal(scale=1 / length, size=(z.shape[1], whole("n_components", count)))


class FourierFeatures(FeatureMap):
    """Random Fourier features √(2/D) cos(wᵀz + b), with w ~ N(0, I/ℓ²) and b uniform on [0, 2π].

    Their inner products approximate the Gaussian kernel exp(−‖z − z′‖²/2ℓ²) of the scaled columns.

    Parameters
    ----------
    n_components : D, the number of features.
    bandwidth : ℓ, as a multiple of the median distance between rows that differ.
    random_state : the seed.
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

    Each row of W is drawn from N(0, I/ℓ²), and b puts each unit's bend at a random row of the data.

    Parameters
    ----------
    n_components : D, the number of features.
    activation : σ, which is "relu", "softplus" or "tanh".
    bandwidth : ℓ, as a multiple of the median distance between rows that differ.
    random_state : the seed.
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
        bends = rng.choice(z, weights.shape[1])
        return Projections(self.activation, weights, -np.einsum("kj,jk->k", bends, weights))

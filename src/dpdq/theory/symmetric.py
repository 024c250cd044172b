"""Symmetric matrices as vectors, so that linear maps on them become ordinary matrices."""

from functools import cache

import numpy as np

from dpdq.numerics.arrays import Floats, Ints


@cache
def _triangle(k: int) -> tuple[Ints, Ints, Floats]:
    """Indices of an orthonormal basis of the symmetric k × k matrices, and its scaling."""
    i, j = np.triu_indices(k)
    return i, j, np.where(i == j, 1, np.sqrt(2))


def flatten(matrix: Floats) -> Floats:
    i, j, scale = _triangle(len(matrix))
    return scale * matrix[i, j]


def unflatten(vector: Floats) -> Floats:
    k = int(np.sqrt(2 * len(vector)))
    i, j, scale = _triangle(k)
    matrix = np.empty((k, k))
    matrix[i, j] = matrix[j, i] = vector / scale
    return matrix


def kron(A: Floats, B: Floats | None = None) -> Floats:
    """The matrix of X ↦ (AXB + BXA)/2, or of X ↦ AXAᵀ, on flattened symmetric matrices."""
    scale = _triangle(len(A))[2]
    half = _half_kron(A, A) if B is None else (_half_kron(A, B) + _half_kron(B, A)) / 2
    return half * scale * (scale / 2)[:, None]


def _half_kron(A: Floats, B: Floats) -> Floats:
    i, j, _ = _triangle(len(A))
    return A[:, i][i] * B[:, j][j] + A[:, j][i] * B[:, i][j]

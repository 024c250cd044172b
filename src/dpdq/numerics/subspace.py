"""The main axes of a matrix that is too large to decompose."""

import numpy as np

from dpdq.numerics.arrays import Floats


def subspace_iteration(matrix: Floats, start: Floats, steps: int) -> Floats:
    """An orthonormal basis near the leading left singular vectors, as many as `start` has."""
    basis = start
    for _ in range(steps):
        basis = np.linalg.qr(matrix @ (matrix.T @ basis))[0]
    return basis
